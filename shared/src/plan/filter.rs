//! Filters on rows, and tests on single values. Both have two truth values.

use std::ops::{Bound, Not};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Expr, Formula, IntegerSet, Link, Scalar};
use crate::{Collation, Kind, Value};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Filter {
    Const(bool),
    And(Vec<Filter>),
    Or(Vec<Filter>),
    Not(Box<Filter>),
    /// Some value of `of` passes `test`. False of a row with no values, which is how null becomes false.
    Any {
        of: Expr,
        test: Test,
    },
    /// Some linked object passes `filter`.
    Linked {
        link: Link,
        filter: Box<Filter>,
    },
    /// The scalar is not null, and passes `test`. Within an `And` or an `Or`, the parts that compute are tried after
    /// the others and in order, so that an earlier part can keep a later one from failing.
    Computed {
        of: Box<Scalar>,
        test: Test,
    },
}

/// A question about one value, which is never null. It is decided once for each distinct value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Test {
    /// Every value passes.
    Exists,
    /// Passes values that lie between the bounds and are [comparable](Value::is_comparable_to) to them.
    Range {
        low: Bound<Value>,
        high: Bound<Value>,
        collation: Collation,
    },
    /// Passes values that [compare](Value::compare) equal to one of these.
    In {
        values: Vec<Value>,
        collation: Collation,
    },
    /// Passes text that the pattern matches whole.
    Like {
        pattern: Pattern,
        collation: Collation,
    },
    /// Passes text that has [terms](crate::text::terms) matching these patterns, next to each other and in order.
    Phrase(Vec<Pattern>),
    /// Passes values for which the formula, with the value as argument 0, gives true.
    Holds(Formula),
    /// Passes values of just this type.
    Kind(Kind),
    Not(Box<Test>),
    And(Vec<Test>),
    Or(Vec<Test>),
    /// Passes values whose [units](Value::units) are in the set.
    Integers(Arc<IntegerSet>),
}

/// Text with wildcards.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pattern(pub Vec<Piece>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Piece {
    Text(String),
    /// Any one character.
    One,
    /// Any characters, or none.
    Many,
}

impl Filter {
    pub const ALL: Self = Self::Const(true);

    pub fn any(of: Expr, test: Test) -> Self {
        Self::Any { of, test }
    }

    pub fn exists(of: Expr) -> Self {
        Self::any(of, Test::Exists)
    }

    /// The expression has the value true.
    pub fn is_true(of: Expr) -> Self {
        Self::any(of, Test::equals(Value::Bool(true), Collation::Bytes))
    }

    pub fn computed(of: Scalar, test: Test) -> Self {
        Self::Computed { of: Box::new(of), test }
    }

    /// The scalar is true.
    pub fn holds(of: Scalar) -> Self {
        Self::computed(of, Test::equals(Value::Bool(true), Collation::Bytes))
    }

    #[must_use]
    pub fn behind(self, link: Link) -> Self {
        Self::Linked { link, filter: Box::new(self) }
    }
}

impl Default for Filter {
    fn default() -> Self {
        Self::ALL
    }
}

impl Not for Filter {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Const(holds) => Self::Const(!holds),
            Self::Not(inner) => *inner,
            other => Self::Not(Box::new(other)),
        }
    }
}

impl Test {
    pub fn equals(value: Value, collation: Collation) -> Self {
        Self::In { values: vec![value], collation }
    }
}

impl Not for Test {
    type Output = Self;

    fn not(self) -> Self {
        Self::Not(Box::new(self))
    }
}
