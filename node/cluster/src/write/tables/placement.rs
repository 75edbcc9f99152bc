//! Which shard each row of a write goes to.

use std::collections::BTreeMap;

use volans_columns::cache::Weigh;
use volans_columns::{Code, Column, with_codes};
use volans_shared::table::{Period, TableDefinition, UNDATED_SHARD};
use volans_shared::{Error, Result};

use super::intake::Piece;
use crate::catalog::{App, Hashing};
use crate::shard::MAX_RUN_ROWS;

/// A run is built in memory, so one of a wide table has fewer rows.
const MAX_RUN_CELLS: usize = 1 << 25;

#[derive(Clone)]
pub(super) enum Rule {
    Named(String),
    /// Each row names its own, in this column.
    Given(std::sync::Arc<Column>),
    /// By the column with this name.
    ByTime(String, Period),
    ByHash(Hashing),
}

/// `Table-0001`, `Table-0002`…
pub(super) struct InTurn {
    table: String,
    number: u32,
    /// The table's rows in that shard.
    filled: usize,
}

/// How many rows make a full run of the table, and a full shard if those are filled in turn.
pub(super) fn capacity(table: &TableDefinition) -> usize {
    (MAX_RUN_CELLS / table.columns.len().max(1)).clamp(1, MAX_RUN_ROWS as usize)
}

impl Rule {
    pub(super) fn split(&self, piece: Piece) -> Result<Vec<(String, Piece)>> {
        match self {
            Self::Named(shard) => Ok(vec![(shard.clone(), piece)]),
            Self::ByHash(hashing) if hashing.count == 1 => Ok(vec![(hashing.shard(0), piece)]),
            Self::ByHash(hashing) => {
                let hashes = piece.frame.id_hashes();
                let numbers = hashes.iter().map(|hash| hash as u32 % hashing.count);
                split_by(&piece, numbers, |number| Ok(hashing.shard(number)))
            }
            Self::Given(shards) => split_by(&piece, shards.vector.borrowed().firsts().iter(), |code| {
                let shard = shards.domain.value(code);
                shard.as_text().map(str::to_owned).ok_or_else(|| Error::invalid("a row names no shard"))
            }),
            Self::ByTime(column, period) => {
                let Some(times) = piece.frame.get(column) else { return Ok(vec![(UNDATED_SHARD.to_owned(), piece)]) };
                let name = |start: Option<i64>| {
                    Ok(start.map_or_else(|| UNDATED_SHARD.to_owned(), |start| period.shard(start)))
                };
                split_by(&piece, period_starts(times, *period).into_iter(), name)
            }
        }
    }
}

/// For each row, from row 0, the start of its time's period.
fn period_starts(times: &Column, period: Period) -> Vec<Option<i64>> {
    // The calendar is slow, and rows that follow each other mostly share their hour.
    let mut last = (None, None);
    let mut start_of = |code: u64| {
        let millis = times.domain.value(code).instant().map(|micros| micros.div_euclid(1000) as i64);
        let hour = millis.map(|millis| Period::Hour.start(millis));
        if hour != last.0 {
            last = (hour, hour.map(|hour| period.start(hour)));
        }
        last.1
    };
    with_codes!(&times.vector.borrowed().firsts(), |codes| codes.iter().map(|&code| start_of(code.wide())).collect())
}

/// `keys` begins with that of row 0.
fn split_by<K: Ord>(
    piece: &Piece,
    keys: impl Iterator<Item = K>,
    name: impl Fn(K) -> Result<String>,
) -> Result<Vec<(String, Piece)>> {
    let mut rows: BTreeMap<K, Vec<u32>> = BTreeMap::new();
    (0..).zip(keys).skip(1).for_each(|(row, key)| rows.entry(key).or_default().push(row));
    rows.into_iter().map(|(key, rows)| Ok((name(key)?, piece.take(rows)?))).collect()
}

/// Cuts a piece into as few as are within both limits, taking its rows to be of one size.
pub(super) fn cut(piece: Piece, max_rows: usize, max_bytes: usize) -> Result<Vec<Piece>> {
    let count = piece.rows().div_ceil(max_rows).max(piece.frame.weight().div_ceil(max_bytes));
    if count <= 1 {
        return Ok(vec![piece]);
    }
    let rows = Vec::from_iter(1..=piece.rows() as u32);
    rows.chunks(piece.rows().div_ceil(count)).map(|rows| piece.take(rows.to_vec())).collect()
}

impl InTurn {
    /// At the table's last shard, as if that were empty.
    pub(super) fn new(app: &App, table: &str) -> Self {
        let numbers = endings(app, table).filter_map(|ending| ending.parse().ok());
        Self { table: table.to_owned(), number: numbers.max().unwrap_or(1).max(1), filled: 0 }
    }

    pub(super) fn shard(&self) -> String {
        format!("{}-{:04}", self.table, self.number)
    }

    pub(super) fn set_filled(&mut self, rows: u64) {
        self.filled = usize::try_from(rows).unwrap_or(usize::MAX);
    }

    /// The piece has no more rows than `capacity`. A shard that is nearly full is left so, which saves cutting the piece.
    pub(super) fn split(&mut self, mut piece: Piece, capacity: usize) -> Result<Vec<(String, Piece)>> {
        let (mut placed, room) = (Vec::new(), capacity.saturating_sub(self.filled));
        if piece.rows() > room {
            if room > capacity / 8 {
                let (room, rows) = (room as u32, piece.rows() as u32);
                placed.push((self.shard(), piece.take((1..=room).collect())?));
                piece = piece.take((room + 1..=rows).collect())?;
            }
            (self.number, self.filled) = (self.number.saturating_add(1), 0);
        }
        self.filled += piece.rows();
        placed.push((self.shard(), piece));
        Ok(placed)
    }
}

/// How many shards the table's keys are spread over already. Format 1 knew that only by their names.
pub(super) fn hashed_shards(app: &App, table: &str) -> Option<u32> {
    let counts = endings(app, table).filter_map(|ending| ending.split_once("-of-")?.1.parse().ok());
    counts.filter(|&count| count > 0).max()
}

/// What follows `Table-` in the names of the application's shards.
fn endings<'a>(app: &'a App, table: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let skipped = table.len() + 1;
    app.shards.range(format!("{table}-")..format!("{table}.")).map(move |(shard, _)| &shard[skipped..])
}
