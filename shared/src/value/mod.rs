//! One value of any type. Columns hold codes instead; a `Value` is made for a constant, a distinct value or a result.

mod json;
mod order;

use std::fmt;

use serde::{Deserialize, Serialize};

pub use json::Json;

/// The types that a table's column can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    Bool,
    Int,
    Float,
    Timestamp,
    Text,
}

impl Kind {
    /// The narrowest kind that holds the values of both.
    #[must_use]
    pub fn widest(self, other: Self) -> Self {
        match (self, other) {
            _ if self == other => self,
            (Self::Int, Self::Float) | (Self::Float, Self::Int) => Self::Float,
            _ => Self::Text,
        }
    }
}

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
            Self::Null | Self::List(_) | Self::Object(_) => None,
        }
    }

    pub fn as_int(&self) -> Option<i64> {
        match self {
            Self::Int(int) => Some(*int),
            _ => None,
        }
    }

    /// An integer or a float, as a float.
    pub fn as_number(&self) -> Option<f64> {
        match self {
            Self::Int(int) => Some(*int as f64),
            Self::Float(float) => Some(*float),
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

    /// This value as it reads once its field has become `kind`.
    #[must_use]
    pub fn widen(self, kind: Kind) -> Self {
        match (self, kind) {
            (Self::Int(int), Kind::Float) => Self::Float(int as f64),
            (value @ (Self::Null | Self::Text(_)), _) => value,
            (value, Kind::Text) => Self::Text(value.to_string()),
            (value, _) => value,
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

/// Text and timestamps bare, everything else as JSON.
impl fmt::Display for Value {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => out.write_str(text),
            Self::Timestamp(millis) => out.write_str(&crate::time::format(*millis)),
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
