//! Aggregates. In each morsel, [`members`] finds the slot of every row's groups and [`accumulate`] adds the rows to
//! them. That gives a [`Table`] of groups; tables merge, and [`finish`] makes the tree of the answer from the last.

mod accumulate;
mod finish;
mod members;
mod state;
mod sums;
mod table;
mod value_counts;

use serde::{Deserialize, Serialize};
use volans_columns::kernels::SlotSums;
use volans_columns::{Coded, kernels};
use volans_shared::Result;
use volans_shared::plan::{Aggregate, Group};

use self::accumulate::{Accumulator, BoundMetric};
use self::members::{BoundKeys, Membership};
pub(crate) use self::table::Table;
use crate::Budget;
use crate::bind::Binder;
use crate::misfit;
use crate::scan::{Job, Morsel};

/// An aggregate's partial result.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Groups {
    /// How many rows passed the filter.
    rows: u64,
    /// The groups by all keys, then with subtotals by one key fewer, and so on to none.
    tables: Vec<Table>,
}

struct Bindings {
    grouping: BoundKeys,
    measures: Vec<BoundMetric>,
}

/// How many parts are scanned before it is checked whether their groups should be merged to save memory.
const WAVE: usize = 64;

pub(crate) fn execute<'a>(aggregate: &'a Aggregate, job: &Job<'a>) -> Result<Groups> {
    let bind = |binder: &Binder<'a>| {
        let measures =
            aggregate.metrics.iter().map(|metric| BoundMetric::bind(metric, binder)).collect::<Result<_>>()?;
        Ok(Bindings { grouping: BoundKeys::bind(aggregate, binder)?, measures })
    };
    let run = |bindings: &Bindings, morsel: &Morsel<'_>| {
        let groups = measure(aggregate, bindings, morsel)?;
        Ok((job.budget.reserve(groups.bytes())?, groups))
    };
    let mut held = Vec::new();
    for parts in job.parts.chunks(WAVE) {
        if job.budget.is_strained_by(held.iter().map(|(_, groups): &(_, Groups)| groups.bytes()).sum()) {
            let merged = Groups::merge(aggregate, held.drain(..).map(|(_, groups)| groups).collect(), job.budget)?;
            held.push((job.budget.reserve(merged.bytes())?, merged));
        }
        held.extend(Job { parts, ..*job }.scan(bind, run)?);
    }
    let (_reserved, groups): (Vec<_>, Vec<_>) = held.into_iter().unzip();
    Groups::merge(aggregate, groups, job.budget)
}

/// The depths that are measured, deepest first.
fn depths(aggregate: &Aggregate) -> impl Iterator<Item = usize> {
    let deepest = aggregate.levels.len();
    (if aggregate.subtotals { 0 } else { deepest }..=deepest).rev()
}

fn measure(aggregate: &Aggregate, bindings: &Bindings, morsel: &Morsel<'_>) -> Result<Groups> {
    let mut groups = Groups { rows: 0, tables: Vec::new() };
    for depth in depths(aggregate) {
        let table = match groups.tables.last() {
            // Where each row is in just one subgroup, the subgroups add up to their group.
            Some(deeper) if bindings.grouping.partitions_at(depth) => {
                Table::merge(&aggregate.metrics, &[deeper], depth, morsel.budget)?
            }
            _ => measure_at(depth, bindings, morsel, &mut groups.rows)?,
        };
        groups.tables.push(table);
    }
    Ok(groups)
}

/// Also sets `passed` to the number of rows that pass the filter.
fn measure_at(depth: usize, bindings: &Bindings, morsel: &Morsel<'_>, passed: &mut u64) -> Result<Table> {
    let Bindings { grouping, measures } = bindings;
    let mut membership = Membership::new(grouping, depth, morsel.rows.len());
    let accumulator = |measure| Accumulator::new(measure, &membership.slots, morsel.rows.len());
    let mut accumulators: Vec<Accumulator<'_>> = measures.iter().map(accumulator).collect();
    // One of the accumulators may count the rows in passing.
    let counter = accumulators.iter().position(Accumulator::counts_rows);
    let mut rows = SlotSums::counting();
    let mut reserved = morsel.budget.reserve(0)?;
    let is_plain = grouping.is_plain(depth) && measures.iter().all(BoundMetric::is_single);
    // Masking costs little for each row, and the less, the less that is done with the rows afterwards.
    let sparse = if !is_plain || !membership.slots.is_dense() {
        1
    } else if depth == 0 {
        24
    } else {
        2
    };

    *passed = 0;
    morsel.for_each_block(|selection| {
        *passed += selection.count as u64;
        let selection = if depth == 0 && measures.iter().all(BoundMetric::is_rows) {
            selection
        } else {
            selection.picked_if_below(sparse)
        };
        let block = membership.of(selection, morsel.budget)?;
        let slots = membership.slots.len();
        let bytes = accumulators.iter().map(|accumulator| accumulator.bytes(slots)).sum::<usize>();
        reserved.resize(membership.slots.bytes() + 24 * slots + bytes)?;
        if counter.is_none() {
            block.places.count_rows(&mut rows, slots);
        }
        accumulators.iter_mut().try_for_each(|accumulator| accumulator.add(&block, slots, morsel.budget))
    })?;

    let rows = counter.map_or_else(|| rows.totals().rows[..].into(), |counter| accumulators[counter].rows());
    let (mut used, slots) = (table::occupied(&rows), rows.len());
    let keys = membership.slots.keys(&mut used).into_iter().zip(&grouping.domains);
    Ok(Table {
        keys: keys.map(|(codes, domain)| Coded { domain: domain.clone(), codes }).collect(),
        rows: kernels::gather(&rows, &used),
        states: accumulators.into_iter().map(|accumulator| accumulator.finish(&used, slots)).collect(),
    })
}

impl Groups {
    pub(crate) fn merge(aggregate: &Aggregate, mut all: Vec<Self>, budget: &Budget) -> Result<Self> {
        if all.len() == 1 {
            return Ok(all.remove(0));
        }
        let merge = |(at, depth): (usize, usize)| {
            let tables =
                all.iter().map(|groups| groups.tables.get(at).ok_or_else(misfit)).collect::<Result<Vec<_>>>()?;
            Table::merge(&aggregate.metrics, &tables, depth, budget)
        };
        let tables = depths(aggregate).enumerate().map(merge).collect::<Result<_>>()?;
        Ok(Self { rows: all.iter().map(|groups| groups.rows).sum(), tables })
    }

    /// The groups by all keys.
    pub(crate) fn into_table(self) -> Result<Table> {
        self.tables.into_iter().next().ok_or_else(misfit)
    }

    pub(crate) fn finish(self, aggregate: &Aggregate, budget: &Budget) -> Result<Group> {
        Ok(Group { rows: self.rows, ..finish::tree(aggregate, self.tables, budget)? })
    }

    fn bytes(&self) -> usize {
        self.tables.iter().map(Table::bytes).sum()
    }
}
