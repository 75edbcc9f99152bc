//! The ways in which floats are written as text, and read back.

use std::fmt::Write;

use serde::{Deserialize, Serialize};

use super::Value;

/// Each style has the shortest digits that read back as the same float.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum FloatStyle {
    /// No exponent and no trailing zeros: `20`, `0.0005`, `inf`.
    Plain,
    /// Always a fraction, and an exponent below 0.001 and from 10^7 up: `20.0`, `5.0E-4`, `Infinity`.
    Scientific,
}

impl Value {
    /// The value as it is displayed, but with a float in this style.
    pub fn to_text(&self, style: FloatStyle) -> String {
        let mut text = String::new();
        self.write_text(&mut text, style);
        text
    }

    /// Appends [`Value::to_text`].
    pub fn write_text(&self, out: &mut String, style: FloatStyle) {
        // Writing to a string cannot fail.
        let _ = match (self, style) {
            (Self::Text(text), _) => out.write_str(text),
            (Self::Int(int), _) => write!(out, "{int}"),
            // Adding zero turns -0.0 into 0.0, which it equals.
            (Self::Float(float), FloatStyle::Plain) => write!(out, "{}", float + 0.0),
            (Self::Float(float), FloatStyle::Scientific) => write_scientific(out, *float),
            (other, _) => write!(out, "{other}"),
        };
    }

    /// For a float that was widened from single precision, the float of its own digits: 1.2 for 1.2000000476837158.
    /// Any other value gives null.
    pub fn with_single_precision_digits(&self) -> Self {
        if let Self::Float(float) = self { (*float as f32).to_string().parse::<f64>().ok().into() } else { Self::Null }
    }
}

fn write_scientific(out: &mut String, float: f64) -> std::fmt::Result {
    if float.is_infinite() {
        out.write_str(if float > 0.0 { "Infinity" } else { "-Infinity" })
    } else if float.is_nan() || float == 0.0 || (1e-3..1e7).contains(&float.abs()) {
        write!(out, "{float:?}")
    } else {
        let text = format!("{float:e}");
        out.write_str(&text.replace('e', if text.contains('.') { "E" } else { ".0E" }))
    }
}

/// Reads a number in either style. Of words it takes only `Infinity` and `NaN`, so that text such as `inf` or `nan` is
/// no number.
pub fn parse_float(text: &str) -> Option<f64> {
    let text = text.trim_ascii();
    let unsigned = text.trim_start_matches(['+', '-']);
    let is_number = matches!(unsigned, "Infinity" | "NaN") || !unsigned.starts_with(char::is_alphabetic);
    text.parse().ok().filter(|_| is_number)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_float_reads_back_from_its_text() {
        for text in ["0.0", "64.0", "0.001", "9.0E-4", "9999999.5", "1.0E7", "-3.125E21", "-Infinity", "NaN"] {
            assert_eq!(Value::from(parse_float(text)).to_text(FloatStyle::Scientific), text);
        }
        assert_eq!([64.0, 9e-4].map(|float| Value::Float(float).to_text(FloatStyle::Plain)), ["64", "0.0009"]);
    }
}
