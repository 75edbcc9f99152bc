//! `+`, `-`, `*`, `/` and `%` on numbers, where overflow and division by zero are errors.
//!
//! Each kernel first runs a loop without branches that only notes whether any row was doubtful. Only then are the
//! rows looked at one by one, with their NULLs.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::datatypes::{ArrowNativeType, i256};
use datafusion::logical_expr::{Expr, Operator};

use super::call::{Call, Output, Value, native_array};
use super::overload::{Overload, define, digits};
use crate::error::{Result, SqlError, state};
use crate::types::{SqlType, numeric};

/// The operator and the operands, if `expr` is arithmetic on two numbers.
pub fn arithmetic(expr: &Expr) -> Option<(Operator, &Expr, &Expr)> {
    let Expr::ScalarFunction(function) = expr else { return None };
    let operator = match function.name() {
        "add" => Operator::Plus,
        "subtract" => Operator::Minus,
        "multiply" => Operator::Multiply,
        "divide" => Operator::Divide,
        "mod" => Operator::Modulo,
        _ => return None,
    };
    Some((operator, function.args.first()?, function.args.get(1)?))
}

macro_rules! integers {
    ($ty:ty, $name:literal, $sql:expr) => {{
        fn checked(call: &Call<'_>, op: impl Fn($ty, $ty) -> ($ty, bool)) -> Result<ArrayRef> {
            zip(call, &op, |a, b| match op(a, b) {
                (value, false) => Ok(value),
                _ if b == 0 => Err(SqlError::division_by_zero()),
                _ => Err(SqlError::out_of_range($sql)),
            })
        }
        [
            define(concat!("add(", $name, ", ", $name, ") -> any"), |c| checked(c, <$ty>::overflowing_add)).internal(),
            define(concat!("subtract(", $name, ", ", $name, ") -> any"), |c| checked(c, <$ty>::overflowing_sub))
                .internal(),
            define(concat!("multiply(", $name, ", ", $name, ") -> any"), |c| checked(c, <$ty>::overflowing_mul))
                .internal(),
            define(concat!("divide(", $name, ", ", $name, ") -> any"), |c| {
                checked(c, |a, b| if b == 0 { (0, true) } else { a.overflowing_div(b) })
            })
            .internal(),
            define(concat!("mod(", $name, ", ", $name, ") -> any"), |c| {
                checked(c, |a, b| if b == 0 { (0, true) } else { (a.wrapping_rem(b), false) })
            }),
            define(concat!("negate(", $name, ") -> any"), |c| {
                c.map(|a: $ty| a.checked_neg().ok_or_else(|| SqlError::out_of_range($sql)))
            })
            .internal(),
            define(concat!("abs(", $name, ") -> any"), |c| {
                c.map(|a: $ty| a.checked_abs().ok_or_else(|| SqlError::out_of_range($sql)))
            }),
        ]
    }};
}

macro_rules! floats {
    ($ty:ty, $name:literal) => {{
        fn checked(call: &Call<'_>, operator: Operator, op: impl Fn($ty, $ty) -> $ty) -> Result<ArrayRef> {
            let scales = matches!(operator, Operator::Multiply | Operator::Divide);
            let doubtful = |a: $ty, b: $ty| {
                let value = op(a, b);
                (value, !value.is_finite() | (scales & (value == 0.0) & (a != 0.0) & (b != 0.0)))
            };
            zip(call, doubtful, |a, b| match doubtful(a, b) {
                (value, false) => Ok(value),
                _ if operator == Operator::Divide && b == 0.0 && !a.is_nan() => Err(SqlError::division_by_zero()),
                // The processor's own NaN is negative, and would sort first.
                (value, _) if value.is_nan() => Ok(<$ty>::NAN),
                (value, _) if a.is_infinite() || b.is_infinite() => Ok(value),
                (value, _) => Err(float_out_of_range(value == 0.0)),
            })
        }
        [
            define(concat!("add(", $name, ", ", $name, ") -> any"), |c| checked(c, Operator::Plus, |a, b| a + b)),
            define(concat!("subtract(", $name, ", ", $name, ") -> any"), |c| checked(c, Operator::Minus, |a, b| a - b)),
            define(concat!("multiply(", $name, ", ", $name, ") -> any"), |c| {
                checked(c, Operator::Multiply, |a, b| a * b)
            }),
            define(concat!("divide(", $name, ", ", $name, ") -> any"), |c| checked(c, Operator::Divide, |a, b| a / b)),
            define(concat!("negate(", $name, ") -> any"), |c| c.map(|a: $ty| Ok(if a.is_nan() { a } else { -a }))),
            define(concat!("abs(", $name, ") -> any"), |c| c.map(|a: $ty| Ok(a.abs()))),
        ]
    }};
}

pub(super) fn overloads() -> Vec<Overload> {
    let mut overloads = Vec::new();
    overloads.extend(integers!(i16, "int2", "smallint"));
    overloads.extend(integers!(i32, "int4", "integer"));
    overloads.extend(integers!(i64, "int8", "bigint"));
    overloads.extend([
        define("add(numeric, numeric) -> numeric", |c| add(c, 1))
            .returning(|t| SqlType::Numeric(digits(t, 0).sum(digits(t, 1)))),
        define("subtract(numeric, numeric) -> numeric", |c| add(c, -1))
            .returning(|t| SqlType::Numeric(digits(t, 0).sum(digits(t, 1)))),
        define("multiply(numeric, numeric) -> numeric", multiply)
            .returning(|t| SqlType::Numeric(digits(t, 0).product(digits(t, 1)))),
        define("divide(numeric, numeric) -> numeric", divide)
            .returning(|t| SqlType::Numeric(digits(t, 0).quotient(digits(t, 1)))),
        define("mod(numeric, numeric) -> numeric", |c| whole_division(c, i256::checked_rem))
            .returning(|t| SqlType::Numeric(digits(t, 0).union(digits(t, 1)))),
        define("div(numeric, numeric) -> numeric", |c| whole_division(c, i256::checked_div))
            .returning(|_| SqlType::numeric(numeric::MAX_DIGITS, 0).without_modifier()),
        define("negate(numeric) -> numeric", |c| c.map(|a: i128| Ok(a.wrapping_neg()))),
        define("abs(numeric) -> numeric", |c| c.map(|a: i128| Ok(a.wrapping_abs()))),
    ]);
    overloads.extend(floats!(f32, "float4"));
    overloads.extend(floats!(f64, "float8"));
    overloads
}

pub(super) fn float_out_of_range(too_small: bool) -> SqlError {
    let which = if too_small { "underflow" } else { "overflow" };
    SqlError::new(state::NUMERIC_VALUE_OUT_OF_RANGE, format!("value out of range: {which}"))
}

/// Applies `quick` to all rows, NULL or not. If it doubts any, `careful` does the batch again.
fn zip<'a, T>(
    call: &'a Call<'_>,
    quick: impl Fn(T, T) -> (T, bool),
    careful: impl Fn(T, T) -> Result<T>,
) -> Result<ArrayRef>
where
    T: ArrowNativeType + Output + Value<'a, Values = ScalarBuffer<T>>,
{
    let (left, right) = (call.column::<T>(0)?, call.column::<T>(1)?);
    let mut doubtful = false;
    let mut apply = |a, b| {
        let (value, doubt) = quick(a, b);
        doubtful |= doubt;
        value
    };
    let (values, nulls): (Option<Vec<T>>, _) = match (&left.values[..], &right.values[..]) {
        (a, b) if a.len() == call.rows && b.len() == call.rows => (
            Some(a.iter().zip(b).map(|(a, b)| apply(*a, *b)).collect()),
            NullBuffer::union(left.nulls.as_ref(), right.nulls.as_ref()),
        ),
        (a, &[b]) if a.len() == call.rows && right.get(0).is_some() => {
            (Some(a.iter().map(|a| apply(*a, b)).collect()), left.nulls.clone())
        }
        (&[a], b) if b.len() == call.rows && left.get(0).is_some() => {
            (Some(b.iter().map(|b| apply(a, *b)).collect()), right.nulls.clone())
        }
        _ => (None, None),
    };
    match values {
        Some(values) if !doubtful => native_array(values, nulls, call.returns),
        _ => call.each_row(|row| left.get(row).zip(right.get(row)).map(|(a, b)| careful(a, b)).transpose()),
    }
}

/// Whether either needs more than 64 bits. The product of two that do not is below 10^38.
fn is_wide(a: i128, b: i128) -> bool {
    (i128::from(a as i64) != a) | (i128::from(b as i64) != b)
}

fn narrow_product(a: i128, b: i128) -> i128 {
    i128::from(a as i64) * i128::from(b as i64)
}

fn add(call: &Call<'_>, sign: i128) -> Result<ArrayRef> {
    let result = call.result_digits();
    let left = numeric::power(result.scale - call.digits(0).scale);
    let right = sign * numeric::power(result.scale - call.digits(1).scale);
    let wide = is_wide(left, right);
    let product = |value, factor| i256::from_i128(value).wrapping_mul(i256::from_i128(factor));
    zip(
        call,
        |a, b| (narrow_product(a, left) + narrow_product(b, right), wide | is_wide(a, b)),
        |a, b| result.check(product(a, left).wrapping_add(product(b, right)).to_i128()),
    )
}

fn multiply(call: &Call<'_>) -> Result<ArrayRef> {
    let result = call.result_digits();
    let shift = i32::from(result.scale) - i32::from(call.digits(0).scale + call.digits(1).scale);
    zip(
        call,
        |a, b| (narrow_product(a, b), (shift != 0) | is_wide(a, b)),
        |a, b| {
            result.check(match a.checked_mul(b) {
                Some(product) => numeric::shift(product, shift),
                None => numeric::divide_wide(i256::from_i128(a).wrapping_mul(i256::from_i128(b)), shift, 1),
            })
        },
    )
}

fn divide(call: &Call<'_>) -> Result<ArrayRef> {
    let (left, right, result) = (call.digits(0), call.digits(1), call.result_digits());
    call.map(|(a, b): (i128, i128)| match b {
        0 => Err(SqlError::division_by_zero()),
        _ => result.check(numeric::divide(a, left.scale, b, right.scale, result.scale)),
    })
}

/// Applies `op` to both operands at one scale.
fn whole_division(call: &Call<'_>, op: fn(i256, i256) -> Option<i256>) -> Result<ArrayRef> {
    let (left, right, result) = (call.digits(0).scale, call.digits(1).scale, call.result_digits());
    let widen = |value, scale| i256::from_i128(value) * i256::from_i128(numeric::power(left.max(right) - scale));
    call.map(|(a, b): (i128, i128)| {
        result.check(op(widen(a, left), widen(b, right)).ok_or_else(SqlError::division_by_zero)?.to_i128())
    })
}
