//! Tables and columns are stored under ids, so that a rename moves no data. A query reads them by name through this.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_shared::{Result, Value};

use super::frame::repeat;
use crate::{Coded, Column, Ids, Ints, Pages, Segment, Source};

/// By the tables' names. Whatever is not listed is stored under its own name.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct StoredNames(pub BTreeMap<String, TableNames>);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct TableNames {
    pub id: String,
    pub columns: BTreeMap<String, StoredColumn>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredColumn {
    pub id: String,
    /// What the rows of a segment that lacks the column show.
    pub backfill: Value,
}

impl StoredNames {
    pub fn table<'a>(&'a self, table: &'a str) -> &'a str {
        self.0.get(table).map_or(table, |names| &names.id)
    }

    pub fn column<'a>(&'a self, table: &str, column: &'a str) -> &'a str {
        self.stored_column(table, column).map_or(column, |stored| &stored.id)
    }

    fn stored_column(&self, table: &str, column: &str) -> Option<&StoredColumn> {
        self.0.get(table)?.columns.get(column)
    }
}

pub struct Renamed {
    segment: Arc<Segment>,
    names: Arc<StoredNames>,
}

impl Renamed {
    pub fn source(segment: Arc<Segment>, names: &Arc<StoredNames>) -> Arc<dyn Source> {
        if names.0.is_empty() { segment } else { Arc::new(Self { segment, names: names.clone() }) }
    }
}

impl Source for Renamed {
    fn rows(&self, table: &str) -> usize {
        self.segment.rows(self.names.table(table))
    }

    fn ids(&self, table: &str) -> Result<Ids> {
        self.segment.ids(self.names.table(table))
    }

    fn is_in_id_order(&self) -> bool {
        self.segment.is_in_id_order()
    }

    fn ids_of(&self, table: &str, rows: &[u32]) -> Result<Option<Coded<'static>>> {
        self.segment.ids_of(self.names.table(table), rows)
    }

    fn field(&self, table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        let stored = self.segment.field(self.names.table(table), self.names.column(table, name))?;
        Ok(stored.or_else(|| {
            let backfill = &self.names.stored_column(table, name)?.backfill;
            (!backfill.is_null()).then(|| Arc::new(repeat(backfill, self.rows(table))))
        }))
    }

    fn field_within(&self, table: &str, name: &str, rows: Range<usize>) -> Result<Option<Arc<Column>>> {
        match self.segment.field_within(self.names.table(table), self.names.column(table, name), rows)? {
            None => self.field(table, name),
            stored => Ok(stored),
        }
    }

    fn field_rows(&self, table: &str, name: &str, rows: &[u32]) -> Result<Option<Column>> {
        self.segment.field_rows(self.names.table(table), self.names.column(table, name), rows)
    }

    fn pages(&self, table: &str, name: &str) -> Result<Option<Pages>> {
        self.segment.pages(self.names.table(table), self.names.column(table, name))
    }

    fn span(&self, table: &str, name: &str) -> Option<Ints> {
        self.segment.span(self.names.table(table), self.names.column(table, name))
    }

    fn link(&self, table: &str, name: &str, target: &str) -> Result<Option<Arc<Column>>> {
        self.segment.link(self.names.table(table), self.names.column(table, name), self.names.table(target))
    }
}
