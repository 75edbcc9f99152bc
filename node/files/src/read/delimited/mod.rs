//! CSV, TSV and their kin.

mod grid;
mod header;
mod sniff;
mod split;

use std::ops::Range;

use volans_shared::{Error, Result};

use super::chunks::Framing;
use super::row::{Cell, Cells, Remark, RowFeed, Sink};
pub(crate) use grid::Grid;
use split::{Flaw, Quoting, Record, Syntax, next_line};

/// A grid, with the offsets of its cells, stays in the processor's cache while its columns are read.
const GRID_BYTES: usize = if cfg!(test) { 16 } else { 32 << 10 };

#[derive(Debug)]
pub(super) struct Delimited {
    syntax: Syntax,
    /// The bytes of the title and the header.
    preamble: usize,
    /// The header's line, with no line end.
    pub(super) header: Option<String>,
    names: Vec<String>,
    /// A row needs this many cells: columns at the end that have no name may be left out.
    least_width: usize,
    /// If a quote may be a stray one, the positions of the columns that seem to hold only numbers or dates.
    stray_quote_check: Option<Vec<usize>>,
}

impl Delimited {
    pub(super) fn separator(&self) -> u8 {
        self.syntax.separator
    }

    /// The parameters with which later lines of the file are read alike, when they follow its header.
    pub(super) fn parameters(&self) -> Vec<(&'static str, String)> {
        let separator = match self.syntax.spaces {
            0 => char::from(self.syntax.separator).to_string(),
            1 => "spaces".to_owned(),
            _ => "aligned".to_owned(),
        };
        let mut parameters = vec![("separator", separator), ("skip-lines", "0".to_owned())];
        parameters.push(("header", self.header.is_some().to_string()));
        parameters.extend((self.syntax.quoting == Quoting::Backslash).then(|| ("escape", "backslash".to_owned())));
        parameters
    }

    /// Passes over empty rows, and over the header where files were joined end to end.
    pub(super) fn read(&self, text: &str, feed: &mut RowFeed<'_, impl Sink>) -> Result<()> {
        let columns = self.names.iter().map(|name| feed.sink.column(name, false)).collect::<Result<Vec<_>>>()?;
        let mut at = 0;
        while at < text.len() {
            let least = text.len().min(at + GRID_BYTES);
            let end = memchr::memchr(b'\n', &text.as_bytes()[least..]).map_or(text.len(), |step| least + step + 1);
            let has_header = |grid: &Grid<'_>| (0..grid.rows()).any(|row| self.is_header(&text[grid.row_span(row)]));
            let grid = Grid::of(text, at..end, columns.len(), self.syntax).filter(|grid| !has_header(grid));
            let is_taken = grid.is_some_and(|grid| feed.grid(&grid, &columns));
            at = if is_taken { end } else { self.read_rows(self.syntax, text, at..end, &columns, feed)? };
        }
        Ok(())
    }

    /// Reads the rows that begin in `span` one by one, and gives the end of the last.
    fn read_rows(
        &self,
        syntax: Syntax,
        text: &str,
        span: Range<usize>,
        columns: &[usize],
        feed: &mut RowFeed<'_, impl Sink>,
    ) -> Result<usize> {
        let (mut cells, Range { start: mut at, end }) = (Cells::new(), span);
        while at < end {
            cells.clear();
            let mut overflows = false;
            let record = syntax.record(text, at, |position, cell| match columns.get(position) {
                Some(column) => cells.push((*column, cell)),
                None => overflows |= cell != Cell::EmptyText,
            });
            let span = std::mem::replace(&mut at, record.end)..record.end;
            if self.has_stray_quote(&record, &text[span.clone()]) {
                feed.remark(Remark::StrayQuote, span.clone());
                self.read_rows(Syntax { quoting: Quoting::WithinLine, ..syntax }, text, span, columns, feed)?;
                continue;
            }
            match record.flaw {
                Some(Flaw::BackslashEscape) => {
                    let cause = "a quote follows a backslash; if that escapes it, give --escape backslash";
                    feed.refuse(span, Error::invalid(cause))?;
                }
                Some(Flaw::Unclosed) => {
                    let cause = "a quote is never closed; if quotes are ordinary characters here, give --no-quotes";
                    return Err(feed.locate(span.start, Error::invalid(cause)));
                }
                Some(Flaw::TextAfterClosing) => {
                    feed.refuse(
                        span,
                        Error::invalid("text follows a closing quote; a quote in a cell must be doubled"),
                    )?;
                }
                None if overflows => feed.refuse(span, self.misshapen(record.width, "check --separator"))?,
                None if cells.iter().all(|(_, cell)| *cell == Cell::EmptyText)
                    || self.is_header(&text[span.clone()]) => {}
                None if record.width < self.least_width => {
                    feed.refuse(span, self.misshapen(record.width, "--pad-short-rows takes the rest as null"))?;
                }
                None => feed.row(span, &cells)?,
            }
        }
        Ok(at)
    }

    /// Whether a record of several lines is really several rows, which a stray quote has run together: each line is a
    /// whole row when read alone, with numbers and dates where the other rows have them.
    #[inline]
    fn has_stray_quote(&self, record: &Record, text: &str) -> bool {
        let Some(typed) = self.stray_quote_check.as_ref().filter(|_| record.quoted + record.half_quoted > 0) else {
            return false;
        };
        let is_closed = record.flaw != Some(Flaw::Unclosed);
        is_closed
            && next_line(text.as_bytes(), 0) < text.len()
            && lines_are_rows(self.syntax, text, self.names.len(), typed)
    }

    fn is_header(&self, line: &str) -> bool {
        let rest = self.header.as_ref().and_then(|header| line.trim_start_matches('\u{feff}').strip_prefix(header));
        self.names.len() > 1 && matches!(rest, Some("" | "\n" | "\r" | "\r\n"))
    }

    fn misshapen(&self, width: usize, advice: &str) -> Error {
        Error::invalid(format!("expected {} cells and found {width}; {advice}", self.names.len()))
    }
}

/// Whether each line has `width` cells, with numbers or dates at the positions in `typed`.
fn lines_are_rows(syntax: Syntax, text: &str, width: usize, typed: &[usize]) -> bool {
    let (syntax, mut at, mut fits) = (Syntax { quoting: Quoting::WithinLine, ..syntax }, 0, true);
    while fits && at < text.len() {
        let record = syntax.record(text, at, |position, cell| {
            fits &= !typed.contains(&position) || header::is_typed_or_missing(cell.text());
        });
        (fits, at) = (fits && record.width == width, record.end);
    }
    fits
}

impl Framing for Delimited {
    fn preamble(&self) -> usize {
        self.preamble
    }

    fn last_end(&self, bytes: &[u8]) -> usize {
        self.syntax.last_end(bytes)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::read::{Row, Rows};

    /// Keeps each row's line and cells.
    #[derive(Default)]
    struct Transcript {
        takes_grids: bool,
        grids: usize,
        columns: usize,
        rows: Vec<(u64, Vec<String>)>,
    }

    impl Sink for Transcript {
        fn column(&mut self, _: &str, _: bool) -> Result<usize> {
            self.columns += 1;
            Ok(self.columns - 1)
        }

        fn row(&mut self, row: &Row<'_, '_>) -> Result<()> {
            self.rows.push((row.line(), row.cells.iter().map(|cell| format!("{cell:?}")).collect()));
            Ok(())
        }

        fn rows(&mut self, rows: &Rows<'_, '_>) -> bool {
            for row in (0..rows.grid.rows()).filter(|_| self.takes_grids) {
                let cell = |&column: &usize| {
                    let raw = rows.grid.column(column).nth(row).unwrap();
                    if let Some(int) = raw.short_int() {
                        assert!(matches!(raw.cell(), Some(Cell::Untyped(text)) if text.parse() == Ok(int)));
                    }
                    Some(format!("{:?}", (column, raw.cell()?)))
                };
                self.rows.push((rows.row(row).line(), rows.columns.iter().filter_map(cell).collect()));
            }
            self.grids += usize::from(self.takes_grids);
            self.takes_grids
        }
    }

    #[test]
    fn grids_hold_just_what_rows_do() {
        const CELLS: [&str; 16] = [
            "1", "-20", "007", "é", "", " ", " a ", "a", "b", "\"\"", "\"q\"", "\" \"", "\"", "\"x,y\"", "\"x\ny\"",
            "\r",
        ];
        let (mut random, mut grids) = (fastrand::Rng::with_seed(8), 0);
        for _ in 0..20_000 {
            let width = random.usize(1..4);
            let quoting = [Quoting::None, Quoting::Standard, Quoting::WithinLine][random.usize(..3)];
            let quotes_mean = [split::QuotesMean::Nothing, split::QuotesMean::EmptyText][random.usize(..2)];
            let syntax = Syntax { quoting, quotes_mean, trims: random.bool(), ..Syntax::of(b',') };
            let names: Vec<String> = ["a", "b", "c"][..width].iter().map(|name| name.to_string()).collect();
            let format = Delimited {
                syntax,
                preamble: 0,
                header: Some(names.join(",")),
                names,
                least_width: width,
                stray_quote_check: None,
            };
            let mut line = |_| {
                let width = if random.u8(..20) == 0 { random.usize(..5) } else { width };
                let cells: Vec<&str> = (0..width).map(|_| CELLS[random.usize(..CELLS.len())]).collect();
                cells.join(",") + ["\n", "\n", "\n", "\r\n", "\r\n", ""][random.usize(..6)]
            };
            let text: String = (0..8).map(&mut line).collect();
            let [plain, fast] = [false, true].map(|takes_grids| {
                let mut sink = Transcript { takes_grids, ..Transcript::default() };
                let mut feed = RowFeed::new(&mut sink, &text, 1, true);
                let outcome = format.read(&text, &mut feed).map(|()| feed.into_bad_rows());
                grids += sink.grids;
                (outcome, sink.rows)
            });
            assert_eq!(fast, plain, "{text:?}");
        }
        assert!(grids > 2000, "{grids}");
    }
}
