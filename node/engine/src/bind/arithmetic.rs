//! Recognises formulas that are only arithmetic on numbers, and so can run on blocks.

use std::ops::RangeInclusive;

use volans_columns::{Domain, Ints, float_code};
use volans_shared::plan::Formula;
use volans_shared::plan::function::{Function, Math};
use volans_shared::{Kind, Value};

use super::{Bound, compare};
use crate::run::{Computed, Term, decoder, float_decoder};

/// Integers up to this size are floats too.
const EXACT_AS_FLOAT: u64 = 1 << 53;

enum Typed {
    /// With the least and greatest value that it can have.
    Int(Term<i64>, RangeInclusive<i64>),
    Float(Term<f64>),
}

/// `None` unless the result is sure to be what the formula gives value by value.
pub(super) fn bind(formula: &Formula, args: &[Bound]) -> Option<Bound> {
    let Formula::Call(function, operands) = formula else { return None };
    // A formula of constants must give nothing where it is applied to each of no values.
    if !reads_a_row(formula) {
        return None;
    }
    Some(Bound::computed(match (function, &operands[..]) {
        (Function::Compare(compare), [left, right]) => match (term(left, args)?, term(right, args)?) {
            (Typed::Int(left, _), Typed::Int(right, _)) => compare::flags(compare.relation, left, right),
            (left, right) if left.is_exact_as_float() && right.is_exact_as_float() => {
                compare::flags(compare.relation, left.into_float().map(float_code), right.into_float().map(float_code))
            }
            _ => return None,
        },
        _ => match term(formula, args)? {
            Typed::Int(term, span) => Computed::Ints(term, Ints::spanning(Kind::Int, *span.start(), *span.end(), 1)?),
            Typed::Float(term) => Computed::Floats(term),
        },
    }))
}

fn reads_a_row(formula: &Formula) -> bool {
    match formula {
        Formula::Const(_) => false,
        Formula::Arg(_) => true,
        Formula::Call(_, operands) => operands.iter().any(reads_a_row),
    }
}

fn term(formula: &Formula, args: &[Bound]) -> Option<Typed> {
    match formula {
        Formula::Const(Value::Int(int)) => Some(Typed::Int(Term::constant(*int), *int..=*int)),
        Formula::Const(Value::Float(float)) => Some(Typed::Float(Term::constant(*float))),
        Formula::Arg(at) => match args.get(*at).filter(|arg| arg.node.is_single())? {
            &Bound { ref node, domain: Domain::Ints(ints @ Ints { kind: Kind::Int, len: 1.., .. }) } => {
                let term = Term::read(node.clone(), decoder(move |code| ints.number(code)));
                Some(Typed::Int(term, ints.base..=ints.number(ints.len)))
            }
            Bound { node, domain: domain @ Domain::Floats } => {
                Some(Typed::Float(Term::read(node.clone(), float_decoder(domain)?)))
            }
            _ => None,
        },
        // A longer chain would nest its terms deeper than any formula may be.
        Formula::Call(Function::Math(function), operands) if (2..=16).contains(&operands.len()) => {
            let is_binary = operands.len() == 2;
            let (first, rest) = operands.split_first().filter(|_| is_binary || *function != Math::Divide)?;
            rest.iter().try_fold(term(first, args)?, |left, right| apply(*function, left, term(right, args)?))
        }
        _ => None,
    }
}

/// `None` if integers might overflow.
fn apply(function: Math, left: Typed, right: Typed) -> Option<Typed> {
    match (left, right) {
        (Typed::Int(left, left_span), Typed::Int(right, right_span)) if function != Math::Divide => {
            let (term, exact): (_, fn(i64, i64) -> Option<i64>) = match function {
                Math::Add => (left.zip(right, i64::wrapping_add), i64::checked_add),
                Math::Subtract => (left.zip(right, i64::wrapping_sub), i64::checked_sub),
                Math::Multiply => (left.zip(right, i64::wrapping_mul), i64::checked_mul),
                _ => return None,
            };
            // The extremes of a sum, a difference or a product lie at the corners.
            let ((a, b), (c, d)) = (left_span.into_inner(), right_span.into_inner());
            let corners = [exact(a, c)?, exact(a, d)?, exact(b, c)?, exact(b, d)?];
            Some(Typed::Int(term, *corners.iter().min()?..=*corners.iter().max()?))
        }
        (left, right) => {
            let (left, right) = (left.into_float(), right.into_float());
            Some(Typed::Float(match function {
                Math::Add => left.zip(right, |a, b| a + b),
                Math::Subtract => left.zip(right, |a, b| a - b),
                Math::Multiply => left.zip(right, |a, b| a * b),
                Math::Divide => left.zip(right.null_if(|divisor| divisor == 0.0), |a, b| a / b),
                _ => return None,
            }))
        }
    }
}

impl Typed {
    fn is_exact_as_float(&self) -> bool {
        match self {
            Self::Int(_, span) => span.start().unsigned_abs().max(span.end().unsigned_abs()) <= EXACT_AS_FLOAT,
            Self::Float(_) => true,
        }
    }

    fn into_float(self) -> Term<f64> {
        match self {
            Self::Int(term, _) => term.map(|int| int as f64),
            Self::Float(term) => term,
        }
    }
}
