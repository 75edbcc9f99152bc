//! A write of several log entries, from the side of the node that drives it.
//!
//! 1. The catalog lists the transaction, and reserves a partition for it in each of its shards.
//! 2. The groups take its runs as intents.
//! 3. If it has keys or deletions, it locks their partitions. It takes the groups in the order of their ids, so two
//!    transactions never wait for each other. It then looks its IDs up, and adds the masks to its intents.
//! 4. One entry of the catalog commits it. From then on readers count its intents.
//! 5. Each group makes the intents part of its partitions, and the catalog forgets the transaction.
//!
//! If the node stops at any point, [`abandoned`](super::abandoned) aborts the transaction or does the last step.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures::future::join_all;
use futures::{StreamExt, TryStreamExt, stream};
use volans_shared::Error;
use volans_shared::table::TableError;

use super::buffers::NewRun;
use super::commit::payload_of;
use super::definition::Definition;
use super::pending::PendingWrite;
use super::{Backoff, Result, TableWrites};
use crate::base::{GroupId, Holding, Output, Place, Request, Target};
use crate::catalog::{App, TablesChange};
use crate::shard::{
    Address, Edit, MAX_IDLE_TAIL_BYTES, MAX_TAIL_RUN_BYTES, Masks, PartitionChange, PartitionId, RunId, WriteMode,
};

pub(super) const SHARDS_AT_ONCE: usize = 16;
const MAX_NAME_BYTES: usize = 1024;
/// Of the runs of the tail that one entry stages.
const MAX_ENTRY_BYTES: usize = 512 << 10;

/// A partition, and where it is.
#[derive(Clone)]
pub(super) struct Located {
    pub(super) target: Target,
    pub(super) address: Address,
}

/// If it is dropped before it has finished, it is settled as the catalog says.
pub(super) struct Transaction {
    service: Arc<TableWrites>,
    app: String,
    table: String,
    table_name: String,
    id: Option<u64>,
    /// By shard, each with its staged runs in order, and whether those need a lookup.
    partitions: BTreeMap<String, (Located, Vec<(RunId, bool)>)>,
    pub(super) skipped: u64,
}

impl Located {
    pub(super) fn new(app: &str, table: &str, shard: &str, place: Place, generation: u64) -> Self {
        let id = PartitionId { table: table.to_owned(), generation, app: app.to_owned(), shard: shard.to_owned() };
        Self { target: Target::new(Holding::Shard, shard, place), address: (place.id, Arc::new(id)) }
    }

    pub(super) fn confirmed(app: &App, table: &str, shard: &str) -> Option<Self> {
        Some(Self::new(
            &app.description.schema.name,
            table,
            shard,
            *app.shards.get(shard)?,
            app.generation(table, shard)?,
        ))
    }
}

impl Transaction {
    pub(super) fn new(service: &Arc<TableWrites>, Definition { app, table, .. }: &Definition) -> Self {
        let (service, app, table_name, table) = (service.clone(), app.clone(), table.name.clone(), table.id.clone());
        Self { service, app, table, table_name, id: None, partitions: BTreeMap::new(), skipped: 0 }
    }

    pub(super) fn id(&self) -> Result<u64> {
        Ok(self.id.ok_or_else(|| Error::internal("a transaction has not begun"))?)
    }

    pub(super) fn shards(&self) -> impl Iterator<Item = &String> {
        self.partitions.keys()
    }

    pub(super) fn partition(&self, shard: &str) -> Result<&(Located, Vec<(RunId, bool)>)> {
        Ok(self.partitions.get(shard).ok_or_else(|| Error::internal("a transaction has not reserved its shard"))?)
    }

    pub(super) fn deleted(&self) -> TableError {
        let table = &self.table_name;
        Error::conflict(format!(
            "table {table} or a shard of it was deleted during the write, which has stored nothing"
        ))
        .into()
    }

    /// Fails if this node knows that it can no longer commit, so that a doomed write neither waits nor stores more.
    pub(super) fn require_open(&self) -> Result<()> {
        let catalog = self.service.router.catalog();
        self.id.map(|id| catalog.open_transaction(id)).transpose()?;
        let app = catalog.applications.get(&self.app).ok_or_else(|| self.deleted())?;
        let is_listed = |(shard, (located, _)): (&String, &(Located, _))| {
            app.tables
                .partition(&self.table, shard)
                .is_some_and(|listing| listing.generation == located.address.1.generation)
        };
        if self.partitions.iter().all(is_listed) { Ok(()) } else { Err(self.deleted()) }
    }

    /// Begins the transaction if it has not begun.
    pub(super) async fn reserve(&mut self, shards: impl Iterator<Item = &String>) -> Result<()> {
        let shards = Vec::from_iter(shards.filter(|shard| !self.partitions.contains_key(*shard)).cloned());
        if shards.is_empty() && self.id.is_some() {
            return Ok(());
        }
        if shards.iter().any(|shard| !(1..=MAX_NAME_BYTES).contains(&shard.len())) {
            return Err(Error::invalid(format!("the name of a shard takes 1 to {MAX_NAME_BYTES} bytes")).into());
        }
        let (router, app, table) = (&self.service.router, self.app.clone(), self.table.clone());
        let reserve =
            TablesChange::Reserve { transaction: self.id, node: router.id(), run: router.env.run, app, table, shards };
        let id = *self.id.insert(router.change_tables(reserve).await?.id()?);
        self.service.active.lock().insert(id);
        for (shard, &(place, generation)) in &router.catalog().open_transaction(id)?.partitions {
            let located = || (Located::new(&self.app, &self.table, shard, place, generation), Vec::new());
            self.partitions.entry(shard.clone()).or_insert_with(located);
        }
        Ok(())
    }

    /// There is at most one run for each shard.
    pub(super) async fn stage(&mut self, runs: Vec<NewRun>, request: &Request) -> Result<()> {
        let shards = Vec::from_iter(runs.iter().map(|new| new.shard.clone()));
        self.reserve(shards.iter()).await?;
        self.require_open()?;
        // The runs of a large write would only have to be flushed from the tail again.
        let is_small = runs.iter().map(|new| new.run.bytes.len()).sum::<usize>() <= MAX_ENTRY_BYTES;
        let max_inline_bytes = if is_small { MAX_TAIL_RUN_BYTES } else { MAX_IDLE_TAIL_BYTES };
        let (mut entries, mut open) = (Vec::<Vec<&NewRun>>::new(), BTreeMap::<GroupId, (usize, usize)>::new());
        for new in &runs {
            let (group, bytes) = (self.partition(&new.shard)?.0.target.place.group, new.run.bytes.len());
            let is_inline = !new.run.shape(max_inline_bytes).is_file;
            match open.get_mut(&group).filter(|(_, filled)| is_inline && filled + bytes <= MAX_ENTRY_BYTES) {
                Some((entry, filled)) => {
                    *filled += bytes;
                    entries[*entry].push(new);
                }
                None => {
                    open.extend(is_inline.then_some((group, (entries.len(), bytes))));
                    entries.push(vec![new]);
                }
            }
        }
        let staging = Vec::from_iter(entries.iter().map(|entry| self.stage_entry(entry, max_inline_bytes, request)));
        let indexes: Vec<u64> = stream::iter(staging).buffered(SHARDS_AT_ONCE).try_collect().await?;
        for (entry, index) in entries.into_iter().zip(indexes) {
            for (position, new) in (0..).zip(entry) {
                self.skipped += new.skipped;
                let staged = self.partitions.get_mut(&new.shard).map(|(_, staged)| staged);
                staged.into_iter().for_each(|staged| staged.push((RunId { index, position }, new.needs_lookup)));
            }
        }
        Ok(())
    }

    /// The runs are of one group. Gives the entry's index.
    async fn stage_entry(&self, runs: &[&NewRun], max_inline_bytes: u64, request: &Request) -> Result<u64> {
        let (mut edits, mut group) = (Vec::new(), 0);
        for new in runs {
            let (located, _) = self.partition(&new.shard)?;
            group = located.target.place.group;
            edits.push(Edit::append(located.address.clone(), new.run.shape(max_inline_bytes)));
        }
        let change = PartitionChange::Write { mode: WriteMode::Intent(self.id()?), edits };
        let payload = payload_of(&Vec::from_iter(runs.iter().map(|new| new.run.clone())));
        let mut backoff = Backoff::for_table(&self.table_name, request);
        loop {
            match self.service.router.change_partitions(group, change.clone(), payload.clone()).await? {
                Output::Unchanged => self.require_open()?,
                output => return Ok(output.id()?),
            }
            backoff.wait().await?;
        }
    }

    /// If the write replaces a table, it also locks that one's partitions, and gives the table's id and their number.
    pub(super) async fn lock(&self, write: &PendingWrite) -> Result<Option<(String, u64)>> {
        let mut by_group: BTreeMap<GroupId, Vec<(Address, Option<u64>)>> = BTreeMap::new();
        for (shard, (located, staged)) in &self.partitions {
            if write.deletes.contains_key(shard) || staged.iter().any(|(_, needs_lookup)| *needs_lookup) {
                by_group.entry(located.target.place.group).or_default().push((located.address.clone(), None));
            }
        }
        let mut replaced = None;
        if let Some((old, snapshot)) = write.definition.replaced.as_ref().zip(write.snapshot.as_ref()) {
            let read = self.service.last_writes(snapshot, &self.app, &old.id).await?;
            replaced = Some((old.id.clone(), read.len() as u64));
            for (located, written_at) in read {
                by_group.entry(located.target.place.group).or_default().push((located.address, Some(written_at)));
            }
        }
        for (group, partitions) in by_group {
            let (lock, mut backoff) =
                (PartitionChange::Lock { transaction: self.id()?, partitions }, Backoff::new(write));
            while self.service.router.change_partitions(group, lock.clone(), Bytes::new()).await? == Output::Unchanged {
                if replaced.is_some() {
                    return Err(write.definition.changed());
                }
                self.require_open()?;
                backoff.wait().await?;
            }
        }
        Ok(replaced)
    }

    /// False if a compaction has moved the rows, which must then be looked up again.
    pub(super) async fn add_masks(&self, located: &Located, masks: Masks) -> Result<bool> {
        if masks.deletions.is_empty() {
            return Ok(true);
        }
        let (runs, payload) = (
            masks.merged.iter().map(|run| run.shape(MAX_TAIL_RUN_BYTES)).collect(),
            payload_of(masks.merged.as_slice()),
        );
        let edit =
            Edit { address: located.address.clone(), basis: Some(masks.basis), runs, deletions: masks.deletions };
        let change = PartitionChange::Write { mode: WriteMode::Intent(self.id()?), edits: vec![edit] };
        Ok(self.service.router.change_partitions(located.target.place.group, change, payload).await?
            != Output::Unchanged)
    }

    /// After its commit. The rows are visible already, but a write that followed at once would wait for the locks.
    pub(super) async fn finish(mut self) {
        if let Some(id) = self.id.take() {
            self.service.settle_own(id, self.addresses()).await;
        }
    }

    fn addresses(&self) -> Vec<Located> {
        self.partitions.values().map(|(located, _)| located.clone()).collect()
    }
}

impl Drop for Transaction {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            let (service, partitions) = (self.service.clone(), self.addresses());
            self.service.router.env.tasks.spawn(async move { service.settle_own(id, partitions).await });
        }
    }
}

impl TableWrites {
    async fn settle_own(self: &Arc<Self>, id: u64, partitions: Vec<Located>) {
        if let Err(error) = self.settle(id, partitions).await {
            tracing::debug!(transaction = id, %error, "cannot settle a transaction yet");
        }
        self.active.lock().remove(&id);
    }

    /// Aborts a transaction unless it has committed, and has the groups finish it either way.
    pub(super) async fn settle(self: &Arc<Self>, id: u64, partitions: Vec<Located>) -> volans_shared::Result<()> {
        let router = &self.router;
        if router.catalog().outcome(id).is_none() {
            router.change_tables(TablesChange::Abort(id)).await?;
        }
        let catalog = router.catalog();
        let is_committed = catalog.outcome(id).ok_or_else(|| Error::unavailable("the catalog is behind"))?;
        let committed_by = is_committed.then_some(catalog.index);
        let groups = BTreeSet::from_iter(partitions.iter().map(|located| located.target.place.group));
        let finish = |group| {
            let own = partitions.iter().filter(|located| located.target.place.group == group);
            let partitions = own.map(|located| located.address.clone()).collect();
            router.change_partitions(
                group,
                PartitionChange::Finish { transaction: id, committed_by, partitions },
                Bytes::new(),
            )
        };
        let finishing = Vec::from_iter(groups.into_iter().map(finish));
        join_all(finishing).await.into_iter().try_for_each(|finished| finished.map(drop))?;
        if is_committed {
            let forgetter = router.clone();
            router.env.tasks.spawn(async move { forgetter.change_tables(TablesChange::Forget(id)).await });
        }
        Ok(())
    }
}
