//! Functions that build and read lists and objects.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum List {
    /// A list of the operands.
    Of,
    /// An object with these keys and the operands as their values. Null members are left out.
    Object(Vec<String>),
    /// How many of these ascending bounds are at most the operand.
    Bucket { bounds: Vec<crate::Value>, collation: crate::Collation },
}
