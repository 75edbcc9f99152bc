//! The order of values: null, booleans, numbers, dates and timestamps, text, objects, lists, times of
//! day, intervals.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::{Decimal, Value};
use crate::Collation;

impl Value {
    /// Orders by meaning: `1` equals `1.0`, and under [`Collation::Folded`] `Foo` equals `FOO`.
    pub fn compare(&self, other: &Self, collation: Collation) -> Ordering {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.cmp(b),
            (Self::Int(a), Self::Int(b))
            | (Self::Timestamp(a), Self::Timestamp(b))
            | (Self::Micros(a), Self::Micros(b))
            | (Self::Time(a), Self::Time(b)) => a.cmp(b),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan())),
            (Self::Int(a), Self::Float(b)) => compare_int_to_float(*a, *b),
            (Self::Float(a), Self::Int(b)) => compare_int_to_float(*b, *a).reverse(),
            (Self::Decimal(a), Self::Decimal(b)) => a.compare(*b),
            (Self::Decimal(a), Self::Int(b)) => a.compare((*b).into()),
            (Self::Decimal(a), Self::Float(b)) => compare_decimal_to_float(*a, *b),
            (Self::Int(_) | Self::Float(_), Self::Decimal(_)) => other.compare(self, collation).reverse(),
            (Self::Interval(a), Self::Interval(b)) => a.length().cmp(&b.length()),
            (Self::Text(a), Self::Text(b)) => collation.compare(a, b),
            (Self::List(a), Self::List(b)) => compare_all(a, b, |a, b| a.compare(b, collation)),
            (Self::Object(a), Self::Object(b)) => {
                compare_all(a, b, |a, b| a.0.cmp(&b.0).then_with(|| a.1.compare(&b.1, collation)))
            }
            _ => self.class().cmp(&other.class()).then_with(|| self.instant().cmp(&other.instant())),
        }
    }

    /// A total order that refines [`Value::compare`]: only values that are `==` tie.
    pub fn order(&self, other: &Self, collation: Collation) -> Ordering {
        self.compare(other, collation).then_with(|| self.break_tie(other))
    }

    /// Whether the two are of one class (both numbers, both text and so on), so that a range can hold both.
    pub fn is_comparable_to(&self, other: &Self) -> bool {
        self.class() == other.class()
    }

    fn class(&self) -> u8 {
        match self {
            Self::Null => 0,
            Self::Bool(_) => 1,
            Self::Int(_) | Self::Float(_) | Self::Decimal(_) => 2,
            Self::Date(_) | Self::Timestamp(_) | Self::Micros(_) => 3,
            Self::Text(_) => 4,
            Self::Object(_) => 5,
            Self::List(_) => 6,
            Self::Time(_) => 7,
            Self::Interval(_) => 8,
        }
    }

    fn break_tie(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Decimal(a), Self::Decimal(b)) => a.scale.cmp(&b.scale),
            (Self::Interval(a), Self::Interval(b)) => a.cmp(b),
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::List(a), Self::List(b)) => compare_all(a, b, Self::break_tie),
            (Self::Object(a), Self::Object(b)) => compare_all(a, b, |a, b| a.1.break_tie(&b.1)),
            _ => self.rank_in_class().cmp(&other.rank_in_class()),
        }
    }

    fn rank_in_class(&self) -> u8 {
        match self {
            Self::Decimal(_) | Self::Timestamp(_) => 1,
            Self::Float(_) | Self::Micros(_) => 2,
            _ => 0,
        }
    }
}

fn compare_all<T>(left: &[T], right: &[T], compare: impl Fn(&T, &T) -> Ordering) -> Ordering {
    let first_difference = left.iter().zip(right).map(|(a, b)| compare(a, b)).find(|order| order.is_ne());
    first_difference.unwrap_or_else(|| left.len().cmp(&right.len()))
}

/// Exact, also where the integer has no float of its own. NaN is above every number.
fn compare_int_to_float(int: i64, float: f64) -> Ordering {
    match (int as f64).partial_cmp(&float) {
        Some(Ordering::Equal) => i128::from(int).cmp(&(float as i128)),
        Some(order) => order,
        None => Ordering::Less,
    }
}

/// A decimal equals the float that is nearest to it, so that the literal `19.99` finds it. Where floats are too far
/// apart to tell integers from each other, the comparison is exact, as it is for integers.
fn compare_decimal_to_float(decimal: Decimal, float: f64) -> Ordering {
    match decimal.to_float().partial_cmp(&float) {
        Some(Ordering::Equal) if float.abs() >= (1_u64 << 53) as f64 => decimal.compare(Decimal::new(float as i128, 0)),
        Some(order) => order,
        None => Ordering::Less,
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        self.order(other, Collation::Bytes).is_eq()
    }
}

impl Eq for Value {}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u8(self.class());
        match self {
            Self::Null => {}
            Self::Bool(value) => value.hash(state),
            Self::Int(value) | Self::Timestamp(value) | Self::Time(value) | Self::Micros(value) => value.hash(state),
            Self::Date(days) => days.hash(state),
            Self::Decimal(decimal) => decimal.hash(state),
            Self::Interval(interval) => interval.hash(state),
            Self::Float(value) if value.is_nan() => {}
            // Adding zero turns -0.0 into 0.0, which it equals.
            Self::Float(value) => (value + 0.0).to_bits().hash(state),
            Self::Text(value) => value.hash(state),
            Self::List(items) => items.hash(state),
            Self::Object(members) => members.hash(state),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn integers_and_floats_compare_exactly() {
        let compare = |int, float| Value::Int(int).compare(&Value::Float(float), Collation::Bytes);
        assert_eq!(compare(1, 1.0), Ordering::Equal);
        assert_eq!(compare((1 << 53) + 1, 9007199254740992.0), Ordering::Greater);
        assert_eq!(compare(i64::MAX, 9223372036854775808.0), Ordering::Less);
        assert_ne!(Value::Int(1), Value::Float(1.0));
    }

    #[test]
    fn numbers_and_instants_of_different_kinds_compare_by_value() {
        let decimal = |text| Value::Decimal(Decimal::parse(text).unwrap());
        let ascending = [
            vec![Value::Int(2), decimal("2.0"), decimal("2.00"), Value::Float(2.0)],
            vec![decimal("19.99"), Value::Float(19.99)],
            vec![Value::Float(9007199254740992.0)],
            vec![Value::Int((1 << 53) + 1), decimal("9007199254740993")],
            vec![Value::Float(f64::NAN)],
            vec![Value::Micros(-1)],
            vec![Value::Date(1), Value::Timestamp(86_400_000), Value::Micros(86_400_000_000)],
        ];
        let ranked =
            || ascending.iter().enumerate().flat_map(|(rank, equals)| equals.iter().map(move |value| (rank, value)));
        for (at, (rank, value)) in ranked().enumerate() {
            for (other_at, (other_rank, other)) in ranked().enumerate() {
                assert_eq!(value.compare(other, Collation::Bytes), rank.cmp(&other_rank), "{value:?} {other:?}");
                assert_eq!(value.order(other, Collation::Bytes), at.cmp(&other_at), "{value:?} {other:?}");
            }
        }
    }
}
