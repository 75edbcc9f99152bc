//! JSON records: one a line, one after another, or in a list that may itself be inside an object.

mod flatten;
pub(super) mod pandas;

use volans_shared::api::import::Options;
use volans_shared::{Error, Result};

use super::chunks::{Framing, last_line_end};
use super::row::{RowFeed, Sink};
use crate::text::quoted;
use flatten::Flattener;
use volans_columns::json::{Scanned, Scanner, Token, container_end, string_end};

#[derive(Debug)]
pub(super) struct Json {
    preamble: usize,
    layout: Layout,
    /// Whether records are only checked, and not taken apart into cells.
    stays_whole: bool,
}

#[derive(Debug, PartialEq, Eq)]
enum Layout {
    /// The one layout in which the reading can go on after a malformed record.
    Lines,
    Sequence,
    /// With the text before its first record.
    List(String),
}

impl Json {
    /// Whether the text begins as JSON records do.
    pub(super) fn is_likely(head: &str) -> bool {
        let mut marks = head[after_comments(head)..].chars().filter(|character| !character.is_whitespace());
        matches!((marks.next(), marks.next()), (Some('{'), Some('"' | '}')) | (Some('['), Some('{' | '[' | ']')))
    }

    /// With `expects_lines`, a lone object is a record, whatever lists it holds.
    pub(super) fn sniff(head: &str, expects_lines: bool, options: &Options, notices: &mut Vec<String>) -> Result<Self> {
        let start = after_comments(head);
        let list_start = match options.records.as_deref() {
            _ if head[start..].starts_with('[') => Some(start + 1),
            Some("") => None,
            Some(key) => {
                let found = lists_in(head, start).0.into_iter().find(|(name, _)| name == key);
                Some(found.ok_or_else(|| Error::invalid(format!("it has no list of objects under {key:?}")))?.1)
            }
            None if expects_lines => None,
            None => wrapped_list(head, start, notices)?,
        };
        let (preamble, layout) = match list_start {
            Some(end) => (end, Layout::List(head[start..end].to_owned())),
            None if has_a_record_a_line(&head[start..]) => (start, Layout::Lines),
            None => (start, Layout::Sequence),
        };
        Ok(Self { preamble, layout, stays_whole: options.collection })
    }

    pub(super) fn lines(options: &Options) -> Self {
        Self { preamble: 0, layout: Layout::Lines, stays_whole: options.collection }
    }

    pub(super) fn has_lines(&self) -> bool {
        self.layout == Layout::Lines
    }

    pub(super) fn name(&self) -> &'static str {
        if self.has_lines() { "ndjson" } else { "json" }
    }

    pub(super) fn read(&self, text: &str, feed: &mut RowFeed<'_, impl Sink>) -> Result<()> {
        let mut flattener = Flattener::new(text, self.stays_whole);
        let mut at = 0;
        loop {
            let is_gap = |byte: &u8| byte.is_ascii_whitespace() || *byte == b',';
            at += text.as_bytes()[at..].iter().take_while(|byte| is_gap(byte)).count();
            if at == text.len() {
                return Ok(());
            }
            let line_end = || memchr::memchr2(b'\n', b'\r', &text.as_bytes()[at..]).map_or(text.len(), |end| at + end);
            let end = if self.layout == Layout::Lines { line_end() } else { text.len() };
            let mut scanner = Scanner::new(&text[..end], at);
            at = match flattener.record(&mut scanner, feed.sink) {
                Ok(true) => feed.row(at..scanner.offset(), &flattener.cells).map(|()| scanner.offset())?,
                Ok(false) => {
                    feed.refuse(at..scanner.offset(), Error::invalid("the record is not a JSON object"))?;
                    scanner.offset()
                }
                Err(error) if self.layout == Layout::Lines => feed.refuse(at..end, error).map(|()| end)?,
                Err(error) => return Err(feed.locate(scanner.offset(), error)),
            };
        }
    }
}

impl Framing for Json {
    fn preamble(&self) -> usize {
        self.preamble
    }

    fn last_end(&self, bytes: &[u8]) -> usize {
        if self.layout == Layout::Lines { last_line_end(bytes) } else { Brackets::of(bytes).last_record_end }
    }

    fn final_length(&self, bytes: &[u8]) -> Result<usize> {
        let Layout::List(opening) = &self.layout else { return Ok(bytes.len()) };
        let cut_short = || Error::invalid("the list of records is never closed: the file is cut short or malformed");
        let end = Brackets::of(bytes).list_end.ok_or_else(cut_short)?;
        // Without its records, the file must be one whole value, or records that follow would be lost.
        let frame = opening.clone() + &String::from_utf8_lossy(&bytes[end..]);
        if !is_one_value(&frame) {
            let rest = quoted(frame[opening.len()..].trim());
            return Err(Error::invalid(format!(
                "the list of records ends in {rest}, which is not the end of one JSON value"
            )));
        }
        Ok(end)
    }
}

/// What the brackets outside strings say about text that begins between records.
#[derive(Default)]
struct Brackets {
    last_record_end: usize,
    /// The bracket that closes the list which the records are in.
    list_end: Option<usize>,
}

impl Brackets {
    fn of(bytes: &[u8]) -> Self {
        let (mut found, mut at) = (Self::default(), 0);
        while let Some(byte) = bytes.get(at) {
            let end = match byte {
                b'"' => string_end(bytes, at),
                b'{' | b'[' => container_end(bytes, at).inspect(|end| found.last_record_end = *end),
                b'}' | b']' => return Self { list_end: Some(at), ..found },
                _ => Some(at + 1),
            };
            at = end.unwrap_or(bytes.len());
        }
        found
    }
}

/// The offset after any white space and `//` lines at the top.
fn after_comments(head: &str) -> usize {
    let mut rest = head.trim_start();
    while rest.starts_with("//") {
        rest = rest.split_once(['\n', '\r']).map_or("", |(_, rest)| rest).trim_start();
    }
    head.len() - rest.len()
}

fn is_one_value(text: &str) -> bool {
    let mut scanner = Scanner::new(text, 0);
    scanner.raw_value().is_ok() && scanner.peek().is_none()
}

fn has_a_record_a_line(head: &str) -> bool {
    let mut lines = head.split(['\n', '\r']).filter(|line| !line.trim().is_empty());
    lines.next().is_some_and(is_one_value)
        || lines.next().is_some_and(|line| line.starts_with('{') && is_one_value(line))
}

/// Where the records begin, if the file is one object around one list of them, as an API's reply is.
fn wrapped_list(head: &str, start: usize, notices: &mut Vec<String>) -> Result<Option<usize>> {
    match lists_in(head, start) {
        (lists, is_alone) if lists.is_empty() || !is_alone => Ok(None),
        (lists, _) if lists.len() == 1 => {
            notices.push(format!("took the records from the list {} (--records)", quoted(&lists[0].0)));
            Ok(Some(lists[0].1))
        }
        (lists, _) => Err(Error::invalid(format!(
            "it has lists of objects under both {} and {}; choose with --records KEY, or --records '' for one record",
            quoted(&lists[0].0),
            quoted(&lists[1].0)
        ))),
    }
}

/// The lists of objects in the object at `start`, each with its key and the offset inside its bracket, and whether
/// nothing is known to follow the object.
fn lists_in(head: &str, start: usize) -> (Vec<(String, usize)>, bool) {
    let (mut scanner, mut lists) = (Scanner::new(head, start), Vec::new());
    let mut walk = || -> Scanned<bool> {
        if scanner.value()? != Token::Object {
            return Ok(false);
        }
        while let Some(key) = scanner.key()? {
            let token = scanner.value()?;
            if token == Token::List && scanner.peek() == Some(b'{') {
                lists.push((key.into_owned(), scanner.offset()));
            }
            scanner.skip(&token)?;
        }
        Ok(scanner.peek().is_none())
    };
    let is_alone = walk().unwrap_or_else(|_| !has_a_record_a_line(&head[start..]));
    (lists, is_alone)
}
