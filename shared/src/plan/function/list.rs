//! Functions that build and read lists and objects.
//!
//! The *items* of a value are those of a list, without its nulls. Null has none, and any other value is its own only
//! item. Items are equal if their [canonical](List::Canonical) forms are.

use serde::{Deserialize, Serialize};

use crate::{Collation, Value};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum List {
    /// A list of the operands.
    Of,
    /// An object with these keys and the operands as their values. Null members are left out.
    Object(Vec<String>),
    /// How many of these ascending bounds are at most the operand; null for null.
    Bucket { bounds: Vec<Value>, collation: Collation },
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
    /// A list of objects: for each item of the first operand, one with that item under [`List::ITEM`] and the second
    /// operand under [`List::REST`]. If there are no items, an empty object stands for one.
    Beside,
    /// The one form of all values that mean the same: whole floats become integers, and objects lose their null
    /// members and have the others in key order.
    Canonical,
    /// The place of the first of these values that the operand equals; null if there is none.
    Position(Vec<Value>),
    /// The value at the place that the operand gives; null if there is none.
    Pick(Vec<Value>),
    /// Of `[from, to]`, a list of the places of those of these numbers that are at least `from` and below `to`.
    Within(Vec<f64>),
    /// How many items a list has, nulls included, or how many members an object.
    Size,
    /// A list of an object's keys. With `nested`, the keys of the objects directly within an object or a list follow.
    Keys { nested: bool },
    /// A list of what a list or an object holds. With `nested`, each object within it is replaced by what that holds.
    Values { nested: bool },
    /// The items that are [comparable](Value::is_comparable_to) to the first.
    OfFirstType,
}

impl List {
    pub const ITEM: &str = "item";
    pub const REST: &str = "rest";
}
