//! CSV, JSON and NDJSON.

use std::io::{self, Write};

use serde::Serializer;
use volans_shared::Json;
use volans_shared::api::Column;
use volans_shared::render::{Formulas, write_csv_header, write_csv_row};

use super::{Encoder, distinct_names};

pub(super) struct Csv<W> {
    out: W,
    formulas: Formulas,
}

impl<W: Write> Csv<W> {
    pub(super) fn new(columns: &[Column], formulas: Formulas, mut out: W) -> io::Result<Self> {
        write_csv_header(&mut out, columns.iter().map(|column| column.name.as_str()), formulas)?;
        Ok(Self { out, formulas })
    }
}

impl<W: Write> Encoder for Csv<W> {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        for row in rows {
            write_csv_row(&mut self.out, row.iter().map(|Json(value)| value), self.formulas)?;
        }
        self.out.flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

/// Each row as a JSON object on a line of its own.
pub(super) struct Objects<W> {
    out: W,
    names: Vec<String>,
    in_array: bool,
    has_rows: bool,
}

impl<W: Write> Objects<W> {
    pub(super) fn lines(columns: &[Column], out: W) -> Self {
        Self { out, names: distinct_names(columns), in_array: false, has_rows: false }
    }

    pub(super) fn array(columns: &[Column], out: W) -> Self {
        Self { in_array: true, ..Self::lines(columns, out) }
    }
}

impl<W: Write> Encoder for Objects<W> {
    fn write(&mut self, rows: &[Vec<Json>]) -> io::Result<()> {
        for row in rows {
            if self.in_array {
                self.out.write_all(if self.has_rows { b",\n" } else { b"[\n" })?;
            }
            self.has_rows = true;
            serde_json::Serializer::new(&mut self.out).collect_map(self.names.iter().zip(row))?;
            if !self.in_array {
                self.out.write_all(b"\n")?;
            }
        }
        self.out.flush()
    }

    fn finish(&mut self) -> io::Result<()> {
        if self.in_array {
            self.out.write_all(if self.has_rows { b"\n]\n" } else { b"[]\n" })?;
        }
        self.out.flush()
    }
}
