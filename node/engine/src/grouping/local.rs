//! Grouping in one table for each thread, which is quickest while the tables are arrays or fit the processor's cache.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};

use rayon::prelude::*;
use volans_shared::Result;

use super::Aggregation;
use super::table::Table;
use crate::run::BATCH_ROWS;
use crate::slots::Slots;

/// Arrays of this many slots are cheap to clear and to scan, however few rows there are.
const FEW_SLOTS: usize = 1 << 14;
/// A hash table of more groups than this misses the cache so often that partitioning the rows first is quicker.
const MOST_HASHED_GROUPS: usize = 1 << 17;

/// The sealed table of all groups. `None` if there are too many, which shows after a small part of the rows.
pub(super) fn aggregate(aggregation: &Aggregation) -> Result<Option<Table>> {
    let bound = &aggregation.bound;
    let threads = rayon::current_num_threads().min(bound.most_rows.div_ceil(BATCH_ROWS)).max(1);
    let most_dense = FEW_SLOTS.max(2 * bound.expected_rows / threads) as u64;
    let (next_morsel, is_given_up) = (AtomicUsize::new(0), AtomicBool::new(false));
    let work = |_| {
        let mut table = Table::new(aggregation, Slots::dense_up_to(bound.max_key_codes(), most_dense))?;
        let mut limit = Limit { bytes: aggregation.memory / threads, has_keys: !bound.keys.is_empty() };
        loop {
            if is_given_up.load(Ordering::Relaxed) || !limit.admits(&mut table) {
                is_given_up.store(true, Ordering::Relaxed);
                return Ok(None);
            }
            table.reserve()?;
            let at = next_morsel.fetch_add(1, Ordering::Relaxed);
            if at >= bound.morsels.len() {
                return Ok(Some(table));
            }
            let morsel = bound.morsel(at, &aggregation.budget);
            let added = morsel.for_each_block(|block| table.add_block(aggregation, &bound.parts[morsel.part], block));
            added.inspect_err(|_| is_given_up.store(true, Ordering::Relaxed))?;
        }
    };
    let tables = (0..threads).into_par_iter().map(work).collect::<Result<Vec<Option<Table>>>>()?;
    let Some(tables) = tables.into_iter().collect::<Option<Vec<Table>>>() else { return Ok(None) };
    let mut table = tables.into_par_iter().map(Ok).try_reduce_with(Table::merge).transpose()?;
    table.iter_mut().for_each(Table::seal);
    Ok(table)
}

/// How large one thread's table may grow.
struct Limit {
    bytes: usize,
    /// Without keys there is nothing to partition by, so the table may grow until the budget refuses it.
    has_keys: bool,
}

impl Limit {
    fn admits(&mut self, table: &mut Table) -> bool {
        if !table.slots.is_dense() && table.slots.len() > MOST_HASHED_GROUPS {
            return false;
        }
        if table.bytes() <= self.bytes {
            return true;
        }
        table.shrink();
        // A table that stays near its limit would be shrunk again and again.
        let has_room = table.bytes() <= self.bytes / 2;
        self.bytes = self.bytes.max(2 * table.bytes());
        has_room || !self.has_keys
    }
}
