//! Restores a backup. Its data goes to places that a load has reserved, and its applications appear in one step at the
//! end: a backup that turns out damaged, or a restore that is interrupted, changes nothing that anyone sees.

use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use volans_columns::run::StoredTable;
use volans_columns::{Batch, RowSet};
use volans_raft::task::blocking;
use volans_shared::api::Application;
use volans_shared::{Error, Result, suggest};
use volans_store::{DataFiles, documents};

use super::archive::{BackupCheck, Item};
use super::verify::{FileBytes, checked_segment, incomplete};
use crate::base::{Holding, Target};
use crate::catalog::{App, AppChange, CompleteLoads};
use crate::machine::{Command, ROWS};
use crate::shard::{
    Address, Edit, EncodedRun, Expiry, Location, MAX_TAIL_RUN_BYTES, Method, PartitionChange, PartitionId, ShardChange,
    WriteMode,
};
use crate::write::{Load, Writes};

/// No log entry is larger.
const MAX_RUN_BYTES: u64 = 512 << 20;

struct Restore<'a> {
    writes: &'a Writes,
    load: Load,
    only: Option<&'a str>,
    /// The name that the one application gets.
    name: Option<&'a str>,
    apps: Vec<App>,
    passed_over: Vec<String>,
    /// Whether the items that now come are of an application that is being restored.
    is_wanted: bool,
    target: Option<Target>,
    /// The run that is being gathered. A segment's pieces are stored as they come.
    run: Option<FileBytes>,
    /// The bytes of the segment that are yet to come, if the backup says.
    missing: Option<u64>,
    partition: Option<Address>,
    last_load: u64,
}

pub(crate) async fn restore(
    writes: &Writes,
    mut backup: impl Stream<Item = Result<Bytes>> + Unpin,
    only: Option<&str>,
    name: Option<&str>,
) -> Result<Vec<String>> {
    let load = Load::begin(&writes.router).await?;
    let (apps, passed_over, target, run, missing, partition) = Default::default();
    let mut restore = Restore {
        writes,
        load,
        only,
        name,
        apps,
        passed_over,
        is_wanted: true,
        target,
        run,
        missing,
        partition,
        last_load: 0,
    };
    let mut archive = BackupCheck::default();
    while let Some(bytes) = backup.try_next().await? {
        archive.push(&bytes);
        while let Some(item) = archive.next_item()? {
            restore.take(item).await?;
        }
    }
    archive.finish()?;
    restore.finish().await
}

impl Restore<'_> {
    async fn take(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Application { mut schema, implicit, tasks } => {
                (self.is_wanted, self.target) = (self.only.is_none_or(|only| only == schema.name), None);
                if !self.is_wanted {
                    self.passed_over.push(schema.name);
                    return Ok(());
                }
                schema.name = self.name.map_or(schema.name, str::to_owned);
                self.apps.retain(|app| app.description.schema.name != schema.name);
                self.writes.router.catalog().require_free(&schema.name)?;
                let description = Arc::new(Application { schema, collections: Vec::new() });
                self.apps.push(App { description, implicit, tasks: tasks.into(), ..App::default() });
            }
            Item::End { last_load } => self.last_load = last_load,
            _ if !self.is_wanted => {}
            Item::Tables(tables) => self.apps.last_mut().ok_or_else(out_of_order)?.tables = *tables,
            Item::Holding(kind, name) => {
                (self.run, self.missing, self.partition) = (None, None, None);
                let place =
                    self.writes.router.change_catalog(AppChange::Reserve { load: self.load.id() }).await?.place()?;
                self.target = Some(Target::new(kind, &name, place));
                self.apps
                    .last_mut()
                    .ok_or_else(out_of_order)?
                    .edit_holdings(kind, |holdings| holdings.insert(name, place));
            }
            Item::File { size, is_run: true, .. } => self.run = Some(FileBytes::of(size.min(MAX_RUN_BYTES))),
            Item::File { size, is_run: false, .. } => (self.run, self.missing) = (None, Some(size)),
            Item::Piece(piece) => match &mut self.run {
                Some(run) => run.push(&piece).map_err(|error| error.context("the backup"))?,
                None => {
                    self.missing = self.missing.map(|missing| missing.wrapping_sub(piece.len() as u64));
                    self.add_batch(piece).await?;
                }
            },
            Item::Partition(table, deleted) => {
                let (shard, app) = (self.current(Holding::Shard)?, self.apps.last().ok_or_else(out_of_order)?);
                let (app, name) = (app.description.schema.name.clone(), shard.name.to_string());
                self.partition =
                    Some((shard.place.id, Arc::new(PartitionId { table, generation: 0, app, shard: name })));
                self.edit_partition(None, Location::Segment, &deleted).await?;
            }
            Item::Run { deleted, tail } => {
                let (is_file, gathered) = (tail.is_none(), self.run.take());
                let bytes = tail.map_or_else(|| gathered.ok_or_else(out_of_order)?.take(), Ok);
                let table = self.partition.as_ref().ok_or_else(out_of_order)?.1.table.clone();
                let run = self.writes.router.env.tasks.attached(blocking(move || checked_run(bytes?, &table))).await;
                let run = run.map_err(|error| Error::invalid(error).context("the backup"))?;
                self.edit_partition(Some((run, is_file)), Location::New, &deleted).await?;
            }
            Item::SegmentEnd if self.missing.is_some_and(|missing| missing > 0) => {
                return Err(incomplete().context("the backup"));
            }
            Item::SegmentEnd => {
                let shard = self.current(Holding::Shard)?;
                self.writes.build_segment(shard, Method::Concatenate, CompleteLoads::default(), Expiry::Keep).await?;
            }
            Item::Batch(bytes) => {
                // A batch that cannot be read would fail every merge of its shard.
                let checked =
                    self.writes.router.env.tasks.attached(blocking(move || Batch::decode(&bytes).map(|_| bytes))).await;
                self.add_batch(checked.map_err(|error| Error::invalid(error).context("the backup"))?).await?;
            }
            Item::Expires(expires) => self.change_shard(ShardChange::SetExpiry(Some(expires)), Bytes::new()).await?,
            Item::Rows(rows) => {
                let collection = self.current(Holding::Collection)?;
                let damaged = |error| Error::invalid(error).context(format!("the backup of {}", collection.describe()));
                documents::verify_rows(&rows).map_err(damaged)?;
                let place = collection.place;
                self.writes
                    .router
                    .propose_with(place.group, Command::RestoreRows(place.id), ROWS.encode(&rows)?.into())
                    .await?;
            }
        }
        Ok(())
    }

    fn current(&self, kind: Holding) -> Result<&Target> {
        self.target.as_ref().filter(|target| target.kind == kind).ok_or_else(out_of_order)
    }

    /// Adds a run, as a file or not, and deletes rows of it or of the segment.
    async fn edit_partition(&self, run: Option<(EncodedRun, bool)>, masked: Location, deleted: &RowSet) -> Result<()> {
        let (address, group) =
            (self.partition.clone().ok_or_else(out_of_order)?, self.current(Holding::Shard)?.place.group);
        let runs =
            Vec::from_iter(run.iter().map(|(run, is_file)| run.shape(if *is_file { 0 } else { MAX_TAIL_RUN_BYTES })));
        let edit = Edit { address, basis: None, runs, deletions: vec![(masked, deleted.iter().collect())] };
        let change = PartitionChange::Write { mode: WriteMode::Restore, edits: vec![edit] };
        let payload = run.map(|(run, _)| run.bytes).unwrap_or_default();
        self.writes.router.change_partitions(group, change, payload).await?.id().map(drop)
    }

    async fn add_batch(&self, bytes: Bytes) -> Result<()> {
        self.change_shard(ShardChange::AddBatch { load: None }, DataFiles::seal_batch(bytes.into()).into()).await
    }

    async fn change_shard(&self, change: ShardChange, payload: Bytes) -> Result<()> {
        self.writes.router.change_shard(self.current(Holding::Shard)?, change, payload).await.map(drop)
    }

    async fn finish(self) -> Result<Vec<String>> {
        if let Some(only) = self.only.filter(|_| self.apps.is_empty()) {
            let unknown = suggest::unknown("application", only, self.passed_over.iter().map(String::as_str));
            return Err(Error::not_found(unknown).context("the backup"));
        }
        let names = self.apps.iter().map(|app| app.description.schema.name.clone()).collect();
        self.load.complete_with(self.apps, self.last_load).await?;
        Ok(names)
    }
}

fn checked_run(bytes: Bytes, table: &str) -> Result<EncodedRun> {
    let run = StoredTable::new(Arc::new(checked_segment(&bytes)?), table);
    if run.rows() == 0 {
        return Err(Error::invalid("a run has no rows of its table"));
    }
    Ok(EncodedRun { rows: run.rows(), is_numbered: run.is_numbered(), bytes })
}

fn out_of_order() -> Error {
    Error::invalid("the backup's items are out of order")
}
