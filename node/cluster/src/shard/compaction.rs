//! Which runs of a partition to make into one, and how that run takes their place.
//!
//! Compaction is tiered: runs of about one size are joined once there are eight of them, so a row is rewritten a
//! logarithmic number of times. Flushing the tail is the same work, with a file as its result.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use volans_columns::RowSet;
use volans_columns::run::{RunBuilder, StoredTable};
use volans_shared::{Result, Value};

use super::edit::RowList;
use super::lookup::EncodedRun;
use super::partition::{OpenFile, Partition, PartitionId, Run, RunId, RunShape};

/// A run of half of either size is full, and is rewritten only to drop its deleted rows.
pub(crate) const MAX_RUN_ROWS: u32 = 1 << 20;
const MAX_RUN_BYTES: u64 = 32 << 20;
/// The largest run that stays in the tail while writes go on.
pub(crate) const MAX_TAIL_RUN_BYTES: u64 = 128 << 10;
/// The most that stays in the tail of a partition that nobody writes to.
pub(crate) const MAX_IDLE_TAIL_BYTES: u64 = 8 << 10;
/// Writes wait while a partition has this many runs that are not full.
pub(super) const MAX_SMALL_RUNS: usize = 160;

const FAN_IN: u32 = 8;
const MAX_INPUTS: usize = 64;
/// Up to this, a compaction takes milliseconds.
const MAX_QUICK_BYTES: u64 = 1 << 20;
const MAX_QUICK_ROWS: u64 = 1 << 16;
const MIN_PURGED_ROWS: u32 = 256;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Compaction {
    pub(crate) inputs: Vec<RunId>,
    /// A larger result is a file.
    pub(crate) max_inline_bytes: u64,
    /// A quick one must not wait for a slow one, or the tail would grow meanwhile.
    pub(crate) is_quick: bool,
}

/// A run that was built from the rows of others.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Compacted {
    /// Each with the rows that were left out.
    pub(crate) inputs: Vec<(RunId, RowList)>,
    pub(crate) output: RunShape,
    /// Which input each row of the output came from, as an input's position and a count of rows in a row. Inputs and
    /// output are all in the order of their IDs, so this says where every row went.
    pub(crate) sources: Vec<(u8, u32)>,
}

impl Run {
    fn live_bytes(&self) -> u64 {
        self.shape.bytes * u64::from(self.live_rows()) / u64::from(self.shape.rows.max(1))
    }

    fn is_full(&self) -> bool {
        2 * self.live_rows() > MAX_RUN_ROWS || 2 * self.live_bytes() > MAX_RUN_BYTES
    }
}

impl Partition {
    /// The runs that compaction has yet to join.
    pub(crate) fn small_runs(&self) -> usize {
        self.runs.values().filter(|run| run.staged_by.is_none() && !run.is_full()).count()
    }

    pub(crate) fn tail_bytes(&self) -> u64 {
        self.runs.values().filter(|run| !run.shape.is_file).map(|run| run.shape.bytes).sum()
    }

    /// The compactions that are due, the smallest first. They may share runs. `is_free` passes over the runs that are
    /// being compacted.
    pub(crate) fn compactions(&self, is_idle: bool, is_free: impl Fn(&RunId) -> bool) -> Vec<Compaction> {
        // The holder of a lock names runs by their ids, and would have to look its keys up again.
        if self.head.lock.is_some() && self.small_runs() < MAX_SMALL_RUNS / 4 {
            return Vec::new();
        }
        let runs = Vec::from_iter(self.runs.iter().filter(|(id, run)| run.staged_by.is_none() && is_free(id)));
        // Row numbers would become text if they were joined with other IDs.
        let mut tiers: BTreeMap<(u32, bool), Vec<(&RunId, &Run)>> = BTreeMap::new();
        for &(id, run) in runs.iter().filter(|(_, run)| !run.is_full()) {
            tiers.entry((run.live_rows().max(1).ilog(FAN_IN), run.shape.is_numbered)).or_default().push((id, run));
        }
        let is_due = |tier: &&Vec<_>| tier.len() >= FAN_IN as usize || fitting(tier).len() < tier.len();
        let mut due = Vec::from_iter(tiers.values().filter(is_due).map(|tier| plan(fitting(tier), MAX_TAIL_RUN_BYTES)));
        let is_wasteful = |run: &Run| run.mask.count >= MIN_PURGED_ROWS.max(run.shape.rows / 3);
        due.extend(runs.iter().filter(|(_, run)| is_wasteful(run)).map(|&run| plan(&[run], MAX_TAIL_RUN_BYTES)));
        for is_numbered in [false, true].into_iter().filter(|_| is_idle) {
            let in_tail = |(_, run): &(&RunId, &Run)| !run.shape.is_file && run.shape.is_numbered == is_numbered;
            let tail = Vec::from_iter(runs.iter().copied().filter(in_tail));
            if tail.len() > 1 || tail.iter().any(|(_, run)| run.shape.bytes > MAX_IDLE_TAIL_BYTES) {
                due.push(plan(fitting(&tail), MAX_IDLE_TAIL_BYTES));
            }
        }
        due
    }
}

/// As many of the first runs as make one run.
fn fitting<'a, 'r>(runs: &'a [(&'r RunId, &'r Run)]) -> &'a [(&'r RunId, &'r Run)] {
    let (mut rows, mut bytes) = (0, 0);
    let fits = |(_, run): &&(&RunId, &Run)| {
        (rows, bytes) = (rows + run.live_rows(), bytes + run.live_bytes());
        rows <= MAX_RUN_ROWS && bytes <= MAX_RUN_BYTES
    };
    &runs[..runs.iter().take(MAX_INPUTS).take_while(fits).count().max(1).min(runs.len())]
}

fn plan(runs: &[(&RunId, &Run)], max_inline_bytes: u64) -> Compaction {
    let bytes: u64 = runs.iter().map(|(_, run)| run.shape.bytes).sum();
    let rows: u64 = runs.iter().map(|(_, run)| u64::from(run.shape.rows)).sum();
    let is_quick =
        runs.iter().all(|(_, run)| !run.shape.is_file) || (bytes <= MAX_QUICK_BYTES && rows <= MAX_QUICK_ROWS);
    Compaction { inputs: runs.iter().map(|(id, _)| **id).collect(), max_inline_bytes, is_quick }
}

impl Compaction {
    /// Builds the run, and gives its bytes with the command that puts it in place. It leaves out the `dropped` columns,
    /// and gives old rows their `backfills`. It blocks.
    pub(crate) fn build(
        &self,
        (id, partition): (&PartitionId, &Partition),
        (dropped, backfills): &(Vec<String>, Vec<(String, Value)>),
        open: OpenFile<'_>,
    ) -> Result<(Compacted, Bytes)> {
        let inputs = Vec::from_iter(self.inputs.iter().filter_map(|id| Some((*id, partition.runs.get(id)?.clone()))));
        let table = |(run_id, run): &(RunId, Run)| Ok(StoredTable::new(run.open(*run_id, open)?, &id.table).uncached());
        let tables = inputs.iter().map(table).collect::<Result<Vec<_>>>()?;
        let mut builder = RunBuilder::new(&id.table);
        for ((_, run), table) in inputs.iter().zip(&tables) {
            if run.mask.count == 0 { builder.add(table) } else { builder.add_rows(table, run.live()) }
        }
        dropped.iter().for_each(|column| builder.omit(column));
        backfills.iter().for_each(|(column, value)| builder.backfill(column, value));
        let mut built = builder.build(None)?;
        let (origins, run) = (std::mem::take(&mut built.origins), EncodedRun::from(built));
        Ok((Compacted::new(&inputs, run.shape(self.max_inline_bytes), &origins), run.bytes))
    }
}

impl Compacted {
    /// `origins` gives each row of the output as a position, from 1, among the rows that were taken from all inputs.
    fn new(inputs: &[(RunId, Run)], output: RunShape, origins: &[u32]) -> Self {
        let ends = inputs.iter().scan(0, |end, (_, run)| {
            *end += run.live_rows();
            Some(*end)
        });
        let ends = Vec::from_iter(ends);
        let sources = Vec::from_iter(origins.iter().map(|origin| ends.partition_point(|end| end < origin) as u8));
        Self {
            inputs: inputs.iter().map(|(id, run)| (*id, run.mask.deleted.iter().collect())).collect(),
            output,
            sources: sources.chunk_by(PartialEq::eq).map(|same| (same[0], same.len() as u32)).collect(),
        }
    }

    /// Rows that were deleted while the output was built are deleted in it. False if an input is gone.
    pub(super) fn apply(&self, partition: &mut Partition, (id, mut output): (RunId, Run)) -> bool {
        if !self.inputs.iter().all(|(id, _)| partition.runs.contains_key(id)) {
            return false;
        }
        for (position, (id, left_out)) in (0..=u8::MAX).zip(&self.inputs) {
            let Some(input) = partition.runs.remove(id) else { continue };
            let left_out = RowSet::from_iter(left_out.iter());
            let newly_deleted = Some(&input.mask.deleted).filter(|_| input.mask.count as usize > left_out.len());
            for (rows, is_pending) in [(newly_deleted, false), (input.mask.pending.as_ref(), true)] {
                let Some(rows) = rows else { continue };
                let taken = (1..=input.shape.rows).filter(|&row| !left_out.contains(row));
                let moved = taken.zip(self.rows_from(position)).filter(|(from, _)| rows.contains(*from));
                output.mask.delete(moved.map(|(_, to)| to), is_pending);
            }
        }
        if output.live_rows() > 0 {
            partition.runs.insert(id, output);
        }
        true
    }

    /// The rows of the output that came from this input.
    fn rows_from(&self, input: u8) -> impl Iterator<Item = u32> {
        let ranges = self.sources.iter().scan(1_u32, |next, &(source, count)| {
            let start = std::mem::replace(next, next.saturating_add(count));
            Some((source, start..*next))
        });
        ranges.filter(move |(source, _)| *source == input).flat_map(|(_, rows)| rows)
    }
}
