//! Learns a file's columns and what they hold, from all of it or from its first rows. A survey stores nothing.

use std::collections::BTreeMap;

use foldhash::HashMap;
use volans_shared::{Error, Result};

use super::columns;
use crate::infer::{Nulls, Profile};
use crate::parallel::Workers;
use crate::read::{Body, CHUNK_BYTES, Cell, MAX_COLUMNS, Reader, Remark, Row, Rows, Sink, TextFile, with_blank_row};
use crate::settings::Settings;

/// A chunk becomes columns all at once, each with a place for every row.
pub(super) const MAX_CHUNK_CELLS: u64 = if cfg!(test) { 1 << 12 } else { 1 << 25 };
/// How much of a text file its types are guessed from.
const SAMPLE_BYTES: usize = if cfg!(test) { 64 } else { 1 << 20 };

pub(super) struct Survey {
    pub(super) reader: Reader,
    pub(super) summary: Summary,
    /// Whether the summary is of all rows.
    pub(super) is_complete: bool,
    /// Exact if the survey is complete.
    pub(super) expected_rows: u64,
    /// How large a chunk of the file may be, uncompressed.
    pub(super) chunk_bytes: usize,
}

/// What some consecutive rows of one file show.
#[derive(Default)]
pub(super) struct Summary {
    /// In the order in which they were first seen.
    pub(super) columns: Vec<(String, Profile)>,
    by_name: HashMap<String, usize>,
    pub(super) rows: u64,
    ends_in_totals: bool,
    /// The first line of each, and how many there are.
    remarks: BTreeMap<Remark, (u64, u64)>,
}

impl Survey {
    /// Reads a text file's first chunk, or only the schema of a file that has one.
    pub(super) fn sample(mut reader: Reader, settings: &Settings) -> Result<Self> {
        let (summary, is_complete, expected_rows, chunk_bytes) = match &mut reader.body {
            Body::Text(file) => {
                let sample = |file: &TextFile| {
                    let mut chunks = file.chunks(SAMPLE_BYTES)?;
                    let (chunk, mut profiler) = (chunks.next().transpose()?, Profiler::new(settings));
                    chunk.iter().try_for_each(|chunk| file.read(chunk, &mut profiler).map(drop))?;
                    Ok((profiler.summary, chunks.is_done(), chunk.map_or(0, |chunk| chunk.bytes.len())))
                };
                let (summary, is_complete, bytes) = match sample(file) {
                    Err(error) => file.recover(error, settings, &mut reader.notices).and_then(|()| sample(file))?,
                    Ok(sampled) => sampled,
                };
                let share = file.input.progress().max(1) as f64 / file.input.size().max(1) as f64;
                let expected_rows = if is_complete { summary.rows } else { (summary.rows as f64 / share) as u64 };
                // Half of the limit leaves room for later rows that are shorter.
                let fitting = bytes as u64 * (MAX_CHUNK_CELLS / 2) / summary.cells().max(1);
                (summary, is_complete, expected_rows, fitting.clamp(8, text_chunk_bytes(settings) as u64) as usize)
            }
            Body::Columns(file) => {
                let (chunk, mut summary) = (file.empty_chunk(), Summary::default());
                for (index, name) in file.names.iter().enumerate() {
                    summary.append(columns::summary(&chunk.column(index)?.into_leaves(name)?)?)?;
                }
                (summary, false, file.rows().unwrap_or(reader.size / 64), column_chunk_bytes(settings))
            }
        };
        let mut survey = Self { reader, summary: Summary::default(), is_complete, expected_rows, chunk_bytes };
        survey.set_summary(summary, settings).map(|()| survey)
    }

    /// Reads every row. `progress` is told how many bytes have been read, and may end the survey with an error.
    pub(super) fn complete(&mut self, settings: &Settings, progress: impl Fn(u64) -> Result<()>) -> Result<()> {
        let workers = Workers::for_bytes(self.reader.size);
        let summary = match &mut self.reader.body {
            Body::Text(file) => loop {
                match scan(file, self.chunk_bytes, workers, settings, &progress) {
                    Err(error) => file.recover(error, settings, &mut self.reader.notices)?,
                    // Few bytes of sparse JSON can make many rows of many fields.
                    Ok((all, most_rows))
                        if most_rows * all.columns.len() as u64 > MAX_CHUNK_CELLS && self.chunk_bytes >= 8 =>
                    {
                        self.chunk_bytes /= 8;
                    }
                    Ok((all, _)) => break all,
                }
            },
            Body::Columns(file) => {
                let mut all = std::mem::take(&mut self.summary);
                let summarize = |(chunk, index): (std::sync::Arc<crate::read::ColumnChunk>, usize)| {
                    let mut summary = columns::summary(&chunk.column(index)?.into_leaves(&file.names[index])?)?;
                    summary.rows = if index == 0 { chunk.rows as u64 } else { 0 };
                    Ok(summary)
                };
                workers.in_order(columns::tasks(file, self.chunk_bytes)?, summarize, |summary| {
                    all.append(summary)?;
                    progress(
                        (self.reader.size as f64 * (all.rows as f64 / self.expected_rows.max(all.rows).max(1) as f64))
                            as u64,
                    )
                })?;
                all
            }
        };
        (self.is_complete, self.expected_rows) = (true, summary.rows);
        self.set_summary(summary, settings)
    }

    /// Adds the columns that the file's path gives. Where the file has such a column itself, that one counts.
    pub(super) fn set_summary(&mut self, mut summary: Summary, settings: &Settings) -> Result<()> {
        let is_own = |name: &str| {
            summary.columns.iter().any(|(own, profile)| !profile.is_partition && own.eq_ignore_ascii_case(name))
        };
        self.reader.partition.retain(|(name, _)| !is_own(name));
        for (name, value) in &self.reader.partition {
            let (column, nulls, cell) = (summary.column(name)?, Nulls(&settings.nulls), partition_cell(value));
            let profile = &mut summary.columns[column].1;
            profile.is_partition = true;
            with_blank_row(|row| profile.see(&cell, nulls.plain(&cell), row, nulls));
        }
        self.summary = summary;
        Ok(())
    }

    /// What the user should be told about the file.
    pub(super) fn notices(&self) -> impl Iterator<Item = String> {
        let remarks = self.summary.remarks.iter().map(|(remark, (line, count))| match remark {
            Remark::UnparsedLine => format!("{count} line(s) do not parse, from line {line} on; each is a row with its text in the column unparsed"),
            Remark::StrayQuote => format!("took a quote in line {line} for an ordinary character, since the lines below it are whole rows (--escape quote)"),
            Remark::EscapedBytes => format!("line {line} has bytes that are not UTF-8; all such are kept as \\xNN (--encoding)"),
        });
        let totals = "the last row looks like a row of totals, and is counted as data; \
                      if it is one, take it out of the file, or every sum is doubled";
        let notices = self
            .reader
            .notices
            .iter()
            .cloned()
            .chain(remarks)
            .chain(self.summary.ends_in_totals.then(|| totals.to_owned()));
        notices.map(|notice| format!("{}: {notice}", self.reader.name))
    }
}

/// Each worker holds a chunk's text, the columns that it is building, and those of the chunk before.
fn text_chunk_bytes(settings: &Settings) -> usize {
    let share = settings.memory.map_or(usize::MAX, |memory| memory / (6 * Workers::for_bytes(u64::MAX).count()));
    share.clamp(CHUNK_BYTES.min(256 << 10), CHUNK_BYTES)
}

/// The workers share one chunk, beside which the last one waits to be stored. Storage would cut a larger one again.
fn column_chunk_bytes(settings: &Settings) -> usize {
    settings.memory.map_or(usize::MAX, |memory| memory / 4).clamp(4 << 20, 192 << 20)
}

pub(super) fn partition_cell(value: &str) -> Cell<'_> {
    if value.is_empty() { Cell::NullItem } else { Cell::Untyped(value.into()) }
}

/// The summary of all rows, and the most rows that any chunk has.
fn scan(
    file: &TextFile,
    chunk_bytes: usize,
    workers: Workers,
    settings: &Settings,
    progress: impl Fn(u64) -> Result<()>,
) -> Result<(Summary, u64)> {
    let (mut all, mut most_rows) = (Summary::default(), 0);
    let summarize = |chunk| {
        let mut profiler = Profiler::new(settings);
        file.read(&chunk, &mut profiler).map(|_| profiler.summary)
    };
    workers.in_order(file.chunks(chunk_bytes)?, summarize, |summary| {
        most_rows = most_rows.max(summary.rows);
        all.append(summary)?;
        progress(file.input.progress())
    })?;
    Ok((all, most_rows))
}

impl Summary {
    fn cells(&self) -> u64 {
        self.rows * self.columns.len() as u64
    }

    /// The position of the column, which is added if it is new.
    pub(super) fn column(&mut self, name: &str) -> Result<usize> {
        if let Some(column) = self.by_name.get(name) {
            return Ok(*column);
        }
        if self.columns.len() == MAX_COLUMNS {
            return Err(Error::limit(format!("it has more than the limit of {MAX_COLUMNS} columns")));
        }
        self.by_name.insert(name.to_owned(), self.columns.len());
        self.columns.push((name.to_owned(), Profile::default()));
        Ok(self.columns.len() - 1)
    }

    pub(super) fn append(&mut self, later: Self) -> Result<()> {
        for (name, profile) in later.columns {
            let column = self.column(&name)?;
            self.columns[column].1 += profile;
        }
        for (remark, (line, count)) in later.remarks {
            self.remarks.entry(remark).or_insert((line, 0)).1 += count;
        }
        if later.rows > 0 {
            self.ends_in_totals = later.ends_in_totals;
        }
        self.rows += later.rows;
        Ok(())
    }

    pub(super) fn remark(&mut self, remark: Remark, row: &Row<'_, '_>) {
        self.remarks.entry(remark).or_insert_with(|| (row.line(), 0)).1 += 1;
    }

    /// `first` is the first cell of the last of the rows.
    #[inline]
    pub(super) fn count_rows(&mut self, rows: usize, first: Option<&Cell<'_>>) {
        let is_label =
            |text: &str| ["total", "totals", "grand total", "sum"].iter().any(|word| word.eq_ignore_ascii_case(text));
        self.ends_in_totals = matches!(first, Some(Cell::Untyped(text) | Cell::String(text)) if is_label(text));
        self.rows += rows as u64;
    }
}

struct Profiler<'a> {
    nulls: Nulls<'a>,
    summary: Summary,
}

impl<'a> Profiler<'a> {
    fn new(settings: &'a Settings) -> Self {
        Self { nulls: Nulls(&settings.nulls), summary: Summary::default() }
    }
}

impl Sink for Profiler<'_> {
    fn column(&mut self, name: &str, is_in_list: bool) -> Result<usize> {
        let column = self.summary.column(name)?;
        self.summary.columns[column].1.is_list |= is_in_list;
        Ok(column)
    }

    fn row(&mut self, row: &Row<'_, '_>) -> Result<()> {
        for (column, cell) in row.cells {
            self.summary.columns[*column].1.see(cell, self.nulls.plain(cell), row, self.nulls);
        }
        self.summary.count_rows(1, row.cells.first().map(|(_, cell)| cell));
        Ok(())
    }

    fn remark(&mut self, remark: Remark, row: &Row<'_, '_>) {
        self.summary.remark(remark, row);
    }

    fn rows(&mut self, rows: &Rows<'_, '_>) -> bool {
        for (position, &column) in rows.columns.iter().enumerate() {
            let (profile, nulls) = (&mut self.summary.columns[column].1, self.nulls);
            for (row, raw) in rows.grid.column(position).enumerate() {
                if let Some(int) = raw.short_int().filter(|_| nulls.0.is_empty()) {
                    profile.certain.count_int(int);
                } else if let Some(cell) = raw.cell() {
                    profile.see(&cell, nulls.plain(&cell), &rows.row(row), nulls);
                }
            }
        }
        self.summary.count_rows(rows.grid.rows(), rows.grid.first_cell(rows.grid.rows() - 1).as_ref());
        true
    }
}
