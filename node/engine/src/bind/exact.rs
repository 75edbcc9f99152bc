//! Arithmetic on integers and decimals.
//!
//! The operands' domains give the least and greatest result. If that range fits 64 bits, the loop runs in 64 bits, and
//! it checks for overflow only if the range passes the result's type. Otherwise it runs in 128 bits, checked.

use volans_columns::{Coded, Domain, Ints};
use volans_shared::plan::{Operator, Width};
use volans_shared::{Decimal, Error, Kind, Result, Value};

use super::{Binder, Bound};
use crate::run::{Computed, Decoder, Node, Term, decoder, listed_decoder};

pub(super) const DIVISION_BY_ZERO: &str = "division by zero";
pub(crate) const NUMERIC_OVERFLOW: &str = "numeric field overflow";

/// The least and greatest value, both included.
type Span = (i128, i128);

/// An operand whose values are whole numbers of some unit, to be multiplied by `factor`.
pub(super) struct Exact<'a> {
    bound: &'a Bound,
    kind: Kind,
    span: Span,
    factor: i128,
}

/// The kind of a domain of exact values, and their units by code. Integers among decimals get their scale.
pub(crate) fn exact_decoder(domain: &Domain) -> Option<(Kind, Decoder<i128>)> {
    match *domain {
        Domain::Ints(ints) => Some((ints.kind, decoder(move |code| ints.number(code).into()))),
        Domain::Values(ref values, _) => {
            let kind = values.iter().map(Value::kind).reduce(|a, b| Some(a?.widest(b?)))??;
            let units = |value: &Value| match kind {
                Kind::Decimal(scale) => Some(value.as_decimal()?.rescale(scale)?.units),
                _ => value.clone().widen(kind).units().map(i128::from),
            };
            let table = [Some(0)].into_iter().chain(values.iter().map(units)).collect::<Option<_>>()?;
            Some((kind, listed_decoder(table)))
        }
        Domain::Floats | Domain::Text(_) => None,
    }
}

/// Codes for units of `kind`. Integers past 64 bits become decimals.
pub(crate) fn encode_exact(kind: Kind, units: &[i128]) -> Coded<'static> {
    match units.iter().all(|&units| i64::try_from(units).is_ok()) {
        true => Domain::encode_ints(kind, &units.iter().map(|&units| units as i64).collect::<Vec<_>>()),
        false => Domain::encode_decimals(units, kind.scale().unwrap_or(0)),
    }
}

impl<'a> Exact<'a> {
    fn of(bound: &'a Bound) -> Option<Self> {
        let (kind, decode) = exact_decoder(&bound.domain)?;
        let ends = decode(&vec![1, bound.domain.max_code()].into());
        Some(Self { bound, kind, span: (ends[0], ends[1]), factor: 1 })
    }

    /// Two numbers at the larger scale, two instants in the finer unit, or two values of one kind.
    pub(super) fn in_one_unit(left: &'a Bound, right: &'a Bound) -> Option<(Self, Self)> {
        let (left, right) = (Self::of(left)?, Self::of(right)?);
        let kind = left.kind.widest(right.kind);
        let converted = |own: Self| {
            let factor = match (own.kind.scale().zip(kind.scale()), own.kind.tick().zip(kind.tick())) {
                _ if own.kind == kind => 1,
                (Some((own, scale)), _) => 10_i128.checked_pow((scale - own).into())?,
                (_, Some((own, tick))) => (own / tick).into(),
                _ => return None,
            };
            Some(Self { kind, factor, ..own })
        };
        converted(left).zip(converted(right))
    }

    fn scaled_span(&self) -> Option<Span> {
        self.span.0.checked_mul(self.factor).zip(self.span.1.checked_mul(self.factor))
    }

    /// `None` unless all values fit 64 bits.
    pub(super) fn narrow(&self) -> Option<Term<i64>> {
        self.scaled_span().filter(|&span| fits_64_bits(span))?;
        let (Domain::Ints(ints), Ok(factor)) = (&self.bound.domain, i64::try_from(self.factor)) else { return None };
        Some(match (&self.bound.node, *ints) {
            (Node::Computed(Computed::Ints(term, own)), ints) if *own == ints && factor == 1 => term.clone(),
            (node, ints) => Term::read(node.clone(), decoder(move |code| ints.number(code).wrapping_mul(factor))),
        })
    }

    fn unscaled(&self) -> Term<i128> {
        let decode = exact_decoder(&self.bound.domain).map_or_else(|| decoder(|_| 0), |(_, decode)| decode);
        Term::read(self.bound.node.clone(), decode)
    }

    /// A value that overflows is larger in magnitude than any that it is compared with.
    pub(super) fn saturating(&self) -> Term<i128> {
        let factor = self.factor;
        self.unscaled().map(move |units| units.saturating_mul(factor))
    }

    fn wide(&self) -> Term<i128> {
        match self.factor {
            1 => self.unscaled(),
            factor => checked(Operator::Multiply, self.unscaled(), Term::constant(factor), NUMERIC_OVERFLOW),
        }
    }
}

impl Binder<'_> {
    pub(super) fn exact_arithmetic(
        &self,
        operator: Operator,
        left: &Bound,
        right: &Bound,
        width: Width,
    ) -> Result<Bound> {
        let operands = match operator {
            Operator::Multiply => Exact::of(left).zip(Exact::of(right)),
            _ => Exact::in_one_unit(left, right),
        };
        let scaled = operands.and_then(|(left, right)| Some((left.kind.scale()?, right.kind.scale()?, left, right)));
        let (left_scale, right_scale, left, right) =
            scaled.ok_or_else(|| Error::invalid("arithmetic needs numbers"))?;
        let scale = if operator == Operator::Multiply { left_scale.saturating_add(right_scale) } else { left_scale };
        let (limits @ (least, most), message) = limits(width);
        let kind = match width {
            Width::Digits(_) if scale > Decimal::MAX_PRECISION => return Err(Error::invalid(NUMERIC_OVERFLOW)),
            _ if scale > 0 && matches!(operator, Operator::Divide | Operator::Remainder) => {
                return Err(Error::invalid("only integers and floats can be divided"));
            }
            Width::Digits(_) => Kind::Decimal(scale),
            _ if scale == 0 => Kind::Int,
            _ => return Err(Error::invalid("a decimal result needs a number of digits")),
        };
        if let Some(computed) = narrow(operator, &left, &right, kind, limits, message) {
            return Ok(Bound::computed(computed));
        }
        let term = checked(operator, left.wide(), right.wide(), message)
            .fail_if(move |units| units < least || units > most, message);
        self.evaluate(|rows| {
            let numbers = term.evaluate(rows, self.budget)?;
            let Some(has_value) = numbers.has_value else { return Ok(encode_exact(kind, &numbers.values)) };
            let present = numbers.values.iter().zip(&has_value).filter(|(_, has)| **has).map(|(units, _)| *units);
            Ok(encode_exact(kind, &present.collect::<Vec<_>>()).with_nulls(has_value.iter().copied()))
        })
    }
}

/// The operation in 64 bits, if no values of the operands can overflow those.
fn narrow(
    operator: Operator,
    left: &Exact<'_>,
    right: &Exact<'_>,
    kind: Kind,
    limits: Span,
    message: &'static str,
) -> Option<Computed> {
    let divisors = right.scaled_span()?;
    let span = result_span(operator, left.scaled_span()?, divisors).filter(|&span| fits_64_bits(span))?;
    let (least, most) = (span.0.clamp(limits.0, limits.1) as i64, span.1.clamp(limits.0, limits.1) as i64);
    let (left, right) = (left.narrow()?, right.narrow()?);
    let divided = |divide: fn(i64, i64) -> Option<i64>| {
        let divide = move |a, b| divide(a, b).unwrap_or(0);
        match (divisors.0..=divisors.1).contains(&0) {
            true => left.clone().zip_checked(right.clone(), divide, |_, b| b == 0, |_, _| DIVISION_BY_ZERO),
            false => left.clone().zip(right.clone(), divide),
        }
    };
    let mut term = match operator {
        Operator::Divide => divided(i64::checked_div),
        Operator::Remainder => divided(i64::checked_rem),
        Operator::Add => left.zip(right, i64::wrapping_add),
        Operator::Subtract => left.zip(right, i64::wrapping_sub),
        Operator::Multiply => left.zip(right, i64::wrapping_mul),
    };
    if span != (least.into(), most.into()) {
        term = term.fail_if(move |units| (units < least) | (units > most), message);
    }
    Some(Computed::Ints(term, Ints::spanning(kind, least, most, 1)?))
}

fn checked(operator: Operator, left: Term<i128>, right: Term<i128>, message: &'static str) -> Term<i128> {
    let apply = checked_operation(operator);
    let divides = matches!(operator, Operator::Divide | Operator::Remainder);
    let message = move |_, divisor| if divides && divisor == 0 { DIVISION_BY_ZERO } else { message };
    left.zip_checked(right, move |a, b| apply(a, b).unwrap_or(0), move |a, b| apply(a, b).is_none(), message)
}

fn checked_operation(operator: Operator) -> fn(i128, i128) -> Option<i128> {
    match operator {
        Operator::Add => i128::checked_add,
        Operator::Subtract => i128::checked_sub,
        Operator::Multiply => i128::checked_mul,
        Operator::Divide => i128::checked_div,
        Operator::Remainder => i128::checked_rem,
    }
}

fn result_span(operator: Operator, (a, b): Span, (c, d): Span) -> Option<Span> {
    let magnitude = |least: i128, most: i128| Some(least.checked_abs()?.max(most.checked_abs()?));
    match operator {
        Operator::Remainder => {
            let largest = (magnitude(c, d)? - 1).max(0);
            Some((a.clamp(-largest, 0), b.clamp(0, largest)))
        }
        Operator::Divide if (c..=d).contains(&0) => magnitude(a, b).map(|largest| (-largest, largest)),
        // The result is monotonic in each operand, so its extremes lie at the corners.
        _ => {
            let apply = checked_operation(operator);
            let corners = [apply(a, c)?, apply(a, d)?, apply(b, c)?, apply(b, d)?];
            corners.into_iter().min().zip(corners.into_iter().max())
        }
    }
}

fn fits_64_bits((least, most): Span) -> bool {
    least >= i64::MIN.into() && most <= i64::MAX.into()
}

fn limits(width: Width) -> (Span, &'static str) {
    match width {
        Width::Int16 => ((i16::MIN.into(), i16::MAX.into()), "smallint out of range"),
        Width::Int32 => ((i32::MIN.into(), i32::MAX.into()), "integer out of range"),
        Width::Int64 | Width::Float64 => ((i64::MIN.into(), i64::MAX.into()), "bigint out of range"),
        Width::Digits(digits) => {
            let largest = 10_i128.pow(digits.min(Decimal::MAX_PRECISION).into()) - 1;
            ((-largest, largest), NUMERIC_OVERFLOW)
        }
    }
}
