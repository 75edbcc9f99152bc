//! Splits delimited text into records and cells.
//!
//! The `csv` crate would not do: it reads on past a quote that is left open, takes no space before an opening
//! quote, and cannot say where a record ends without reading every byte.

use std::borrow::Cow;

use volans_columns::byte_search::find_any;

use crate::cell::trim;
use crate::read::Cell;
use crate::read::chunks::last_line_end;

#[derive(Clone, Copy, Debug)]
pub(super) struct Syntax {
    pub(super) separator: u8,
    /// If it is not 0, any run of at least so many spaces is a separator, as is any run with a tab.
    pub(super) spaces: u8,
    pub(super) quoting: Quoting,
    pub(super) quotes_mean: QuotesMean,
    /// Whether the spaces around an unquoted cell are padding.
    pub(super) trims: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Quoting {
    None,
    /// RFC 4180: a quote inside a quoted cell is doubled.
    Standard,
    /// A quote inside a quoted cell may also follow a backslash.
    Backslash,
    /// As the standard, but a quote that is not closed on its line is an ordinary character.
    WithinLine,
}

/// What quotes say about a cell's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum QuotesMean {
    /// The file quotes every cell, so `""` is null.
    Nothing,
    /// `""` is empty text.
    EmptyText,
    /// A quoted cell is text, as in a sheet that we have written out.
    Text,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Flaw {
    Unclosed,
    TextAfterClosing,
    BackslashEscape,
}

pub(super) struct Record {
    /// The offset after its line end.
    pub(super) end: usize,
    pub(super) width: usize,
    pub(super) flaw: Option<Flaw>,
    /// How many of its cells are in quotes.
    pub(super) quoted: usize,
    /// How many begin with a quote that does not wrap them.
    pub(super) half_quoted: usize,
}

impl Syntax {
    pub(super) const fn of(separator: u8) -> Self {
        Self { separator, spaces: 0, quoting: Quoting::Standard, quotes_mean: QuotesMean::Nothing, trims: true }
    }

    /// Reads the record at `start`, and gives `take` each cell that is not null, with its position.
    #[inline(always)]
    pub(super) fn record<'a>(self, text: &'a str, start: usize, mut take: impl FnMut(usize, Cell<'a>)) -> Record {
        if self.spaces > 0 {
            return self.spaced_record(text, start, take);
        }
        let bytes = text.as_bytes();
        let mut record = Record { end: start, width: 0, flaw: None, quoted: 0, half_quoted: 0 };
        loop {
            let at = record.end;
            let (cell, end) = match self.opening_quote(bytes, at) {
                Some(quote) => self.quoted(text, quote, &mut record),
                None => {
                    let end = self.cell_end(bytes, at);
                    (self.unquoted_cell(&text[at..end]), end)
                }
            };
            if let Some(cell) = cell {
                take(record.width, cell);
            }
            (record.end, record.width) = (end + 1, record.width + 1);
            if bytes.get(end) != Some(&self.separator) {
                return Record { end: next_line(bytes, end), ..record };
            }
        }
    }

    fn spaced_record<'a>(self, text: &'a str, start: usize, mut take: impl FnMut(usize, Cell<'a>)) -> Record {
        let line_end = find_any(text.as_bytes(), start, *b"\n\r");
        let (mut rest, mut width) = (text[start..line_end].trim_ascii(), 0);
        while !rest.is_empty() {
            let bytes = rest.as_bytes();
            let is_gap = |at: &usize| bytes[*at] == b'\t' || bytes[*at..].starts_with(&b"  "[..self.spaces.into()]);
            let closing = (bytes[0] == b'"' && self.quoting != Quoting::None).then(|| self.closing_quote(bytes, 0));
            let closing = closing.flatten();
            let end = (closing.unwrap_or(0)..bytes.len()).find(is_gap).unwrap_or(bytes.len());
            let cell = match closing {
                Some(closing) if closing + 1 == end => self.quoted_cell(self.unescaped(&rest[1..closing])),
                _ => self.unquoted_cell(&rest[..end]),
            };
            cell.into_iter().for_each(|cell| take(width, cell));
            (rest, width) = (rest[end..].trim_ascii_start(), width + 1);
        }
        Record { end: next_line(text.as_bytes(), line_end), width, flaw: None, quoted: 0, half_quoted: 0 }
    }

    #[inline(always)]
    pub(super) fn unquoted_cell(self, text: &str) -> Option<Cell<'_>> {
        let text = if self.trims { trim(text) } else { text };
        (!text.is_empty()).then(|| Cell::Untyped(text.into()))
    }

    #[inline(always)]
    pub(super) fn quoted_cell(self, text: Cow<'_, str>) -> Option<Cell<'_>> {
        match self.quotes_mean {
            meaning if text.is_empty() => (meaning == QuotesMean::EmptyText).then_some(Cell::EmptyText),
            QuotesMean::Text => Some(Cell::String(text)),
            _ => Some(Cell::Untyped(text)),
        }
    }

    /// The offset after the last line end that is outside quotes; 0 if there is none.
    pub(super) fn last_end(self, bytes: &[u8]) -> usize {
        if self.spaces > 0 || matches!(self.quoting, Quoting::None | Quoting::WithinLine) {
            return last_line_end(bytes);
        }
        let (mut end, mut unquoted, mut at) = (0, 0, 0);
        loop {
            let next = memchr::memchr(b'"', &bytes[at..]);
            let quote = next.map_or(bytes.len(), |step| at + step);
            at = quote + 1;
            if next.is_some() && !self.begins_cell(&bytes[..quote]) {
                continue;
            }
            if let found @ 1.. = last_line_end(&bytes[unquoted..quote]) {
                end = unquoted + found;
            }
            let Some(closing) = next.and_then(|_| self.closing_quote(bytes, quote)) else { return end };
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
        if *bytes.get(start)? > b'"' || self.quoting == Quoting::None {
            return None;
        }
        (start..bytes.len()).find(|at| !self.is_padding(bytes[*at])).filter(|at| bytes[*at] == b'"')
    }

    #[inline(always)]
    fn cell_end(self, bytes: &[u8], start: usize) -> usize {
        find_any(bytes, start, [self.separator, b'\n', b'\r'])
    }

    /// The cell that opens at `quote`, and its end.
    fn quoted<'a>(self, text: &'a str, quote: usize, record: &mut Record) -> (Option<Cell<'a>>, usize) {
        let bytes = text.as_bytes();
        let closing = self.closing_quote(bytes, quote);
        let end = closing.map_or(bytes.len(), |closing| self.cell_end(bytes, closing + 1));
        if let Some(closing) = closing.filter(|closing| trim(&text[closing + 1..end]).is_empty()) {
            record.quoted += 1;
            return (self.quoted_cell(self.unescaped(&text[quote + 1..closing])), end);
        }
        record.half_quoted += 1;
        let unquoted_end = self.cell_end(bytes, quote);
        let flaw = match closing {
            _ if self.quoting == Quoting::WithinLine => {
                return (self.unquoted_cell(&text[quote..unquoted_end]), unquoted_end);
            }
            None => Some(Flaw::Unclosed),
            Some(closing) if bytes[closing - 1] == b'\\' && self.quoting == Quoting::Standard => {
                Some(Flaw::BackslashEscape)
            }
            // With no separator between them, the quotes were part of an unquoted cell: `"Best" of all`.
            Some(_) => (unquoted_end != end).then_some(Flaw::TextAfterClosing),
        };
        record.flaw = flaw.or(record.flaw);
        (self.unquoted_cell(&text[quote..end]), end)
    }

    fn closing_quote(self, bytes: &[u8], opening: usize) -> Option<usize> {
        let next_stop = |from| match self.quoting {
            Quoting::Backslash => find_any(bytes, from, *b"\"\\"),
            Quoting::WithinLine => find_any(bytes, from, *b"\"\n\r"),
            _ => find_any(bytes, from, [b'"']),
        };
        let mut at = next_stop(opening + 1);
        while matches!(&bytes[at..], [b'"', b'"', ..] | [b'\\', _, ..]) {
            at = next_stop(at + 2);
        }
        (bytes.get(at) == Some(&b'"')).then_some(at)
    }

    #[inline]
    fn unescaped(self, inner: &str) -> Cow<'_, str> {
        let escape = if self.quoting == Quoting::Backslash { '\\' } else { '"' };
        if find_any(inner.as_bytes(), 0, [b'"', escape as u8]) == inner.len() {
            return inner.into();
        }
        let (mut text, mut characters) = (String::with_capacity(inner.len()), inner.chars().peekable());
        while let Some(character) = characters.next() {
            let is_escape = character == '"' || character == escape;
            text.push(characters.next_if(|next| is_escape && [escape, '"'].contains(next)).unwrap_or(character));
        }
        text.into()
    }
}

/// The start of the line after the one that `at` is in.
pub(super) fn next_line(bytes: &[u8], at: usize) -> usize {
    let end = find_any(bytes, at, *b"\n\r");
    (end + 1 + usize::from(bytes[end..].starts_with(b"\r\n"))).min(bytes.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    const COMMAS: Syntax = Syntax::of(b',');

    #[test]
    fn quotes_hold_separators_and_line_ends() {
        let mut cells = Vec::new();
        let record = COMMAS.record(" a , \"b,\"\"\n\" ,,5\" pipe,\"x\" y\r\nz", 0, |at, cell| {
            cells.push((at, cell.text().to_owned()))
        });
        assert_eq!(cells, [(0, "a".into()), (1, "b,\"\n".into()), (3, "5\" pipe".into()), (4, "\"x\" y".into())]);
        assert_eq!((record.end, record.width, record.flaw), (30, 5, None));
    }

    #[test]
    fn a_chunk_is_cut_only_where_a_record_ends() {
        let mut random = fastrand::Rng::with_seed(3);
        for _ in 0..20_000 {
            let text: String =
                (0..random.usize(..16)).map(|_| ["\"", ",", "\n", "\r\n", " ", "é", "\\"][random.usize(..7)]).collect();
            let quoting = [Quoting::Standard, Quoting::Backslash, Quoting::WithinLine][random.usize(..3)];
            let syntax = Syntax { quoting, ..COMMAS };
            let (mut at, mut expected) = (0, 0);
            while at < text.len() {
                let record = syntax.record(&text, at, |_, _| {});
                at = record.end;
                if record.flaw != Some(Flaw::Unclosed) && text[..at].ends_with('\n') {
                    expected = at;
                }
            }
            assert_eq!(syntax.last_end(text.as_bytes()), expected, "{text:?}");
        }
    }
}
