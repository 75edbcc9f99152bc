//! Arithmetic. An operand that is no number gives null.

use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Math {
    /// Of one or more numbers, from the left: an integer if all are and the result fits, else a float, which need not
    /// be finite. So are `Subtract` and `Multiply`.
    Add,
    Subtract,
    Multiply,
    /// Always a float; null for a divisor of zero.
    Divide,
    /// Float division as IEEE 754 has it: a divisor of zero gives an infinity or NaN.
    Ratio,
    /// Of two integers, rounded towards zero; null for a divisor of zero.
    Quotient,
    /// What is left over the greatest multiple of the divisor that is at most the dividend, so never negative.
    /// Null for a divisor of zero.
    Modulo,
    /// That multiple.
    Floor,
    /// An integer if both operands are and the result is one that fits. Null for 0 to the power 0, and for a result
    /// that is not finite.
    Power,
    /// Like `Add`, but nulls are passed over unless all operands are null.
    Total,
    /// Like `Multiply`, but nulls are passed over unless all operands are null.
    Product,
    /// 1 for true and 0 for false. Any other value stays as it is.
    Indicator,
}
