//! The math family.

use volans_shared::plan::function::Math;
use volans_shared::{Result, Value};

use super::Callable;

pub(super) fn prepare(&function: &Math) -> Result<Callable> {
    Ok(Box::new(move |operands| apply(function, operands).into()))
}

fn apply(function: Math, operands: &[Value]) -> Option<Value> {
    let present = operands.iter().filter(|operand| !operand.is_null());
    match (function, operands) {
        (Math::Add, _) => fold(operands, i64::checked_add, |a, b| a + b),
        (Math::Total, _) => fold(present, i64::checked_add, |a, b| a + b),
        (Math::Subtract, _) => fold(operands, i64::checked_sub, |a, b| a - b),
        (Math::Multiply, _) => fold(operands, i64::checked_mul, |a, b| a * b),
        (Math::Product, _) => fold(present, i64::checked_mul, |a, b| a * b),
        (Math::Ratio, [a, b]) => Some((a.as_number()? / b.as_number()?).into()),
        (Math::Indicator, [Value::Bool(truth)]) => Some(Value::Int((*truth).into())),
        (Math::Indicator, [other]) => Some(other.clone()),
        (Math::Power, [a, b]) if is_zero(a) && is_zero(b) => None,
        (Math::Power, [_, _]) => {
            let power = fold(operands, |a, b| a.checked_pow(b.try_into().ok()?), f64::powf);
            power.filter(|power| power.as_number().is_some_and(f64::is_finite))
        }
        (_, [_, divisor]) if is_zero(divisor) => None,
        (Math::Divide, [_, _]) => apply(Math::Ratio, operands),
        (Math::Quotient, [a, b]) => Some(a.as_int()?.wrapping_div(b.as_int()?).into()),
        (Math::Modulo, [_, _]) => fold(operands, |a, b| Some(a.wrapping_rem_euclid(b)), f64::rem_euclid),
        (Math::Floor, [_, _]) => {
            fold(operands, |a, b| a.checked_sub(a.wrapping_rem_euclid(b)), |a, b| (a / b.abs()).floor() * b.abs())
        }
        _ => None,
    }
}

fn is_zero(value: &Value) -> bool {
    value.as_number() == Some(0.0)
}

/// Combines numbers from the left: exactly while they are integers and `exact` has an answer, and then as floats.
fn fold<'a>(
    numbers: impl IntoIterator<Item = &'a Value>,
    exact: fn(i64, i64) -> Option<i64>,
    float: fn(f64, f64) -> f64,
) -> Option<Value> {
    let mut numbers = numbers.into_iter();
    let first = numbers.next().filter(|first| first.as_number().is_some())?;
    numbers.try_fold(first.clone(), |a, b| match a.as_int().zip(b.as_int()).and_then(|(a, b)| exact(a, b)) {
        Some(int) => Some(Value::Int(int)),
        None => Some(Value::Float(float(a.as_number()?, b.as_number()?))),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_stay_exact_until_they_overflow() {
        let cases = [
            (Math::Add, "[9007199254740992, 1]", "9007199254740993"),
            (Math::Multiply, "[4611686018427387904, 4]", "1.8446744073709552e+19"),
            (Math::Add, "[1, null]", "null"),
            (Math::Add, "[true]", "null"),
            (Math::Total, "[null, 1, 0.5]", "1.5"),
            (Math::Product, "[null]", "null"),
            (Math::Divide, "[1, 0]", "null"),
            (Math::Ratio, "[-1, 0]", "-inf"),
            (Math::Quotient, "[-9, 2]", "-4"),
            (Math::Modulo, "[-9, -4]", "3"),
            (Math::Modulo, "[-9223372036854775808, -1]", "0"),
            (Math::Floor, "[-9, 4]", "-12"),
            (Math::Floor, "[1.0, 0.1]", "1.0"),
            (Math::Power, "[3, 39]", "4052555153018976267"),
            (Math::Power, "[4, -1]", "0.25"),
            (Math::Power, "[-4, 0.5]", "null"),
            (Math::Power, "[0, 0.0]", "null"),
        ];
        for (function, operands, expected) in cases {
            let operands = Value::from_json(operands.as_bytes()).unwrap();
            assert_eq!(Value::from(apply(function, operands.items())).to_string(), expected, "{function:?} {operands}");
        }
    }
}
