//! The pass that stores: turns every chunk of every file into a batch, on all cores, and hands them on in order.

use std::sync::Arc;

use volans_columns::{Batch, Column};
use volans_shared::api::import::BadRow;
use volans_shared::{Error, Result};

use super::builder::ColumnBuilder;
use super::columns::{self, Faults};
use super::plan::Plan;
use super::rows::RowLoader;
use super::survey::{Summary, Survey, partition_cell};
use crate::infer::Nulls;
use crate::parallel::Workers;
use crate::read::{Body, ColumnChunk, Columnar, MAX_BAD_ROWS, Text, TextFile};
use crate::settings::Settings;

/// Some or all columns of one chunk.
#[derive(Default)]
pub(super) struct Columns {
    pub(super) rows: usize,
    pub(super) ids: Option<Column>,
    /// Each with its position in the plan.
    pub(super) fields: Vec<(usize, Column)>,
    /// What the cells showed, if the plan is a guess.
    pub(super) summary: Summary,
    /// A notice of the first ID that came twice.
    pub(super) repeat: Option<String>,
    pub(super) bad_rows: Vec<BadRow>,
}

pub(super) struct Load<'a> {
    pub(super) surveys: &'a [Survey],
    pub(super) plan: &'a Plan<'a>,
    pub(super) settings: &'a Settings,
    pub(super) is_guess: bool,
}

/// Text is split among the cores by chunks, and a file with a schema by columns.
enum Task<'a> {
    Rows(&'a TextFile, Text),
    Column(&'a Columnar, Arc<ColumnChunk>, usize),
}

enum Done<'a> {
    Rows(Columns),
    Column { file: &'a Columnar, chunk: Arc<ColumnChunk>, is_last: bool, columns: Columns, faults: Faults },
}

type Tasks<'a> = Box<dyn Iterator<Item = Result<Task<'a>>> + Send + 'a>;

impl<'a> Load<'a> {
    /// `take` gets each chunk's columns with the position of its file.
    pub(super) fn run(&self, mut take: impl FnMut(usize, Columns) -> Result<()>) -> Result<()> {
        let in_file = |file: usize| move |error: Error| error.context(&self.surveys[file].reader.name);
        let tasks = self.surveys.iter().enumerate().flat_map(|(file, survey)| {
            let tasks = tasks(survey).unwrap_or_else(|error| Box::new(std::iter::once(Err(error))));
            tasks.map(move |task| task.map(|task| (file, task)).map_err(in_file(file)))
        });
        let work = |(file, task)| self.work(file, task).map(|done| (file, done)).map_err(in_file(file));
        let (mut gathered, mut all_faults) = (Columns::default(), Faults::new());
        self.workers().in_order(tasks, work, |(at, done)| {
            let whole = match done {
                Done::Rows(columns) => columns,
                Done::Column { file, chunk, is_last, columns, faults } => {
                    gathered.join(columns)?;
                    for (row, error) in faults {
                        all_faults.entry(row).or_insert(error);
                    }
                    match (is_last, all_faults.is_empty()) {
                        (false, _) => return Ok(()),
                        (true, true) => std::mem::take(&mut gathered),
                        (true, false) => {
                            gathered = Columns::default();
                            self.without_bad_rows(at, file, &chunk, &std::mem::take(&mut all_faults))
                                .map_err(in_file(at))?
                        }
                    }
                }
            };
            take(at, self.with_partition(at, whole).map_err(in_file(at))?)
        })
    }

    fn workers(&self) -> Workers {
        let workers = Workers::for_bytes(self.surveys.iter().map(|survey| survey.reader.size).sum());
        let width = |survey: &Survey| if let Body::Columns(file) = &survey.reader.body { file.names.len() } else { 0 };
        workers.with_window(self.surveys.iter().map(width).min().unwrap_or(0))
    }

    fn work(&self, at: usize, task: Task<'a>) -> Result<Done<'a>> {
        match task {
            Task::Rows(file, text) => {
                let mut loader = RowLoader::new(self.plan, at, Nulls(&self.settings.nulls), self.is_guess);
                let bad_rows = file.read(&text, &mut loader)?;
                drop(text);
                Ok(Done::Rows(Columns { bad_rows, ..loader.finish() }))
            }
            Task::Column(file, chunk, index) => {
                let (mut leaves, mut faults) = (chunk.column(index)?.into_leaves(&file.names[index])?, Faults::new());
                let mut columns = columns::load(self.plan, at, &leaves, &chunk, &Faults::new(), &mut faults)?;
                // Of a schema, only whether bytes are text is a guess that can be wrong and yet convert.
                leaves.retain(|leaf| self.is_guess && leaf.values.is_bytes);
                columns.summary = columns::summary(&leaves)?;
                Ok(Done::Column { file, chunk, is_last: index + 1 == file.names.len(), columns, faults })
            }
        }
    }

    /// Converts a chunk again, now that all of its bad rows are known.
    fn without_bad_rows(&self, at: usize, file: &Columnar, chunk: &ColumnChunk, faults: &Faults) -> Result<Columns> {
        let mut columns =
            Columns { bad_rows: bad_rows(faults, chunk, &self.surveys[at], self.settings)?, ..Columns::default() };
        for (index, name) in file.names.iter().enumerate() {
            let leaves = chunk.column(index)?.into_leaves(name)?;
            columns.join(columns::load(self.plan, at, &leaves, chunk, faults, &mut Faults::new())?)?;
        }
        Ok(columns)
    }

    fn with_partition(&self, file: usize, mut columns: Columns) -> Result<Columns> {
        for (name, value) in &self.surveys[file].reader.partition {
            let Some(target) = self.plan.targets[file].get(name).filter(|_| !value.is_empty()) else { continue };
            if self.plan.id == Some(target.field) {
                return Err(Error::invalid(format!(
                    "{name} is the same in all of its rows, and so cannot be their ID"
                )));
            }
            let (cell, field) = (partition_cell(value), &self.plan.fields[target.field]);
            let mut builder = ColumnBuilder::new(target.converter.ty, target.many);
            let plain = target.converter.nulls.plain(&cell);
            for row in 0..columns.rows {
                let value = target
                    .converter
                    .convert(&cell, plain)
                    .map_err(|error| error.context(format!("field {}", field.name)))?;
                builder.push(row, value)?;
            }
            columns.fields.push((target.field, builder.finish(columns.rows, &field.shape)));
        }
        Ok(columns)
    }
}

fn tasks(survey: &Survey) -> Result<Tasks<'_>> {
    Ok(match &survey.reader.body {
        Body::Text(file) => Box::new(file.chunks(survey.chunk_bytes)?.map(|text| Ok(Task::Rows(file, text?)))),
        Body::Columns(file) => Box::new(
            columns::tasks(file, survey.chunk_bytes)?
                .map(move |task| task.map(|(chunk, index)| Task::Column(file, chunk, index))),
        ),
    })
}

/// The rows to set aside, or the first one's error if the user did not allow that.
pub(super) fn bad_rows(
    faults: &Faults,
    chunk: &ColumnChunk,
    survey: &Survey,
    settings: &Settings,
) -> Result<Vec<BadRow>> {
    let number = |row: usize| chunk.first_row + row as u64;
    match faults.first_key_value() {
        Some((row, error)) if !settings.skip_bad_rows => {
            Err(Error::invalid(format!("row {}: {error} (--skip-bad-rows sets such rows aside)", number(*row))))
        }
        _ if faults.len() > MAX_BAD_ROWS => {
            Err(Error::limit(format!("it is past the limit of {MAX_BAD_ROWS} bad rows in one chunk")))
        }
        _ => {
            let file = &survey.reader.name;
            let bad = |(row, error): (&usize, &Error)| BadRow {
                file: file.clone(),
                line: number(*row),
                cause: error.message.clone(),
                text: String::new(),
            };
            Ok(faults.iter().map(bad).collect())
        }
    }
}

impl Columns {
    /// Adds other columns of the same rows.
    fn join(&mut self, other: Self) -> Result<()> {
        if other.fields.iter().any(|(field, _)| self.fields.iter().any(|(known, _)| known == field)) {
            return Err(Error::invalid("a column has the same name as a member of another; rename one of them"));
        }
        self.rows = other.rows;
        self.ids = self.ids.take().or(other.ids);
        self.repeat = self.repeat.take().or(other.repeat);
        self.fields.extend(other.fields);
        self.summary.append(other.summary)
    }

    pub(super) fn into_batch(self, table: &str, plan: &Plan<'_>) -> Batch {
        let named =
            |(field, column): (usize, Column)| (plan.fields[field].name.clone(), &plan.fields[field].shape, column);
        Batch::of_columns(table, self.rows, self.ids, self.fields.into_iter().map(named).collect())
    }
}
