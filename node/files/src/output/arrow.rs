//! Arrow IPC streams and Parquet files, both written from Arrow record batches.

use std::collections::HashMap;
use std::io::{self, Write};
use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int64Array, ListArray, RecordBatch, RecordBatchOptions, StringArray,
    TimestampMillisecondArray,
};
use arrow_buffer::OffsetBuffer;
use arrow_ipc::writer::StreamWriter;
use arrow_schema::extension::EXTENSION_TYPE_NAME_KEY;
use arrow_schema::{DataType, Field, Schema, SchemaRef, TimeUnit};
use parquet::arrow::ArrowWriter;
use parquet::basic::{Compression, ZstdLevel};
use parquet::file::properties::WriterProperties;
use volans_shared::api::{Column, ColumnType, QueryReply};
use volans_shared::schema::{Field as TableField, ScalarType};
use volans_shared::{Decimal, Json, Value, time};

use super::{Encoder, distinct_names};
use crate::arrow::{JSON_EXTENSION, to_array, to_column, to_values};

/// A row group is held in memory until it is this large.
const ROW_GROUP_BYTES: usize = 64 << 20;

/// The schema of an output.
pub(super) struct Layout {
    /// How each column of rows is read. Empty if record batches are written instead.
    forms: Vec<Form>,
    schema: SchemaRef,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Plain(ColumnType),
    List(ColumnType),
    /// One of SQL's types, which a reply holds as text or as digits.
    Declared(ScalarType),
}

impl Layout {
    pub(super) fn of_reply(reply: &QueryReply) -> io::Result<Self> {
        let form = |(at, column): (usize, &Column)| Form::of(column.ty, cells(&reply.rows, at).flatten());
        let forms: Vec<Form> = reply.columns.iter().enumerate().map(form).collect();
        let types =
            forms.iter().map(|form| Ok(form.array(&[])?.data_type().clone())).collect::<io::Result<Vec<_>>>()?;
        Ok(Self { forms, schema: schema(&reply.columns, types.iter()) })
    }

    pub(super) fn of_schema(given: &Schema, columns: &[Column]) -> Self {
        Self { forms: Vec::new(), schema: schema(columns, given.fields().iter().map(|field| field.data_type())) }
    }

    /// Parquet has no intervals in microseconds, so they are written as their text.
    fn for_parquet(self) -> Self {
        let is_interval = |data_type: &DataType| matches!(data_type, DataType::Interval(_));
        let field = |field: &Arc<Field>| match field.data_type() {
            DataType::Interval(_) => Field::new(field.name(), DataType::Utf8, true),
            DataType::List(item) if is_interval(item.data_type()) => {
                Field::new(field.name(), DataType::new_list(DataType::Utf8, true), true)
            }
            _ => Field::clone(field),
        };
        Self { schema: Arc::new(Schema::new(Vec::from_iter(self.schema.fields().iter().map(field)))), ..self }
    }

    fn batch(&self, rows: &[Vec<Json>]) -> io::Result<RecordBatch> {
        let column = |(at, form): (usize, &Form)| {
            let name = self.schema.field(at).name();
            let array = form.array(&Vec::from_iter(cells(rows, at)));
            array.map_err(|error| io::Error::other(format!("column {name}: {error}")))
        };
        self.conform(&self.forms.iter().enumerate().map(column).collect::<io::Result<Vec<_>>>()?, rows.len())
    }

    fn conform(&self, arrays: &[ArrayRef], rows: usize) -> io::Result<RecordBatch> {
        let arrays = arrays.iter().zip(self.schema.fields()).map(|(array, field)| convert(array, field.data_type()));
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        RecordBatch::try_new_with_options(self.schema.clone(), arrays.collect::<io::Result<_>>()?, &options)
            .map_err(io::Error::other)
    }
}

fn schema<'a>(columns: &[Column], types: impl Iterator<Item = &'a DataType>) -> SchemaRef {
    let field = |((name, column), data_type): ((String, &Column), &DataType)| {
        let field = Field::new(name, portable(data_type), true);
        let is_json = column.ty == ColumnType::Json && field.data_type() == &DataType::Utf8;
        let extension = is_json.then(|| (EXTENSION_TYPE_NAME_KEY.into(), JSON_EXTENSION.into()));
        field.with_metadata(HashMap::<String, String>::from_iter(extension))
    };
    Arc::new(Schema::new(Vec::from_iter(distinct_names(columns).into_iter().zip(columns).zip(types).map(field))))
}

/// The type in the form that every reader knows: no views, no dictionaries, and UTC for any time zone.
fn portable(data_type: &DataType) -> DataType {
    match data_type {
        DataType::Utf8View | DataType::LargeUtf8 => DataType::Utf8,
        DataType::BinaryView | DataType::LargeBinary => DataType::Binary,
        DataType::Dictionary(_, values) => portable(values),
        DataType::List(item) | DataType::LargeList(item) => DataType::new_list(portable(item.data_type()), true),
        DataType::Timestamp(_, Some(_)) => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        other => other.clone(),
    }
}

fn convert(array: &ArrayRef, to: &DataType) -> io::Result<ArrayRef> {
    match (array.data_type(), to) {
        (from, _) if from == to => Ok(array.clone()),
        (DataType::Interval(_), DataType::Utf8) => {
            let intervals = to_values(array).map_err(io::Error::other)?;
            Ok(Arc::new(texts(intervals.iter().map(present))))
        }
        (DataType::List(_), DataType::List(item)) => {
            let (_, offsets, items, nulls) = array.as_list::<i32>().clone().into_parts();
            let lists = ListArray::try_new(item.clone(), offsets, convert(&items, item.data_type())?, nulls);
            Ok(Arc::new(lists.map_err(io::Error::other)?))
        }
        _ => arrow_cast::cast(array, to).map_err(io::Error::other),
    }
}

impl Form {
    /// A column of lists whose items are of one type is a list, and not JSON text.
    fn of<'a>(ty: ColumnType, values: impl Iterator<Item = &'a Value> + Clone) -> Self {
        match ty {
            ColumnType::Json if values.clone().all(|value| matches!(value, Value::List(_))) => {
                match ColumnType::of(values.flat_map(Value::items)) {
                    ColumnType::Json => Self::Plain(ty),
                    item => Self::List(item),
                }
            }
            ColumnType::Numeric => {
                let scale = values.filter_map(|value| Some(Decimal::parse(&value.to_string())?.scale)).max();
                Self::Declared(ScalarType::Numeric { precision: Decimal::MAX_PRECISION, scale: scale.unwrap_or(0) })
            }
            ColumnType::Date => Self::Declared(ScalarType::Date),
            ColumnType::Time => Self::Declared(ScalarType::Time),
            ColumnType::Interval => Self::Declared(ScalarType::Interval),
            ColumnType::TimestampTz => Self::Declared(ScalarType::TimestampTz),
            ColumnType::Binary => Self::Declared(ScalarType::BYTEA),
            _ => Self::Plain(ty),
        }
    }

    fn array(self, values: &[Option<&Value>]) -> io::Result<ArrayRef> {
        let item = match self {
            Self::Plain(ty) => return array(ty, values.iter().copied()),
            Self::Declared(ty) => return declared(ty, values).map_err(io::Error::other),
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

fn declared(ty: ScalarType, values: &[Option<&Value>]) -> volans_shared::Result<ArrayRef> {
    let field = TableField::scalar(ty.sql_name(), ty, false);
    let column = to_column(&texts(values.iter().copied()), &field)?;
    Ok(to_array(&column.domain, &column.vector, &field.shape)?.slice(1, values.len()))
}

fn texts<'a>(values: impl Iterator<Item = Option<&'a Value>>) -> StringArray {
    values.map(|value| value.map(Value::to_string)).collect()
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
        ColumnType::Float => {
            // A reply that came as JSON has its infinities and NaN as text.
            let spelled = |value: &Value| value.as_text()?.parse().ok().filter(|float: &f64| !float.is_finite());
            Arc::new(Float64Array::from(typed(values, |value| value.as_number().or_else(|| spelled(value)))?))
        }
        ColumnType::Timestamp => {
            // A reply that came as JSON has its timestamps as text.
            let millis = typed(values, |value| match value {
                Value::Text(text) => time::parse_instant(text),
                _ => i64::try_from(value.instant()?.div_euclid(1000)).ok(),
            });
            Arc::new(TimestampMillisecondArray::from(millis?))
        }
        ColumnType::Json => Arc::new(values.map(|value| value.map(Value::to_json)).collect::<StringArray>()),
        _ => Arc::new(texts(values)),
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
    pub(super) fn new(layout: Layout, out: W) -> io::Result<Self> {
        let writer = StreamWriter::try_new(out, &layout.schema).map_err(io::Error::other)?;
        Ok(Self { layout, writer })
    }
}

impl<W: Write> Encoder for Stream<W> {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        self.writer.write(&self.layout.batch(rows)?).map_err(io::Error::other)
    }

    fn write_batch(&mut self, batch: &RecordBatch, _: &[Column]) -> io::Result<()> {
        self.writer.write(&self.layout.conform(batch.columns(), batch.num_rows())?).map_err(io::Error::other)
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
    pub(super) fn new(layout: Layout, out: W) -> io::Result<Self> {
        let layout = layout.for_parquet();
        let properties = WriterProperties::builder().set_compression(Compression::ZSTD(ZstdLevel::default())).build();
        let writer = ArrowWriter::try_new(out, layout.schema.clone(), Some(properties))?;
        Ok(Self { layout, writer })
    }
}

impl<W: Write + Send> Encoder for Parquet<W> {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        self.write_batch(&self.layout.batch(rows)?, &[])
    }

    fn write_batch(&mut self, batch: &RecordBatch, _: &[Column]) -> io::Result<()> {
        self.writer.write(&self.layout.conform(batch.columns(), batch.num_rows())?)?;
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
