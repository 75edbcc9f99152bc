//! Sends a question to one replica of each group, in one request a node, and tries other replicas where that fails.
//!
//! The result is whole, or an error that names what could not be reached.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use futures::future::join_all;
use volans_shared::{Error, ErrorKind, Result};

use super::{Job, Question, Scope, Target};
use crate::catalog::Holding;
use crate::node::{PATIENCE, RETRY_PAUSE};
use crate::peers::Call;
use crate::transport::Lane;
use crate::{GroupId, Node, NodeId, Request};

/// Below this many objects, asking other nodes to help takes longer than it saves.
const WORTH_SPREADING_OBJECTS: u64 = 32_000_000;
/// Lets a peer's own report that time ran out arrive, since it says more than a timeout here.
const GRACE: Duration = Duration::from_millis(100);
const NAMES_SHOWN: usize = 12;

impl Node {
    /// The findings of each node that was asked.
    pub(crate) async fn scatter<Q: Question>(
        &self,
        question: Q,
        mut targets: Vec<Target>,
        request: &Request,
    ) -> Result<Vec<Q::Findings>> {
        let (total, mut findings, mut tried) = (targets.len(), Vec::new(), BTreeSet::new());
        let mut give_up_at = None;
        while !targets.is_empty() {
            let began = Instant::now();
            let shares = self.assign(std::mem::take(&mut targets), &mut tried, request);
            let ask = async |(node, share): (NodeId, Vec<Target>)| {
                (self.ask(node, &question, &share, total, request).await, share)
            };
            let mut failure = None;
            for (result, share) in join_all(shares.into_iter().map(ask)).await {
                match result {
                    Ok(found) => findings.push(found),
                    Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Damaged) => {
                        targets.extend(share);
                        failure = Some(error);
                    }
                    Err(error) => return Err(error),
                }
            }
            let Some(failure) = failure else { break };
            // A long query that fails late still gets its second chance.
            let give_up_at = *give_up_at
                .get_or_insert_with(|| request.deadline().min((began + PATIENCE).max(Instant::now() + PATIENCE / 2)));
            if self.peers().is_empty() || Instant::now() + RETRY_PAUSE >= give_up_at {
                return Err(unreachable(&targets, failure));
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
        Ok(findings)
    }

    /// Asks about one shard or collection.
    pub(crate) async fn inspect<Q: Question>(
        &self,
        question: Q,
        target: Target,
        request: &Request,
    ) -> Result<Q::Findings> {
        let (node, request) = (self.clone(), request.clone());
        let findings = self.attached(async move { node.scatter(question, vec![target], &request).await }).await?.pop();
        findings.ok_or_else(|| Error::internal("a question went unanswered"))
    }

    /// Picks a voter for each group: one not yet tried, that seems well, and has the least of this question so far.
    /// This node takes all that it can of a small question, unless it is busy.
    fn assign(
        &self,
        targets: Vec<Target>,
        tried: &mut BTreeSet<(GroupId, NodeId)>,
        request: &Request,
    ) -> BTreeMap<NodeId, Vec<Target>> {
        let catalog = self.catalog();
        if catalog.members.len() == 1 {
            return BTreeMap::from([(self.id(), targets)]);
        }
        let objects =
            |target: &Target| Some(self.replica(target.place.group).ok()?.shard(target.place.id).segment?.objects);
        let is_small = targets.iter().filter_map(objects).sum::<u64>() < WORTH_SPREADING_OBJECTS;
        let stays_here = request.is_stale() || (is_small && !self.pools().is_busy());
        let mut by_group: BTreeMap<GroupId, Vec<Target>> = BTreeMap::new();
        targets.into_iter().for_each(|target| by_group.entry(target.place.group).or_default().push(target));
        let mut shares: BTreeMap<NodeId, Vec<Target>> = BTreeMap::new();
        for (group, targets) in by_group {
            let voters = catalog.groups.get(&group).into_iter().flat_map(|placement| placement.voters.iter().copied());
            if voters.clone().all(|voter| tried.contains(&(group, voter)) || self.network().is_suspect(voter)) {
                tried.retain(|(other, _)| *other != group);
            }
            let rank = |&voter: &NodeId| {
                let is_preferred = stays_here && voter == self.id();
                let load = shares.get(&voter).map_or(0, Vec::len);
                (
                    self.network().is_suspect(voter),
                    tried.contains(&(group, voter)),
                    !is_preferred,
                    load,
                    fastrand::u8(..),
                )
            };
            let chosen = voters.min_by_key(rank).unwrap_or(self.id());
            tried.insert((group, chosen));
            shares.entry(chosen).or_default().extend(targets);
        }
        shares
    }

    async fn ask<Q: Question>(
        &self,
        node: NodeId,
        question: &Q,
        targets: &[Target],
        total: usize,
        request: &Request,
    ) -> Result<Q::Findings> {
        let time_left = request.deadline().saturating_duration_since(Instant::now());
        let job = Job {
            targets: targets.to_vec(),
            is_whole: targets.len() == total,
            is_stale: request.is_stale(),
            time_left,
        };
        if node == self.id() {
            return question.clone().answer(Scope::enter(self, job, request).await?).await;
        }
        let (peers, call) = (self.network().clone(), Call::Ask(job, question.clone().into()));
        let asked = self.attached(async move { peers.call(node, Lane::Calls, call).await });
        let reply = tokio::time::timeout(time_left + GRACE, asked).await;
        reply.map_err(|_| Error::unavailable(format!("node {node} did not answer in time")))??
    }
}

/// Says what the cause has kept from being read. Damage to a shard names it already.
fn unreachable(targets: &[Target], cause: Error) -> Error {
    let kind = targets.first().map_or(Holding::Shard, |target| target.kind);
    let unread = describe(kind, targets.iter().map(|target| &*target.name));
    match (cause.kind, kind) {
        (ErrorKind::Damaged, Holding::Shard) => cause,
        (ErrorKind::Damaged, Holding::Collection) => cause.context(unread),
        _ => cause.context(format!("cannot reach {unread}")),
    }
}

/// For example, `shards a, b and 7 more`.
pub(crate) fn describe<'a>(kind: Holding, names: impl Iterator<Item = &'a str>) -> String {
    let names: Vec<&str> = names.collect::<BTreeSet<_>>().into_iter().collect();
    let noun = if kind == Holding::Shard { "shard" } else { "collection" };
    let (shown, rest) = names.split_at(names.len().min(NAMES_SHOWN));
    let rest = if rest.is_empty() { String::new() } else { format!(" and {} more", rest.len()) };
    format!("{noun}{} {}{rest}", if names.len() == 1 { "" } else { "s" }, shown.join(", "))
}
