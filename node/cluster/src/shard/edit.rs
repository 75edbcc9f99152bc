//! The log entries that change partitions.
//!
//! Keys are looked up, and runs are built, before an entry is proposed. The entry carries the outcome and what it was
//! based on, so applying it reads no run. If that basis no longer holds, the output is [`Output::Unchanged`] and the
//! proposer starts again.

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use super::Shard;
use super::compaction::{Compacted, MAX_SMALL_RUNS};
use super::partition::{InlineRun, Lock, Mask, Partition, PartitionId, Run, RunId, RunShape, TransactionId};
use crate::base::Output;

/// A partition, with the id of its shard.
pub(crate) type Address = (u64, Arc<PartitionId>);

/// The payload is the bytes of its new runs, one after the other. A run that is a file is the whole payload.
///
/// Stored by position: add new variants at the end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum PartitionChange {
    /// All of the edits or none. Gives the entry's index.
    Write {
        mode: WriteMode,
        edits: Vec<Edit>,
    },
    /// All of the partitions or none. A partition with an index is locked exclusively, if that was its last write.
    Lock {
        transaction: TransactionId,
        partitions: Vec<(Address, Option<u64>)>,
    },
    /// With an index of the catalog's log by which the transaction had committed, or none if it has aborted.
    Finish {
        transaction: TransactionId,
        committed_by: Option<u64>,
        partitions: Vec<Address>,
    },
    Compact(Address, Compacted),
    /// The catalog no longer lists it.
    Drop(Address),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum WriteMode {
    /// Visible at once. The partitions must exist: one that does not has been dropped.
    Direct {
        revision: u64,
    },
    Intent(TransactionId),
    /// Into shards that no application has yet.
    Restore,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Edit {
    pub(crate) address: Address,
    /// Absent if nothing was looked up.
    pub(crate) basis: Option<Basis>,
    pub(crate) runs: Vec<RunShape>,
    pub(crate) deletions: Vec<(Location, RowList)>,
}

/// The version of a partition that IDs were looked up in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Basis {
    keys_changed_at: u64,
    segment: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Location {
    Segment,
    Run(RunId),
    /// The edit's own first run.
    New,
}

/// Ascending rows. Each is stored as its distance from the one before, which mostly takes one byte.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct RowList(Vec<u32>);

impl RowList {
    pub(crate) fn iter(&self) -> impl Iterator<Item = u32> {
        self.0.iter().scan(0_u32, |row, gap| {
            *row = row.saturating_add(*gap);
            Some(*row)
        })
    }
}

impl FromIterator<u32> for RowList {
    fn from_iter<I: IntoIterator<Item = u32>>(rows: I) -> Self {
        let mut rows = Vec::from_iter(rows);
        rows.sort_unstable();
        rows.dedup();
        let mut last = 0;
        Self(rows.into_iter().map(|row| row - std::mem::replace(&mut last, row)).collect())
    }
}

impl Edit {
    /// Adds a run whose IDs no other row can have, or that a later edit will look up.
    pub(crate) fn append(address: Address, run: RunShape) -> Self {
        Self { address, basis: None, runs: vec![run], deletions: Vec::new() }
    }

    fn is_allowed(&self, mode: WriteMode, shard: &Shard) -> bool {
        let absent = Arc::default();
        let partition = match (shard.partitions.get(&self.address.1), mode) {
            (_, WriteMode::Restore) => return true,
            (None, WriteMode::Direct { .. }) => return false,
            (found, _) => found.unwrap_or(&absent),
        };
        let (lock, transaction) = (partition.head.lock, mode.transaction());
        let is_held = lock.map(|lock| lock.holder) == transaction;
        let is_append = !self.runs.is_empty() && (self.basis.is_none() || transaction.is_none());
        let is_crowded = is_append && partition.small_runs() >= MAX_SMALL_RUNS;
        let exists = |location: &Location| !matches!(location, Location::Run(id) if !partition.runs.contains_key(id));
        !is_crowded
            && self.deletions.iter().all(|(location, _)| exists(location))
            && match self.basis {
                None => is_held || !lock.is_some_and(|lock| lock.is_exclusive),
                // A merge moves the rows of the segment, and may take the runs into it.
                Some(basis) => is_held && shard.merge.is_none() && basis == shard.basis(partition),
            }
    }

    fn apply(&self, mode: WriteMode, partition: &mut Partition, runs: Vec<(RunId, Run)>, index: u64) {
        let first = runs.first().map(|(id, _)| *id);
        partition.runs.extend(runs);
        let is_pending = mode.transaction().is_some();
        for (location, rows) in &self.deletions {
            let id = match location {
                Location::Segment => None,
                Location::Run(id) => Some(*id),
                Location::New => first,
            };
            let Some(id) = id else {
                partition.segment_mask.delete(rows.iter(), is_pending);
                continue;
            };
            let Some(run) = partition.runs.get_mut(&id) else { continue };
            let end = run.shape.rows;
            run.mask.delete(rows.iter().filter(|row| (1..=end).contains(row)), is_pending);
            if run.live_rows() == 0 {
                partition.runs.remove(&id);
            }
        }
        if let WriteMode::Direct { revision } = mode {
            partition.head.revision = partition.head.revision.max(revision);
        }
        if !is_pending {
            partition.head.written_at = index;
            partition.head.keys_changed_at = self.basis.map_or(partition.head.keys_changed_at, |_| index);
        }
    }
}

impl WriteMode {
    fn transaction(self) -> Option<TransactionId> {
        if let Self::Intent(transaction) = self { Some(transaction) } else { None }
    }
}

impl Shard {
    pub(crate) fn basis(&self, partition: &Partition) -> Basis {
        Basis { keys_changed_at: partition.head.keys_changed_at, segment: self.segment.map(|segment| segment.index) }
    }
}

impl PartitionChange {
    fn new_runs(&self) -> Vec<RunShape> {
        match self {
            Self::Write { edits, .. } => edits.iter().flat_map(|edit| edit.runs.iter().copied()).collect(),
            Self::Compact(_, compacted) => vec![compacted.output],
            Self::Lock { .. } | Self::Finish { .. } | Self::Drop(_) => Vec::new(),
        }
    }

    pub(crate) fn takes_room(&self) -> bool {
        !self.new_runs().is_empty()
    }

    /// Whether the payload is to become a file.
    pub(crate) fn has_file(&self) -> bool {
        self.new_runs().iter().any(|run| run.is_file)
    }

    pub(crate) fn apply(&self, index: u64, payload: &[u8], shards: &mut OrdMap<u64, Arc<Shard>>) -> Output {
        let Some(mut runs) = split_payload(index, &self.new_runs(), payload) else { return Output::Unchanged };
        let absent = Arc::default();
        match self {
            Self::Write { mode, edits } => {
                if !edits.iter().all(|edit| edit.is_allowed(*mode, shards.get(&edit.address.0).unwrap_or(&absent))) {
                    return Output::Unchanged;
                }
                runs.iter_mut().for_each(|(_, run)| run.staged_by = mode.transaction());
                for edit in edits {
                    let own = runs.drain(..edit.runs.len()).collect();
                    edit.apply(*mode, partition_mut(shards, &edit.address), own, index);
                }
                return Output::Id(index);
            }
            Self::Lock { transaction, partitions } => {
                let is_free = |(address, written_at): &(Address, Option<u64>)| {
                    shards.get(&address.0).unwrap_or(&absent).may_lock(&address.1, *transaction, *written_at)
                };
                if !partitions.iter().all(is_free) {
                    return Output::Unchanged;
                }
                for (address, written_at) in partitions {
                    let lock = Lock { holder: *transaction, is_exclusive: written_at.is_some() };
                    partition_mut(shards, address).head.lock = Some(lock);
                }
            }
            Self::Finish { transaction, committed_by, partitions } => {
                for address in partitions {
                    if holds(shards, address) {
                        partition_mut(shards, address).finish(index, *transaction, *committed_by);
                    }
                }
            }
            Self::Compact(address, compacted) => {
                let is_free = holds(shards, address) && shards[&address.0].merge.is_none();
                let output = runs.pop().filter(|_| is_free);
                return Output::done_if(output.is_some_and(|run| compacted.apply(partition_mut(shards, address), run)));
            }
            Self::Drop((shard, id)) => {
                drop(shards.get_mut(shard).map(|shard| Arc::make_mut(shard).partitions.remove(id)))
            }
        }
        Output::Done
    }
}

impl Shard {
    fn may_lock(&self, id: &PartitionId, transaction: TransactionId, written_at: Option<u64>) -> bool {
        let is_free = |partition: &Arc<Partition>| match written_at {
            None => partition.head.lock.is_none_or(|lock| lock.holder == transaction),
            Some(index) => {
                partition.head.written_at == index && partition.transactions().is_subset(&BTreeSet::from([transaction]))
            }
        };
        // A partition that had a write and is gone has been dropped, or has moved to another group.
        self.merge.is_none() && self.partitions.get(id).map_or(written_at.unwrap_or(0) == 0, is_free)
    }
}

fn holds(shards: &OrdMap<u64, Arc<Shard>>, (shard, id): &Address) -> bool {
    shards.get(shard).is_some_and(|shard| shard.partitions.contains_key(id))
}

fn partition_mut<'a>(shards: &'a mut OrdMap<u64, Arc<Shard>>, (shard, id): &Address) -> &'a mut Partition {
    Arc::make_mut(Arc::make_mut(shards.entry(*shard).or_default()).partitions.entry(id.clone()).or_default())
}

/// `None` if the payload is not what the shapes say.
fn split_payload(index: u64, shapes: &[RunShape], mut payload: &[u8]) -> Option<Vec<(RunId, Run)>> {
    let mut runs = Vec::new();
    for (position, &shape) in (0..).zip(shapes) {
        let bytes = payload.split_off(..usize::try_from(shape.bytes).ok()?)?;
        let inline = (!shape.is_file).then(|| InlineRun::new(bytes));
        runs.push((RunId { index, position }, Run { shape, mask: Mask::default(), staged_by: None, inline }));
    }
    (payload.is_empty() && (shapes.len() == 1 || shapes.iter().all(|shape| !shape.is_file))).then_some(runs)
}
