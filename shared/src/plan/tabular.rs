//! The outputs whose result is a flat table, which is streamed as chunks of columns.

use serde::{Deserialize, Serialize};

use super::{Filter, Scalar};

/// Some columns of each row that passes the stage's filter.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Listing {
    pub columns: Vec<Scalar>,
    /// Without it, rows come in any order and in bounded memory. With it, memory follows `limit`.
    pub order: Vec<Order>,
    pub limit: Option<u64>,
}

/// Rows that tie on every key come in any order.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Order {
    pub by: Scalar,
    pub descending: bool,
    /// Where nulls go, whatever the direction.
    pub nulls_last: bool,
}

/// A listing in any order that may leave out the rows which `count` others of their group come before. It has all rows
/// that a ranking window with such a limit could keep, and whoever reads it still ranks them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FirstOfEach {
    pub columns: Vec<Scalar>,
    pub keys: Vec<Scalar>,
    pub order: Order,
    pub count: u64,
}

/// One row for each combination of keys that occurs, null included. Its columns are the keys and then the measures.
/// With no keys there is always one group, even of no rows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Grouping {
    pub keys: Vec<Scalar>,
    pub measures: Vec<Measure>,
    /// The groups to keep. Like `order`, it reads them by [`Scalar::Column`].
    pub having: Filter,
    pub order: Vec<Order>,
    pub limit: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measure {
    pub reducer: Reducer,
    /// The rows of the group that are measured.
    pub filter: Filter,
}

/// Nulls are left out. With no values the counts give 0, and the others null.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Reducer {
    Rows,
    Count(Scalar),
    CountDistinct(Scalar),
    /// Exact for integers and decimals, up to 38 digits. A sum of floats is compensated for rounding.
    Sum(Scalar),
    Min(Scalar),
    Max(Scalar),
    /// The number at rank `fraction * (n - 1)`, interpolated linearly, as a float.
    Percentile(Scalar, f64),
    /// Of a sample, which needs two values, or else of the whole population.
    Variance {
        of: Scalar,
        sample: bool,
    },
    /// Over the rows that have both values.
    Covariance {
        x: Scalar,
        y: Scalar,
        sample: bool,
    },
    /// Null if either value is constant.
    Correlation {
        x: Scalar,
        y: Scalar,
    },
}

impl Grouping {
    /// The listing that ranks and cuts groups which were finished apart, such as on several nodes.
    pub fn final_order(&self) -> Listing {
        let columns = (0..self.keys.len() + self.measures.len()).map(Scalar::Column).collect();
        Listing { columns, order: self.order.clone(), limit: self.limit }
    }
}

impl From<Reducer> for Measure {
    fn from(reducer: Reducer) -> Self {
        Self { reducer, filter: Filter::ALL }
    }
}
