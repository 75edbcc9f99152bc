//! What PostgreSQL calls each type: in SQL, in its catalogs and on the wire.

use std::fmt;

use datafusion::sql::sqlparser::ast::{self, ArrayElemTypeDef, CharacterLength, ExactNumberInfo, TimezoneInfo};

use super::numeric::MAX_DIGITS;
use super::{Numeric, NumericForm, SqlType};
use crate::error::{Result, SqlError, state};

struct Entry {
    ty: SqlType,
    internal_name: &'static str,
    name: &'static str,
    oid: u32,
    array_oid: u32,
    size: i16,
}

const fn entry(ty: SqlType, internal_name: &'static str, name: &'static str, oids: [u32; 2], size: i16) -> Entry {
    Entry { ty, internal_name, name, oid: oids[0], array_oid: oids[1], size }
}

static ENTRIES: [Entry; 23] = [
    entry(SqlType::Unknown, "unknown", "unknown", [705, 0], -2),
    entry(SqlType::Boolean, "bool", "boolean", [16, 1000], 1),
    entry(SqlType::SmallInt, "int2", "smallint", [21, 1005], 2),
    entry(SqlType::Integer, "int4", "integer", [23, 1007], 4),
    entry(SqlType::BigInt, "int8", "bigint", [20, 1016], 8),
    entry(SqlType::Real, "float4", "real", [700, 1021], 4),
    entry(SqlType::Double, "float8", "double precision", [701, 1022], 8),
    entry(SqlType::NUMERIC, "numeric", "numeric", [1700, 1231], -1),
    entry(SqlType::Text, "text", "text", [25, 1009], -1),
    entry(SqlType::Varchar(None), "varchar", "character varying", [1043, 1015], -1),
    entry(SqlType::Bytea, "bytea", "bytea", [17, 1001], -1),
    entry(SqlType::Uuid, "uuid", "uuid", [2950, 2951], 16),
    entry(SqlType::Json, "json", "json", [114, 199], -1),
    entry(SqlType::Jsonb, "jsonb", "jsonb", [3802, 3807], -1),
    entry(SqlType::Date, "date", "date", [1082, 1182], 4),
    entry(SqlType::Time, "time", "time without time zone", [1083, 1183], 8),
    entry(SqlType::Interval, "interval", "interval", [1186, 1187], 16),
    entry(SqlType::Timestamp, "timestamp", "timestamp without time zone", [1114, 1115], 8),
    entry(SqlType::TimestampTz, "timestamptz", "timestamp with time zone", [1184, 1185], 8),
    entry(SqlType::Oid, "oid", "oid", [26, 1028], 4),
    entry(SqlType::Name, "name", "name", [19, 1003], 64),
    entry(SqlType::Char, "char", "\"char\"", [18, 1002], 1),
    entry(SqlType::Record(Vec::new()), "record", "record", [2249, 2287], -1),
];

/// Types of PostgreSQL that are refused by name and not reported as unknown.
const MISSING: &str = "bit bigserial box bpchar cidr circle daterange inet int4range int8range jsonpath line lseg \
    macaddr money numrange path point polygon serial smallserial timetz tsquery tsrange tstzrange tsvector varbit xml";

const MAX_VARCHAR: u64 = 10_485_760;

impl SqlType {
    /// Every type that is not an array, without modifiers.
    pub fn all() -> impl Iterator<Item = Self> {
        ENTRIES.iter().map(|entry| entry.ty.clone())
    }

    /// The entry of this type, or of its elements.
    fn entry(&self) -> &'static Entry {
        let kind = std::mem::discriminant(self);
        match self {
            Self::Array(element) => element.entry(),
            _ => ENTRIES.iter().find(|entry| std::mem::discriminant(&entry.ty) == kind).unwrap_or(&ENTRIES[0]),
        }
    }

    /// The name in `pg_type`, such as `int4` or `_text`.
    pub fn internal_name(&self) -> String {
        format!("{}{}", if self.element().is_some() { "_" } else { "" }, self.entry().internal_name)
    }

    /// The name without modifiers, as `pg_typeof` and error messages give it.
    pub fn base_name(&self) -> String {
        format!("{}{}", self.entry().name, if self.element().is_some() { "[]" } else { "" })
    }

    pub fn oid(&self) -> u32 {
        if self.element().is_some() { self.entry().array_oid } else { self.entry().oid }
    }

    pub fn from_oid(oid: u32) -> Option<Self> {
        const BPCHAR: u32 = 1042;
        ENTRIES.iter().find_map(|entry| match oid {
            0 => None,
            BPCHAR => Some(Self::Text),
            _ if oid == entry.oid => Some(entry.ty.clone()),
            _ if oid == entry.array_oid => Some(Self::array(entry.ty.clone())),
            _ => None,
        })
    }

    /// PostgreSQL's `typlen`: the bytes of a value, or -1 if that varies.
    pub fn size(&self) -> i16 {
        if self.element().is_some() { -1 } else { self.entry().size }
    }

    /// PostgreSQL's `typmod`: the declared length or precision, or -1.
    pub fn modifier(&self) -> i32 {
        match self {
            Self::Varchar(Some(length)) => i32::try_from(*length).map_or(-1, |length| length.saturating_add(4)),
            Self::Numeric(Numeric { precision, scale, form: NumericForm::Declared }) => {
                (i32::from(*precision) << 16 | i32::from(*scale)) + 4
            }
            Self::Array(element) => element.modifier(),
            _ => -1,
        }
    }

    /// A short text that [`Self::decode`] turns back into exactly this type.
    pub fn encode(&self) -> String {
        match self {
            Self::Array(element) => format!("{}[]", element.encode()),
            Self::Varchar(Some(length)) => format!("varchar({length})"),
            Self::Numeric(Numeric { precision, scale, form }) => match form {
                NumericForm::Declared => format!("numeric({precision},{scale})"),
                NumericForm::Computed => format!("computed({precision},{scale})"),
                NumericForm::Trimmed => format!("trimmed({precision},{scale})"),
            },
            Self::Record(fields) => {
                let fields: Vec<_> = fields.iter().map(|(name, ty)| (name, ty.encode())).collect();
                format!("record({})", serde_json::to_string(&fields).unwrap_or_default())
            }
            _ => self.entry().internal_name.to_owned(),
        }
    }

    pub fn decode(text: &str) -> Option<Self> {
        if let Some(element) = text.strip_suffix("[]") {
            return Self::decode(element).map(Self::array);
        }
        let Some((name, arguments)) = text.strip_suffix(')').and_then(|text| text.split_once('(')) else {
            return ENTRIES.iter().find(|entry| entry.internal_name == text).map(|entry| entry.ty.clone());
        };
        let form = match name {
            "varchar" => return Some(Self::Varchar(Some(arguments.parse().ok()?))),
            "record" => {
                let fields: Vec<(String, String)> = serde_json::from_str(arguments).ok()?;
                let fields = fields.into_iter().map(|(name, ty)| Some((name, Self::decode(&ty)?)));
                return fields.collect::<Option<_>>().map(Self::Record);
            }
            "numeric" => NumericForm::Declared,
            "computed" => NumericForm::Computed,
            "trimmed" => NumericForm::Trimmed,
            _ => return None,
        };
        let (precision, scale) = arguments.split_once(',')?;
        let (precision, scale) = (precision.parse().ok()?, scale.parse().ok()?);
        ((1..=MAX_DIGITS).contains(&precision) && scale <= precision).then_some(Self::Numeric(Numeric {
            precision,
            scale,
            form,
        }))
    }

    pub fn from_ast(data_type: &ast::DataType) -> Result<Self> {
        use ast::DataType as T;
        Ok(match data_type {
            T::Bool | T::Boolean => Self::Boolean,
            T::SmallInt(None) | T::Int2(None) => Self::SmallInt,
            T::Int(None) | T::Integer(None) | T::Int4(None) => Self::Integer,
            T::BigInt(None) | T::Int8(None) => Self::BigInt,
            T::Real | T::Float4 | T::Float(ExactNumberInfo::Precision(1..=24)) => Self::Real,
            T::DoublePrecision | T::Float8 | T::Double(ExactNumberInfo::None) => Self::Double,
            T::Float(ExactNumberInfo::None | ExactNumberInfo::Precision(25..=53)) => Self::Double,
            T::Numeric(digits) | T::Decimal(digits) | T::Dec(digits) => match *digits {
                ExactNumberInfo::None => Self::NUMERIC,
                ExactNumberInfo::Precision(precision) => declared_numeric(precision, 0)?,
                ExactNumberInfo::PrecisionAndScale(precision, scale) => declared_numeric(precision, scale)?,
            },
            T::Text => Self::Text,
            T::Varchar(length) | T::CharacterVarying(length) | T::CharVarying(length) => match length {
                None | Some(CharacterLength::Max) => Self::Varchar(None),
                Some(CharacterLength::IntegerLength { length, .. }) => declared_varchar(*length)?,
            },
            T::Char(_) | T::Character(_) => {
                return Err(SqlError::unsupported("the blank-padded type character").with_hint("Use varchar or text."));
            }
            T::Bytea => Self::Bytea,
            T::Uuid => Self::Uuid,
            T::JSON => Self::Json,
            T::JSONB => Self::Jsonb,
            T::Date => Self::Date,
            T::Time(_, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => Self::Time,
            T::Timestamp(_, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => Self::Timestamp,
            T::Timestamp(_, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone) => Self::TimestampTz,
            T::Interval { fields: None, .. } => Self::Interval,
            T::Array(ArrayElemTypeDef::SquareBracket(element, _) | ArrayElemTypeDef::Qualified(element, _)) => {
                // PostgreSQL ignores declared dimensions too.
                match Self::from_ast(element)? {
                    array @ Self::Array(_) => array,
                    element => Self::array(element),
                }
            }
            T::Custom(name, modifiers) => {
                let Some(ident) = name.0.last().and_then(ast::ObjectNamePart::as_ident) else {
                    return Err(SqlError::unsupported(format!("the type {name}")));
                };
                Self::from_name(&ident.value.to_lowercase(), modifiers).map_err(|error| error.at(ident.span))?
            }
            other => return Err(SqlError::unsupported(format!("the type {}", other.to_string().to_lowercase()))),
        })
    }

    /// The type with this name in `pg_type`.
    pub(crate) fn from_name(name: &str, modifiers: &[String]) -> Result<Self> {
        let numbers: Vec<u32> = modifiers.iter().filter_map(|text| text.parse().ok()).collect();
        match (name, numbers.as_slice()) {
            ("varchar", &[length]) => return declared_varchar(length.into()),
            ("numeric", &[precision]) => return declared_numeric(precision.into(), 0),
            ("numeric", &[precision, scale]) => return declared_numeric(precision.into(), scale.into()),
            _ => {}
        }
        let element = name.strip_prefix('_');
        match ENTRIES.iter().find(|entry| entry.internal_name == element.unwrap_or(name)) {
            Some(entry) if element.is_some() => Ok(Self::array(entry.ty.clone())),
            Some(entry) => Ok(entry.ty.clone()),
            None if MISSING.split(' ').any(|missing| missing == name) => {
                Err(SqlError::unsupported(format!("the type {name}")))
            }
            None => Err(SqlError::new(state::UNDEFINED_OBJECT, format!("type \"{name}\" does not exist"))
                .suggest(name, ENTRIES.iter().flat_map(|entry| [entry.name, entry.internal_name]))),
        }
    }
}

fn declared_numeric(precision: u64, scale: i64) -> Result<SqlType> {
    match (u8::try_from(precision), u8::try_from(scale)) {
        (Ok(0), _) => Err(SqlError::invalid_parameter("NUMERIC precision 0 must be between 1 and 38")),
        (Ok(precision @ ..=MAX_DIGITS), Ok(scale)) if scale <= precision => Ok(SqlType::numeric(precision, scale)),
        _ => Err(SqlError::unsupported(format!("numeric({precision},{scale})"))
            .with_detail("The precision is at most 38, and the scale is between 0 and the precision.")),
    }
}

fn declared_varchar(length: u64) -> Result<SqlType> {
    match length {
        1..=MAX_VARCHAR => Ok(SqlType::Varchar(u32::try_from(length).ok())),
        _ => Err(SqlError::invalid_parameter(format!("length for type varchar must be between 1 and {MAX_VARCHAR}"))),
    }
}

/// The name with its modifiers, as `format_type` gives it.
impl fmt::Display for SqlType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Array(element) => write!(f, "{element}[]"),
            Self::Varchar(Some(length)) => write!(f, "character varying({length})"),
            Self::Numeric(Numeric { precision, scale, form: NumericForm::Declared }) => {
                write!(f, "numeric({precision},{scale})")
            }
            _ => f.write_str(self.entry().name),
        }
    }
}
