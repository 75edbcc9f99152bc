//! A write that has yet to be committed: its rows, its deletions, and what they were based on.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::Dictionary;
use volans_columns::run::Frame;
use volans_shared::table::{Marker, OnConflict, Refusal, Written};

use super::buffers::{Buffer, Buffers, NewRun};
use super::definition::Definition;
use super::intake::Piece;
use super::{Result, TableWrites};
use crate::base::Request;
use crate::base::compute::Class;
use crate::catalog::App;
use crate::query::Snapshot;
use crate::shard::Deletes;

/// What one write may hold and still wait in its table's queue, and what the writes that share an entry hold together.
pub(super) const MAX_SMALL_BYTES: usize = 2 << 20;
const MAX_SMALL_DELETES: usize = 4096;
/// The IDs that are looked up at a time.
const DELETES_AT_ONCE: usize = 1 << 17;
/// Up to this, building a run takes less time than waking a thread for it and waking the caller again.
const INLINE_BYTES: usize = 4 << 10;

#[derive(Clone)]
pub(super) struct PendingWrite {
    pub(super) definition: Definition,
    pub(super) rule: OnConflict,
    pub(super) snapshot: Option<Snapshot>,
    pub(super) request: Request,
    pub(super) marker: Option<Marker>,
    pub(super) buffers: Buffers,
    /// All that were pushed, and the shards that they went to.
    pub(super) rows: u64,
    pub(super) shards: BTreeSet<String>,
    pub(super) deletes: BTreeMap<String, ShardDeletes>,
    /// The rows that live queries hear of once they are committed.
    unannounced: Vec<Frame>,
}

#[derive(Clone, Default)]
pub(super) struct ShardDeletes {
    packed: Vec<Deletes>,
    loose: Vec<String>,
}

/// What a commit found out.
#[derive(Clone, Copy, Default)]
pub(super) struct Counts {
    pub(super) deleted: u64,
    pub(super) skipped: u64,
}

impl std::ops::AddAssign for Counts {
    fn add_assign(&mut self, other: Self) {
        self.deleted += other.deleted;
        self.skipped += other.skipped;
    }
}

impl ShardDeletes {
    pub(super) fn chunks(&self) -> Vec<Deletes> {
        self.packed.iter().cloned().chain((!self.loose.is_empty()).then(|| pack(&self.loose))).collect()
    }
}

fn pack(ids: &[String]) -> Deletes {
    Deletes::Ids(Arc::new(Dictionary::of_ids(&Vec::from_iter(ids.iter().map(String::as_str)))))
}

impl PendingWrite {
    pub(super) fn new(definition: Definition, rule: OnConflict, snapshot: Option<Snapshot>, request: Request) -> Self {
        let (buffers, shards, deletes, unannounced) = Default::default();
        Self { definition, rule, snapshot, request, marker: None, buffers, rows: 0, shards, deletes, unannounced }
    }

    pub(super) fn delete(&mut self, shard: &str, ids: Vec<String>) {
        if ids.is_empty() {
            return;
        }
        let deletes = self.deletes.entry(shard.to_owned()).or_default();
        deletes.loose.extend(ids);
        if deletes.loose.len() >= DELETES_AT_ONCE {
            deletes.packed.extend(std::mem::take(&mut deletes.loose).chunks(2 * DELETES_AT_ONCE).map(pack));
        }
    }

    pub(super) fn clear(&mut self, shard: &str) {
        self.deletes.entry(shard.to_owned()).or_default().packed.push(Deletes::All);
    }

    pub(super) fn is_small(&self) -> bool {
        let is_few = |deletes: &ShardDeletes| deletes.packed.is_empty() && deletes.loose.len() <= MAX_SMALL_DELETES;
        self.buffers.bytes <= MAX_SMALL_BYTES && self.deletes.values().all(is_few) && self.definition.replaced.is_none()
    }

    /// Whether it can be made one write with `other`, such that each learns its own outcome from theirs.
    pub(super) fn can_join(&self, other: &Self) -> bool {
        let is_plain = |write: &Self| {
            write.definition.is_stored && write.snapshot.is_none() && write.marker.is_none() && write.deletes.is_empty()
        };
        is_plain(self)
            && is_plain(other)
            && (self.rule, other.rule) != (OnConflict::Skip, OnConflict::Skip)
            && self.rule == other.rule
            && self.definition.table == other.definition.table
    }

    pub(super) fn written(&self, counts: Counts) -> Written {
        Written {
            rows: self.rows - counts.skipped,
            deleted: counts.deleted,
            shards: self.shards.iter().cloned().collect(),
        }
    }

    /// Fails if the marker has moved, or a shard that rows were read from is gone.
    pub(super) fn check_basis(&self, app: &App) -> Result<()> {
        let table = &self.definition.table;
        if let Some(marker) = self.marker.as_ref().filter(|marker| !app.tables.markers.allows(&table.id, marker)) {
            let cause = format!("another write has moved the position of {} in table {}", marker.source, table.name);
            return Err(Refusal::MarkerMoved.because(cause));
        }
        let read = self
            .snapshot
            .as_ref()
            .and_then(|snapshot| snapshot.catalog().applications.get(&self.definition.app).cloned());
        let is_gone = |shard: &String| {
            let id_in = |app: &App| app.shards.get(shard).map(|place| place.id);
            id_in(app).is_none() || read.as_ref().is_some_and(|read| id_in(read) != id_in(app))
        };
        if self.deletes.keys().any(is_gone) { Err(self.definition.changed()) } else { Ok(()) }
    }

    /// Starts to build a run of each buffer. Only waiting for memory holds the caller up.
    pub(super) async fn start_building(
        &self,
        service: &Arc<TableWrites>,
        buffers: Vec<(String, Buffer)>,
    ) -> Result<impl Future<Output = Result<Vec<NewRun>>> + Send + use<>> {
        let (env, bytes) = (service.router.env.clone(), buffers.iter().map(|(_, buffer)| buffer.bytes).sum::<usize>());
        let (service, table, rule) = (service.clone(), self.definition.table.clone(), self.rule);
        let memory = if bytes > MAX_SMALL_BYTES { Some(env.memory.merges.take(2 * bytes as u64).await?) } else { None };
        let build = move || buffers.par_iter().map(|(shard, buffer)| buffer.build(shard, &table, rule)).collect();
        let building = env.tasks.attached(async move {
            let _memory = memory;
            Ok(service.compute(if bytes > MAX_SMALL_BYTES { Class::Background } else { Class::Edit }, build).await)
        });
        Ok(async { building.await? })
    }

    /// Runs of the buffers of a small write, which keeps them for errors to name their rows.
    pub(super) async fn build_small(&self, service: &Arc<TableWrites>) -> Result<Vec<NewRun>> {
        let (table, buffers) = (&self.definition.table, &self.buffers.by_shard);
        if self.buffers.bytes
            <= INLINE_BYTES * buffers.values().map(|buffer| buffer.pieces.len()).max().unwrap_or(0).min(16)
        {
            return buffers.iter().map(|(shard, buffer)| buffer.build(shard, table, self.rule)).collect();
        }
        self.start_building(service, buffers.clone().into_iter().collect()).await?.await
    }

    /// A write that outgrows memory cannot keep its rows, so live queries hear of those as they are stored.
    pub(super) async fn note_for_live_queries(&mut self, service: &TableWrites, piece: &Piece) {
        let Definition { app, table, .. } = &self.definition;
        if !table.has_links() && service.writes.live.is_heard(app, &table.name).await {
            self.unannounced.push(piece.frame.clone());
            if self.buffers.bytes > MAX_SMALL_BYTES || self.unannounced.iter().map(Frame::rows).sum::<usize>() > 1 << 16
            {
                self.announce(service).await;
            }
        }
    }

    pub(super) async fn announce(&mut self, service: &TableWrites) {
        let Definition { app, table, .. } = &self.definition;
        for mut frame in std::mem::take(&mut self.unannounced) {
            let name_of = |id: &str| {
                table.columns.iter().find(|column| column.id == id).map_or(id, |column| &column.name).to_owned()
            };
            if frame.convert(|id| Ok((name_of(id), None))).is_ok() {
                service.writes.live.batch_added(app, &Arc::new(frame.to_batch(&table.name))).await;
            }
        }
    }
}
