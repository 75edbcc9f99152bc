//! Changes to the definitions of tables and views. Names are exact: the caller resolves case.

use super::{Retention, ShardBy, View};
use crate::Value;
use crate::schema::Shape;

#[derive(Clone, Debug, PartialEq)]
pub enum Change {
    CreateTable(NewTable),
    DropTable { table: String },
    AlterTable { table: String, change: TableChange },
    CreateView { name: String, view: View, replace: bool },
    DropView { name: String },
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct NewTable {
    pub name: String,
    pub columns: Vec<NewColumn>,
    /// Its columns become NOT NULL.
    pub primary_key: Vec<String>,
    pub shard_by: Option<ShardBy>,
    pub keep: Option<Retention>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NewColumn {
    pub name: String,
    pub shape: Shape,
    pub not_null: bool,
    /// An SQL expression.
    pub default: Option<String>,
}

/// A change that the stored rows might not fit is refused with [`Refusal::NeedsRewrite`](super::Refusal), unless it is
/// part of a write that [rewrites](super::WriteOptions::rewrite) the table.
#[derive(Clone, Debug, PartialEq)]
pub enum TableChange {
    Rename(String),
    Truncate,
    /// `backfill` is what the rows that exist will show. NOT NULL without one needs a rewrite.
    AddColumn {
        column: NewColumn,
        backfill: Value,
    },
    DropColumn(String),
    RenameColumn {
        from: String,
        to: String,
    },
    /// Needs a rewrite, unless the new type can read every value of the old.
    Retype {
        column: String,
        shape: Shape,
    },
    /// Setting it needs a rewrite.
    SetNotNull {
        column: String,
        not_null: bool,
    },
    SetDefault {
        column: String,
        default: Option<String>,
    },
    /// Needs a rewrite, unless the key is dropped by giving no columns.
    SetPrimaryKey(Vec<String>),
    /// Places later rows. With a primary key it needs a rewrite, since a key has one shard.
    SetShardBy(Option<ShardBy>),
    SetKeep(Option<Retention>),
}

impl NewColumn {
    /// A column that may be null, and has no default.
    pub fn new(name: impl Into<String>, shape: Shape) -> Self {
        Self { name: name.into(), shape, not_null: false, default: None }
    }
}
