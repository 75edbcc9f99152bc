//! Writes a result to a file, in the format that the file's name asks for.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::iter;
use std::path::PathBuf;

use volans_shared::api::{QueryReply, QueryRequest};
use volans_shared::render::{Formulas, write_csv_header, write_csv_row};
use volans_shared::{Error, Result, Value};

use crate::backend::Backend;
use crate::format;

/// An answer in parts, which all have the same columns.
pub type Pages<'a> = Box<dyn Iterator<Item = Result<QueryReply>> + 'a>;

/// Writes an answer as Parquet. The console is given one, so that it need not depend on the file formats.
pub type WriteParquet = fn(Pages<'_>, File) -> Result<()>;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Csv,
    Json,
    Ndjson,
    Parquet,
}

#[derive(Clone)]
pub(crate) enum Rows {
    Fetched(QueryReply),
    /// A query that is run again, since only its first rows were fetched.
    OfQuery(QueryRequest),
}

pub(crate) struct Export {
    path: PathBuf,
    format: Format,
    rows: Rows,
}

impl Export {
    pub(crate) fn new(path: &str, rows: Rows) -> Result<Self> {
        let at_home = path.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let path = at_home.unwrap_or_else(|| path.into());
        let format = match path.extension().map(|ending| ending.to_string_lossy().to_lowercase()).as_deref() {
            Some("csv") => Format::Csv,
            Some("json") => Format::Json,
            Some("ndjson" | "jsonl") => Format::Ndjson,
            Some("parquet") => Format::Parquet,
            _ => return Err(Error::invalid("End the name with .csv, .json, .ndjson or .parquet")),
        };
        Ok(Self { path, format, rows })
    }

    /// Never replaces a file, and leaves none behind if it fails. Gives what to tell the user.
    pub(crate) fn write(self, backend: &dyn Backend) -> Result<String> {
        let Self { path, format, rows } = self;
        let file = File::create_new(&path).map_err(|error| match error.kind() {
            ErrorKind::AlreadyExists => {
                Error::conflict(format!("{} exists already: choose another name", path.display()))
            }
            _ => Error::invalid(format!("cannot write {}: {error}", path.display())),
        })?;
        let pages: Pages = match rows {
            Rows::Fetched(reply) => Box::new(iter::once(Ok(reply))),
            Rows::OfQuery(request) => backend.pages(&request).unwrap_or_else(|error| Box::new(iter::once(Err(error)))),
        };
        let mut count = 0;
        let pages = pages.inspect(|page| count += page.as_ref().map_or(0, |page| page.rows.len() as u64));
        let written = match format {
            Format::Parquet => backend.write_parquet(Box::new(pages), file),
            _ => write_text(pages, format, BufWriter::new(file)),
        };
        if let Err(error) = written {
            fs::remove_file(&path).ok();
            return Err(error.context(format!("cannot write {}", path.display())));
        }
        let path = std::path::absolute(&path).unwrap_or(path);
        Ok(format!("Wrote {} to {}", format::count(count, "row"), path.display()))
    }
}

fn write_text(pages: impl Iterator<Item = Result<QueryReply>>, format: Format, mut out: impl Write) -> Result<()> {
    let failed = |error: io::Error| Error::invalid(error.to_string());
    let mut rows_written = 0;
    for (at, page) in pages.enumerate() {
        let page = page?;
        let names = || page.columns.iter().map(|column| column.name.as_str());
        if at == 0 && format == Format::Csv {
            write_csv_header(&mut out, names(), Formulas::Defuse).map_err(failed)?;
        }
        for row in &page.rows {
            let values = || row.iter().map(|cell| &cell.0);
            let object = || Value::Object(names().map(str::to_owned).zip(values().cloned()).collect()).to_json();
            let written = match format {
                Format::Csv => write_csv_row(&mut out, values(), Formulas::Defuse),
                Format::Json => write!(out, "{}\n  {}", if rows_written == 0 { "[" } else { "," }, object()),
                _ => writeln!(out, "{}", object()),
            };
            written.map_err(failed)?;
            rows_written += 1;
        }
    }
    if format == Format::Json {
        writeln!(out, "{}", if rows_written == 0 { "[]" } else { "\n]" }).map_err(failed)?;
    }
    out.flush().map_err(failed)
}
