//! The questions that are no scan.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_columns::SegmentStatistics;
use volans_raft::task::blocking;
use volans_shared::Result;
use volans_shared::api::ShardStatus;
use volans_shared::plan::Stage;
use volans_shared::plan::write::{CollectionStatus, Route};
use volans_shared::table::Period;
use volans_store::documents::Reader;

use super::question::Question;
use super::{LocalShards, Reads};
use crate::base::{Holding, Request, TICK, Target};
use crate::catalog::App;
use crate::collection::Collections;
use crate::machine::State;

/// A shard's status, and how its rows are stored.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct ShardReport {
    #[serde(flatten)]
    pub status: ShardStatus,
    #[serde(flatten)]
    pub runs: RunCounts,
    /// When a table's retention first removes rows from it, in milliseconds since 1970.
    pub retained_until: Option<i64>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RunCounts {
    /// The runs that are files.
    pub runs: u64,
    /// The rows that are not in a file yet.
    pub tail_rows: u64,
    /// The compactions that are running or waiting.
    pub compactions: u64,
}

impl Reads {
    pub(crate) async fn has_shard(&self, app: &str, shard: &str, request: &Request) -> Result<bool> {
        Ok(self.router.catalog_for(request).await?.find(app, Holding::Shard, shard).is_some())
    }

    /// The shards that hold anything, of one application or of all, by application and name.
    pub(crate) async fn shards(self: &Arc<Self>, app: Option<&str>, request: &Request) -> Result<Vec<ShardReport>> {
        let catalog = self.router.catalog_for(request).await?;
        let apps = match app {
            Some(app) => vec![catalog.app(app)?],
            None => catalog.applications.values().collect(),
        };
        let (mut owners, mut targets) = (Vec::new(), Vec::new());
        for app in apps {
            for (name, &place) in &app.shards {
                owners.push((app, place.id));
                targets.push(Target::new(Holding::Shard, name, place));
            }
        }
        let found = self.inspect_all(DescribeShards, catalog.clone(), targets, request).await?;
        let mut found: BTreeMap<u64, (ShardStatus, RunCounts)> = found.into_iter().flatten().collect();
        let reports = owners.into_iter().filter_map(|(app, id)| {
            let (status, runs) = found.remove(&id)?;
            let retained_until = retained_until(app, &status.name);
            let status = ShardStatus { app: app.description.schema.name.clone(), ..status };
            let holds_anything = status.merged || status.merging || status.unmerged_batches > 0;
            holds_anything.then_some(ShardReport { status, runs, retained_until })
        });
        Ok(reports.collect())
    }
}

fn retained_until(app: &App, shard: &str) -> Option<i64> {
    let end = Period::end_of_shard(shard)?;
    let may_hold = |table: &str| app.tables.admits_batches(shard) || app.generation(table, shard).is_some();
    let retentions = app.tables.layout.retentions().filter(|(_, table, _)| may_hold(table));
    retentions.map(|(.., keep)| end.saturating_add(keep.millis())).min()
}

/// Gives each shard's id and status, without the name of its application.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DescribeShards;

impl Question for DescribeShards {
    type Answer = Vec<(u64, (ShardStatus, RunCounts))>;

    async fn answer(self, local: LocalShards) -> Result<Self::Answer> {
        let catalog = local.reads.router.catalog();
        let is_kept = |load: Option<u64>| !load.is_some_and(|load| catalog.loads.abandoned.contains(&load));
        let statuses = local.targets.iter().map(|(target, pin)| {
            let shard = &pin.state.version(target.place.id).shard;
            let (mut rows, mut bytes, mut counts) = (0, 0, RunCounts::default());
            for partition in shard.partitions.values() {
                counts.compactions += partition.compactions(false, |_| true).len() as u64;
                for (_, run, deleted) in partition.visible_runs(&local.view.visibility) {
                    let left = u64::from(run.shape.rows) - deleted.len() as u64;
                    (rows, bytes) = (rows + left, bytes + run.shape.bytes);
                    if run.shape.is_file {
                        counts.runs += 1;
                    } else {
                        counts.tail_rows += left;
                    }
                }
            }
            let masks =
                shard.partitions.values().map(|partition| partition.visible_segment_mask(&local.view.visibility));
            let deleted: u64 = masks.map(|mask| mask.len() as u64).sum();
            let status = ShardStatus {
                app: String::new(),
                name: target.name.to_string(),
                objects: shard.segment.map_or(0, |segment| segment.objects).saturating_sub(deleted) + rows,
                bytes: shard.segment.map_or(0, |segment| segment.bytes) + bytes,
                unmerged_batches: shard.batches.iter().filter(|batch| is_kept(batch.load)).count() as u64,
                merged: shard.segment.is_some() || rows > 0,
                merging: shard.merge.is_some(),
                expires: shard.expires,
                group: target.place.group,
            };
            (target.place.id, (status, counts))
        });
        Ok(statuses.collect())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DescribeSegment;

impl Question for DescribeSegment {
    type Answer = Option<SegmentStatistics>;

    async fn answer(self, local: LocalShards) -> Result<Self::Answer> {
        let (target, pin) = local.only()?;
        let pieces = local.all_pieces(&target, &pin).await?;
        let describe = move || {
            let mut all: Option<SegmentStatistics> = None;
            for piece in &pieces {
                let mut own = piece.segment()?.statistics();
                for (table, deleted) in &piece.deleted {
                    own.tables
                        .iter_mut()
                        .filter(|own| own.name == *table)
                        .for_each(|own| own.objects -= deleted.len() as u64);
                }
                all.get_or_insert_default().add(own);
            }
            Ok(all)
        };
        blocking(describe).await
    }
}

/// Gives how the merge with this id ended, or nothing if it is still running.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AwaitMerge(pub(crate) u64);

impl Question for AwaitMerge {
    type Answer = Option<Result<()>>;

    async fn answer(self, local: LocalShards) -> Result<Self::Answer> {
        let (id, replica) = local.only().map(|(target, pin)| (target.place.id, pin.replica.clone()))?;
        drop(local);
        let merge_of = |state: &State| state.shards.get(&id).and_then(|shard| shard.merge);
        let mut states = replica.machine.subscribe();
        let ended =
            async { states.wait_for(|state| merge_of(state).is_none_or(|merge| merge.index != self.0)).await.is_ok() };
        // This replica may be cut off while it waits, so the question is soon asked afresh.
        if tokio::time::timeout(TICK, ended).await != Ok(true) {
            return replica.raft.fault().map_or(Ok(None), Err);
        }
        // Only the latest failure is kept. It stands for this merge too, unless one has succeeded since this began.
        let shard = replica.machine.state().version(id).shard.clone();
        let has_succeeded = shard.segment.is_some_and(|segment| segment.index >= self.0);
        let failure = shard.failure.clone().filter(|(merge, _)| *merge >= self.0 && !has_succeeded);
        Ok(Some(failure.map_or(Ok(()), |(_, error)| Err(error))))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DescribeCollection;

impl Question for DescribeCollection {
    type Answer = CollectionStatus;

    async fn answer(self, local: LocalShards) -> Result<CollectionStatus> {
        read_collection(local, |reader| Ok(reader.status())).await
    }
}

/// Gives the JSON text of the document with this id.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct GetDocument(pub(crate) i64);

impl Question for GetDocument {
    type Answer = Option<String>;

    async fn answer(self, local: LocalShards) -> Result<Option<String>> {
        read_collection(local, move |reader| reader.document(self.0)).await
    }
}

/// Gives how the stage would read its collection.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Explain(pub(crate) Box<Stage>);

impl Question for Explain {
    type Answer = Route;

    async fn answer(self, local: LocalShards) -> Result<Route> {
        read_collection(local, move |reader| Collections::route(&reader, &self.0)).await
    }
}

/// A collection that was never written to gives the default.
async fn read_collection<T: Default + Send + 'static>(
    local: LocalShards,
    read: impl FnOnce(Reader) -> Result<T> + Send + 'static,
) -> Result<T> {
    let (target, pin) = local.only()?;
    blocking(move || Ok(pin.read_collection(target.place.id, read)?.unwrap_or_default())).await
}
