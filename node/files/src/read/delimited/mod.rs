//! CSV, TSV and their kin.

mod grid;
mod sniff;
mod split;

use std::ops::Range;

use volans_shared::{Error, Result};

use super::pieces::Framing;
use super::row::{Cell, Cells, Feed, Sink};
pub(crate) use grid::Grid;
use split::{Flaw, Syntax};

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
}

impl Delimited {
    pub(super) fn separator(&self) -> u8 {
        self.syntax.separator
    }

    /// Passes over empty rows, and over the header where files were joined end to end.
    pub(super) fn read(&self, text: &str, feed: &mut Feed<'_, impl Sink>) -> Result<()> {
        let columns = self.names.iter().map(|name| feed.sink.column(name, false)).collect::<Result<Vec<_>>>()?;
        let mut at = 0;
        while at < text.len() {
            let least = text.len().min(at + GRID_BYTES);
            let end = memchr::memchr(b'\n', &text.as_bytes()[least..]).map_or(text.len(), |step| least + step + 1);
            let has_header = |grid: &Grid<'_>| (0..grid.rows()).any(|row| self.is_header(&text[grid.row_span(row)]));
            let grid = Grid::of(text, at..end, columns.len(), self.syntax).filter(|grid| !has_header(grid));
            let is_taken = grid.is_some_and(|grid| feed.grid(&grid, &columns));
            at = if is_taken { end } else { self.read_rows(text, at..end, &columns, feed)? };
        }
        Ok(())
    }

    /// Reads the rows that begin in `span` one by one, and gives the end of the last.
    fn read_rows(
        &self,
        text: &str,
        span: Range<usize>,
        columns: &[usize],
        feed: &mut Feed<'_, impl Sink>,
    ) -> Result<usize> {
        let (mut cells, Range { start: mut at, end }) = (Cells::new(), span);
        while at < end {
            cells.clear();
            let mut overflows = false;
            let record = self.syntax.record(text, at, |position, cell| match columns.get(position) {
                Some(column) => cells.push((*column, Cell::Loose(cell))),
                None => overflows = true,
            });
            let span = std::mem::replace(&mut at, record.end)..record.end;
            match record.flaw {
                Some(Flaw::OpenQuote) => {
                    let cause = "a quote is never closed; if quotes are ordinary characters here, give --no-quotes";
                    return Err(feed.locate(span.start, Error::invalid(cause)));
                }
                Some(Flaw::TextAfterQuote) => {
                    feed.refuse(
                        span,
                        Error::invalid("text follows a closing quote; a quote in a cell must be doubled"),
                    )?;
                }
                None if overflows => feed.refuse(span, self.misshapen(record.width, "check --separator"))?,
                None if cells.is_empty() || self.is_header(&text[span.clone()]) => {}
                None if record.width < self.least_width => {
                    feed.refuse(span, self.misshapen(record.width, "--pad-short-rows takes the rest as null"))?;
                }
                None => feed.row(span, &cells)?,
            }
        }
        Ok(at)
    }

    fn is_header(&self, line: &str) -> bool {
        let rest = self.header.as_ref().and_then(|header| line.trim_start_matches('\u{feff}').strip_prefix(header));
        self.names.len() > 1 && matches!(rest, Some("" | "\n" | "\r" | "\r\n"))
    }

    fn misshapen(&self, width: usize, advice: &str) -> Error {
        Error::invalid(format!("expected {} cells and found {width}; {advice}", self.names.len()))
    }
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
                        assert!(matches!(raw.cell(), Some(Cell::Loose(text)) if text.parse() == Ok(int)));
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
            let syntax = Syntax { separator: b',', has_quotes: random.bool(), trims: random.bool() };
            let names: Vec<String> = ["a", "b", "c"][..width].iter().map(|name| name.to_string()).collect();
            let format = Delimited { syntax, preamble: 0, header: Some(names.join(",")), names, least_width: width };
            let mut line = |_| {
                let width = if random.u8(..20) == 0 { random.usize(..5) } else { width };
                let cells: Vec<&str> = (0..width).map(|_| CELLS[random.usize(..CELLS.len())]).collect();
                cells.join(",") + ["\n", "\n", "\n", "\r\n", "\r\n", ""][random.usize(..6)]
            };
            let text: String = (0..8).map(&mut line).collect();
            let [plain, fast] = [false, true].map(|takes_grids| {
                let mut sink = Transcript { takes_grids, ..Transcript::default() };
                let mut feed = Feed::new(&mut sink, Some(&text), 1, true);
                let outcome = format.read(&text, &mut feed).map(|()| feed.into_bad_rows());
                grids += sink.grids;
                (outcome, sink.rows)
            });
            assert_eq!(fast, plain, "{text:?}");
        }
        assert!(grids > 2000, "{grids}");
    }
}
