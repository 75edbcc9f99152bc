//! The steward: on the catalog's leader, sees which nodes are up and records where each group should be.

use std::collections::BTreeSet;

use futures::future::join_all;

use super::Node;
use crate::NodeId;
use crate::catalog::balance::{self, Balance};
use crate::peers::Call;

pub(super) async fn steer(node: Node) {
    loop {
        let catalog = node.catalog();
        if node.leads_cluster() {
            let up = nodes_up(&node).await;
            let moves = Balance::new(&catalog, &up, node.settings().replicas).moves();
            for change in moves.into_iter().chain(balance::leaders(&catalog)) {
                tracing::info!(?change, "steering the cluster");
                if let Err(error) = node.change_members(change).await {
                    tracing::warn!(%error, "cannot steer the cluster");
                    break;
                }
            }
        }
        node.await_members_change(&catalog).await;
    }
}

async fn nodes_up(node: &Node) -> BTreeSet<NodeId> {
    node.network().learn(&node.catalog());
    let ping = |peer| async move { node.network().ask::<()>(peer, Call::Ping).await.ok().map(|()| peer) };
    join_all(node.peers().into_iter().map(ping)).await.into_iter().flatten().chain([node.id()]).collect()
}
