//! One value of any type. Columns hold codes instead; a `Value` is made for a constant, a distinct value or a result.

mod decimal;
mod float;
mod interval;
mod json;
mod kind;
mod order;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use self::decimal::Decimal;
pub use self::float::{FloatStyle, parse_float};
pub use self::interval::Interval;
pub use self::json::Json;
pub use self::kind::Kind;
use crate::time::{self, micros};

/// Equality is by type and content, so `1` and `1.0` differ; [`Value::compare`] goes by meaning.
/// The derived serde form is for bincode. [`Json`] gives the natural JSON form.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Value {
    #[default]
    Null,
    Bool(bool),
    Int(i64),
    Float(f64),
    /// Milliseconds since 1970, in UTC.
    Timestamp(i64),
    Text(String),
    List(Vec<Value>),
    /// Members in the order in which they were written.
    Object(Vec<(String, Value)>),
    Decimal(Decimal),
    /// Days since 1970.
    Date(i32),
    /// Microseconds since midnight.
    Time(i64),
    /// A timestamp in microseconds since 1970.
    Micros(i64),
    Interval(Interval),
}

impl Value {
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    pub fn is_true(&self) -> bool {
        matches!(self, Self::Bool(true))
    }

    /// `None` for null, a list or an object.
    pub fn kind(&self) -> Option<Kind> {
        match self {
            Self::Bool(_) => Some(Kind::Bool),
            Self::Int(_) => Some(Kind::Int),
            Self::Float(_) => Some(Kind::Float),
            Self::Timestamp(_) => Some(Kind::Timestamp),
            Self::Text(_) => Some(Kind::Text),
            Self::Decimal(decimal) => Some(Kind::Decimal(decimal.scale)),
            Self::Date(_) => Some(Kind::Date),
            Self::Time(_) => Some(Kind::Time),
            Self::Micros(_) => Some(Kind::Micros),
            Self::Interval(_) => Some(Kind::Interval),
            Self::Null | Self::List(_) | Self::Object(_) => None,
        }
    }

    pub fn as_int(&self) -> Option<i64> {
        match self {
            Self::Int(int) => Some(*int),
            _ => None,
        }
    }

    /// Any number, as the nearest float.
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Int(int) => Some(*int as f64),
            Self::Float(float) => Some(*float),
            Self::Decimal(decimal) => Some(decimal.to_float()),
            _ => None,
        }
    }

    /// An integer or a decimal, exactly.
    pub fn as_decimal(&self) -> Option<Decimal> {
        match self {
            Self::Int(int) => Some((*int).into()),
            Self::Decimal(decimal) => Some(*decimal),
            _ => None,
        }
    }

    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The member of an object.
    pub fn get(&self, key: &str) -> Option<&Self> {
        match self {
            Self::Object(members) => members.iter().find(|(name, _)| name == key).map(|(_, value)| value),
            _ => None,
        }
    }

    /// The items of a list; nothing for null; any other value alone.
    pub fn items(&self) -> &[Self] {
        match self {
            Self::List(items) => items,
            Self::Null => &[],
            _ => std::slice::from_ref(self),
        }
    }

    /// About how many bytes the value takes in memory.
    pub fn weight(&self) -> usize {
        size_of::<Self>()
            + match self {
                Self::Text(text) => text.len(),
                Self::List(items) => items.iter().map(Self::weight).sum(),
                Self::Object(members) => {
                    members.iter().map(|(key, value)| size_of::<String>() + key.len() + value.weight()).sum()
                }
                _ => 0,
            }
    }
}

/// Text, dates, times and intervals bare, everything else as JSON.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => out.write_str(text),
            Self::Timestamp(millis) => out.write_str(&time::format(*millis)),
            Self::Decimal(decimal) => write!(out, "{decimal}"),
            Self::Date(days) => out.write_str(&micros::format_date(*days)),
            Self::Time(time) => out.write_str(&micros::format_clock(time.unsigned_abs())),
            Self::Micros(instant) => out.write_str(&micros::format(*instant)),
            Self::Interval(interval) => write!(out, "{interval}"),
            Self::Float(float) if !float.is_finite() => write!(out, "{float}"),
            _ => out.write_str(&self.to_json()),
        }
    }
}

impl From<bool> for Value {
    fn from(value: bool) -> Self {
        Self::Bool(value)
    }
}

impl From<i64> for Value {
    fn from(value: i64) -> Self {
        Self::Int(value)
    }
}

impl From<f64> for Value {
    fn from(value: f64) -> Self {
        Self::Float(value)
    }
}

impl From<&str> for Value {
    fn from(value: &str) -> Self {
        Self::Text(value.to_owned())
    }
}

impl From<String> for Value {
    fn from(value: String) -> Self {
        Self::Text(value)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}
