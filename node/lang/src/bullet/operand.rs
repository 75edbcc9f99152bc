//! `{"kind", "value", "type"}`: a constant or a field, with an optional cast. Filters and computations share it.

use volans_shared::plan::function::Cast;
use volans_shared::{FloatStyle, Value, parse_float};

use super::Refusal;
use super::json::Part;

/// Bullet writes a number as Java does.
pub(super) const TO_STRING: Cast = Cast::ToText(FloatStyle::Scientific);

#[derive(Clone, Debug)]
pub(super) struct Operand {
    pub(super) is_field: bool,
    /// The constant's text, or the field's path.
    pub(super) text: String,
    pub(super) ty: Option<Type>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Type {
    Scalar(Cast),
    /// `MAP` or `LIST`, to which nothing is converted.
    Container,
}

impl Operand {
    pub(super) fn read(part: &Part<'_>) -> Result<Self, Refusal> {
        Ok(Self {
            is_field: part.member("kind")?.one_of("kind", &[("VALUE", false), ("FIELD", true)])?,
            text: part.member("value")?.text()?,
            ty: Type::of(part)?,
        })
    }
}

impl Type {
    /// The constant that a filter's value of this type spells, or null.
    pub(super) fn constant(self, text: &str) -> Value {
        let integer = || text.trim_ascii().parse().ok().or_else(|| parse_float(text).map(|float| float as i64));
        match self {
            Self::Scalar(Cast::Boolean) => text.eq_ignore_ascii_case("true").into(),
            Self::Scalar(Cast::Integer) => integer().into(),
            Self::Scalar(Cast::Integer32) => integer().map(|int| int.clamp(i32::MIN.into(), i32::MAX.into())).into(),
            Self::Scalar(Cast::ToText(_)) => text.into(),
            Self::Scalar(_) => parse_float(text).into(),
            Self::Container => Value::Null,
        }
    }

    /// The `type` of an operand or an expression.
    pub(super) fn of(owner: &Part<'_>) -> Result<Option<Self>, Refusal> {
        const TYPES: [(&str, Type); 8] = [
            ("BOOLEAN", Type::Scalar(Cast::Boolean)),
            ("INTEGER", Type::Scalar(Cast::Integer32)),
            ("LONG", Type::Scalar(Cast::Integer)),
            ("FLOAT", Type::Scalar(Cast::Float32)),
            ("DOUBLE", Type::Scalar(Cast::Float)),
            ("STRING", Type::Scalar(TO_STRING)),
            ("MAP", Type::Container),
            ("LIST", Type::Container),
        ];
        let part = owner.member("type")?;
        (!part.is_absent()).then(|| part.one_of("type", &TYPES)).transpose()
    }
}
