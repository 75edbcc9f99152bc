//! Imports people's files into a table or a collection.
//!
//! Each file is read twice, in pieces and on all cores. The first pass sees every row before any type is decided,
//! and the second stores them. Memory holds a few pieces at a time, whatever the files' size.

mod documents;
mod fields;
mod objects;
mod placement;
mod plan;
mod schema;
mod survey;

use std::collections::BTreeSet;
use std::ops::Range;

use volans_columns::Batch;
use volans_shared::api::ShardStatus;
use volans_shared::api::import::{BadRow, Event, FieldReport, Options, Report, Stage};
use volans_shared::plan::write::JsonText;
use volans_shared::schema::Schema;
use volans_shared::{Error, Result};

use crate::parallel;
use crate::read::Piece;
pub use crate::read::{Input, Spool, files_in, glob, is_data_file};
use documents::Documents;
use objects::{Batches, MAX_SHARDS, Objects, Target};
use placement::{Placement, Size};
use plan::Plan;
use survey::Survey;

/// What was learned of each column of each file is held until the import ends.
const MAX_SURVEYED_COLUMNS: usize = 200_000;
/// How much of the skipped rows a report holds.
const REPORTED_BAD_ROWS: usize = 1000;
const REPORTED_BAD_BYTES: usize = 4 << 20;

/// The application that an import stores into. Calls may block, and come from several threads.
pub trait Destination: Sync {
    /// A load that is dropped before it is complete leaves nothing that a merge would take.
    type Load: Sync;

    /// With no tables, if the application has yet to be made.
    fn schema(&self) -> Result<Schema>;
    fn shards(&self) -> Result<Vec<ShardStatus>>;
    /// Checks that the schema could be changed to `wanted`, and gives a load with a number that no other has had.
    fn begin(&self, wanted: &Schema) -> Result<(Self::Load, u64)>;
    /// The batches of one shard must be stored in their order.
    fn add(&self, load: &Self::Load, batches: Vec<(String, Batch)>) -> Result<()>;
    /// Changes the schema, and lets merges take the load's batches.
    fn complete(&self, load: Self::Load, change: impl Fn(Schema) -> Result<Schema> + Sync) -> Result<()>;
    fn merge(&self, shard: &str) -> Result<()>;
    fn insert(&self, collection: &str, documents: Vec<JsonText>) -> Result<()>;
}

pub struct Import<'a, D> {
    pub destination: &'a D,
    /// The table or collection.
    pub name: &'a str,
    pub options: &'a Options,
    pub spool: &'a Spool,
    /// Hears of progress and skipped rows. An error from it stops the import, unless that is already complete.
    pub watch: &'a (dyn Fn(Event) -> Result<()> + Sync),
}

impl<D: Destination> Import<'_, D> {
    pub fn run(&self, inputs: Vec<Input>) -> Result<Report> {
        let surveys = self.survey(inputs)?;
        let mut report = Report::default();
        for Survey { reader, .. } in &surveys {
            report.files.push(reader.report());
            report.notices.extend(reader.notices.iter().map(|notice| format!("{}: {notice}", reader.input.name)));
        }
        let schema = if self.options.collection { Schema::default() } else { self.destination.schema()? };
        let mut plan = Plan::new(&surveys, schema.table(self.name), self.options)?;
        report.fields = std::mem::take(&mut plan.reports);
        report.id = plan.id.map(|field| plan.fields[field].name.clone());
        plan.notices.dedup();
        report.notices.append(&mut plan.notices);
        if self.options.collection {
            self.fill_collection(&surveys, &plan, &mut report)?;
        } else {
            self.fill_table(&surveys, &plan, schema, &mut report)?;
        }
        Ok(report)
    }

    fn survey(&self, inputs: Vec<Input>) -> Result<Vec<Survey>> {
        let (total, mut before, mut columns) = (inputs.iter().map(Input::size).sum(), 0, 0);
        let survey = |input: Input| {
            let (name, size) = (input.name.clone(), input.size());
            let progress = |read| self.progress(Stage::Survey, before + read, total);
            let survey = Survey::of(input, self.spool, self.options, progress).map_err(|error| error.context(name))?;
            before += size;
            columns += survey.columns.len();
            if columns > MAX_SURVEYED_COLUMNS {
                let cause = format!("the files together have more than the limit of {MAX_SURVEYED_COLUMNS} columns");
                return Err(Error::limit(format!("{cause}; import fewer at a time")));
            }
            Ok(survey)
        };
        inputs.into_iter().map(survey).collect()
    }

    fn fill_table(&self, surveys: &[Survey], plan: &Plan<'_>, schema: Schema, report: &mut Report) -> Result<()> {
        let size =
            Size { rows: surveys.iter().map(Survey::rows).sum(), bytes: surveys.iter().map(|file| file.bytes).sum() };
        let placement = Placement::new(&self.options.sharding, self.name, plan, &size, &self.destination.shards()?);
        let wanted = schema::extended(schema, self.name, plan)?;
        let (load, number) = self.destination.begin(&wanted)?;
        let target = Target::new(plan, placement, self.name, number, size.rows);
        let (mut shards, mut repeat) = (BTreeSet::new(), None);
        let build = |file: usize, rows, piece: &Piece| {
            let mut objects = Objects::new(&target, file, rows);
            let bad_rows = surveys[file].reader.read(piece, &mut objects)?;
            let mut output = objects.finish();
            let counts: Vec<_> = output.batches.iter().map(|(shard, batch)| (shard.clone(), batch.objects())).collect();
            // Order matters only among rows that may share an ID.
            if plan.id.is_none() {
                self.destination.add(&load, std::mem::take(&mut output.batches))?;
            }
            Ok(((counts, output), bad_rows))
        };
        self.each_piece(surveys, report, build, |(counts, output): (Vec<(String, usize)>, Batches)| {
            let rows = counts.iter().map(|(_, rows)| *rows as u64).sum();
            shards.extend(counts.into_iter().map(|(shard, _)| shard));
            if shards.len() > MAX_SHARDS {
                return Err(objects::too_many_shards());
            }
            repeat = repeat.take().or(output.repeat);
            self.destination.add(&load, output.batches).map(|()| rows)
        })?;
        self.destination.complete(load, |schema| schema::extended(schema, self.name, plan))?;
        report.notices.extend(repeat);
        report.shards = shards.into_iter().collect();
        report.fields.extend(plan.links.iter().filter_map(|(junction, far_table)| {
            let name = schema::xlink(wanted.table(self.name)?, junction, far_table)?.to_owned();
            Some(FieldReport { name, column: junction.clone(), ty: format!("XLINK {far_table}"), many: false })
        }));
        self.merge(&report.shards)
    }

    fn merge(&self, shards: &[String]) -> Result<()> {
        let merge = |position, shard: &String| {
            let unmerged = format_args!("the rows are stored, but shard {shard} shows them only after its next merge");
            self.destination.merge(shard).map(|()| position).map_err(|error| error.context(unmerged))
        };
        // The rows are stored by now, so the merges go on even if nobody is watching.
        let progress = |merged: usize| self.progress(Stage::Merge, merged as u64, shards.len() as u64).or(Ok(()));
        progress(0)?;
        parallel::in_order(shards.iter().map(Ok), merge, |position| progress(position + 1))
    }

    /// A collection shows each write at once, so a dry run first makes sure that no row will be refused.
    fn fill_collection(&self, surveys: &[Survey], plan: &Plan<'_>, report: &mut Report) -> Result<()> {
        let build = |file: usize, _, piece: &Piece| {
            let mut documents = Documents::new(plan, file, surveys[file].reader.is_json());
            surveys[file].reader.read(piece, &mut documents).map(|bad_rows| (documents.writes, bad_rows))
        };
        if !self.options.skip_bad_rows {
            self.each_piece(surveys, report, build, |_| Ok(0))?;
        }
        let insert = |writes: Vec<Vec<JsonText>>| {
            let count = writes.iter().map(Vec::len).sum::<usize>() as u64;
            writes.into_iter().try_for_each(|documents| self.destination.insert(self.name, documents)).map(|()| count)
        };
        self.each_piece(surveys, report, build, insert).map_err(|error| match report.rows {
            0 => error,
            rows => error.context(format!("stopped with at least {rows} documents stored")),
        })
    }

    /// `build` gets a file's position, the numbers of a piece's rows, and the piece. `store` gets what was
    /// built, in order, and says how many rows it stored.
    fn each_piece<Built: Send>(
        &self,
        surveys: &[Survey],
        report: &mut Report,
        build: impl Fn(usize, Range<u64>, &Piece) -> Result<(Built, Vec<BadRow>)> + Sync,
        mut store: impl FnMut(Built) -> Result<u64>,
    ) -> Result<()> {
        let (total, mut before) = (surveys.iter().map(Survey::rows).sum(), 0);
        for (file, survey) in surveys.iter().enumerate() {
            let in_file = |error: Error| error.context(&survey.reader.input.name);
            let build = |position, piece| match survey.rows_before.get(position..position + 2) {
                Some(&[start, end]) => build(file, before + start..before + end, &piece).map_err(in_file),
                _ => Err(in_file(Error::invalid("it changed while it was being read"))),
            };
            parallel::in_order(survey.reader.pieces().map_err(in_file)?, build, |(built, bad_rows)| {
                self.set_aside(bad_rows, survey, report)?;
                report.rows += store(built)?;
                self.progress(Stage::Load, report.rows, total)
            })?;
            before += survey.rows();
        }
        Ok(())
    }

    fn set_aside(&self, rows: Vec<BadRow>, survey: &Survey, report: &mut Report) -> Result<()> {
        report.skipped_rows += rows.len() as u64;
        if self.options.progress && !rows.is_empty() {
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

#[cfg(test)]
mod tests;
