//! Tables as SQL and imports see them: their definitions, the changes that can be made to those, and how rows are written.
//!
//! A [`Schema`](crate::schema::Schema) gives the names and types that every language shares. A [`TableDefinition`] adds
//! what a schema cannot say: keys, defaults, placement and retention.

mod change;
mod placement;
mod write;

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use self::change::{Change, NewColumn, NewTable, TableChange};
pub use self::placement::{Period, Placement, Retention, ShardBy, UNDATED_SHARD};
pub use self::write::{Marker, OnConflict, Refusal, SchemaChange, TableError, WriteOptions, Written};
use crate::Value;
use crate::schema::Shape;

/// The name by which a row's shard is read.
pub const SHARD_FIELD: &str = "_shard";

/// An application's tables, views and collections at one moment.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Database {
    pub name: String,
    /// Differs whenever anything else here does. It is for comparing, and has no order.
    pub revision: u64,
    /// In the order of their declaration.
    pub tables: Vec<Arc<TableDefinition>>,
    pub views: BTreeMap<String, View>,
    pub collections: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TableDefinition {
    /// The name under which its rows are stored. It survives a rename, and is never given to another table.
    pub id: String,
    pub name: String,
    /// In the order of their declaration. Links and xlinks are among them, and group fields are not.
    pub columns: Vec<ColumnDefinition>,
    /// The names of the primary key's columns. Empty if there is none.
    pub primary_key: Vec<String>,
    pub placement: Placement,
    pub keep: Option<Retention>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct ColumnDefinition {
    /// The name under which its values are stored. It survives a rename, and is never given to another column.
    pub id: String,
    pub name: String,
    pub shape: Shape,
    pub not_null: bool,
    /// An SQL expression. Storage keeps it, and the writer evaluates it.
    pub default: Option<String>,
    /// What the rows that are older than the column show. Queries need not know: scans fill it in.
    pub backfill: Value,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct View {
    /// The text of its query.
    pub sql: String,
    /// The names of its columns, if the definition gave any.
    pub columns: Vec<String>,
    /// The tables, views and collections that it reads.
    pub reads: Vec<String>,
}

/// How much a table or a collection holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TableSize {
    pub rows: u64,
    /// On the disk of one replica.
    pub bytes: u64,
    pub shards: u64,
    /// The immutable pieces that a scan of it reads.
    pub runs: u64,
}

impl Database {
    pub fn table(&self, name: &str) -> Option<&Arc<TableDefinition>> {
        self.tables.iter().find(|table| table.name == name)
    }
}

impl TableDefinition {
    pub fn column(&self, name: &str) -> Option<&ColumnDefinition> {
        self.columns.iter().find(|column| column.name == name)
    }

    /// Whether SQL gave any of its columns their types, which an import then must not widen.
    pub fn is_declared(&self) -> bool {
        self.columns.iter().any(ColumnDefinition::is_declared)
    }

    /// Plain links are row numbers, so such a table is changed only by batches and their merges.
    pub fn has_links(&self) -> bool {
        self.columns.iter().any(|column| matches!(column.shape, Shape::Link { .. }))
    }
}

impl ColumnDefinition {
    /// Whether SQL made it. Only then does its id have a `#` and end in a digit.
    pub fn is_declared(&self) -> bool {
        self.id.contains('#') && self.id.ends_with(|last: char| last.is_ascii_digit())
    }
}

impl std::ops::AddAssign for TableSize {
    fn add_assign(&mut self, other: Self) {
        self.rows += other.rows;
        self.bytes += other.bytes;
        self.shards += other.shards;
        self.runs += other.runs;
    }
}
