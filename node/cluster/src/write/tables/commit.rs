//! The two ways to commit a write.
//!
//! One that is small, lies in one group and changes nothing in the catalog is a single log entry. It looks its keys up
//! first, and starts again if the entry finds that out of date. Any other is a [`Transaction`].

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use volans_shared::table::{Refusal, Written};

use super::buffers::NewRun;
use super::intake::duplicate;
use super::pending::{Counts, PendingWrite};
use super::transaction::{Located, SHARDS_AT_ONCE, Transaction};
use super::{Backoff, Result, TableWrites};
use crate::base::Output;
use crate::catalog::{App, Commit, TablesChange};
use crate::shard::{
    Adds, Deletes, Edit, EncodedRun, Finding, Lookup, MAX_TAIL_RUN_BYTES, Masks, PartitionChange, WriteMode,
};

/// A write that has lost this many races for its keys takes a lock, and so is sure to get its turn.
const RACES_BEFORE_LOCKING: u32 = 3;
/// One that looks nothing up is held back only by compaction, which a transaction would wait for as well.
const WAITS_BEFORE_LOCKING: u32 = 20;

impl PendingWrite {
    pub(super) async fn commit_small(&self, service: &Arc<TableWrites>) -> Result<Counts> {
        let (runs, mut backoff) = (self.build_small(service).await?, Backoff::new(self));
        let shards = BTreeSet::from_iter(self.buffers.by_shard.keys().chain(self.deletes.keys()));
        let looks_up = !self.deletes.is_empty() || runs.iter().any(|run| run.needs_lookup);
        loop {
            // By an old catalog, the rows could go to a shard that was deleted, and be lost.
            let catalog = service.router.latest_catalog().await?;
            let app = catalog.app(&self.definition.app)?;
            let is_plain = self.definition.redefinition(app)?.is_none() && self.marker.is_none();
            self.check_basis(app)?;
            let has_turns = backoff.count() < if looks_up { RACES_BEFORE_LOCKING } else { WAITS_BEFORE_LOCKING };
            let Some(partitions) = self.in_one_group(app, &shards).filter(|_| is_plain && has_turns) else { break };
            if let Some(counts) = self.try_one_entry(service, app.revision, &partitions, &runs).await? {
                return Ok(counts);
            }
            backoff.wait().await?;
        }
        let mut transaction = Transaction::new(service, &self.definition);
        transaction.stage(runs, &self.request).await?;
        self.complete(service, transaction).await
    }

    /// `transaction` has the runs that were staged while rows came.
    pub(super) async fn commit_in_steps(
        mut self,
        service: &Arc<TableWrites>,
        transaction: Option<Transaction>,
    ) -> Result<Written> {
        let mut transaction = transaction.unwrap_or_else(|| Transaction::new(service, &self.definition));
        let buffers = std::mem::take(&mut self.buffers).by_shard.into_iter().collect();
        transaction.stage(self.start_building(service, buffers).await?.await?, &self.request).await?;
        let counts = self.complete(service, transaction).await?;
        Ok(self.conclude(service, counts).await)
    }

    /// What follows a commit.
    pub(super) async fn conclude(mut self, service: &TableWrites, counts: Counts) -> Written {
        service.router.env.meters.objects_written.inc_by(self.rows + counts.deleted);
        self.announce(service).await;
        self.written(counts)
    }

    /// The table's partitions in these shards, if it has one in each and one group holds them all.
    fn in_one_group<'a>(&self, app: &App, shards: &BTreeSet<&'a String>) -> Option<BTreeMap<&'a String, Located>> {
        let locate = |shard: &&'a String| Some((*shard, Located::confirmed(app, &self.definition.table.id, shard)?));
        let partitions: BTreeMap<_, _> = shards.iter().map(locate).collect::<Option<_>>()?;
        (BTreeSet::from_iter(partitions.values().map(|located| located.target.place.group)).len() <= 1)
            .then_some(partitions)
    }

    /// `None` if it must be tried again.
    async fn try_one_entry(
        &self,
        service: &Arc<TableWrites>,
        revision: u64,
        partitions: &BTreeMap<&String, Located>,
        runs: &[NewRun],
    ) -> Result<Option<Counts>> {
        let Some(group) = partitions.values().next().map(|located| located.target.place.group) else {
            return Ok(Some(Counts::default()));
        };
        let (mut edits, mut added, mut counts) = (Vec::new(), Vec::<EncodedRun>::new(), Counts::default());
        for (&shard, located) in partitions {
            let new = runs.iter().find(|run| run.shard == *shard);
            let adds = new.filter(|new| new.needs_lookup).map(|new| (Adds::New(new.run.bytes.clone()), self.rule));
            let deletes = self.deletes.get(shard).and_then(|deletes| deletes.chunks().pop());
            let mut own = Vec::from_iter(new.map(|new| new.run.clone()));
            let mut edit =
                Edit { address: located.address.clone(), basis: None, runs: Vec::new(), deletions: Vec::new() };
            counts.skipped += new.map_or(0, |new| new.skipped);
            if adds.is_some() || deletes.is_some() {
                let Some(masks) =
                    self.look_up(service, located, Lookup { deletes, adds, ..self.lookup(located) }).await?
                else {
                    return Ok(None);
                };
                counts += Counts { deleted: masks.deleted, skipped: masks.skipped };
                (edit.basis, edit.deletions) = (Some(masks.basis), masks.deletions);
                own.extend(masks.merged);
            }
            edit.runs = own.iter().map(|run| run.shape(u64::MAX)).collect();
            added.extend(own);
            edits.push(edit);
        }
        // Only a run that is the whole payload can be a file.
        if let [only] = &added[..] {
            edits.iter_mut().flat_map(|edit| &mut edit.runs).for_each(|shape| *shape = only.shape(MAX_TAIL_RUN_BYTES));
        }
        let change = PartitionChange::Write { mode: WriteMode::Direct { revision }, edits };
        let output = service.router.change_partitions(group, change, payload_of(&added)).await?;
        Ok((output != Output::Unchanged).then_some(counts))
    }

    fn lookup(&self, located: &Located) -> Lookup {
        let (address, backfills) = (located.address.clone(), self.definition.backfills());
        Lookup { address, transaction: None, unchecked: None, deletes: None, adds: None, backfills }
    }

    /// `None` if it must wait.
    async fn look_up(&self, service: &Arc<TableWrites>, located: &Located, lookup: Lookup) -> Result<Option<Masks>> {
        // The rows of a rewrite were read from another table.
        let snapshot = self.snapshot.as_ref().filter(|_| self.definition.replaced.is_none());
        match service.look_up(lookup, &located.target, snapshot).await? {
            Finding::Ready(masks) => Ok(Some(masks)),
            Finding::Wait => Ok(None),
            Finding::Changed => {
                let cause = format!(
                    "another write has changed rows of table {} that this one had read",
                    self.definition.table.name
                );
                Err(Refusal::Changed.because(cause))
            }
            Finding::Duplicate(id) => {
                let pieces = self.buffers.by_shard.get(&*located.target.name).map(|buffer| &buffer.pieces[..]);
                Err(duplicate(&self.definition.table, &id, pieces.unwrap_or_default()))
            }
        }
    }

    /// Locks, looks up and commits, once all runs are staged.
    async fn complete(&self, service: &Arc<TableWrites>, mut transaction: Transaction) -> Result<Counts> {
        self.check_basis(service.router.catalog().app(&self.definition.app)?)?;
        transaction.reserve(self.deletes.keys()).await?;
        let replaced = transaction.lock(self).await?;
        let mut counts = Counts { deleted: 0, skipped: transaction.skipped };
        let checks = Vec::from_iter(transaction.shards().map(|shard| self.check_shard(service, &transaction, shard)));
        let mut checks = stream::iter(checks).buffer_unordered(SHARDS_AT_ONCE);
        while let Some(found) = checks.try_next().await? {
            counts += found;
        }
        drop(checks);
        let (id, mut backoff) = (transaction.id()?, Backoff::new(self));
        loop {
            let catalog = service.router.catalog();
            let app = catalog.app(&self.definition.app).map_err(|_| transaction.deleted())?;
            let redefinition = self.definition.redefinition(app)?;
            self.check_basis(app)?;
            if replaced.as_ref().is_some_and(|(old, locked)| app.tables.partitions(old).count() as u64 != *locked) {
                return Err(self.definition.changed());
            }
            let (marker, replaced) = (self.marker.clone(), replaced.clone());
            let commit = Commit { transaction: id, revision: app.revision, redefinition, marker, replaced };
            if service.router.change_tables(TablesChange::Commit(commit)).await? == Output::Done {
                transaction.finish().await;
                return Ok(counts);
            }
            backoff.wait().await?;
        }
    }

    /// Looks up the shard's deletions and then each of its staged runs, in turn, and adds the masks to the intent.
    async fn check_shard(
        &self,
        service: &Arc<TableWrites>,
        transaction: &Transaction,
        shard: &String,
    ) -> Result<Counts> {
        let (located, staged) = transaction.partition(shard)?;
        let deletes = self.deletes.get(shard).map(|deletes| deletes.chunks()).unwrap_or_default();
        let unchecked_from = |first| staged.last().map(|last| (first, last.0));
        let step = |deletes: Option<Deletes>, adds, unchecked| Lookup {
            transaction: transaction.id().ok(),
            unchecked,
            deletes,
            adds,
            ..self.lookup(located)
        };
        let all = staged.first().and_then(|first| unchecked_from(first.0));
        let mut lookups = Vec::from_iter(deletes.into_iter().map(|deletes| step(Some(deletes), None, all)));
        let keyed = staged.iter().filter(|(_, needs_lookup)| *needs_lookup);
        lookups.extend(keyed.map(|&(run, _)| step(None, Some((Adds::Staged(run), self.rule)), unchecked_from(run))));
        let mut counts = Counts::default();
        for lookup in lookups {
            let mut backoff = Backoff::new(self);
            loop {
                if let Some(masks) = self.look_up(service, located, lookup.clone()).await? {
                    let found = Counts { deleted: masks.deleted, skipped: masks.skipped };
                    if transaction.add_masks(located, masks).await? {
                        counts += found;
                        break;
                    }
                }
                transaction.require_open()?;
                backoff.wait().await?;
            }
        }
        Ok(counts)
    }
}

pub(super) fn payload_of(runs: &[EncodedRun]) -> Bytes {
    match runs {
        [only] => only.bytes.clone(),
        _ => Vec::from_iter(runs.iter().map(|run| &run.bytes[..])).concat().into(),
    }
}
