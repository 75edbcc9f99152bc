//! The health of a node, the status of the cluster, and the removal of a node.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use openraft::LogIdOptionExt;
use serde::{Deserialize, Serialize};
use volans_shared::api::{ClusterStatus, GroupStatus, NodeLoad, NodeStatus, ReplicaStatus};
use volans_shared::{Error, Result};

use super::metrics::resident_bytes;
use crate::catalog::balance::Balance;
use crate::catalog::{CATALOG, Catalog, MemberChange, Placement};
use crate::compute::blocking;
use crate::peers::Call;
use crate::replica::Replica;
use crate::{GroupId, Node, NodeId, Request};

const HEALTH_TIMEOUT: Duration = Duration::from_secs(1);
/// A replica is caught up if it has, this much later, what its leader had.
const CATCH_UP_WAIT: Duration = Duration::from_millis(50);

/// What a node says of itself.
#[derive(Serialize, Deserialize)]
pub(crate) struct Report {
    load: NodeLoad,
    replicas: BTreeMap<GroupId, ReplicaReport>,
}

#[derive(Serialize, Deserialize)]
struct ReplicaReport {
    /// The term, if it leads with a quorum.
    leads: Option<u64>,
    voters: BTreeSet<NodeId>,
    applied: u64,
    is_whole: bool,
}

type Reports = BTreeMap<NodeId, Report>;

impl Report {
    /// `None` unless the node has a replica of the group at work.
    pub(crate) fn is_whole(&self, group: GroupId) -> Option<bool> {
        self.replicas.get(&group).map(|replica| replica.is_whole)
    }
}

impl Node {
    /// Succeeds once this node has a current catalog, and so can serve.
    pub async fn health(&self) -> Result<()> {
        let catalog = self.catalog_for(&Request::new(HEALTH_TIMEOUT)).await?;
        if !catalog.members.contains_key(&self.id()) {
            return Err(Error::unavailable(format!("node {} was removed from the cluster", self.id())));
        }
        Ok(())
    }

    /// Needs no quorum: it gives what this node knows and can find out.
    pub async fn status(&self) -> ClusterStatus {
        let first = self.reports().await;
        let catalog = self.catalog();
        let status = self.assess(&catalog, &first, &first);
        let is_behind = |group: &GroupStatus| group.replicas.iter().any(|replica| replica.lag > Some(0));
        if !status.groups.iter().any(is_behind) || status.nodes.iter().any(|node| !node.up) {
            return status;
        }
        self.runtime().spawn(async { tokio::time::sleep(CATCH_UP_WAIT).await }).await.ok();
        self.assess(&catalog, &first, &self.reports().await)
    }

    /// Moves a node's replicas to others, and forgets it. It may be live or dead.
    pub async fn remove_node(&self, id: u64, request: &Request) -> Result<()> {
        self.change_members(MemberChange::Drain(id)).await?;
        let (node, deadline) = (self.clone(), request.deadline());
        self.attached(async move {
            loop {
                let catalog = node.catalog();
                // A node does not hear of its own removal, which follows at once when it holds nothing.
                let is_drained = catalog.groups.values().all(|group| !group.holders.contains(&id));
                if catalog.has_removed(id) || (is_drained && id == node.id()) {
                    return Ok(());
                }
                if Instant::now() >= deadline {
                    return Err(Error::unavailable(format!("node {id} is still draining: see the cluster's status")));
                }
                node.await_members_change(&catalog).await;
            }
        })
        .await
    }

    pub(crate) async fn report(&self) -> Result<Report> {
        let (folder, meters) = (self.folder().clone(), self.meters());
        let working = self.replicas().into_iter().filter(|replica| replica.fault().is_none());
        let replicas = working.map(|replica| (replica.group, replica.report())).collect();
        let load = NodeLoad {
            objects_written: meters.objects_written.get(),
            queries: meters.queries.get(),
            query_seconds: meters.query_seconds.get(),
            memory_bytes: resident_bytes(),
            disk_bytes: blocking(move || Ok(folder.used_bytes())).await?,
        };
        Ok(Report { load, replicas })
    }

    pub(crate) async fn reports(&self) -> Reports {
        let node = self.clone();
        let (own, mut reports) =
            tokio::join!(self.attached(async move { node.report().await }), self.poll_peers(|| Call::Report));
        reports.extend(own.map(|own| (self.id(), own)));
        reports
    }

    /// Leaders are judged by the earlier reports, and their followers by the later.
    fn assess(&self, catalog: &Catalog, earlier: &Reports, later: &Reports) -> ClusterStatus {
        let nodes = catalog.members.iter().map(|(&id, member)| NodeStatus {
            id,
            http: member.addresses.http.clone(),
            peer: member.addresses.peer.clone(),
            up: later.contains_key(&id),
            draining: member.draining,
            load: later.get(&id).map(|report| report.load.clone()),
        });
        let groups = catalog.groups.iter().map(|(&id, placement)| assess_group(id, placement, earlier, later));
        let (groups, are_settled): (Vec<_>, Vec<bool>) = groups.unzip();
        let up = later.keys().copied().collect();
        let applied =
            |node| later.get(&node).and_then(|report| report.replicas.get(&CATALOG)).map(|replica| replica.applied);
        let leader = groups.first().and_then(|catalog| earlier.get(&catalog.leader?)?.replicas.get(&CATALOG));
        let settled = are_settled.into_iter().all(|is_settled| is_settled)
            && leader.is_some_and(|leader| catalog.members.keys().all(|&node| applied(node) >= Some(leader.applied)))
            && catalog.members.values().all(|member| !member.draining)
            && Balance::new(catalog, &up, self.settings().replicas).moves().is_empty();
        ClusterStatus { settled, node: self.id(), nodes: nodes.collect(), groups }
    }
}

fn assess_group(id: GroupId, placement: &Placement, earlier: &Reports, later: &Reports) -> (GroupStatus, bool) {
    let replicas = earlier.iter().filter_map(|(&node, report)| Some((node, report.replicas.get(&id)?)));
    let leader =
        replicas.clone().filter(|(_, replica)| replica.leads.is_some()).max_by_key(|(_, replica)| replica.leads);
    let furthest = replicas.map(|(_, replica)| replica.applied).max().unwrap_or(0);
    let voters = leader.map_or(&placement.voters, |(_, leader)| &leader.voters);
    let now = |node: &NodeId| later.get(node)?.replicas.get(&id);
    let status = |&node: &NodeId| ReplicaStatus {
        node,
        lag: now(&node).map(|replica| furthest.saturating_sub(replica.applied)),
    };
    let is_caught_up = |node| now(node).is_some_and(|replica| replica.applied >= furthest && replica.is_whole);
    let is_settled =
        leader.is_some() && placement.is_at_rest() && *voters == placement.voters && voters.iter().all(is_caught_up);
    let replicas = placement.holders.union(voters).map(status).collect();
    (
        GroupStatus { id, leader: leader.map(|(node, _)| node), voters: voters.iter().copied().collect(), replicas },
        is_settled,
    )
}

impl Replica {
    fn report(&self) -> ReplicaReport {
        let shards = self.machine.state().shards.clone();
        let mut files = shards.values().filter(|shard| shard.merge.is_none()).flat_map(|shard| shard.files());
        let (is_whole, has_quorum) =
            (files.all(|file| self.machine.has(file)) && !self.is_damaged(), self.has_quorum());
        self.metrics(|metrics| ReplicaReport {
            leads: has_quorum.then_some(metrics.current_term),
            voters: metrics.membership_config.voter_ids().collect(),
            applied: metrics.last_applied.index().unwrap_or(0),
            is_whole,
        })
    }
}
