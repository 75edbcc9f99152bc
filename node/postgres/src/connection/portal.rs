//! Portals: statements with their parameters, whose rows can be taken in pieces. A cursor is a portal with a name.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use futures::TryStreamExt;
use pgwire::messages::data::{FieldDescription, MESSAGE_TYPE_BYTE_DATA_ROW as DATA_ROW, RowDescription};
use volans_sql::dialect::OutputColumn;
use volans_sql::error::SqlError;
use volans_sql::types::Zone;
use volans_sql::{Rows, Tag};

use super::statement::{Bound, Statement};
use crate::state;
use crate::values::RowWriter;
use crate::wire::{Format, Output, Result};

/// Each may hold a running query.
const MAX_PORTALS: usize = 100;

pub(super) struct Portal {
    pub(super) statement: Arc<Statement>,
    pub(super) formats: Formats,
    pub(super) progress: Progress,
    /// Whether it outlives its transaction.
    pub(super) is_held: bool,
}

/// The formats that a client wants its rows in.
pub(super) enum Formats {
    /// A simple query gets text, and each result's description without asking.
    Simple,
    /// The codes of Bind, or of DECLARE.
    Asked(Vec<i16>),
}

impl Formats {
    pub(super) fn each(&self, columns: usize) -> Result<Vec<Format>> {
        Format::each(if let Self::Asked(codes) = self { codes } else { &[] }, columns, "columns")
    }
}

pub(super) enum Progress {
    Bound(Bound),
    Open(Cursor),
    /// It gave no rows, or it failed.
    Spent,
}

/// A running query, and how far its rows have been taken.
pub(super) struct Cursor {
    /// `None` after the last row, so that an exhausted cursor holds nothing.
    rows: Option<Rows>,
    pub(super) columns: Vec<OutputColumn>,
    tag: Tag,
    /// What is left of the last batch.
    rest: Option<RecordBatch>,
}

#[derive(Default)]
pub(super) struct Portals(HashMap<String, Portal>);

impl Portal {
    pub(super) fn simple(statement: Arc<Statement>) -> Self {
        let progress = Progress::Bound((statement.prepared.clone(), Vec::new()));
        Self { statement, formats: Formats::Simple, progress, is_held: false }
    }
}

impl Portals {
    pub(super) fn get(&self, name: &str) -> Result<&Portal> {
        Ok(self.0.get(name).ok_or_else(|| unknown(name))?)
    }

    /// Takes a portal out while it runs. One that fails is not put back.
    pub(super) fn take(&mut self, name: &str) -> Result<Portal> {
        Ok(self.0.remove(name).ok_or_else(|| unknown(name))?)
    }

    pub(super) fn put_back(&mut self, name: String, portal: Portal) {
        self.0.entry(name).or_insert(portal);
    }

    pub(super) fn add(&mut self, name: String, portal: Portal) -> Result<()> {
        if self.0.contains_key(&name) {
            return Err(SqlError::new(state::DUPLICATE_CURSOR, format!("cursor \"{name}\" already exists")).into());
        }
        if self.0.len() >= MAX_PORTALS && !name.is_empty() {
            let message = format!("a connection may keep {MAX_PORTALS} cursors and portals open");
            return Err(SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, message).with_hint("CLOSE some.").into());
        }
        self.0.insert(name, portal);
        Ok(())
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.0.remove(name);
    }

    pub(super) fn end_transaction(&mut self) {
        self.0.retain(|_, portal| portal.is_held);
    }
}

fn unknown(name: &str) -> SqlError {
    SqlError::new(state::INVALID_CURSOR_NAME, format!("cursor \"{name}\" does not exist"))
}

impl Cursor {
    pub(super) fn new(rows: Rows) -> Self {
        Self { columns: rows.columns().to_vec(), tag: rows.tag(0), rows: Some(rows), rest: None }
    }

    pub(super) fn tag(&self, rows: u64) -> String {
        // Other tags count the rows that were changed, however many of those are sent.
        if self.tag.command == "SELECT" { format!("SELECT {rows}") } else { self.tag.to_string() }
    }

    /// The next rows, and no more than `most`.
    pub(super) async fn next(&mut self, most: u64) -> Result<Option<RecordBatch>> {
        let batch = match (self.rest.take(), &mut self.rows) {
            (Some(batch), _) => Some(batch),
            (None, Some(rows)) => rows.try_next().await?,
            (None, None) => None,
        };
        let Some(batch) = batch else {
            self.rows = None;
            return Ok(None);
        };
        let taken = batch.num_rows().min(usize::try_from(most).unwrap_or(usize::MAX));
        self.rest = (taken < batch.num_rows()).then(|| batch.slice(taken, batch.num_rows() - taken));
        Ok(Some(batch.slice(0, taken)))
    }

    /// Sends up to `most` rows, and gives their number. With no formats, it skips them.
    pub(super) async fn send(
        &mut self,
        most: u64,
        formats: Option<&[Format]>,
        zone: &Zone,
        output: &mut Output,
    ) -> Result<u64> {
        let (types, mut sent) = (Vec::from_iter(self.columns.iter().map(|column| column.ty.clone())), 0);
        while sent < most
            && let Some(batch) = self.next(most - sent).await?
        {
            if let Some(formats) = formats {
                let mut writer = RowWriter::new(&batch, &types, formats, zone)?;
                output.send_rows(DATA_ROW, batch.num_rows(), |row, out| writer.write(row, out)).await?;
            }
            sent += batch.num_rows() as u64;
        }
        Ok(sent)
    }
}

pub(super) fn row_description(columns: &[OutputColumn], formats: &[Format]) -> RowDescription {
    let field = |(OutputColumn { name, ty }, format): (&OutputColumn, &Format)| {
        // A name from a file may hold a zero byte, which would end it early.
        FieldDescription::new(name.replace('\0', " "), 0, 0, ty.oid(), ty.size(), ty.modifier(), *format as i16)
    };
    RowDescription::new(columns.iter().zip(formats).map(field).collect())
}
