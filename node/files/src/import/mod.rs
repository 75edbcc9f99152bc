//! Imports people's files into a table or a collection.
//!
//! A column's type is the narrowest that keeps all of its values, which only the last row can settle. So that a file is
//! read only once all the same, the types are guessed from its first rows, and every cell is profiled while it is
//! loaded. If the whole file would have given other types, the write is dropped, and the file is surveyed and loaded
//! again. Either way the result is the same, and memory holds a few chunks at a time, whatever the files' size.

mod builder;
mod columns;
mod destination;
mod documents;
mod fields;
mod load;
mod plan;
mod rows;
mod schema;
mod survey;
mod typing;

use volans_shared::api::import::{BadRow, Event, Report, Sharding, Stage};
use volans_shared::table::{OnConflict, WriteOptions};
use volans_shared::{Error, Result};

pub use self::destination::{Destination, Discard};
use self::load::Load;
use self::plan::{Existing, Plan};
use self::survey::{Summary, Survey};
use crate::parallel::Workers;
pub use crate::read::{Input, Spool, TailFormat, files_in, glob, is_data_file};
use crate::read::{MAX_FILES, Reader, members};
pub use crate::settings::Settings;

/// What was learned of each column of each file is held until the import ends.
const MAX_SURVEYED_COLUMNS: usize = 200_000;
/// How much of the skipped rows a report holds.
const REPORTED_BAD_ROWS: usize = 1000;
const REPORTED_BAD_BYTES: usize = 4 << 20;

pub struct Import<'a, D> {
    pub destination: &'a D,
    /// The table or collection.
    pub name: &'a str,
    pub settings: &'a Settings,
    pub spool: &'a Spool,
    /// Hears of progress and skipped rows. An error from it stops the import, unless that is already committed.
    pub watch: &'a (dyn Fn(Event) -> Result<()> + Sync),
}

/// A write that has all of its rows.
struct Loaded<W> {
    write: W,
    report: Report,
    /// For each file, what its cells showed on the way.
    summaries: Vec<Summary>,
}

/// Why a load ended early.
enum Failure {
    /// The files do not fit the plan.
    Input(Error),
    /// The destination or the watcher refused.
    Output(Error),
}

impl<D: Destination> Import<'_, D> {
    pub fn run(&self, inputs: Vec<Input>) -> Result<Report> {
        let mut notices = Vec::new();
        let mut surveys = self.sample(inputs, &mut notices)?;
        let mut report =
            if self.settings.collection { self.fill_collection(&mut surveys)? } else { self.fill_table(&mut surveys)? };
        report.files = surveys.iter().map(|survey| survey.reader.report()).collect();
        report.notices.splice(..0, notices.into_iter().chain(surveys.iter().flat_map(Survey::notices)));
        Ok(report)
    }

    fn sample(&self, inputs: Vec<Input>, notices: &mut Vec<String>) -> Result<Vec<Survey>> {
        let (spool, settings, mut files) = (self.spool, self.settings, Vec::new());
        for input in inputs {
            let name = input.name.clone();
            files.extend(members(input, spool, notices).map_err(|error| error.context(name))?);
            if files.len() > MAX_FILES {
                return Err(Error::limit(format!("one import takes at most {MAX_FILES} files")));
            }
        }
        let (total, mut done, mut columns) = (files.iter().map(Input::size).sum(), 0, 0);
        let workers = if files.len() > 1 { Workers::for_bytes(total) } else { Workers::NONE };
        let sample = |input: Input| {
            let name = input.name.clone();
            Reader::open(input, spool, settings)
                .and_then(|reader| Survey::sample(reader, settings))
                .map_err(|error| error.context(name))
        };
        let mut surveys = Vec::new();
        workers.in_order(files.into_iter().map(Ok), sample, |survey| {
            (done, columns) = (done + survey.reader.size, columns + survey.summary.columns.len());
            surveys.push(survey);
            check_columns(columns).and_then(|()| self.progress(Stage::Survey, done, total))
        })?;
        Ok(surveys)
    }

    fn complete(&self, surveys: &mut [Survey]) -> Result<()> {
        let (total, mut before, mut columns) = (surveys.iter().map(|survey| survey.reader.size).sum(), 0, 0);
        for survey in surveys {
            let (name, size) = (survey.reader.name.clone(), survey.reader.size);
            if !survey.is_complete {
                let progress = |read: u64| self.progress(Stage::Survey, before + read.min(size), total);
                survey.complete(self.settings, progress).map_err(|error| error.context(name))?;
            }
            (before, columns) = (before + size, columns + survey.summary.columns.len());
            check_columns(columns)?;
        }
        Ok(())
    }

    fn fill_table(&self, surveys: &mut [Survey]) -> Result<Report> {
        let (schema, declared) = (self.destination.schema()?, self.destination.declared_fields(self.name)?);
        let existing = Existing { table: schema.table(self.name), declared: &declared };
        let (plan, Loaded { write, mut report, .. }) = match self.load_on_guess(surveys, existing)? {
            Some(loaded) => loaded,
            None => {
                self.complete(surveys)?;
                let plan = Plan::new(surveys, existing, self.settings)?;
                let loaded = self
                    .load(surveys, &plan, false)
                    .map_err(|(Failure::Input(error) | Failure::Output(error))| error)?;
                (plan, loaded)
            }
        };
        let extended = schema::change(self.name, &plan)(schema.clone())?;
        report.shards = self.destination.commit(write)?.shards;
        let links = schema::link_reports(&extended, self.name, &plan);
        report.notices.extend(schema::unlinkable(existing.table, &plan));
        let mut report = with_plan(report, plan);
        report.fields.extend(links);
        Ok(report)
    }

    /// `None` if there is nothing to guess, or the guess was wrong.
    fn load_on_guess(
        &self,
        surveys: &mut [Survey],
        existing: Existing<'_>,
    ) -> Result<Option<(Plan<'_>, Loaded<D::Write>)>> {
        // Which rows are bad depends on the types, and they are reported as they come.
        if self.settings.skip_bad_rows || surveys.iter().all(|survey| survey.is_complete) {
            return Ok(None);
        }
        let Ok(guess) = Plan::new(surveys, existing, self.settings) else { return Ok(None) };
        let mut loaded = match self.load(surveys, &guess, true) {
            Ok(loaded) => loaded,
            Err(Failure::Input(_)) => return Ok(None),
            Err(Failure::Output(error)) => return Err(error),
        };
        for (survey, mut summary) in surveys.iter_mut().zip(std::mem::take(&mut loaded.summaries)) {
            if survey.reader.text().is_some() {
                (survey.is_complete, survey.expected_rows) = (true, summary.rows);
            } else {
                std::mem::swap(&mut summary, &mut survey.summary);
                summary.append(std::mem::take(&mut survey.summary))?;
            }
            survey.set_summary(summary, self.settings)?;
        }
        let plan = Plan::new(surveys, existing, self.settings)?;
        if !plan.converts_as(&guess) {
            // The chunks were cut for the columns of the first rows, and there may be many more.
            surveys
                .iter_mut()
                .filter(|_| plan.fields.len() > 2 * guess.fields.len())
                .for_each(|survey| survey.is_complete = false);
            return Ok(None);
        }
        Ok(Some((plan, loaded)))
    }

    fn load(&self, surveys: &[Survey], plan: &Plan<'_>, is_guess: bool) -> Result<Loaded<D::Write>, Failure> {
        let expected_rows = surveys.iter().map(|survey| survey.expected_rows).fold(0, u64::saturating_add);
        let options = WriteOptions {
            on_conflict: OnConflict::Merge,
            extend_schema: Some(schema::change(self.name, plan)),
            shard: if let Sharding::Named(name) = &self.settings.sharding { Some(name.clone()) } else { None },
            shard_by: plan.shard_by.clone(),
            keep: self.settings.keep.filter(|_| plan.shard_by.is_some() || self.settings.shard_by.is_none()),
            expected_rows: Some(expected_rows),
            ..WriteOptions::default()
        };
        let mut write = self.destination.begin(self.name, options).map_err(Failure::Output)?;
        let (mut report, mut repeat, mut is_refused) = (Report::default(), None, false);
        let mut summaries: Vec<Summary> = surveys.iter().map(|_| Summary::default()).collect();
        let outcome = Load { surveys, plan, settings: self.settings, is_guess }.run(|file, mut columns| {
            summaries[file].append(std::mem::take(&mut columns.summary))?;
            repeat = repeat.take().or(columns.repeat.take());
            report.rows += columns.rows as u64;
            let mut store = |mut columns: load::Columns| {
                self.set_aside(std::mem::take(&mut columns.bad_rows), &surveys[file], &mut report)?;
                if columns.rows > 0 {
                    self.destination.push(&mut write, columns.into_batch(self.name, plan))?;
                }
                self.progress(Stage::Load, report.rows, expected_rows.max(report.rows))
            };
            store(columns).inspect_err(|_| is_refused = true)
        });
        outcome.map_err(if is_refused { Failure::Output } else { Failure::Input })?;
        report.notices.extend(repeat);
        Ok(Loaded { write, report, summaries })
    }

    /// A collection shows each write at once, so a dry run first makes sure that no row will be refused.
    fn fill_collection(&self, surveys: &mut [Survey]) -> Result<Report> {
        self.complete(surveys)?;
        let plan = Plan::new(surveys, Existing::default(), self.settings)?;
        let (total, mut report) = (surveys.iter().map(|survey| survey.summary.rows).sum(), Report::default());
        for (file, survey) in surveys.iter().enumerate().filter(|_| !self.settings.skip_bad_rows) {
            documents::read(&plan, file, survey, self.settings, |_, _| self.progress(Stage::Load, 0, total))?;
        }
        let stored = surveys.iter().enumerate().try_for_each(|(file, survey)| {
            documents::read(&plan, file, survey, self.settings, |documents, bad_rows| {
                self.set_aside(bad_rows, survey, &mut report)?;
                let count = documents.len() as u64;
                if count > 0 {
                    self.destination.insert(self.name, documents)?;
                }
                report.rows += count;
                self.progress(Stage::Load, report.rows, total)
            })
        });
        match (stored, report.rows) {
            (Ok(()), _) => Ok(with_plan(report, plan)),
            (Err(error), 0) => Err(error),
            (Err(error), rows) => Err(error.context(format!("stopped with at least {rows} documents stored"))),
        }
    }

    fn set_aside(&self, rows: Vec<BadRow>, survey: &Survey, report: &mut Report) -> Result<()> {
        report.skipped_rows += rows.len() as u64;
        if self.settings.progress && !rows.is_empty() {
            return (self.watch)(Event::BadRows { header: survey.reader.header(), rows });
        }
        let mut bytes: usize = report.bad_rows.iter().map(|row| row.text.len()).sum();
        let room = REPORTED_BAD_ROWS - report.bad_rows.len();
        report.bad_rows.extend(rows.into_iter().take(room).take_while(|row| {
            bytes += row.text.len();
            bytes <= REPORTED_BAD_BYTES
        }));
        Ok(())
    }

    fn progress(&self, stage: Stage, done: u64, total: u64) -> Result<()> {
        (self.watch)(Event::Progress { stage, done, total })
    }
}

fn with_plan(mut report: Report, plan: Plan<'_>) -> Report {
    report.id = plan.id.map(|field| plan.fields[field].name.clone());
    report.notices.splice(..0, plan.notices);
    Report { fields: plan.reports, ..report }
}

fn check_columns(columns: usize) -> Result<()> {
    if columns > MAX_SURVEYED_COLUMNS {
        let cause = format!("the files together have more than the limit of {MAX_SURVEYED_COLUMNS} columns");
        return Err(Error::limit(format!("{cause}; import fewer at a time")));
    }
    Ok(())
}

#[cfg(test)]
mod tests;
