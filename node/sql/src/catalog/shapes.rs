//! SQL's types, and the shapes that their columns are stored in.

use volans_shared::schema::{ScalarType, Shape};
use volans_shared::table::ColumnDefinition;

use crate::error::{Result, SqlError};
use crate::types::{Numeric, SqlType};

/// The shape in which SQL reads and writes a column. An import or a Doradus batch may put any 64-bit number into an
/// INTEGER, so to SQL that is a BIGINT unless SQL declared it.
pub(crate) fn column_shape(column: &ColumnDefinition) -> &Shape {
    match (&column.shape, column.is_declared()) {
        (Shape::Scalar { ty: ScalarType::Integer, many: false }, false) => {
            &Shape::Scalar { ty: ScalarType::Long, many: false }
        }
        (Shape::Scalar { ty: ScalarType::Integer, many: true }, false) => {
            &Shape::Scalar { ty: ScalarType::Long, many: true }
        }
        (Shape::Array { ty: ScalarType::Integer }, false) => &Shape::Array { ty: ScalarType::Long },
        (shape, _) => shape,
    }
}

/// The type of a stored column. A set is an array, and a link is an array of the far IDs. An xlink stores nothing, and
/// so is no column.
pub(crate) fn type_of(shape: &Shape) -> Option<SqlType> {
    match (shape, shape.scalar()) {
        (_, Some((ty, false))) => Some(scalar_type(ty)),
        (_, Some((ty, true))) => Some(SqlType::array(scalar_type(ty))),
        (Shape::Link { .. }, None) => Some(SqlType::array(SqlType::Text)),
        _ => None,
    }
}

pub(crate) fn shape_of(ty: &SqlType) -> Result<Shape> {
    let shape = match ty.element() {
        Some(element) => stored_type(element).map(|ty| Shape::Array { ty }),
        None => stored_type(ty).map(|ty| Shape::Scalar { ty, many: false }),
    };
    shape.ok_or_else(|| SqlError::unsupported(format!("a column of type {ty}")))
}

fn scalar_type(ty: ScalarType) -> SqlType {
    const FREE: Numeric = Numeric::UNCONSTRAINED;
    match ty {
        ScalarType::Text => SqlType::Text,
        ScalarType::Boolean => SqlType::Boolean,
        ScalarType::SmallInt => SqlType::SmallInt,
        ScalarType::Integer => SqlType::Integer,
        ScalarType::Long => SqlType::BigInt,
        ScalarType::Float => SqlType::Real,
        ScalarType::Double => SqlType::Double,
        ScalarType::Numeric { precision, scale } if (precision, scale) == (FREE.precision, FREE.scale) => {
            SqlType::NUMERIC
        }
        ScalarType::Numeric { precision, scale } => SqlType::numeric(precision, scale),
        ScalarType::Varchar(length) => SqlType::Varchar(Some(length)),
        ScalarType::Binary(_) => SqlType::Bytea,
        ScalarType::Uuid => SqlType::Uuid,
        ScalarType::Json => SqlType::Json,
        ScalarType::Jsonb => SqlType::Jsonb,
        ScalarType::Date => SqlType::Date,
        ScalarType::Time => SqlType::Time,
        ScalarType::Interval => SqlType::Interval,
        ScalarType::Timestamp | ScalarType::TimestampMicros => SqlType::Timestamp,
        ScalarType::TimestampTz => SqlType::TimestampTz,
    }
}

fn stored_type(ty: &SqlType) -> Option<ScalarType> {
    Some(match ty {
        SqlType::Unknown | SqlType::Text | SqlType::Varchar(None) | SqlType::Name | SqlType::Char => ScalarType::Text,
        SqlType::Boolean => ScalarType::Boolean,
        SqlType::SmallInt => ScalarType::SmallInt,
        SqlType::Integer => ScalarType::Integer,
        SqlType::BigInt | SqlType::Oid => ScalarType::Long,
        SqlType::Real => ScalarType::Float,
        SqlType::Double => ScalarType::Double,
        SqlType::Numeric(numeric) => ScalarType::numeric(numeric.precision, numeric.scale)?,
        SqlType::Varchar(Some(length)) => ScalarType::Varchar(*length),
        SqlType::Bytea => ScalarType::BYTEA,
        SqlType::Uuid => ScalarType::Uuid,
        SqlType::Json => ScalarType::Json,
        SqlType::Jsonb => ScalarType::Jsonb,
        SqlType::Date => ScalarType::Date,
        SqlType::Time => ScalarType::Time,
        SqlType::Interval => ScalarType::Interval,
        SqlType::Timestamp => ScalarType::TimestampMicros,
        SqlType::TimestampTz => ScalarType::TimestampTz,
        SqlType::Array(_) | SqlType::Record(_) => return None,
    })
}
