//! Writes a result to a file, in the format that the file's name asks for.

use std::fs::File;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Arc;

use volans_shared::api::QueryReply;
use volans_shared::render::{Formulas, write_csv_header, write_csv_row};
use volans_shared::{Error, Result, Value};

use crate::format;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Format {
    Csv,
    Json,
    Ndjson,
}

pub(crate) struct Export {
    path: PathBuf,
    format: Format,
    reply: Arc<QueryReply>,
    /// The rows in the order in which they are shown.
    order: Vec<usize>,
}

impl Export {
    pub(crate) fn new(path: &str, reply: Arc<QueryReply>, order: Vec<usize>) -> Result<Self> {
        let at_home = path.strip_prefix("~/").and_then(|rest| Some(std::env::home_dir()?.join(rest)));
        let path = at_home.unwrap_or_else(|| path.into());
        let format = match path.extension().map(|ending| ending.to_string_lossy().to_lowercase()).as_deref() {
            Some("csv") => Format::Csv,
            Some("json") => Format::Json,
            Some("ndjson" | "jsonl") => Format::Ndjson,
            _ => return Err(Error::invalid("End the name with .csv, .json or .ndjson")),
        };
        Ok(Self { path, format, reply, order })
    }

    /// Never replaces a file. Gives what to tell the user.
    pub(crate) fn write(self) -> Result<String> {
        let path = std::path::absolute(&self.path).unwrap_or_else(|_| self.path.clone());
        match File::create_new(&path).and_then(|file| self.write_to(BufWriter::new(file))) {
            Ok(()) => Ok(format!("Wrote {} to {}", format::count(self.order.len() as u64, "row"), path.display())),
            Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                Err(Error::conflict(format!("{} exists already: choose another name", self.path.display())))
            }
            Err(error) => Err(Error::invalid(format!("cannot write {}: {error}", self.path.display()))),
        }
    }

    fn write_to(&self, mut out: impl Write) -> io::Result<()> {
        let names = || self.reply.columns.iter().map(|column| column.name.as_str());
        let mut rows = self.order.iter().map(|&row| self.reply.rows[row].iter().map(|cell| &cell.0));
        let objects = rows.clone().map(|row| Value::Object(names().map(str::to_owned).zip(row.cloned()).collect()));
        match self.format {
            Format::Csv => {
                write_csv_header(&mut out, names(), Formulas::Defuse)?;
                rows.try_for_each(|row| write_csv_row(&mut out, row, Formulas::Defuse))?;
            }
            Format::Ndjson => {
                for object in objects {
                    writeln!(out, "{}", object.to_json())?;
                }
            }
            Format::Json => {
                write!(out, "[")?;
                for (at, object) in objects.enumerate() {
                    write!(out, "{}\n  {}", if at == 0 { "" } else { "," }, object.to_json())?;
                }
                writeln!(out, "\n]")?;
            }
        }
        out.flush()
    }
}
