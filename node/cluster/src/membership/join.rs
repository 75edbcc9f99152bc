//! A member's side of a node joining the cluster or being removed from it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use volans_shared::{Error, Result};

use crate::base::{NodeId, Request};
use crate::calls::Applicant;
use crate::catalog::MemberChange;
use crate::routing::Router;

/// What a new member is told.
#[derive(Serialize, Deserialize)]
pub(crate) struct Welcome {
    pub(super) cluster: u64,
    pub(super) node: NodeId,
    pub(super) peers: Vec<(NodeId, String)>,
}

pub(crate) async fn admit(router: &Arc<Router>, Applicant { token, addresses, zone }: Applicant) -> Result<Welcome> {
    let peer = addresses.peer.clone();
    require_vacant(router, peer.as_deref()).await?;
    let node = router.change_members(MemberChange::JoinInZone { token, addresses, zone }).await?.id()?;
    tracing::info!(target: "volans::audit", who = "the cluster's secret", action = "add node", name = node, peer, "a node has joined");
    Ok(Welcome { cluster: router.peers.cluster(), node, peers: router.catalog().peer_addresses().collect() })
}

/// A newcomer displaces the member that had its address. One that still answers must not go for a mistyped setting.
async fn require_vacant(router: &Router, peer: Option<&str>) -> Result<()> {
    let holders: Vec<_> = router.catalog().peer_addresses().filter(|(_, address)| Some(&**address) == peer).collect();
    for (member, address) in holders {
        if member == router.id() || router.peers.ping(member).await.is_ok() {
            return Err(Error::conflict(format!(
                "node {member} is running at {address}: give each node its own --peer-listen or --advertise"
            )));
        }
    }
    Ok(())
}

/// Has the node drained, and waits until it holds nothing.
pub(crate) async fn remove(router: Arc<Router>, id: NodeId, request: Request) -> Result<()> {
    router.change_members(MemberChange::Drain(id)).await?;
    loop {
        let catalog = router.catalog();
        // A node does not hear of its own removal, which follows at once when it holds nothing.
        let is_drained = catalog.groups.values().all(|group| !group.holders.contains(&id));
        if catalog.has_removed(id) || (is_drained && id == router.id()) {
            return Ok(());
        }
        if Instant::now() >= request.deadline() {
            return Err(Error::unavailable(format!("node {id} is still draining: see the cluster's status")));
        }
        router.replicas.await_members_change(&catalog).await;
    }
}
