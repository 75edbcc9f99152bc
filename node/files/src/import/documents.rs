//! Turns rows into documents. A JSON record stays as it is; any other row becomes an object with a member for each
//! cell, and Parquet and Arrow keep their nesting.

use volans_shared::api::import::BadRow;
use volans_shared::plan::write::JsonText;
use volans_shared::{Collation, Error, Kind, Result, Value};

use super::columns::{self, Faults};
use super::load;
use super::plan::{Plan, Target};
use super::survey::{Survey, partition_cell};
use crate::cell::number::MAX_EXACT;
use crate::parallel::Workers;
use crate::read::{Body, Cell, ColumnChunk, Columnar, Row, Sink, Tree};
use crate::settings::Settings;

/// One write to a collection is one entry of its log.
const WRITE_BYTES: usize = 2 << 20;

/// Gives `store` a file's documents in order, a write at a time, with the rows that were skipped before them.
pub(super) fn read(
    plan: &Plan<'_>,
    file: usize,
    survey: &Survey,
    settings: &Settings,
    mut store: impl FnMut(Vec<JsonText>, Vec<BadRow>) -> Result<()>,
) -> Result<()> {
    let in_file = |error: Error| error.context(&survey.reader.name);
    let member = |(name, value): &(String, String)| {
        Ok((name.clone(), cell_value(plan, &plan.targets[file][name], &partition_cell(value))?))
    };
    let partition = survey
        .reader
        .partition
        .iter()
        .filter(|(name, value)| !value.is_empty() && plan.targets[file].contains_key(name));
    let partition: Vec<(String, Value)> = partition.map(member).collect::<Result<_>>().map_err(in_file)?;
    let documents = |is_json| Documents {
        plan,
        file,
        is_json,
        partition: &partition,
        targets: Vec::new(),
        writes: Vec::new(),
        room: 0,
    };
    match &survey.reader.body {
        Body::Text(text) => {
            let build = |chunk| {
                let mut documents = documents(text.is_json());
                text.read(&chunk, &mut documents).map(|bad_rows| (documents.writes, bad_rows)).map_err(in_file)
            };
            let chunks = text.chunks(survey.chunk_bytes).map_err(in_file)?.map(|chunk| chunk.map_err(in_file));
            Workers::for_bytes(survey.reader.size).in_order(chunks, build, |(writes, bad_rows)| {
                store(Vec::new(), bad_rows)?;
                writes.into_iter().try_for_each(|write| store(write, Vec::new()))
            })
        }
        Body::Columns(columnar) => columnar.chunks(survey.chunk_bytes).map_err(in_file)?.try_for_each(|chunk| {
            let (chunk, mut documents) = (chunk.map_err(in_file)?, documents(false));
            let faults = documents.add_chunk(columnar, &chunk, |write| store(write, Vec::new())).map_err(in_file)?;
            store(
                documents.writes.pop().unwrap_or_default(),
                load::bad_rows(&faults, &chunk, survey, settings).map_err(in_file)?,
            )
        }),
    }
}

struct Documents<'a> {
    plan: &'a Plan<'a>,
    file: usize,
    is_json: bool,
    /// The members that the file's path gives.
    partition: &'a [(String, Value)],
    targets: Vec<Option<&'a Target<'a>>>,
    /// The documents, grouped into writes.
    writes: Vec<Vec<JsonText>>,
    /// How many more bytes the last write may take.
    room: usize,
}

impl Documents<'_> {
    fn add(&mut self, document: JsonText) {
        let bytes = document.as_str().len();
        match self.writes.last_mut().filter(|_| bytes <= self.room) {
            Some(write) => write.push(document),
            None => {
                self.writes.push(vec![document]);
                self.room = WRITE_BYTES;
            }
        }
        self.room = self.room.saturating_sub(bytes);
    }

    fn add_object(&mut self, mut members: Vec<(String, Value)>) -> Result<()> {
        for member in self.partition {
            members.extend(members.iter().all(|(name, _)| *name != member.0).then(|| member.clone()));
        }
        JsonText::of(&Value::Object(members)).map(|document| self.add(document))
    }

    /// Full writes are stored as they come, since a chunk's texts may be far larger once they are spelled out.
    fn add_chunk(
        &mut self,
        file: &Columnar,
        chunk: &ColumnChunk,
        mut store: impl FnMut(Vec<JsonText>) -> Result<()>,
    ) -> Result<Faults> {
        let (mut columns, mut faults) = (Vec::new(), Faults::new());
        for (index, name) in file.names.iter().enumerate() {
            let tree = chunk.column(index)?;
            let converted = match (&tree, self.plan.targets[self.file].get(name)) {
                (Tree::Scalars(values), Some(target)) => {
                    let (converted, own) = columns::convert(values, &target.converter, Collation::Folded)?;
                    faults.extend(own.into_iter().map(|(row, error)| (row, error.context(format!("field {name}")))));
                    Some(converted)
                }
                _ => None,
            };
            columns.push((name, tree, converted));
        }
        for row in 0..chunk.rows {
            let mut members = Vec::new();
            for (name, tree, converted) in &columns {
                let value = match (tree, converted) {
                    (Tree::Scalars(values), Some(converted)) => values.as_meant(converted.value(row)),
                    _ => tree.value(row)?,
                };
                members.extend((!value.is_null()).then(|| ((*name).clone(), storable(value))));
            }
            if !faults.contains_key(&row) {
                faults.extend(self.add_object(members).err().map(|error| (row, error)));
            }
            self.writes.drain(..self.writes.len().saturating_sub(1)).try_for_each(&mut store)?;
        }
        Ok(faults)
    }
}

fn cell_value(plan: &Plan<'_>, target: &Target<'_>, cell: &Cell<'_>) -> Result<Value> {
    let in_field = |error: Error| error.context(format!("field {}", plan.fields[target.field].name));
    target.converter.value(cell).map(storable).map_err(in_field)
}

/// JSON has no dates, and its numbers are read back as floats or 64-bit integers. A date is written as a timestamp is,
/// so that they compare, and a number that would lose digits as text.
fn storable(value: Value) -> Value {
    match value {
        Value::Date(_) => value.widen(Kind::Micros),
        Value::Decimal(decimal) => match i64::try_from(decimal.units) {
            Ok(int) if decimal.scale == 0 => Value::Int(int),
            _ if decimal.to_float().abs() < MAX_EXACT as f64
                && volans_shared::Decimal::from_float(decimal.to_float(), decimal.scale) == Some(decimal) =>
            {
                Value::Float(decimal.to_float())
            }
            _ => Value::Text(decimal.to_string()),
        },
        Value::Float(float) if !float.is_finite() => Value::Text(float.to_string()),
        Value::List(items) => Value::List(items.into_iter().map(storable).collect()),
        Value::Object(members) => {
            Value::Object(members.into_iter().map(|(name, value)| (name, storable(value))).collect())
        }
        value => value,
    }
}

impl Sink for Documents<'_> {
    fn column(&mut self, name: &str, _: bool) -> Result<usize> {
        self.targets.push(self.plan.targets[self.file].get(name));
        Ok(self.targets.len() - 1)
    }

    fn row(&mut self, row: &Row<'_, '_>) -> Result<()> {
        if self.is_json {
            let document = JsonText::parse(row.text().as_bytes())?;
            if !self.partition.is_empty()
                && let Value::Object(members) = Value::from_json(document.as_str().as_bytes())?
            {
                return self.add_object(members);
            }
            self.add(document);
            return Ok(());
        }
        let mut members = Vec::new();
        for (column, cell) in row.cells.iter().filter(|(_, cell)| *cell != Cell::EmptyText) {
            let Some(target) = self.targets[*column] else { continue };
            let value = cell_value(self.plan, target, cell)?;
            members.extend((!value.is_null()).then_some((target.field, value)));
        }
        members.sort_by_key(|(field, _)| *field);
        self.add_object(
            members.into_iter().map(|(field, value)| (self.plan.fields[field].name.clone(), value)).collect(),
        )
    }
}
