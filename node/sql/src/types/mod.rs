//! SQL's types: their names and OIDs in PostgreSQL, their form in Arrow, and their values as text.

pub(crate) mod calendar;
mod convert;
pub(crate) mod datetime;
mod input;
pub(crate) mod interval;
pub(crate) mod json;
mod names;
pub(crate) mod numeric;
mod output;
mod zone;

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};

pub(crate) use self::convert::{Coercion, coercion, convert, is_lossless};
pub(crate) use self::input::{parse_bytea, parse_hex};
pub use self::input::{parse_column, parse_value};
pub use self::numeric::{Numeric, NumericForm};
pub use self::output::TextWriter;
pub(crate) use self::output::write_hex;
pub use self::zone::Zone;
use crate::error::{Result, SqlError};

/// The key of the field metadata that names a type which Arrow's type alone does not.
const TYPE_KEY: &str = "volans.type";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum SqlType {
    /// A quoted literal, NULL or a parameter, until its context gives it a type.
    Unknown,
    Boolean,
    SmallInt,
    Integer,
    BigInt,
    Real,
    Double,
    Numeric(Numeric),
    Text,
    Varchar(Option<u32>),
    Bytea,
    Uuid,
    /// JSON as it was written.
    Json,
    /// JSON in canonical text, so that equal documents are equal texts.
    Jsonb,
    Date,
    Time,
    Interval,
    Timestamp,
    TimestampTz,
    /// An identifier in the system catalogs, held as a 64-bit integer.
    Oid,
    /// A name in the system catalogs.
    Name,
    /// The system catalogs' one-letter `"char"`.
    Char,
    /// An array of one dimension.
    Array(Box<SqlType>),
    /// A row of named values.
    Record(Vec<(String, SqlType)>),
}

impl SqlType {
    /// `NUMERIC` with no precision.
    pub const NUMERIC: Self = Self::Numeric(Numeric::UNCONSTRAINED);

    /// `NUMERIC(precision, scale)`.
    pub fn numeric(precision: u8, scale: u8) -> Self {
        Self::Numeric(Numeric { precision, scale, form: NumericForm::Declared })
    }

    pub fn array(element: Self) -> Self {
        Self::Array(Box::new(element))
    }

    pub fn element(&self) -> Option<&Self> {
        match self {
            Self::Array(element) => Some(element),
            _ => None,
        }
    }

    pub fn is_integer(&self) -> bool {
        matches!(self, Self::SmallInt | Self::Integer | Self::BigInt)
    }

    pub fn is_float(&self) -> bool {
        matches!(self, Self::Real | Self::Double)
    }

    pub fn is_number(&self) -> bool {
        self.is_integer() || self.is_float() || matches!(self, Self::Numeric(_))
    }

    pub fn is_text(&self) -> bool {
        matches!(self, Self::Text | Self::Varchar(_) | Self::Name | Self::Char)
    }

    pub fn is_json(&self) -> bool {
        matches!(self, Self::Json | Self::Jsonb)
    }

    /// The Arrow type of this type's values in every plan and result.
    pub fn arrow(&self) -> DataType {
        match self {
            Self::Boolean => DataType::Boolean,
            Self::SmallInt => DataType::Int16,
            Self::Integer => DataType::Int32,
            Self::BigInt | Self::Oid => DataType::Int64,
            Self::Real => DataType::Float32,
            Self::Double => DataType::Float64,
            Self::Numeric(numeric) => numeric.arrow(),
            Self::Unknown | Self::Text | Self::Varchar(_) | Self::Name | Self::Char => DataType::Utf8View,
            Self::Uuid | Self::Json | Self::Jsonb => DataType::Utf8View,
            Self::Bytea => DataType::Binary,
            Self::Date => DataType::Date32,
            Self::Time => DataType::Time64(TimeUnit::Microsecond),
            Self::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
            Self::Timestamp => DataType::Timestamp(TimeUnit::Microsecond, None),
            Self::TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
            Self::Array(element) => DataType::List(Arc::new(Field::new_list_field(element.arrow(), true))),
            Self::Record(fields) => {
                DataType::Struct(fields.iter().map(|(name, ty)| Field::new(name, ty.arrow(), true)).collect())
            }
        }
    }

    /// A field from which [`Self::from_field`] gives this type back.
    pub fn field(&self, name: impl Into<String>, nullable: bool) -> Field {
        let field = Field::new(name, self.arrow(), nullable);
        if Self::from_arrow(field.data_type()).is_ok_and(|plain| plain == *self) {
            return field;
        }
        field.with_metadata(HashMap::from([(TYPE_KEY.to_owned(), self.encode())]))
    }

    pub fn from_field(field: &Field) -> Result<Self> {
        match field.metadata().get(TYPE_KEY).and_then(|text| Self::decode(text)) {
            Some(ty) => Ok(ty),
            None => Self::from_arrow(field.data_type()),
        }
    }

    /// The type that holds every value of an Arrow type. Its own Arrow type may be another.
    pub fn from_arrow(data_type: &DataType) -> Result<Self> {
        Ok(match data_type {
            DataType::Boolean => Self::Boolean,
            DataType::Int8 | DataType::UInt8 | DataType::Int16 => Self::SmallInt,
            DataType::UInt16 | DataType::Int32 => Self::Integer,
            DataType::UInt32 | DataType::Int64 => Self::BigInt,
            DataType::UInt64 => Self::numeric(20, 0),
            DataType::Float16 | DataType::Float32 => Self::Real,
            DataType::Float64 => Self::Double,
            DataType::Decimal32(precision, scale @ 0..)
            | DataType::Decimal64(precision, scale @ 0..)
            | DataType::Decimal128(precision, scale @ 0..) => Self::numeric(*precision, scale.unsigned_abs()),
            DataType::Null | DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => Self::Text,
            DataType::Binary | DataType::LargeBinary | DataType::BinaryView | DataType::FixedSizeBinary(_) => {
                Self::Bytea
            }
            DataType::Date32 | DataType::Date64 => Self::Date,
            DataType::Time32(_) | DataType::Time64(_) => Self::Time,
            DataType::Interval(_) | DataType::Duration(_) => Self::Interval,
            DataType::Timestamp(_, None) => Self::Timestamp,
            DataType::Timestamp(_, Some(_)) => Self::TimestampTz,
            DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
                Self::array(Self::from_field(item)?)
            }
            DataType::Struct(fields) => Self::Record(
                fields
                    .iter()
                    .map(|field| Ok((field.name().clone(), Self::from_field(field)?)))
                    .collect::<Result<_>>()?,
            ),
            DataType::Dictionary(_, values) => Self::from_arrow(values)?,
            other => return Err(SqlError::unsupported(format!("the Arrow type {other}"))),
        })
    }

    /// This type without the length or precision that it was declared with, as the result of an expression has it.
    #[must_use]
    pub(crate) fn without_modifier(&self) -> Self {
        match self {
            Self::Varchar(_) => Self::Varchar(None),
            Self::Numeric(numeric) if numeric.form == NumericForm::Declared => {
                Self::Numeric(Numeric { form: NumericForm::Computed, ..*numeric })
            }
            Self::Array(element) => Self::array(element.without_modifier()),
            other => other.clone(),
        }
    }

    /// The digits of an exact number's type.
    pub(crate) fn digits(&self) -> Option<Numeric> {
        match self {
            Self::SmallInt => Some(Numeric::computed(5, 0)),
            Self::Integer => Some(Numeric::computed(10, 0)),
            Self::BigInt | Self::Oid => Some(Numeric::computed(19, 0)),
            Self::Numeric(numeric) => Some(*numeric),
            _ => None,
        }
    }
}
