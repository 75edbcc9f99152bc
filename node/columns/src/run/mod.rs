//! Runs: segments that hold some rows of one table, in the order of their IDs.
//!
//! A write turns its batches into [`Frame`]s, and [`RunBuilder`] makes those into a run. The same builder compacts
//! runs into one. A [`StoredTable`] finds rows by ID, and a [`Renamed`] segment is what a query reads.

mod build;
mod fold;
mod frame;
mod renamed;
mod row_number;
mod stored;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use volans_shared::Result;

pub use self::build::{BuiltRun, RunBuilder, RunError};
pub use self::frame::Frame;
pub use self::renamed::{Renamed, StoredColumn, StoredNames, TableNames};
pub use self::row_number::RowNumber;
pub(crate) use self::row_number::ids_as_text;
pub use self::stored::StoredTable;
use crate::Column;

/// Rows of one table that a run can be built from. Every column counts from row 0.
pub trait RunInput: Sync {
    /// Either [row numbers](RowNumber) or text in the order of its bytes.
    fn ids(&self) -> Result<Arc<Column>>;

    /// The name of each column, and whether it holds sets.
    fn columns(&self) -> Vec<(&str, bool)>;

    fn column(&self, name: &str) -> Result<Option<Arc<Column>>>;
}
