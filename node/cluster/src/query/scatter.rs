//! Sends a read to one replica of each group, in one call a node, and tries other replicas where that fails.
//!
//! The result is whole, or an error that names what could not be reached.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::Instant;
use volans_shared::{Error, ErrorKind, Result};

use super::local::Share;
use super::question::Question;
use super::view::CatalogView;
use super::{Reads, Snapshot};
use crate::base::compute::Class;
use crate::base::{GroupId, Holding, NodeId, Request, Target};
use crate::catalog::Catalog;
use crate::routing::RETRY_PAUSE;

/// Below this many rows, asking other nodes to help takes longer than it saves.
const WORTH_SPREADING_ROWS: u64 = 32_000_000;
/// Lets a peer's own report that time ran out arrive, since it says more than a timeout here.
const GRACE: Duration = Duration::from_millis(100);

impl Reads {
    /// Asks a question that is no part of a query, and gives the answer of each node that was asked.
    pub(crate) async fn inspect_all<Q: Question>(
        self: &Arc<Self>,
        question: Q,
        catalog: Arc<Catalog>,
        targets: Vec<Target>,
        request: &Request,
    ) -> Result<Vec<Q::Answer>> {
        let snapshot = Snapshot::new(self.clone(), "", catalog, request, None);
        self.env().tasks.attached(async move { snapshot.ask(question, targets).await }).await
    }

    /// Asks about one shard or collection.
    pub(crate) async fn inspect<Q: Question>(
        self: &Arc<Self>,
        question: Q,
        target: Target,
        request: &Request,
    ) -> Result<Q::Answer> {
        let answer = self.inspect_all(question, self.router.catalog(), vec![target], request).await?.pop();
        answer.ok_or_else(|| Error::internal("a question went unanswered"))
    }

    /// Asks about a shard or a collection by its name. One that does not exist gives the default.
    pub(crate) async fn inspect_named<Q: Question<Answer: Default>>(
        self: &Arc<Self>,
        question: Q,
        app: &str,
        kind: Holding,
        name: &str,
        request: &Request,
    ) -> Result<Q::Answer> {
        match self.router.catalog_about(app, request).await?.find(app, kind, name) {
            Some(target) => self.inspect(question, target, request).await,
            None => Ok(Q::Answer::default()),
        }
    }
}

impl Snapshot {
    /// The answer of each node that was asked.
    pub(crate) async fn ask<Q: Question>(&self, question: Q, targets: Vec<Target>) -> Result<Vec<Q::Answer>> {
        let (reads, request) = (&self.0.reads, &self.0.request);
        self.read(targets, |node, share| reads.ask(node, share, question.clone(), request)).await
    }

    pub(super) async fn read<T, F: Future<Output = Result<T>>>(
        &self,
        targets: Vec<Target>,
        read: impl Fn(NodeId, Share) -> F,
    ) -> Result<Vec<T>> {
        let read = &read;
        let read_pinned = |node, share: Share| async move {
            let Some(ticket) = &self.0.ticket else { return read(node, share).await };
            let groups = share.groups();
            let share = self.lease(node, share).await?;
            ticket.pinned.lock().read_began(&groups);
            let result = read(node, share).await;
            if result.as_ref().is_err_and(is_worth_retrying) {
                ticket.pinned.lock().read_failed(&groups);
            }
            result
        };
        self.scatter(targets, read_pinned).await
    }

    pub(crate) async fn pin(&self, targets: Vec<Target>) -> Result<()> {
        self.scatter(targets, |node, share| self.lease(node, share)).await.map(drop)
    }

    /// Pins those of the share's groups that are not pinned yet, and gives the share with the leases of all.
    async fn lease(&self, node: NodeId, share: Share) -> Result<Share> {
        let Some(pinned) = self.0.ticket.as_ref().map(|ticket| &ticket.pinned) else { return Ok(share) };
        if pinned.lock().is_lost {
            self.0.request.check()?;
            return Err(Error::unavailable("a node that held the query's snapshot has failed"));
        }
        let mut unpinned = share.clone();
        unpinned.targets.retain(|target| pinned.lock().node_of(target.place.group).is_none());
        if !unpinned.targets.is_empty() {
            let groups = unpinned.groups();
            let lease = self.0.reads.lease(node, unpinned, &self.0.request).await?;
            pinned.lock().insert(&groups, node, lease);
        }
        let leases = pinned.lock().leases(&share.groups(), node);
        let leases = leases.ok_or_else(|| Error::unavailable("another read has pinned a group on another node"))?;
        Ok(Share { leases, ..share })
    }

    pub(super) fn is_lost(&self) -> bool {
        self.0.ticket.as_ref().is_some_and(|ticket| ticket.pinned.lock().is_lost)
    }

    async fn scatter<T, F: Future<Output = Result<T>>>(
        &self,
        mut targets: Vec<Target>,
        ask: impl Fn(NodeId, Share) -> F,
    ) -> Result<Vec<T>> {
        let (router, request) = (&self.0.reads.router, &self.0.request);
        let (total, mut answers, mut tried, mut give_up_at) = (targets.len(), Vec::new(), BTreeSet::new(), None);
        while !targets.is_empty() {
            let began = Instant::now();
            let ask_node = |(node, targets): (NodeId, Vec<Target>)| {
                let asked = ask(node, self.share(targets.clone(), total));
                async move { (self.in_time(node, asked).await, targets) }
            };
            let shares = self.assign(std::mem::take(&mut targets), &mut tried);
            let mut failure = None;
            for (result, share) in join_all(shares.into_iter().map(ask_node)).await {
                match result {
                    Ok(answer) => answers.push(answer),
                    Err(error) if is_worth_retrying(&error) => {
                        targets.extend(share);
                        failure = Some(error);
                    }
                    Err(error) => return Err(error),
                }
            }
            let Some(failure) = failure else { break };
            // A long query that fails late still gets its second chance.
            let patience = router.patience();
            let give_up_at = *give_up_at
                .get_or_insert_with(|| request.deadline().min((began + patience).max(Instant::now() + patience / 2)));
            if router.other_members().is_empty() || self.is_lost() || Instant::now() + RETRY_PAUSE >= give_up_at {
                return Err(unreachable(&targets, failure));
            }
            tokio::time::sleep(RETRY_PAUSE).await;
        }
        Ok(answers)
    }

    pub(super) fn share(&self, targets: Vec<Target>, total: usize) -> Share {
        let (request, is_whole) = (&self.0.request, targets.len() == total);
        Share {
            view: Arc::new(CatalogView::of(&self.catalog(), &self.0.app, &targets)),
            targets,
            is_whole,
            leases: BTreeMap::new(),
            is_stale: request.is_stale(),
            time_left: request.time_left(),
        }
    }

    /// This node keeps to the deadline by itself.
    async fn in_time<T>(&self, node: NodeId, asked: impl Future<Output = Result<T>>) -> Result<T> {
        if node == self.0.reads.router.id() {
            return asked.await;
        }
        let reply = tokio::time::timeout_at(self.0.request.deadline() + GRACE, asked).await;
        reply.map_err(|_| Error::unavailable(format!("node {node} did not answer in time")))?
    }

    /// Picks a voter for each group that is not pinned: one not yet tried, that seems well, and has the least of this
    /// read so far. This node takes all that it can of a small read, unless it is busy.
    fn assign(&self, targets: Vec<Target>, tried: &mut BTreeSet<(GroupId, NodeId)>) -> BTreeMap<NodeId, Vec<Target>> {
        let router = &self.0.reads.router;
        let (catalog, me, peers) = (router.catalog(), router.id(), &router.peers);
        if catalog.members.len() == 1 {
            return BTreeMap::from([(me, targets)]);
        }
        let stays_here = self.0.request.is_stale() || self.is_light(&targets);
        let mut by_group: BTreeMap<GroupId, Vec<Target>> = BTreeMap::new();
        targets.into_iter().for_each(|target| by_group.entry(target.place.group).or_default().push(target));
        let mut shares: BTreeMap<NodeId, Vec<Target>> = BTreeMap::new();
        for (group, targets) in by_group {
            let voters = catalog.groups.get(&group).into_iter().flat_map(|placement| placement.voters.iter().copied());
            if voters.clone().all(|voter| tried.contains(&(group, voter)) || peers.is_suspect(voter)) {
                tried.retain(|(other, _)| *other != group);
            }
            let rank = |&voter: &NodeId| {
                let (is_preferred, load) = (stays_here && voter == me, shares.get(&voter).map_or(0, Vec::len));
                (peers.is_suspect(voter), tried.contains(&(group, voter)), !is_preferred, load, fastrand::u8(..))
            };
            let pinned = self.0.ticket.as_ref().and_then(|ticket| ticket.pinned.lock().node_of(group));
            let chosen = pinned.or_else(|| voters.min_by_key(rank)).unwrap_or(me);
            tried.insert((group, chosen));
            shares.entry(chosen).or_default().extend(targets);
        }
        shares
    }

    /// Whether the read is small, and this node has a slot free for it.
    fn is_light(&self, targets: &[Target]) -> bool {
        let router = &self.0.reads.router;
        let rows = |target: &Target| {
            let replica = router.replicas.get(target.place.group).ok()?;
            replica.machine.state().shards.get(&target.place.id).map(|shard| shard.rows())
        };
        let rows = targets.iter().filter_map(rows).sum();
        rows < WORTH_SPREADING_ROWS && !router.env.compute.is_full(Class::for_rows(rows))
    }
}

/// Whether another replica may do better.
pub(super) fn is_worth_retrying(error: &Error) -> bool {
    matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Damaged)
}

/// Says what the cause has kept from being read. Damage to a shard names it already.
fn unreachable(targets: &[Target], cause: Error) -> Error {
    let kind = targets.first().map_or(Holding::Shard, |target| target.kind);
    let unread = kind.describe(targets.iter().map(|target| &*target.name));
    match (cause.kind, kind) {
        (ErrorKind::Damaged, Holding::Shard) => cause,
        (ErrorKind::Damaged, Holding::Collection) => cause.context(unread),
        _ => cause.context(format!("cannot reach {unread}")),
    }
}
