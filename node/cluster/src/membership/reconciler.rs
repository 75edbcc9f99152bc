//! The reconciler: keeps this node's replicas as the catalog says. It opens new ones, removes those that have moved
//! away, reopens those that a local failure has stopped, and has damaged ones replaced.

use std::sync::Arc;

use futures::future::{join_all, try_join_all};
use volans_raft::task::blocking;
use volans_shared::{ErrorKind, Result};

use super::mover;
use super::replacement::Replacements;
use crate::base::GroupId;
use crate::catalog::{CATALOG, Catalog, MemberChange, Placement};
use crate::owner::Owners;
use crate::replica::Replica;
use crate::routing::Router;

pub(crate) struct Reconciler {
    router: Arc<Router>,
    owners: Arc<Owners>,
    replacements: Replacements,
}

enum Action {
    /// The group's voters leave this node out as of this index.
    Join(u64),
    Found,
    Remove,
}

impl Reconciler {
    pub(crate) fn new(router: Arc<Router>, owners: Arc<Owners>) -> Self {
        Self { replacements: Replacements::new(router.clone()), router, owners }
    }

    /// Opens the replicas that a starting node finds. Damage refuses the start, unless other nodes have that group too.
    pub(crate) async fn open_stored(&mut self, groups: &[GroupId]) -> Result<()> {
        let router = &self.router;
        let opened = join_all(groups.iter().map(|&group| Replica::open(&router.env, &router.peers, group))).await;
        opened.iter().flatten().for_each(|replica| router.replicas.insert(replica.clone()));
        let catalog = router.catalog();
        let is_shared =
            |group| catalog.groups.get(group).is_some_and(|at| at.voters.iter().any(|&voter| voter != router.id()));
        for (group, opened) in groups.iter().zip(opened) {
            match opened {
                Err(error) if error.kind == ErrorKind::Damaged && is_shared(group) => {
                    tracing::error!(group, %error, "cannot open a replica");
                    self.replacements.request(*group);
                }
                opened => drop(opened?),
            }
        }
        Ok(())
    }

    /// Has each replica replaced whose folder is gone, and gives the groups of which there is no other copy.
    pub(crate) fn find_lost(&mut self) -> Vec<GroupId> {
        let (catalog, me, mut lost_for_good) = (self.router.catalog(), self.router.id(), Vec::new());
        for (&group, placement) in &catalog.groups {
            if placement.voters.contains(&me) && self.router.replicas.get(group).is_err() {
                match placement.voters.len() {
                    1 => lost_for_good.push(group),
                    _ => self.replacements.request(group),
                }
            }
        }
        lost_for_good
    }

    /// Does for a lone node's new groups, at once, what the reconciler and the movers would do in time.
    pub(crate) async fn found_new_groups(&self) -> Result<()> {
        let (router, catalog) = (&self.router, self.router.catalog());
        let found = async |group: GroupId, version: u64| {
            let replica = match router.replicas.get(group) {
                Ok(replica) => replica,
                Err(_) => Replica::open(&router.env, &router.peers, group).await?,
            };
            router.replicas.insert(replica.clone());
            replica.raft.found().await?;
            router.change_members(MemberChange::Moved { group, version, index: 0 }).await
        };
        let new = catalog.groups.iter().filter(|(_, placement)| placement.voters.is_empty());
        try_join_all(new.map(|(&group, placement)| found(group, placement.version))).await.map(drop)
    }

    /// Starts the owners and the background work of the replicas that are open.
    pub(crate) fn start_all(&self) {
        self.router.replicas.all().iter().for_each(|replica| self.start(replica));
    }

    fn start(&self, replica: &Arc<Replica>) {
        self.owners.start(replica);
        replica.spawn(replica.clone().checkpoint_regularly());
        replica.spawn(replica.clone().open_newest_segments());
        replica.spawn(mover::run(self.router.clone(), replica.clone()));
    }

    pub(crate) async fn run(mut self) {
        loop {
            let catalog = self.router.catalog();
            self.router.learn_addresses();
            for replica in self.router.replicas.all().iter().filter(|replica| replica.is_damaged()) {
                self.replacements.request(replica.group);
            }
            self.replacements.work().await;
            // Until there is room on the disk, a stopped replica stays as it is, and serves what reads it can.
            let folder = self.router.env.folder.clone();
            let has_room = blocking(move || folder.adjust_ballast()).await.unwrap_or(false);
            for replica in self.router.replicas.all().into_iter().filter(|_| has_room) {
                if let Err(error) = self.reopen_if_stopped(&replica).await {
                    tracing::error!(group = replica.group, %error, "cannot reopen a replica; will try again");
                }
            }
            if let Err(error) = self.follow(&catalog).await {
                tracing::warn!(%error, "cannot learn which replicas to hold yet");
            }
            self.router.replicas.await_members_change(&catalog).await;
        }
    }

    async fn reopen_if_stopped(&mut self, replica: &Replica) -> Result<()> {
        let Some(fault) = replica.raft.fault() else { return Ok(()) };
        tracing::error!(group = replica.group, %fault, "reopening a replica");
        replica.close().await;
        self.open(replica.group).await
    }

    async fn follow(&mut self, catalog: &Catalog) -> Result<()> {
        if catalog.groups.iter().all(|(&group, placement)| self.action(group, placement).is_none()) {
            return Ok(());
        }
        // An old catalog could have us delete a replica that is wanted again, or create one that we had voted with.
        let catalog = self.router.latest_catalog().await?;
        for (&group, placement) in &catalog.groups {
            let done = match self.action(group, placement) {
                None => continue,
                Some(Action::Join(since)) => self.join(group, since).await,
                Some(Action::Found) => self.router.replicas.get(group)?.raft.found().await,
                Some(Action::Remove) => self.remove(group).await,
            };
            if let Err(error) = done {
                tracing::warn!(group, %error, "cannot open or remove a replica yet");
            }
        }
        Ok(())
    }

    /// A voter whose replica is gone gets no new one until it has left the group, since it has forgotten its votes.
    fn action(&self, group: GroupId, placement: &Placement) -> Option<Action> {
        let me = self.router.id();
        let is_newcomer = placement.target.contains(&me) && !placement.voters.contains(&me);
        match self.router.replicas.get(group) {
            Err(_) => is_newcomer.then_some(Action::Join(placement.since)),
            Ok(replica) if is_newcomer && placement.voters.is_empty() => {
                (!replica.raft.is_founded()).then_some(Action::Found)
            }
            Ok(_) => (group != CATALOG && !placement.holders.contains(&me)).then_some(Action::Remove),
        }
    }

    async fn join(&mut self, group: GroupId, since: u64) -> Result<()> {
        let folder = self.router.env.folder.clone();
        blocking(move || volans_raft::create_group(&folder, group, since)).await?;
        self.open(group).await
    }

    /// While it is open, it may be wanted again and become a voter. So it is closed first, and only then is the catalog
    /// asked again. If it is wanted, it counts as stopped and is reopened.
    pub(crate) async fn remove(&mut self, group: GroupId) -> Result<()> {
        let router = &self.router;
        router.replicas.get(group)?.close().await;
        if router.latest_catalog().await?.groups.get(&group).is_some_and(|now| !now.holders.contains(&router.id())) {
            router.replicas.delete(&router.env.folder, group).await?;
            self.replacements.forget(group);
            tracing::info!(group, "removed a replica that has moved away");
        }
        Ok(())
    }

    async fn open(&mut self, group: GroupId) -> Result<()> {
        let replica = Replica::open(&self.router.env, &self.router.peers, group).await.inspect_err(|error| {
            if error.kind == ErrorKind::Damaged {
                self.replacements.request(group);
            }
        })?;
        self.router.replicas.insert(replica.clone());
        self.start(&replica);
        Ok(())
    }
}
