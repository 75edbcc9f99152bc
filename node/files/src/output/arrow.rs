//! Arrow IPC streams and Parquet files, both written from Arrow record batches.

use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::{
    ArrayRef, BooleanArray, Float64Array, Int64Array, ListArray, RecordBatch, RecordBatchOptions, StringArray,
    TimestampMillisecondArray,
};
use arrow_buffer::OffsetBuffer;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::{Field, Schema, SchemaRef};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use volans_shared::api::{Column, ColumnType, QueryReply};
use volans_shared::{Json, Value, time};

use super::{Encoder, distinct_names};

/// A row group is held in memory until it is this large.
const ROW_GROUP_BYTES: usize = 64 << 20;

struct Layout {
    forms: Vec<Form>,
    schema: SchemaRef,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Plain(ColumnType),
    List(ColumnType),
}

impl Layout {
    fn of(reply: &QueryReply) -> io::Result<Self> {
        let form = |(at, column): (usize, &Column)| Form::of(column.ty, cells(&reply.rows, at).flatten());
        let forms: Vec<Form> = reply.columns.iter().enumerate().map(form).collect();
        let field = |(name, form): (String, &Form)| {
            let field = Field::new(name, form.array(&[])?.data_type().clone(), true);
            let is_json = *form == Form::Plain(ColumnType::Json);
            let extension = is_json.then(|| ("ARROW:extension:name".into(), "arrow.json".into()));
            Ok(field.with_metadata(HashMap::<String, String>::from_iter(extension)))
        };
        let fields =
            distinct_names(&reply.columns).into_iter().zip(&forms).map(field).collect::<io::Result<Vec<_>>>()?;
        Ok(Self { forms, schema: Arc::new(Schema::new(fields)) })
    }

    fn batch(&self, rows: &[Vec<Json>]) -> io::Result<RecordBatch> {
        let column = |(at, form): (usize, &Form)| {
            let name = self.schema.field(at).name();
            let array = form.array(&Vec::from_iter(cells(rows, at)));
            array.map_err(|error| io::Error::other(format!("column {name}: {error}")))
        };
        let arrays = self.forms.iter().enumerate().map(column).collect::<io::Result<_>>()?;
        let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
        RecordBatch::try_new_with_options(self.schema.clone(), arrays, &options).map_err(io::Error::other)
    }
}

impl Form {
    /// A column of lists whose items are of one type is a list, and not JSON text.
    fn of<'a>(ty: ColumnType, values: impl Iterator<Item = &'a Value> + Clone) -> Self {
        let has_lists = ty == ColumnType::Json && values.clone().all(|value| matches!(value, Value::List(_)));
        match has_lists.then(|| ColumnType::of(values.flat_map(Value::items))) {
            None | Some(ColumnType::Json) => Self::Plain(ty),
            Some(item) => Self::List(item),
        }
    }

    fn array(self, values: &[Option<&Value>]) -> io::Result<ArrayRef> {
        let item = match self {
            Self::Plain(ty) => return array(ty, values.iter().copied()),
            Self::List(item) => item,
        };
        let lists = values.iter().map(|value| value.map_or(&[][..], Value::items));
        let items = array(item, lists.clone().flatten().map(present))?;
        let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
        let (offsets, nulls) =
            (OffsetBuffer::from_lengths(lists.map(<[Value]>::len)), values.iter().map(Option::is_some));
        Ok(Arc::new(ListArray::try_new(field, offsets, items, Some(nulls.collect())).map_err(io::Error::other)?))
    }
}

fn cells(rows: &[Vec<Json>], column: usize) -> impl Iterator<Item = Option<&Value>> + Clone {
    rows.iter().map(move |row| row.get(column).and_then(|Json(value)| present(value)))
}

fn present(value: &Value) -> Option<&Value> {
    (!value.is_null()).then_some(value)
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
        ColumnType::Json => Arc::new(values.map(|value| value.map(Value::to_json)).collect::<StringArray>()),
        _ => Arc::new(values.map(|value| value.map(Value::to_string)).collect::<StringArray>()),
    })
}

/// A value that does not fit its column is an error, never a null.
fn typed<'a, T>(
    values: impl Iterator<Item = Option<&'a Value>>,
    convert: impl Fn(&Value) -> Option<T>,
) -> io::Result<Vec<Option<T>>> {
    let misfit = |value: &Value| {
        let remedy = "NDJSON and CSV take mixed values";
        io::Error::other(format!("{} does not fit the type of its column; {remedy}", value.to_json()))
    };
    values.map(|value| value.map(|value| convert(value).ok_or_else(|| misfit(value))).transpose()).collect()
}

pub(super) struct Stream<W: Write> {
    layout: Layout,
    writer: StreamWriter<W>,
}

impl<W: Write> Stream<W> {
    pub(super) fn new(first: &QueryReply, out: W) -> io::Result<Self> {
        let layout = Layout::of(first)?;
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
    pub(super) fn new(first: &QueryReply, out: W) -> io::Result<Self> {
        let layout = Layout::of(first)?;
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
