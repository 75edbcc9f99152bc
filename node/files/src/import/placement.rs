//! Which shard each row goes to.

use volans_shared::api::ShardStatus;
use volans_shared::api::import::{Period, Sharding};
use volans_shared::time::{self, Date};

use super::plan::Plan;

/// A merge holds a shard in memory, so an automatic shard stops at whichever of these it reaches first.
const MAX_ROWS: u64 = if cfg!(test) { 1000 } else { 1 << 20 };
const MAX_BYTES: u64 = 128 << 20;
pub(super) const MAX_CELLS: u64 = 1 << 25;

const UNDATED: i64 = i64::MAX;

pub(super) enum Placement {
    Named(String),
    ByTime(Period),
    /// `Table-0001`, `Table-0002`…, each filled in turn. `filled` counts rows from the start of the first.
    Filling {
        table: String,
        capacity: u64,
        filled: u64,
    },
    /// `Table-1-of-4`…, by a hash of the ID, so that a later import finds the same object.
    Hashed {
        table: String,
        count: u64,
    },
}

/// How much an import brings.
pub(super) struct Size {
    pub(super) rows: u64,
    pub(super) bytes: u64,
}

impl Placement {
    pub(super) fn new(sharding: &Sharding, table: &str, plan: &Plan<'_>, size: &Size, shards: &[ShardStatus]) -> Self {
        let by_bytes = MAX_BYTES / (size.bytes / size.rows.max(1)).max(1);
        let capacity = MAX_ROWS.min(by_bytes).min(MAX_CELLS / plan.fields.len().max(1) as u64).max(1);
        let own =
            shards.iter().filter_map(|shard| Some((shard.name.strip_prefix(table)?.strip_prefix('-')?, shard.objects)));
        let number = |digits: &str| digits.parse::<u32>().ok().map(u64::from).filter(|number| *number > 0);
        let table = table.to_owned();
        match sharding {
            Sharding::Named(name) => Self::Named(name.clone()),
            Sharding::ByTime(_, period) => Self::ByTime(*period),
            Sharding::Automatic if plan.id.is_some() => {
                let count = own.filter_map(|(ending, _)| number(ending.split_once("-of-")?.1)).max();
                Self::Hashed { table, count: count.unwrap_or(size.rows.div_ceil(capacity).max(1)) }
            }
            Sharding::Automatic => {
                let last = own.filter_map(|(ending, objects)| Some((number(ending)?, objects))).max();
                let filled = last.map_or(0, |(last, objects)| (last - 1) * capacity + objects.min(capacity));
                Self::Filling { table, capacity, filled }
            }
        }
    }

    /// A number that stands for the shard of the import's `row`th row, from 0.
    #[inline]
    pub(super) fn key(&self, row: u64, id: &str, time: Option<i64>) -> i64 {
        match (self, time) {
            (Self::Named(_) | Self::Hashed { count: 1, .. }, _) => 0,
            (Self::ByTime(_), None) => UNDATED,
            (Self::ByTime(period), Some(millis)) => match (period, Date::of(millis)) {
                (Period::Day, date) => date.midnight(),
                (Period::Month, date) => Date { day: 1, ..date }.midnight(),
                (Period::Year, date) => Date { month: 1, day: 1, ..date }.midnight(),
            },
            (Self::Filling { capacity, filled, .. }, _) => ((filled + row) / capacity) as i64,
            // Stored shards depend on this hash: it must never change.
            (Self::Hashed { count, .. }, _) => (u64::from(crc32fast::hash(id.as_bytes())) % count) as i64,
        }
    }

    /// Whether rows that follow each other mostly go to one shard.
    pub(super) fn keeps_rows_together(&self) -> bool {
        matches!(self, Self::Named(_) | Self::Filling { .. } | Self::Hashed { count: 1, .. })
    }

    pub(super) fn name(&self, key: i64) -> String {
        match self {
            Self::Named(name) => name.clone(),
            Self::ByTime(_) if key == UNDATED => "undated".to_owned(),
            Self::ByTime(period) => {
                let form = match period {
                    Period::Day => "yyyy-MM-dd",
                    Period::Month => "yyyy-MM",
                    Period::Year => "yyyy",
                };
                time::format(key)[..form.len()].to_owned()
            }
            Self::Filling { table, .. } => format!("{table}-{:04}", key + 1),
            Self::Hashed { table, count } => format!("{table}-{}-of-{count}", key + 1),
        }
    }
}
