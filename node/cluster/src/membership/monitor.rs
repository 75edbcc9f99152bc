//! The monitor: every node watches the whole cluster, logs what changes, and keeps the gauges of its metrics.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use volans_shared::api::ClusterReport;

use super::status::{self, Detail};
use crate::base::{GroupId, Meters, NodeId};
use crate::routing::Router;

const EVERY: Duration = Duration::from_secs(2);

/// What is wrong with the cluster.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Trouble {
    NodeDown(NodeId),
    NoQuorum(GroupId),
    /// With all nodes up. One that is down explains it by itself.
    UnderReplicated,
}

pub(crate) async fn run(router: Arc<Router>) {
    let (mut seen, mut logged) = (BTreeSet::new(), BTreeSet::new());
    loop {
        // Reading it regularly tells a clock that drifts from one that jumps.
        router.env.trusted_now();
        let report = status::report(&router, Detail::Replicas).await;
        set_gauges(&router.env.meters, &report);
        let troubles = troubles(&report);
        for &ended in logged.difference(&troubles) {
            log_end(ended, &report);
        }
        // An election or a handover is over before it is seen twice.
        let lasting = &troubles & &seen;
        for &begun in lasting.difference(&logged) {
            log_beginning(begun, &report);
        }
        (seen, logged) = (troubles, lasting);
        tokio::time::sleep(EVERY).await;
    }
}

fn troubles(ClusterReport { status, under_replicated, .. }: &ClusterReport) -> BTreeSet<Trouble> {
    let down = status.nodes.iter().filter(|node| !node.up).map(|node| Trouble::NodeDown(node.id));
    let leaderless =
        status.groups.iter().filter(|group| group.leader.is_none()).map(|group| Trouble::NoQuorum(group.id));
    let is_short = !under_replicated.is_empty() && status.nodes.iter().all(|node| node.up);
    down.chain(leaderless).chain(is_short.then_some(Trouble::UnderReplicated)).collect()
}

fn log_beginning(trouble: Trouble, report: &ClusterReport) {
    match trouble {
        Trouble::NodeDown(node) => {
            let peer = report.status.nodes.iter().find(|known| known.id == node).and_then(|node| node.peer.as_deref());
            tracing::warn!(node, peer, "a node is down");
        }
        Trouble::NoQuorum(group) => tracing::error!(group, "a group has lost its quorum"),
        Trouble::UnderReplicated => {
            let (groups, replicas) = (&report.under_replicated, report.replicas);
            tracing::warn!(?groups, replicas, "groups have fewer replicas than they should");
        }
    }
}

fn log_end(trouble: Trouble, ClusterReport { status, under_replicated, .. }: &ClusterReport) {
    match trouble {
        Trouble::NodeDown(node) if status.nodes.iter().any(|known| known.id == node) => {
            tracing::info!(node, "a node is up again");
        }
        Trouble::NodeDown(node) => tracing::info!(node, "a node that was down has been removed"),
        Trouble::NoQuorum(group) => tracing::info!(group, "a group has its quorum again"),
        Trouble::UnderReplicated if under_replicated.is_empty() => {
            tracing::info!("every group has all of its replicas")
        }
        Trouble::UnderReplicated => {}
    }
}

fn set_gauges(meters: &Meters, ClusterReport { status, under_replicated, .. }: &ClusterReport) {
    let gauges = &meters.cluster;
    gauges.nodes.set(status.nodes.len() as i64);
    gauges.nodes_up.set(status.nodes.iter().filter(|node| node.up).count() as i64);
    gauges.settled.set(status.settled.into());
    gauges.groups_under_replicated.set(under_replicated.len() as i64);
    gauges.groups_without_quorum.set(status.groups.iter().filter(|group| group.leader.is_none()).count() as i64);
    let lags = status.groups.iter().flat_map(|group| &group.replicas).filter(|replica| replica.node == status.node);
    gauges.replica_lag.set(lags.filter_map(|replica| replica.lag).max().unwrap_or(0) as i64);
}
