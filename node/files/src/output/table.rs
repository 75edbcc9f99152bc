//! Aligned columns for a terminal. The first block of rows sets the widths, so that the rest can stream.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;
use volans_shared::api::Column;
use volans_shared::render::printable;
use volans_shared::{Json, Value};

use super::Encoder;

/// A longer cell is shown whole, but does not widen its column.
const MAX_WIDTH: usize = 80;

pub(super) struct Table<W> {
    out: W,
    columns: Vec<Column>,
    /// Known once the header is written.
    widths: Option<Vec<usize>>,
}

impl<W: Write> Table<W> {
    pub(super) fn new(columns: &[Column], out: W) -> Self {
        Self { out, columns: columns.to_vec(), widths: None }
    }

    fn write_header(&mut self, first_rows: &[Vec<String>]) -> io::Result<()> {
        let names: Vec<String> = self.columns.iter().map(|column| printable(&column.name).into_owned()).collect();
        let width = |(column, name): (usize, &String)| {
            let cells = first_rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.width().min(MAX_WIDTH));
            cells.fold(name.width(), usize::max)
        };
        let widths: Vec<usize> = names.iter().enumerate().map(width).collect();
        let rules: Vec<String> = widths.iter().map(|width| "─".repeat(*width)).collect();
        self.widths = Some(widths);
        self.write_line(&names)?;
        self.write_line(&rules)
    }

    fn write_line(&mut self, cells: &[String]) -> io::Result<()> {
        let mut line = String::new();
        for ((cell, column), width) in cells.iter().zip(&self.columns).zip(self.widths.iter().flatten()) {
            let padding = " ".repeat(width.saturating_sub(cell.width()));
            let is_number = column.ty.is_number();
            line.extend(if is_number { [&*padding, cell, "  "] } else { [cell, &*padding, "  "] });
        }
        writeln!(self.out, "{}", line.trim_end())
    }
}

impl<W: Write> Encoder for Table<W> {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        let rows: Vec<Vec<String>> = rows.iter().map(|row| row.iter().map(cell).collect()).collect();
        if self.widths.is_none() {
            self.write_header(&rows)?;
        }
        rows.iter().try_for_each(|row| self.write_line(row))?;
        self.out.flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        if self.columns.is_empty() { Ok(()) } else { self.write(&[]) }
    }
}

fn cell(Json(value): &Json) -> String {
    match value {
        Value::Null => "(null)".to_owned(),
        _ => printable(&value.to_string()).into_owned(),
    }
}
