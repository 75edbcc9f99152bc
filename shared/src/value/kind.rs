//! How a column's values are held, and how values of one kind read as another.

use serde::{Deserialize, Serialize};

use super::{Decimal, Value};
use crate::time::micros;

/// The physical types of a table's columns. Several [declared types](crate::schema::ScalarType) share each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    Bool,
    Int,
    Float,
    /// An instant in milliseconds.
    Timestamp,
    Text,
    /// With so many decimals.
    Decimal(u8),
    Date,
    Time,
    /// An instant in microseconds.
    Micros,
    Interval,
    /// Text, with the empty text read as null. A field can be read this way, but no value has this kind.
    NonEmptyText,
}

impl Kind {
    /// The narrowest kind that holds the values of both.
    #[must_use]
    pub fn widest(self, other: Self) -> Self {
        match (self, other, self.tick().zip(other.tick())) {
            _ if self == other => self,
            (.., Some((own, theirs))) => {
                if own < theirs {
                    self
                } else {
                    other
                }
            }
            _ if !self.is_number() || !other.is_number() => Self::Text,
            (Self::Float, ..) | (_, Self::Float, _) => Self::Float,
            _ => Self::Decimal(self.scale().max(other.scale()).unwrap_or(0)),
        }
    }

    pub fn is_number(self) -> bool {
        matches!(self, Self::Int | Self::Float | Self::Decimal(_))
    }

    /// For the exact numbers, how many decimals they have.
    pub fn scale(self) -> Option<u8> {
        match self {
            Self::Int => Some(0),
            Self::Decimal(scale) => Some(scale),
            _ => None,
        }
    }

    /// For dates and timestamps, the microseconds in one of their units.
    pub fn tick(self) -> Option<i64> {
        match self {
            Self::Date => Some(micros::DAY),
            Self::Timestamp => Some(1000),
            Self::Micros => Some(1),
            _ => None,
        }
    }

    /// The value of so many [units](Value::units), for a kind that is held as an integer.
    pub fn value_of(self, units: i64) -> Value {
        match self {
            Self::Bool => Value::Bool(units != 0),
            Self::Timestamp => Value::Timestamp(units),
            Self::Decimal(scale) => Value::Decimal(Decimal::new(units.into(), scale)),
            Self::Date => Value::Date(units as i32),
            Self::Time => Value::Time(units),
            Self::Micros => Value::Micros(units),
            Self::Int | Self::Float | Self::Text | Self::Interval | Self::NonEmptyText => Value::Int(units),
        }
    }
}

impl Value {
    /// The integer by which a column holds this value, if there is one.
    pub fn units(&self) -> Option<i64> {
        match self {
            Self::Bool(flag) => Some((*flag).into()),
            Self::Int(units) | Self::Timestamp(units) | Self::Time(units) | Self::Micros(units) => Some(*units),
            Self::Date(days) => Some((*days).into()),
            Self::Decimal(decimal) => decimal.units.try_into().ok(),
            _ => None,
        }
    }

    /// A date or a timestamp, in microseconds since 1970.
    pub fn instant(&self) -> Option<i128> {
        Some(i128::from(self.kind()?.tick()?) * i128::from(self.units()?))
    }

    /// This value as it reads in a field of `kind`. An instant is rounded down to a coarser unit. A value that has
    /// no such form stays as it is.
    #[must_use]
    pub fn widen(self, kind: Kind) -> Self {
        let converted = match (&self, kind) {
            (Self::Text(text), Kind::NonEmptyText) if text.is_empty() => Some(Self::Null),
            (Self::Null | Self::Text(_), _) => None,
            (_, Kind::Text | Kind::NonEmptyText) => Some(self.to_string().into()),
            (_, Kind::Float) => self.as_number().map(Self::Float),
            (_, Kind::Decimal(scale)) => self.as_decimal().and_then(|exact| exact.rescale(scale)).map(Self::Decimal),
            _ => self
                .instant()
                .zip(kind.tick())
                .and_then(|(instant, tick)| Some(kind.value_of(instant.div_euclid(tick.into()).try_into().ok()?))),
        };
        converted.unwrap_or(self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_widest_kind_holds_both() {
        use Kind::{Bool, Date, Float, Int, Micros, Text, Timestamp};
        let pairs = [
            (Int, Kind::Decimal(2), Kind::Decimal(2)),
            (Kind::Decimal(4), Kind::Decimal(2), Kind::Decimal(4)),
            (Kind::Decimal(4), Float, Float),
            (Date, Timestamp, Timestamp),
            (Micros, Timestamp, Micros),
            (Int, Date, Text),
            (Bool, Int, Text),
        ];
        for (left, right, widest) in pairs {
            assert_eq!([left.widest(right), right.widest(left)], [widest; 2]);
        }
    }

    #[test]
    fn values_read_as_other_kinds() {
        assert_eq!(Value::Date(-1).widen(Kind::Timestamp).to_string(), "1969-12-31 00:00:00");
        assert_eq!(Value::Micros(-1).widen(Kind::Timestamp), Value::Timestamp(-1));
        assert_eq!(Value::Int(3).widen(Kind::Decimal(2)).to_json(), "3.00");
        assert_eq!(Value::from("").widen(Kind::NonEmptyText), Value::Null);
        assert_eq!(size_of::<Value>(), 32);
    }
}
