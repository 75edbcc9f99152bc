//! Where a query's rows go, and in which format.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal, Seek, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arrow_array::RecordBatch;
use arrow_schema::Schema;
use clap::ValueEnum;
use volans_files::output::{Format, RowWriter};
use volans_shared::api::{Column, QueryReply};
use volans_shared::render::{Formulas, printable};
use volans_shared::{Error, Json, Result};

use crate::cli::import::notify;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(in crate::cli) struct OutputFlags {
    /// How to write the rows [default: by the ending of --output, or table]
    #[arg(long, ignore_case = true)]
    format: Option<FormatName>,
    /// Write to this file, in place of standard output
    #[arg(long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// In CSV, put no apostrophe before text that a spreadsheet would run as a formula
    #[arg(long)]
    raw: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum FormatName {
    Table,
    Csv,
    Json,
    #[value(alias = "jsonl")]
    Ndjson,
    Parquet,
    Arrow,
}

impl OutputFlags {
    /// An ending such as `.xlsx` or `.gz` promises what the file would not hold.
    fn format(&self) -> Result<FormatName> {
        let ending = self.output.as_ref().and_then(|path| path.extension()).map(|ending| ending.to_string_lossy());
        match (self.format, ending.filter(|ending| !ending.eq_ignore_ascii_case("txt"))) {
            (Some(format), _) => Ok(format),
            (None, None) => Ok(FormatName::Table),
            (None, Some(ending)) => FormatName::from_str(&ending, true).map_err(|_| {
                let known = "end the name with .csv, .json, .ndjson, .parquet, .arrow or .txt, or give --format";
                Error::invalid(format!("--output: no format has the ending .{ending}; {known}"))
            }),
        }
    }
}

pub(in crate::cli) struct Output {
    format: Format,
    path: Option<PathBuf>,
    /// Made with the first rows, so that a refused query leaves an older file alone.
    file: Option<Arc<File>>,
    /// Whether `file` is a draft, which is copied over an older file once it is whole.
    is_draft: bool,
    /// Windows are read as they come, and may never end.
    is_live: bool,
    has_result: bool,
    is_closed: Arc<AtomicBool>,
    writing: Option<(Vec<Column>, RowWriter<'static>)>,
    told: Vec<String>,
}

impl Output {
    pub(in crate::cli) fn new(flags: &OutputFlags) -> Result<Self> {
        let format = match flags.format()? {
            FormatName::Table => Format::Table,
            FormatName::Csv => Format::Csv(if flags.raw { Formulas::Keep } else { Formulas::Defuse }),
            FormatName::Json => Format::Json,
            FormatName::Ndjson => Format::Ndjson,
            FormatName::Parquet => Format::Parquet,
            FormatName::Arrow => Format::Arrow,
        };
        if matches!(format, Format::Parquet | Format::Arrow) && flags.output.is_none() && io::stdout().is_terminal() {
            return Err(Error::invalid("that format is not for a terminal; give --output FILE, or redirect it"));
        }
        let (file, is_draft, is_live, has_result, is_closed, writing, told) = Default::default();
        Ok(Self { format, path: flags.output.clone(), file, is_draft, is_live, has_result, is_closed, writing, told })
    }

    pub(in crate::cli) fn is_for_people(&self) -> bool {
        self.format == Format::Table
    }

    /// Adds a reply's rows to the output, and says whether anyone still reads it. In NDJSON, each has its own columns.
    pub(in crate::cli) fn write(&mut self, reply: &QueryReply) -> Result<ControlFlow<()>> {
        reply.notices.iter().for_each(|notice| self.tell(notice));
        if self.format == Format::Ndjson && self.writing.as_ref().is_some_and(|(known, _)| *known != reply.columns) {
            self.finish()?;
        }
        self.write_rows(reply).map_err(unwritable)?;
        Ok(self.flow())
    }

    /// Rows may never end, so a file is written in place.
    pub(in crate::cli) fn go_live(&mut self) -> Result<()> {
        self.is_live = true;
        match self.format {
            Format::Parquet | Format::Json => Err(Error::invalid("that format needs an end; try --format ndjson")),
            _ => Ok(()),
        }
    }

    /// In a table each window has its own header.
    pub(in crate::cli) fn write_window(&mut self, window: &QueryReply) -> Result<ControlFlow<()>> {
        self.is_live = true;
        if window.rows.is_empty() {
            window.notices.iter().for_each(|notice| self.tell(notice));
            return Ok(ControlFlow::Continue(()));
        }
        if self.format == Format::Table {
            self.finish()?;
        }
        self.write(window)
    }

    /// Call it before the rows of each statement of a script.
    pub(in crate::cli) fn begin_result(&mut self) -> Result<()> {
        match (std::mem::replace(&mut self.has_result, true), self.format) {
            (true, Format::Parquet | Format::Arrow) => {
                Err(Error::invalid("that format holds the rows of one statement, and a second one gives rows"))
            }
            (true, Format::Table) => self.write_line(""),
            _ => Ok(()),
        }
    }

    /// Adds rows whose types Arrow and Parquet keep, and says whether anyone still reads them.
    pub(in crate::cli) fn write_batches(
        &mut self,
        schema: &Schema,
        columns: &[Column],
        batches: &[RecordBatch],
    ) -> Result<ControlFlow<()>> {
        let mut writer = match self.writing.take() {
            Some((_, writer)) => writer,
            None => (self.sink().and_then(|sink| RowWriter::for_batches(self.format, schema, columns, sink)))
                .map_err(unwritable)?,
        };
        batches.iter().try_for_each(|batch| writer.write_batch(batch)).map_err(unwritable)?;
        self.writing = Some((columns.to_vec(), writer));
        Ok(self.flow())
    }

    /// A statement that gave no rows has a tag, which only people are shown.
    pub(in crate::cli) fn end_result(&mut self, tag: &str) -> Result<()> {
        self.finish()?;
        if tag.is_empty() || !self.is_for_people() || self.path.is_some() { Ok(()) } else { self.write_line(tag) }
    }

    fn write_line(&mut self, line: &str) -> Result<()> {
        self.sink().and_then(|mut sink| writeln!(sink, "{line}").and_then(|()| sink.flush())).map_err(unwritable)
    }

    fn flow(&self) -> ControlFlow<()> {
        if self.is_closed.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    pub(in crate::cli) fn close(mut self) -> Result<()> {
        self.finish()?;
        match (self.file, self.path) {
            (Some(draft), Some(path)) if self.is_draft => copy_over(&draft, &path).map_err(unwritable),
            _ => Ok(()),
        }
    }

    fn finish(&mut self) -> Result<()> {
        self.writing.take().map_or(Ok(()), |(_, writer)| writer.finish()).map_err(unwritable)
    }

    fn tell(&mut self, notice: &str) {
        if !self.told.iter().any(|told| told == notice) {
            notify(notice);
            self.told.push(notice.to_owned());
        }
    }

    fn write_rows(&mut self, reply: &QueryReply) -> io::Result<()> {
        if let Some(plan) = &reply.plan {
            let mut sink = self.sink()?;
            return writeln!(sink, "{plan:#}").and_then(|()| sink.flush());
        }
        let (columns, mut writer) = match self.writing.take() {
            Some(writing) => writing,
            None => (reply.columns.clone(), RowWriter::fitted(self.format, reply, self.sink()?)?),
        };
        if columns == reply.columns {
            writer.write(&reply.rows)?;
        } else {
            writer.write(&self.aligned(reply, &columns))?;
        }
        self.writing = Some((columns, writer));
        Ok(())
    }

    /// The reply's rows, under the columns with which the output began.
    fn aligned(&mut self, reply: &QueryReply, columns: &[Column]) -> Vec<Vec<Json>> {
        let position = |among: &[Column], wanted: &Column| among.iter().position(|column| column.name == wanted.name);
        for late in reply.columns.iter().filter(|column| position(columns, column).is_none()) {
            self.tell(&format!("{} is left out, since the first rows lacked it; --format ndjson keeps it", late.name));
        }
        let positions: Vec<Option<usize>> = columns.iter().map(|column| position(&reply.columns, column)).collect();
        let row = |row: &Vec<Json>| {
            positions.iter().map(|at| at.and_then(|at| row.get(at).cloned()).unwrap_or_default()).collect()
        };
        reply.rows.iter().map(row).collect()
    }

    fn sink(&mut self) -> io::Result<impl Write + Send + use<>> {
        let out: Box<dyn Write + Send> = match (&self.file, &self.path) {
            (Some(file), _) => Box::new(Arc::clone(file)),
            (None, Some(path)) => {
                let draft = if self.is_live { None } else { draft_beside(path) };
                self.is_draft = draft.is_some();
                let file = draft.map_or_else(|| create(path), Ok)?;
                Box::new(Arc::clone(self.file.insert(Arc::new(file))))
            }
            (None, None) if io::stdout().is_terminal() => Box::new(Terminal::default()),
            (None, None) => Box::new(io::stdout()),
        };
        Ok(BufWriter::with_capacity(1 << 16, Pipe { out, is_closed: Arc::clone(&self.is_closed) }))
    }
}

fn create(path: &Path) -> io::Result<File> {
    File::create(path).map_err(|error| io::Error::other(format!("{}: {error}", path.display())))
}

/// A file with no name. `None` unless there is an older file to spare, and its folder takes another.
fn draft_beside(path: &Path) -> Option<File> {
    let older = path.canonicalize().ok().filter(|older| older.is_file())?;
    tempfile::tempfile_in(older.parent()?).ok()
}

/// Renaming would leave behind the older file's links, its owner, and whoever has it open.
fn copy_over(mut draft: &File, path: &Path) -> io::Result<()> {
    draft.rewind()?;
    io::copy(&mut draft, &mut create(path)?).map(drop)
}

fn unwritable(error: io::Error) -> Error {
    Error::invalid(format!("cannot write the rows: {error}"))
}

/// A reader that leaves, as `head` does, is no error: what is written after that is dropped.
struct Pipe {
    out: Box<dyn Write + Send>,
    is_closed: Arc<AtomicBool>,
}

impl Pipe {
    fn forgiving<T>(&self, outcome: io::Result<T>, as_if: T) -> io::Result<T> {
        if outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            self.is_closed.store(true, Ordering::Relaxed);
            return Ok(as_if);
        }
        outcome
    }
}

impl Write for Pipe {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let outcome = self.out.write(bytes);
        self.forgiving(outcome, bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        let outcome = self.out.flush();
        self.forgiving(outcome, ())
    }
}

/// Standard output, a line at a time, with control characters spelled out in every format.
#[derive(Default)]
struct Terminal {
    line: Vec<u8>,
}

impl Write for Terminal {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        for part in bytes.split_inclusive(|byte| *byte == b'\n') {
            self.line.extend(part);
            if self.line.pop_if(|last| *last == b'\n').is_some() {
                writeln!(io::stdout(), "{}", printable(&String::from_utf8_lossy(&std::mem::take(&mut self.line))))?;
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}
