//! The first pass over a file: it stores nothing, and learns the columns, their contents and the number of rows.

use foldhash::HashMap;
use volans_shared::api::import::Options;
use volans_shared::{Error, Result};

use crate::infer::{Evidence, Nulls};
use crate::parallel;
use crate::read::{Cell, Input, MAX_COLUMNS, Reader, Row, Rows, Sink, Spool};

/// A piece becomes columns all at once, each with a place for every row.
const MAX_PIECE_CELLS: u64 = if cfg!(test) { 1 << 12 } else { 1 << 25 };

pub(super) struct Survey {
    pub(super) reader: Reader,
    /// In the order in which they were first seen.
    pub(super) columns: Vec<(String, Evidence)>,
    /// How many rows come before each piece, and at the end how many there are.
    pub(super) rows_before: Vec<u64>,
    /// The bytes of the rows, unpacked.
    pub(super) bytes: u64,
}

impl Survey {
    /// `progress` is told how many bytes of the input have been read, and may end the survey with an error.
    pub(super) fn of(
        input: Input,
        spool: &Spool,
        options: &Options,
        progress: impl Fn(u64) -> Result<()>,
    ) -> Result<Self> {
        let mut reader = Reader::open(input, spool, options)?;
        let nulls = Nulls(&options.nulls);
        let (mut whole, mut rows_before) = match pass(&reader, nulls, &progress) {
            Ok(found) => found,
            Err(error) => {
                reader = reader.recover(error, options)?;
                pass(&reader, nulls, &progress)?
            }
        };
        // Few bytes of sparse JSON can make many rows of many fields.
        while most_rows(&rows_before) * whole.columns.len() as u64 > MAX_PIECE_CELLS && reader.cut_finer() {
            (whole, rows_before) = pass(&reader, nulls, &progress)?;
        }
        if whole.ends_in_totals {
            let remedy = "if it is one, take it out of the file, or every sum is doubled";
            reader.notices.push(format!("the last row looks like a row of totals, and is counted as data; {remedy}"));
        }
        Ok(Self { reader, columns: whole.columns, rows_before, bytes: whole.bytes })
    }

    pub(super) fn rows(&self) -> u64 {
        self.rows_before.last().copied().unwrap_or(0)
    }
}

fn most_rows(rows_before: &[u64]) -> u64 {
    rows_before.windows(2).map(|piece| piece[1] - piece[0]).max().unwrap_or(0)
}

fn pass<'a>(
    reader: &Reader,
    nulls: Nulls<'a>,
    progress: impl Fn(u64) -> Result<()>,
) -> Result<(Findings<'a>, Vec<u64>)> {
    let (mut whole, mut rows_before) = (Findings::new(nulls), vec![0]);
    let look = |_, piece| {
        let mut findings = Findings::new(nulls);
        reader.read(&piece, &mut findings).map(|_| findings)
    };
    parallel::in_order(reader.pieces()?, look, |findings| {
        whole.append(findings)?;
        rows_before.push(whole.rows);
        progress(reader.input.progress())
    })?;
    Ok((whole, rows_before))
}

struct Findings<'a> {
    nulls: Nulls<'a>,
    columns: Vec<(String, Evidence)>,
    by_name: HashMap<String, usize>,
    rows: u64,
    bytes: u64,
    ends_in_totals: bool,
}

impl<'a> Findings<'a> {
    fn new(nulls: Nulls<'a>) -> Self {
        Self { nulls, columns: Vec::new(), by_name: HashMap::default(), rows: 0, bytes: 0, ends_in_totals: false }
    }

    fn append(&mut self, later: Self) -> Result<()> {
        for (name, evidence) in later.columns {
            let column = self.column(&name, false)?;
            self.columns[column].1 += evidence;
        }
        if later.rows > 0 {
            self.ends_in_totals = later.ends_in_totals;
        }
        self.rows += later.rows;
        self.bytes += later.bytes;
        Ok(())
    }
}

impl Sink for Findings<'_> {
    fn column(&mut self, name: &str, is_in_list: bool) -> Result<usize> {
        let column = *self.by_name.entry(name.to_owned()).or_insert(self.columns.len());
        if column == MAX_COLUMNS {
            return Err(Error::limit(format!("it has more than the limit of {MAX_COLUMNS} columns")));
        }
        if column == self.columns.len() {
            self.columns.push((name.to_owned(), Evidence::default()));
        }
        self.columns[column].1.is_list |= is_in_list;
        Ok(column)
    }

    fn row(&mut self, row: &Row<'_, '_>) -> Result<()> {
        for (column, cell) in row.cells {
            self.columns[*column].1.see(cell, row, self.nulls);
        }
        self.ends_in_totals = labels_totals(row.cells.first().map(|(_, cell)| cell));
        self.rows += 1;
        self.bytes += row.text().len() as u64;
        Ok(())
    }

    fn rows(&mut self, rows: &Rows<'_, '_>) -> bool {
        for (position, &column) in rows.columns.iter().enumerate() {
            self.columns[column].1.see_column(rows, position, self.nulls);
        }
        self.ends_in_totals = labels_totals(rows.grid.first_cell(rows.grid.rows() - 1).as_ref());
        self.rows += rows.grid.rows() as u64;
        self.bytes += rows.grid.bytes() as u64;
        true
    }
}

fn labels_totals(first: Option<&Cell<'_>>) -> bool {
    let is_label =
        |text: &str| ["total", "totals", "grand total", "sum"].iter().any(|word| word.eq_ignore_ascii_case(text));
    matches!(first, Some(Cell::Loose(text)) if is_label(text))
}
