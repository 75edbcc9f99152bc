//! Splits delimited text into records and cells.
//!
//! The `csv` crate would not do: it reads on past a quote that is left open, takes no space before an opening
//! quote, and cannot say where a record ends without reading every byte.

use std::borrow::Cow;

use crate::cell::trim;
use crate::read::pieces::last_line_end;
use volans_columns::byte_search::find_any;

#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub(super) separator: u8,
    pub(super) has_quotes: bool,
    /// Whether the spaces around an unquoted cell are padding.
    pub(super) trims: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    OpenQuote,
    TextAfterQuote,
}

pub(super) struct Record {
    /// The offset after its line end.
    pub(super) end: usize,
    pub(super) width: usize,
    pub(super) flaw: Option<Flaw>,
}

impl Syntax {
    /// Reads the record at `start`, and gives `take` each cell that is not empty, with its position.
    #[inline(always)]
    pub(super) fn record<'a>(self, text: &'a str, start: usize, mut take: impl FnMut(usize, Cow<'a, str>)) -> Record {
        let bytes = text.as_bytes();
        let (mut at, mut width, mut flaw) = (start, 0, None);
        loop {
            let (cell, end) = match self.opening_quote(bytes, at) {
                Some(quote) => self.quoted(text, quote, &mut flaw),
                None => {
                    let end = self.cell_end(bytes, at);
                    (Cow::Borrowed(if self.trims { trim(&text[at..end]) } else { &text[at..end] }), end)
                }
            };
            if !cell.is_empty() {
                take(width, cell);
            }
            (at, width) = (end + 1, width + 1);
            if bytes.get(end) != Some(&self.separator) {
                let end = (at + usize::from(bytes[end..].starts_with(b"\r\n"))).min(bytes.len());
                return Record { end, width, flaw };
            }
        }
    }

    /// The offset after the last line end that is outside quotes; 0 if there is none.
    pub(super) fn last_end(self, bytes: &[u8]) -> usize {
        let (mut end, mut unquoted, mut at) = (0, 0, 0);
        loop {
            let next = memchr::memchr(b'"', &bytes[at..]).filter(|_| self.has_quotes);
            let quote = next.map_or(bytes.len(), |step| at + step);
            at = quote + 1;
            if next.is_some() && !self.begins_cell(&bytes[..quote]) {
                continue;
            }
            if let found @ 1.. = last_line_end(&bytes[unquoted..quote]) {
                end = unquoted + found;
            }
            let Some(closing) = next.and_then(|_| closing_quote(bytes, quote)) else { return end };
            (unquoted, at) = (closing + 1, closing + 1);
        }
    }

    fn begins_cell(self, before: &[u8]) -> bool {
        let last = before.iter().rfind(|byte| !self.is_padding(**byte));
        last.is_none_or(|byte| [self.separator, b'\n', b'\r'].contains(byte))
    }

    #[inline(always)]
    fn is_padding(self, byte: u8) -> bool {
        byte == b' ' && self.separator != b' '
    }

    #[inline(always)]
    fn opening_quote(self, bytes: &[u8], start: usize) -> Option<usize> {
        if *bytes.get(start)? > b'"' || !self.has_quotes {
            return None;
        }
        (start..bytes.len()).find(|at| !self.is_padding(bytes[*at])).filter(|at| bytes[*at] == b'"')
    }

    #[inline(always)]
    fn cell_end(self, bytes: &[u8], start: usize) -> usize {
        find_any(bytes, start, [self.separator, b'\n', b'\r'])
    }

    /// The cell that opens at `quote`, and its end.
    fn quoted<'a>(self, text: &'a str, quote: usize, flaw: &mut Option<Flaw>) -> (Cow<'a, str>, usize) {
        let bytes = text.as_bytes();
        let Some(closing) = closing_quote(bytes, quote) else {
            *flaw = Some(Flaw::OpenQuote);
            return (text[quote..].into(), bytes.len());
        };
        let (inner, end) = (&text[quote + 1..closing], self.cell_end(bytes, closing + 1));
        if !trim(&text[closing + 1..end]).is_empty() {
            // With no separator between them, the quotes were part of an unquoted cell: `"Best" of all`.
            if self.cell_end(bytes, quote) != end {
                *flaw = Some(Flaw::TextAfterQuote);
            }
            return (trim(&text[quote..end]).into(), end);
        }
        let has_doubled_quotes = find_any(bytes, quote + 1, [b'"']) != closing;
        (if has_doubled_quotes { inner.replace("\"\"", "\"").into() } else { inner.into() }, end)
    }
}

fn closing_quote(bytes: &[u8], opening: usize) -> Option<usize> {
    let mut at = find_any(bytes, opening + 1, [b'"']);
    while bytes.get(at + 1) == Some(&b'"') {
        at = find_any(bytes, at + 2, [b'"']);
    }
    (at < bytes.len()).then_some(at)
}

#[cfg(test)]
mod tests {
    use super::*;

    const COMMAS: Syntax = Syntax { separator: b',', has_quotes: true, trims: true };

    #[test]
    fn quotes_hold_separators_and_line_ends() {
        let mut cells = Vec::new();
        let record = COMMAS.record(" a , \"b,\"\"\n\" ,,5\" pipe,\"x\" y\r\nz", 0, |at, cell| cells.push((at, cell)));
        assert_eq!(cells, [(0, "a".into()), (1, "b,\"\n".into()), (3, "5\" pipe".into()), (4, "\"x\" y".into())]);
        assert_eq!((record.end, record.width, record.flaw), (30, 5, None));
    }

    #[test]
    fn a_piece_is_cut_only_where_a_record_ends() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..20_000 {
            let text: String =
                (0..random.usize(..16)).map(|_| ["\"", ",", "\n", "\r\n", " ", "é"][random.usize(..6)]).collect();
            let (mut at, mut expected) = (0, 0);
            while at < text.len() {
                let record = COMMAS.record(&text, at, |_, _| {});
                at = record.end;
                if record.flaw != Some(Flaw::OpenQuote) && text[..at].ends_with('\n') {
                    expected = at;
                }
            }
            assert_eq!(COMMAS.last_end(text.as_bytes()), expected, "{text:?}");
        }
    }
}
