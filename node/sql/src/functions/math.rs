//! Rounding, powers, logarithms, trigonometry and operations on bits.

use std::f64::consts::PI;

use datafusion::arrow::array::ArrayRef;
use datafusion::logical_expr::Volatility;

use super::arithmetic::float_out_of_range;
use super::call::Call;
use super::overload::{Overload, define, digits};
use crate::error::{Result, SqlError, state};
use crate::types::{Numeric, SqlType, numeric};

macro_rules! bits {
    ($ty:ty, $name:literal, $wide:ty) => {
        [
            define(concat!("bitwise_and(", $name, ", ", $name, ") -> any"), |c| c.map(|(a, b): ($ty, $ty)| Ok(a & b))),
            define(concat!("bitwise_or(", $name, ", ", $name, ") -> any"), |c| c.map(|(a, b): ($ty, $ty)| Ok(a | b))),
            define(concat!("bitwise_xor(", $name, ", ", $name, ") -> any"), |c| c.map(|(a, b): ($ty, $ty)| Ok(a ^ b))),
            define(concat!("bitwise_not(", $name, ") -> any"), |c| c.map(|a: $ty| Ok(!a))),
            define(concat!("shift_left(", $name, ", int4) -> any"), |c| {
                c.map(|(a, n): ($ty, i32)| Ok(<$wide>::from(a).wrapping_shl(n.cast_unsigned()) as $ty))
            }),
            define(concat!("shift_right(", $name, ", int4) -> any"), |c| {
                c.map(|(a, n): ($ty, i32)| Ok(<$wide>::from(a).wrapping_shr(n.cast_unsigned()) as $ty))
            }),
        ]
        .map(|overload| overload.internal().total())
    };
}

pub(super) fn overloads() -> Vec<Overload> {
    let whole = |t: &[SqlType]| SqlType::Numeric(Numeric::computed(digits(t, 0).whole_digits() + 1, 0));
    let rounded = |t: &[SqlType]| {
        SqlType::Numeric(Numeric::computed(digits(t, 0).whole_digits() + 1, digits(t, 0).scale).trimmed_if(true))
    };
    let mut overloads = vec![
        define("round(float8) -> float8", |c| c.map(|a: f64| Ok(a.round_ties_even()))),
        define("round(numeric) -> numeric", |c| to_whole(c, numeric::divide_rounded)).returning(whole),
        define("round(numeric, int4) -> numeric", |c| to_places(c, numeric::divide_rounded)).returning(rounded),
        define("trunc(float8) -> float8", |c| c.map(|a: f64| Ok(a.trunc()))),
        define("trunc(numeric) -> numeric", |c| to_whole(c, |a, unit| a / unit)).returning(whole),
        define("trunc(numeric, int4) -> numeric", |c| to_places(c, |a, unit| a / unit)).returning(rounded),
        define("floor(float8) -> float8", |c| c.map(|a: f64| Ok(a.floor()))).total(),
        define("floor(numeric) -> numeric", |c| to_whole(c, i128::div_euclid)).returning(whole).total(),
        define("ceil(float8) -> float8", |c| c.map(|a: f64| Ok(a.ceil()))).total(),
        define("ceil(numeric) -> numeric", |c| to_whole(c, |a, unit| -(-a).div_euclid(unit))).returning(whole).total(),
        define("sign(float8) -> float8", |c| c.map(|a: f64| Ok(f64::from(i8::from(a > 0.0) - i8::from(a < 0.0))))),
        define("sign(numeric) -> numeric", |c| to_whole(c, |a, _| a.signum())).returning(whole),
        define("trim_scale(numeric) -> numeric", |c| c.map(|a: i128| Ok(a)))
            .returning(|t| SqlType::Numeric(digits(t, 0).trimmed_if(true))),
        define("sqrt(float8) -> float8", |c| c.map(square_root)),
        define("cbrt(float8) -> float8", |c| c.map(|a: f64| Ok(a.cbrt()))),
        define("power(float8, float8) -> float8", |c| c.map(power)),
        define("exp(float8) -> float8", |c| c.map(|a: f64| in_range(a.exp(), a.is_finite()))),
        define("ln(float8) -> float8", |c| c.map(|a: f64| Ok(positive(a)?.ln()))),
        define("log(float8) -> float8", |c| c.map(|a: f64| Ok(positive(a)?.log10()))),
        define("log(float8, float8) -> float8", |c| c.map(logarithm)),
        define("pi() -> float8", |c| c.each_row(|_| Ok(Some(PI)))),
        define("degrees(float8) -> float8", |c| c.map(|a: f64| Ok(a / (PI / 180.0)))),
        define("radians(float8) -> float8", |c| c.map(|a: f64| Ok(a * (PI / 180.0)))),
        define("sin(float8) -> float8", |c| within_domain(c, f64::sin)),
        define("cos(float8) -> float8", |c| within_domain(c, f64::cos)),
        define("tan(float8) -> float8", |c| within_domain(c, f64::tan)),
        define("cot(float8) -> float8", |c| within_domain(c, |a| 1.0 / a.tan())),
        define("asin(float8) -> float8", |c| within_domain(c, f64::asin)),
        define("acos(float8) -> float8", |c| within_domain(c, f64::acos)),
        define("atan(float8) -> float8", |c| within_domain(c, f64::atan)),
        define("atan2(float8, float8) -> float8", |c| c.map(|(y, x): (f64, f64)| Ok(y.atan2(x)))),
        define("sinh(float8) -> float8", |c| within_domain(c, f64::sinh)),
        define("cosh(float8) -> float8", |c| within_domain(c, f64::cosh)),
        define("tanh(float8) -> float8", |c| within_domain(c, f64::tanh)),
        define("asinh(float8) -> float8", |c| within_domain(c, f64::asinh)),
        define("acosh(float8) -> float8", |c| within_domain(c, f64::acosh)),
        define("atanh(float8) -> float8", |c| within_domain(c, f64::atanh)),
        define("gcd(int4, int4) -> int4", |c| {
            c.map(|(a, b): (i32, i32)| fit::<i32>(gcd(a.into(), b.into()), "integer"))
        }),
        define("gcd(int8, int8) -> int8", |c| c.map(|(a, b): (i64, i64)| fit::<i64>(gcd(a, b), "bigint"))),
        define("lcm(int4, int4) -> int4", |c| {
            c.map(|(a, b): (i32, i32)| fit::<i32>(lcm(a.into(), b.into()), "integer"))
        }),
        define("lcm(int8, int8) -> int8", |c| c.map(|(a, b): (i64, i64)| fit::<i64>(lcm(a, b), "bigint"))),
        define("factorial(int8) -> computed(38,0)", factorial),
        define("width_bucket(float8, float8, float8, int4) -> int4", |c| c.map(width_bucket)),
        define("random() -> float8", |c| c.each_row(|_| Ok(Some(fastrand::f64()))))
            .volatility(Volatility::Volatile)
            .total(),
    ];
    overloads.extend([bits!(i16, "int2", i32), bits!(i32, "int4", i32), bits!(i64, "int8", i64)].into_iter().flatten());
    overloads
}

/// Rounds to a whole number by `divide(value, unit)`.
fn to_whole(call: &Call<'_>, divide: fn(i128, i128) -> i128) -> Result<ArrayRef> {
    let unit = numeric::power(call.digits(0).scale);
    call.map(|value: i128| Ok(divide(value, unit)))
}

fn to_places(call: &Call<'_>, divide: fn(i128, i128) -> i128) -> Result<ArrayRef> {
    let result = call.result_digits();
    call.map(|(value, places): (i128, i32)| match u8::try_from(i32::from(result.scale).saturating_sub(places).max(0)) {
        Ok(dropped @ ..=numeric::MAX_DIGITS) => {
            result.check(divide(value, numeric::power(dropped)).checked_mul(numeric::power(dropped)))
        }
        _ => Ok(0),
    })
}

fn square_root(value: f64) -> Result<f64> {
    if value < 0.0 {
        let message = "cannot take square root of a negative number";
        return Err(SqlError::new(state::INVALID_ARGUMENT_FOR_POWER_FUNCTION, message));
    }
    Ok(value.sqrt())
}

fn power((base, exponent): (f64, f64)) -> Result<f64> {
    let undefined = |message| Err(SqlError::new(state::INVALID_ARGUMENT_FOR_POWER_FUNCTION, message));
    if base == 0.0 && exponent < 0.0 {
        return undefined("zero raised to a negative power is undefined");
    }
    if base < 0.0 && exponent.is_finite() && exponent.fract() != 0.0 {
        return undefined("a negative number raised to a non-integer power yields a complex result");
    }
    in_range(base.powf(exponent), base != 0.0 && base.is_finite() && exponent.is_finite())
}

/// Refuses a result that became zero or infinite although its arguments were `ordinary`.
fn in_range(value: f64, ordinary: bool) -> Result<f64> {
    if ordinary && (value == 0.0 || value.is_infinite()) { Err(float_out_of_range(value == 0.0)) } else { Ok(value) }
}

fn positive(value: f64) -> Result<f64> {
    if value <= 0.0 {
        let what = if value == 0.0 { "zero" } else { "a negative number" };
        return Err(SqlError::new(state::INVALID_ARGUMENT_FOR_LOGARITHM, format!("cannot take logarithm of {what}")));
    }
    Ok(value)
}

fn logarithm((base, value): (f64, f64)) -> Result<f64> {
    let (base, value) = (positive(base)?, positive(value)?);
    if base == 1.0 {
        return Err(SqlError::division_by_zero());
    }
    // The logarithm of an exact power must be whole, or its floor would be one too small.
    let estimate = value.log(base);
    Ok(if base.powf(estimate.round()) == value { estimate.round() } else { estimate })
}

fn within_domain(call: &Call<'_>, function: fn(f64) -> f64) -> Result<ArrayRef> {
    call.map(|value: f64| match function(value) {
        result if result.is_nan() && !value.is_nan() => Err(SqlError::out_of_range("input is")),
        result => Ok(result),
    })
}

fn gcd(a: i64, b: i64) -> u128 {
    let (mut a, mut b) = (a.unsigned_abs(), b.unsigned_abs());
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a.into()
}

fn lcm(a: i64, b: i64) -> u128 {
    (i128::from(a) * i128::from(b)).unsigned_abs().checked_div(gcd(a, b)).unwrap_or(0)
}

fn fit<T: TryFrom<u128>>(value: u128, ty: &str) -> Result<T> {
    T::try_from(value).map_err(|_| SqlError::out_of_range(ty))
}

fn factorial(call: &Call<'_>) -> Result<ArrayRef> {
    call.map(|n: i64| {
        if n < 0 {
            return Err(SqlError::new(
                state::NUMERIC_VALUE_OUT_OF_RANGE,
                "factorial of a negative number is undefined",
            ));
        }
        call.result_digits().check((1..=i128::from(n)).try_fold(1, i128::checked_mul))
    })
}

fn width_bucket((value, low, high, count): (f64, f64, f64, i32)) -> Result<i32> {
    let invalid = |message| Err(SqlError::new(state::INVALID_ARGUMENT_FOR_WIDTH_BUCKET, message));
    if count <= 0 {
        return invalid("count must be greater than zero");
    }
    if value.is_nan() || !low.is_finite() || !high.is_finite() {
        return invalid("the operand must be a number, and the bounds must be finite");
    }
    if low == high {
        return invalid("lower bound cannot equal upper bound");
    }
    let bucket = (f64::from(count) * (value - low) / (high - low)).floor().clamp(-1.0, f64::from(count));
    (bucket as i32).checked_add(1).ok_or_else(|| SqlError::out_of_range("integer"))
}
