//! The engine's chunks as Arrow's batches.

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use volans_columns::{Array, Chunk};
use volans_shared::schema::Shape;

use crate::error::{Result, SqlError};

pub(crate) fn to_batch(chunk: &Chunk, schema: &SchemaRef, shapes: &[Shape]) -> Result<RecordBatch> {
    if chunk.columns.len() != shapes.len() {
        return Err(SqlError::internal("a stage gave other columns than it was asked for"));
    }
    let columns = chunk.columns.iter().zip(schema.fields()).zip(shapes);
    let arrays = columns.map(|((column, field), shape)| to_array(column, field, shape)).collect::<Result<_>>()?;
    let rows = RecordBatchOptions::new().with_row_count(Some(chunk.rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), arrays, &rows)?)
}

fn to_array(column: &Array, field: &FieldRef, shape: &Shape) -> Result<ArrayRef> {
    let array = volans_files::arrow::to_array(&column.domain, &column.vector, shape).map_err(|error| {
        SqlError::new(crate::error::state::NUMERIC_VALUE_OUT_OF_RANGE, error.context(field.name()).message)
    })?;
    Ok(if array.data_type() == field.data_type() { array } else { cast(&array, field.data_type())? })
}
