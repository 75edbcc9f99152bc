//! The balancer: on the catalog's leader, sees which nodes are up and records where each group should be.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::future::join_all;

use crate::base::NodeId;
use crate::catalog::balance::{self, Balance};
use crate::routing::Router;

pub(crate) async fn run(router: Arc<Router>) {
    loop {
        let catalog = router.catalog();
        if router.replicas.leads_catalog() {
            let up = nodes_up(&router).await;
            let moves = Balance::new(&catalog, &up, router.env.settings.replicas).moves();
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

async fn nodes_up(router: &Router) -> BTreeSet<NodeId> {
    router.learn_addresses();
    let ping = |peer| async move { router.peers.ping(peer).await.ok().map(|()| peer) };
    join_all(router.other_members().into_iter().map(ping)).await.into_iter().flatten().chain([router.id()]).collect()
}
