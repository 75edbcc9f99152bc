//! What the executor reads: something that gives columns by name.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use volans_shared::Result;
use volans_shared::plan::DocumentPath;

use crate::{Coded, Column, Domain, Ints};

/// Some rows of one or more tables, which never change. A column that the source lacks is `None`, and reads as null.
pub trait Source: Send + Sync {
    /// How many rows the table has, not counting row 0.
    fn rows(&self, table: &str) -> usize;

    fn ids(&self, table: &str) -> Result<Ids>;

    /// Whether rows ascend by the bytes of their IDs.
    fn is_in_id_order(&self) -> bool {
        false
    }

    /// The IDs of some rows, where that is cheaper than reading all.
    fn ids_of(&self, _table: &str, _rows: &[u32]) -> Result<Option<Coded<'static>>> {
        Ok(None)
    }

    fn field(&self, _table: &str, _name: &str) -> Result<Option<Arc<Column>>> {
        Ok(None)
    }

    /// The field, for a reader that needs only these rows. The others may read as null.
    fn field_within(&self, table: &str, name: &str, _rows: Range<usize>) -> Result<Option<Arc<Column>>> {
        self.field(table, name)
    }

    /// A column of just these rows of the field, where that is cheaper than reading all.
    fn field_rows(&self, _table: &str, _name: &str, _rows: &[u32]) -> Result<Option<Column>> {
        Ok(None)
    }

    /// What each page of a field of numbers holds, without reading any.
    fn pages(&self, _table: &str, _name: &str) -> Result<Option<Pages>> {
        Ok(None)
    }

    /// The field's domain if it is integers, without reading the field.
    fn span(&self, _table: &str, _name: &str) -> Option<Ints> {
        None
    }

    /// A column whose codes are rows of `target`, ascending in each list.
    fn link(&self, _table: &str, _name: &str, _target: &str) -> Result<Option<Arc<Column>>> {
        Ok(None)
    }

    /// What each document holds at the path.
    fn path(&self, _path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        Ok(None)
    }

    /// True for each document that has something at the path, be it null.
    fn presence(&self, _path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        Ok(None)
    }

    /// The id and JSON text of one row, if the rows are documents. A page reads its few documents this way, and so
    /// makes no column of whole documents.
    fn document(&self, _row: usize) -> Result<Option<(i64, &str)>> {
        Ok(None)
    }

    /// Another handle to the same rows, if reading [documents](Self::document) pins them in memory until the handle is
    /// dropped.
    fn reopen(&self) -> Option<Arc<dyn Source>> {
        None
    }
}

/// The least and greatest code in each page of [`PAGE_ROWS`](crate::PAGE_ROWS) rows. Both are null if it has no value.
#[derive(Debug)]
pub struct Pages {
    pub domain: Domain,
    pub bounds: Vec<RangeInclusive<u64>>,
}

#[derive(Debug)]
pub enum Ids {
    /// Each row's number is its ID's code in this domain.
    InOrder(Domain),
    Column(Arc<Column>),
}
