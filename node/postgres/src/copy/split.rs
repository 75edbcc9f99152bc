//! Splitting COPY's input into cells, column by column. The cells keep the client's format, less its quoting.

use datafusion::arrow::array::{BinaryArray, BinaryBuilder};
use memchr::{memchr, memchr2, memchr3};
use volans_sql::error::{Result, SqlError};

use super::options::{Layout, Options};
use super::{BINARY_SIGNATURE, bad_format};
use crate::binary::Reader;

/// Some rows of the input.
pub(crate) struct Cells {
    pub(crate) columns: Vec<BinaryArray>,
    /// The number of the first row, counted from 1. A header counts.
    pub(crate) first_line: u64,
}

pub(crate) struct Splitter {
    options: Options,
    names: Vec<String>,
    columns: Vec<BinaryBuilder>,
    /// For each column of CSV: whether the null string is null when it is bare, and when it is quoted.
    null_rules: Vec<(bool, bool)>,
    lines: u64,
    first_line: u64,
    awaits_header: bool,
    has_ended: bool,
    /// A cell without its escapes.
    unescaped: Vec<u8>,
}

impl Splitter {
    pub(crate) fn new(options: Options, names: Vec<String>) -> Result<Self> {
        let (never, always) = (options.force_not_null.among(&names)?, options.force_null.among(&names)?);
        Ok(Self {
            columns: names.iter().map(|_| BinaryBuilder::new()).collect(),
            null_rules: never.into_iter().map(|never| !never).zip(always).collect(),
            lines: 0,
            first_line: 1,
            awaits_header: options.header || options.layout == Layout::Binary,
            has_ended: false,
            unescaped: Vec::new(),
            options,
            names,
        })
    }

    /// Splits the whole rows at the start of the input, and gives them with the number of bytes that they took.
    pub(crate) fn split(&mut self, input: &[u8], is_last: bool) -> Result<(Cells, usize)> {
        self.first_line = self.lines + 1;
        let mut rest = input;
        while !rest.is_empty() && !self.has_ended {
            let line = self.lines + 1;
            let taken = match self.options.layout {
                Layout::Binary => self.tuple(rest),
                Layout::Text | Layout::Csv => self.line(rest, is_last),
            };
            match taken.map_err(|error| error.with_detail(format!("It is on line {line} of the data.")))? {
                Some(taken) => rest = &rest[taken..],
                None if is_last => return Err(bad_format(format!("the data ends in the middle of row {line}"))),
                None => break,
            }
        }
        if self.options.layout == Layout::Binary && self.has_ended && !rest.is_empty() {
            return Err(bad_format("received copy data after EOF marker"));
        }
        let taken = if self.has_ended { input.len() } else { input.len() - rest.len() };
        let columns = self.columns.iter_mut().map(BinaryBuilder::finish).collect();
        Ok((Cells { columns, first_line: self.first_line }, taken))
    }

    /// Takes one line of text or CSV, unless it is incomplete.
    fn line(&mut self, input: &[u8], is_last: bool) -> Result<Option<usize>> {
        let is_csv = self.options.layout == Layout::Csv;
        let (end, is_plain) = if is_csv { self.end_of_csv_line(input) } else { end_of_text_line(input) };
        let Some(end) = end.or(is_last.then_some(input.len())) else { return Ok(None) };
        let line = &input[..end];
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        self.lines += 1;
        if line == b"\\." {
            self.has_ended = true;
        } else if std::mem::take(&mut self.awaits_header) {
            self.first_line += 1;
        } else {
            self.cells(line, is_plain)?;
        }
        Ok(Some(input.len().min(end + 1)))
    }

    /// The first line break outside quotes, and whether the line has no quotes.
    fn end_of_csv_line(&self, input: &[u8]) -> (Option<usize>, bool) {
        let Options { quote, escape, .. } = self.options;
        let (mut at, mut is_plain) = (0, true);
        while let Some(found) = memchr2(b'\n', quote, &input[at..]) {
            at += found + 1;
            if input[at - 1] == b'\n' {
                return (Some(at - 1), is_plain);
            }
            is_plain = false;
            loop {
                let Some(found) = memchr2(quote, escape, &input[at..]) else { return (None, false) };
                at += found + 1;
                if input[at - 1] == quote {
                    break;
                }
                at += usize::from(input.get(at).is_some_and(|next| [quote, escape].contains(next)));
            }
        }
        (None, is_plain)
    }

    fn cells(&mut self, line: &[u8], is_plain: bool) -> Result<()> {
        let Self { options, columns, unescaped, .. } = self;
        let mut rest = Some(line);
        for (index, column) in columns.iter_mut().enumerate() {
            let missing = || bad_format(format!("missing data for column \"{}\"", self.names[index]));
            let text = rest.ok_or_else(missing)?;
            let (end, cell) = match options.layout {
                _ if is_plain => {
                    let end = text.iter().position(|byte| *byte == options.delimiter).unwrap_or(text.len());
                    (end, &text[..end])
                }
                Layout::Csv => (unquote(text, options, unescaped)?, &unescaped[..]),
                _ => (unescape(text, options.delimiter, unescaped), &unescaped[..]),
            };
            let ((if_bare, if_quoted), null) = (self.null_rules[index], options.null.as_bytes());
            if if &text[..end] == null { if_bare } else { if_quoted && cell == null } {
                column.append_null();
            } else {
                column.append_value(cell);
            }
            rest = text.get(end + 1..);
        }
        rest.map_or(Ok(()), |_| Err(bad_format("extra data after last expected column")))
    }

    /// Takes the binary format's header or one of its rows, unless it is incomplete.
    fn tuple(&mut self, input: &[u8]) -> Result<Option<usize>> {
        let mut reader = Reader(input);
        if self.awaits_header {
            let (Some(signature), Some(flags), Some(extension)) =
                (reader.take(BINARY_SIGNATURE.len()), reader.i32(), reader.i32())
            else {
                return Ok(None);
            };
            if signature != BINARY_SIGNATURE || flags >> 16 != 0 || extension < 0 {
                return Err(bad_format("COPY file signature not recognized"));
            }
            self.awaits_header = reader.take(extension as usize).is_none();
            return Ok((!self.awaits_header).then_some(input.len() - reader.0.len()));
        }
        match reader.i16() {
            None => return Ok(None),
            Some(-1) => self.has_ended = true,
            Some(count) if usize::try_from(count) != Ok(self.columns.len()) => {
                return Err(wrong_count(count, self.columns.len()));
            }
            Some(count) => {
                let mut ahead = Reader(reader.0);
                if !(0..count).all(|_| ahead.cell().is_some()) {
                    return Ok(None);
                }
                self.columns.iter_mut().for_each(|column| column.append_option(reader.cell().flatten()));
                self.lines += 1;
            }
        }
        Ok(Some(input.len() - reader.0.len()))
    }
}

fn wrong_count(count: i16, expected: usize) -> SqlError {
    bad_format(format!("row field count is {count}, expected {expected}"))
}

/// The first line break that no backslash escapes, and whether the line has no backslash.
fn end_of_text_line(input: &[u8]) -> (Option<usize>, bool) {
    let mut at = 0;
    while let Some(found) = input.get(at..).and_then(|rest| memchr2(b'\n', b'\\', rest)) {
        if input[at + found] == b'\n' {
            return (Some(at + found), at == 0);
        }
        at += found + 2;
    }
    (None, at == 0)
}

/// Writes the first cell of a line of text, and gives the place where it ends.
fn unescape(text: &[u8], delimiter: u8, cell: &mut Vec<u8>) -> usize {
    cell.clear();
    let mut at = 0;
    loop {
        let end = memchr2(delimiter, b'\\', &text[at..]).map_or(text.len(), |found| at + found);
        cell.extend_from_slice(&text[at..end]);
        let (byte, length) = match &text[end..] {
            [b'\\', digits @ ..] if matches!(digits, [b'0'..=b'7', ..]) => number(digits, 8, 3),
            [b'\\', b'x', digits @ ..] if digits.first().is_some_and(u8::is_ascii_hexdigit) => {
                let (byte, length) = number(digits, 16, 2);
                (byte, length + 1)
            }
            [b'\\', letter, ..] => (memchr(*letter, b"bfnrtv").map_or(*letter, |i| b"\x08\x0c\n\r\t\x0b"[i]), 1),
            [b'\\'] => return text.len(),
            _ => return end,
        };
        cell.push(byte);
        at = end + 1 + length;
    }
}

/// The byte that the leading digits give, and how many they are.
fn number(text: &[u8], radix: u32, most: usize) -> (u8, usize) {
    let digits = text.iter().take(most).map_while(|digit| char::from(*digit).to_digit(radix));
    let (value, length) = digits.fold((0, 0), |(value, length), digit| (value * radix + digit, length + 1));
    (value as u8, length)
}

/// Writes the first cell of a line of CSV, and gives the place where it ends.
fn unquote(text: &[u8], options: &Options, cell: &mut Vec<u8>) -> Result<usize> {
    let Options { delimiter, quote, escape, .. } = *options;
    cell.clear();
    let (mut at, mut is_quoted) = (0, false);
    loop {
        let end = memchr3(delimiter, quote, escape, &text[at..]).map_or(text.len(), |found| at + found);
        cell.extend_from_slice(&text[at..end]);
        at = end + 1;
        match text[end..] {
            [] if is_quoted => return Err(bad_format("unterminated CSV quoted field")),
            [] => return Ok(end),
            [byte, ..] if byte == delimiter && !is_quoted => return Ok(end),
            [byte, next, ..] if is_quoted && byte == escape && [quote, escape].contains(&next) => {
                cell.push(next);
                at += 1;
            }
            [byte, ..] if byte == quote => is_quoted = !is_quoted,
            [byte, ..] => cell.push(byte),
        }
    }
}
