//! Reading COPY's cells as values.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, RecordBatch};
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use volans_sql::dialect::OutputColumn;
use volans_sql::error::{Result, SqlError};
use volans_sql::types::{SqlType, Zone};

use super::split::Cells;
use crate::values::read_column;
use crate::wire::Format;

pub(crate) struct Decoder {
    schema: SchemaRef,
    types: Vec<SqlType>,
    format: Format,
    zone: Zone,
}

impl Decoder {
    pub(crate) fn new(columns: &[OutputColumn], format: Format, zone: Zone) -> Self {
        let fields: Vec<_> = columns.iter().map(|column| column.ty.field(&column.name, true)).collect();
        let types = columns.iter().map(|column| column.ty.clone()).collect();
        Self { schema: Arc::new(Schema::new(fields)), types, format, zone }
    }

    pub(crate) fn decode(&self, cells: &Cells) -> Result<RecordBatch> {
        let columns = cells.columns.iter().zip(&self.types).map(|(column, ty)| self.read(column, ty));
        let columns = columns.collect::<Result<_>>().map_err(|error| self.first_fault(cells).unwrap_or(error))?;
        Ok(RecordBatch::try_new(self.schema.clone(), columns)?)
    }

    fn read(&self, column: &BinaryArray, ty: &SqlType) -> Result<ArrayRef> {
        read_column(column, ty, self.format, &self.zone)
    }

    /// A column is read at once, and its error names no row. This finds the earliest bad cell by bisection.
    fn first_fault(&self, cells: &Cells) -> Option<SqlError> {
        let columns = cells.columns.iter().zip(&self.types).zip(self.schema.fields());
        let faults = columns.filter_map(|((column, ty), field)| {
            let read = |start, end| self.read(&column.iter().take(end).skip(start).collect(), ty);
            let (mut start, mut end) = (0, column.iter().len());
            while end - start > 1 {
                let middle = start.midpoint(end);
                (start, end) = if read(start, middle).is_ok() { (middle, end) } else { (start, middle) };
            }
            Some((cells.first_line + start as u64, field.name(), read(start, end).err()?))
        });
        let (line, column, error) = faults.min_by_key(|(line, ..)| *line)?;
        Some(error.with_detail(format!("It is on line {line} of the data, in column \"{column}\".")))
    }
}
