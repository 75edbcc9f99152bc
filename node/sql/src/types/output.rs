//! Writes values of every type in PostgreSQL's text form.

use std::fmt::{Display, LowerExp, Write};

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::buffer::NullBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{
    ArrowPrimitiveType, Date32Type, Decimal128Type, Float32Type, Float64Type, Int16Type, Int32Type, Int64Type,
    IntervalMonthDayNanoType, Time64MicrosecondType, TimestampMicrosecondType,
};

use super::interval::Interval;
use super::{SqlType, Zone, datetime, numeric};
use crate::error::Result;

type WriteRow = Box<dyn Fn(usize, &mut String) + Send + Sync>;

/// Writes the values of one column. The type is looked at once, when the writer is made.
pub struct TextWriter {
    nulls: Option<NullBuffer>,
    write: WriteRow,
}

impl TextWriter {
    pub fn new(column: &ArrayRef, ty: &SqlType, zone: &Zone) -> Result<Self> {
        let column = cast(column, &ty.arrow())?;
        let write: WriteRow = match ty {
            SqlType::Boolean => {
                let values = column.as_boolean().clone();
                Box::new(move |row, out| out.push(if values.value(row) { 't' } else { 'f' }))
            }
            SqlType::SmallInt => primitive::<Int16Type>(&column, |value, out| write_integer(value.into(), out)),
            SqlType::Integer => primitive::<Int32Type>(&column, |value, out| write_integer(value.into(), out)),
            SqlType::BigInt | SqlType::Oid => primitive::<Int64Type>(&column, write_integer),
            SqlType::Real => primitive::<Float32Type>(&column, |value, out| write_float(value, 1e6, out)),
            SqlType::Double => primitive::<Float64Type>(&column, |value, out| write_float(value, 1e15, out)),
            &SqlType::Numeric(digits) => {
                primitive::<Decimal128Type>(&column, move |value, out| numeric::write(value, digits, out))
            }
            SqlType::Date => primitive::<Date32Type>(&column, datetime::write_date),
            SqlType::Time => primitive::<Time64MicrosecondType>(&column, |value, out| {
                datetime::write_time(value.unsigned_abs(), out)
            }),
            SqlType::Timestamp | SqlType::TimestampTz => {
                let zone = (*ty == SqlType::TimestampTz).then(|| zone.clone());
                primitive::<TimestampMicrosecondType>(&column, move |value, out| {
                    datetime::write_timestamp(value, zone.as_ref(), out);
                })
            }
            SqlType::Interval => {
                primitive::<IntervalMonthDayNanoType>(&column, |value, out| Interval::from(value).write(out))
            }
            SqlType::Bytea => {
                let values = column.as_binary::<i32>().clone();
                Box::new(move |row, out| {
                    out.push_str("\\x");
                    write_hex(values.value(row), out);
                })
            }
            SqlType::Array(element) => array(&column, element, zone)?,
            SqlType::Record(fields) => record(&column, fields, zone)?,
            SqlType::Unknown
            | SqlType::Text
            | SqlType::Varchar(_)
            | SqlType::Name
            | SqlType::Char
            | SqlType::Uuid
            | SqlType::Json
            | SqlType::Jsonb => {
                let values = column.as_string_view().clone();
                Box::new(move |row, out| out.push_str(values.value(row)))
            }
        };
        Ok(Self { nulls: column.logical_nulls(), write })
    }

    /// Appends the value in `row`. For NULL it appends nothing and returns false.
    pub fn write(&self, row: usize, out: &mut String) -> bool {
        let present = self.nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row));
        if present {
            (self.write)(row, out);
        }
        present
    }

    pub fn text(&self, row: usize) -> Option<String> {
        let mut text = String::new();
        self.write(row, &mut text).then_some(text)
    }
}

fn primitive<T: ArrowPrimitiveType>(
    column: &ArrayRef,
    write: impl Fn(T::Native, &mut String) + Send + Sync + 'static,
) -> WriteRow {
    let values = column.as_primitive::<T>().values().clone();
    Box::new(move |row, out| write(values[row], out))
}

fn write_integer(value: i64, out: &mut String) {
    let _ = write!(out, "{value}");
}

/// Writes the fewest digits that read back as `value`, with an exponent from `limit` on and below 0.0001.
fn write_float<T: Copy + Into<f64> + Display + LowerExp>(value: T, limit: f64, out: &mut String) {
    let wide: f64 = value.into();
    if wide.is_nan() {
        out.push_str("NaN");
    } else if wide.is_infinite() {
        out.push_str(if wide < 0.0 { "-Infinity" } else { "Infinity" });
    } else if wide == 0.0 || (1e-4..limit).contains(&wide.abs()) {
        let _ = write!(out, "{value}");
    } else {
        let text = format!("{value:e}");
        let (digits, exponent) = text.split_once('e').unwrap_or((&text, "0"));
        let _ = match exponent.parse::<i32>().unwrap_or(0) {
            // The real nearest to 0.0001 lies just below it.
            -4 => write!(out, "{value}"),
            exponent => write!(out, "{digits}e{exponent:+03}"),
        };
    }
}

pub(crate) fn write_hex(bytes: &[u8], out: &mut String) {
    let digit = |nibble: u8| char::from(b"0123456789abcdef"[usize::from(nibble)]);
    out.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
}

/// Puts the text from `start` on in quotes, with `escape(c)` before each quote and backslash.
fn quote_from(start: usize, escape: fn(char) -> char, out: &mut String) {
    let text = out.split_off(start);
    out.push('"');
    for c in text.chars() {
        if c == '"' || c == '\\' {
            out.push(escape(c));
        }
        out.push(c);
    }
    out.push('"');
}

fn needs_quotes(text: &str, special: &[u8]) -> bool {
    text.is_empty() || text.bytes().any(|byte| special.contains(&byte) || b"\",\\ \t\n\r\x0b\x0c".contains(&byte))
}

fn array(column: &ArrayRef, element: &SqlType, zone: &Zone) -> Result<WriteRow> {
    let lists = column.as_list::<i32>();
    let (offsets, items) = (lists.offsets().clone(), TextWriter::new(lists.values(), element, zone)?);
    let nested = element.element().is_some();
    Ok(Box::new(move |row, out| {
        out.push('{');
        for item in offsets[row]..offsets[row + 1] {
            if item > offsets[row] {
                out.push(',');
            }
            let start = out.len();
            if !items.write(item as usize, out) {
                out.push_str("NULL");
            } else if !nested && (needs_quotes(&out[start..], b"{}") || out[start..].eq_ignore_ascii_case("null")) {
                quote_from(start, |_| '\\', out);
            }
        }
        out.push('}');
    }))
}

fn record(column: &ArrayRef, fields: &[(String, SqlType)], zone: &Zone) -> Result<WriteRow> {
    let columns = column.as_struct().columns().iter().zip(fields);
    let writers = columns.map(|(column, (_, ty))| TextWriter::new(column, ty, zone)).collect::<Result<Vec<_>>>()?;
    Ok(Box::new(move |row, out| {
        out.push('(');
        for (n, writer) in writers.iter().enumerate() {
            if n > 0 {
                out.push(',');
            }
            let start = out.len();
            if writer.write(row, out) && needs_quotes(&out[start..], b"()") {
                quote_from(start, |c| c, out);
            }
        }
        out.push(')');
    }))
}
