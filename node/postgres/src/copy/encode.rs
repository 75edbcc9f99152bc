//! Writing rows in COPY's formats. Each row is one message.

use bytes::{BufMut, BytesMut};
use datafusion::arrow::array::RecordBatch;
use pgwire::messages::copy::{CopyDone, CopyOutResponse, MESSAGE_TYPE_BYTE_COPY_DATA as COPY_DATA};
use volans_sql::dialect::OutputColumn;
use volans_sql::types::{SqlType, TextWriter, Zone};

use super::BINARY_SIGNATURE;
use super::options::{Layout, Options};
use crate::values::RowWriter;
use crate::wire::{Format, Output, Result};

pub(crate) struct Encoder {
    options: Options,
    types: Vec<SqlType>,
    always_quoted: Vec<bool>,
    zone: Zone,
}

impl Encoder {
    /// Tells the client that the copy begins, and sends the header.
    pub(crate) fn begin(options: &Options, columns: &[OutputColumn], zone: Zone, output: &mut Output) -> Result<Self> {
        let (names, types): (Vec<_>, _) = columns.iter().map(|column| (column.name.clone(), column.ty.clone())).unzip();
        let encoder = Self { always_quoted: options.force_quote.among(&names)?, options: options.clone(), types, zone };
        let format = options.format();
        output.send(CopyOutResponse::new(format as i8, names.len() as i16, vec![format as i16; names.len()]))?;
        if format == Format::Binary {
            // The flags and the length of the extension are zero.
            output.send_with(COPY_DATA, |out| out.put_slice(&[BINARY_SIGNATURE, &[0; 8]].concat()))?;
        } else if options.header {
            output
                .send_with(COPY_DATA, |out| encoder.line(out, |index, out| encoder.cell(&names[index], false, out)))?;
        }
        Ok(encoder)
    }

    pub(crate) async fn send(&self, batch: &RecordBatch, output: &mut Output) -> Result<()> {
        if self.options.layout == Layout::Binary {
            let mut writer = RowWriter::new(batch, &self.types, &vec![Format::Binary; self.types.len()], &self.zone)?;
            return output.send_rows(COPY_DATA, batch.num_rows(), |row, out| writer.write(row, out)).await;
        }
        let writers =
            batch.columns().iter().zip(&self.types).map(|(column, ty)| TextWriter::new(column, ty, &self.zone));
        let (writers, mut text) = (writers.collect::<Result<Vec<_>, _>>()?, String::new());
        let write = |row, out: &mut BytesMut| {
            self.line(out, |index, out| {
                text.clear();
                if writers[index].write(row, &mut text) {
                    self.cell(&text, self.always_quoted[index], out);
                } else {
                    out.extend_from_slice(self.options.null.as_bytes());
                }
            });
        };
        output.send_rows(COPY_DATA, batch.num_rows(), write).await
    }

    pub(crate) fn finish(self, output: &mut Output) -> Result<()> {
        if self.options.layout == Layout::Binary {
            output.send_with(COPY_DATA, |out| out.put_i16(-1))?;
        }
        output.send(CopyDone::new())
    }

    fn line(&self, out: &mut BytesMut, mut cell: impl FnMut(usize, &mut BytesMut)) {
        for index in 0..self.types.len() {
            if index > 0 {
                out.put_u8(self.options.delimiter);
            }
            cell(index, out);
        }
        out.put_u8(b'\n');
    }

    fn cell(&self, text: &str, always_quoted: bool, out: &mut BytesMut) {
        let Options { layout, delimiter, quote, escape, ref null, .. } = self.options;
        if layout == Layout::Text {
            return write_escaped(text.as_bytes(), out, |byte| match byte {
                8..=13 => Some([b'\\', b"btnvfr"[usize::from(byte - 8)]]),
                _ => (byte == b'\\' || byte == delimiter).then_some([b'\\', byte]),
            });
        }
        let is_special = |byte| byte == delimiter || byte == quote || byte == b'\n' || byte == b'\r';
        // Alone on a line, `\.` would end the data.
        if always_quoted || text == null || text.bytes().any(is_special) || text == "\\." && self.types.len() == 1 {
            out.put_u8(quote);
            write_escaped(text.as_bytes(), out, |byte| (byte == quote || byte == escape).then_some([escape, byte]));
            out.put_u8(quote);
        } else {
            out.extend_from_slice(text.as_bytes());
        }
    }
}

fn write_escaped(mut text: &[u8], out: &mut BytesMut, escaped: impl Fn(u8) -> Option<[u8; 2]>) {
    while let Some((at, pair)) = text.iter().enumerate().find_map(|(at, byte)| Some((at, escaped(*byte)?))) {
        out.extend_from_slice(&text[..at]);
        out.extend_from_slice(&pair);
        text = &text[at + 1..];
    }
    out.extend_from_slice(text);
}
