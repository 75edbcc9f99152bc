//! Reads all rows of a `Select` in order, a page at a time.
//!
//! One pass finds the rows, as sorted runs of row numbers. The runs are then merged by their keys, of which only the next
//! few of each run are held, and cells are read for one page at a time.

use std::cmp::Ordering;
use std::collections::VecDeque;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_columns::{RowSet, Rows};
use volans_shared::plan::{Expr, Output, Select, SortKey};
use volans_shared::{Collation, Result, Value};

use super::{Candidate, cells_of, directions, has_split_shard, wanted};
use crate::bind::{Binder, Bound};
use crate::scan::{Job, Morsel};
use crate::top::{Best, Contender, Direction, compare};
use crate::{Budget, ChunkQuery, misfit};

/// A run's keys are read this many at a time at first, and more while it is the only one that moves.
const FEWEST_KEYS: usize = 32;
const MOST_KEYS: usize = 4096;
/// Cells are read for few rows at first, since one row may be large.
const FEWEST_ROWS: usize = 16;
const MOST_ROWS: usize = 8192;

pub struct Cursor {
    query: ChunkQuery,
    /// The select's keys, and last the ID if the parts of one shard must be merged by it.
    keys: Vec<SortKey>,
    /// Those of the select's own keys.
    order: Vec<Direction>,
    /// Each has a row. The run whose row comes next is the last.
    runs: Vec<Run>,
    total: u64,
    /// How many more rows the select's `skip` and `limit` can need.
    wanted: usize,
    rows_at_once: usize,
}

/// Rows of one part, in order.
struct Run {
    /// Decides between runs whose rows tie.
    number: usize,
    part: usize,
    unread: Unread,
    next: VecDeque<Contender>,
    keys_at_once: usize,
}

enum Unread {
    Ascending { rows: RowSet, from: usize },
    Sorted(std::vec::IntoIter<u32>),
}

/// Consecutive rows of a cursor.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct SortedRows(VecDeque<Candidate>);

impl Cursor {
    /// It blocks, using the current thread pool. The query's budget is charged for the runs.
    pub fn new(mut query: ChunkQuery) -> Result<Self> {
        let stage = query.stage.clone();
        let Output::Select(select) = &stage.output else { return Err(misfit()) };
        if let Some(expr) = &stage.expand {
            query.parts = Job { stage: &stage, ..query.job() }.expand(expr)?;
        }
        let mut keys = select.order.clone();
        if has_split_shard(&query.job()) && (select.limit.is_some() || !keys.is_empty()) {
            keys.push(SortKey::new(Expr::Id, false, Collation::Bytes));
        }
        let (total, runs) = find_runs(&query.job(), &keys, wanted(select))?;
        let (order, wanted) = (directions(select), wanted(select));
        let mut cursor = Self { query, keys, order, runs: Vec::new(), total, wanted, rows_at_once: FEWEST_ROWS };
        let start = |mut run: Run| cursor.read_keys(&mut run, &cursor.query.budget).map(|()| run);
        let mut runs: Vec<Run> = runs.into_par_iter().map(start).collect::<Result<_>>()?;
        runs.retain(|run| !run.next.is_empty());
        runs.sort_by(|a, b| cursor.compare(b, a));
        cursor.runs = runs;
        Ok(cursor)
    }

    /// How many rows pass the filter.
    pub fn total(&self) -> u64 {
        self.total
    }

    pub fn has_ended(&self) -> bool {
        self.runs.is_empty() || self.wanted == 0
    }

    /// The next rows, of about this many bytes. The select's `skip` is left to whoever merges them. It blocks.
    pub fn next(&mut self, bytes: usize, budget: &Budget) -> Result<SortedRows> {
        let stage = self.query.stage.clone();
        let Output::Select(select) = &stage.output else { return Err(misfit()) };
        let (mut page, mut page_bytes) = (VecDeque::new(), 0);
        while page_bytes < bytes && !self.has_ended() {
            let rows = self.take_rows(budget)?;
            let cells = cells_of(&select.cells, &rows, &Job { budget, ..self.query.job() })?;
            let row_bytes =
                |cells: &Vec<Value>| size_of::<Candidate>() + cells.iter().map(Value::weight).sum::<usize>();
            page_bytes += cells.iter().map(row_bytes).sum::<usize>();
            for (row, cells) in rows.into_iter().zip(cells) {
                page.push_back(Candidate { shard: self.query.parts[row.part].shard.clone(), keys: row.keys, cells });
            }
            let rows_that_fit = (bytes * page.len()).div_ceil(page_bytes.max(1));
            self.rows_at_once = rows_that_fit.clamp(1, MOST_ROWS.min(16 * self.rows_at_once));
        }
        Ok(SortedRows(page))
    }

    fn take_rows(&mut self, budget: &Budget) -> Result<Vec<Contender>> {
        let (mut rows, count) = (Vec::new(), self.rows_at_once.min(self.wanted));
        while rows.len() < count
            && let Some(mut run) = self.runs.pop()
        {
            rows.extend(run.next.pop_front());
            if run.next.is_empty() {
                self.read_keys(&mut run, budget)?;
            }
            if run.next.is_empty() {
                continue;
            }
            if self.runs.last().is_none_or(|second| self.compare(&run, second).is_lt()) {
                self.runs.push(run);
            } else {
                run.keys_at_once = FEWEST_KEYS;
                self.runs.insert(self.runs.partition_point(|other| self.compare(other, &run).is_gt()), run);
            }
        }
        self.wanted -= rows.len();
        Ok(rows)
    }

    /// By the next row of each.
    fn compare(&self, a: &Run, b: &Run) -> Ordering {
        let [a_keys, b_keys] = [a, b].map(|run| run.next.front().map_or(&[][..], |row| &row.keys));
        let ids = a_keys.get(self.order.len()).zip(b_keys.get(self.order.len()));
        compare(&self.order, a_keys, b_keys)
            .then_with(|| self.query.parts[a.part].shard.cmp(&self.query.parts[b.part].shard))
            .then_with(|| ids.map_or(Ordering::Equal, |(a, b)| a.order(b, Collation::Bytes)))
            .then(a.number.cmp(&b.number))
    }

    fn read_keys(&self, run: &mut Run, budget: &Budget) -> Result<()> {
        let rows = run.unread.take(run.keys_at_once);
        run.keys_at_once = MOST_KEYS.min(2 * run.keys_at_once);
        run.next = rows.iter().map(|&row| Contender { keys: Vec::new(), part: run.part, row }).collect();
        if rows.is_empty() || self.keys.is_empty() {
            return Ok(());
        }
        let (all, binder) =
            (Rows::Range(1..rows.len() + 1), Job { budget, ..self.query.job() }.binder(run.part).pick(rows));
        for (key, bound) in self.keys.iter().zip(bind(&binder, &self.keys)?) {
            let codes = bound.node.read(&all, budget)?.reduce(if key.descending { u64::max } else { u64::min });
            run.next.iter_mut().enumerate().for_each(|(at, row)| row.keys.push(bound.domain.value(codes.get(at))));
        }
        Ok(())
    }
}

fn bind<'a>(binder: &Binder<'a>, keys: &'a [SortKey]) -> Result<Vec<Bound>> {
    keys.iter().map(|key| binder.ranked(binder.expr(&key.by)?, key.collation)).collect()
}

/// How many rows pass the filter, and a run for each morsel with its first `wanted`.
fn find_runs<'a>(job: &Job<'a>, mut keys: &'a [SortKey], wanted: usize) -> Result<(u64, Vec<Run>)> {
    // Rows that tie stay in the order of their numbers, which may be that of their IDs.
    while let [rest @ .., SortKey { by: Expr::Id, descending: false, collation: Collation::Bytes, .. }] = keys
        && job.parts.iter().all(|part| part.source.is_in_id_order())
    {
        keys = rest;
    }
    let order: Vec<Direction> = keys.iter().map(Direction::from).collect();
    let find = |keys: &Vec<Bound>, morsel: &Morsel<'_>| {
        let (mut best, mut set, mut count) = (Best::new(&order, keys, wanted, None, job.budget), RowSet::default(), 0);
        morsel.for_each_block(|selection| {
            count += selection.count as u64;
            if !keys.is_empty() {
                return best.offer(selection);
            }
            set.extend(selection.into_rows().into_numbers());
            Ok(())
        })?;
        let sorted = if keys.is_empty() { Vec::new() } else { best.into_sorted()?.0 };
        job.budget.spend(set.bytes() + size_of_val(&sorted[..]))?;
        let unread = match keys.is_empty() {
            true => Unread::Ascending { rows: set, from: morsel.rows.start },
            false => Unread::Sorted(sorted.into_iter()),
        };
        Ok((count, morsel.part, unread))
    };
    let found = job.scan(|binder| bind(binder, keys), find)?;
    let total = found.iter().map(|(count, ..)| count).sum();
    let run =
        |(number, (_, part, unread))| Run { number, part, unread, next: VecDeque::new(), keys_at_once: FEWEST_KEYS };
    Ok((total, found.into_iter().enumerate().map(run).collect()))
}

impl Unread {
    fn take(&mut self, count: usize) -> Vec<u32> {
        match self {
            Self::Sorted(rows) => rows.take(count).collect(),
            Self::Ascending { rows, from } => {
                let taken: Vec<u32> = rows.within(*from..u32::MAX as usize).take(count).collect();
                *from = taken.last().map_or(*from, |&last| last as usize + 1);
                taken
            }
        }
    }
}

impl SortedRows {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Takes rows from the pages of several cursors, in order, until one of the pages is used up. Gives their cells.
    pub fn merge(select: &Select, pages: &mut [Self]) -> Vec<Vec<Value>> {
        let (order, mut rows) = (directions(select), Vec::new());
        let by_first_row = |a: &&mut Self, b: &&mut Self| {
            compare(&order, &a.0[0].keys, &b.0[0].keys).then_with(|| a.0[0].shard.cmp(&b.0[0].shard))
        };
        while !pages.iter().any(Self::is_empty)
            && let Some(page) = pages.iter_mut().min_by(by_first_row)
        {
            rows.extend(page.0.pop_front().map(|row| row.cells));
        }
        rows
    }
}
