//! What a column's codes stand for.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_shared::{Collation, Kind, Value};

use crate::cache::Weigh;
use crate::{Coded, Codes, Dictionary};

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

/// `len` evenly spaced integers, timestamps or booleans from `base`. Timestamps in whole minutes, for one, get codes
/// that count minutes.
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

    #[inline]
    pub fn number(&self, code: u64) -> i64 {
        self.base.wrapping_add_unsigned(code.wrapping_sub(1).wrapping_mul(self.step))
    }

    pub fn value(&self, code: u64) -> Value {
        int_value(self.kind, self.number(code))
    }
}

fn int_value(kind: Kind, number: i64) -> Value {
    match kind {
        Kind::Bool => Value::Bool(number != 0),
        Kind::Timestamp => Value::Timestamp(number),
        _ => Value::Int(number),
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

    /// Codes for these values, in the most compact domain that holds them.
    pub fn encode(values: &[Value], collation: Collation) -> Coded<'static> {
        let present = || values.iter().filter(|value| !value.is_null());
        let kind = present().next().map_or(Some(Kind::Int), Value::kind);
        let dense = match kind.filter(|&kind| present().all(|value| value.kind() == Some(kind))) {
            Some(Kind::Text) => {
                Self::encode_texts(&present().filter_map(Value::as_text).collect::<Vec<_>>(), collation)
            }
            Some(Kind::Float) => Self::encode_floats(present().filter_map(Value::as_number)),
            Some(kind) => Self::encode_ints(kind, &present().filter_map(number_of).collect::<Vec<_>>()),
            None => Self::encode_mixed(present().collect(), collation),
        };
        if dense.codes.len() == values.len() {
            return dense;
        }
        let mut codes = dense.codes.iter();
        let codes = values.iter().map(|value| if value.is_null() { 0 } else { codes.next().unwrap_or(0) });
        Coded { codes: Codes::collect(dense.domain.max_code(), codes), domain: dense.domain.clone() }
    }

    pub fn encode_ints(kind: Kind, numbers: &[i64]) -> Coded<'static> {
        let Some(&first) = numbers.first() else { return Coded::default() };
        let (least, most) = numbers.iter().fold((first, first), |(least, most), &n| (least.min(n), most.max(n)));
        let mut step = 0;
        for number in numbers {
            step = gcd(number.abs_diff(least), step);
            if step == 1 || least == most {
                break;
            }
        }
        let Some(ints) = Ints::spanning(kind, least, most, step) else {
            let values: Vec<Value> = numbers.iter().map(|&number| int_value(kind, number)).collect();
            return Self::encode_mixed(values.iter().collect(), Collation::Folded);
        };
        let distances = numbers.iter().map(|number| number.abs_diff(least));
        let codes = match ints.step {
            1 => Codes::collect(ints.len, distances.map(|distance| distance + 1)),
            step => Codes::collect(ints.len, distances.map(|distance| distance / step + 1)),
        };
        Coded { domain: Self::Ints(ints), codes }
    }

    pub(crate) fn encode_floats(floats: impl Iterator<Item = f64>) -> Coded<'static> {
        Coded { domain: Self::Floats, codes: floats.map(float_code).collect::<Vec<_>>().into() }
    }

    fn encode_texts(texts: &[&str], collation: Collation) -> Coded<'static> {
        let (dictionary, codes) = Dictionary::build(texts, collation);
        Coded { codes: Codes::from(codes).narrowed(dictionary.len() as u64), domain: Self::Text(Arc::new(dictionary)) }
    }

    fn encode_mixed(values: Vec<&Value>, collation: Collation) -> Coded<'static> {
        let mut order: Vec<usize> = (0..values.len()).collect();
        order.sort_by(|&a, &b| values[a].order(values[b], collation));
        let mut distinct: Vec<Value> = Vec::new();
        let mut codes = vec![0; values.len()];
        for at in order {
            if distinct.last() != Some(values[at]) {
                distinct.push(values[at].clone());
            }
            codes[at] = distinct.len() as u64;
        }
        let codes = Codes::collect(distinct.len() as u64, codes.into_iter());
        Coded { domain: Self::Values(Arc::new(distinct), collation), codes }
    }
}

fn number_of(value: &Value) -> Option<i64> {
    match value {
        Value::Bool(flag) => Some((*flag).into()),
        Value::Int(number) | Value::Timestamp(number) => Some(*number),
        _ => None,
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
