//! What every format is read into: rows of cells, whose types are still open.

use std::borrow::Cow;
use std::ops::Range;

use volans_shared::api::import::BadRow;
use volans_shared::{Error, Result};

use super::delimited::Grid;
use crate::text::count_lines;

pub(crate) const MAX_COLUMNS: usize = 2000;
/// A chunk's bad rows are held in memory, at many times the size of short ones.
pub(crate) const MAX_BAD_ROWS: usize = 250_000;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Cell<'a> {
    /// From delimited text or a log, where anything may be a number, a date or a mark for null.
    Untyped(Cow<'a, str>),
    /// A JSON string: text, or a date, for which JSON has no other form.
    String(Cow<'a, str>),
    /// A JSON number, as it was spelled.
    Number(&'a str),
    /// Text, whatever it looks like.
    Text(Cow<'a, str>),
    Bool(bool),
    /// Null in a column that is not text.
    EmptyText,
    /// Keeps the place of a list's item that has no value for this column.
    NullItem,
    EmptyList,
}

impl Cell<'_> {
    #[inline(always)]
    pub(crate) fn text(&self) -> &str {
        match self {
            Self::Untyped(text) | Self::String(text) | Self::Text(text) => text,
            Self::Number(text) => text,
            Self::Bool(true) => "true",
            Self::Bool(false) => "false",
            Self::EmptyText | Self::NullItem | Self::EmptyList => "",
        }
    }
}

/// Something about a row that the user should hear of, though the row is kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Remark {
    UnparsedLine,
    StrayQuote,
    EscapedBytes,
}

/// The cells that are not empty, each with the number of its column. A list gives its column several.
pub(crate) type Cells<'a> = Vec<(usize, Cell<'a>)>;

pub(crate) struct Row<'r, 'a> {
    pub(crate) cells: &'r [(usize, Cell<'a>)],
    span: Range<usize>,
    chunk: &'r Lines<'a>,
}

impl Row<'_, '_> {
    /// The row as the file has it.
    pub(crate) fn text(&self) -> &str {
        &self.chunk.text[self.span.clone()]
    }

    pub(crate) fn line(&self) -> u64 {
        self.chunk.line_at(self.span.start)
    }
}

/// Calls `read` with a row that has no place in a file.
pub(crate) fn with_blank_row<T>(read: impl FnOnce(&Row<'_, '_>) -> T) -> T {
    read(&Row { cells: &[], span: 0..0, chunk: &Lines { text: "", known: (0, 1).into() } })
}

/// Regular rows, to be read by columns.
pub(crate) struct Rows<'r, 'a> {
    pub(crate) grid: &'r Grid<'r>,
    /// The number of the column at each position.
    pub(crate) columns: &'r [usize],
    chunk: &'r Lines<'a>,
}

impl<'r, 'a> Rows<'r, 'a> {
    /// Without its cells.
    #[inline(always)]
    pub(crate) fn row(&self, row: usize) -> Row<'r, 'a> {
        Row { cells: &[], span: self.grid.row_span(row), chunk: self.chunk }
    }
}

/// Takes the rows of one chunk.
pub(crate) trait Sink {
    /// The number by which cells will name this column. Nested names are joined by dots.
    fn column(&mut self, name: &str, is_in_list: bool) -> Result<usize>;

    /// An invalid row is a bad row, which may be skipped. Any other error ends the import.
    fn row(&mut self, row: &Row<'_, '_>) -> Result<()>;

    fn remark(&mut self, _remark: Remark, _row: &Row<'_, '_>) {}

    /// A fast path for giving each to [`row`](Self::row). False if it takes none of them that way.
    fn rows(&mut self, _rows: &Rows<'_, '_>) -> bool {
        false
    }
}

/// Finds line numbers only when asked, counting from the last answer.
struct Lines<'a> {
    text: &'a str,
    known: std::cell::Cell<(usize, u64)>,
}

impl Lines<'_> {
    fn line_at(&self, offset: usize) -> u64 {
        let (known, line) = self.known.get();
        let (from, to) = (known.min(offset), known.max(offset));
        let between = count_lines(&self.text.as_bytes()[from..to]);
        let line = if offset < known { line - between } else { line + between };
        self.known.set((offset, line));
        line
    }
}

/// Passes a chunk's rows, in order, to a sink, and sets aside those that the format or the sink refuses.
pub(super) struct RowFeed<'a, S> {
    pub(super) sink: &'a mut S,
    lines: Lines<'a>,
    /// None if a bad row ends the import.
    bad_rows: Option<Vec<BadRow>>,
}

impl<'a, S: Sink> RowFeed<'a, S> {
    pub(super) fn new(sink: &'a mut S, text: &'a str, first_line: u64, skips_bad_rows: bool) -> Self {
        Self { sink, lines: Lines { text, known: (0, first_line).into() }, bad_rows: skips_bad_rows.then(Vec::new) }
    }

    #[inline]
    pub(super) fn row(&mut self, span: Range<usize>, cells: &Cells<'_>) -> Result<()> {
        let outcome = self.sink.row(&Row { cells, span: span.clone(), chunk: &self.lines });
        outcome.or_else(|error| self.refuse(span, error))
    }

    pub(super) fn remark(&mut self, remark: Remark, span: Range<usize>) {
        self.sink.remark(remark, &Row { cells: &[], span, chunk: &self.lines });
    }

    /// False if the sink wants its rows one by one.
    pub(super) fn grid(&mut self, grid: &Grid<'_>, columns: &[usize]) -> bool {
        self.sink.rows(&Rows { grid, columns, chunk: &self.lines })
    }

    pub(super) fn refuse(&mut self, span: Range<usize>, mut error: Error) -> Result<()> {
        let row = Row { cells: &[], span, chunk: &self.lines };
        if self.bad_rows.as_ref().is_some_and(|bad_rows| bad_rows.len() == MAX_BAD_ROWS) {
            error = Error::limit(error.context(format!("past the limit of {MAX_BAD_ROWS} bad rows in one chunk")));
        }
        if error.kind == volans_shared::ErrorKind::Invalid {
            if let Some(bad_rows) = &mut self.bad_rows {
                let text = row.text().trim_end_matches(['\r', '\n']).to_owned();
                bad_rows.push(BadRow { file: String::new(), line: row.line(), cause: error.message, text });
                return Ok(());
            }
            error.message.push_str(" (--skip-bad-rows sets such rows aside)");
        }
        Err(self.locate(row.span.start, error))
    }

    pub(super) fn locate(&self, offset: usize, error: Error) -> Error {
        error.context(format!("line {}", self.lines.line_at(offset)))
    }

    pub(super) fn into_bad_rows(self) -> Vec<BadRow> {
        self.bad_rows.unwrap_or_default()
    }
}
