//! Keeps this node's replicas as the catalog says: opens new ones, removes those that have moved away, and reopens
//! those that a fault of the disk has stopped.

use std::sync::Arc;

use volans_shared::Result;

use super::Node;
use crate::GroupId;
use crate::catalog::{CATALOG, Catalog, Placement};
use crate::compute::blocking;
use crate::replica::Replica;

enum Duty {
    Open,
    Found,
    Remove(Arc<Replica>),
}

pub(super) async fn keep_replicas(node: Node) {
    loop {
        let catalog = node.catalog();
        node.network().learn(&catalog);
        for replica in node.replicas() {
            if let Err(error) = revive(&node, &replica).await {
                tracing::error!(group = replica.group, %error, "cannot reopen a replica; will try again");
            }
        }
        if let Err(error) = follow_catalog(&node, &catalog).await {
            tracing::warn!(%error, "cannot open or remove a replica yet");
        }
        node.await_members_change(&catalog).await;
    }
}

/// Until there is room, the stopped replica stays as it is, and serves what reads it can.
async fn revive(node: &Node, replica: &Replica) -> Result<()> {
    let Some(fault) = replica.fault() else { return Ok(()) };
    if replica.require_room(0).is_ok() {
        tracing::error!(group = replica.group, %fault, "reopening a replica");
        replica.close().await;
        open(node, replica.group).await?;
    }
    Ok(())
}

async fn follow_catalog(node: &Node, catalog: &Catalog) -> Result<()> {
    if catalog.groups.iter().all(|(&group, placement)| duty(node, group, placement).is_none()) {
        return Ok(());
    }
    // An old catalog could have us delete a replica that is wanted again, or create one that we had voted with.
    let catalog = node.latest_catalog().await?;
    for (&group, placement) in &catalog.groups {
        match duty(node, group, placement) {
            None => {}
            Some(Duty::Open) => open(node, group).await?,
            Some(Duty::Found) => node.replica(group)?.found().await?,
            Some(Duty::Remove(replica)) => {
                node.0.replicas.write().remove(&group);
                replica.close().await;
                let folder = node.folder().clone();
                blocking(move || folder.remove_group(group)).await?;
                tracing::info!(group, "removed a replica that has moved away");
            }
        }
    }
    Ok(())
}

/// A voter whose replica is gone from the disk gets no new one: it has forgotten its votes.
fn duty(node: &Node, group: GroupId, placement: &Placement) -> Option<Duty> {
    let me = node.id();
    let is_newcomer = placement.target.contains(&me) && !placement.voters.contains(&me);
    match node.replica(group) {
        Err(_) => is_newcomer.then_some(Duty::Open),
        Ok(replica) if is_newcomer && placement.voters.is_empty() => (!replica.is_founded()).then_some(Duty::Found),
        Ok(replica) => (group != CATALOG && !placement.holders.contains(&me)).then_some(Duty::Remove(replica)),
    }
}

async fn open(node: &Node, group: GroupId) -> Result<()> {
    let replica = Replica::open(node, group).await?;
    node.0.replicas.write().insert(group, replica.clone());
    replica.start_chores(node);
    Ok(())
}
