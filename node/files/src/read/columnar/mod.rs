//! Files that hold typed columns: Parquet and Arrow. They are read a column at a time, and never as cells.

mod ipc;
mod nested;
mod parquet;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use arrow_array::{ArrayRef, RecordBatch, new_empty_array};
use arrow_schema::SchemaRef;
use volans_shared::{Error, Result};

pub(crate) use self::nested::{Leaf, Scalars, Tree};
use self::parquet::ParquetFile;
use super::input::{Input, unreadable};
use super::row::MAX_COLUMNS;
use crate::names;
use crate::settings::InputFormat;

/// A chunk is at most what storage keeps as one run. Tests use tiny chunks, so that their files have many.
const MAX_CHUNK_ROWS: usize = if cfg!(test) { 5 } else { 1 << 20 };

pub(crate) struct Columnar {
    source: Source,
    schema: SchemaRef,
    /// Of the top-level columns, made distinct.
    pub(crate) names: Vec<String>,
}

enum Source {
    Parquet(Arc<ParquetFile>),
    Arrow(Input),
}

/// Consecutive rows, whose columns can be decoded independently of each other.
pub(crate) struct ColumnChunk {
    /// Counted from 1.
    pub(crate) first_row: u64,
    pub(crate) rows: usize,
    schema: SchemaRef,
    parts: Parts,
}

enum Parts {
    Parquet(Arc<ParquetFile>, Vec<parquet::Slice>),
    Arrow(Vec<RecordBatch>),
}

type PartsAndRows = Box<dyn Iterator<Item = Result<(Parts, usize)>> + Send>;

impl Columnar {
    /// The format that a file's first bytes show.
    pub(super) fn format_of(start: &[u8]) -> Option<InputFormat> {
        // After the magic comes a page header or the footer, where a CSV file would go on with its first name.
        let is_binary = start.iter().any(|byte| *byte < b'\t' || *byte == 0x15);
        match start {
            [b'P', b'A', b'R', b'1', ..] if is_binary => Some(InputFormat::Parquet),
            [b'P', b'A', b'R', b'E', ..] if is_binary || str::from_utf8(start).is_err() => Some(InputFormat::Parquet),
            _ => (start.starts_with(ipc::FILE_MAGIC) || start.starts_with(ipc::STREAM_MAGIC))
                .then_some(InputFormat::Arrow),
        }
    }

    pub(super) fn open(input: &Input, format: InputFormat) -> Result<Self> {
        let (schema, source) = if format == InputFormat::Parquet {
            let file = ParquetFile::open(input)?;
            (file.schema(), Source::Parquet(Arc::new(file)))
        } else {
            (ipc::open(input)?.schema(), Source::Arrow(input.clone()))
        };
        match schema.fields().len() {
            0 => return Err(Error::invalid("it has no columns")),
            1..=MAX_COLUMNS => {}
            _ => return Err(Error::limit(format!("it has more than the limit of {MAX_COLUMNS} columns"))),
        }
        let names = names::distinct(schema.fields().iter().map(|field| field.name().clone()));
        Ok(Self { source, schema, names })
    }

    pub(super) fn name(&self) -> &'static str {
        if matches!(self.source, Source::Parquet(_)) { "parquet" } else { "arrow" }
    }

    /// How many rows there are, if the file says so before they are read.
    pub(crate) fn rows(&self) -> Option<u64> {
        if let Source::Parquet(file) = &self.source { Some(file.rows()) } else { None }
    }

    /// A chunk of no rows, which shows the columns and their types.
    pub(crate) fn empty_chunk(&self) -> ColumnChunk {
        ColumnChunk { first_row: 1, rows: 0, schema: self.schema.clone(), parts: Parts::Arrow(Vec::new()) }
    }

    /// `max_bytes` bounds a chunk's values, uncompressed.
    pub(crate) fn chunks(&self, max_bytes: usize) -> Result<impl Iterator<Item = Result<ColumnChunk>> + Send + use<>> {
        let parts = match &self.source {
            Source::Parquet(file) => parquet::chunks(file.clone(), max_bytes),
            Source::Arrow(input) => ipc::chunks(input, max_bytes)?,
        };
        let (schema, mut next_row) = (self.schema.clone(), 1);
        Ok(parts.map(move |parts| {
            let (parts, rows) = parts?;
            next_row += rows as u64;
            Ok(ColumnChunk { first_row: next_row - rows as u64, rows, schema: schema.clone(), parts })
        }))
    }
}

impl ColumnChunk {
    /// Decodes a top-level column.
    pub(crate) fn column(&self, index: usize) -> Result<Tree> {
        let field = self.schema.field(index);
        let array = guarded(|| {
            let arrays: Vec<ArrayRef> = match &self.parts {
                Parts::Parquet(file, slices) => file.read(slices, index)?,
                Parts::Arrow(batches) => batches.iter().map(|batch| batch.column(index).clone()).collect(),
            };
            match &arrays[..] {
                [] => Ok(new_empty_array(field.data_type())),
                _ => arrow_select::concat::concat(&Vec::from_iter(arrays.iter().map(AsRef::as_ref))),
            }
        });
        let in_column = |error: Error| error.context(format!("column {}", field.name()));
        match array.map_err(in_column)? {
            array if array.len() == self.rows => Tree::of(field, array).map_err(in_column),
            _ => Err(in_column(unreadable("it has another number of rows than the footer says"))),
        }
    }
}

/// The Parquet and Arrow readers panic on some damaged files.
fn guarded<T, E: std::fmt::Display>(read: impl FnOnce() -> Result<T, E>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).map_err(|_| unreadable("its pages make no sense"))?.map_err(unreadable)
}
