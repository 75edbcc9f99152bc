//! A partition: the rows that one table has in one shard.
//!
//! They are those of the shard's segment and of any number of immutable runs, less the rows that a mask deletes. No
//! two rows that are left have one ID. A small run is part of the state itself, and these make up the tail; a larger
//! one is a file.
//!
//! A write that spans groups first leaves its runs and masks here as intents. Readers count them once the catalog says
//! that its transaction has committed.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::{Arc, OnceLock};

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use volans_columns::{RowSet, Segment};
use volans_shared::Result;
use volans_store::FileId;

pub(crate) type TransactionId = u64;

/// Opens a segment, or a run that is a file. It blocks.
pub(crate) type OpenFile<'a> = &'a dyn Fn(FileId) -> Result<Arc<Segment>>;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct PartitionId {
    /// The table's id.
    pub(crate) table: String,
    /// Tells it from a partition of the same table that expired before it.
    pub(crate) generation: u64,
    /// Where the catalog lists it.
    pub(crate) app: String,
    pub(crate) shard: String,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Partition {
    pub(crate) head: Head,
    /// Of the table's rows in the shard's segment.
    pub(crate) segment_mask: Mask,
    pub(crate) runs: OrdMap<RunId, Run>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Head {
    /// The last entry that may have changed which IDs have a row. What was looked up before it is out of date.
    pub(crate) keys_changed_at: u64,
    /// The last entry that added or deleted rows.
    pub(crate) written_at: u64,
    pub(crate) lock: Option<Lock>,
    /// An index of the catalog's log at which all transactions that it has finished had committed. A reader with an
    /// older catalog would see these here, and not in the groups that have yet to finish them.
    pub(crate) catalog_index: u64,
    /// The latest revision of the application that rows were written under. An older one may not read their types.
    pub(crate) revision: u64,
}

/// Keeps other writes from deleting rows or adding keys.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Lock {
    pub(crate) holder: TransactionId,
    /// Keeps out plain appends too, and stays once the holder commits: it has replaced the table.
    pub(crate) is_exclusive: bool,
}

/// The entry that added a run, and the run's position among those that the entry added.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct RunId {
    pub(crate) index: u64,
    pub(crate) position: u32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) shape: RunShape,
    pub(crate) mask: Mask,
    /// Set while it is an intent.
    pub(crate) staged_by: Option<TransactionId>,
    /// Its bytes, unless it is a file. They are saved apart, since the rest changes and they do not.
    #[serde(skip)]
    pub(crate) inline: Option<Arc<InlineRun>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct RunShape {
    pub(crate) rows: u32,
    pub(crate) bytes: u64,
    /// Whether its IDs are row numbers, and not text.
    pub(crate) is_numbered: bool,
    pub(crate) is_file: bool,
}

pub(crate) struct InlineRun {
    bytes: Arc<[u8]>,
    segment: OnceLock<Arc<Segment>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Mask {
    pub(crate) deleted: Arc<RowSet>,
    /// The size of `deleted`, which takes a while to count.
    pub(crate) count: u32,
    /// What the holder of the partition's lock deletes if it commits.
    pub(crate) pending: Option<Arc<RowSet>>,
}

/// The transactions whose intents a reader counts.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Visibility(pub(crate) BTreeSet<TransactionId>);

impl Partition {
    /// Whether a reader counts the pending deletions.
    pub(crate) fn shows_pending(&self, visibility: &Visibility) -> bool {
        self.head.lock.is_some_and(|lock| visibility.0.contains(&lock.holder))
    }

    /// The runs that a reader counts, each with the rows that it must pass over.
    pub(crate) fn visible_runs(&self, visibility: &Visibility) -> impl Iterator<Item = (RunId, &Run, Arc<RowSet>)> {
        let shows_pending = self.shows_pending(visibility);
        let runs = self.runs.iter().filter(|(_, run)| run.is_visible(visibility));
        runs.map(move |(&id, run)| (id, run, run.mask.rows(shows_pending)))
    }

    pub(crate) fn visible_segment_mask(&self, visibility: &Visibility) -> Arc<RowSet> {
        self.segment_mask.rows(self.shows_pending(visibility))
    }

    /// The transactions that have an intent or a lock here.
    pub(crate) fn transactions(&self) -> BTreeSet<TransactionId> {
        let holder = self.head.lock.map(|lock| lock.holder);
        self.runs.values().filter_map(|run| run.staged_by).chain(holder).collect()
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = FileId> {
        self.runs.iter().filter_map(|(id, run)| run.file(*id))
    }

    /// Makes a transaction's intents count for every reader, or drops them.
    pub(super) fn finish(&mut self, index: u64, transaction: TransactionId, committed_by: Option<u64>) {
        let is_committed = committed_by.is_some();
        let lock = self.head.lock.filter(|lock| lock.holder == transaction);
        let is_touched =
            |run: &Run| run.staged_by == Some(transaction) || (lock.is_some() && run.mask.pending.is_some());
        let touched = Vec::from_iter(self.runs.iter().filter(|(_, run)| is_touched(run)).map(|(id, _)| *id));
        if let Some(catalog_index) = committed_by.filter(|_| lock.is_some() || !touched.is_empty()) {
            self.head.catalog_index = self.head.catalog_index.max(catalog_index);
            self.head.written_at = index;
        }
        for id in touched {
            let Some(mut run) = self.runs.remove(&id) else { continue };
            run.mask.settle(is_committed);
            let is_dropped = run.staged_by.take().is_some() && !is_committed;
            if !is_dropped && run.live_rows() > 0 {
                self.runs.insert(id, run);
            }
        }
        if let Some(lock) = lock {
            self.segment_mask.settle(is_committed);
            self.head.keys_changed_at = index;
            self.head.lock = Some(lock).filter(|lock| lock.is_exclusive && is_committed);
        }
    }
}

impl Run {
    pub(crate) fn live_rows(&self) -> u32 {
        self.shape.rows.saturating_sub(self.mask.count)
    }

    /// The rows that are not deleted.
    pub(crate) fn live(&self) -> impl Iterator<Item = u32> {
        (1..=self.shape.rows).filter(|&row| !self.mask.deleted.contains(row))
    }

    pub(crate) fn is_visible(&self, visibility: &Visibility) -> bool {
        self.staged_by.is_none_or(|holder| visibility.0.contains(&holder))
    }

    pub(crate) fn open(&self, id: RunId, open_file: OpenFile<'_>) -> Result<Arc<Segment>> {
        self.inline.as_ref().map_or_else(|| open_file(FileId::Run(id.index)), |inline| inline.segment())
    }

    pub(crate) fn file(&self, id: RunId) -> Option<FileId> {
        self.shape.is_file.then_some(FileId::Run(id.index))
    }
}

impl Mask {
    pub(crate) fn rows(&self, with_pending: bool) -> Arc<RowSet> {
        let mut rows = self.deleted.clone();
        if let Some(pending) = self.pending.as_ref().filter(|_| with_pending) {
            Arc::make_mut(&mut rows).union_with(pending);
        }
        rows
    }

    pub(super) fn delete(&mut self, rows: impl Iterator<Item = u32>, is_pending: bool) {
        for row in rows {
            if is_pending {
                Arc::make_mut(self.pending.get_or_insert_default()).insert(row);
            } else {
                self.count += u32::from(Arc::make_mut(&mut self.deleted).insert(row));
            }
        }
    }

    fn settle(&mut self, is_committed: bool) {
        if let Some(pending) = self.pending.take().filter(|_| is_committed) {
            self.delete(pending.iter(), false);
        }
    }
}

impl InlineRun {
    pub(crate) fn new(bytes: &[u8]) -> Arc<Self> {
        Arc::new(Self { bytes: bytes.into(), segment: OnceLock::new() })
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// It is opened once, so that what queries cache about it lasts as long as it does.
    pub(crate) fn segment(&self) -> Result<Arc<Segment>> {
        if let Some(segment) = self.segment.get() {
            return Ok(segment.clone());
        }
        let segment = Segment::open(Box::new(self.bytes.clone()))?;
        Ok(self.segment.get_or_init(|| Arc::new(segment)).clone())
    }
}

impl PartialEq for InlineRun {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.bytes == other.bytes
    }
}

/// Users' rows stay out of logs.
impl fmt::Debug for InlineRun {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} bytes", self.bytes.len())
    }
}
