//! The balancer: on the catalog's leader, sees which nodes are up and records where each group should be.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::time::Instant;

use super::status;
use crate::base::NodeId;
use crate::catalog::balance::{self, Balance, GroupSizes, Transfer};
use crate::routing::Router;

/// Measuring the groups lists every file of every node, so it is done less often than the rest.
const MEASURE_INTERVAL: Duration = Duration::from_secs(5);

pub(crate) async fn run(router: Arc<Router>) {
    let (mut sizes, mut next_measurement) = (GroupSizes::new(), Instant::now());
    loop {
        let (catalog, replicas) = (router.catalog(), router.env.settings.replicas);
        if router.replicas.leads_catalog() {
            let up = nodes_up(&router).await;
            // With no more nodes than replicas, each holds everything.
            if catalog.members.len() > replicas && Instant::now() >= next_measurement {
                sizes = status::group_sizes(&status::reports(&router).await);
                next_measurement = Instant::now() + MEASURE_INTERVAL;
            }
            let moves = Balance::new(&catalog, &up, &sizes, replicas).moves();
            for change in moves.into_iter().chain(balance::leaders(&catalog)) {
                tracing::info!(?change, "balancing the cluster");
                if let Err(error) = router.change_members(change).await {
                    tracing::warn!(%error, "cannot balance the cluster");
                    break;
                }
            }
        }
        router.replicas.await_members_change(&catalog).await;
    }
}

/// Measures the groups, and says between which of them shards should move.
pub(crate) async fn useful_transfers(router: &Arc<Router>) -> Vec<Transfer> {
    let reports = status::reports(router).await;
    let (up, sizes) = (reports.keys().copied().collect(), status::group_sizes(&reports));
    Balance::new(&router.catalog(), &up, &sizes, router.env.settings.replicas).transfers()
}

async fn nodes_up(router: &Router) -> BTreeSet<NodeId> {
    router.learn_addresses();
    let ping = |peer| async move { router.peers.ping(peer).await.ok().map(|()| peer) };
    join_all(router.other_members().into_iter().map(ping)).await.into_iter().flatten().chain([router.id()]).collect()
}
