//! Conversions between types. Null, and a value that a conversion does not take, give null.
//!
//! They are defined here in full, because a front end also applies them to the constants of a query.

use std::fmt::{LowerExp, Write};

use serde::{Deserialize, Serialize};

use crate::{Kind, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cast {
    /// The [text](write_text) of any value.
    Text,
    /// A number as it is, and text that spells a number as a float.
    Number,
    /// A number or numeric text without its fraction, held within 64 bits. A boolean is 1 or 0, and a timestamp its
    /// milliseconds.
    Integer,
    /// Like `Integer`, held within 32 bits.
    Integer32,
    /// Takes what `Integer` does.
    Float,
    /// Like `Float`, rounded to single precision.
    Float32,
    /// The shortest decimal that single precision reads as the same number: 1.2 for 1.2000000476837158.
    Shortest32,
    /// A number is true unless it is 0; text is true if it is `true` in any case.
    Boolean,
    /// Text as the list of its UTF-16 units.
    Units,
    /// How many UTF-16 units a text has, items a list, or members an object.
    Size,
    /// The list of an object's keys, and of the keys of the objects directly within an object or a list.
    Keys,
    /// The list of what a list or an object holds, with each object within it replaced by what that holds.
    /// Only values of the first one's type are kept.
    Members,
    /// A number as it is, and text that spells a finite one: an integer if it is written as one that fits.
    Numeral,
}

impl Cast {
    /// Whether values of this type come out as they went in, so that a column of them needs no work.
    pub fn keeps(self, kind: Kind) -> bool {
        matches!(
            (self, kind),
            (Self::Text, Kind::Text)
                | (Self::Number | Self::Numeral | Self::Integer, Kind::Int)
                | (Self::Number | Self::Numeral | Self::Float, Kind::Float)
                | (Self::Boolean, Kind::Bool)
        )
    }

    pub fn apply(self, value: &Value) -> Value {
        match (self, value) {
            (_, Value::Null) => Value::Null,
            (Self::Text, _) => text_of(value).into(),
            (Self::Number | Self::Numeral, Value::Int(_) | Value::Float(_) | Value::Decimal(_)) => value.clone(),
            (Self::Numeral, Value::Text(text)) => match text.trim_ascii().parse() {
                Ok(int) => Value::Int(int),
                Err(_) => parse_float(text).filter(|float| float.is_finite()).into(),
            },
            (Self::Number, Value::Text(text)) => parse_float(text).into(),
            (Self::Integer, _) => integer(value).into(),
            (Self::Integer32, _) => integer(value).map(|int| int.clamp(i32::MIN.into(), i32::MAX.into())).into(),
            (Self::Float, _) => float(value).into(),
            (Self::Float32, _) => float(value).map(|float| f64::from(float as f32)).into(),
            (Self::Shortest32, Value::Float(float)) => (*float as f32).to_string().parse::<f64>().ok().into(),
            (Self::Boolean, Value::Text(text)) => text.eq_ignore_ascii_case("true").into(),
            (Self::Boolean, _) => float(value).map(|float| float != 0.0).into(),
            (Self::Units, Value::Text(text)) => {
                Value::List(text.encode_utf16().map(|unit| Value::Int(unit.into())).collect())
            }
            (Self::Size, Value::Text(text)) => Value::Int(text.encode_utf16().count() as i64),
            (Self::Size, Value::List(_) | Value::Object(_)) => Value::Int(children(value).count() as i64),
            (Self::Keys, Value::List(_) | Value::Object(_)) => {
                let objects = std::iter::once(value).chain(children(value));
                Value::List(objects.flat_map(members).map(|(key, _)| key.as_str().into()).collect())
            }
            (Self::Members, Value::List(_) | Value::Object(_)) => Value::List(members_of_first_type(value)),
            _ => Value::Null,
        }
    }
}

/// See [`write_text`].
pub fn text_of(value: &Value) -> String {
    let mut text = String::new();
    write_text(&mut text, value);
    text
}

/// Appends a value as it is displayed, except that a float always has a fraction (`20.0`), and has an exponent below
/// 0.001 and from 10^7 up (`5.0E-4`). Floats that are not finite are `Infinity`, `-Infinity` and `NaN`.
pub fn write_text(out: &mut String, value: &Value) {
    // Writing to a string cannot fail.
    let _ = match value {
        Value::Text(text) => out.write_str(text),
        Value::Int(int) => write!(out, "{int}"),
        Value::Float(float) if float.is_infinite() => {
            out.write_str(if *float > 0.0 { "Infinity" } else { "-Infinity" })
        }
        Value::Float(float) if float.is_nan() || *float == 0.0 || (1e-3..1e7).contains(&float.abs()) => {
            write!(out, "{float:?}")
        }
        Value::Float(float) => out.write_str(&with_exponent(float)),
        other => write!(out, "{other}"),
    };
}

fn with_exponent(float: impl LowerExp) -> String {
    let text = format!("{float:e}");
    text.replace('e', if text.contains('.') { "E" } else { ".0E" })
}

/// Reads back what [`write_text`] makes of a number. Words such as `inf` and `nan` are no numbers.
fn parse_float(text: &str) -> Option<f64> {
    let text = text.trim_ascii();
    let unsigned = text.trim_start_matches(['+', '-']);
    let is_number = matches!(unsigned, "Infinity" | "NaN") || !unsigned.starts_with(char::is_alphabetic);
    text.parse().ok().filter(|_| is_number)
}

fn float(value: &Value) -> Option<f64> {
    match value {
        Value::Bool(flag) => Some(u8::from(*flag).into()),
        Value::Timestamp(millis) => Some(*millis as f64),
        Value::Text(text) => parse_float(text),
        _ => value.as_number(),
    }
}

fn integer(value: &Value) -> Option<i64> {
    let exact = match value {
        Value::Int(int) | Value::Timestamp(int) => Some(*int),
        Value::Text(text) => text.trim_ascii().parse().ok(),
        _ => None,
    };
    exact.or_else(|| float(value).map(|float| float as i64))
}

fn members(value: &Value) -> &[(String, Value)] {
    if let Value::Object(members) = value { members } else { &[] }
}

fn children(value: &Value) -> impl Iterator<Item = &Value> {
    let items = if let Value::List(items) = value { &items[..] } else { &[] };
    items.iter().chain(members(value).iter().map(|(_, member)| member))
}

fn members_of_first_type(container: &Value) -> Vec<Value> {
    let mut found: Vec<&Value> = Vec::new();
    for child in children(container) {
        match child {
            Value::Object(_) => found.extend(children(child)),
            _ => found.push(child),
        }
    }
    found.retain(|value| !value.is_null());
    found.iter().filter(|value| value.is_comparable_to(found[0])).map(|&value| value.clone()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cast(cast: Cast, json: &str) -> String {
        cast.apply(&Value::from_json(json.as_bytes()).unwrap()).to_json()
    }

    #[test]
    fn a_float_reads_back_from_its_text() {
        let texts = ["0.0", "64.0", "0.001", "9.0E-4", "9999999.5", "1.0E7", "-3.125E21", "-Infinity", "NaN"];
        for text in texts {
            assert_eq!(Cast::Text.apply(&Cast::Float.apply(&text.into())), text.into());
        }
    }

    #[test]
    fn numbers_are_cut_and_held_within_their_width() {
        assert_eq!(cast(Cast::Integer, r#""-7.8""#), "-7");
        assert_eq!(cast(Cast::Integer, r#""9007199254740995""#), "9007199254740995");
        assert_eq!(cast(Cast::Integer32, "1e12"), "2147483647");
        assert_eq!(cast(Cast::Float32, "0.1"), "0.10000000149011612");
        assert_eq!(cast(Cast::Shortest32, "0.10000000149011612"), "0.1");
    }

    #[test]
    fn words_and_booleans_are_no_numbers() {
        for json in [r#""inf""#, r#""nan""#, r#""""#, "true", "[1]"] {
            assert_eq!(cast(Cast::Number, json), "null", "{json}");
        }
    }

    #[test]
    fn containers_are_opened_one_level_down() {
        assert_eq!(cast(Cast::Keys, r#"{"a":{"b":{"c":1}},"d":2}"#), r#"["a","d","b"]"#);
        assert_eq!(cast(Cast::Members, r#"[null,{"a":1,"b":"x"},2.5]"#), "[1,2.5]");
        assert_eq!(cast(Cast::Size, r#""a🐟""#), "3");
    }
}
