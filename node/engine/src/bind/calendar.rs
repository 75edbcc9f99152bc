//! Calendar functions by table look-up.
//!
//! Nearly every timestamp is distinct, but the month of one depends only on its day. So timestamps are first divided
//! down to the coarsest grain that the formula can tell apart, and the formula is evaluated once for each grain.

use std::ops::RangeInclusive;

use volans_columns::{Domain, Ints, gcd};
use volans_shared::Kind;
use volans_shared::plan::Formula;
use volans_shared::plan::function::{Function, List, Math, Time, TimeUnit, Zone};

use super::Bound;
use crate::functions::time;
use crate::run::{Division, Node};

/// The same expression as far as `formula` can tell, with fewer distinct values if it is timestamps.
pub(super) fn coarsen(bound: Bound, formula: &Formula, arg: usize) -> Bound {
    let Some((division, coarse)) = division(&bound.domain, formula, arg) else { return bound };
    Bound { node: Node::Divide(Box::new(bound.node), division), domain: Domain::Ints(coarse) }
}

/// Whether the formula leaves every value of the domain as it is.
pub(super) fn is_identity(formula: &Formula, domain: &Domain) -> bool {
    match (formula, domain) {
        (Formula::Call(Function::Time(function @ Time::Truncate(unit, Zone::UTC)), operands), Domain::Ints(ints)) => {
            let grain = time::grain(function, &(0..=0));
            let is_whole = ints.step.is_multiple_of(grain) && ints.base.unsigned_abs().is_multiple_of(grain);
            ints.kind == Kind::Timestamp && *unit <= TimeUnit::Day && operands[..] == [Formula::Arg(0)] && is_whole
        }
        (Formula::Call(function, operands), _) if operands[..] == [Formula::Arg(0)] => {
            domain.kind().is_some_and(|kind| match function {
                Function::Cast(cast) => cast.keeps(kind),
                Function::Math(Math::Indicator) => kind != Kind::Bool,
                Function::List(List::Canonical) => kind != Kind::Float,
                _ => false,
            })
        }
        _ => false,
    }
}

fn division(domain: &Domain, formula: &Formula, arg: usize) -> Option<(Division, Ints)> {
    let Domain::Ints(ints @ Ints { kind: Kind::Timestamp, len: 1.., .. }) = domain else { return None };
    let grain = grain(formula, arg, &(ints.base..=ints.number(ints.len)));
    if grain <= ints.step || !grain.is_multiple_of(ints.step) {
        return None;
    }
    divide(*ints, grain as i64)
}

/// How codes are rounded down to multiples of `width`, which the domain's step divides, and the domain of the result.
pub(super) fn divide(ints: Ints, width: i64) -> Option<(Division, Ints)> {
    let past_multiple = ints.base.rem_euclid(width);
    let division =
        Division { max: ints.len, shift: past_multiple as u64 / ints.step, divisor: width as u64 / ints.step };
    ints.len.checked_add(division.shift)?;
    let base = ints.base.checked_sub(past_multiple)?;
    Some((division, Ints { kind: ints.kind, base, step: width as u64, len: division.apply(ints.len) }))
}

/// 0 if the formula does not read the argument at all.
fn grain(formula: &Formula, arg: usize, span: &RangeInclusive<i64>) -> u64 {
    match formula {
        Formula::Call(Function::Time(function), operands) if operands[..] == [Formula::Arg(arg)] => {
            time::grain(function, span)
        }
        Formula::Call(_, operands) => operands.iter().map(|operand| grain(operand, arg, span)).fold(0, gcd),
        Formula::Arg(read) => u64::from(*read == arg),
        Formula::Const(_) => 0,
    }
}
