//! Values between Arrow and the wire, as text or in binary.

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::{ArrayRef, BinaryArray, RecordBatch, StringArray};
use datafusion::common::ScalarValue;
use volans_sql::error::{Result, SqlError};
use volans_sql::types::{Numeric, NumericForm, SqlType, TextWriter, Zone, parse_column};

use crate::binary::{self, BinaryWriter};
use crate::state;
use crate::wire::Format;

enum ColumnWriter {
    Text(TextWriter),
    Binary(BinaryWriter),
}

/// Writes the rows of a batch as the protocol has them, and as COPY's binary format does.
pub(crate) struct RowWriter {
    columns: Vec<ColumnWriter>,
    text: String,
}

impl RowWriter {
    pub(crate) fn new(batch: &RecordBatch, types: &[SqlType], formats: &[Format], zone: &Zone) -> Result<Self> {
        let columns = batch.columns().iter().zip(types).zip(formats).map(|((column, ty), format)| match format {
            Format::Text => TextWriter::new(column, ty, zone).map(ColumnWriter::Text),
            Format::Binary => BinaryWriter::new(column, ty).map(ColumnWriter::Binary),
        });
        Ok(Self { columns: columns.collect::<Result<_>>()?, text: String::new() })
    }

    /// Appends the number of values, and then each after its length.
    pub(crate) fn write(&mut self, row: usize, out: &mut BytesMut) {
        out.put_u16(self.columns.len() as u16);
        for column in &self.columns {
            self.text.clear();
            match column {
                ColumnWriter::Binary(writer) => writer.write(row, out),
                ColumnWriter::Text(writer) if writer.write(row, &mut self.text) => {
                    out.put_u32(self.text.len() as u32);
                    out.extend_from_slice(self.text.as_bytes());
                }
                ColumnWriter::Text(_) => out.put_i32(-1),
            }
        }
    }
}

pub(crate) fn read_column(cells: &BinaryArray, ty: &SqlType, format: Format, zone: &Zone) -> Result<ArrayRef> {
    match format {
        Format::Text => read_text_column(cells, ty, zone),
        Format::Binary => binary::read_column(cells, ty),
    }
}

pub(crate) fn read_text_column(cells: &BinaryArray, ty: &SqlType, zone: &Zone) -> Result<ArrayRef> {
    let has_zero = memchr::memchr(0, cells.value_data()).is_some();
    let texts = StringArray::try_from_binary(cells.clone()).ok().filter(|_| !has_zero).ok_or_else(|| {
        SqlError::new(state::CHARACTER_NOT_IN_REPERTOIRE, "invalid byte sequence for encoding \"UTF8\"")
    })?;
    parse_column(&texts, ty, zone)
}

pub(crate) fn read_parameter(bytes: Option<&[u8]>, ty: &SqlType, format: Format, zone: &Zone) -> Result<ScalarValue> {
    Ok(ScalarValue::try_from_array(&read_column(&BinaryArray::from(vec![bytes]), ty, format, zone)?, 0)?)
}

/// A NUMERIC parameter is planned with a fixed number of digits on each side of the point. For a value that has more,
/// this gives a type that holds it, so that it is neither rounded nor refused.
pub(crate) fn wider_numeric(bytes: &[u8], ty: &SqlType, format: Format) -> Option<SqlType> {
    const MAX_DIGITS: i32 = 38;
    let SqlType::Numeric(planned) = ty else { return None };
    let text = match format {
        Format::Text => str::from_utf8(bytes).ok()?.to_owned(),
        Format::Binary => binary::numeric_to_text(bytes)?,
    };
    let text = text.trim().trim_start_matches(['-', '+']);
    let (digits, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    let (exponent, count) = (i32::from(exponent.parse::<i16>().ok()?), |text: &str| text.len().min(1 << 16) as i32);
    let whole = (count(whole.trim_start_matches('0')) + exponent).clamp(0, MAX_DIGITS);
    let scale = (count(fraction.trim_end_matches('0')) - exponent).clamp(0, MAX_DIGITS - whole);
    let (precision, scale) = ((whole + scale).max(1) as u8, scale as u8);
    let fits = scale <= planned.scale && precision - scale <= planned.precision - planned.scale;
    (!fits).then_some(SqlType::Numeric(Numeric { precision, scale, form: NumericForm::Trimmed }))
}
