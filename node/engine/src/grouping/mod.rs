//! Flat groupings, whose result is chunks of columns.
//!
//! The [`layout`] says what is read and kept, and each of those is [`bound`] with one [`numbering`] across all parts. Rows
//! are then added to [`local`] tables, one for each thread. If there turn out to be many groups, they are
//! [`partitioned`] by hash instead. Either way groups are finished some thousands at a time, and only those that pass
//! `having` and can still be among the first are made into columns.

mod accumulators;
mod bound;
mod first_of_each;
mod layout;
mod local;
mod numbering;
mod partitioned;
mod table;

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::{Chunk, Rows, kernels};
use volans_shared::Result;
use volans_shared::plan::{Filter, Grouping, Output};

use self::bound::BoundParts;
pub(crate) use self::first_of_each::first_of_each;
use self::layout::{Layout, State};
use self::partitioned::Partitions;
use self::table::Table;
use crate::bind::Binder;
use crate::query::{ChunkQuery, ResultRows};
use crate::run::{self, BATCH_ROWS};
use crate::scan::Morsel;
use crate::top::{Best, Direction};
use crate::{listing, misfit};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    /// From rows to the result.
    Whole,
    /// From rows to states that can be merged.
    Partial,
    /// From such states to the result. The keys read the states' chunks.
    Merge,
}

/// The groups of a query, which are finished as they are asked for.
pub(crate) struct Groups {
    aggregation: Aggregation,
    unfinished: Unfinished,
    ready: VecDeque<Chunk>,
    /// How many more rows the limit allows.
    quota: usize,
}

enum Unfinished {
    Table(Table, Range<usize>),
    Partitions(Partitions),
}

/// What all tables of one grouping share.
struct Aggregation {
    query: ChunkQuery,
    step: Step,
    layout: Layout,
    bound: BoundParts,
    /// The state that counts each group's rows.
    row_counter: usize,
    /// How much memory its tables and scattered rows should keep to.
    memory: usize,
}

impl Groups {
    pub(crate) fn new(query: ChunkQuery, step: Step) -> Result<Self> {
        let aggregation = Aggregation::new(query, step)?;
        let unfinished = match local::aggregate(&aggregation)? {
            Some(table) => {
                let slots = 1..table.slots.len();
                Unfinished::Table(table, slots)
            }
            None => Unfinished::Partitions(Partitions::new(&aggregation)),
        };
        let finishing = aggregation.finishing();
        let is_ordered = finishing.is_some_and(|grouping| !grouping.order.is_empty());
        let quota = finishing.and_then(|grouping| grouping.limit).map_or(usize::MAX, |limit| limit as usize);
        let mut groups = Self { aggregation, unfinished, ready: VecDeque::new(), quota };
        if is_ordered {
            groups.rank()?;
        }
        Ok(groups)
    }

    pub(crate) fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        while self.quota > 0 {
            let Some(chunk) = self.ready.pop_front() else {
                let Some(chunks) = self.finish_more()? else { break };
                self.ready.extend(chunks.into_iter().filter(|chunk| chunk.rows > 0));
                continue;
            };
            let rows = chunk.rows.min(self.quota);
            self.quota -= rows;
            return if rows < chunk.rows { chunk.take(&Rows::Range(0..rows)).map(Some) } else { Ok(Some(chunk)) };
        }
        Ok(None)
    }

    fn finish_more(&mut self) -> Result<Option<Vec<Chunk>>> {
        match &mut self.unfinished {
            Unfinished::Partitions(partitions) => partitions.next_chunks(&self.aggregation),
            Unfinished::Table(table, slots) => {
                let batches: Vec<_> = run::batches(slots.clone()).take(8 * rayon::current_num_threads()).collect();
                let Some(last) = batches.last() else { return Ok(None) };
                slots.start = last.end;
                batches
                    .into_par_iter()
                    .map(|slots| self.aggregation.finish(table, slots))
                    .collect::<Result<_>>()
                    .map(Some)
            }
        }
    }

    /// Finishes all groups, and leaves the first ones ready, in order.
    fn rank(&mut self) -> Result<()> {
        let rank = |aggregation: &Aggregation, chunks: &[Chunk]| {
            let ChunkQuery { stage, inputs, budget, .. } = &aggregation.query;
            listing::top_of_chunks(
                chunks,
                &aggregation.finishing().ok_or_else(misfit)?.final_order(),
                stage,
                inputs,
                budget,
            )
        };
        let (mut contenders, mut reserved) = (Vec::new(), self.aggregation.query.budget.reserve(0)?);
        while let Some(chunks) = self.finish_more()? {
            contenders.extend(chunks.into_iter().filter(|chunk| chunk.rows > 0));
            if contenders.iter().map(|chunk| chunk.rows).sum::<usize>() / 4 > self.quota.max(BATCH_ROWS) {
                contenders = vec![rank(&self.aggregation, &contenders)?];
            }
            reserved.resize(2 * contenders.iter().map(Chunk::bytes).sum::<usize>())?;
        }
        let first = rank(&self.aggregation, &contenders)?;
        self.ready = run::batches(0..first.rows).map(|rows| first.take(&Rows::Range(rows))).collect::<Result<_>>()?;
        Ok(())
    }
}

impl Aggregation {
    fn new(query: ChunkQuery, step: Step) -> Result<Self> {
        let Output::Groups(grouping) = &query.stage.output else { return Err(misfit()) };
        let mut layout = Layout::new(grouping, step);
        let bound = BoundParts::new(&layout, &query.job())?;
        let counts_rows = |&state: &State| step != Step::Merge && accumulators::counts_rows(state, &bound);
        let counter = layout.states.iter().position(counts_rows);
        let row_counter = counter.unwrap_or_else(|| layout::position(&mut layout.states, State::Rows));
        Ok(Self { memory: query.budget.available() / 2, query, step, layout, bound, row_counter })
    }

    /// The plan, unless its `having`, order and limit are left to a merge.
    fn finishing(&self) -> Option<&Grouping> {
        match &self.query.stage.output {
            Output::Groups(grouping) if self.step != Step::Partial => Some(grouping),
            _ => None,
        }
    }

    /// The groups in some slots of a sealed table.
    fn finish(&self, table: &Table, slots: Range<usize>) -> Result<Chunk> {
        self.query.budget.check()?;
        let mut groups = table.groups(self, slots);
        if let Some(grouping) = self.finishing() {
            groups = self.contenders(grouping, table, groups)?;
        }
        let columns = (0..).map_while(|at| table.column(self, at, &groups)).collect::<Result<_>>()?;
        Ok(Chunk { rows: groups.len(), columns })
    }

    /// The groups that pass `having` and are among the first of these. Only the columns that decide it are finished.
    fn contenders(&self, grouping: &Grouping, table: &Table, groups: Vec<u32>) -> Result<Vec<u32>> {
        let wanted = grouping.limit.map_or(usize::MAX, |limit| limit as usize);
        if groups.is_empty() || (grouping.having == Filter::ALL && groups.len() <= wanted) {
            return Ok(groups);
        }
        let column = |at| table.column(self, at, &groups).map(|array| Ok(Arc::new(array?.to_column()))).transpose();
        let source = ResultRows { rows: groups.len(), column };
        let binder = Binder::new(&source, "", "", &self.query.inputs, &self.query.budget);
        let filter = binder.filter(&grouping.having)?;
        let order = if groups.len() > wanted { &grouping.order[..] } else { &[] };
        let keys = binder.within(filter.clone()).sort_keys(order)?;
        let directions: Vec<Direction> = order.iter().map(Direction::from).collect();
        let mut best = Best::new(&directions, &keys, wanted, None, &self.query.budget);
        let morsel = Morsel { part: 0, rows: 1..groups.len() + 1, budget: &self.query.budget, filter: &filter };
        morsel.for_each_block(|block| best.offer(block))?;
        Ok(kernels::map(&best.into_rows()?, |row| groups[row as usize - 1]))
    }
}
