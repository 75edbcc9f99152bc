//! A page of rows.

use serde::{Deserialize, Serialize};

use super::{Expr, Filter, Link};
use crate::Collation;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Select {
    pub cells: Vec<Cell>,
    /// Rows that tie on every key go by the name of their shard, and then by their place in it, which is ID order.
    pub order: Vec<SortKey>,
    pub skip: u64,
    pub limit: Option<u64>,
}

/// One column of the page. Cells are computed only for the rows that are shown.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Cell {
    /// The first value, or null.
    First(Expr),
    /// A list of all values, which may be empty.
    All(Expr),
    /// A list of the linked objects that pass `filter`, in ID order, each as a list of its `cells`.
    Linked { link: Link, filter: Filter, limit: Option<u64>, cells: Vec<Cell> },
}

/// A row with several values sorts by the one that comes first in the key's direction.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SortKey {
    pub by: Expr,
    pub descending: bool,
    /// Where rows with no value go, whatever the direction.
    pub nulls_last: bool,
    pub collation: Collation,
}

impl SortKey {
    /// A key to which null is the smallest value.
    pub fn new(by: Expr, descending: bool, collation: Collation) -> Self {
        Self { by, descending, nulls_last: descending, collation }
    }
}
