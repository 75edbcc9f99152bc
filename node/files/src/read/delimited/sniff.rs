//! Works out a delimited file's separator and quoting from its first rows.

use std::collections::BTreeMap;

use volans_shared::{Error, Result};

use super::header::{self, is_typed, is_typed_or_missing};
use super::split::{QuotesMean, Quoting, Syntax, next_line};
use super::{Delimited, lines_are_rows};
use crate::read::Cell;
use crate::read::row::MAX_COLUMNS;
use crate::settings::Settings;
use crate::text::{count_lines, quoted};

const SAMPLE_ROWS: usize = 200;
/// Commas are the likeliest to be inside cells, so they win only outright. The last of equals wins.
const SEPARATORS: [u8; 4] = *b",|;\t";
/// The [`regularity`] of rows that all have one width.
const PERFECT: usize = 1000;

/// A row that is not empty.
pub(super) struct SampledRow {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) width: usize,
    pub(super) cells: BTreeMap<usize, String>,
    pub(super) is_comment: bool,
    quoted: usize,
    is_flawed: bool,
}

impl Delimited {
    /// `head` is the first lines of the file. `expected` is the separator that its name suggests.
    pub(in crate::read) fn sniff(
        head: &str,
        expected: u8,
        settings: &Settings,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let hinted = separator_hint(head);
        let start = skip_lines(head, settings.skip_lines.unwrap_or(hinted.is_some().into()));
        let quoting = match settings.backslash_escapes {
            _ if settings.no_quotes => Quoting::None,
            Some(true) => Quoting::Backslash,
            _ => Quoting::Standard,
        };
        let base = Syntax { quoting, trims: !settings.verbatim, ..Syntax::of(expected) };
        let mut syntax = match (settings.spaces, settings.separator.or(hinted)) {
            (Some(spaces), _) => Syntax { separator: b' ', spaces, ..base },
            (_, Some(separator)) => Syntax { separator, ..base },
            _ => likeliest_separator(head, start, base),
        };
        if quoting == Quoting::Standard && settings.backslash_escapes.is_none() {
            syntax.quoting = likeliest_quoting(head, start, syntax, notices);
        }
        Self::find_table(head, start, syntax, settings, notices)
    }

    /// For a sheet that has been written out with commas, and with its texts in quotes.
    pub(in crate::read) fn of_sheet(head: &str, settings: &Settings, notices: &mut Vec<String>) -> Result<Self> {
        let syntax = Syntax { quotes_mean: QuotesMean::Text, ..Syntax::of(b',') };
        Self::find_table(head, skip_lines(head, settings.skip_lines.unwrap_or(0)), syntax, settings, notices)
    }

    /// Whether the text is a table beyond doubt: a separator cuts all of its first rows alike.
    pub(in crate::read) fn is_certain(head: &str) -> bool {
        let syntax = likeliest_separator(head, 0, Syntax::of(b','));
        regularity(&sample(head, 0, syntax)) == PERFECT
    }

    fn find_table(
        head: &str,
        start: usize,
        mut syntax: Syntax,
        settings: &Settings,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let rows = sample(head, start, syntax);
        let titles = if settings.skip_lines.is_some() { 0 } else { header::title_rows(&rows) };
        let Some((first, below)) = rows[titles..].split_first() else { return Err(Error::invalid("it has no rows")) };
        if first.width > MAX_COLUMNS {
            return Err(Error::limit(format!("it has more than the limit of {MAX_COLUMNS} columns")));
        }
        if titles > 0 {
            let (lines, title) = (count_lines(&head.as_bytes()[..first.start]), quoted(rows[0].text(head)));
            notices.push(format!("passed over {lines} line(s) above the table, from {title} on (--skip-lines)"));
        }
        let has_header = settings.header.unwrap_or_else(|| header::is_header(first, below));
        if !has_header && settings.header.is_none() && settings.columns.is_empty() {
            notices.push("the first row looks like data, so the columns are numbered (--header, --columns)".to_owned());
        }
        if syntax.quotes_mean == QuotesMean::Nothing && below.iter().any(|row| row.quoted < row.width) {
            syntax.quotes_mean = QuotesMean::EmptyText;
        }
        let header = has_header.then_some(first);
        let named_width = header.and_then(|header| header.cells.keys().last()).map_or(first.width, |last| last + 1);
        let may_stray = settings.backslash_escapes.is_none() && syntax.quotes_mean != QuotesMean::Text;
        Ok(Self {
            syntax,
            preamble: header.map_or(first.start, |header| header.end),
            header: header.map(|header| header.text(head).to_owned()),
            names: header::column_names(header, first.width, settings)?,
            least_width: if settings.pad_short_rows { 0 } else { named_width },
            stray_quote_check: stray_quote_check(head, first, below, syntax).filter(|_| may_stray),
        })
    }
}

impl SampledRow {
    fn text<'a>(&self, head: &'a str) -> &'a str {
        head[self.start..self.end].trim_end_matches(['\r', '\n'])
    }
}

/// Excel's first line, `sep=;`.
fn separator_hint(head: &str) -> Option<u8> {
    match head.trim_start_matches('"').strip_prefix("sep=")?.as_bytes() {
        [separator, b'\r' | b'\n' | b'"', ..] if separator.is_ascii() && !b"\"\r\n".contains(separator) => {
            Some(*separator)
        }
        _ => None,
    }
}

fn skip_lines(head: &str, lines: usize) -> usize {
    (0..lines.min(head.len())).fold(0, |at, _| next_line(head.as_bytes(), at))
}

fn likeliest_separator(head: &str, start: usize, base: Syntax) -> Syntax {
    let present = SEPARATORS.into_iter().filter(|separator| head.as_bytes().contains(separator));
    let scores = present.map(|separator| (regularity(&sample(head, start, Syntax { separator, ..base })), separator));
    let best = scores.filter(|(score, _)| *score > 0).max_by_key(|(score, _)| *score);
    let mut spaced = [1, 2].into_iter().map(|spaces| Syntax { separator: b' ', spaces, ..base });
    let spaced =
        if matches!(best, Some((PERFECT, _))) { None } else { spaced.find(|syntax| is_spaced(head, start, *syntax)) };
    spaced.unwrap_or(Syntax { separator: best.map_or(base.separator, |(_, separator)| separator), ..base })
}

/// Spaces are also inside texts and dates, so they separate only where that cuts all rows alike and gives a column of
/// numbers or dates. Runs of two or more need no such column.
fn is_spaced(head: &str, start: usize, syntax: Syntax) -> bool {
    let mut rows = sample(head, start, syntax);
    rows.retain(|row| !row.is_comment);
    let [first, below @ ..] = &rows[..] else { return false };
    let is_one_value = |row: &SampledRow| is_typed(row.text(head).trim());
    let has_other_separator = first.text(head).bytes().any(|byte| b",|;".contains(&byte));
    regularity(&rows) == PERFECT
        && !has_other_separator
        && !below.iter().any(is_one_value)
        && ((syntax.spaces > 1 && below.len() > 1) || !typed_columns(below.iter(), first.width).is_empty())
}

/// The positions at which some rows have a number or a date, and none has anything else.
fn typed_columns<'r>(rows: impl Iterator<Item = &'r SampledRow> + Clone, width: usize) -> Vec<usize> {
    const ENOUGH_ROWS: usize = 20;
    let is_typed_column = |position: &usize| {
        let cells = || rows.clone().filter_map(|row| row.cells.get(position)).take(ENOUGH_ROWS);
        cells().all(|cell| is_typed_or_missing(cell)) && cells().any(|cell| is_typed(cell))
    };
    (0..width).filter(is_typed_column).collect()
}

fn likeliest_quoting(head: &str, start: usize, syntax: Syntax, notices: &mut Vec<String>) -> Quoting {
    let faults = |quoting| {
        let (mut at, mut faults) = (start, 0);
        while at < head.len() {
            let record = Syntax { quoting, ..syntax }.record(head, at, |_, _| {});
            (at, faults) = (record.end, faults + record.half_quoted);
        }
        faults
    };
    if head.contains("\\\"") && faults(Quoting::Backslash) < faults(Quoting::Standard) {
        notices.push("a backslash escapes a quote in it (--escape)".to_owned());
        return Quoting::Backslash;
    }
    // Most programs that write tabs never quote, so there a quote that is left open is an ordinary character.
    let rows = |quoting| sample(head, start, Syntax { quoting, ..syntax });
    let is_unquoted = syntax.separator == b'\t'
        && head.contains('"')
        && rows(Quoting::Standard).iter().any(|row| row.is_flawed)
        && regularity(&rows(Quoting::WithinLine)) == PERFECT;
    if is_unquoted {
        notices
            .push("a quote that is not closed on its line is an ordinary character in it (--escape quote)".to_owned());
    }
    if is_unquoted { Quoting::WithinLine } else { Quoting::Standard }
}

/// Between commas, a quoted cell with line breaks can look like rows by chance. There a quote is taken for a stray one
/// only if the file seems to quote nothing, and has typed columns to check the lines against.
fn stray_quote_check(head: &str, first: &SampledRow, below: &[SampledRow], syntax: Syntax) -> Option<Vec<usize>> {
    let is_one_line = |row: &&SampledRow| !row.text(head).contains(['\n', '\r']);
    let typed = typed_columns(below.iter().filter(is_one_line), first.width);
    let quotes_cells = below
        .iter()
        .chain([first])
        .filter(|row| row.quoted > 0)
        .any(|row| is_one_line(&row) || !lines_are_rows(syntax, row.text(head), first.width, &typed));
    let can_tell = syntax.separator == b'\t' || (!quotes_cells && !typed.is_empty());
    (can_tell && first.width > 1 && syntax.quoting == Quoting::Standard).then_some(typed)
}

fn sample(head: &str, mut start: usize, syntax: Syntax) -> Vec<SampledRow> {
    let mut rows = Vec::new();
    while start < head.len() && rows.len() < SAMPLE_ROWS {
        let mut cells = BTreeMap::new();
        // Between spaces, a header is often written as a comment.
        let mark = usize::from(syntax.spaces > 0 && head[start..].starts_with("# "));
        let record = syntax.record(head, start + mark, |position, cell| {
            if cell != Cell::EmptyText {
                cells.insert(position, cell.text().trim().to_owned());
            }
        });
        if !cells.is_empty() {
            let (is_comment, is_flawed) = (head[start..].starts_with('#'), record.flaw.is_some());
            let (end, width, quoted) = (record.end, record.width, record.quoted);
            rows.push(SampledRow { start, end, width, cells, is_comment, quoted, is_flawed });
        }
        start = record.end;
    }
    rows
}

/// The commonest width, the wider of equals, and how many rows have it.
pub(super) fn usual_width(rows: &[SampledRow]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for row in rows.iter().filter(|row| row.width > 1 || !row.is_comment) {
        *counts.entry(row.width).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|(_, count)| *count).unwrap_or_default()
}

/// How many rows in a thousand a separator cuts into the usual number of cells, if that is several.
fn regularity(rows: &[SampledRow]) -> usize {
    let is_split = |row: &&SampledRow| row.width > 1;
    match usual_width(rows) {
        (2.., count) => count * PERFECT / rows.len(),
        // A long title over a short table.
        _ => usize::from(rows.iter().rev().take_while(is_split).count() > 1),
    }
}
