//! The sums of a table's groups. Exact numbers and floats are added apart, so that the former stay exact.

use std::ops::Add;

use serde::{Deserialize, Serialize};
use volans_columns::kernels::CompensatedSum;
use volans_shared::{Decimal, Error, Kind, Result, Value};

use super::state::{Moved, add_up};

/// An average that a float cannot hold exactly gets this many decimals more than its values have.
const MORE_DECIMALS: u8 = 9;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Sums {
    pub(super) counts: Vec<u64>,
    pub(super) units: Vec<ExactSum>,
    /// Empty if there are none.
    pub(super) floats: Vec<FloatSum>,
    /// Of the units.
    pub(super) kind: Kind,
}

/// A sum that remembers having overflowed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct ExactSum(pub(super) i128);

/// `None` is the sum of no floats.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct FloatSum(Option<CompensatedSum>);

impl ExactSum {
    const OVERFLOWED: Self = Self(i128::MIN);

    fn times(self, factor: Option<i128>) -> Self {
        factor.and_then(|factor| self.0.checked_mul(factor)).map_or(Self::OVERFLOWED, Self)
    }
}

impl Add for ExactSum {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        let sum = self.0.checked_add(other.0).filter(|_| self != Self::OVERFLOWED && other != Self::OVERFLOWED);
        sum.map_or(Self::OVERFLOWED, Self)
    }
}

impl Add for FloatSum {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (Some(mut sum), Some(more)) = (self.0, other.0) else { return Self(self.0.or(other.0)) };
        sum.merge(more);
        Self(Some(sum))
    }
}

impl Sums {
    pub(super) fn new(kind: Kind) -> Self {
        Self { counts: Vec::new(), units: Vec::new(), floats: Vec::new(), kind }
    }

    #[inline]
    pub(super) fn add_units(&mut self, slot: usize, count: u64, units: i128) {
        self.counts[slot] += count;
        self.units[slot] = self.units[slot] + ExactSum(units);
    }

    #[inline]
    pub(super) fn add_float(&mut self, slot: usize, float: f64) {
        self.counts[slot] += 1;
        self.floats[slot].0.get_or_insert_default().add(float);
    }

    pub(super) fn add_value(&mut self, slot: usize, value: &Value) {
        match value {
            Value::Decimal(decimal) if self.kind == Kind::Decimal(decimal.scale) => {
                self.add_units(slot, 1, decimal.units)
            }
            _ if value.kind() == Some(self.kind) => self.add_units(slot, 1, value.units().unwrap_or(0).into()),
            _ => value.as_number().into_iter().for_each(|float| self.add_float(slot, float)),
        }
    }

    pub(super) fn merge<'a>(parts: &[Moved<'a, Self>], groups: usize) -> Self {
        let kinds = parts.iter().map(|(sums, _)| sums.kind).filter(|&kind| kind != Kind::Int);
        let kind = kinds.max_by_key(|kind| kind.scale()).unwrap_or(Kind::Int);
        let rescaled = |&(sums, _): &Moved<'a, Self>| match kind.scale().zip(sums.kind.scale()) {
            Some((scale, own)) if scale > own => {
                sums.units.iter().map(|sum| sum.times(10_i128.checked_pow((scale - own).into()))).collect()
            }
            _ => std::borrow::Cow::Borrowed(&sums.units[..]),
        };
        let units: Vec<_> = parts.iter().map(rescaled).collect();
        let units =
            add_up(units.iter().zip(parts).map(|(units, &(_, moves))| (&units[..], moves)), groups, ExactSum(0));
        let counts = add_up(parts.iter().map(|&(sums, moves)| (&sums.counts[..], moves)), groups, 0);
        let has_floats = parts.iter().any(|(sums, _)| !sums.floats.is_empty());
        let floats = parts.iter().map(|&(sums, moves)| (&sums.floats[..], moves));
        Self { counts, units, floats: add_up(floats, if has_floats { groups } else { 0 }, FloatSum(None)), kind }
    }

    fn exact(&self, group: usize) -> Decimal {
        Decimal::new(self.units[group].0, self.kind.scale().unwrap_or(0))
    }

    fn float(&self, group: usize) -> Option<f64> {
        self.floats.get(group)?.0.map(CompensatedSum::value)
    }

    pub(super) fn as_float(&self, group: usize) -> f64 {
        let exact = self.exact(group);
        (if exact.scale == 0 { exact.units as f64 } else { exact.to_float() }) + self.float(group).unwrap_or(0.0)
    }

    fn checked(&self, group: usize) -> Result<Decimal> {
        let overflow = || Error::limit(format!("a sum has more than {} digits", Decimal::MAX_PRECISION));
        Some(self.exact(group)).filter(|sum| sum.fits(Decimal::MAX_PRECISION)).ok_or_else(overflow)
    }

    /// A sum of integers is an integer if it fits one, and else a decimal.
    pub(super) fn sum(&self, group: usize) -> Result<Value> {
        let exact = self.checked(group)?;
        Ok(match i64::try_from(exact.units) {
            _ if self.counts[group] == 0 => Value::Null,
            _ if self.float(group).is_some() => Value::Float(self.as_float(group)),
            Ok(int) if !matches!(self.kind, Kind::Decimal(_)) => Value::Int(int),
            _ => Value::Decimal(exact),
        })
    }

    pub(super) fn average(&self, group: usize) -> Result<Value> {
        let (exact, count) = (self.checked(group)?, self.counts[group]);
        if count == 0 {
            return Ok(Value::Null);
        }
        if !self.kind.is_number() {
            return Ok(self.kind.value_of({ exact.units }.div_euclid(count.into()) as i64));
        }
        let needs_decimal = self.float(group).is_none() && { exact.units }.unsigned_abs() > 1 << 53;
        let scales = (exact.scale..=(exact.scale + MORE_DECIMALS).min(Decimal::MAX_PRECISION)).rev();
        let mut quotients = scales.filter(|_| needs_decimal).filter_map(|scale| exact.divide(count, scale));
        let decimal = quotients.find(|quotient| quotient.fits(Decimal::MAX_PRECISION));
        Ok(decimal.map_or_else(|| Value::Float(self.as_float(group) / count as f64), Value::Decimal))
    }
}
