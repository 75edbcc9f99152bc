//! What a column's codes stand for.

mod convert;
mod encode;

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_shared::{Collation, Kind, Value};

use crate::Dictionary;
use crate::cache::Weigh;

/// The values behind codes 1 and up, ascending. Not every value need be in use.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Domain {
    Ints(Ints),
    /// Every float; see [`float_code`].
    Floats,
    Text(Arc<Dictionary>),
    /// Distinct values of any types, in the [order](Value::order) of a collation.
    Values(Arc<Vec<Value>>, Collation),
}

/// `len` evenly spaced values from `base`, by their [units](Value::units). Timestamps in whole minutes, for one, get
/// codes that count minutes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ints {
    pub kind: Kind,
    pub base: i64,
    pub step: u64,
    pub len: u64,
}

impl Ints {
    /// The numbers 1 to `len`, each its own code. It is the domain of a link to a table of `len` rows.
    pub const fn counting(len: u64) -> Self {
        Self { kind: Kind::Int, base: 1, step: 1, len }
    }

    /// `None` if the span is too long to leave a code for null.
    pub fn spanning(kind: Kind, least: i64, most: i64, step: u64) -> Option<Self> {
        let step = step.max(1);
        let len = (most.abs_diff(least) / step).checked_add(1).filter(|&len| len < u64::MAX)?;
        Some(Self { kind, base: least, step, len })
    }

    /// Whether its values ascend and fit 64 bits. Only what was read from outside can fail this.
    pub(crate) fn is_valid(&self) -> bool {
        let span = self.len.saturating_sub(1).checked_mul(self.step);
        self.step > 0 && span.and_then(|span| self.base.checked_add_unsigned(span)).is_some()
    }

    #[inline]
    pub fn number(&self, code: u64) -> i64 {
        self.base.wrapping_add_unsigned(code.wrapping_sub(1).wrapping_mul(self.step))
    }

    pub fn value(&self, code: u64) -> Value {
        self.kind.value_of(self.number(code))
    }
}

/// A float's bits, turned so that they ascend with it. No float has code 0.
#[inline]
pub fn float_code(float: f64) -> u64 {
    let bits = if float.is_nan() { f64::NAN.abs() } else { float + 0.0 }.to_bits();
    if bits >> 63 == 0 { bits | 1 << 63 } else { !bits }
}

#[inline]
pub fn float_of_code(code: u64) -> f64 {
    f64::from_bits(if code >> 63 == 1 { code & !(1 << 63) } else { !code })
}

/// The greatest common divisor.
pub fn gcd(mut a: u64, mut b: u64) -> u64 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

impl Domain {
    pub const EMPTY: Self = Self::Ints(Ints::counting(0));

    /// The greatest code.
    pub fn max_code(&self) -> u64 {
        match self {
            Self::Ints(ints) => ints.len,
            Self::Floats => float_code(f64::NAN),
            Self::Text(dictionary) => dictionary.len() as u64,
            Self::Values(values, _) => values.len() as u64,
        }
    }

    /// The type of all values, if they have one.
    pub fn kind(&self) -> Option<Kind> {
        match self {
            Self::Ints(ints) => Some(ints.kind),
            Self::Floats => Some(Kind::Float),
            Self::Text(_) => Some(Kind::Text),
            Self::Values(values, _) => {
                values.first()?.kind().filter(|&kind| values.iter().all(|v| v.kind() == Some(kind)))
            }
        }
    }

    pub fn value(&self, code: u64) -> Value {
        match self {
            _ if code == 0 => Value::Null,
            Self::Ints(ints) => ints.value(code),
            Self::Floats => Value::Float(float_of_code(code)),
            Self::Text(dictionary) => dictionary.get(code as usize).into(),
            Self::Values(values, _) => values[code as usize - 1].clone(),
        }
    }

    /// Whether a code means the same in both, as far as can be told without reading a dictionary.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Ints(a), Self::Ints(b)) => a == b,
            (Self::Floats, Self::Floats) => true,
            (Self::Text(a), Self::Text(b)) => Arc::ptr_eq(a, b),
            (Self::Values(a, _), Self::Values(b, _)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }
}

impl Weigh for Domain {
    fn weight(&self) -> usize {
        match self {
            Self::Ints(_) | Self::Floats => 0,
            Self::Text(dictionary) => dictionary.weight(),
            Self::Values(values, _) => values.iter().map(Value::weight).sum(),
        }
    }
}
