//! How a merge of batches meets a table's runs.
//!
//! A batch may update or delete any object of its tables, wherever that is stored. So the merge takes those tables'
//! runs and masks into the new segment. The partitions of other tables stay as they are, and so do their masks, since
//! a merge does not move the rows of a table that no batch names.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_columns::run::StoredTable;
use volans_columns::{Batch, RowSet, Segment};
use volans_shared::Result;
use volans_store::FileId;

use super::Shard;
use super::partition::{InlineRun, Mask, OpenFile, PartitionId, Run, RunId};

/// A partition as it was when a merge began.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Fold {
    pub(crate) id: Arc<PartitionId>,
    pub(crate) segment_deleted: Arc<RowSet>,
    #[serde(with = "with_bytes")]
    pub(crate) runs: Vec<(RunId, Run)>,
}

impl Fold {
    pub(crate) fn files(&self) -> impl Iterator<Item = FileId> {
        self.runs.iter().filter_map(|(id, run)| run.file(*id))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.runs.is_empty() && self.segment_deleted.is_empty()
    }

    /// Batches that bring the segment to what the partition held. They go before the merge's own.
    pub(crate) fn batches(&self, segment: Option<&Arc<Segment>>, open: OpenFile<'_>) -> Result<Vec<Batch>> {
        let table = |segment| StoredTable::new(segment, &self.id.table).uncached();
        let mut batches = Vec::new();
        if let Some(segment) = segment.filter(|_| !self.segment_deleted.is_empty()) {
            batches.push(table(segment.clone()).deletions(self.segment_deleted.iter())?);
        }
        for (id, run) in &self.runs {
            batches.push(table(run.open(*id, open)?).additions(run.live())?);
        }
        Ok(batches)
    }
}

impl Shard {
    /// What a merge that begins now may have to take in. `None` while a transaction holds a lock.
    pub(super) fn folds(&self) -> Option<Vec<Fold>> {
        let mut folds = Vec::new();
        for (id, partition) in &self.partitions {
            if partition.head.lock.is_some() {
                return None;
            }
            let runs = partition.runs.iter().filter(|(_, run)| run.staged_by.is_none());
            let runs = runs.map(|(id, run)| (*id, run.clone())).collect();
            folds.push(Fold { id: id.clone(), segment_deleted: partition.segment_mask.deleted.clone(), runs });
        }
        Some(folds)
    }

    /// Drops what the new segment has taken in.
    pub(super) fn drop_folded(&mut self, index: u64, folds: &[Fold], tables: &[String]) {
        for fold in folds.iter().filter(|fold| tables.contains(&fold.id.table)) {
            let Some(partition) = self.partitions.get_mut(&fold.id).map(Arc::make_mut) else { continue };
            fold.runs.iter().for_each(|(id, _)| drop(partition.runs.remove(id)));
            (partition.segment_mask, partition.head.written_at) = (Mask::default(), index);
        }
    }
}

/// The partition may drop a run of the tail before every replica has built the segment, so a fold keeps the bytes.
mod with_bytes {
    use bytes::Bytes;
    use serde::{Deserialize, Deserializer, Serializer};

    use super::{InlineRun, Run, RunId};

    pub(super) fn serialize<S: Serializer>(runs: &[(RunId, Run)], out: S) -> Result<S::Ok, S::Error> {
        let bytes = |run: &Run| run.inline.as_ref().map(|inline| Bytes::copy_from_slice(inline.bytes()));
        out.collect_seq(runs.iter().map(|(id, run)| (id, run, bytes(run))))
    }

    pub(super) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Vec<(RunId, Run)>, D::Error> {
        let runs = Vec::<(RunId, Run, Option<Bytes>)>::deserialize(input)?.into_iter();
        Ok(runs.map(|(id, run, bytes)| (id, Run { inline: bytes.as_deref().map(InlineRun::new), ..run })).collect())
    }
}
