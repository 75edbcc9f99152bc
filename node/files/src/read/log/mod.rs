//! Logs: a record for each line, or for each line with the stack trace below it.
//!
//! No line is dropped. One that does not parse becomes a row of its own, with its text in the column `unparsed`.

mod access;
mod detect;
mod formats;
mod logfmt;
mod syslog;

use std::borrow::Cow;

use foldhash::HashMap;
use regex::{CaptureLocations, Regex};
use volans_shared::schema::ScalarType;
use volans_shared::{Error, Result};

pub(super) use self::detect::detect;
pub(crate) use self::formats::LogFormat;
use self::formats::{FALLBACKS, Grammar};
use self::syslog::Year;
use super::chunks::Framing;
use super::row::{Cell, Cells, Remark, RowFeed, Sink};
use crate::cell::date::ParsedTime;
use crate::settings::Settings;

const MESSAGE: &str = "message";
const UNPARSED: &str = "unparsed";

/// A record's cells, each with its column's name.
type Fields<'a> = Vec<(Cow<'a, str>, Cell<'a>)>;

pub(super) enum Log {
    Known(LogFormat, Year),
    /// The user's, whose named groups are the columns.
    Pattern(Regex),
}

impl Log {
    pub(super) fn known(format: LogFormat, head: &str, settings: &Settings, notices: &mut Vec<String>) -> Self {
        let lacks_year = |line: &str| {
            line.trim_start_matches(|first: char| "<>0123456789".contains(first)).starts_with(char::is_alphabetic)
        };
        if format.name() == "syslog" && settings.year.is_none() && head.lines().next().is_some_and(lacks_year) {
            notices
                .push("its times have no year, so each gets the latest that is not in the future (--year)".to_owned());
        }
        Self::Known(format, settings.year.map_or_else(Year::latest, Year::Given))
    }

    pub(super) fn of_pattern(pattern: &str) -> Result<Self> {
        let regex = Regex::new(pattern).map_err(|error| Error::invalid(format!("--pattern: {error}")))?;
        if regex.capture_names().flatten().next().is_none() {
            return Err(Error::invalid(r"--pattern has no named group, such as (?<level>\w+), and so gives no column"));
        }
        Ok(Self::Pattern(regex))
    }

    pub(super) fn name(&self) -> &'static str {
        if let Self::Known(format, _) = self { format.name() } else { "pattern" }
    }

    /// The type of a column that has no values yet.
    pub(super) fn usual_type(&self, column: &str) -> Option<ScalarType> {
        match (self, column) {
            (Self::Known(..), "time") => Some(ScalarType::TimestampMicros),
            (Self::Known(..), "pid" | "status" | "bytes" | "connection") => Some(ScalarType::Integer),
            (Self::Known(..), _) => Some(ScalarType::Text),
            (Self::Pattern(_), _) => None,
        }
    }

    /// Whether a record may go on in the next line.
    pub(super) fn has_long_records(&self) -> bool {
        match self {
            Self::Known(format, _) => matches!(format.grammar(), Grammar::Lines(_) | Grammar::Application(_)),
            Self::Pattern(regex) => regex.capture_names().any(|name| name == Some(MESSAGE)),
        }
    }

    fn regex(&self) -> Option<&Regex> {
        match self {
            Self::Known(format, _) => format.regex(),
            Self::Pattern(regex) => Some(regex),
        }
    }

    /// The columns that every file of the format has, in their order.
    fn columns(&self) -> Vec<&str> {
        let named = self.regex().into_iter().flat_map(|regex| regex.capture_names().flatten());
        match self {
            Self::Known(format, _) if format.grammar() == Grammar::Access => access::COLUMNS.to_vec(),
            Self::Known(format, _) if format.grammar() == Grammar::Logfmt => Vec::new(),
            Self::Known(..) => {
                named.filter(|name| !["priority", "trace", "msgid", "data"].contains(name)).chain([MESSAGE]).collect()
            }
            Self::Pattern(_) => named.collect(),
        }
    }

    fn begins_record(&self, line: &str) -> bool {
        match self {
            Self::Known(format, _) => match format.grammar() {
                Grammar::Application(_) => FALLBACKS[1].is_match(line),
                Grammar::Lines(_) => self.regex().is_some_and(|regex| regex.is_match(line)),
                _ => true,
            },
            // A line that merely fails to match must not vanish into the message above it.
            Self::Pattern(regex) => {
                let is_in_trace =
                    line.starts_with([' ', '\t']) || line.starts_with("Caused by: ") || line.starts_with("Traceback (");
                !self.has_long_records() || !is_in_trace || regex.is_match(line)
            }
        }
    }

    pub(super) fn read(&self, text: &str, feed: &mut RowFeed<'_, impl Sink>) -> Result<()> {
        let mut columns: HashMap<Cow<'_, str>, usize> = HashMap::default();
        for name in self.columns() {
            columns.insert(name.into(), feed.sink.column(name, false)?);
        }
        let (mut fields, mut cells, mut at) = (Fields::new(), Cells::new(), 0);
        let (mut groups, has_long_records) = (self.regex().map(Regex::capture_locations), self.has_long_records());
        while at < text.len() {
            let mut end = line_end(text, at);
            while has_long_records && end < text.len() && !self.begins_record(line_at(text, end)) {
                end = line_end(text, end);
            }
            let span = std::mem::replace(&mut at, end)..end;
            let record = text[span.clone()].trim_end_matches(['\r', '\n']);
            if record.trim_ascii().is_empty() {
                continue;
            }
            if self.parse(record, groups.as_mut(), &mut fields).is_none() {
                fields = vec![(UNPARSED.into(), Cell::Text(record.into()))];
                feed.remark(Remark::UnparsedLine, span.clone());
            }
            cells.clear();
            for (name, cell) in fields.drain(..) {
                let column = match columns.get(&name) {
                    Some(column) => *column,
                    None => *columns.entry(name.clone()).or_insert(feed.sink.column(&name, false)?),
                };
                cells.push((column, cell));
            }
            feed.row(span, &cells)?;
        }
        Ok(())
    }

    fn parse<'a>(
        &'a self,
        record: &'a str,
        groups: Option<&mut CaptureLocations>,
        fields: &mut Fields<'a>,
    ) -> Option<()> {
        match (self, self.regex().zip(groups)) {
            (Self::Known(format, _), None) if format.grammar() == Grammar::Access => access::parse(record, fields),
            (_, None) => logfmt::parse(record, fields),
            (Self::Known(format, year), Some((regex, groups))) => {
                let fallbacks = if let Grammar::Application(_) = format.grammar() { &FALLBACKS[..] } else { &[] };
                let mut parse = |regex, groups: &mut _| parse_known(regex, groups, record, *year, fields);
                parse(regex, groups)
                    .or_else(|| fallbacks.iter().find_map(|regex| parse(regex, &mut regex.capture_locations())))
            }
            (Self::Pattern(_), Some((regex, groups))) => {
                let line = line_at(record, 0);
                regex.captures_read(groups, line)?;
                for (name, value) in captured(regex, groups, line) {
                    let trace = if name == MESSAGE { &record[line.len()..] } else { "" };
                    let value: Cow<'a, str> =
                        if trace.is_empty() { value.into() } else { format!("{value}{trace}").into() };
                    fields.extend((!value.is_empty()).then(|| (name.into(), Cell::Untyped(value))));
                }
                // With no message to join, the trace would be lost.
                (line == record || fields.iter().any(|(name, _)| name == MESSAGE)).then_some(())
            }
        }
    }
}

fn parse_known<'a>(
    regex: &'a Regex,
    groups: &mut CaptureLocations,
    record: &'a str,
    year: Year,
    fields: &mut Fields<'a>,
) -> Option<()> {
    fields.clear();
    let message = &record[regex.captures_read(groups, record)?.end()..];
    for (name, value) in captured(regex, groups, record).filter(|(_, value)| !matches!(*value, "" | "-")) {
        let cell = match name {
            "time" if ParsedTime::parse(value).is_some() => Cell::Untyped(value.into()),
            "time" => Cell::Untyped(year.complete(value)?.into()),
            "pid" | "connection" => Cell::Untyped(value.into()),
            "priority" => {
                let (facility, level) = syslog::priority(value)?;
                fields.extend(
                    [("facility", facility), ("level", level)]
                        .map(|(name, text)| (name.into(), Cell::Text(text.into()))),
                );
                continue;
            }
            _ => Cell::Text(value.into()),
        };
        fields.push((name.into(), cell));
    }
    fields.push((MESSAGE.into(), Cell::Text(message.into())));
    Some(())
}

/// The named groups that took part in the match.
fn captured<'a>(
    regex: &'a Regex,
    groups: &CaptureLocations,
    text: &'a str,
) -> impl Iterator<Item = (&'a str, &'a str)> {
    let group = move |(index, name): (usize, Option<&'a str>)| {
        Some((name?, groups.get(index).map(|(start, end)| &text[start..end])?))
    };
    regex.capture_names().enumerate().filter_map(group)
}

/// The offset after the line's end. A lone carriage return is part of its line, as progress bars write them.
fn line_end(text: &str, start: usize) -> usize {
    memchr::memchr(b'\n', &text.as_bytes()[start..]).map_or(text.len(), |length| start + length + 1)
}

fn line_at(text: &str, start: usize) -> &str {
    text[start..line_end(text, start)].trim_end_matches(['\r', '\n'])
}

/// Undoes `\"` and `\\`. Other escapes stand for bytes that are better left visible.
fn unescape_quotes(text: &str) -> Cow<'_, str> {
    if memchr::memchr(b'\\', text.as_bytes()).is_none() {
        return text.into();
    }
    Vec::from_iter(text.split(r"\\").map(|part| part.replace("\\\"", "\"").replace(r"\x22", "\""))).join("\\").into()
}

impl Framing for Log {
    fn preamble(&self) -> usize {
        0
    }

    /// A record that may have more lines is whole only once the next has begun.
    fn last_end(&self, bytes: &[u8]) -> usize {
        let mut ends = memchr::memrchr_iter(b'\n', bytes).map(|at| at + 1);
        let Some(mut end) = ends.next() else { return 0 };
        if !self.has_long_records() {
            return end;
        }
        let begins = |start: &usize| {
            let line = String::from_utf8_lossy(&bytes[*start..std::mem::replace(&mut end, *start)]);
            self.begins_record(line.trim_end_matches(['\r', '\n']))
        };
        ends.find(begins).unwrap_or(0)
    }
}
