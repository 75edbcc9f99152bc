//! Moves shards between groups, so that the nodes' disks fill evenly.
//!
//! A node that leads a group whose nodes are fuller than another's moves shards to that one. One shard moves at a time:
//!
//! 1. The catalog begins a transaction, and reserves a place in the other group.
//! 2. The node copies the shard's runs and masks there. Reads and writes go on.
//! 3. It locks the shard's partitions, if nothing was written to them meanwhile. Otherwise it gives up.
//! 4. One entry of the catalog puts the new place in the old one's stead. Writes that waited for the lock go there.
//!
//! If the node stops at any point, the transaction is [aborted](super::abandoned) like any other, which unlocks the shard and
//! drops the copy. Shards that take batches, and collections, stay in their groups.

use std::io::Read;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;
use volans_raft::task::blocking;
use volans_shared::{Error, Result};

use super::TableWrites;
use crate::base::{GroupId, Holding, Output, Place, Request, Target};
use crate::catalog::balance::Transfer;
use crate::catalog::{Catalog, Relocated, TablesChange};
use crate::machine::State;
use crate::membership::balancer;
use crate::replica::Replica;
use crate::shard::{
    Address, Edit, Location, PartitionChange, PartitionId, Run, RunId, Shard, ShardChange, Version, WriteMode,
};

/// Long enough for a group to have dropped the shards that left it, so that the next measurement is true.
const CHECK_INTERVAL: Duration = Duration::from_secs(5);
/// While no shard is moved and no group changes its nodes, the pause doubles up to this.
const LONGEST_INTERVAL: Duration = Duration::from_secs(600);
/// A shard is not worth moving unless it is this part of what is to be moved.
const LEAST_FRACTION: u64 = 1000;

struct Candidate {
    app: String,
    target: Target,
    bytes: u64,
    /// The index of its last write.
    written_at: u64,
}

impl TableWrites {
    pub(crate) async fn even_out_disks(self: Arc<Self>) {
        let (router, mut interval) = (&self.router, CHECK_INTERVAL);
        loop {
            let (before, began) = (router.catalog(), Instant::now());
            while began.elapsed() < interval && router.catalog().groups == before.groups {
                tokio::time::sleep(CHECK_INTERVAL).await;
            }
            let has_choice = router.catalog().members.len() > router.env.settings.replicas;
            let has_moved = has_choice && self.transfer_once().await;
            let is_quiet = !has_moved && router.catalog().groups == before.groups;
            interval = if is_quiet { LONGEST_INTERVAL.min(2 * interval) } else { CHECK_INTERVAL };
        }
    }

    /// Returns whether a shard was moved.
    async fn transfer_once(self: &Arc<Self>) -> bool {
        for transfer in balancer::useful_transfers(&self.router).await {
            let Some(replica) = self.router.replicas.get(transfer.from).ok().filter(|replica| replica.raft.is_leader())
            else {
                continue;
            };
            match self.move_shards(&replica, transfer).await {
                Ok(0) => {}
                Ok(_) => return true,
                Err(error) => {
                    tracing::info!(?transfer, %error, "cannot move shards now");
                    break;
                }
            }
        }
        false
    }

    /// Moves about so many bytes out of a group, and returns how many. The shards that
    /// were written to longest ago go first, since a write makes a move fail.
    async fn move_shards(
        self: &Arc<Self>,
        replica: &Arc<Replica>,
        Transfer { from, to, bytes }: Transfer,
    ) -> Result<u64> {
        let catalog = self.router.latest_catalog().await?;
        let mut candidates = candidates(&catalog, from, &replica.machine.state().clone());
        candidates.sort_by_key(|candidate| candidate.written_at);
        let mut moved = 0;
        for candidate in candidates.iter().filter(|candidate| candidate.bytes >= bytes / LEAST_FRACTION) {
            // To overshoot by less than half still leaves the disks more even than they were.
            if 2 * candidate.bytes <= 3 * bytes.saturating_sub(moved) {
                if !self.move_shard(replica, candidate, to).await? {
                    break;
                }
                tracing::info!(app = candidate.app, shard = &*candidate.target.name, from, to, "moved a shard");
                moved += candidate.bytes;
            }
        }
        Ok(moved)
    }

    /// False if the shard changed meanwhile.
    async fn move_shard(self: &Arc<Self>, replica: &Arc<Replica>, shard: &Candidate, group: GroupId) -> Result<bool> {
        let router = &self.router;
        let begin =
            TablesChange::BeginRelocation { node: router.id(), run: router.env.run, app: shard.app.clone(), group };
        let destination = router.change_tables(begin).await?.place()?;
        self.active.lock().insert(destination.id);
        let moved = self.copy_and_commit(replica, shard, destination).await;
        if moved != Ok(true) {
            // If this fails too, the transaction is found abandoned.
            router.change_tables(TablesChange::Abort(destination.id)).await.ok();
        }
        self.active.lock().remove(&destination.id);
        moved
    }

    async fn copy_and_commit(&self, replica: &Arc<Replica>, shard: &Candidate, destination: Place) -> Result<bool> {
        let (router, from, transaction) = (&self.router, shard.target.place, destination.id);
        let version = self.latest_version(replica, from).await?;
        let mut locks = Vec::new();
        for (id, partition) in &version.shard.partitions {
            if !partition.transactions().is_empty() {
                return Ok(false);
            }
            let address =
                (destination.id, Arc::new(PartitionId { generation: destination.id, ..PartitionId::clone(id) }));
            // An edit with no run makes a partition that has no rows.
            let empty = Edit { address: address.clone(), basis: None, runs: Vec::new(), deletions: Vec::new() };
            self.restore(destination.group, empty, Bytes::new()).await?;
            for (&id, run) in &partition.runs {
                self.copy_run(&version, id, run, destination.group, address.clone()).await?;
            }
            locks.push(((from.id, id.clone()), Some(partition.head.written_at)));
        }
        let lock = PartitionChange::Lock { transaction, partitions: locks };
        if router.change_partitions(from.group, lock, Bytes::new()).await? == Output::Unchanged {
            return Ok(false);
        }
        // The lock keeps the expiry from changing.
        if let Some(expires) = self.latest_version(replica, from).await?.shard.expires {
            let copy = Target::new(Holding::Shard, &shard.target.name, destination);
            router.change_shard(&copy, ShardChange::SetExpiry(Some(expires)), Bytes::new()).await?;
        }
        let partitions = version.shard.partitions.keys().map(|id| (id.table.clone(), id.generation)).collect();
        let relocated = Relocated { transaction, shard: shard.target.name.to_string(), from, partitions };
        Ok(router.change_tables(TablesChange::CompleteRelocation(relocated)).await? == Output::Done)
    }

    async fn latest_version(&self, replica: &Arc<Replica>, place: Place) -> Result<Arc<Version>> {
        self.router.barrier(replica, Request::default().within(self.router.patience())).await?;
        Ok(replica.machine.state().version(place.id))
    }

    async fn copy_run(&self, version: &Version, id: RunId, run: &Run, group: GroupId, address: Address) -> Result<()> {
        let bytes = match (&run.inline, run.file(id).and_then(|file| version.file(file)).cloned()) {
            (Some(inline), _) => Bytes::copy_from_slice(inline.bytes()),
            (None, Some(file)) => {
                let read = move || {
                    // The copy must not spread damage to replicas that have none.
                    file.verify()?;
                    let mut bytes = Vec::new();
                    file.raw()?.read_to_end(&mut bytes).map_err(Error::damaged)?;
                    Ok(Bytes::from(bytes))
                };
                blocking(read).await?
            }
            (None, None) => return Err(Error::unavailable("this replica has yet to fetch a run")),
        };
        let deletions = vec![(Location::New, run.mask.deleted.iter().collect())];
        self.restore(group, Edit { deletions, ..Edit::append(address, run.shape) }, bytes).await
    }

    async fn restore(&self, group: GroupId, edit: Edit, payload: Bytes) -> Result<()> {
        let change = PartitionChange::Write { mode: WriteMode::Restore, edits: vec![edit] };
        self.router.change_partitions(group, change, payload).await?.id().map(drop)
    }
}

/// The group's shards that can be moved.
fn candidates(catalog: &Catalog, group: GroupId, state: &State) -> Vec<Candidate> {
    let all = catalog.applications.iter().flat_map(|(app, held)| held.shards.iter().map(move |shard| (app, shard)));
    let movable = all.filter(|(app, (name, place))| place.group == group && catalog.can_relocate(app, name));
    let describe = |(app, (name, &place)): (&String, (&String, &Place))| {
        let Shard { partitions, .. } = &**state.shards.get(&place.id)?;
        Some(Candidate {
            app: app.clone(),
            target: Target::new(Holding::Shard, name, place),
            bytes: partitions.values().flat_map(|partition| partition.runs.values()).map(|run| run.shape.bytes).sum(),
            written_at: partitions.values().map(|partition| partition.head.written_at).max()?,
        })
    };
    movable.filter_map(describe).collect()
}
