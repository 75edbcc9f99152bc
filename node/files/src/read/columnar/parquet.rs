//! Parquet files, decoded by the `parquet` crate into the Arrow types that lose nothing and copy least.

use std::io::BufReader;
use std::ops::Range;
use std::sync::Arc;

use arrow_array::ArrayRef;
use arrow_schema::{ArrowError, DataType, Field, FieldRef, Schema, SchemaRef, TimeUnit};
use bytes::Bytes;
use parquet::arrow::ProjectionMask;
use parquet::arrow::arrow_reader::{ArrowReaderMetadata, ArrowReaderOptions, ParquetRecordBatchReaderBuilder};
use parquet::basic::{ConvertedType, Encoding, Type as PhysicalType};
use parquet::errors::ParquetError;
use parquet::file::metadata::{ColumnChunkMetaData, FileMetaData, ParquetMetaData, ParquetMetaDataReader};
use parquet::file::reader::{ChunkReader, Length};
use parquet::schema::types::{SchemaDescriptor, Type, TypePtr};
use volans_shared::{Error, Result};

use super::nested::INTERVAL_MARK;
use super::{MAX_CHUNK_ROWS, Parts, PartsAndRows, guarded};
use crate::read::Input;

pub(super) struct ParquetFile {
    input: Input,
    metadata: ArrowReaderMetadata,
    /// The Parquet columns under each top-level field.
    leaves: Vec<Range<usize>>,
}

/// Rows of one row group.
pub(super) struct Slice {
    group: usize,
    rows: Range<usize>,
}

impl ParquetFile {
    pub(super) fn open(input: &Input) -> Result<Self> {
        // A footer ends in a zero, unless a signature of 28 bytes follows it. Then come its length and the magic.
        let tail = input.bytes(input.size().saturating_sub(37), 37)?;
        let encrypted = || Error::invalid("it is an encrypted Parquet file; decrypt it with the tool that wrote it");
        if tail.ends_with(b"PARE") {
            return Err(encrypted());
        }
        let stored = guarded(|| ParquetMetaDataReader::new().parse_and_finish(input))?;
        if tail.len() == 37 && tail[0] == 0 && tail[28] != 0 {
            return Err(encrypted());
        }
        guarded(|| {
            let mended = Arc::new(mended(&stored)?);
            let inferred = ArrowReaderMetadata::try_new(mended.clone(), ArrowReaderOptions::new()).or_else(|_| {
                ArrowReaderMetadata::try_new(mended.clone(), ArrowReaderOptions::new().with_skip_arrow_metadata(true))
            })?;
            let (mut next_leaf, mut fields, mut leaves) = (0, Vec::new(), Vec::new());
            for field in inferred.schema().fields() {
                let first_leaf = next_leaf;
                fields.push(preferred(field, &stored, &mut next_leaf));
                leaves.push(first_leaf..next_leaf);
            }
            let options = ArrowReaderOptions::new().with_schema(Arc::new(Schema::new(fields)));
            let metadata = ArrowReaderMetadata::try_new(mended, options)?;
            Ok::<_, ParquetError>(Self { input: input.clone(), metadata, leaves })
        })
    }

    pub(super) fn schema(&self) -> SchemaRef {
        self.metadata.schema().clone()
    }

    pub(super) fn rows(&self) -> u64 {
        self.metadata.metadata().file_metadata().num_rows() as u64
    }

    /// An array for each slice. One array across row groups would spell out their dictionaries.
    pub(super) fn read(&self, slices: &[Slice], column: usize) -> Result<Vec<ArrayRef>, ArrowError> {
        let mut arrays = Vec::new();
        for Slice { group, rows } in slices {
            let mut builder =
                ParquetRecordBatchReaderBuilder::new_with_metadata(self.input.clone(), self.metadata.clone())
                    .with_projection(ProjectionMask::leaves(
                        self.metadata.parquet_schema(),
                        self.leaves[column].clone(),
                    ))
                    .with_row_groups(vec![*group])
                    .with_batch_size(rows.len());
            if rows.len() as i64 != self.metadata.metadata().row_group(*group).num_rows() {
                builder = builder.with_offset(rows.start).with_limit(rows.len());
            }
            // A second batch can only be rows that the footer does not count, which the caller refuses.
            for batch in builder.build()?.take(2) {
                arrays.push(batch?.column(0).clone());
            }
        }
        Ok(arrays)
    }
}

/// Joins small row groups and cuts large ones.
pub(super) fn chunks(file: Arc<ParquetFile>, max_bytes: usize) -> PartsAndRows {
    let (mut group, mut start) = (0, 0);
    Box::new(std::iter::from_fn(move || {
        let (mut slices, mut rows, mut bytes) = (Vec::new(), 0, 0);
        while let Some(metadata) = file.metadata.metadata().row_groups().get(group) {
            let all = metadata.num_rows().max(0) as usize;
            // Even a value that takes no room in the file takes some once it is decoded.
            let size =
                |column: &ColumnChunkMetaData| column.uncompressed_size().max(column.num_values().saturating_mul(2));
            let group_bytes = metadata.columns().iter().map(size).fold(0, i64::saturating_add).max(0) as usize;
            let row_bytes = group_bytes.div_ceil(all.max(1)).clamp(1, max_bytes);
            let room = (MAX_CHUNK_ROWS - rows).min((max_bytes - bytes) / row_bytes);
            let taken = (all - start).min(room);
            if rows > 0 && taken < all - start {
                break;
            }
            slices.extend((taken > 0).then_some(Slice { group, rows: start..start + taken }));
            (rows, bytes) = (rows + taken, bytes + taken * row_bytes);
            (group, start) = if start + taken == all { (group + 1, 0) } else { (group, start + taken) };
        }
        (rows > 0).then(|| Ok((Parts::Parquet(file.clone(), slices), rows)))
    }))
}

/// Works round two traps of the `parquet` crate: it reads no more rows than the footer's total, which some writers
/// leave at 0, and it drops the months of an interval.
fn mended(stored: &ParquetMetaData) -> Result<ParquetMetaData, ParquetError> {
    let file = stored.file_metadata();
    let rows = stored.row_groups().iter().map(|group| group.num_rows().max(0)).fold(0, i64::saturating_add);
    if rows < file.num_rows() {
        return Err(ParquetError::General(format!("its row groups hold {rows} of its {} rows", file.num_rows())));
    }
    let schema = Arc::new(SchemaDescriptor::new(with_intervals_as_bytes(&file.schema_descr().root_schema_ptr())?));
    let file = FileMetaData::new(file.version(), rows, None, file.key_value_metadata().cloned(), schema, None);
    Ok(ParquetMetaData::new(file, stored.row_groups().to_vec()))
}

fn with_intervals_as_bytes(ty: &TypePtr) -> Result<TypePtr, ParquetError> {
    let info = ty.get_basic_info();
    Ok(match &**ty {
        Type::GroupType { fields, .. } => {
            let fields = fields.iter().map(with_intervals_as_bytes).collect::<Result<_, _>>()?;
            Arc::new(Type::GroupType { basic_info: info.clone(), fields })
        }
        _ if info.converted_type() == ConvertedType::INTERVAL => {
            let bytes = Type::primitive_type_builder(info.name(), PhysicalType::FIXED_LEN_BYTE_ARRAY);
            Arc::new(bytes.with_length(12).with_repetition(info.repetition()).build()?)
        }
        _ => ty.clone(),
    })
}

/// The field with the types that its leaves are best read as. `next_leaf` counts the Parquet columns.
fn preferred(field: &Field, stored: &ParquetMetaData, next_leaf: &mut usize) -> FieldRef {
    let mut inner = |field: &FieldRef| preferred(field, stored, next_leaf);
    let data_type = match field.data_type() {
        DataType::Struct(members) => DataType::Struct(members.iter().map(inner).collect()),
        DataType::Map(entries, is_sorted) => DataType::Map(inner(entries), *is_sorted),
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::FixedSizeList(item, _)
        | DataType::ListView(item)
        | DataType::LargeListView(item) => DataType::List(inner(item)),
        _ => {
            *next_leaf += 1;
            return Arc::new(preferred_leaf(field, stored, *next_leaf - 1));
        }
    };
    Arc::new(field.clone().with_data_type(data_type))
}

fn preferred_leaf(field: &Field, stored: &ParquetMetaData, leaf: usize) -> Field {
    let (mut field, column) = (field.clone(), stored.file_metadata().schema_descr().column(leaf));
    if column.converted_type() == ConvertedType::INTERVAL {
        field.metadata_mut().insert(INTERVAL_MARK.to_owned(), String::new());
    }
    // Neither a dictionary nor views repeat the bytes of a text that repeats.
    let is_indexed = || stored.row_groups().iter().all(|group| has_only_dictionary_pages(group.column(leaf)));
    let indexed = |values| DataType::Dictionary(Box::new(DataType::Int32), Box::new(values));
    let plain = if let DataType::Dictionary(_, values) = field.data_type() { &**values } else { field.data_type() };
    let data_type = match plain {
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View if is_indexed() => indexed(DataType::Utf8),
        DataType::Utf8 | DataType::LargeUtf8 | DataType::Utf8View => DataType::Utf8View,
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView if is_indexed() => indexed(DataType::Binary),
        DataType::Binary | DataType::LargeBinary | DataType::BinaryView => DataType::BinaryView,
        // As nanoseconds, the default, times before 1677 and after 2262 would wrap around.
        DataType::Timestamp(_, zone) if column.physical_type() == PhysicalType::INT96 => {
            DataType::Timestamp(TimeUnit::Microsecond, zone.clone())
        }
        other => other.clone(),
    };
    field.with_data_type(data_type)
}

/// A writer goes over to plain pages when the dictionary grows too large. Not all of them record whether they did.
fn has_only_dictionary_pages(column: &ColumnChunkMetaData) -> bool {
    let is_indexed = |encoding: Encoding| matches!(encoding, Encoding::RLE_DICTIONARY | Encoding::PLAIN_DICTIONARY);
    match column.page_encoding_stats_mask() {
        Some(data_pages) => data_pages.encodings().all(is_indexed),
        None => column.encodings().any(is_indexed),
    }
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
