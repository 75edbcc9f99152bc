//! Conversions between types. Null, and a value that a conversion does not take, give null.

use serde::{Deserialize, Serialize};

use crate::{FloatStyle, Kind};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Cast {
    /// The [text](crate::Value::to_text) of any value.
    ToText(FloatStyle),
    /// A number as it is, and text that [spells a number](crate::parse_float) as a float.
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
    /// See [`Value::with_single_precision_digits`](crate::Value::with_single_precision_digits).
    SinglePrecisionDigits,
    /// A number is true unless it is 0; text is true if it is `true` in any case.
    Boolean,
    /// A number as it is, and text that spells a finite one: an integer if it is written as one that fits.
    Numeral,
}

impl Cast {
    /// Whether values of this type come out as they went in, so that a column of them needs no work.
    pub fn keeps(self, kind: Kind) -> bool {
        matches!(
            (self, kind),
            (Self::ToText(_), Kind::Text)
                | (Self::Number | Self::Numeral | Self::Integer, Kind::Int)
                | (Self::Number | Self::Numeral | Self::Float, Kind::Float)
                | (Self::Boolean, Kind::Bool)
        )
    }
}
