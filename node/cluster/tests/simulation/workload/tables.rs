//! Tables, as SQL uses them: appends, inserts that race for keys, and updates and deletions of what a snapshot read.
//!
//! The table `accounts` has two shards, in different groups: one for positive keys and one for negative keys. Writes of
//! [`Part::Pairs`] touch both, and so are transactions with intents. Those of [`Part::Singles`] meet them in the first.

use std::ops::Range;

use volans_cluster::{Node, Request, Snapshot};
use volans_columns::{Batch, Column, Domain};
use volans_shared::plan::{Cell, Expr, Filter, Output, Plan, Scan, Select, Shards, Stage};
use volans_shared::schema::{ScalarType, Schema, Shape};
use volans_shared::table::{Change, NewColumn, NewTable, OnConflict, Refusal, TableError, WriteOptions};
use volans_shared::{Collation, ErrorKind, Kind, Result, Value};

use crate::history::{Action, Reply, Rows};

const APP: &str = "tables";
const COLUMNS: [(&str, ScalarType); 4] =
    [("key", ScalarType::Long), ("at", ScalarType::Timestamp), ("value", ScalarType::Long), ("note", ScalarType::Text)];
const PAIR_KEYS: Range<i64> = 1..4;
const SINGLE_KEYS: Range<i64> = 100..103;
/// One for each day, from the first.
const BULK_KEYS: Range<i64> = 1000..1016;
pub(crate) const COUNTER_KEYS: Range<i64> = 2000..2016;
const BULK_ROW_BYTES: usize = 1200 << 10;
const DAY_MILLIS: i64 = 86_400_000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    /// A table with no key, which only grows.
    Events,
    Singles,
    Pairs,
    /// Large rows that no client writes to, in many shards.
    Bulk,
    /// A small row in each shard that has a large one.
    Counters,
}

impl Part {
    fn table(self) -> &'static str {
        if self == Self::Events { "events" } else { "accounts" }
    }

    fn has(self, key: i64) -> bool {
        match self {
            Self::Events => true,
            Self::Singles => SINGLE_KEYS.contains(&key),
            Self::Pairs => PAIR_KEYS.contains(&key.abs()),
            Self::Bulk => BULK_KEYS.contains(&key),
            Self::Counters => COUNTER_KEYS.contains(&key),
        }
    }
}

/// A stored row.
struct Found {
    key: i64,
    value: i64,
    shard: String,
    id: String,
}

pub(crate) async fn set_up(node: &Node) -> Result<()> {
    node.define_application(APP, |old| Ok(old.map_or_else(Schema::default, |old| old.schema.clone()))).await?;
    let columns = Vec::from(COLUMNS.map(|(name, ty)| NewColumn::new(name, Shape::Scalar { ty, many: false })));
    let events = NewTable { name: "events".into(), columns, ..NewTable::default() };
    let (primary_key, shard_by) = (vec!["key".into(), "at".into()], Some("at:day".parse()?));
    let accounts = NewTable { name: "accounts".into(), primary_key, shard_by, ..events.clone() };
    match node.alter(APP, vec![Change::CreateTable(events), Change::CreateTable(accounts)]).await {
        Err(error) if error.refusal != Some(Refusal::NameTaken) => Err(error.into()),
        _ => Ok(()),
    }
}

/// Makes `accounts` large enough for its shards to be moved between groups, and returns the rows that it has added.
pub(crate) async fn fill(node: &Node) -> Result<Rows> {
    let rows = Rows::from_iter(BULK_KEYS.map(|key| (key, key)));
    let batch = batch(Part::Bulk.table(), &rows, BULK_ROW_BYTES);
    store(node, Part::Bulk, OnConflict::Replace, batch).await?;
    Ok(rows)
}

pub(super) fn choose_write(part: Part, unique: i64) -> Action {
    let (single, pair) = (fastrand::i64(SINGLE_KEYS), fastrand::i64(PAIR_KEYS));
    let rows = |value: i64| match part {
        Part::Pairs => Rows::from([(pair, value), (-pair, -value)]),
        _ => Rows::from([(single, value)]),
    };
    match fastrand::u8(..8) {
        _ if part == Part::Events => Action::Put(Rows::from([(unique, 1)])),
        0..3 => Action::Insert(rows(unique * 1000)),
        3 => Action::Put(rows(unique * 1000)),
        4..7 => Action::Add(rows(1)),
        _ => Action::Delete(rows(0).into_keys().collect()),
    }
}

pub(crate) async fn perform(node: &Node, part: Part, action: &Action) -> Result<Reply> {
    // Some runs are large enough to be flushed to files.
    let note_bytes = if fastrand::u8(..4) == 0 { 12_000 } else { 0 };
    let batch = |rows: &Rows| batch(part.table(), rows, note_bytes);
    let outcome = match action {
        Action::Read => return read(node, part).await.map(Reply::Rows),
        Action::Put(rows) if part != Part::Events => store(node, part, OnConflict::Replace, batch(rows)).await,
        Action::Put(rows) | Action::Insert(rows) => store(node, part, OnConflict::Refuse, batch(rows)).await,
        Action::Add(amounts) => {
            let add = |found: &[Found]| {
                Some(batch(&found.iter().map(|row| (row.key, row.value + amounts[&row.key])).collect()))
            };
            rewrite(node, part, |key| amounts.contains_key(&key), add).await
        }
        Action::Delete(keys) => rewrite(node, part, |key| keys.contains(&key), |_| None).await,
    };
    match outcome {
        Ok(()) => Ok(Reply::Done),
        Err(error) if error.refusal == Some(Refusal::DuplicateKey) => Ok(Reply::Duplicate),
        Err(TableError { error, .. }) if error.kind == ErrorKind::Conflict => Ok(Reply::Refused),
        Err(error) => Err(error.into()),
    }
}

async fn store(node: &Node, part: Part, on_conflict: OnConflict, batch: Batch) -> Result<(), TableError> {
    let options = WriteOptions { on_conflict, ..WriteOptions::default() };
    let mut writer = node.begin_write(APP, part.table(), options, None, &Request::default()).await?;
    writer.push(batch).await?;
    writer.commit().await.map(drop)
}

/// Deletes the rows that a snapshot finds, and stores others in their place.
async fn rewrite(
    node: &Node,
    part: Part,
    is_wanted: impl Fn(i64) -> bool,
    replace: impl FnOnce(&[Found]) -> Option<Batch>,
) -> Result<(), TableError> {
    let request = Request::default();
    let snapshot = node.snapshot(APP, &request).await?;
    let found = Vec::from_iter(scan(&snapshot, part).await?.into_iter().filter(|row| is_wanted(row.key)));
    if found.is_empty() {
        return Ok(());
    }
    let mut writer = node.begin_write(APP, part.table(), WriteOptions::default(), Some(snapshot), &request).await?;
    found.iter().try_for_each(|row| writer.delete(&row.shard, vec![row.id.clone()]))?;
    if let Some(batch) = replace(&found) {
        writer.push(batch).await?;
    }
    writer.commit().await.map(drop)
}

pub(crate) async fn read(node: &Node, part: Part) -> Result<Rows> {
    let found = rows_of(node.run(plan(part), &Request::default()).await?.into_page()?.rows);
    let rows = Rows::from_iter(found.iter().map(|row| (row.key, row.value)));
    assert_eq!(rows.len(), found.len(), "a key is stored twice in {}", part.table());
    Ok(rows.into_iter().filter(|(key, _)| part.has(*key)).collect())
}

async fn scan(snapshot: &Snapshot, part: Part) -> Result<Vec<Found>> {
    snapshot.include(&[&whole(part)]).await?;
    Ok(rows_of(snapshot.run(plan(part)).await?.into_page()?.rows))
}

fn whole(part: Part) -> Scan {
    Scan::Table { name: part.table().into(), shards: Shards::All }
}

fn plan(part: Part) -> Plan {
    let cells = [Expr::field("key", Kind::Int), Expr::field("value", Kind::Int), Expr::Shard, Expr::Id];
    let select = Select { cells: cells.map(Cell::First).into(), order: Vec::new(), skip: 0, limit: None };
    Plan::single(APP, Stage::new(whole(part), Filter::ALL, Output::Select(select)))
}

fn rows_of(page: Vec<Vec<Value>>) -> Vec<Found> {
    let found = |row: &Vec<Value>| match &row[..] {
        [Value::Int(key), Value::Int(value), Value::Text(shard), Value::Text(id)] => {
            Found { key: *key, value: *value, shard: shard.to_string(), id: id.to_string() }
        }
        row => panic!("{row:?} was never written"),
    };
    page.iter().map(found).collect()
}

fn day_of(key: i64) -> i64 {
    if key >= BULK_KEYS.start { key % 1000 } else { i64::from(key < 0) }
}

/// Each row has a note of this many letters, which hardly compress.
fn batch(table: &str, rows: &Rows, note_bytes: usize) -> Batch {
    let note = String::from_iter(std::iter::repeat_with(fastrand::alphanumeric).take(note_bytes));
    let row = |(&key, &value): (&i64, &i64)| {
        [key.into(), Value::Timestamp(day_of(key) * DAY_MILLIS), value.into(), note.as_str().into()]
    };
    let rows: Vec<[Value; 4]> = rows.iter().map(row).collect();
    let shapes = COLUMNS.map(|(_, ty)| Shape::Scalar { ty, many: false });
    let column = |at: usize| {
        let values = Vec::from_iter(rows.iter().map(|row| row[at].clone()));
        (COLUMNS[at].0.to_owned(), &shapes[at], Column::of_values(Domain::encode(&values, Collation::Folded)))
    };
    Batch::of_columns(table, rows.len(), None, (0..COLUMNS.len()).map(column).collect())
}
