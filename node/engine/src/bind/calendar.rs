//! Calendar functions by table look-up.
//!
//! Nearly every timestamp is distinct, but the month of one depends only on its day. So timestamps are first divided
//! down to the coarsest grain that the formula can tell apart, and the formula is evaluated once for each grain.
//! A part such as the hour repeats, so the grains are then wrapped round its period, and few are left.

use std::ops::RangeInclusive;

use volans_columns::{Domain, Ints, gcd};
use volans_shared::Kind;
use volans_shared::plan::Formula;
use volans_shared::plan::function::{Function, List, Math, Time, TimeUnit, Zone};
use volans_shared::time::{DAY, HOUR, MINUTE};

use super::Bound;
use crate::functions::time;
use crate::run::{Division, Node};

/// A table of this many grains is quickly made, and quicker to use than wrapping each row.
const FEW_GRAINS: u64 = 1024;

/// The same expression as far as `formula` can tell, with fewer distinct values if it is timestamps.
pub(super) fn coarsen(bound: Bound, formula: &Formula, arg: usize) -> Bound {
    let bound = match division(&bound.domain, formula, arg) {
        Some((division, coarse)) => {
            Bound { node: Node::Divide(Box::new(bound.node), division), domain: Domain::Ints(coarse) }
        }
        None => bound,
    };
    match (&bound.domain, period(formula, arg)) {
        (&Domain::Ints(ints @ Ints { kind: Kind::Timestamp, .. }), Some(period @ 1..)) => {
            let codes = period / gcd(period, ints.step);
            if ints.len <= codes.max(FEW_GRAINS) {
                return bound;
            }
            let division = Division { max: ints.len, shift: 0, divisor: codes };
            Bound {
                node: Node::Wrap(Box::new(bound.node), division),
                domain: Domain::Ints(Ints { len: codes, ..ints }),
            }
        }
        _ => bound,
    }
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

/// A length of time after which the formula repeats, if there is one. 0 if it does not read the argument at all.
fn period(formula: &Formula, arg: usize) -> Option<u64> {
    match formula {
        Formula::Call(Function::Time(Time::Part(unit)), operands) if operands[..] == [Formula::Arg(arg)] => {
            match unit {
                TimeUnit::Second => Some(MINUTE as u64),
                TimeUnit::Minute => Some(HOUR as u64),
                TimeUnit::Hour => Some(DAY as u64),
                TimeUnit::Week => Some(7 * DAY as u64),
                _ => None,
            }
        }
        // Each of those periods divides the longer ones.
        Formula::Call(_, operands) => {
            operands.iter().try_fold(0, |longest, operand| Some(period(operand, arg)?.max(longest)))
        }
        Formula::Arg(read) => (*read != arg).then_some(0),
        Formula::Const(_) => Some(0),
    }
}
