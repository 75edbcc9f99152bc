//! Parquet files, read through Arrow. Structs, lists and maps are flattened as nested JSON is.

use std::io::BufReader;
use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use arrow_array::cast::AsArray;
use arrow_array::types::{self, ArrowPrimitiveType, DecimalType};
use arrow_array::{Array, RecordBatch};
use arrow_schema::{DataType, TimeUnit};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::errors::ParquetError;
use parquet::file::reader::{ChunkReader, Length};
use volans_shared::{Error, Result, time};

use super::input::{Input, unreadable};
use super::pieces::PIECE_BYTES;
use super::row::{Cell, Cells, Feed, Sink};

pub(super) const MAGIC: &[u8] = b"PAR1";
const MAX_PIECE_ROWS: i64 = 1 << 16;

pub(crate) struct Rows {
    batch: RecordBatch,
    pub(super) first_row: u64,
}

/// The first piece is empty, so that a file with no rows still has its columns.
pub(super) fn pieces(input: &Input) -> Result<impl Iterator<Item = Result<Rows>> + Send + use<>> {
    let (schema, mut reader) = guarded(|| {
        // Without the writer's Arrow schema, each Parquet type reads as one plain Arrow type.
        let options = ArrowReaderOptions::new().with_skip_arrow_metadata(true);
        let builder = ParquetRecordBatchReaderBuilder::try_new_with_options(input.clone(), options)?;
        let groups = builder.metadata().row_groups().iter();
        let row_bytes = groups.map(|group| group.total_byte_size() / group.num_rows().max(1)).fold(1, i64::max);
        let rows = (PIECE_BYTES as i64 / row_bytes).clamp(1, MAX_PIECE_ROWS);
        Ok::<_, ParquetError>((builder.schema().clone(), builder.with_batch_size(rows as usize).build()?))
    })?;
    let batches = std::iter::from_fn(move || guarded(|| reader.next().transpose()).transpose());
    let mut next_row = 1;
    Ok(std::iter::once(Ok(RecordBatch::new_empty(schema))).chain(batches).map(move |batch| {
        let rows = Rows { batch: batch?, first_row: next_row };
        next_row += rows.batch.num_rows() as u64;
        Ok(rows)
    }))
}

/// The Parquet reader panics on some damaged files.
fn guarded<T, E: std::fmt::Display>(read: impl FnOnce() -> Result<T, E>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).map_err(|_| unreadable("its pages make no sense"))?.map_err(unreadable)
}

impl Rows {
    pub(super) fn read(&self, feed: &mut Feed<'_, impl Sink>) -> Result<()> {
        let fields = self.batch.schema_ref().fields().iter().zip(self.batch.columns());
        let readers = fields.map(|(field, array)| reader(array, field.name(), false, feed.sink));
        let readers = readers.collect::<Result<Vec<_>>>()?;
        let mut cells = Cells::new();
        for row in 0..self.batch.num_rows() {
            cells.clear();
            readers.iter().for_each(|reader| reader(row, &mut cells));
            feed.row(row..row, &cells)?;
        }
        Ok(())
    }
}

/// Adds the cells that an array has at an index.
type Reader<'a> = Box<dyn Fn(usize, &mut Cells<'a>) + 'a>;
type Scalars<'a> = Box<dyn Fn(usize) -> Cell<'a> + 'a>;

fn reader<'a>(array: &'a dyn Array, name: &str, is_in_list: bool, sink: &mut impl Sink) -> Result<Reader<'a>> {
    let each = |offsets: &'a [i32], item: Reader<'a>| -> Reader<'a> {
        let span = |at: usize| -> Range<usize> { offsets[at] as usize..offsets[at + 1] as usize };
        Box::new(move |at, cells| span(at).for_each(|at| item(at, cells)))
    };
    let inner: Reader<'a> = if let Some(list) = array.as_list_opt::<i32>() {
        each(list.value_offsets(), reader(list.values(), name, true, sink)?)
    } else if let Some(map) = array.as_map_opt() {
        each(map.value_offsets(), reader(map.entries(), name, true, sink)?)
    } else if let Some(record) = array.as_struct_opt() {
        let members = record.fields().iter().zip(record.columns());
        let members =
            members.map(|(field, array)| reader(array, &format!("{name}.{}", field.name()), is_in_list, sink));
        let members = members.collect::<Result<Vec<_>>>()?;
        Box::new(move |at, cells| members.iter().for_each(|member| member(at, cells)))
    } else {
        let unknown = || {
            Error::invalid(format!(
                "column {name:?} has the type {}, which has no equal here; export it as text",
                array.data_type()
            ))
        };
        let (scalars, column) = (scalars(array).ok_or_else(unknown)?, sink.column(name, is_in_list)?);
        Box::new(move |at, cells| cells.push((column, scalars(at))))
    };
    Ok(match array.logical_nulls() {
        None => inner,
        Some(nulls) => Box::new(move |at, cells| {
            if nulls.is_valid(at) {
                inner(at, cells);
            }
        }),
    })
}

fn scalars<'a>(array: &'a dyn Array) -> Option<Scalars<'a>> {
    let text = |text: String| Cell::Text(text.into());
    let time_of_day =
        move |millis: i64| text(time::format(millis.rem_euclid(time::DAY)).split_off("1970-01-01 ".len()));
    Some(match array.data_type() {
        DataType::Null => Box::new(move |_| text(String::new())),
        DataType::Boolean => Box::new(|at| Cell::Bool(array.as_boolean().value(at))),
        DataType::Int8 => integers::<types::Int8Type>(array),
        DataType::Int16 => integers::<types::Int16Type>(array),
        DataType::Int32 => integers::<types::Int32Type>(array),
        DataType::Int64 => integers::<types::Int64Type>(array),
        DataType::UInt8 => integers::<types::UInt8Type>(array),
        DataType::UInt16 => integers::<types::UInt16Type>(array),
        DataType::UInt32 => integers::<types::UInt32Type>(array),
        DataType::UInt64 => mapped::<types::UInt64Type>(array, move |int| {
            i64::try_from(int).map_or_else(|_| text(int.to_string()), Cell::Int)
        }),
        DataType::Float16 => mapped::<types::Float16Type>(array, |float| Cell::Float(float.into())),
        DataType::Float32 => mapped::<types::Float32Type>(array, |float| Cell::Float(float.into())),
        DataType::Float64 => mapped::<types::Float64Type>(array, Cell::Float),
        DataType::Decimal128(..) => decimals::<types::Decimal128Type>(array),
        DataType::Decimal256(..) => decimals::<types::Decimal256Type>(array),
        DataType::Date32 => mapped::<types::Date32Type>(array, |days| Cell::Timestamp(i64::from(days) * time::DAY)),
        DataType::Timestamp(TimeUnit::Millisecond, _) => instants::<types::TimestampMillisecondType>(array, 1),
        DataType::Timestamp(TimeUnit::Microsecond, _) => instants::<types::TimestampMicrosecondType>(array, 1000),
        DataType::Timestamp(TimeUnit::Nanosecond, _) => instants::<types::TimestampNanosecondType>(array, 1_000_000),
        DataType::Time32(TimeUnit::Millisecond) => {
            mapped::<types::Time32MillisecondType>(array, move |millis| time_of_day(millis.into()))
        }
        DataType::Time64(TimeUnit::Microsecond) => {
            mapped::<types::Time64MicrosecondType>(array, move |micros| time_of_day(micros / 1000))
        }
        DataType::Time64(TimeUnit::Nanosecond) => {
            mapped::<types::Time64NanosecondType>(array, move |nanos| time_of_day(nanos / 1_000_000))
        }
        DataType::Utf8 => {
            let texts = array.as_string::<i32>();
            Box::new(|at| Cell::Text(texts.value(at).into()))
        }
        DataType::Binary => Box::new(move |at| text(BASE64_STANDARD.encode(array.as_binary::<i32>().value(at)))),
        DataType::FixedSizeBinary(_) => Box::new(move |at| text(fixed_bytes(array.as_fixed_size_binary().value(at)))),
        _ => return None,
    })
}

fn mapped<'a, T: ArrowPrimitiveType>(array: &'a dyn Array, cell: impl Fn(T::Native) -> Cell<'a> + 'a) -> Scalars<'a> {
    let values = array.as_primitive::<T>().values();
    Box::new(move |at| cell(values[at]))
}

fn integers<T: ArrowPrimitiveType<Native: Into<i64>>>(array: &dyn Array) -> Scalars<'_> {
    mapped::<T>(array, |int| Cell::Int(int.into()))
}

fn instants<T: ArrowPrimitiveType<Native = i64>>(array: &dyn Array, per_milli: i64) -> Scalars<'_> {
    mapped::<T>(array, move |units| Cell::Timestamp(units.div_euclid(per_milli)))
}

/// By way of their digits, which gives the nearest float, and text for an integer past 64 bits.
fn decimals<T: DecimalType>(array: &dyn Array) -> Scalars<'_> {
    let decimals = array.as_primitive::<T>();
    Box::new(|at| {
        let digits = decimals.value_as_string(at);
        let number = if decimals.scale() > 0 {
            digits.parse().ok().map(Cell::Float)
        } else {
            digits.parse().ok().map(Cell::Int)
        };
        number.unwrap_or(Cell::Text(digits.into()))
    })
}

/// Sixteen bytes are how Parquet holds a UUID.
fn fixed_bytes(bytes: &[u8]) -> String {
    let Ok(uuid) = bytes.try_into().map(u128::from_be_bytes) else { return BASE64_STANDARD.encode(bytes) };
    let hex = format!("{uuid:032x}");
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

impl Length for Input {
    fn len(&self) -> u64 {
        self.size()
    }
}

impl ChunkReader for Input {
    type T = BufReader<Self>;

    fn get_read(&self, start: u64) -> Result<Self::T, ParquetError> {
        Ok(BufReader::new(self.section(start, u64::MAX)))
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes, ParquetError> {
        let bytes = self.bytes(start, length).ok().filter(|bytes| bytes.len() == length);
        bytes.map(Bytes::from).ok_or_else(|| ParquetError::EOF("a page lies past the end of the file".to_owned()))
    }
}
