//! Arrow arrays to columns and back, for SQL, imports and exports.
//!
//! Going in, `encode` gives an array's values their codes as they are, and `fit` converts them to the field's type.
//! Going out, `decode` turns codes into an array. Neither way makes a [`Value`] for a row, unless the types differ in
//! kind, and then once for each distinct value.

mod decode;
mod encode;
mod fit;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, GenericListArray, ListArray, OffsetSizeTrait};
use arrow_buffer::OffsetBuffer;
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use arrow_schema::{DataType, Field as ArrowField, IntervalUnit, TimeUnit};
use volans_columns::{Coded, Codes, Column, Domain, Vector};
use volans_shared::schema::{Field, ScalarType, Shape};
use volans_shared::{Decimal, Error, Result, Value};

pub use self::fit::Misfit;

pub(crate) const JSON_EXTENSION: &str = "arrow.json";
const UUID_EXTENSION: &str = "arrow.uuid";

/// The Arrow type that [`to_array`] gives. Sets and links are lists.
pub fn data_type(shape: &Shape) -> DataType {
    match values_of(shape) {
        (ty, false) => scalar_data_type(ty),
        (ty, true) => DataType::new_list(scalar_data_type(ty), true),
    }
}

fn scalar_data_type(ty: ScalarType) -> DataType {
    match ty {
        ScalarType::Boolean => DataType::Boolean,
        ScalarType::SmallInt => DataType::Int16,
        ScalarType::Integer => DataType::Int32,
        ScalarType::Long => DataType::Int64,
        ScalarType::Float => DataType::Float32,
        ScalarType::Double => DataType::Float64,
        ScalarType::Numeric { precision, scale } => DataType::Decimal128(precision, scale as i8),
        ScalarType::Text | ScalarType::Varchar(_) | ScalarType::Uuid | ScalarType::Json | ScalarType::Jsonb => {
            DataType::Utf8View
        }
        ScalarType::Binary(_) => DataType::Binary,
        ScalarType::Date => DataType::Date32,
        ScalarType::Time => DataType::Time64(TimeUnit::Microsecond),
        ScalarType::Interval => DataType::Interval(IntervalUnit::MonthDayNano),
        ScalarType::Timestamp | ScalarType::TimestampMicros => DataType::Timestamp(TimeUnit::Microsecond, None),
        ScalarType::TimestampTz => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
    }
}

/// The type of a field's values, and whether a row may have several. A link's values are IDs.
fn values_of(shape: &Shape) -> (ScalarType, bool) {
    shape.scalar().unwrap_or((ScalarType::Text, true))
}

/// The scalar or array that holds the values of an Arrow type. `None` for structs, maps and nested lists.
pub fn shape_of(data_type: &DataType) -> Option<Shape> {
    shape_of_field(&ArrowField::new_list_field(data_type.clone(), true))
}

/// Like [`shape_of`], but also heeds the marks for JSON and UUIDs.
pub fn shape_of_field(field: &ArrowField) -> Option<Shape> {
    match field.data_type() {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            Some(Shape::Array { ty: scalar_type(item.data_type(), extension(item))? })
        }
        other => Some(Shape::Scalar { ty: scalar_type(other, extension(field))?, many: false }),
    }
}

fn extension(field: &ArrowField) -> Option<&str> {
    field.metadata().get(EXTENSION_TYPE_NAME_KEY).map(String::as_str)
}

fn scalar_type(data_type: &DataType, extension: Option<&str>) -> Option<ScalarType> {
    use DataType::*;
    Some(match data_type {
        Utf8 | LargeUtf8 | Utf8View if extension == Some(JSON_EXTENSION) => ScalarType::Json,
        FixedSizeBinary(16) if extension == Some(UUID_EXTENSION) => ScalarType::Uuid,
        Null | Utf8 | LargeUtf8 | Utf8View => ScalarType::Text,
        Boolean => ScalarType::Boolean,
        Int8 | UInt8 | Int16 => ScalarType::SmallInt,
        UInt16 | Int32 => ScalarType::Integer,
        UInt32 | Int64 => ScalarType::Long,
        UInt64 => ScalarType::Numeric { precision: 20, scale: 0 },
        Float16 | Float32 => ScalarType::Float,
        Float64 => ScalarType::Double,
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => {
            // A negative scale stands for zeros before the point.
            let (digits, scale) = (precision.saturating_add(scale.min(&0).unsigned_abs()), (*scale).max(0) as u8);
            ScalarType::numeric(digits.max(scale).min(Decimal::MAX_PRECISION), scale)?
        }
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => ScalarType::BYTEA,
        Date32 | Date64 => ScalarType::Date,
        Time32(_) | Time64(_) => ScalarType::Time,
        Interval(_) | Duration(_) => ScalarType::Interval,
        Timestamp(_, None) => ScalarType::TimestampMicros,
        Timestamp(_, Some(_)) => ScalarType::TimestampTz,
        Dictionary(_, values) => scalar_type(values, extension)?,
        _ => return None,
    })
}

/// A column of the field's type. The error for a value that does not fit names its row, from 1, and the column.
pub fn to_column(array: &dyn Array, field: &Field) -> Result<Column> {
    try_column(array, &field.shape).map_err(|misfit| misfit.into_error(&field.name, 1))
}

/// Like [`to_column`], for a caller that counts rows across arrays or sets bad ones aside.
pub fn try_column(array: &dyn Array, shape: &Shape) -> Result<Column, Misfit> {
    let (ty, many) = values_of(shape);
    let arrays = match array.data_type() {
        DataType::List(_) if many => list_column(array.as_list::<i32>(), ty)?,
        DataType::LargeList(_) if many => list_column(array.as_list::<i64>(), ty)?,
        DataType::FixedSizeList(item, _) if many => {
            return try_column(&*encode::cast(array, &DataType::List(item.clone()))?, shape);
        }
        _ => {
            let values = fit::values(array, ty)?;
            if !matches!(shape, Shape::Array { .. }) {
                return Ok(Column::of_values(values));
            }
            let alone = |at: usize| (values.codes.get(at) != 0).then_some(at..at + 1);
            Column::of_arrays((0..array.len()).map(alone), values.borrowed())
        }
    };
    Ok(match shape {
        Shape::Array { .. } => arrays,
        _ => Column::new(arrays.domain.clone(), arrays.vector.borrowed().without_nulls().into_sets()),
    })
}

fn list_column<O: OffsetSizeTrait>(lists: &GenericListArray<O>, ty: ScalarType) -> Result<Column, Misfit> {
    let offsets = lists.value_offsets();
    let start = |row: usize| offsets[row].as_usize() - offsets[0].as_usize();
    let items =
        fit::values(&*lists.values().slice(offsets[0].as_usize(), start(lists.len())), ty).map_err(|misfit| {
            let row_of =
                |item: usize| offsets.partition_point(|offset| offset.as_usize() - offsets[0].as_usize() <= item) - 1;
            Misfit { row: misfit.row.map(row_of), ..misfit }
        })?;
    let array = |row: usize| lists.is_valid(row).then(|| start(row)..start(row + 1));
    Ok(Column::of_arrays((0..lists.len()).map(array), items))
}

/// All rows of the vector as an array of the shape's [`data_type`]. The domain may be of any kind that converts.
pub fn to_array(domain: &Domain, vector: &Vector<'_>, shape: &Shape) -> Result<ArrayRef> {
    let (ty, many) = values_of(shape);
    let array = |codes: Codes<'_>| decode::array(&Coded { domain: domain.clone(), codes }, ty);
    if !many {
        return array(vector.borrowed().firsts());
    }
    let rows: Vec<_> = (0..vector.rows()).map(|row| vector.array(row)).collect();
    let items: Vec<u32> = rows.iter().flatten().flat_map(Clone::clone).map(|at| at as u32).collect();
    let items = array(vector.codes.gather(&items.into()))?;
    let field = Arc::new(ArrowField::new_list_field(items.data_type().clone(), true));
    let offsets = OffsetBuffer::from_lengths(rows.iter().map(|row| row.as_ref().map_or(0, ExactSizeIterator::len)));
    let nulls = Some(rows.iter().map(Option::is_some).collect());
    Ok(Arc::new(ListArray::try_new(field, offsets, items, nulls).map_err(Error::internal)?))
}

/// Each element as a plan's literal of its type is written. A list is a [`Value::List`].
pub fn to_values(array: &dyn Array) -> Result<Vec<Value>> {
    let shape = shape_of(array.data_type());
    let shape = shape.ok_or_else(|| Error::invalid(format!("no column can hold {}", array.data_type())))?;
    let column = try_column(array, &shape).map_err(|misfit| Error::invalid(misfit.message))?;
    let value = |at: usize| column.domain.value(column.vector.codes.get(at));
    let row = |row: usize| match shape {
        Shape::Array { .. } => column.vector.array(row).map(|items| Value::List(items.map(value).collect())).into(),
        _ => value(row),
    };
    Ok((1..=array.len()).map(row).collect())
}
