//! The mover: while a replica leads its group, moves the group to where the catalog wants it, and hands over to the
//! preferred leader.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use volans_raft::{Step, Target};
use volans_shared::Result;

use crate::catalog::{CATALOG, Catalog, MemberChange, Placement};
use crate::replica::Replica;
use crate::routing::Router;

/// The preferred leader must keep up for this long, so that a flapping node does not take the lead each time.
const PROBATION: Duration = Duration::from_secs(3);

struct Mover {
    router: Arc<Router>,
    replica: Arc<Replica>,
    probation_began: Instant,
}

pub(super) async fn run(router: Arc<Router>, replica: Arc<Replica>) {
    let mut mover = Mover { router, replica, probation_began: Instant::now() };
    loop {
        let catalog = mover.router.catalog();
        let is_moving = mover.work(&catalog).await.unwrap_or_else(|error| {
            tracing::debug!(group = mover.replica.group, %error, "cannot move a group yet");
            false
        });
        if !is_moving {
            mover.router.replicas.await_members_change(&catalog).await;
        }
    }
}

impl Mover {
    /// True if there is more to do at once.
    async fn work(&mut self, catalog: &Catalog) -> Result<bool> {
        let (raft, group) = (&self.replica.raft, self.replica.group);
        if !raft.is_leader() {
            self.probation_began = Instant::now();
            return Ok(false);
        }
        if self.next_step(catalog).is_none() {
            self.yield_to_preferred(catalog).await?;
            return Ok(false);
        }
        // Acting on an old catalog could make a voter of a node that has since deleted its replica.
        let catalog = self.router.latest_catalog().await?;
        // A deposed leader would report old voters, and the true ones would delete their replicas.
        if raft.read_index().await.is_err() {
            return Ok(false);
        }
        match self.next_step(&catalog) {
            Some((Step::Done { index }, placement)) => {
                self.router.change_members(MemberChange::Moved { group, version: placement.version, index }).await?;
            }
            Some((step, _)) => raft.take(step).await?,
            None => {}
        }
        Ok(true)
    }

    /// `None` if the group is where it should be, and the catalog says so.
    fn next_step<'a>(&self, catalog: &'a Catalog) -> Option<(Step, &'a Placement)> {
        let group = self.replica.group;
        let placement = catalog.groups.get(&group).filter(|placement| placement.holders.contains(&self.router.id()))?;
        // Every node follows the catalog.
        let learners = catalog.members.keys().copied().filter(|_| group == CATALOG).collect();
        let target = Target { voters: placement.target.clone(), learners, since: placement.since };
        match self.replica.raft.next_step(&target) {
            Step::Done { .. } if placement.is_at_rest() => None,
            step => Some((step, placement)),
        }
    }

    async fn yield_to_preferred(&mut self, catalog: &Catalog) -> Result<()> {
        let (raft, placement) = (&self.replica.raft, catalog.groups.get(&self.replica.group));
        let preferred = placement.and_then(|group| group.preferred_leader.filter(|node| group.voters.contains(node)));
        match preferred.filter(|&node| node != self.router.id() && raft.keeps_up(node)) {
            Some(_) if self.probation_began.elapsed() < PROBATION => return Ok(()),
            Some(node) => raft.hand_over(node).await?,
            None => {}
        }
        self.probation_began = Instant::now();
        Ok(())
    }
}
