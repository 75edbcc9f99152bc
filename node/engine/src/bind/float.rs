//! Arithmetic on floats. A result that leaves their range is an error, as is a division by zero.

use volans_columns::Domain;
use volans_shared::plan::Operator;
use volans_shared::{Error, Result};

use super::Bound;
use super::exact::DIVISION_BY_ZERO;
use crate::run::{Computed, Node, Term, float_decoder};

pub(crate) const OVERFLOW: &str = "value out of range: overflow";
const UNDERFLOW: &str = "value out of range: underflow";

/// Any numbers, as floats.
pub(super) fn term(Bound { node, domain }: Bound) -> Result<Term<f64>> {
    if let (Node::Computed(Computed::Floats(term)), Domain::Floats) = (&node, &domain) {
        return Ok(term.clone());
    }
    let decode = float_decoder(&domain).ok_or_else(|| Error::invalid("arithmetic needs numbers"))?;
    Ok(Term::read(node, decode))
}

pub(super) fn arithmetic(operator: Operator, left: Bound, right: Bound) -> Result<Bound> {
    let (left, right) = (term(left)?, term(right)?);
    let overflows = |result: f64, a: f64, b: f64| result.is_infinite() & a.is_finite() & b.is_finite();
    let underflows = |result: f64, a: f64, b: f64| (result == 0.0) & (a != 0.0) & (b != 0.0) & b.is_finite();
    let out_of_range = |result: f64| if result == 0.0 { UNDERFLOW } else { OVERFLOW };
    Ok(Bound::computed(Computed::Floats(match operator {
        Operator::Add => left.zip_checked(right, |a, b| a + b, move |a, b| overflows(a + b, a, b), |_, _| OVERFLOW),
        Operator::Subtract => {
            left.zip_checked(right, |a, b| a - b, move |a, b| overflows(a - b, a, b), |_, _| OVERFLOW)
        }
        Operator::Multiply => left.zip_checked(
            right,
            |a, b| a * b,
            move |a, b| overflows(a * b, a, b) | underflows(a * b, a, b),
            move |a, b| out_of_range(a * b),
        ),
        Operator::Divide => left.zip_checked(
            right,
            |a, b| a / b,
            move |a, b| ((b == 0.0) & !a.is_nan()) | overflows(a / b, a, b) | underflows(a / b, a, b),
            move |a, b| if b == 0.0 { DIVISION_BY_ZERO } else { out_of_range(a / b) },
        ),
        Operator::Remainder => return Err(Error::invalid("only integers have a remainder")),
    })))
}
