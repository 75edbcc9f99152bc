//! JSON held as text. Values are slices of their document, so numbers keep every digit and nothing is copied.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserializer, IgnoredAny, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::numeric;
use crate::error::{Result, SqlError, state};

/// How deep a JSONB document may nest.
const MAX_DEPTH: usize = 128;

/// The top level of a JSON text.
pub(crate) enum Json<'a> {
    Null,
    Boolean(bool),
    Number(&'a str),
    String(Cow<'a, str>),
    Array(Vec<&'a str>),
    Object(Vec<(Cow<'a, str>, &'a str)>),
}

fn invalid(error: serde_json::Error) -> SqlError {
    SqlError::new(state::INVALID_TEXT_REPRESENTATION, "invalid input syntax for type json").with_detail(error)
}

pub(crate) fn validate(text: &str) -> Result<()> {
    serde_json::from_str::<IgnoredAny>(text).map(drop).map_err(invalid)
}

fn unquote(quoted: &str) -> Result<Cow<'_, str>, serde_json::Error> {
    serde_json::from_str(quoted).map(Cow::Borrowed).or_else(|_| serde_json::from_str(quoted).map(Cow::Owned))
}

struct Members;

impl<'a> Visitor<'a> for Members {
    type Value = Vec<(Cow<'a, str>, &'a str)>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Self::Value, A::Error> {
        let mut members = Vec::new();
        while let Some((key, value)) = map.next_entry::<&RawValue, &RawValue>()? {
            members.push((unquote(key.get()).map_err(serde::de::Error::custom)?, value.get()));
        }
        Ok(members)
    }
}

impl<'a> Json<'a> {
    /// Opens a text that is known to be valid.
    pub(crate) fn open(text: &'a str) -> Result<Self> {
        let text = text.trim_ascii();
        Ok(match text.bytes().next() {
            Some(b'{') => {
                Self::Object(serde_json::Deserializer::from_str(text).deserialize_map(Members).map_err(invalid)?)
            }
            Some(b'[') => {
                let items: Vec<&RawValue> = serde_json::from_str(text).map_err(invalid)?;
                Self::Array(items.into_iter().map(RawValue::get).collect())
            }
            Some(b'"') => Self::String(unquote(text).map_err(invalid)?),
            Some(b't') => Self::Boolean(true),
            Some(b'f') => Self::Boolean(false),
            Some(b'n') => Self::Null,
            _ => Self::Number(text),
        })
    }

    pub(crate) fn type_name(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Array(_) => "array",
            Self::Object(_) => "object",
        }
    }
}

pub(crate) fn write_string(text: &str, out: &mut String) {
    out.push_str(&serde_json::to_string(text).unwrap_or_default());
}

/// The text of a JSONB value: keys by length and then by bytes, the last of equal keys, and plain numbers.
pub(crate) fn canonical(text: &str) -> Result<String> {
    validate(text)?;
    let mut out = String::with_capacity(text.len());
    write_canonical(text, 0, &mut out)?;
    Ok(out)
}

fn write_canonical(text: &str, depth: usize, out: &mut String) -> Result<()> {
    if depth > MAX_DEPTH {
        return Err(SqlError::new(state::STATEMENT_TOO_COMPLEX, format!("jsonb nests deeper than {MAX_DEPTH} levels")));
    }
    match Json::open(text)? {
        Json::Null | Json::Boolean(_) => out.push_str(text.trim_ascii()),
        Json::Number(number) => match numeric::parse_exact(number) {
            Ok(Some((value, digits))) => numeric::write(value, digits, out),
            _ => out.push_str(number),
        },
        Json::String(string) => write_string(&string, out),
        Json::Array(items) => {
            out.push('[');
            for (n, item) in items.iter().enumerate() {
                out.push_str(if n > 0 { ", " } else { "" });
                write_canonical(item, depth + 1, out)?;
            }
            out.push(']');
        }
        Json::Object(mut members) => {
            members.reverse();
            members.sort_by(|(a, _), (b, _)| (a.len(), a).cmp(&(b.len(), b)));
            members.dedup_by(|(a, _), (b, _)| a == b);
            out.push('{');
            for (n, (key, value)) in members.iter().enumerate() {
                out.push_str(if n > 0 { ", " } else { "" });
                write_string(key, out);
                out.push_str(": ");
                write_canonical(value, depth + 1, out)?;
            }
            out.push('}');
        }
    }
    Ok(())
}
