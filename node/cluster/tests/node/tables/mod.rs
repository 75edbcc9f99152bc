//! Writes to tables, and changes to their definitions.

mod crashes;
mod definitions;
mod model;
mod writes;

use volans_cluster::{Node, Request, Snapshot};
use volans_columns::{Batch, Column, Domain};
use volans_shared::plan::{Cell, Expr, Filter, Output, Plan, Scan, Select, Shards, Stage};
use volans_shared::schema::{ScalarType, Schema, Shape};
use volans_shared::table::{Change, NewColumn, NewTable, Refusal, TableChange, TableError, WriteOptions, Written};
use volans_shared::{Collation, Result, Value};

use crate::harness::{APP, TestNode, block_on};

pub(crate) type Row = Vec<Value>;

pub(crate) fn scalar(ty: ScalarType) -> Shape {
    Shape::Scalar { ty, many: false }
}

/// A table of `id BIGINT`, `at TIMESTAMP` and `note TEXT`.
pub(crate) fn new_table(name: &str, key: &[&str]) -> NewTable {
    let types = [("id", ScalarType::Long), ("at", ScalarType::Timestamp), ("note", ScalarType::Text)];
    let columns = types.map(|(name, ty)| NewColumn::new(name, scalar(ty))).into();
    NewTable {
        name: name.into(),
        columns,
        primary_key: key.iter().map(|name| name.to_string()).collect(),
        ..NewTable::default()
    }
}

pub(crate) fn create(node: &Node, table: NewTable) {
    block_on(node.define_application(APP, |old| Ok(old.map_or_else(Schema::default, |old| old.schema.clone()))))
        .unwrap();
    block_on(node.alter(APP, vec![Change::CreateTable(table)])).unwrap();
}

pub(crate) fn node_with(table: NewTable) -> TestNode {
    let node = TestNode::empty();
    create(&node, table);
    node
}

pub(crate) fn alter(node: &Node, table: &str, change: TableChange) -> Result<(), TableError> {
    block_on(node.alter(APP, vec![Change::AlterTable { table: table.into(), change }]))
}

/// A row of [`new_table`], whose time is so many days after 1970 began.
pub(crate) fn row(id: i64, day: i64, note: &str) -> Row {
    vec![id.into(), Value::Timestamp(day * 86_400_000), note.into()]
}

/// A column that is named `_ID` gives the IDs.
pub(crate) fn batch_of(table: &str, columns: &[&str], rows: &[Row]) -> Batch {
    let column = |at: usize, collation| {
        Column::of_values(Domain::encode(&Vec::from_iter(rows.iter().map(|row| row[at].clone())), collation))
    };
    let (shape, ids) = (scalar(ScalarType::Text), columns.iter().position(|name| *name == "_ID"));
    let fields = columns.iter().enumerate().filter(|(at, _)| Some(*at) != ids);
    let fields = fields.map(|(at, name)| (name.to_string(), &shape, column(at, Collation::Folded))).collect();
    Batch::of_columns(table, rows.len(), ids.map(|at| column(at, Collation::Bytes)), fields)
}

pub(crate) const COLUMNS: [&str; 3] = ["id", "at", "note"];

pub(crate) fn write_with(node: &Node, table: &str, options: WriteOptions, batch: Batch) -> Result<Written, TableError> {
    block_on(async {
        let mut writer = node.begin_write(APP, table, options, None, &Request::default()).await?;
        writer.push(batch).await?;
        writer.commit().await
    })
}

pub(crate) fn insert(node: &Node, table: &str, rows: &[Row]) -> Result<Written, TableError> {
    write_with(node, table, WriteOptions::default(), batch_of(table, &COLUMNS, rows))
}

pub(crate) fn snapshot(node: &Node) -> Snapshot {
    block_on(node.snapshot(APP, &Request::default())).unwrap()
}

/// These columns of all rows, in the order of their values.
pub(crate) fn read_in(snapshot: &Snapshot, table: &str, columns: &[&str]) -> Result<Vec<Row>> {
    let definition = snapshot.database().and_then(|database| database.table(table).cloned()).unwrap();
    let cell = |name: &&str| match *name {
        "_ID" => Cell::First(Expr::Id),
        "_shard" => Cell::First(Expr::Shard),
        _ => Cell::First(Expr::field(*name, definition.column(name).unwrap().shape.scalar().unwrap().0.kind())),
    };
    let select = Select { cells: columns.iter().map(cell).collect(), order: Vec::new(), skip: 0, limit: None };
    let scan = Scan::Table { name: table.into(), shards: Shards::All };
    block_on(snapshot.include(&[&scan]))?;
    let plan = Plan::single(APP, Stage::new(scan, Filter::ALL, Output::Select(select)));
    let mut rows = block_on(snapshot.run(plan))?.into_page()?.rows;
    rows.sort_by(|a, b| Value::List(a.clone()).order(&Value::List(b.clone()), Collation::Bytes));
    Ok(rows)
}

pub(crate) fn read(node: &Node, table: &str, columns: &[&str]) -> Vec<Row> {
    read_in(&snapshot(node), table, columns).unwrap()
}

pub(crate) fn shard_names(node: &Node) -> Vec<String> {
    block_on(node.shards(Some(APP), &Request::default())).unwrap().into_iter().map(|shard| shard.name).collect()
}

pub(crate) fn refusal<T: std::fmt::Debug>(outcome: Result<T, TableError>) -> (Option<Refusal>, String) {
    let error = outcome.unwrap_err();
    (error.refusal, error.error.message)
}
