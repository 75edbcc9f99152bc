//! Arrow IPC streams and Parquet files, both written from Arrow record batches.

use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, RecordBatch, RecordBatchOptions, StringArray,
    TimestampMillisecondArray,
};
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use volans_shared::api::{Column, ColumnType};
use volans_shared::{Json, Value, time};

use super::{Encoder, distinct_names};

/// A row group is held in memory until it is this large.
const ROW_GROUP_BYTES: usize = 64 << 20;

struct Layout {
    types: Vec<ColumnType>,
    schema: SchemaRef,
}

impl Layout {
    fn of(columns: &[Column]) -> io::Result<Self> {
        let types: Vec<ColumnType> = columns.iter().map(|column| column.ty).collect();
        let field = |(name, ty): (String, &ColumnType)| {
            let field = Field::new(name, array(*ty, std::iter::empty())?.data_type().clone(), true);
            let extension = (*ty == ColumnType::Json).then(|| ("ARROW:extension:name".into(), "arrow.json".into()));
            Ok(field.with_metadata(std::collections::HashMap::<String, String>::from_iter(extension)))
        };
        let fields = distinct_names(columns).into_iter().zip(&types).map(field).collect::<io::Result<Vec<_>>>()?;
        Ok(Self { types, schema: Arc::new(Schema::new(fields)) })
    }

    fn batch(&self, rows: &[Vec<Json>]) -> io::Result<RecordBatch> {
        let column = |(at, ty): (usize, &ColumnType)| {
            let values = rows.iter().map(|row| row.get(at).map(|Json(value)| value).filter(|value| !value.is_null()));
            array(*ty, values)
        };
        let arrays = self.types.iter().enumerate().map(column).collect::<io::Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options).map_err(io::Error::other)
    }
}

fn array<'a>(ty: ColumnType, values: impl Iterator<Item = Option<&'a Value>>) -> io::Result<ArrayRef> {
    Ok(match ty {
        ColumnType::Boolean => Arc::new(BooleanArray::from(typed(values, |value| match value {
            Value::Bool(value) => Some(*value),
            _ => None,
        })?)),
        ColumnType::Integer => Arc::new(Int64Array::from(typed(values, Value::as_int)?)),
        ColumnType::Float => Arc::new(Float64Array::from(typed(values, Value::as_number)?)),
        ColumnType::Timestamp => {
            // A reply that came as JSON has its timestamps as text.
            let millis = typed(values, |value| match value {
                Value::Timestamp(millis) => Some(*millis),
                _ => value.as_text().and_then(time::parse),
            });
            Arc::new(TimestampMillisecondArray::from(millis?))
        }
        ColumnType::Text => Arc::new(values.map(|value| value.map(Value::to_string)).collect::<StringArray>()),
        ColumnType::Json => Arc::new(values.map(|value| value.map(Value::to_json)).collect::<StringArray>()),
    })
}

/// A value that does not fit its column is an error, never a null.
fn typed<'a, T>(
    values: impl Iterator<Item = Option<&'a Value>>,
    convert: impl Fn(&Value) -> Option<T>,
) -> io::Result<Vec<Option<T>>> {
    let misfit = |value: &Value| io::Error::other(format!("{} does not fit the type of its column", value.to_json()));
    values.map(|value| value.map(|value| convert(value).ok_or_else(|| misfit(value))).transpose()).collect()
}

pub(super) struct Stream<W: Write> {
    layout: Layout,
    writer: StreamWriter<W>,
}

impl<W: Write> Stream<W> {
    pub(super) fn new(columns: &[Column], out: W) -> io::Result<Self> {
        let layout = Layout::of(columns)?;
        let writer = StreamWriter::try_new(out, &layout.schema).map_err(io::Error::other)?;
        Ok(Self { layout, writer })
    }
}

impl<W: Write> Encoder for Stream<W> {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        self.writer.write(&self.layout.batch(rows)?).map_err(io::Error::other)
    }

    fn finish(&mut self) -> io::Result<()> {
        self.writer.finish().map_err(io::Error::other)?;
        self.writer.get_mut().flush()
    }
}

pub(super) struct Parquet<W: Write + Send> {
    layout: Layout,
    writer: ArrowWriter<W>,
}

impl<W: Write + Send> Parquet<W> {
    pub(super) fn new(columns: &[Column], out: W) -> io::Result<Self> {
        let layout = Layout::of(columns)?;
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default())).build();
        let writer = ArrowWriter::try_new(out, layout.schema.clone(), Some(properties))?;
        Ok(Self { layout, writer })
    }
}

impl<W: Write + Send> Encoder for Parquet<W> {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        self.writer.write(&self.layout.batch(rows)?)?;
        if self.writer.memory_size() > ROW_GROUP_BYTES {
            self.writer.flush()?;
        }
        Ok(())
    }

    fn finish(&mut self) -> io::Result<()> {
        self.writer.finish()?;
        self.writer.inner_mut().flush()
    }
}
