//! The health of a node, and the status of the cluster.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use volans_raft::task::blocking;
use volans_shared::api::{ClusterReport, ClusterStatus, GroupStatus, NodeLoad, NodeStatus, ReplicaStatus};
use volans_shared::{Error, Result};

use crate::base::memory::resident_bytes;
use crate::base::{GroupId, NodeId, Request};
use crate::calls::Call;
use crate::catalog::balance::{Balance, GroupSizes};
use crate::catalog::{CATALOG, Catalog, Placement};
use crate::replica::Replica;
use crate::routing::Router;

const HEALTH_TIMEOUT: Duration = Duration::from_secs(1);
/// A replica is caught up if it has, this much later, what its leader had.
const CATCH_UP_WAIT: Duration = Duration::from_millis(50);

/// How much a node is asked to say of itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// All but its use of the disk, which takes a walk through its folder to measure.
    Replicas,
    Everything,
}

/// What a node says of itself.
#[derive(Serialize, Deserialize)]
pub(crate) struct Report {
    load: NodeLoad,
    replicas: BTreeMap<GroupId, ReplicaReport>,
    group_sizes: GroupSizes,
}

#[derive(Serialize, Deserialize)]
struct ReplicaReport {
    /// The term, if it leads with a quorum.
    leads: Option<u64>,
    /// Whether an entry has waited long for its quorum.
    is_stalled: bool,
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

pub(crate) async fn health(router: &Arc<Router>) -> Result<()> {
    router.peers.fault().map_or(Ok(()), Err)?;
    let catalog = router.catalog_for(&Request::new(router.peers.patience(HEALTH_TIMEOUT))).await?;
    if !catalog.members.contains_key(&router.id()) {
        return Err(Error::unavailable(format!("node {} was removed from the cluster", router.id())));
    }
    Ok(())
}

pub(crate) async fn report(router: &Arc<Router>, detail: Detail) -> ClusterReport {
    let mut report = ClusterReport::default();
    report.status = cluster_status(router, detail).await;
    let (nodes, groups) = (&report.status.nodes, &report.status.groups);
    report.replicas = if nodes.iter().all(|node| node.peer.is_none()) { 1 } else { router.env.settings.replicas };
    let copies = |group: &GroupStatus| {
        group.replicas.iter().filter(|replica| replica.lag.is_some() && group.voters.contains(&replica.node)).count()
    };
    report.under_replicated =
        groups.iter().filter(|group| copies(group) < report.replicas).map(|group| group.id).collect();
    report.zones = router.catalog().zones.iter().map(|(node, zone)| (node.to_string(), zone.clone())).collect();
    report.warnings = warnings(&report);
    report.warnings.extend(router.peers.fault().map(|fault| format!("node {}: {fault}", router.id())));
    report
}

fn warnings(ClusterReport { status, replicas, under_replicated, .. }: &ClusterReport) -> Vec<String> {
    let down = status.nodes.iter().filter(|node| !node.up);
    let mut warnings: Vec<String> = down.map(|node| format!("node {} is down", node.id)).collect();
    let (groups, leaderless) =
        (status.groups.len(), status.groups.iter().filter(|group| group.leader.is_none()).count());
    if leaderless > 0 {
        warnings
            .push(format!("{leaderless} of {groups} groups have no leader with a quorum, and serve only stale reads"));
    }
    if !under_replicated.is_empty() {
        let has_too_few_nodes = status.nodes.iter().filter(|node| !node.draining).count() < *replicas;
        let advice = if has_too_few_nodes { ": add nodes, or lower --replicas" } else { "" };
        warnings
            .push(format!("{} of {groups} groups have fewer than {replicas} replicas{advice}", under_replicated.len()));
    }
    warnings
}

async fn cluster_status(router: &Arc<Router>, detail: Detail) -> ClusterStatus {
    let first = gather(router, detail).await;
    let catalog = router.catalog();
    let status = assess(router, &catalog, &first, &first);
    if status.settled || status.nodes.iter().any(|node| !node.up) {
        return status;
    }
    // A follower is always a little behind a busy leader.
    router.env.tasks.sleep(router.peers.patience(CATCH_UP_WAIT)).await;
    assess(router, &catalog, &first, &gather(router, detail).await)
}

pub(crate) async fn own_report(router: Arc<Router>, measures_disk: bool) -> Result<Report> {
    let (folder, meters) = (router.env.folder.clone(), &router.env.meters);
    let working = router.replicas.all().into_iter().filter(|replica| replica.raft.fault().is_none());
    let replicas = working.map(|replica| (replica.group, replica_report(&replica))).collect();
    let measure = move || Ok((folder.used_bytes(), folder.group_sizes()?));
    let (disk_bytes, group_sizes) = if measures_disk { blocking(measure).await? } else { Default::default() };
    let load = NodeLoad {
        objects_written: meters.objects_written.get(),
        queries: meters.queries.get(),
        query_seconds: meters.query_seconds.get(),
        memory_bytes: resident_bytes(),
        disk_bytes,
    };
    Ok(Report { load, replicas, group_sizes })
}

/// Those of this node and of every other that answers.
pub(super) async fn reports(router: &Arc<Router>) -> Reports {
    gather(router, Detail::Everything).await
}

async fn gather(router: &Arc<Router>, detail: Detail) -> Reports {
    let measures_disk = detail == Detail::Everything;
    let own = router.env.tasks.attached(own_report(router.clone(), measures_disk));
    let (own, mut reports) = futures::join!(own, router.poll(Call::Report { measures_disk }));
    reports.extend(own.map(|own| (router.id(), own)));
    reports
}

/// Each group's smallest replica, which has the least free space in it and so is what a new copy would take.
pub(super) fn group_sizes(reports: &Reports) -> GroupSizes {
    let mut sizes = GroupSizes::new();
    for (&group, &bytes) in reports.values().flat_map(|report| &report.group_sizes) {
        sizes.entry(group).and_modify(|least| *least = bytes.min(*least)).or_insert(bytes);
    }
    sizes
}

/// Leaders are judged by the earlier reports, and their followers by the later.
fn assess(router: &Router, catalog: &Catalog, earlier: &Reports, later: &Reports) -> ClusterStatus {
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
        && Balance::new(catalog, &up, &group_sizes(later), router.env.settings.replicas).moves().is_empty();
    ClusterStatus { settled, node: router.id(), nodes: nodes.collect(), groups }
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
    let is_settled = leader.is_some_and(|(_, leader)| !leader.is_stalled)
        && placement.is_at_rest()
        && *voters == placement.voters
        && voters.iter().all(is_caught_up);
    let replicas = placement.holders.union(voters).map(status).collect();
    (
        GroupStatus { id, leader: leader.map(|(node, _)| node), voters: voters.iter().copied().collect(), replicas },
        is_settled,
    )
}

fn replica_report(replica: &Replica) -> ReplicaReport {
    let versions = replica.machine.state().versions.clone();
    let has_all_files =
        versions.values().all(|version| version.shard.merge.is_some() || version.missing_files().count() == 0);
    let status = replica.raft.status();
    ReplicaReport {
        leads: status.has_quorum.then_some(status.term),
        is_stalled: status.is_stalled,
        voters: status.voters,
        applied: status.applied,
        is_whole: has_all_files && !replica.is_damaged(),
    }
}
