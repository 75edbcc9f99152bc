//! Grouping by hash partition, for many groups.
//!
//! Rows are first scattered into partitions by the hash of their keys. Each partition is then grouped by one thread, in
//! a table that fits the processor's cache, and finished at once. Nothing is merged.
//!
//! Memory is bounded without a disk. Rows that do not fit are scattered some at a time, and added to the
//! partitions' tables. If those outgrow the limit, the later partitions are dropped and left to another pass over the
//! rows, which is cheap since the columns are in memory.

use std::ops::Range;

use rayon::prelude::*;
use volans_columns::{Chunk, Rows, Vector};
use volans_shared::Result;

use super::Aggregation;
use super::bound::Wave;
use super::numbering::Numbering;
use super::table::Table;
use crate::budget::Reservation;
use crate::slots::{KeyTable, Packing, Partitioned, Places, Slots};

/// A table takes up to about this many times the bytes of the rows that were added to it.
const TABLE_GROWTH: usize = 8;

pub(super) struct Partitions {
    packing: Packing,
    count: usize,
    /// The partitions of this pass that are not finished, each with its table if it has one.
    open: Range<usize>,
    tables: Vec<Option<Table>>,
    /// The rows that are in no table yet. The last of a pass are added to each table just before it is finished.
    scattered: Vec<Batch>,
}

/// The rows of one morsel, sorted by partition.
struct Batch {
    keys: Partitioned,
    inputs: Vec<Vector<'static>>,
    _reserved: Reservation,
}

impl Partitions {
    pub(super) fn new(aggregation: &Aggregation) -> Self {
        let bound = &aggregation.bound;
        // The estimate may be far too low, and a partition must be able to fit in memory by itself.
        let count = Partitioned::count_for(bound.expected_rows.max(bound.most_rows / 8)).max(32);
        Self {
            packing: Packing::new(bound.max_key_codes()),
            count,
            open: 0..0,
            tables: Vec::new(),
            scattered: Vec::new(),
        }
    }

    /// The groups of a few more partitions. `None` after the last.
    pub(super) fn next_chunks(&mut self, aggregation: &Aggregation) -> Result<Option<Vec<Chunk>>> {
        if self.open.is_empty() {
            self.scattered.clear();
            if self.open.end == self.count {
                return Ok(None);
            }
            self.scatter(aggregation)?;
        }
        let taken = self.open.len().min(8 * rayon::current_num_threads());
        let tables: Vec<_> = self.open.clone().zip(self.tables.drain(..taken)).collect();
        self.open.start += taken;
        let finish = |(partition, table)| {
            let mut table = self.add_scattered(aggregation, partition, table)?;
            table.seal();
            aggregation.finish(&table, 1..table.slots.len())
        };
        tables.into_par_iter().with_max_len(1).map(finish).collect::<Result<_>>().map(Some)
    }

    /// Makes a pass over all rows, for as many of the remaining partitions as fit.
    fn scatter(&mut self, aggregation: &Aggregation) -> Result<()> {
        let bound = &aggregation.bound;
        self.open = self.open.end..self.count;
        self.tables = self.open.clone().map(|_| None).collect();
        let code_bytes = |max_code: u64| (max_code.max(1).ilog2() as usize / 8 + 1).next_power_of_two();
        let row_bytes =
            8 * self.packing.width() + bound.inputs.iter().map(|input| code_bytes(input.max_code())).sum::<usize>();
        let fits = bound.most_rows * row_bytes <= aggregation.memory;
        let most_scattered = if fits { usize::MAX } else { aggregation.memory / TABLE_GROWTH };

        let at_once = if fits { usize::MAX } else { 2 * rayon::current_num_threads() };
        let scatter_parts = |parts: &Wave| {
            for morsels in Vec::from_iter(0..parts.morsels()).chunks(at_once) {
                if self.scattered.iter().map(Batch::bytes).sum::<usize>() >= most_scattered {
                    self.drain(aggregation)?;
                }
                let batches = morsels.par_iter().map(|&morsel| self.batch(aggregation, parts, morsel));
                let batches = batches.collect::<Result<Vec<_>>>()?;
                self.scattered.extend(batches);
            }
            Ok(true)
        };
        bound.for_each_wave(&aggregation.layout, &aggregation.query.job(), scatter_parts).map(drop)
    }

    fn batch(&self, aggregation: &Aggregation, parts: &Wave, morsel: usize) -> Result<Batch> {
        let budget = &*aggregation.query.budget;
        let (part, morsel) = parts.morsel(morsel, budget);
        let rows = morsel.filter.select(morsel.rows, budget)?;
        let words = self.packing.pack(&part.read_keys(&rows, budget)?);
        let (keys, order) = Partitioned::new(&words, self.count, &self.open);
        let order = Rows::List(order.into());
        let sorted = |input: Vector<'_>| Ok(input.read(&order)?.into_owned());
        let inputs = part.read_inputs(&rows, budget)?.into_iter().map(sorted).collect::<Result<Vec<_>>>()?;
        let reserved = budget.reserve(keys.bytes() + inputs.iter().map(Vector::bytes).sum::<usize>())?;
        Ok(Batch { keys, inputs, _reserved: reserved })
    }

    /// Adds the scattered rows to the tables, and gives up the later partitions whose tables no longer fit.
    fn drain(&mut self, aggregation: &Aggregation) -> Result<()> {
        let mut waiting = self.open.clone().zip(std::mem::take(&mut self.tables));
        let mut bytes = 0;
        while bytes <= aggregation.memory / 2 {
            let some: Vec<_> = waiting.by_ref().take(rayon::current_num_threads()).collect();
            if some.is_empty() {
                break;
            }
            let add = |(partition, table)| self.add_scattered(aggregation, partition, table);
            let tables = some.into_par_iter().map(add).collect::<Result<Vec<_>>>()?;
            bytes += tables.iter().map(Table::bytes).sum::<usize>();
            self.tables.extend(tables.into_iter().map(Some));
        }
        self.open.end = self.open.start + self.tables.len();
        self.scattered.clear();
        Ok(())
    }

    fn add_scattered(&self, aggregation: &Aggregation, partition: usize, table: Option<Table>) -> Result<Table> {
        aggregation.query.budget.check()?;
        let width = self.packing.width();
        let empty = || Table::new(aggregation, Slots::Hashed(self.packing.clone(), KeyTable::new(width)));
        let mut table = table.map_or_else(empty, Ok)?;
        let words = Partitioned::concat(self.scattered.iter().map(|batch| &batch.keys), partition, width);
        let input = |(at, numbering): (usize, &Numbering)| {
            let slices =
                self.scattered.iter().map(|batch| batch.inputs[at].read(&Rows::Range(batch.keys.rows(partition))));
            Vector::concat(numbering.max_code(), &slices.collect::<Result<Vec<_>>>()?)
        };
        let inputs = aggregation.bound.inputs.iter().enumerate().map(input).collect::<Result<Vec<_>>>()?;
        let numbers = table.slots.assign_packed(&words).into();
        table.add(&Places::Apart { first: 0, numbers }, &inputs);
        table.reserve()?;
        Ok(table)
    }
}

impl Batch {
    fn bytes(&self) -> usize {
        self.keys.bytes() + self.inputs.iter().map(Vector::bytes).sum::<usize>()
    }
}
