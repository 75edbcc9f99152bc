//! Binding scalars.

use std::sync::Arc;

use volans_columns::{Coded, Codes, Domain, Ints, gcd};
use volans_shared::plan::{Filter, Scalar, Unary, Width};
use volans_shared::{Collation, Error, Kind, Result, Value};

use super::exact::NUMERIC_OVERFLOW;
use super::{Binder, Bound, calendar, float};
use crate::run::{Choice, Computed, Node, Predicate};

impl<'a> Binder<'a> {
    /// The node is right for the rows that pass the binder's guard. It may give others null, or fail on them.
    pub(crate) fn scalar(&self, scalar: &'a Scalar) -> Result<Bound> {
        match scalar {
            Scalar::First(expr) => self.expr(expr).map(Bound::first),
            Scalar::All(expr) => self.expr(expr).map(|Bound { node, domain }| Bound { node: node.lists(), domain }),
            Scalar::Column(at) => match self.source.field(self.table, &at.to_string())? {
                Some(column) => self.narrow(Bound::of(column)),
                None => Err(Error::internal(format!("the plan reads column {at} of a result that lacks it"))),
            },
            Scalar::Passes(filter) => Ok(Bound::flags(self.filter(filter)?)),
            Scalar::Arithmetic { operator, left, right, width } => {
                self.binary(left, right, |left, right| match width {
                    Width::Float64 => float::arithmetic(*operator, left, right),
                    _ => self.exact_arithmetic(*operator, &left, &right, *width),
                })
            }
            Scalar::Compare { relation, left, right } => {
                self.binary(left, right, |left, right| self.compare(*relation, left, right))
            }
            Scalar::Convert { of, to } => self.unary(of, |of| self.convert(of, *to)),
            Scalar::Bucket { of, width } => self.unary(of, |of| self.bucket(of, *width)),
            Scalar::Unary { function, of } => self.unary(of, |of| {
                Ok(Bound::computed(Computed::Floats(match function {
                    Unary::Floor => float::term(of)?.map(f64::floor),
                    Unary::Ceil => float::term(of)?.map(f64::ceil),
                    Unary::Abs => float::term(of)?.map(f64::abs),
                    Unary::Length => return self.length(of),
                })))
            }),
            Scalar::Case { branches, otherwise } => {
                let branches = branches.iter().map(|(when, then)| (Some(when), then));
                self.choice(branches.chain([(None, &**otherwise)]))
            }
            Scalar::Coalesce(options) => self.choice(options.iter().map(|option| (None, option))),
            Scalar::Call { function, args } => self.call_function(function, args),
        }
    }

    /// Like [`scalar`](Self::scalar), with one code a row even if the scalar is a list.
    pub(crate) fn single(&self, scalar: &'a Scalar) -> Result<Bound> {
        self.scalar(scalar).map(Bound::first)
    }

    fn unary(&self, of: &'a Scalar, apply: impl FnOnce(Bound) -> Result<Bound>) -> Result<Bound> {
        Some(self.single(of)?).filter(Bound::has_values).map_or(Ok(Bound::EMPTY), apply)
    }

    fn binary(
        &self,
        left: &'a Scalar,
        right: &'a Scalar,
        apply: impl FnOnce(Bound, Bound) -> Result<Bound>,
    ) -> Result<Bound> {
        self.unary(left, |left| self.unary(right, |right| apply(left, right)))
    }

    /// Each branch is bound for just the rows that take it.
    fn choice(&self, branches: impl Iterator<Item = (Option<&'a Filter>, &'a Scalar)>) -> Result<Bound> {
        let (mut open, mut conditions, mut results) = (self.clone(), Vec::new(), Vec::new());
        for (when, then) in branches {
            if open.needs_no_row() {
                break;
            }
            let when = when.map(|when| open.filter(when)).transpose()?;
            let taking = when.as_ref().map_or_else(|| open.clone(), |when| open.within(when.clone()));
            if taking.needs_no_row() {
                continue;
            }
            let then = taking.single(then)?;
            open = open.within(when.clone().unwrap_or_else(|| Predicate::has_value(then.node.clone())).negated());
            conditions.push(when);
            results.push((taking, then));
        }
        let (domain, nodes) = Self::align(results.iter().map(|(binder, then)| (binder, then.clone())).collect())?;
        let choice = Choice { branches: conditions.into_iter().zip(nodes).collect(), max_code: domain.max_code() };
        Ok(Bound { node: Node::Choice(Arc::new(choice)), domain })
    }

    fn convert(&self, of: Bound, to: Kind) -> Result<Bound> {
        if to == Kind::Float {
            return Ok(Bound::computed(Computed::Floats(float::term(of)?)));
        }
        if let Some(domain) = of.domain.read_as(to) {
            return Ok(Bound { domain, ..of });
        }
        self.evaluate(|rows| {
            let converted =
                Coded { domain: of.domain.clone(), codes: of.node.read(rows, self.budget)?.codes }.widen(to);
            match converted.domain.max_code() == 0 || converted.domain.kind() == Some(to) {
                true => Ok(converted),
                false if to.is_number() => Err(Error::invalid(NUMERIC_OVERFLOW)),
                false => Err(Error::invalid("date out of range for timestamp")),
            }
        })
    }

    fn bucket(&self, of: Bound, width: i64) -> Result<Bound> {
        if width < 1 {
            return Err(Error::invalid("a bucket's width must be positive"));
        }
        if let Domain::Ints(ints) = of.domain {
            // In a domain whose step divides the width, rounding down is a division of codes.
            let step = gcd(ints.step, width as u64);
            let fine = Ints::spanning(ints.kind, ints.base, ints.number(ints.len), step);
            if let Some((fine, (division, coarse))) = fine.zip(fine.and_then(|fine| calendar::divide(fine, width))) {
                let node = of.node.rescaled(ints.rescaling_to(&fine));
                let node = if division.divisor == 1 { node } else { Node::Divide(Box::new(node), division) };
                return Ok(Bound { node, domain: Domain::Ints(coarse) });
            }
        }
        self.map(of, Collation::Folded, |value| match value.kind().zip(value.units()) {
            Some((kind, units)) => kind.value_of(units.saturating_sub(units.rem_euclid(width))),
            None => Value::Null,
        })
    }

    fn length(&self, of: Bound) -> Result<Bound> {
        let Domain::Text(texts) = &of.domain else {
            return self
                .map(of, Collation::Folded, |value| value.as_text().map(|text| text.chars().count() as i64).into());
        };
        let lengths = texts.lengths();
        let longest = volans_columns::kernels::max(&lengths);
        let codes = Codes::collect(longest + 1, [0].into_iter().chain(lengths.iter().map(|&length| length + 1)));
        let domain = Domain::Ints(Ints { kind: Kind::Int, base: 0, step: 1, len: longest + 1 });
        Ok(Bound { node: of.node.recoded(Arc::new(codes)), domain })
    }
}
