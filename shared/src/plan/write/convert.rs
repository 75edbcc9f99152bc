//! Conversions between scalars that never fail, for indexes of one type and for lenient comparisons.

use std::borrow::Cow;

use super::IndexKind;
use crate::{FloatStyle, Value};

impl IndexKind {
    /// A scalar as a value of this kind. `None` for null, a list or an object.
    pub fn convert(self, value: &Value) -> Option<Value> {
        Some(match (self, value) {
            (Self::Text, _) => Value::Text(scalar_text(value)?.into_owned()),
            (Self::Integer, Value::Int(int)) => Value::Int(*int),
            (Self::Integer, Value::Float(float)) => Value::Int(*float as i64),
            (Self::Integer, Value::Bool(truth)) => Value::Int(i64::from(*truth)),
            (Self::Integer, Value::Text(text)) => Value::Int(leading_integer(text)),
            (Self::Float, Value::Bool(truth)) => Value::Float(f64::from(*truth)),
            (Self::Float, Value::Text(text)) => Value::Float(leading_float(text)),
            _ => Value::Float(value.as_number()?),
        })
    }
}

/// A scalar as text, with a float in the [plain](FloatStyle::Plain) style.
pub fn scalar_text(value: &Value) -> Option<Cow<'_, str>> {
    match value {
        Value::Text(text) => Some(Cow::Borrowed(text)),
        Value::Null | Value::List(_) | Value::Object(_) => None,
        _ => Some(value.to_text(FloatStyle::Plain).into()),
    }
}

/// The integer that the text begins with, or 0. One that is out of range becomes the nearest in range.
pub fn leading_integer(text: &str) -> i64 {
    let text = text.trim_ascii_start();
    let end = signed_digits(text);
    let nearest = if text.starts_with('-') { i64::MIN } else { i64::MAX };
    text[..end].parse().unwrap_or(if end > 1 { nearest } else { 0 })
}

/// The decimal number that the text begins with, or 0.
pub fn leading_float(text: &str) -> f64 {
    let text = text.trim_ascii_start();
    let mut end = signed_digits(text);
    if let Some(fraction) = text[end..].strip_prefix('.') {
        end += 1 + digits(fraction);
    }
    let exponent = text[end..].strip_prefix(['e', 'E']).map_or(0, |exponent| 1 + signed_digits(exponent));
    text[..end + exponent].parse().or_else(|_| text[..end].parse()).unwrap_or(0.0)
}

fn signed_digits(text: &str) -> usize {
    let sign = usize::from(text.starts_with(['+', '-']));
    sign + digits(&text[sign..])
}

fn digits(text: &str) -> usize {
    text.bytes().take_while(u8::is_ascii_digit).count()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_gives_the_number_that_it_begins_with() {
        let cases = [
            ("12 km", 12, 12.0),
            (" -1.5e2x", -1, -150.0),
            ("3e", 3, 3.0),
            (".5", 0, 0.5),
            ("-", 0, 0.0),
            ("inf", 0, 0.0),
            ("", 0, 0.0),
            ("99999999999999999999", i64::MAX, 1e20),
        ];
        for (text, integer, float) in cases {
            assert_eq!((leading_integer(text), leading_float(text)), (integer, float), "{text}");
        }
    }
}
