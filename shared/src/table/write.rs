//! One atomic write to a table: its options, its outcome, and why it may be refused.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Change, Retention, ShardBy};
use crate::schema::Schema;
use crate::{Error, Result};

/// Extends a schema. It is called again if another change to the application comes first.
pub type SchemaChange = Arc<dyn Fn(Schema) -> Result<Schema> + Send + Sync>;

#[derive(Clone, Default)]
pub struct WriteOptions {
    pub on_conflict: OnConflict,
    /// Made together with the rows, which are written to the table as these leave it.
    pub changes: Vec<Change>,
    /// An import's new tables and fields, made together with the rows and before `changes`.
    pub extend_schema: Option<SchemaChange>,
    /// The rows take the place of all that the table has. The write is refused with [`Refusal::Changed`] if another has
    /// reached the table since the snapshot.
    pub rewrite: bool,
    /// Puts every row in this shard.
    pub shard: Option<String>,
    /// Places the rows by time, and is remembered for the table.
    pub shard_by: Option<ShardBy>,
    /// Is remembered for the table.
    pub keep: Option<Retention>,
    /// About how many rows will come. The first write with keys sets the number of the table's shards by it.
    pub expected_rows: Option<u64>,
}

/// What becomes of a row whose key or ID is in its shard already, or came earlier in the same write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum OnConflict {
    /// The whole write is refused.
    #[default]
    Refuse,
    Skip,
    Replace,
    /// The two make one row. The later values win, a null keeps the earlier value, and sets are joined.
    Merge,
}

/// How far a source has been read, committed together with its rows. Each table keeps its own.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Marker {
    pub source: String,
    /// The write is refused with [`Refusal::MarkerMoved`] unless this is what is stored.
    pub expected: Option<Vec<u8>>,
    pub position: Vec<u8>,
    /// A transient marker, such as an idempotency key, is forgotten once many later ones have been stored.
    pub is_transient: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Written {
    /// The rows that were given, less those that were skipped.
    pub rows: u64,
    pub deleted: u64,
    /// The shards that rows went to, in the order of their names.
    pub shards: Vec<String>,
}

/// Why a write or a change was refused, for callers that must tell the reasons apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Refusal {
    DuplicateKey,
    NotNull,
    /// The table, or the rows or keys that the write had read, have changed. Reading and writing again may work.
    Changed,
    MarkerMoved,
    /// A table, a view or a collection has the name.
    NameTaken,
    NoSuchTable,
    ColumnExists,
    NoSuchColumn,
    /// A view, a link, the key or the placement needs what was to be dropped or renamed.
    InUse,
    /// The change can be made only by a write that rewrites the table.
    NeedsRewrite,
    Unsupported,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{error}")]
pub struct TableError {
    /// Absent if the error's kind says it all.
    pub refusal: Option<Refusal>,
    pub error: Error,
}

impl Refusal {
    pub fn because(self, message: impl std::fmt::Display) -> TableError {
        let error = match self {
            Self::DuplicateKey | Self::Changed | Self::MarkerMoved => Error::conflict(message),
            Self::NameTaken | Self::ColumnExists | Self::InUse => Error::conflict(message),
            Self::NoSuchTable => Error::not_found(message),
            Self::NotNull | Self::NoSuchColumn | Self::NeedsRewrite | Self::Unsupported => Error::invalid(message),
        };
        TableError { refusal: Some(self), error }
    }
}

impl From<Error> for TableError {
    fn from(error: Error) -> Self {
        Self { refusal: None, error }
    }
}

impl From<TableError> for Error {
    fn from(error: TableError) -> Self {
        error.error
    }
}
