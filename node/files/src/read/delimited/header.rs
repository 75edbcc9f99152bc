//! Tells a delimited file's title and header from its data.

use volans_shared::api::import::{Decimal, Options};
use volans_shared::{Error, Result};

use super::sniff::{SampledRow, usual_width};
use crate::cell::date::ParsedTime;
use crate::cell::number::Numeral;
use crate::cell::{self, plain};
use crate::names;

const MAX_TITLE_ROWS: usize = 50;

/// How many rows come before the table. They are taken for a title only if a likely header follows.
pub(super) fn title_rows(rows: &[SampledRow]) -> usize {
    let (width, _) = usual_width(rows);
    let comments =
        rows.iter().take_while(|row| row.is_comment && (row.cells.len() < width.max(2) || row.width > width)).count();
    let fullest = rows.iter().filter(|row| row.width == width).map(|row| row.cells.len()).max().unwrap_or(0);
    // The first column may be an index, which has no name.
    let is_full = |row: &SampledRow| row.cells.len() + usize::from(!row.cells.contains_key(&0)) >= fullest;
    let Some(full) = rows.iter().take(MAX_TITLE_ROWS).skip(comments).position(is_full).map(|at| at + comments) else {
        return 0;
    };
    let (above, header, below) = (&rows[comments..full], &rows[full], &rows[full + 1..]);
    // Rows of several cells may be the table itself, whose later rows are wider. Only a blank line sets them apart.
    let is_set_apart = above.last().is_some_and(|last| last.end < header.start);
    let is_title = |row: &SampledRow| row.cells.len() == 1 || (is_set_apart && row.width < width);
    let recurs = |(position, name): (&usize, &String)| {
        below.iter().any(|row| row.cells.get(position) == Some(name) && row.cells != header.cells)
    };
    let has_only_words = header.cells.values().all(|cell| !is_typed(cell) || is_year(cell));
    let is_likely = stands_out(header, below) || (above.iter().all(is_title) && !header.cells.iter().any(recurs));
    if has_only_words && is_likely { full } else { comments }
}

pub(super) fn is_typed_or_missing(text: &str) -> bool {
    text.is_empty() || is_typed(text) || cell::marks_missing(text)
}

/// Whether the row has a word, or a year, above a column of other numbers or dates.
fn stands_out(row: &SampledRow, below: &[SampledRow]) -> bool {
    row.cells.iter().any(|(position, cell)| {
        let column =
            || below.iter().filter_map(|row| row.cells.get(position)).filter(|cell| !cell::marks_missing(cell));
        let is_mostly_typed = column().filter(|cell| is_typed(cell)).count() * 2 > column().count();
        let differs = if is_year(cell) { !column().any(|cell| is_year(cell)) } else { !is_typed(cell) };
        is_mostly_typed && differs && !cell::marks_missing(cell)
    })
}

pub(super) fn is_header(row: &SampledRow, below: &[SampledRow]) -> bool {
    stands_out(row, below) || !row.cells.values().any(|cell| is_typed(cell))
}

pub(super) fn is_typed(text: &str) -> bool {
    [Decimal::Point, Decimal::Comma].iter().any(|decimal| Numeral::parse(text, *decimal).is_some())
        || cell::boolean(text).is_some()
        || ParsedTime::parse(text).is_some()
}

fn is_year(text: &str) -> bool {
    plain::int(text).is_some_and(|year| (1800..=2200).contains(&year))
}

pub(super) fn column_names(header: Option<&SampledRow>, width: usize, options: &Options) -> Result<Vec<String>> {
    if options.columns.is_empty() {
        let name = |position| header.and_then(|header| header.cells.get(&position)).cloned();
        return Ok(names::distinct((0..width).map(|position| name(position).unwrap_or(names::unnamed(position)))));
    }
    if options.columns.len() != width {
        return Err(Error::invalid(format!("it has {width} columns, and --columns names {}", options.columns.len())));
    }
    Ok(names::distinct(options.columns.iter().cloned()))
}
