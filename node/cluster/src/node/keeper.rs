//! Keeps this node's replicas as the catalog says: opens new ones, removes those that have moved away, reopens
//! those that a fault of the disk has stopped, and has damaged ones replaced.

use volans_shared::{ErrorKind, Result};

use super::Node;
use super::renewal::Renewals;
use crate::GroupId;
use crate::catalog::{CATALOG, Catalog, Placement};
use crate::replica::Replica;

enum Duty {
    /// The group's voters leave this node out as of this index.
    Join(u64),
    Found,
    Remove,
}

pub(super) async fn keep_replicas(node: Node, mut renewals: Renewals) {
    loop {
        let catalog = node.catalog();
        node.network().learn(&catalog);
        node.replicas().iter().filter(|replica| replica.is_damaged()).for_each(|replica| renewals.want(replica.group));
        renewals.work(&node).await;
        for replica in node.replicas() {
            if let Err(error) = revive(&node, &replica, &mut renewals).await {
                tracing::error!(group = replica.group, %error, "cannot reopen a replica; will try again");
            }
        }
        if let Err(error) = follow_catalog(&node, &catalog, &mut renewals).await {
            tracing::warn!(%error, "cannot learn which replicas to hold yet");
        }
        node.await_members_change(&catalog).await;
    }
}

/// Until there is room, the stopped replica stays as it is, and serves what reads it can.
async fn revive(node: &Node, replica: &Replica, renewals: &mut Renewals) -> Result<()> {
    let Some(fault) = replica.fault() else { return Ok(()) };
    if replica.require_room(0).is_ok() {
        tracing::error!(group = replica.group, %fault, "reopening a replica");
        replica.close().await;
        open(node, replica.group, renewals).await?;
    }
    Ok(())
}

async fn follow_catalog(node: &Node, catalog: &Catalog, renewals: &mut Renewals) -> Result<()> {
    if catalog.groups.iter().all(|(&group, placement)| duty(node, group, placement).is_none()) {
        return Ok(());
    }
    // An old catalog could have us delete a replica that is wanted again, or create one that we had voted with.
    let catalog = node.latest_catalog().await?;
    for (&group, placement) in &catalog.groups {
        let Some(duty) = duty(node, group, placement) else { continue };
        if let Err(error) = carry_out(node, group, duty, renewals).await {
            tracing::warn!(group, %error, "cannot open or remove a replica yet");
        }
    }
    Ok(())
}

async fn carry_out(node: &Node, group: GroupId, duty: Duty, renewals: &mut Renewals) -> Result<()> {
    match duty {
        Duty::Join(since) => {
            Replica::create(node, group, since).await?;
            open(node, group, renewals).await
        }
        Duty::Found => node.replica(group)?.found().await,
        Duty::Remove => remove(node, group, renewals).await,
    }
}

/// While it is open, it may be wanted again and become a voter. So it is closed first, and revived if that has happened.
async fn remove(node: &Node, group: GroupId, renewals: &mut Renewals) -> Result<()> {
    node.replica(group)?.close().await;
    if node.latest_catalog().await?.groups.get(&group).is_some_and(|now| !now.holders.contains(&node.id())) {
        node.remove_replica(group).await?;
        renewals.forget(group);
        tracing::info!(group, "removed a replica that has moved away");
    }
    Ok(())
}

/// A voter whose replica is gone from the disk gets no new one until it has left the group: it has forgotten its votes.
fn duty(node: &Node, group: GroupId, placement: &Placement) -> Option<Duty> {
    let me = node.id();
    let is_newcomer = placement.target.contains(&me) && !placement.voters.contains(&me);
    match node.replica(group) {
        Err(_) => is_newcomer.then_some(Duty::Join(placement.since)),
        Ok(replica) if is_newcomer && placement.voters.is_empty() => (!replica.is_founded()).then_some(Duty::Found),
        Ok(_) => (group != CATALOG && !placement.holders.contains(&me)).then_some(Duty::Remove),
    }
}

async fn open(node: &Node, group: GroupId, renewals: &mut Renewals) -> Result<()> {
    let replica = Replica::open(node, group).await.inspect_err(|error| {
        if error.kind == ErrorKind::Damaged {
            renewals.want(group);
        }
    })?;
    node.0.replicas.write().insert(group, replica.clone());
    replica.start_chores(node);
    Ok(())
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;
    use volans_shared::plan::write::{JsonText, Write};

    use super::*;
    use crate::{Request, Settings};

    #[test]
    fn a_replica_that_is_wanted_again_when_its_removal_comes_up_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let node = Node::start(Settings::new(folder.path())).unwrap();
        let document = JsonText::parse(b"{}").unwrap();
        block_on(node.write_documents("shop", "notes", Write::Put { id: 1, document })).unwrap();
        let (group, keeper) = (node.catalog().applications["shop"].collections["notes"].group, node.clone());
        let removal = async move {
            let mut states = keeper.replica(group)?.machine.subscribe();
            carry_out(&keeper, group, Duty::Remove, &mut Renewals::default()).await?;
            // Ends when the closed replica gives way to another.
            while states.changed().await.is_ok() {}
            Ok(())
        };
        block_on(node.attached(removal)).unwrap();
        assert_eq!(block_on(node.document("shop", "notes", 1, &Request::default())), Ok(Some("{}".into())));
        node.stop();
    }
}
