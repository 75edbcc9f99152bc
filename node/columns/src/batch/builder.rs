//! Builds a batch value by value, straight into columns.

use std::sync::Arc;

use volans_shared::schema::{self, Schema, Shape};
use volans_shared::{Collation, Kind, Value};

use super::{Batch, Role, Table};
use crate::interner::{Interner, Texts};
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
    ids: Texts,
    deleted: Texts,
    fields: Vec<FieldBuilder>,
    ahead: u32,
}

#[derive(Debug)]
struct FieldBuilder {
    name: String,
    role: Role,
    /// The row of each value.
    owners: Vec<u32>,
    values: Values,
}

#[derive(Debug)]
enum Values {
    Ints(Kind, Vec<i64>),
    Floats(Vec<f64>),
    Texts(Interner, Vec<u32>),
    /// A group field or an xlink.
    None,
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
        Self { name: table.name.clone(), ids: Texts::default(), deleted: Texts::default(), fields, ahead: 0 }
    }

    fn objects(&self) -> usize {
        self.ids.len() + self.deleted.len()
    }

    /// Makes room for a value of each field in so many objects.
    pub fn reserve(&mut self, objects: usize) {
        for field in &mut self.fields {
            field.owners.reserve(objects);
            match &mut field.values {
                Values::Ints(_, values) => values.reserve(objects),
                Values::Floats(values) => values.reserve(objects),
                Values::Texts(_, numbers) => numbers.reserve(objects),
                Values::None => {}
            }
        }
    }

    /// Gives the values that follow to the object that is to be added so many after the next, so that a field can be
    /// filled for many objects at a time. Each field must get its objects in their order.
    #[inline]
    pub fn aim(&mut self, ahead: u32) {
        self.ahead = ahead;
    }

    #[inline]
    fn row(&self) -> u32 {
        self.ids.len() as u32 + 1 + self.ahead
    }

    /// An integer, a timestamp's milliseconds, or a boolean as 0 or 1.
    #[inline]
    pub fn push_int(&mut self, field: usize, value: i64) {
        let (row, field) = (self.row(), &mut self.fields[field]);
        if let Values::Ints(_, values) = &mut field.values {
            values.push(value);
            field.owners.push(row);
        }
    }

    #[inline]
    pub fn push_float(&mut self, field: usize, value: f64) {
        let (row, field) = (self.row(), &mut self.fields[field]);
        if let Values::Floats(values) = &mut field.values {
            values.push(value);
            field.owners.push(row);
        }
    }

    /// A text, or the ID that a link leads to.
    #[inline]
    pub fn push_text(&mut self, field: usize, value: &str) {
        let (row, field) = (self.row(), &mut self.fields[field]);
        if let Values::Texts(interner, numbers) = &mut field.values {
            numbers.push(interner.intern(value));
            field.owners.push(row);
        }
    }

    /// A scalar, or each item of a list.
    pub fn push_value(&mut self, field: usize, value: &Value) {
        match value {
            Value::Bool(flag) => self.push_int(field, (*flag).into()),
            Value::Int(number) | Value::Timestamp(number) => self.push_int(field, *number),
            Value::Float(float) => self.push_float(field, *float),
            Value::Text(text) => self.push_text(field, text),
            Value::List(items) => items.iter().for_each(|item| self.push_value(field, item)),
            Value::Null | Value::Object(_) => {}
        }
    }

    /// Ends the object, with the values pushed since the last one.
    #[inline]
    pub fn add(&mut self, id: &str) {
        self.ids.push(id);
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
        for field in &mut self.fields {
            let kept = field.owners.len() - field.owners.iter().rev().take_while(|&&owner| owner >= row).count();
            field.owners.truncate(kept);
            match &mut field.values {
                Values::Ints(_, values) => values.truncate(kept),
                Values::Floats(values) => values.truncate(kept),
                Values::Texts(_, numbers) => numbers.truncate(kept),
                Values::None => {}
            }
        }
    }

    fn finish(mut self, overwrite: bool) -> Table<Arc<Column>, Dictionary> {
        self.discard();
        let rows = self.ids.len();
        let (dictionary, codes) = self.ids.sorted(Collation::Bytes);
        let codes = Codes::collect(dictionary.len() as u64, [0].into_iter().chain(codes).map(u64::from));
        let ids = Arc::new(Column::single(Coded { domain: Domain::Text(Arc::new(dictionary)), codes }));
        let fields = self.fields.into_iter().filter(|field| !field.owners.is_empty());
        let fields = fields.map(|field| field.finish(rows, overwrite)).collect();
        Table { name: self.name, rows, ids, deleted: self.deleted.sorted(Collation::Bytes).0, fields }
    }
}

impl FieldBuilder {
    fn new(field: &schema::Field) -> Self {
        let texts = || Values::Texts(Interner::default(), Vec::new());
        let (role, values) = match &field.shape {
            Shape::Scalar { ty, many } => {
                let values = match ty.kind() {
                    Kind::Text => texts(),
                    Kind::Float => Values::Floats(Vec::new()),
                    kind => Values::Ints(kind, Vec::new()),
                };
                (if *many { Role::Set } else { Role::Single }, values)
            }
            Shape::Link { table, inverse } => (Role::Link { table: table.clone(), inverse: inverse.clone() }, texts()),
            Shape::XLink { .. } | Shape::Group => (Role::Single, Values::None),
        };
        Self { name: field.name.clone(), role, owners: Vec::new(), values }
    }

    fn finish(self, rows: usize, overwrite: bool) -> (String, Role, Arc<Column>) {
        let values = match self.values {
            Values::Ints(kind, values) => Domain::encode_ints(kind, &values),
            Values::Floats(values) => Domain::encode_floats(values.into_iter()),
            Values::Texts(interner, numbers) => {
                let collation =
                    if matches!(self.role, Role::Link { .. }) { Collation::Bytes } else { Collation::Folded };
                let (dictionary, code_of) = interner.texts.sorted(collation);
                let codes = Codes::from(code_of).narrowed(dictionary.len() as u64).gather(&numbers.into());
                Coded { domain: Domain::Text(Arc::new(dictionary)), codes }
            }
            Values::None => Coded::default(),
        };
        let column = match self.role {
            Role::Single => {
                Column::of_singles(rows, [(&self.owners[..], &values.codes, overwrite)], values.domain.clone())
            }
            _ => Column::of_sets(rows, &self.owners, values),
        };
        (self.name, self.role, Arc::new(column))
    }
}
