//! Arithmetic on two values, by the executor's functions. Where those give null, these give an error.

use volans_shared::plan::Formula;
use volans_shared::plan::function::Math;
use volans_shared::{Error, Result, Value};

use super::call::Arguments;
use super::strings::require_length;
use super::typed::{Type, Typed};
use crate::Database;

#[derive(Clone, Copy)]
pub(super) enum Operation {
    Minus,
    Times,
    Divide,
    /// With the sign of the divider.
    Remainder,
    Power,
    Root,
}

pub(super) fn apply(operation: Operation, arguments: &Arguments, database: &impl Database) -> Result<Typed> {
    let [left, right] = match operation {
        Operation::Minus => ["minuend", "sust"],
        Operation::Times => ["t0", "t1"],
        Operation::Divide | Operation::Remainder => ["dividend", "divider"],
        Operation::Power => ["radix", "exp"],
        Operation::Root => ["radix", "root"],
    };
    if let Operation::Times = operation {
        for (text, times) in [(left, right), (right, left)] {
            if let Ok(text) = arguments.text(text) {
                return repeat(text, arguments.get(times, Typed::integer)?);
            }
        }
    }
    let (a, b) = (arguments.get(left, Typed::number)?, arguments.get(right, Typed::number)?);
    let math = |function: Math, operands: [Value; 2]| {
        database.evaluate(&Formula::call(function, operands.map(Formula::Const)), &[])
    };
    let (x, y) = (arguments.get(left, Typed::float)?, arguments.get(right, Typed::float)?);
    let result = match operation {
        Operation::Divide | Operation::Remainder | Operation::Root if y == 0.0 => {
            return Err(Error::invalid(format!("{right} is zero")));
        }
        Operation::Minus => math(Math::Subtract, [a, b])?,
        Operation::Times => math(Math::Multiply, [a, b])?,
        Operation::Divide => math(Math::Divide, [a, b])?,
        Operation::Remainder => {
            let sign = y.signum();
            math(Math::Multiply, [sign.into(), math(Math::Modulo, [(sign * x).into(), b])?])?
        }
        // Here, 0 to the power 0 is 1.
        Operation::Power if x == 0.0 && y == 0.0 => math(Math::Add, [math(Math::Add, [a, b])?, 1.into()])?,
        Operation::Power => math(Math::Power, [a, b])?,
        Operation::Root => math(Math::Power, [a, y.recip().into()])?,
    };
    let is_long = arguments.0.iter().any(|(_, argument)| argument.ty() == Type::Long);
    match result {
        Value::Int(_) => Ok(Typed::Scalar(if is_long { Type::Long } else { Type::Int }, result)),
        _ => Typed::finite(result.as_number().unwrap_or(f64::NAN)),
    }
}

fn repeat(text: &str, times: i64) -> Result<Typed> {
    let times = usize::try_from(times).unwrap_or(0);
    require_length(text.len().saturating_mul(times))?;
    Ok(Typed::of(text.repeat(times)))
}
