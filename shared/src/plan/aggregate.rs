//! Metrics over groups of rows.

use serde::{Deserialize, Serialize};

use super::{Expr, Filter, Formula, Link, Test};
use crate::{Collation, Value};

/// Puts each row in a group for every combination of its keys' values, once, and measures the groups.
/// A key with no value puts the row under null. Metrics see the whole row, whichever value led to its group.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Aggregate {
    /// The ways in which a row finds its groups. Most queries have one.
    pub branches: Vec<Branch>,
    /// One for each key, outermost first.
    pub levels: Vec<Level>,
    pub metrics: Vec<Metric>,
    /// Whether the root and the inner groups are measured too, and not only the innermost.
    /// Ranking an outer level needs this.
    pub subtotals: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Branch {
    /// The rows that take this branch, of those that the stage keeps.
    pub filter: Filter,
    /// The keys are read from each object at the end of these links, one object at a time, so that their values
    /// are not crossed between objects. A row that reaches none falls under null at every level.
    pub via: Vec<Hop>,
    pub keys: Vec<Expr>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Hop {
    pub link: Link,
    /// The linked objects to keep.
    pub filter: Filter,
}

/// Which groups of one level are shown, and in what order. It changes no metric.
///
/// Without `rank`, groups ascend by key, null first. Text goes by lower case and then by bytes; IDs by bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Level {
    pub keep: Test,
    pub keep_null: bool,
    /// Keys that have a group under every parent, even if no row has them.
    pub fill: Vec<Value>,
    pub rank: Option<Rank>,
    /// Whether the keys descend instead. Ties under `rank` ascend regardless.
    pub descending: bool,
    /// The most groups shown under one parent.
    pub limit: Option<u64>,
}

/// Orders groups by a formula whose arguments are their metrics. Null and numbers that are not finite come last.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rank {
    pub by: Formula,
    pub descending: bool,
    pub collation: Collation,
}

/// With no values, the counts give 0, `Histogram` an empty list and the others null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Metric {
    Rows,
    Count(Expr),
    /// Of the numbers: a float if one is, and else exact up to 38 digits. Integers past 64 bits give a decimal.
    Sum(Expr),
    /// Of the numbers, as a float, or as a decimal where a float would lose digits of their sum; of timestamps,
    /// as a timestamp rounded down.
    Average(Expr),
    Min(Expr, Collation),
    Max(Expr, Collation),
    /// How many different values there are.
    Distinct(Expr),
    /// The number at rank `fraction * (n - 1)`, interpolated linearly, as a float.
    Percentile(Expr, f64),
    /// A list of `[value, count]` for each different value, ascending.
    Histogram(Expr),
    /// Like `Sum`, but 0 with no values.
    Total(Expr),
    /// Computed for each finished group. Its arguments are the metrics before it.
    Formula(Formula),
}

impl Aggregate {
    /// All groups of `keys` in key order, with only the innermost measured.
    pub fn new(keys: Vec<Expr>, metrics: Vec<Metric>) -> Self {
        let levels = vec![Level::default(); keys.len()];
        Self {
            branches: vec![Branch { filter: Filter::ALL, via: Vec::new(), keys }],
            levels,
            metrics,
            subtotals: false,
        }
    }
}

impl Default for Level {
    fn default() -> Self {
        Self { keep: Test::Exists, keep_null: true, fill: Vec::new(), rank: None, descending: false, limit: None }
    }
}
