//! Builds a batch value by value, straight into columns.

use std::sync::Arc;

use volans_shared::schema::{self, Schema};
use volans_shared::{Collation, Value};

use super::field::FieldBuilder;
use super::{Batch, Table};
use crate::interner::Texts;
use crate::{Coded, Codes, Column, Dictionary, Domain};

/// Tables and fields are named by their positions in the schema.
#[derive(Debug)]
pub struct BatchBuilder {
    tables: Vec<TableBuilder>,
}

/// Push an object's values, then end it with [`add`](Self::add) or [`delete`](Self::delete).
/// A value of another kind than its field's is passed over: the caller has parsed it by that kind.
#[derive(Debug)]
pub struct TableBuilder {
    name: String,
    rows: usize,
    ids: Texts,
    deleted: Texts,
    fields: Vec<FieldBuilder>,
    ahead: u32,
}

impl BatchBuilder {
    pub fn new(schema: &Schema) -> Self {
        Self { tables: schema.tables.iter().map(TableBuilder::new).collect() }
    }

    #[inline]
    pub fn table(&mut self, table: usize) -> &mut TableBuilder {
        &mut self.tables[table]
    }

    pub fn objects(&self) -> usize {
        self.tables.iter().map(TableBuilder::objects).sum()
    }

    /// Without `overwrite`, a single-valued field that has a value keeps it.
    pub fn finish(self, overwrite: bool) -> Batch {
        let tables = self.tables.into_iter().filter(|table| table.objects() > 0);
        Batch { overwrite, tables: tables.map(|table| table.finish(overwrite)).collect() }
    }
}

impl TableBuilder {
    fn new(table: &schema::Table) -> Self {
        let fields = table.fields.iter().map(FieldBuilder::new).collect();
        Self { name: table.name.clone(), rows: 0, ids: Texts::default(), deleted: Texts::default(), fields, ahead: 0 }
    }

    fn objects(&self) -> usize {
        self.rows + self.deleted.len()
    }

    /// Makes room for a value of each field in so many objects.
    pub fn reserve(&mut self, objects: usize) {
        self.fields.iter_mut().for_each(|field| field.reserve(objects));
    }

    /// Gives the values that follow to the object that is to be added so many after the next, so that a field can be
    /// filled for many objects at a time. Each field must get its objects in their order.
    #[inline]
    pub fn aim(&mut self, ahead: u32) {
        self.ahead = ahead;
    }

    #[inline]
    fn row(&self) -> u32 {
        self.rows as u32 + 1 + self.ahead
    }

    /// A value that is held as an integer, by its [units](Value::units).
    #[inline]
    pub fn push_int(&mut self, field: usize, units: i64) {
        let row = self.row();
        self.fields[field].push_int(row, units);
    }

    #[inline]
    pub fn push_float(&mut self, field: usize, value: f64) {
        let row = self.row();
        self.fields[field].push_float(row, value);
    }

    /// A text, or the ID that a link leads to.
    #[inline]
    pub fn push_text(&mut self, field: usize, value: &str) {
        let row = self.row();
        self.fields[field].push_text(row, value);
    }

    /// A scalar, or the items of a list.
    pub fn push_value(&mut self, field: usize, value: &Value) {
        let row = self.row();
        self.fields[field].push_value(row, value);
    }

    /// The whole array of an object, which may be empty or hold nulls.
    pub fn push_array(&mut self, field: usize, items: &[Value]) {
        let row = self.row();
        self.fields[field].push_array(row, items);
    }

    /// Ends the object, with the values pushed since the last one.
    #[inline]
    pub fn add(&mut self, id: &str) {
        self.ids.push(id);
        self.rows += 1;
    }

    /// Ends a row that has no ID. If any row ends this way, the batch keeps no IDs for the table.
    #[inline]
    pub fn add_unnamed(&mut self) {
        self.rows += 1;
    }

    /// Ends the object as a deletion, and drops the values pushed for it.
    pub fn delete(&mut self, id: &str) {
        self.discard();
        self.deleted.push(id);
    }

    /// Drops the values pushed since the last object.
    pub fn discard(&mut self) {
        self.aim(0);
        let row = self.row();
        self.fields.iter_mut().for_each(|field| field.truncate(row));
    }

    fn finish(mut self, overwrite: bool) -> Table<Arc<Column>, Dictionary> {
        self.discard();
        let rows = self.rows;
        let ids = match self.ids.len() == rows {
            true => Domain::encode_texts(&Vec::from_iter(self.ids.iter()), Collation::Bytes),
            false => Coded { domain: Domain::EMPTY, codes: Codes::nulls(rows) },
        };
        let ids = Arc::new(Column::of_values(ids));
        let fields = self.fields.into_iter().filter(|field| !field.is_empty());
        let fields = fields.map(|field| field.finish(rows, overwrite));
        let fields = fields.map(|(name, role, column)| (name, role, Arc::new(column))).collect();
        Table { name: self.name, rows, ids, deleted: self.deleted.sorted(Collation::Bytes).0, fields }
    }
}
