//! Scalars: one typed value for each row, computed a block of rows at a time.

use serde::{Deserialize, Serialize};

use super::function::Relation;
use super::{Expr, Filter};
use crate::{Kind, Value};

/// Gives each row exactly one value, which may be null. An operation on null gives null, and text compares by bytes.
///
/// Unlike a [`Formula`](super::Formula), a scalar is strict about types and can fail the query, as on overflow. It
/// fails only for a row that needs its value: one that has passed the filter, and in the branch that the row takes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Scalar {
    /// The expression's first value.
    First(Expr),
    /// All of the expression's values, as a list. It can be listed or passed to a [`Call`](Self::Call), and no more.
    All(Expr),
    /// A column of finished groups, by position.
    Column(usize),
    /// Whether the row passes. Never null.
    Passes(Box<Filter>),
    /// Integers and decimals may be mixed. A sum or a difference has the larger scale, and a product has both scales
    /// added. Only integers and floats can be divided, and only integers have a remainder.
    Arithmetic {
        operator: Operator,
        left: Box<Scalar>,
        right: Box<Scalar>,
        width: Width,
    },
    /// A number as a float or as a decimal of no smaller scale, or a date as its midnight in microseconds.
    Convert {
        of: Box<Scalar>,
        to: Kind,
    },
    Unary {
        function: Unary,
        of: Box<Scalar>,
    },
    /// Rounds down to a multiple of `width`, which is in the value's own units, such as microseconds.
    Bucket {
        of: Box<Scalar>,
        width: i64,
    },
    /// A number is compared with a float as a float. NaN equals itself, and is above all other numbers.
    Compare {
        relation: Relation,
        left: Box<Scalar>,
        right: Box<Scalar>,
    },
    /// The value of the first branch whose filter the row passes.
    Case {
        branches: Vec<(Filter, Scalar)>,
        otherwise: Box<Scalar>,
    },
    /// The first that is not null.
    Coalesce(Vec<Scalar>),
    /// A pure function that the front end defines, in bytes that only it can read. It is given nulls too.
    Call {
        function: Vec<u8>,
        args: Vec<Scalar>,
    },
}

/// Integer division rounds towards zero. A divisor of zero is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

/// The type of an arithmetic result. A result that does not fit it is an error.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Width {
    Int16,
    Int32,
    Int64,
    /// A decimal of this many digits in all, up to 38.
    Digits(u8),
    /// Both operands are converted to floats.
    Float64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Unary {
    /// Of a number, as a float. So are `Ceil` and `Abs`.
    Floor,
    Ceil,
    Abs,
    /// Of a text, in characters.
    Length,
}

impl Scalar {
    pub fn field(name: impl Into<String>, kind: Kind) -> Self {
        Self::First(Expr::field(name, kind))
    }

    pub fn constant(value: impl Into<Value>) -> Self {
        Self::First(Expr::Const(value.into()))
    }

    pub fn arithmetic(operator: Operator, left: Self, right: Self, width: Width) -> Self {
        Self::Arithmetic { operator, left: Box::new(left), right: Box::new(right), width }
    }

    pub fn compare(relation: Relation, left: Self, right: Self) -> Self {
        Self::Compare { relation, left: Box::new(left), right: Box::new(right) }
    }
}
