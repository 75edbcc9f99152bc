//! Replaces a replica whose log, state or documents are damaged, or whose folder is gone.
//!
//! Such a replica cannot be mended in place, and an empty one may not take its seat: it has forgotten its votes. So the
//! node leaves the group by a change of members, and only then deletes what is left. The steward finds the group a voter
//! short, and adds one in the usual way.

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use volans_shared::{Error, Result};

use super::Node;
use crate::catalog::{CATALOG, Catalog, MemberChange, Placement};
use crate::{GroupId, NodeId};

/// The voters that stay must be a majority of the old ones.
const FEWEST_OTHERS: usize = 2;
const LEAVING_TIMEOUT: Duration = Duration::from_secs(10);
/// Damage that every replica shares comes back with the new copy, and must not keep the group moving.
const REST: Duration = Duration::from_secs(3600);

/// The groups whose replica on this node is of no more use.
#[derive(Default)]
pub(super) struct Renewals {
    wanted: BTreeSet<GroupId>,
    done_at: BTreeMap<GroupId, Instant>,
}

impl Renewals {
    /// A node cannot leave the catalog's group, of which every member has a replica.
    pub(super) fn want(&mut self, group: GroupId) {
        if group != CATALOG && self.wanted.insert(group) {
            tracing::error!(group, "a replica is damaged or missing; it is replaced once the others can spare it");
        }
    }

    /// The replica has moved away, and any later one is a new copy.
    pub(super) fn forget(&mut self, group: GroupId) {
        self.wanted.remove(&group);
    }

    /// Renews those that can be now.
    pub(super) async fn work(&mut self, node: &Node) {
        for group in self.wanted.clone() {
            if self.done_at.get(&group).is_some_and(|at| at.elapsed() < REST) || node.peers().len() < FEWEST_OTHERS {
                continue;
            }
            match renew(node, group).await {
                Ok(false) => {}
                Ok(true) => {
                    tracing::info!(group, "gave up a damaged replica");
                    node.meters().replicas_replaced.inc();
                    self.wanted.remove(&group);
                    self.done_at.insert(group, Instant::now());
                }
                Err(error) => tracing::warn!(group, %error, "cannot replace a damaged replica yet"),
            }
        }
    }
}

/// False if it is not the time. A replica that this has closed in vain is reopened by the keeper.
async fn renew(node: &Node, group: GroupId) -> Result<bool> {
    let placement = placement(&*node.latest_catalog().await?, group)?;
    if placement.holders.contains(&node.id()) && !can_be_spared(node, group, &placement).await {
        return Ok(false);
    }
    if let Ok(replica) = node.replica(group) {
        replica.resign().await;
        replica.close().await;
    }
    if !leave(node, group).await? {
        return Ok(false);
    }
    node.remove_replica(group).await.map(|()| true)
}

/// Whether the group is not moving otherwise, its other voters are up, a majority works, and one has a sound copy.
async fn can_be_spared(node: &Node, group: GroupId, placement: &Placement) -> bool {
    let others = without(node.id(), &placement.voters);
    if others.len() < FEWEST_OTHERS || others != without(node.id(), &placement.target) {
        return false;
    }
    let reports = node.reports().await;
    let working = Vec::from_iter(others.iter().filter_map(|other| reports.get(other)?.is_whole(group)));
    let are_up = others.iter().all(|other| reports.contains_key(other));
    are_up && 2 * working.len() > placement.voters.len() && working.contains(&true)
}

/// The replica must be closed. It then cannot be made a voter again, so any later report without it is final.
async fn leave(node: &Node, group: GroupId) -> Result<bool> {
    let (me, deadline) = (node.id(), Instant::now() + LEAVING_TIMEOUT);
    let before = placement(&*node.latest_catalog().await?, group)?;
    if !before.holders.contains(&me) {
        return Ok(true);
    }
    let target = without(me, &before.target);
    if target != without(me, &before.voters) {
        return Ok(false);
    }
    node.change_members(MemberChange::Retarget { group, version: before.version, target }).await?;
    loop {
        let catalog = node.catalog();
        let now = placement(&catalog, group)?;
        if now.since > before.since && !now.voters.contains(&me) {
            return Ok(true);
        } else if now.target.contains(&me) || Instant::now() > deadline {
            return Ok(false);
        }
        node.await_members_change(&catalog).await;
    }
}

fn placement(catalog: &Catalog, group: GroupId) -> Result<Placement> {
    catalog.groups.get(&group).cloned().ok_or_else(|| Error::not_found(format!("the catalog has no group {group}")))
}

fn without(node: NodeId, nodes: &BTreeSet<NodeId>) -> BTreeSet<NodeId> {
    nodes.iter().copied().filter(|&other| other != node).collect()
}
