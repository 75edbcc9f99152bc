//! Works out a delimited file's separator, title and header from its first rows.

use std::collections::BTreeMap;

use volans_shared::api::import::{Decimal, Options};
use volans_shared::{Error, Result};

use super::Delimited;
use super::split::Syntax;
use crate::cell::date::Written;
use crate::cell::{self, number};
use crate::names;
use crate::read::row::MAX_COLUMNS;
use crate::text::{count_lines, quoted};
use volans_columns::byte_search::find_any;

const SAMPLE_ROWS: usize = 200;
const MAX_TITLE_ROWS: usize = 50;
/// Commas are the likeliest to be inside cells, so they win only outright. The last of equals wins.
const SEPARATORS: [u8; 4] = *b",|;\t";

/// A row that is not empty.
struct Sampled {
    start: usize,
    end: usize,
    width: usize,
    cells: BTreeMap<usize, String>,
    is_comment: bool,
}

impl Delimited {
    /// `head` is the first lines of the file. `expected` is the separator that its name suggests.
    pub(in crate::read) fn sniff(
        head: &str,
        expected: u8,
        options: &Options,
        notices: &mut Vec<String>,
    ) -> Result<Self> {
        let (hinted, start) = separator_hint(head).map_or((None, 0), |separator| (Some(separator), next_line(head, 0)));
        let skipped = |lines: usize| (0..lines.min(head.len())).fold(0, |at, _| next_line(head, at));
        let start = options.skip_lines.map_or(start, skipped);
        let syntax = |separator| Syntax { separator, has_quotes: !options.no_quotes, trims: !options.verbatim };
        let syntax = syntax(options.separator.or(hinted).unwrap_or_else(|| {
            let scores = SEPARATORS.map(|separator| (regularity(&sample(head, start, syntax(separator))), separator));
            let best = scores.into_iter().filter(|(score, _)| *score > 0).max_by_key(|(score, _)| *score);
            best.map_or(expected, |(_, separator)| separator)
        }));
        let rows = sample(head, start, syntax);
        let titles = if options.skip_lines.is_some() { 0 } else { title_rows(&rows) };
        let Some((first, below)) = rows[titles..].split_first() else { return Err(Error::invalid("it has no rows")) };
        if first.width > MAX_COLUMNS {
            return Err(Error::limit(format!("it has more than the limit of {MAX_COLUMNS} columns")));
        }
        if titles > 0 {
            let (lines, title) = (count_lines(&head.as_bytes()[..first.start]), quoted(rows[0].text(head)));
            notices.push(format!("passed over {lines} line(s) above the table, from {title} on (--skip-lines)"));
        }
        let has_header = options.header.unwrap_or_else(|| is_header(first, below));
        if !has_header && options.header.is_none() && options.columns.is_empty() {
            notices.push("the first row looks like data, so the columns are numbered (--header, --columns)".to_owned());
        }
        let header = has_header.then_some(first);
        let named_width = header.and_then(|header| header.cells.keys().last()).map_or(first.width, |last| last + 1);
        Ok(Self {
            syntax,
            preamble: header.map_or(first.start, |header| header.end),
            header: header.map(|header| header.text(head).to_owned()),
            names: column_names(header, first.width, options)?,
            least_width: if options.pad_short_rows { 0 } else { named_width },
        })
    }
}

impl Sampled {
    fn text<'a>(&self, head: &'a str) -> &'a str {
        head[self.start..self.end].trim_end_matches(['\r', '\n'])
    }

    fn has_only_words(&self) -> bool {
        self.cells.values().all(|cell| !is_typed(cell) || is_year(cell))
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

fn next_line(text: &str, start: usize) -> usize {
    let end = find_any(text.as_bytes(), start, *b"\n\r");
    (end + 1 + usize::from(text[end..].starts_with("\r\n"))).min(text.len())
}

fn sample(head: &str, mut start: usize, syntax: Syntax) -> Vec<Sampled> {
    let mut rows = Vec::new();
    while start < head.len() && rows.len() < SAMPLE_ROWS {
        let mut cells = BTreeMap::new();
        let record = syntax.record(head, start, |position, cell| {
            cells.insert(position, cell.trim().to_owned());
        });
        if !cells.is_empty() {
            let is_comment = head[start..].starts_with('#');
            rows.push(Sampled { start, end: record.end, width: record.width, cells, is_comment });
        }
        start = record.end;
    }
    rows
}

/// The commonest width, the wider of equals, and how many rows have it.
fn usual_width(rows: &[Sampled]) -> (usize, usize) {
    let mut counts = BTreeMap::new();
    for row in rows.iter().filter(|row| row.width > 1 || !row.is_comment) {
        *counts.entry(row.width).or_insert(0) += 1;
    }
    counts.into_iter().max_by_key(|(_, count)| *count).unwrap_or_default()
}

/// How many rows in a thousand a separator cuts into the usual number of cells, if that is several.
fn regularity(rows: &[Sampled]) -> usize {
    let is_split = |row: &&Sampled| row.width > 1;
    match usual_width(rows) {
        (2.., count) => count * 1000 / rows.len(),
        // A long title over a short table.
        _ => usize::from(rows.iter().rev().take_while(is_split).count() > 1),
    }
}

/// How many rows come before the table. They are taken for a title only if a likely header follows.
fn title_rows(rows: &[Sampled]) -> usize {
    let (width, _) = usual_width(rows);
    let comments = rows.iter().take_while(|row| row.is_comment && row.cells.len() < width.max(2)).count();
    let fullest = rows.iter().filter(|row| row.width == width).map(|row| row.cells.len()).max().unwrap_or(0);
    // The first column may be an index, which has no name.
    let is_full = |row: &Sampled| row.cells.len() + usize::from(!row.cells.contains_key(&0)) >= fullest;
    let Some(full) = rows.iter().take(MAX_TITLE_ROWS).skip(comments).position(is_full).map(|at| at + comments) else {
        return 0;
    };
    let is_slight = |row: &Sampled| row.width < width || row.cells.len() == 1;
    let is_likely = stands_out(&rows[full], &rows[full + 1..]) || rows[comments..full].iter().all(is_slight);
    if rows[full].has_only_words() && is_likely { full } else { comments }
}

/// Whether the row has a word, or a year, above a column of other numbers or dates.
fn stands_out(row: &Sampled, below: &[Sampled]) -> bool {
    row.cells.iter().any(|(position, cell)| {
        let column = || below.iter().filter_map(|row| row.cells.get(position)).filter(|cell| !cell::marks_gap(cell));
        let is_mostly_typed = column().filter(|cell| is_typed(cell)).count() * 2 > column().count();
        let differs = if is_year(cell) { !column().any(|cell| is_year(cell)) } else { !is_typed(cell) };
        is_mostly_typed && differs && !cell::marks_gap(cell)
    })
}

fn is_header(row: &Sampled, below: &[Sampled]) -> bool {
    stands_out(row, below) || !row.cells.values().any(|cell| is_typed(cell))
}

fn is_typed(text: &str) -> bool {
    [Decimal::Point, Decimal::Comma].iter().any(|decimal| number::parse(text, *decimal).is_some())
        || cell::boolean(text).is_some()
        || Written::parse(text).is_some()
}

fn is_year(text: &str) -> bool {
    number::small_int(text).is_some_and(|year| (1800..=2200).contains(&year))
}

fn column_names(header: Option<&Sampled>, width: usize, options: &Options) -> Result<Vec<String>> {
    if options.columns.is_empty() {
        let name = |position| header.and_then(|header| header.cells.get(&position)).cloned();
        return Ok(names::distinct((0..width).map(|position| name(position).unwrap_or(names::unnamed(position)))));
    }
    if options.columns.len() != width {
        return Err(Error::invalid(format!("it has {width} columns, and --columns names {}", options.columns.len())));
    }
    Ok(names::distinct(options.columns.iter().cloned()))
}
