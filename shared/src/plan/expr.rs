//! Expressions: the values that a row has.

use serde::{Deserialize, Serialize};

use super::{Filter, Formula};
use crate::{Kind, Value};

/// Gives each row a bag of values, which may be empty. Null is the absence of a value.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Expr {
    Const(Value),
    /// An object's ID, as text in byte order, or a document's, as an integer.
    Id,
    /// The name of the shard that holds the row.
    Shard,
    /// A scalar field of a table. Values that were stored under a narrower type are read as `kind`.
    Field {
        name: String,
        kind: Kind,
    },
    /// What a document holds at a path: at most one value, which may be a list or an object.
    Path(DocumentPath),
    /// True where the document has something at the path, be it null; elsewhere no value.
    Present(DocumentPath),
    /// A document as the JSON text that is stored.
    Json,
    /// The values of `then` for every linked object, one after the other.
    Follow {
        link: Link,
        then: Box<Expr>,
    },
    /// The values of `then` where the row passes `filter`; elsewhere none.
    When {
        filter: Box<Filter>,
        then: Box<Expr>,
    },
    /// The values of all of them.
    Union(Vec<Expr>),
    /// For each value of `key`, the values that an earlier [`Output::Pairs`](super::Output::Pairs) stage paired with
    /// an equal key.
    Lookup {
        stage: usize,
        key: Box<Expr>,
    },
    /// Each value of `key`, and what a [`Lookup`](Self::Lookup) gives when it is repeated on its own results up to
    /// `depth` times. Each key reaches each value once.
    Reach {
        stage: usize,
        key: Box<Expr>,
        depth: u32,
    },
    /// `formula` of each value of `of`, which is its argument 0. Null results are dropped.
    Each {
        of: Box<Expr>,
        formula: Formula,
    },
    /// `formula` once a row. Its arguments are the first value of each of `args`, or null.
    Call {
        args: Vec<Expr>,
        formula: Formula,
    },
    /// How many values there are. Always has a value.
    Count(Box<Expr>),
    /// All values as one list; no value if there are none.
    List(Box<Expr>),
    /// The items of each value that is a list, and the other values as they are.
    Items(Box<Expr>),
    /// The distinct [terms](crate::text::terms) of each value.
    Terms(Box<Expr>),
    /// Whether the row passes, as a boolean. Always has a value.
    Passes(Box<Filter>),
}

/// A step from an object to others in its shard.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link {
    /// The link fields to follow, which all lead to `table`.
    pub fields: Vec<String>,
    pub table: String,
    /// Above 1, the fields are followed again from the objects reached, up to this many steps in all, and each
    /// object is reached once.
    pub depth: u32,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct DocumentPath {
    /// Empty for the whole document.
    pub keys: Vec<String>,
    pub arrays: Arrays,
}

/// What a key means when the path has reached an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Arrays {
    /// It is a position, from 0.
    Index,
    /// It is looked up in every item, and the values found make one list.
    Spread,
}

impl Expr {
    pub fn field(name: impl Into<String>, kind: Kind) -> Self {
        Self::Field { name: name.into(), kind }
    }

    #[must_use]
    pub fn behind(self, link: Link) -> Self {
        Self::Follow { link, then: Box::new(self) }
    }

    #[must_use]
    pub fn when(self, filter: Filter) -> Self {
        Self::When { filter: Box::new(filter), then: Box::new(self) }
    }

    #[must_use]
    pub fn each(self, formula: Formula) -> Self {
        Self::Each { of: Box::new(self), formula }
    }

    #[must_use]
    pub fn count(self) -> Self {
        Self::Count(Box::new(self))
    }

    #[must_use]
    pub fn list(self) -> Self {
        Self::List(Box::new(self))
    }

    #[must_use]
    pub fn items(self) -> Self {
        Self::Items(Box::new(self))
    }
}

impl Link {
    pub const ANY_DEPTH: u32 = u32::MAX;

    pub fn new(field: impl Into<String>, table: impl Into<String>) -> Self {
        Self { fields: vec![field.into()], table: table.into(), depth: 1 }
    }
}
