//! Arithmetic. An operand that is no number gives null.

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Math {
    /// Of two numbers: an integer if both are and the result fits, else a float. So are `Subtract` and `Multiply`.
    Add,
    Subtract,
    Multiply,
    /// Always a float; null for a divisor of zero.
    Divide,
}
