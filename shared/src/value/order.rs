//! The order of values: null, booleans, numbers, timestamps, text, objects, lists.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};

use super::Value;
use crate::Collation;

impl Value {
    /// Orders by meaning: `1` equals `1.0`, and under [`Collation::Folded`] `Foo` equals `FOO`.
    pub fn compare(&self, other: &Self, collation: Collation) -> Ordering {
        match (self, other) {
            (Self::Bool(a), Self::Bool(b)) => a.cmp(b),
            (Self::Int(a), Self::Int(b)) | (Self::Timestamp(a), Self::Timestamp(b)) => a.cmp(b),
            (Self::Float(a), Self::Float(b)) => a.partial_cmp(b).unwrap_or_else(|| a.is_nan().cmp(&b.is_nan())),
            (Self::Int(a), Self::Float(b)) => compare_int_to_float(*a, *b),
            (Self::Float(a), Self::Int(b)) => compare_int_to_float(*b, *a).reverse(),
            (Self::Text(a), Self::Text(b)) => collation.compare(a, b),
            (Self::List(a), Self::List(b)) => compare_all(a, b, |a, b| a.compare(b, collation)),
            (Self::Object(a), Self::Object(b)) => {
                compare_all(a, b, |a, b| a.0.cmp(&b.0).then_with(|| a.1.compare(&b.1, collation)))
            }
            _ => self.class().cmp(&other.class()),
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
            Self::Int(_) | Self::Float(_) => 2,
            Self::Timestamp(_) => 3,
            Self::Text(_) => 4,
            Self::Object(_) => 5,
            Self::List(_) => 6,
        }
    }

    fn break_tie(&self, other: &Self) -> Ordering {
        match (self, other) {
            (Self::Int(_), Self::Float(_)) => Ordering::Less,
            (Self::Float(_), Self::Int(_)) => Ordering::Greater,
            (Self::Text(a), Self::Text(b)) => a.cmp(b),
            (Self::List(a), Self::List(b)) => compare_all(a, b, Self::break_tie),
            (Self::Object(a), Self::Object(b)) => compare_all(a, b, |a, b| a.1.break_tie(&b.1)),
            _ => Ordering::Equal,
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
            Self::Int(value) | Self::Timestamp(value) => value.hash(state),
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
}
