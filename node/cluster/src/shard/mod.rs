//! A shard's replicated state, and the commands that change it.
//!
//! Rows reach a shard in two ways. A write adds runs to a table's [`partition`], and is visible at once. A batch waits
//! for a merge, which makes the shard's one segment anew.
//!
//! A merge is two entries. The first fixes a [`Recipe`], from which each replica builds the segment while reads use
//! the old one. The second, which the leader proposes once it has built its own, makes the new segment current.

mod compaction;
mod edit;
mod fold;
mod lookup;
#[cfg(test)]
mod model;
mod partition;
mod rows;
mod version;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};
use volans_store::FileId;

pub(crate) use self::compaction::{Compaction, MAX_IDLE_TAIL_BYTES, MAX_RUN_ROWS, MAX_TAIL_RUN_BYTES};
pub(crate) use self::edit::{Address, Edit, Location, PartitionChange, WriteMode};
pub(crate) use self::fold::Fold;
pub(crate) use self::lookup::{Adds, Deletes, EncodedRun, Finding, Lookup, Masks, ShardView};
pub(crate) use self::partition::{InlineRun, Partition, PartitionId, Run, RunId, Visibility};
pub(crate) use self::rows::{load_partitions, save_partitions};
pub(crate) use self::version::Version;
use crate::base::Output;
use crate::catalog::CompleteLoads;

/// What a merge does to its shard's date of expiry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Expiry {
    Keep,
    Never,
    /// Milliseconds since 1970.
    At(i64),
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub(crate) segment: Option<Merged>,
    /// In the order of their arrival, with those that a running merge has taken.
    pub(crate) batches: Vec<Unmerged>,
    pub(crate) merge: Option<Merge>,
    /// The last merge that failed, for whoever awaits it.
    pub(crate) failure: Option<(u64, Error)>,
    pub(crate) expires: Option<i64>,
    /// By segment. A replica keeps a recipe, and its inputs, until it has the segment itself: an acknowledged batch is
    /// always on the disks of a majority, in one form or the other.
    pub(crate) recipes: BTreeMap<u64, Recipe>,
    /// These have [`rows`] of their own.
    #[serde(skip)]
    pub(crate) partitions: OrdMap<Arc<PartitionId>, Arc<Partition>>,
}

/// Segments and batches are known by the index of the entry that caused them.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Merged {
    pub(crate) index: u64,
    pub(crate) objects: u64,
    pub(crate) bytes: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Unmerged {
    pub(crate) index: u64,
    pub(crate) load: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Merge {
    pub(crate) index: u64,
    expiry: Expiry,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Recipe {
    pub(crate) method: Method,
    pub(crate) base: Option<u64>,
    pub(crate) batches: Vec<u64>,
    /// These have [`rows`] of their own.
    #[serde(skip)]
    pub(crate) folds: Arc<Vec<Fold>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Method {
    Merge,
    /// The batches are the pieces of a segment from a backup, which is too large for one entry.
    Concatenate,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum ShardChange {
    /// The payload is the batch.
    AddBatch {
        load: Option<u64>,
    },
    /// Gives the id of the merge to await, or is done at once. It changes nothing while a transaction holds a lock.
    BeginMerge {
        method: Method,
        loads: CompleteLoads,
        expiry: Expiry,
    },
    Publish(Merged),
    FailMerge {
        index: u64,
        error: Error,
    },
    SetExpiry(Option<i64>),
    /// Publishes a segment that has taken in the runs of the tables with these ids.
    PublishWithRuns(Merged, Vec<String>),
}

impl Recipe {
    /// Without the runs that it may take in.
    pub(crate) fn inputs(&self) -> impl Iterator<Item = FileId> {
        self.base.map(FileId::Segment).into_iter().chain(self.batches.iter().copied().map(FileId::Batch))
    }
}

impl Shard {
    pub(crate) fn change(&mut self, index: u64, change: ShardChange) -> Result<Output> {
        match change {
            ShardChange::AddBatch { load } => self.batches.push(Unmerged { index, load }),
            ShardChange::BeginMerge { method, loads, expiry } => {
                return self.begin_merge(index, method, &loads, expiry);
            }
            ShardChange::Publish(merged) => return Ok(self.publish(index, merged, &[])),
            ShardChange::PublishWithRuns(merged, tables) => return Ok(self.publish(index, merged, &tables)),
            ShardChange::FailMerge { index, error } => {
                if self.merge.take_if(|merge| merge.index == index).is_some() {
                    self.failure = Some((index, error));
                }
            }
            ShardChange::SetExpiry(expires) => {
                if self.partitions.values().any(|partition| partition.head.lock.is_some_and(|lock| lock.is_exclusive)) {
                    return Err(Error::unavailable("the shard is being moved or rewritten: try again"));
                }
                self.expires = expires;
            }
        }
        Ok(Output::Done)
    }

    fn begin_merge(&mut self, index: u64, method: Method, loads: &CompleteLoads, expiry: Expiry) -> Result<Output> {
        if self.merge.is_some() {
            return Err(Error::conflict("a merge of it is running: wait for that one to end"));
        }
        let batches: Vec<u64> = self.batches_of(loads).collect();
        if batches.is_empty() && self.segment.is_some() {
            self.expire(expiry);
            return Ok(Output::Done);
        }
        let Some(folds) = self.folds().map(Arc::new) else { return Ok(Output::Unchanged) };
        self.recipes.insert(index, Recipe { method, base: self.segment.map(|segment| segment.index), batches, folds });
        self.merge = Some(Merge { index, expiry });
        Ok(Output::Id(index))
    }

    fn publish(&mut self, index: u64, merged: Merged, tables: &[String]) -> Output {
        let Some(merge) = self.merge.take_if(|merge| merge.index == merged.index) else { return Output::Unchanged };
        if let Some(Recipe { batches, folds, .. }) = self.recipes.get(&merge.index).cloned() {
            let taken = BTreeSet::from_iter(batches);
            self.batches.retain(|batch| !taken.contains(&batch.index));
            self.drop_folded(index, &folds, tables);
        }
        self.segment = Some(merged);
        self.expire(merge.expiry);
        Output::Done
    }

    fn expire(&mut self, expiry: Expiry) {
        self.expires = match expiry {
            Expiry::Keep => self.expires,
            Expiry::Never => None,
            Expiry::At(moment) => Some(moment),
        };
    }

    /// The rows of all tables, leaving intents aside.
    pub(crate) fn rows(&self) -> u64 {
        let runs = self.partitions.values().flat_map(|partition| partition.runs.values());
        let in_runs: u64 = runs.filter(|run| run.staged_by.is_none()).map(|run| u64::from(run.live_rows())).sum();
        let deleted: u64 = self.partitions.values().map(|partition| u64::from(partition.segment_mask.count)).sum();
        self.segment.map_or(0, |segment| segment.objects).saturating_sub(deleted) + in_runs
    }

    /// The table's partition of this generation.
    pub(crate) fn partition(&self, table: &str, generation: u64) -> Option<&Arc<Partition>> {
        self.partitions.iter().find(|(id, _)| id.generation == generation && id.table == table).map(|(_, found)| found)
    }

    /// The batches that a merge would take.
    pub(crate) fn batches_of(&self, loads: &CompleteLoads) -> impl Iterator<Item = u64> {
        self.batches.iter().filter(|batch| loads.contains(batch.load)).map(|batch| batch.index)
    }

    /// The files that every replica is to have.
    pub(crate) fn files(&self) -> impl Iterator<Item = FileId> {
        let segments = self.segment.map(|segment| segment.index).into_iter().chain(self.merge.map(|merge| merge.index));
        let runs = self.partitions.values().flat_map(|partition| partition.files());
        self.batches.iter().map(|batch| FileId::Batch(batch.index)).chain(segments.map(FileId::Segment)).chain(runs)
    }

    /// Those, and the inputs of the segments that this replica has yet to build.
    pub(crate) fn files_needed(&self, has: impl Fn(FileId) -> bool) -> BTreeSet<FileId> {
        let (mut needed, mut wanted) = (BTreeSet::new(), Vec::from_iter(self.files()));
        while let Some(file) = wanted.pop() {
            if needed.insert(file) && !has(file) {
                let Some(recipe) = self.recipe(file) else { continue };
                wanted.extend(recipe.inputs().chain(recipe.folds.iter().flat_map(Fold::files)));
            }
        }
        needed
    }

    pub(crate) fn recipe(&self, file: FileId) -> Option<&Recipe> {
        let FileId::Segment(index) = file else { return None };
        self.recipes.get(&index)
    }

    /// The recipes that this replica has no more use for.
    pub(crate) fn spent_recipes(&self, has: impl Fn(FileId) -> bool) -> Vec<u64> {
        let needed = self.files_needed(&has);
        let is_running = |index| self.merge.is_some_and(|merge| merge.index == index);
        let is_unbuilt = |file| needed.contains(&file) && !has(file);
        self.recipes
            .keys()
            .copied()
            .filter(|&index| !is_running(index) && !is_unbuilt(FileId::Segment(index)))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use volans_shared::ErrorKind;

    use super::*;

    fn begin(shard: &mut Shard, index: u64, expiry: Expiry) -> Result<Output> {
        shard.change(index, ShardChange::BeginMerge { method: Method::Merge, loads: CompleteLoads::default(), expiry })
    }

    fn add(shard: &mut Shard, index: u64, load: Option<u64>) {
        shard.change(index, ShardChange::AddBatch { load }).unwrap();
    }

    fn publish(shard: &mut Shard, index: u64) -> Output {
        shard.change(index + 100, ShardChange::Publish(Merged { index, objects: 1, bytes: 1 })).unwrap()
    }

    #[test]
    fn a_merge_takes_what_was_complete_when_it_began() {
        let mut shard = Shard::default();
        add(&mut shard, 1, None);
        add(&mut shard, 2, Some(7));
        assert_eq!(begin(&mut shard, 3, Expiry::At(9)), Ok(Output::Id(3)));
        add(&mut shard, 4, None);
        assert_eq!(begin(&mut shard, 5, Expiry::Keep).unwrap_err().kind, ErrorKind::Conflict);
        assert_eq!((shard.segment, shard.expires), (None, None));
        assert_eq!([publish(&mut shard, 3), publish(&mut shard, 3)], [Output::Done, Output::Unchanged]);
        assert_eq!(Vec::from_iter(shard.files()), [FileId::Batch(2), FileId::Batch(4), FileId::Segment(3)]);
        assert_eq!(shard.expires, Some(9));
    }

    #[test]
    fn a_failed_merge_keeps_its_batches() {
        let mut shard = Shard::default();
        add(&mut shard, 1, None);
        begin(&mut shard, 2, Expiry::Keep).unwrap();
        shard.change(3, ShardChange::FailMerge { index: 2, error: Error::unavailable("full") }).unwrap();
        assert_eq!(publish(&mut shard, 2), Output::Unchanged);
        assert_eq!(Vec::from_iter(shard.files()), [FileId::Batch(1)]);
        assert_eq!(shard.spent_recipes(|_| false), [2]);
    }

    #[test]
    fn a_replica_keeps_the_inputs_of_what_it_has_yet_to_build() {
        let mut shard = Shard::default();
        for index in [1, 3] {
            add(&mut shard, index, None);
            begin(&mut shard, index + 1, Expiry::Keep).unwrap();
            publish(&mut shard, index + 1);
        }
        assert_eq!(shard.files_needed(|_| false).len(), 4);
        let has_first = |file| file == FileId::Segment(2);
        assert_eq!(
            Vec::from_iter(shard.files_needed(has_first)),
            [FileId::Segment(2), FileId::Segment(4), FileId::Batch(3)]
        );
        assert_eq!(shard.spent_recipes(has_first), [2]);
        assert_eq!(Vec::from_iter(shard.files_needed(|_| true)), [FileId::Segment(4)]);
    }
}
