//! A query's rows in the formats that people and programs read.

mod arrow;
mod batches;
mod table;
mod text;

use std::io::{self, Write};

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use volans_shared::api::{Column, QueryReply};
use volans_shared::render::Formulas;
use volans_shared::{Error, Json, Result};

use self::arrow::Layout;
pub use self::batches::{columns, rows};

pub const ARROW_MEDIA_TYPE: &str = "application/vnd.apache.arrow.stream";

/// The most rows that a format holds in its own form at a time.
const BLOCK_ROWS: usize = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    /// Aligned for a terminal.
    Table,
    Csv(Formulas),
    /// One array of objects.
    Json,
    /// An object a line.
    Ndjson,
    Parquet,
    /// An Arrow IPC stream.
    Arrow,
}

/// Writes rows as they come, a block at a time.
pub struct RowWriter<'a> {
    encoder: Box<dyn Encoder + Send + 'a>,
    columns: Vec<Column>,
}

trait Encoder {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()>;

    fn write_batch(&mut self, batch: &RecordBatch, columns: &[Column]) -> io::Result<()> {
        self.write(&rows(batch, columns).map_err(io::Error::other)?)
    }

    fn finish(&mut self) -> io::Result<()>;
}

impl<'a> RowWriter<'a> {
    pub fn new(format: Format, columns: &[Column], out: impl Write + Send + 'a) -> io::Result<Self> {
        Self::fitted(format, &QueryReply { columns: columns.to_vec(), ..QueryReply::default() }, out)
    }

    /// Takes the columns of the first reply, whose rows show what its lists hold. They are still to be written.
    pub fn fitted(format: Format, first: &QueryReply, out: impl Write + Send + 'a) -> io::Result<Self> {
        Self::open(format, &first.columns, || Layout::of_reply(first), out)
    }

    /// For [record batches](Self::write_batch) of this schema, whose types Arrow and Parquet keep. The columns are
    /// the schema's [`columns`].
    pub fn for_batches(
        format: Format,
        schema: &Schema,
        columns: &[Column],
        out: impl Write + Send + 'a,
    ) -> io::Result<Self> {
        Self::open(format, columns, || Ok(Layout::of_schema(schema, columns)), out)
    }

    fn open(
        format: Format,
        columns: &[Column],
        layout: impl FnOnce() -> io::Result<Layout>,
        out: impl Write + Send + 'a,
    ) -> io::Result<Self> {
        let encoder: Box<dyn Encoder + Send> = match format {
            Format::Table => Box::new(table::Table::new(columns, out)),
            Format::Csv(formulas) => Box::new(text::Csv::new(columns, formulas, out)?),
            Format::Json => Box::new(text::Objects::array(columns, out)),
            Format::Ndjson => Box::new(text::Objects::lines(columns, out)),
            Format::Parquet => Box::new(arrow::Parquet::new(layout()?, out)?),
            Format::Arrow => Box::new(arrow::Stream::new(layout()?, out)?),
        };
        Ok(Self { encoder, columns: columns.to_vec() })
    }

    /// In the text formats, the rows are flushed before this returns.
    pub fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        rows.chunks(BLOCK_ROWS).try_for_each(|block| self.encoder.write(block))
    }

    pub fn write_batch(&mut self, batch: &RecordBatch) -> io::Result<()> {
        let block = |start: usize| batch.slice(start, BLOCK_ROWS.min(batch.num_rows() - start));
        (0..batch.num_rows())
            .step_by(BLOCK_ROWS)
            .try_for_each(|start| self.encoder.write_batch(&block(start), &self.columns))
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.encoder.finish()
    }
}

/// The reply's rows as an Arrow IPC stream.
pub fn arrow_stream(reply: &QueryReply) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    RowWriter::fitted(Format::Arrow, reply, &mut bytes)
        .and_then(|mut writer| writer.write(&reply.rows).and_then(|()| writer.finish()))
        .map_err(|error| Error::internal(format!("cannot write Arrow: {error}")))?;
    Ok(bytes)
}

/// The columns' names, with a number after any repeat: objects and Parquet files need them distinct.
fn distinct_names(columns: &[Column]) -> Vec<String> {
    crate::names::distinct(columns.iter().map(|column| column.name.clone()))
}

#[cfg(test)]
mod tests;
