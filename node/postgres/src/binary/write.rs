//! Writes values of every type in binary.

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};
use volans_sql::error::Result;
use volans_sql::types::{NumericForm, SqlType};

use super::{EPOCH_DAYS, EPOCH_MICROS, numeric};

type WriteValue = Box<dyn Fn(usize, &mut BytesMut) + Send + Sync>;

/// Writes the values of one column. The type is looked at once, when the writer is made.
pub(crate) struct BinaryWriter {
    nulls: Option<NullBuffer>,
    write: WriteValue,
}

impl BinaryWriter {
    pub(crate) fn new(column: &ArrayRef, ty: &SqlType) -> Result<Self> {
        let column = cast(column, &ty.arrow())?;
        let write: WriteValue = match ty {
            SqlType::Boolean => {
                let values = column.as_boolean().clone();
                Box::new(move |row, out| out.put_u8(values.value(row).into()))
            }
            SqlType::SmallInt => primitive::<Int16Type>(&column, |value, out| out.put_i16(value)),
            SqlType::Integer => primitive::<Int32Type>(&column, |value, out| out.put_i32(value)),
            SqlType::BigInt => primitive::<Int64Type>(&column, |value, out| out.put_i64(value)),
            SqlType::Oid => primitive::<Int64Type>(&column, |value, out| out.put_u32(value as u32)),
            SqlType::Real => primitive::<Float32Type>(&column, |value, out| out.put_f32(value)),
            SqlType::Double => primitive::<Float64Type>(&column, |value, out| out.put_f64(value)),
            &SqlType::Numeric(digits) => primitive::<Decimal128Type>(&column, move |value, out| {
                numeric::write(value, digits.scale, digits.form == NumericForm::Trimmed, out);
            }),
            SqlType::Date => primitive::<Date32Type>(&column, |days, out| out.put_i32(days.saturating_sub(EPOCH_DAYS))),
            SqlType::Time => primitive::<Time64MicrosecondType>(&column, |micros, out| out.put_i64(micros)),
            SqlType::Timestamp | SqlType::TimestampTz => {
                primitive::<TimestampMicrosecondType>(&column, |micros, out| {
                    out.put_i64(micros.saturating_sub(EPOCH_MICROS));
                })
            }
            SqlType::Interval => primitive::<IntervalMonthDayNanoType>(&column, |interval, out| {
                out.put_i64(interval.nanoseconds / 1000);
                out.put_i32(interval.days);
                out.put_i32(interval.months);
            }),
            SqlType::Bytea => {
                let values = column.as_binary::<i32>().clone();
                Box::new(move |row, out| out.put_slice(values.value(row)))
            }
            SqlType::Unknown | SqlType::Text | SqlType::Varchar(_) | SqlType::Name | SqlType::Json => {
                text(&column, |text, out| out.put_slice(text.as_bytes()))
            }
            SqlType::Char => text(&column, |text, out| out.put_u8(text.bytes().next().unwrap_or(0))),
            SqlType::Jsonb => text(&column, |text, out| {
                // The version of the format.
                out.put_u8(1);
                out.put_slice(text.as_bytes());
            }),
            SqlType::Uuid => text(&column, |text, out| {
                let digits = text.chars().filter_map(|digit| digit.to_digit(16));
                out.put_u128(digits.fold(0, |bits, digit| bits << 4 | u128::from(digit)));
            }),
            SqlType::Array(element) => array(&column, element)?,
            SqlType::Record(fields) => record(&column, fields)?,
        };
        Ok(Self { nulls: column.logical_nulls(), write })
    }

    /// Appends the value's length and the value.
    pub(crate) fn write(&self, row: usize, out: &mut BytesMut) {
        let start = out.len();
        out.put_i32(-1);
        if self.is_valid(row) {
            (self.write)(row, out);
            let length = (out.len() - start - 4) as u32;
            out[start..start + 4].copy_from_slice(&length.to_be_bytes());
        }
    }

    fn is_valid(&self, row: usize) -> bool {
        self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row))
    }
}

fn primitive<T: ArrowPrimitiveType>(
    column: &ArrayRef,
    write: impl Fn(T::Native, &mut BytesMut) + Send + Sync + 'static,
) -> WriteValue {
    let values = column.as_primitive::<T>().values().clone();
    Box::new(move |row, out| write(values[row], out))
}

fn text(column: &ArrayRef, write: impl Fn(&str, &mut BytesMut) + Send + Sync + 'static) -> WriteValue {
    let values = column.as_string_view().clone();
    Box::new(move |row, out| write(values.value(row), out))
}

fn array(column: &ArrayRef, element: &SqlType) -> Result<WriteValue> {
    if element.element().is_some() {
        return Err(volans_sql::error::SqlError::unsupported("an array of more than one dimension, in binary,"));
    }
    let lists = column.as_list::<i32>();
    let (offsets, items, oid) = (lists.offsets().clone(), BinaryWriter::new(lists.values(), element)?, element.oid());
    Ok(Box::new(move |row, out| {
        let range = offsets[row] as usize..offsets[row + 1] as usize;
        // An empty array has no dimension.
        out.put_i32((!range.is_empty()).into());
        out.put_i32(range.clone().any(|item| !items.is_valid(item)).into());
        out.put_u32(oid);
        if !range.is_empty() {
            out.put_u32(range.len() as u32);
            out.put_i32(1);
        }
        range.for_each(|item| items.write(item, out));
    }))
}

fn record(column: &ArrayRef, fields: &[(String, SqlType)]) -> Result<WriteValue> {
    let columns = column.as_struct().columns().iter().zip(fields);
    let writers = columns.map(|(column, (_, ty))| Ok((ty.oid(), BinaryWriter::new(column, ty)?)));
    let writers = writers.collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |row, out| {
        out.put_u32(writers.len() as u32);
        for (oid, writer) in &writers {
            out.put_u32(*oid);
            writer.write(row, out);
        }
    }))
}
