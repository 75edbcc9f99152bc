//! Grouping in one table for each thread, which is quickest while the tables are arrays or fit the processor's cache.

use rayon::prelude::*;
use volans_shared::Result;

use super::Aggregation;
use super::bound::{BoundPart, FEW_VALUES};
use super::table::Table;
use crate::scan::Morsel;
use crate::slots::Slots;

/// A hash table of more groups than this misses the cache so often that partitioning the rows first is quicker.
const MOST_HASHED_GROUPS: usize = 1 << 17;

struct Worker {
    table: Table,
    /// How large the table may grow.
    most_bytes: usize,
}

/// The sealed table of all groups. `None` if there are too many, which shows after a small part of the rows.
pub(super) fn aggregate(aggregation: &Aggregation) -> Result<Option<Table>> {
    let Aggregation { bound, layout, query, memory, .. } = aggregation;
    let threads = bound.threads();
    let most_dense = FEW_VALUES.max((2 * bound.expected_rows / threads) as u64);
    let worker = |_| {
        let table = Table::new(aggregation, Slots::dense_up_to(bound.max_key_codes(), most_dense))?;
        Ok(Worker { table, most_bytes: memory / threads })
    };
    let mut workers = (0..threads).map(worker).collect::<Result<Vec<_>>>()?;
    let add = |worker: &mut Worker, part: &BoundPart, morsel: Morsel<'_>| {
        if !worker.has_room(aggregation) {
            return Ok(false);
        }
        worker.table.reserve()?;
        morsel.for_each_block(|block| worker.table.add_block(aggregation, part, block)).map(|()| true)
    };
    if !bound.for_each_wave(layout, &query.job(), |wave| wave.share(&mut workers, &query.budget, add))? {
        return Ok(None);
    }
    let mut table = workers.into_par_iter().map(|worker| Ok(worker.table)).try_reduce_with(Table::merge).transpose()?;
    table.iter_mut().for_each(Table::seal);
    Ok(table)
}

impl Worker {
    fn has_room(&mut self, aggregation: &Aggregation) -> bool {
        let table = &mut self.table;
        if !table.slots.is_dense() && table.slots.len() > MOST_HASHED_GROUPS {
            return false;
        }
        if table.bytes() <= self.most_bytes {
            return true;
        }
        table.shrink();
        // A table that stays near its limit would be shrunk again and again.
        let has_room = table.bytes() <= self.most_bytes / 2;
        self.most_bytes = self.most_bytes.max(2 * table.bytes());
        // Without keys there is nothing to partition by, so the table grows until the budget refuses it.
        has_room || aggregation.bound.keys.is_empty()
    }
}
