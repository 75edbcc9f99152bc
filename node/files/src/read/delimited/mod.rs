//! CSV, TSV and their kin.

mod sniff;
mod split;

use std::borrow::Cow;

use volans_shared::{Error, Result};

use super::pieces::Framing;
use super::row::{Cell, Cells, Feed, Sink};
use split::{Flaw, Syntax};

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
        let (mut cells, mut at) = (Cells::new(), 0);
        while at < text.len() {
            cells.clear();
            let mut overflows = false;
            let record = self.syntax.record(text, at, |position, cell| match columns.get(position) {
                Some(column) => push(&mut cells, *column, cell),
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
        Ok(())
    }

    fn is_header(&self, line: &str) -> bool {
        let rest = self.header.as_ref().and_then(|header| line.trim_start_matches('\u{feff}').strip_prefix(header));
        self.names.len() > 1 && matches!(rest, Some("" | "\n" | "\r" | "\r\n"))
    }

    fn misshapen(&self, width: usize, advice: &str) -> Error {
        Error::invalid(format!("expected {} cells and found {width}; {advice}", self.names.len()))
    }
}

/// `Vec::push` builds its item on the stack, in case growing panics. Copying it from there stalls the processor, for
/// nearly half of the time that splitting takes.
#[inline(always)]
fn push<'a>(cells: &mut Cells<'a>, column: usize, cell: Cow<'a, str>) {
    match cell {
        Cow::Borrowed(text) => cells.extend(std::iter::once_with(move || (column, Cell::Loose(text.into())))),
        owned => cells.push((column, Cell::Loose(owned))),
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
