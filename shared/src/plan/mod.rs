//! The plan: what a query asks, with no trace of the language that it was written in.
//!
//! A [`Plan`] is a sequence of [`Stage`]s. Each scans some rows, keeps those that pass a [`Filter`], and ends in an
//! [`Output`]. Four small languages describe the work, from the outside in:
//!
//! - a [`Filter`] is true or false of a row;
//! - an [`Expr`] gives a row's values: none, one or several, and never null;
//! - a [`Formula`] computes one value from others, and is where null and mixed types are dealt with;
//! - a [`Scalar`] gives a row one value of a known type, and is what the tabular outputs are made of.
//!
//! The languages disagree on nulls, case and casts. A front end spells its rules out in these terms.

mod aggregate;
mod answer;
mod expr;
mod filter;
mod formula;
pub mod function;
mod integer_set;
pub mod live;
mod scalar;
mod select;
pub mod sketch;
mod tabular;
pub mod write;

use serde::{Deserialize, Serialize};

use crate::Collation;

pub use aggregate::{Aggregate, Branch, Hop, Level, Metric, Rank};
pub use answer::{Answer, Group, Outcome, Page, Statistics};
pub use expr::{Arrays, DocumentPath, Expr, Link};
pub use filter::{Filter, Pattern, Piece, Test};
pub use formula::Formula;
pub use integer_set::IntegerSet;
pub use scalar::{Operator, Scalar, Unary, Width};
pub use select::{Cell, Select, SortKey};
pub use tabular::{FirstOfEach, Grouping, Listing, Measure, Order, Reducer};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub application: String,
    /// Run in order. [`Expr::Lookup`] reads an earlier one.
    pub stages: Vec<Stage>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Stage {
    pub scan: Scan,
    /// Makes a document of each value that this gives, and runs the filter and the output on those instead.
    pub expand: Option<Expr>,
    pub filter: Filter,
    pub output: Output,
}

/// The rows that a stage reads.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scan {
    Table {
        name: String,
        shards: Shards,
    },
    /// A collection that does not exist has no rows. `access` only narrows what is read: the filter still decides.
    Collection {
        name: String,
        access: write::Access,
    },
    /// Records as they arrive.
    Stream {
        name: String,
    },
}

/// Names that no shard has are passed over.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Shards {
    #[default]
    All,
    Named(Vec<String>),
    /// Both ends are included, and compared without regard to case.
    Range {
        from: String,
        to: Option<String>,
    },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Output {
    Aggregate(Aggregate),
    Select(Select),
    /// Each value of `key` with each value of `value`, row by row, for a later [`Expr::Lookup`].
    Pairs {
        key: Expr,
        value: Expr,
    },
    Sketch(sketch::Sketch),
    /// Streamed as chunks of columns, as are those below. None of them gives an [`Answer`].
    Rows(Listing),
    Groups(Grouping),
    FirstOfEach(FirstOfEach),
}

impl Plan {
    /// A plan of one stage.
    pub fn single(application: impl Into<String>, stage: Stage) -> Self {
        Self { application: application.into(), stages: vec![stage] }
    }
}

impl Stage {
    pub fn new(scan: Scan, filter: Filter, output: Output) -> Self {
        Self { scan, expand: None, filter, output }
    }
}

impl Scan {
    pub fn name(&self) -> &str {
        match self {
            Self::Table { name, .. } | Self::Collection { name, .. } | Self::Stream { name } => name,
        }
    }
}

impl Shards {
    /// Reads the `shards` parameter: `a,b,c`.
    pub fn named(list: &str) -> Self {
        Self::Named(list.split(',').map(|name| name.trim().to_owned()).collect())
    }

    /// Reads the `range` parameter: `from` or `from,to`.
    pub fn range(bounds: &str) -> Self {
        let (from, to) = bounds.split_once(',').unwrap_or((bounds, ""));
        Self::Range { from: from.trim().to_owned(), to: Some(to.trim().to_owned()).filter(|to| !to.is_empty()) }
    }

    pub fn contains(&self, shard: &str) -> bool {
        match self {
            Self::All => true,
            Self::Named(names) => names.iter().any(|name| name == shard),
            Self::Range { from, to } => {
                let is_in_order = |low, high| Collation::Folded.compare(low, high).is_le();
                is_in_order(from, shard) && to.as_deref().is_none_or(|to| is_in_order(shard, to))
            }
        }
    }
}
