//! Reads values of every type from binary.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BinaryArray, BinaryBuilder, BooleanArray, ListArray, PrimitiveArray, StringArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Field, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    IntervalMonthDayNano, IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use volans_sql::error::{Result, SqlError};
use volans_sql::types::{SqlType, Zone, parse_column};

use super::{DAY_MICROS, EPOCH_DAYS, EPOCH_MICROS, Reader, numeric};
use crate::state;
use crate::values::read_text_column;

/// Times are microseconds since 1970 in 64 bits, which reach a little further than this many days each way.
const MAX_DAYS: u32 = 106_750_000;

/// Reads a column from the bytes of its values.
pub(crate) fn read_column(cells: &BinaryArray, ty: &SqlType) -> Result<ArrayRef> {
    match ty {
        SqlType::Boolean => {
            let values = cells.iter().map(|cell| cell.map(|cell| Ok(fixed::<1>(cell, ty)? != [0])).transpose());
            Ok(Arc::new(values.collect::<Result<BooleanArray>>()?))
        }
        SqlType::SmallInt => primitives::<Int16Type, _>(cells, ty, |bytes| Some(i16::from_be_bytes(bytes))),
        SqlType::Integer => primitives::<Int32Type, _>(cells, ty, |bytes| Some(i32::from_be_bytes(bytes))),
        SqlType::BigInt => primitives::<Int64Type, _>(cells, ty, |bytes| Some(i64::from_be_bytes(bytes))),
        SqlType::Oid => primitives::<Int64Type, _>(cells, ty, |bytes| Some(u32::from_be_bytes(bytes).into())),
        // A NaN with other bits would not equal the usual one, nor sort with it.
        SqlType::Real => primitives::<Float32Type, _>(cells, ty, |bytes| {
            Some(f32::from_be_bytes(bytes)).map(|value| if value.is_nan() { f32::NAN } else { value })
        }),
        SqlType::Double => primitives::<Float64Type, _>(cells, ty, |bytes| {
            Some(f64::from_be_bytes(bytes)).map(|value| if value.is_nan() { f64::NAN } else { value })
        }),
        SqlType::Date => primitives::<Date32Type, _>(cells, ty, |bytes| {
            i32::from_be_bytes(bytes).checked_add(EPOCH_DAYS).filter(|days| days.unsigned_abs() <= MAX_DAYS)
        }),
        SqlType::Time => primitives::<Time64MicrosecondType, _>(cells, ty, |bytes| {
            Some(i64::from_be_bytes(bytes)).filter(|micros| (0..=DAY_MICROS).contains(micros))
        }),
        SqlType::Timestamp | SqlType::TimestampTz => primitives::<TimestampMicrosecondType, _>(cells, ty, |bytes| {
            let micros = i64::from_be_bytes(bytes).checked_add(EPOCH_MICROS)?;
            ((micros / DAY_MICROS).unsigned_abs() < MAX_DAYS.into()).then_some(micros)
        }),
        SqlType::Interval => primitives::<IntervalMonthDayNanoType, _>(cells, ty, |bytes| {
            let bits = i128::from_be_bytes(bytes);
            Some(IntervalMonthDayNano::new(bits as i32, (bits >> 32) as i32, ((bits >> 64) as i64).checked_mul(1000)?))
        }),
        SqlType::Bytea => Ok(Arc::new(cells.clone())),
        SqlType::Unknown | SqlType::Text | SqlType::Varchar(_) | SqlType::Name | SqlType::Char | SqlType::Json => {
            read_text_column(cells, ty, &Zone::UTC)
        }
        SqlType::Numeric(_) => through_text(cells, ty, numeric::to_text),
        SqlType::Uuid => {
            through_text(cells, ty, |cell| Some(format!("{:032x}", u128::from_be_bytes(cell.try_into().ok()?))))
        }
        SqlType::Jsonb => through_text(cells, ty, |cell| String::from_utf8(cell.strip_prefix(&[1])?.to_vec()).ok()),
        SqlType::Array(element) => arrays(cells, ty, element),
        SqlType::Record(_) => Err(SqlError::unsupported("input of anonymous composite types")),
    }
}

fn malformed(ty: &SqlType) -> SqlError {
    SqlError::new(state::INVALID_BINARY_REPRESENTATION, format!("incorrect binary data format for type {ty}"))
}

fn fixed<const N: usize>(cell: &[u8], ty: &SqlType) -> Result<[u8; N]> {
    cell.try_into().map_err(|_| malformed(ty))
}

/// `read` gives `None` for a date or a time that is out of range.
fn primitives<T: ArrowPrimitiveType, const N: usize>(
    cells: &BinaryArray,
    ty: &SqlType,
    read: impl Fn([u8; N]) -> Option<T::Native>,
) -> Result<ArrayRef> {
    let out_of_range = || SqlError::new(state::DATETIME_FIELD_OVERFLOW, format!("{ty} out of range"));
    let value = |cell| read(fixed(cell, ty)?).ok_or_else(out_of_range);
    let values = cells.iter().map(|cell| cell.map_or(Ok(T::Native::default()), value)).collect::<Result<Vec<_>>>()?;
    Ok(Arc::new(PrimitiveArray::<T>::new(values.into(), cells.nulls().cloned()).with_data_type(ty.arrow())))
}

fn through_text(cells: &BinaryArray, ty: &SqlType, text: impl Fn(&[u8]) -> Option<String>) -> Result<ArrayRef> {
    let texts = cells.iter().map(|cell| cell.map(|cell| text(cell).ok_or_else(|| malformed(ty))).transpose());
    parse_column(&texts.collect::<Result<StringArray>>()?, ty, &Zone::UTC)
}

fn arrays(cells: &BinaryArray, ty: &SqlType, element: &SqlType) -> Result<ArrayRef> {
    let mut items = BinaryBuilder::new();
    let lengths = cells.iter().map(|cell| cell.map_or(Ok(0), |cell| split_array(cell, ty, element, &mut items)));
    let offsets = OffsetBuffer::from_lengths(lengths.collect::<Result<Vec<_>>>()?);
    let field = Arc::new(Field::new_list_field(element.arrow(), true));
    Ok(Arc::new(ListArray::try_new(field, offsets, read_column(&items.finish(), element)?, cells.nulls().cloned())?))
}

/// Adds the array's elements to `items`, and gives their number.
fn split_array(cell: &[u8], ty: &SqlType, element: &SqlType, items: &mut BinaryBuilder) -> Result<usize> {
    let mut reader = Reader(cell);
    let (Some(dimensions), Some(_has_nulls), Some(oid)) = (reader.i32(), reader.i32(), reader.i32()) else {
        return Err(malformed(ty));
    };
    let sent = SqlType::from_oid(oid.cast_unsigned());
    if !sent.is_some_and(|sent| sent.oid() == element.oid() || sent.is_text() && element.is_text()) {
        let message = format!("binary data has array element type {oid} instead of expected {element}");
        return Err(SqlError::new(state::DATATYPE_MISMATCH, message));
    }
    let length = match dimensions {
        0 => Some(0),
        // The lower bound is not kept: every array begins at 1.
        1 => reader.i32().zip(reader.i32()).and_then(|(length, _)| usize::try_from(length).ok()),
        2.. => return Err(SqlError::unsupported("an array of more than one dimension")),
        _ => None,
    };
    let whole = |length: &usize| (0..*length).all(|_| reader.cell().map(|item| items.append_option(item)).is_some());
    length.filter(whole).filter(|_| reader.0.is_empty()).ok_or_else(|| malformed(ty))
}
