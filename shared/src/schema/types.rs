//! The types that a field can be declared with.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::time::{self, micros};
use crate::{Decimal, Interval, Kind, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ScalarType {
    Text,
    Boolean,
    Integer,
    /// SQL's BIGINT.
    Long,
    /// SQL's REAL: single precision, held as the double of the same value.
    Float,
    Double,
    /// An instant in milliseconds, as a Doradus schema declares it.
    Timestamp,
    /// Kept as the text of its encoding. SQL's BYTEA is upper-case hexadecimal, which sorts as the bytes do.
    Binary(Encoding),
    SmallInt,
    Numeric {
        precision: u8,
        scale: u8,
    },
    /// Text of at most so many characters.
    Varchar(u32),
    /// Kept as text, in lower case and with hyphens.
    Uuid,
    /// Kept as its text.
    Json,
    Date,
    Time,
    Interval,
    /// SQL's TIMESTAMP: a time on a clock, with no zone.
    TimestampMicros,
    /// SQL's TIMESTAMPTZ: an instant in microseconds.
    TimestampTz,
    /// JSON, kept as one text for each value: the one that PostgreSQL prints.
    Jsonb,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Encoding {
    Base64,
    Hex,
}

impl ScalarType {
    pub const BYTEA: Self = Self::Binary(Encoding::Hex);

    /// How its values are stored.
    pub fn kind(self) -> Kind {
        match self {
            Self::Text | Self::Binary(_) | Self::Varchar(_) | Self::Uuid | Self::Json | Self::Jsonb => Kind::Text,
            Self::Boolean => Kind::Bool,
            Self::SmallInt | Self::Integer | Self::Long => Kind::Int,
            Self::Float | Self::Double => Kind::Float,
            Self::Numeric { scale, .. } => Kind::Decimal(scale),
            Self::Timestamp => Kind::Timestamp,
            Self::Date => Kind::Date,
            Self::Time => Kind::Time,
            Self::Interval => Kind::Interval,
            Self::TimestampMicros | Self::TimestampTz => Kind::Micros,
        }
    }

    /// The type as the languages other than SQL see it. Only NUMERIC is new to them, so that it stays exact.
    #[must_use]
    pub fn basic(self) -> Self {
        match self {
            Self::SmallInt => Self::Integer,
            Self::Varchar(_) | Self::Uuid | Self::Json | Self::Jsonb | Self::Time | Self::Interval => Self::Text,
            Self::Date | Self::TimestampMicros | Self::TimestampTz => Self::Timestamp,
            _ => self,
        }
    }

    /// The name in a Doradus schema of the nearest type that it has.
    pub fn name(self) -> &'static str {
        match self.basic() {
            Self::Boolean => "BOOLEAN",
            Self::Integer => "INTEGER",
            Self::Long => "LONG",
            Self::Float => "FLOAT",
            Self::Double | Self::Numeric { .. } => "DOUBLE",
            Self::Timestamp => "TIMESTAMP",
            Self::Binary(_) => "BINARY",
            _ => "TEXT",
        }
    }

    pub fn sql_name(self) -> String {
        let name = match self {
            Self::Numeric { precision, scale } => return format!("NUMERIC({precision},{scale})"),
            Self::Varchar(length) => return format!("VARCHAR({length})"),
            Self::SmallInt => "SMALLINT",
            Self::Long => "BIGINT",
            Self::Float => "REAL",
            Self::Double => "DOUBLE PRECISION",
            Self::Binary(_) => "BYTEA",
            Self::Uuid => "UUID",
            Self::Json => "JSON",
            Self::Jsonb => "JSONB",
            Self::Date => "DATE",
            Self::Time => "TIME",
            Self::Interval => "INTERVAL",
            Self::TimestampTz => "TIMESTAMPTZ",
            Self::Text | Self::Boolean | Self::Integer | Self::Timestamp | Self::TimestampMicros => self.name(),
        };
        name.to_owned()
    }

    /// The type of a name in SQL or in a Doradus schema, in any case: `numeric(10,2)`, `long`, `timestamptz`.
    pub fn named(name: &str) -> Option<Self> {
        let name = name.trim().to_ascii_lowercase();
        if let Some((name, arguments)) = name.strip_suffix(')').and_then(|name| name.split_once('(')) {
            let (first, second) = arguments.split_once(',').unwrap_or((arguments, "0"));
            return match name.trim_end() {
                "numeric" | "decimal" => Self::numeric(first.trim().parse().ok()?, second.trim().parse().ok()?),
                "varchar" => arguments.trim().parse().ok().filter(|&length| length > 0).map(Self::Varchar),
                _ => None,
            };
        }
        Some(match name.as_str() {
            "text" | "varchar" => Self::Text,
            "boolean" | "bool" => Self::Boolean,
            "smallint" => Self::SmallInt,
            "integer" | "int" => Self::Integer,
            "long" | "bigint" => Self::Long,
            "float" | "real" => Self::Float,
            "double" | "double precision" => Self::Double,
            "binary" => Self::Binary(Encoding::Base64),
            "bytea" => Self::BYTEA,
            "uuid" => Self::Uuid,
            "json" => Self::Json,
            "jsonb" => Self::Jsonb,
            "date" => Self::Date,
            "time" => Self::Time,
            "interval" => Self::Interval,
            "timestamp" => Self::TimestampMicros,
            "timestamptz" => Self::TimestampTz,
            _ => return None,
        })
    }

    /// `None` unless the precision is from 1 to 38 and the scale lies within it.
    pub fn numeric(precision: u8, scale: u8) -> Option<Self> {
        let is_valid = (1..=Decimal::MAX_PRECISION).contains(&precision) && scale <= precision;
        is_valid.then_some(Self::Numeric { precision, scale })
    }

    /// Whether every stored value of this type can be read as `wider`, so that a field changes type with no rewrite.
    pub fn widens_to(self, wider: Self) -> bool {
        match (self, wider) {
            _ if self == wider => true,
            (Self::Varchar(length), Self::Varchar(longer)) => length <= longer,
            (_, Self::Binary(_) | Self::SmallInt | Self::Varchar(_) | Self::Uuid | Self::Json | Self::Jsonb) => false,
            (Self::Double | Self::Numeric { .. }, Self::Float) => false,
            (_, Self::Numeric { precision, scale }) => self
                .digits()
                .is_some_and(|(whole, decimals)| decimals <= scale && whole <= precision.saturating_sub(scale)),
            _ => self.kind().widest(wider.kind()) == wider.kind(),
        }
    }

    /// The most digits that an exact number has before its point and after it. A Doradus batch may put any 64-bit
    /// integer into an INTEGER.
    fn digits(self) -> Option<(u8, u8)> {
        match self {
            Self::SmallInt => Some((5, 0)),
            Self::Integer | Self::Long => Some((19, 0)),
            Self::Numeric { precision, scale } => Some((precision.saturating_sub(scale), scale)),
            _ => None,
        }
    }

    /// The value that the text spells in this type's standard form, if it fits. Base64 is not read here.
    pub fn parse(self, text: &str) -> Option<Value> {
        let word = text.trim();
        // A number that is too large for its type is refused, though infinity itself is not.
        let float = |float: f64| (float.is_finite() || !word.contains(|c: char| c.is_ascii_digit())).then_some(float);
        Some(match self {
            Self::Text => text.into(),
            Self::Varchar(length) => fit_varchar(text, length)?.into(),
            Self::Json => serde_json::from_str::<serde::de::IgnoredAny>(text).ok().map(|_| text)?.into(),
            Self::Jsonb => canonical_json(serde_json::from_str(text).ok()?, 0)?.into(),
            Self::Uuid => canonical_uuid(word)?.into(),
            Self::Binary(Encoding::Hex) => {
                let digits = word.strip_prefix("\\x").unwrap_or(word);
                let is_hex = digits.len().is_multiple_of(2) && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
                is_hex.then(|| digits.to_ascii_uppercase())?.into()
            }
            Self::Binary(Encoding::Base64) => return None,
            Self::Boolean => match word.to_ascii_lowercase().as_str() {
                "t" | "true" | "y" | "yes" | "on" | "1" => true.into(),
                "f" | "false" | "n" | "no" | "off" | "0" => false.into(),
                _ => return None,
            },
            Self::SmallInt => Value::Int(word.parse::<i16>().ok()?.into()),
            Self::Integer => Value::Int(word.parse::<i32>().ok()?.into()),
            Self::Long => Value::Int(word.parse().ok()?),
            Self::Float => float(word.parse::<f32>().ok()?.into())?.into(),
            Self::Double => float(word.parse().ok()?)?.into(),
            Self::Numeric { precision, scale } => {
                Value::Decimal(Decimal::parse_rounded(word, scale).filter(|decimal| decimal.fits(precision))?)
            }
            Self::Timestamp => Value::Timestamp(time::parse_instant(word)?),
            Self::Date => Value::Date(
                micros::parse_date(word.split([' ', 'T']).next()?).filter(|_| micros::parse(word).is_some())?,
            ),
            Self::Time => Value::Time(micros::parse_time(word)?),
            Self::Interval => Value::Interval(Interval::parse(word)?),
            Self::TimestampMicros => Value::Micros(micros::parse_with_offset(word)?.0),
            Self::TimestampTz => Value::Micros(micros::parse(word)?),
        })
    }
}

/// As SQL has it, text that is too long only by spaces is cut.
fn fit_varchar(text: &str, length: u32) -> Option<&str> {
    let end = text.char_indices().nth(length as usize).map_or(text.len(), |(at, _)| at);
    text[end..].bytes().all(|byte| byte == b' ').then(|| &text[..end])
}

/// Keys go by length and then by bytes, the last of equal keys counts, and numbers keep their digits.
fn canonical_json(json: &RawValue, depth: usize) -> Option<String> {
    const MAX_DEPTH: usize = 256;
    let text = Some(json.get()).filter(|_| depth < MAX_DEPTH)?;
    Some(match text.as_bytes().first()? {
        b'{' => {
            let mut members = Vec::from_iter(serde_json::from_str::<BTreeMap<String, &RawValue>>(text).ok()?);
            members.sort_by_key(|(key, _)| key.len());
            let member = |(key, value): (String, _)| {
                Some(format!("{}: {}", Value::Text(key).to_json(), canonical_json(value, depth + 1)?))
            };
            format!("{{{}}}", members.into_iter().map(member).collect::<Option<Vec<_>>>()?.join(", "))
        }
        b'[' => {
            let items = serde_json::from_str::<Vec<&RawValue>>(text).ok()?.into_iter();
            format!("[{}]", items.map(|item| canonical_json(item, depth + 1)).collect::<Option<Vec<_>>>()?.join(", "))
        }
        b'"' => Value::Text(serde_json::from_str(text).ok()?).to_json(),
        _ => Decimal::parse(text).map_or_else(|| text.to_owned(), |number| number.to_string()),
    })
}

fn canonical_uuid(text: &str) -> Option<String> {
    let bare = text.strip_prefix('{').and_then(|text| text.strip_suffix('}')).unwrap_or(text);
    let digits = bare.replace('-', "").to_ascii_lowercase();
    let is_uuid = digits.len() == 32 && digits.bytes().all(|byte| byte.is_ascii_hexdigit());
    is_uuid.then(|| [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(name: &str) -> ScalarType {
        ScalarType::named(name).unwrap()
    }

    #[test]
    fn text_is_read_by_its_type() {
        let cases = [
            ("NUMERIC(4,2)", "12.345", Some("12.35")),
            ("NUMERIC(4,2)", "99.995", None),
            ("SMALLINT", "32768", None),
            ("REAL", "1e39", None),
            ("REAL", "-Infinity", Some("-inf")),
            ("VARCHAR(2)", "äö  ", Some("äö")),
            ("VARCHAR(2)", "abc", None),
            ("UUID", "{A0EEBC999C0B4EF8BB6D6BB9BD380A11}", Some("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")),
            ("JSON", "{\"a\":", None),
            ("JSONB", r#" {"aa":[1.50,1e2], "b":0, "b":"\u0041"}"#, Some(r#"{"b": "A", "aa": [1.50, 100]}"#)),
            ("BYTEA", "\\xdead", Some("DEAD")),
            ("DATE", "2024-02-29T23:00:00-05", Some("2024-02-29")),
            ("TIMESTAMP", "2024-02-29 23:00:00.000001-05", Some("2024-02-29 23:00:00.000001")),
            ("TIMESTAMPTZ", "2024-02-29 23:00:00-05", Some("2024-03-01 04:00:00")),
        ];
        for (name, text, read) in cases {
            assert_eq!(named(name).sql_name(), name);
            assert_eq!(named(name).parse(text).map(|value| value.to_string()).as_deref(), read, "{name} {text}");
        }
    }

    #[test]
    fn a_type_widens_only_to_one_that_holds_all_of_its_values() {
        let pairs = [
            ("smallint", "numeric(7,2)"),
            ("numeric(10,2)", "numeric(12,4)"),
            ("numeric(10,2)", "double"),
            ("date", "timestamptz"),
            ("varchar(3)", "varchar(4)"),
            ("uuid", "text"),
        ];
        for (narrow, wide) in pairs {
            assert!(named(narrow).widens_to(named(wide)) && !named(wide).widens_to(named(narrow)), "{narrow} {wide}");
        }
        assert!(!named("numeric(10,2)").widens_to(named("numeric(11,4)")));
    }
}
