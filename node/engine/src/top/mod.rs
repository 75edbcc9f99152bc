//! The first rows in some order. Each morsel finds its [`best`] rows by codes alone, and those compete by value.

mod best;
mod threshold;

use std::cmp::Ordering;

use volans_shared::plan::{Order, SortKey};
use volans_shared::{Collation, Result, Value};

pub(crate) use self::best::{Best, rank};
use self::threshold::Threshold;
use crate::bind::{Binder, Bound};
use crate::scan::{Job, Morsel};

/// How one key orders rows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Direction {
    pub(crate) descending: bool,
    pub(crate) nulls_last: bool,
    pub(crate) collation: Collation,
}

/// A row that may be among the first.
pub(crate) struct Contender {
    pub(crate) keys: Vec<Value>,
    pub(crate) part: usize,
    pub(crate) row: u32,
}

/// How many rows pass the filter, and each morsel's first `wanted` of them. Rows that tie go by any further keys that
/// `bind` gives, ascending, and then by their numbers.
pub(crate) fn contenders<'a>(
    job: &Job<'a>,
    order: &[Direction],
    wanted: usize,
    bind: impl Fn(&Binder<'a>) -> Result<Vec<Bound>> + Sync,
) -> Result<(u64, Vec<Contender>)> {
    let threshold = Threshold::new(order, wanted);
    let found = job.scan(bind, |keys, morsel| best_of(order, wanted, keys, &threshold, morsel))?;
    Ok((found.iter().map(|(total, _)| total).sum(), found.into_iter().flat_map(|(_, rows)| rows).collect()))
}

fn best_of(
    order: &[Direction],
    wanted: usize,
    keys: &[Bound],
    threshold: &Threshold,
    morsel: &Morsel<'_>,
) -> Result<(u64, Vec<Contender>)> {
    let worst_code = keys.first().map_or(Ok(None), |key| threshold.worst_code(&key.domain, morsel.budget))?;
    let mut directions = order.to_vec();
    directions.resize(keys.len(), Direction { descending: false, nulls_last: false, collation: Collation::Bytes });
    let mut best = Best::new(&directions, keys, wanted, worst_code, morsel.budget);
    let mut total = 0;
    morsel.for_each_block(|selection| {
        total += selection.count as u64;
        best.offer(selection)
    })?;
    let (rows, codes) = best.into_sorted()?;
    morsel.budget.spend(rows.len() * (size_of::<Contender>() + 2 * keys.len() * size_of::<Value>()))?;
    let contender = |(at, row)| {
        let keys = keys.iter().zip(&codes).take(order.len()).map(|(key, codes)| key.domain.value(codes.get(at)));
        Contender { keys: keys.collect(), part: morsel.part, row }
    };
    let contenders: Vec<Contender> = rows.into_iter().enumerate().map(contender).collect();
    threshold.raise(contenders.iter().filter_map(|contender| contender.keys.first().cloned()));
    Ok((total, contenders))
}

pub(crate) fn compare(order: &[Direction], left: &[Value], right: &[Value]) -> Ordering {
    let mut by_key = order.iter().zip(left.iter().zip(right)).map(|(direction, (a, b))| direction.compare(a, b));
    by_key.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

impl Direction {
    fn compare(self, a: &Value, b: &Value) -> Ordering {
        match (a.is_null(), b.is_null()) {
            (false, false) if self.descending => b.compare(a, self.collation),
            (false, false) => a.compare(b, self.collation),
            (a, b) if self.nulls_last => a.cmp(&b),
            (a, b) => b.cmp(&a),
        }
    }
}

impl From<&SortKey> for Direction {
    fn from(&SortKey { descending, nulls_last, collation, .. }: &SortKey) -> Self {
        Self { descending, nulls_last, collation }
    }
}

impl From<&Order> for Direction {
    fn from(&Order { descending, nulls_last, .. }: &Order) -> Self {
        Self { descending, nulls_last, collation: Collation::Bytes }
    }
}

impl<'a> Binder<'a> {
    /// Each key with codes that ascend as its values do.
    pub(crate) fn sort_keys(&self, order: &'a [Order]) -> Result<Vec<Bound>> {
        order.iter().map(|key| self.ranked(self.single(&key.by)?, Collation::Bytes)).collect()
    }
}
