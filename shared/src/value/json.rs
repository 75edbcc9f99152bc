//! Values to and from JSON text.

use std::borrow::Borrow;
use std::fmt;

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde::ser::{self, Serialize, Serializer};
use serde_json::value::RawValue;

use super::{Decimal, Value};
use crate::{Error, Result};

/// Gives a value its natural JSON form under serde. Dates, times and intervals are written as text, a decimal as a
/// number with all of its digits, and a float that is not finite as null.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Json<V = Value>(pub V);

impl Value {
    pub fn from_json(text: &[u8]) -> Result<Self> {
        let Json(value) = serde_json::from_slice(text).map_err(|error| Error::invalid(format!("bad JSON: {error}")))?;
        Ok(value)
    }

    /// Like [`Value::from_json`], but reads back decimals, alone or in a list: a number that a float would not write
    /// with the same digits is one.
    pub fn from_exact_json(text: &str) -> Result<Self> {
        let exact = |value: Self, text: &str| match value {
            Self::Float(_) if !text.contains(['e', 'E']) && value.to_json() != text => {
                Decimal::parse(text).map_or(value, Self::Decimal)
            }
            _ => value,
        };
        Ok(match Self::from_json(text.as_bytes())? {
            Self::List(items) if items.iter().any(|item| matches!(item, Self::Float(_))) => {
                let texts: Vec<&RawValue> = serde_json::from_str(text).map_err(Error::invalid)?;
                Self::List(items.into_iter().zip(texts).map(|(item, text)| exact(item, text.get())).collect())
            }
            value => exact(value, text),
        })
    }

    pub fn to_json(&self) -> String {
        // Writing to a string cannot fail: every key is text.
        serde_json::to_string(&Json(self)).unwrap_or_default()
    }
}

impl<V: Borrow<Value>> Serialize for Json<V> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self.0.borrow() {
            Value::Null => out.serialize_unit(),
            Value::Bool(value) => out.serialize_bool(*value),
            Value::Int(value) => out.serialize_i64(*value),
            Value::Float(value) => out.serialize_f64(*value),
            Value::Decimal(decimal) => {
                RawValue::from_string(decimal.to_string()).map_err(ser::Error::custom)?.serialize(out)
            }
            value @ (Value::Timestamp(_) | Value::Date(_) | Value::Time(_) | Value::Micros(_) | Value::Interval(_)) => {
                out.collect_str(value)
            }
            Value::Text(text) => out.serialize_str(text),
            Value::List(items) => out.collect_seq(items.iter().map(Json)),
            Value::Object(members) => out.collect_map(members.iter().map(|(key, value)| (key, Json(value)))),
        }
    }
}

impl<'de> Deserialize<'de> for Json {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(ValueVisitor).map(Json)
    }
}

struct ValueVisitor;

impl<'de> Visitor<'de> for ValueVisitor {
    type Value = Value;

    fn expecting(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str("a JSON value")
    }

    fn visit_unit<E: de::Error>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E: de::Error>(self, value: bool) -> Result<Value, E> {
        Ok(Value::Bool(value))
    }

    fn visit_i64<E: de::Error>(self, value: i64) -> Result<Value, E> {
        Ok(Value::Int(value))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<Value, E> {
        Ok(i64::try_from(value).map_or(Value::Float(value as f64), Value::Int))
    }

    fn visit_f64<E: de::Error>(self, value: f64) -> Result<Value, E> {
        Ok(Value::Float(value))
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut input: A) -> Result<Value, A::Error> {
        let mut items = Vec::new();
        while let Some(Json(item)) = input.next_element()? {
            items.push(item);
        }
        Ok(Value::List(items))
    }

    fn visit_map<A: MapAccess<'de>>(self, mut input: A) -> Result<Value, A::Error> {
        let mut members = Vec::new();
        while let Some((key, Json(value))) = input.next_entry()? {
            members.push((key, value));
        }
        Ok(Value::Object(members))
    }
}
