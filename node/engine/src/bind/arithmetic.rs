//! Recognises formulas that are only arithmetic on numbers, and so can run on blocks.

use std::ops::RangeInclusive;

use volans_columns::{Domain, Ints};
use volans_shared::plan::Formula;
use volans_shared::plan::function::{Function, Math};
use volans_shared::{Kind, Value};

use super::Bound;
use crate::run::{Arithmetic, Node, Operator, Term};

/// Integers up to this size are floats too.
const EXACT_AS_FLOAT: u64 = 1 << 53;

/// A term, and the least and greatest value that it can have if it is an integer.
type Typed = (Term, Option<RangeInclusive<i64>>);

/// `None` unless the result is sure to be what the formula gives value by value.
pub(super) fn bind(formula: &Formula, args: &[Bound]) -> Option<Bound> {
    let Formula::Call(function, operands) = formula else { return None };
    // With no operand to be null, row 0 would get a value.
    if !reads_a_row(formula) {
        return None;
    }
    let (arithmetic, domain) = match (function, &operands[..]) {
        (Function::Compare(compare), [left, right]) => {
            let ((left, left_span), (right, right_span)) = (term(left, args)?, term(right, args)?);
            let is_float = |span: &RangeInclusive<i64>| {
                span.start().unsigned_abs().max(span.end().unsigned_abs()) <= EXACT_AS_FLOAT
            };
            if left_span.xor(right_span).is_some_and(|span| !is_float(&span)) {
                return None;
            }
            let flags = Ints { kind: Kind::Bool, base: 0, step: 1, len: 2 };
            (Arithmetic::Compare(compare.relation, left, right), Domain::Ints(flags))
        }
        _ => match term(formula, args)? {
            (term, Some(span)) => {
                let ints = Ints::spanning(Kind::Int, *span.start(), *span.end(), 1)?;
                (Arithmetic::Int { term, base: ints.base, len: ints.len }, Domain::Ints(ints))
            }
            (term, None) => (Arithmetic::Float(term), Domain::Floats),
        },
    };
    Some(Bound { node: Node::Arithmetic(Box::new(arithmetic)), domain })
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
        Formula::Const(Value::Int(int)) => Some((Term::Int(*int), Some(*int..=*int))),
        Formula::Const(Value::Float(float)) => Some((Term::Float(*float), None)),
        Formula::Arg(at) => match args.get(*at).filter(|arg| arg.node.is_single())? {
            Bound { node, domain: Domain::Ints(ints @ Ints { kind: Kind::Int, len: 1.., .. }) } => {
                Some((Term::Ints(node.clone(), *ints), Some(ints.base..=ints.number(ints.len))))
            }
            Bound { node, domain: Domain::Floats } => Some((Term::Floats(node.clone()), None)),
            _ => None,
        },
        Formula::Call(Function::Math(function), operands) => {
            let operator = match (function, operands.len()) {
                (Math::Add, _) => Operator::Add,
                (Math::Subtract, _) => Operator::Subtract,
                (Math::Multiply, _) => Operator::Multiply,
                (Math::Divide, 2) => Operator::Divide,
                _ => return None,
            };
            // A longer chain would nest its terms deeper than any formula may be.
            let (first, rest) = operands.split_first().filter(|(_, rest)| rest.len() < 16)?;
            rest.iter().try_fold(term(first, args)?, |left, right| apply(operator, left, term(right, args)?))
        }
        _ => None,
    }
}

/// `None` if integers might overflow.
fn apply(operator: Operator, (left, left_span): Typed, (right, right_span): Typed) -> Option<Typed> {
    let term = Term::Apply(operator, Box::new(left), Box::new(right));
    let exact = match operator {
        Operator::Add => i64::checked_add,
        Operator::Subtract => i64::checked_sub,
        Operator::Multiply => i64::checked_mul,
        Operator::Divide => return Some((term, None)),
    };
    let Some((left, right)) = left_span.zip(right_span) else { return Some((term, None)) };
    // The extremes of a sum, a difference or a product lie at the corners.
    let ((a, b), (c, d)) = (left.into_inner(), right.into_inner());
    let corners = [exact(a, c)?, exact(a, d)?, exact(b, c)?, exact(b, d)?];
    Some((term, Some(*corners.iter().min()?..=*corners.iter().max()?)))
}
