//! Functions that build and read lists and objects.
//!
//! The *items* of a value are those of a list, without its nulls. Null has none, and any other value is its own only
//! item. Items are equal if they [compare](crate::Value::compare) so, with text by its bytes.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum List {
    /// A list of the operands.
    Of,
    /// An object with these keys and the operands as their values. Null members are left out.
    Object(Vec<String>),
    /// How many of these ascending bounds are at most the operand.
    Bucket { bounds: Vec<crate::Value>, collation: crate::Collation },
    /// Whether some item of the second operand is an item of the first.
    Contains,
    /// Whether all operands are null, or some item is in all of them.
    Agree,
    /// Whether some item of the first operand is unequal to some item of the second.
    Differ,
    /// A list of the different items of all operands, ascending.
    Union,
    /// The only item of a list of one. Any other value stays as it is.
    Unwrap,
    /// A list of the paths, each a list of keys, to what an object holds at any depth that is neither null nor an
    /// object.
    Leaves,
    /// An object without what it holds at these keys, and without the objects that this leaves empty.
    Without(Vec<String>),
    /// A list of `[item, second operand]` for each item of the first operand.
    Beside,
}
