//! Replaces a replica whose log, state or documents are damaged, or whose folder is gone.
//!
//! Such a replica cannot be mended in place, and an empty one may not take its seat: it has forgotten its votes. So the
//! node leaves the group by a change of members, and only then deletes what is left. The balancer finds the group a voter
//! short, and adds one in the usual way.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use volans_shared::{Error, Result};

use super::status;
use crate::base::{GroupId, NodeId};
use crate::catalog::{CATALOG, Catalog, MemberChange, Placement};
use crate::routing::Router;

/// The voters that stay must be a majority of the old ones.
const FEWEST_OTHERS: usize = 2;
const LEAVING_TIMEOUT: Duration = Duration::from_secs(10);
/// Damage that every replica shares comes back with the new copy, and must not keep the group moving.
const SHORTEST_INTERVAL: Duration = Duration::from_secs(3600);

/// The groups whose replica on this node is of no more use.
pub(super) struct Replacements {
    router: Arc<Router>,
    wanted: BTreeSet<GroupId>,
    done_at: BTreeMap<GroupId, Instant>,
}

impl Replacements {
    pub(super) fn new(router: Arc<Router>) -> Self {
        Self { router, wanted: BTreeSet::new(), done_at: BTreeMap::new() }
    }

    /// A node cannot leave the catalog's group, of which every member has a replica.
    pub(super) fn request(&mut self, group: GroupId) {
        if group != CATALOG && self.wanted.insert(group) {
            tracing::error!(group, "a replica is damaged or missing; it is replaced once the others can spare it");
        }
    }

    /// The replica has moved away, and any later one is a new copy.
    pub(super) fn forget(&mut self, group: GroupId) {
        self.wanted.remove(&group);
    }

    /// Replaces those that the other voters can spare now.
    pub(super) async fn work(&mut self) {
        let router = &self.router;
        for group in self.wanted.clone() {
            if self.done_at.get(&group).is_some_and(|at| at.elapsed() < SHORTEST_INTERVAL)
                || router.other_members().len() < FEWEST_OTHERS
            {
                continue;
            }
            match give_up(router, group).await {
                Ok(false) => {}
                Ok(true) => {
                    tracing::info!(group, "gave up a damaged replica");
                    router.env.meters.replicas_replaced.inc();
                    self.wanted.remove(&group);
                    self.done_at.insert(group, Instant::now());
                }
                Err(error) => tracing::warn!(group, %error, "cannot replace a damaged replica yet"),
            }
        }
    }
}

/// False if the group cannot spare it yet. A replica that this has closed in vain is reopened by the reconciler.
async fn give_up(router: &Arc<Router>, group: GroupId) -> Result<bool> {
    let placement = placement(&*router.latest_catalog().await?, group)?;
    if placement.holders.contains(&router.id()) && !can_be_spared(router, group, &placement).await {
        return Ok(false);
    }
    if let Ok(replica) = router.replicas.get(group) {
        replica.raft.resign().await;
        replica.close().await;
    }
    if !leave(router, group).await? {
        return Ok(false);
    }
    router.replicas.delete(&router.env.folder, group).await.map(|()| true)
}

/// Whether the group is not moving otherwise, its other voters are up, a majority works, and one has a sound copy.
async fn can_be_spared(router: &Arc<Router>, group: GroupId, placement: &Placement) -> bool {
    let others = without(router.id(), &placement.voters);
    if others.len() < FEWEST_OTHERS || others != without(router.id(), &placement.target) {
        return false;
    }
    let reports = status::reports(router).await;
    let working = Vec::from_iter(others.iter().filter_map(|other| reports.get(other)?.is_whole(group)));
    let are_up = others.iter().all(|other| reports.contains_key(other));
    are_up && 2 * working.len() > placement.voters.len() && working.contains(&true)
}

/// The replica must be closed. It then cannot be made a voter again, so any later report without it is final.
async fn leave(router: &Arc<Router>, group: GroupId) -> Result<bool> {
    let (me, deadline) = (router.id(), Instant::now() + router.peers.patience(LEAVING_TIMEOUT));
    let before = placement(&*router.latest_catalog().await?, group)?;
    if !before.holders.contains(&me) {
        return Ok(true);
    }
    let target = without(me, &before.target);
    if target != without(me, &before.voters) {
        return Ok(false);
    }
    router.change_members(MemberChange::Retarget { group, version: before.version, target }).await?;
    loop {
        let catalog = router.catalog();
        let now = placement(&catalog, group)?;
        if now.since > before.since && !now.voters.contains(&me) {
            return Ok(true);
        } else if now.target.contains(&me) || Instant::now() > deadline {
            return Ok(false);
        }
        router.replicas.await_members_change(&catalog).await;
    }
}

fn placement(catalog: &Catalog, group: GroupId) -> Result<Placement> {
    catalog.groups.get(&group).cloned().ok_or_else(|| Error::not_found(format!("the catalog has no group {group}")))
}

fn without(node: NodeId, nodes: &BTreeSet<NodeId>) -> BTreeSet<NodeId> {
    nodes.iter().copied().filter(|&other| other != node).collect()
}
