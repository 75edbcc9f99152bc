//! Functions of truth and of null. A value *holds* unless it is false or null, so 0 and the empty text hold.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Logic {
    /// Whether no operand is false. Nulls are passed over.
    And,
    /// Whether some operand holds.
    Or,
    /// Whether the operand is false; null for null.
    Not,
    /// Of `[condition, result, condition, result, ...]`, the result after the first condition that holds. Failing
    /// that, an operand that is left over at the end, or null.
    If,
    /// The first operand that is not null.
    Coalesce,
    IsNull,
    /// How many operands are not null.
    Count,
}
