//! Comparisons of two values.

use std::cmp::Ordering;

use serde::{Deserialize, Serialize};

use crate::Collation;

/// Whether the first operand stands in a relation to the second, as [`Value::compare`](crate::Value::compare) has it,
/// except that the order of an object's members does not count.
///
/// Nothing is converted: a front end that coerces says so with a cast, or with a test for each type. If an operand is
/// null, so is the result. Values that are not [comparable](crate::Value::is_comparable_to) are unequal, and the other
/// relations give null.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Compare {
    pub relation: Relation,
    pub collation: Collation,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Relation {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Compare {
    /// Compares text by its bytes.
    pub fn new(relation: Relation) -> Self {
        Self { relation, collation: Collation::Bytes }
    }
}

impl Relation {
    /// Whether it holds between two values that are ordered so.
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }
}
