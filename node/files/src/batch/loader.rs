//! Checks each object of a batch against the schema and hands its values to the columns.

use std::hash::{BuildHasher, RandomState};

use foldhash::HashMap;
use volans_columns::{Batch, BatchBuilder, TableBuilder};
use volans_shared::schema::{Field, ScalarType, Schema, Shape, Table};
use volans_shared::{Error, Result, time};

use super::Intent;
use super::object::{Member, Object};
use crate::cell::{self, binary, number};
use crate::text::quoted;

pub(super) struct Loader<'s> {
    schema: &'s Schema,
    intent: Intent,
    builder: BatchBuilder,
    tables: Vec<Fields<'s>>,
    /// The last object's table, which is nearly always the next one's too.
    current: usize,
    /// How many objects have been begun.
    count: u64,
    /// Makes the IDs that this batch invents differ from those of any other.
    id_prefix: String,
}

struct Fields<'s> {
    table: &'s Table,
    by_name: HashMap<&'s str, usize>,
    /// The field that last followed each field, and at the end the one that last came first. Programs write every
    /// object in one order, so a single comparison finds most fields.
    successors: Vec<usize>,
}

impl<'s> Loader<'s> {
    pub(super) fn new(schema: &'s Schema, intent: Intent) -> Self {
        let random = || RandomState::new().hash_one(());
        Self {
            schema,
            intent,
            builder: BatchBuilder::new(schema),
            tables: schema.tables.iter().map(Fields::new).collect(),
            current: 0,
            count: 0,
            id_prefix: format!("{:016x}{:08x}", random(), random() as u32),
        }
    }

    pub(super) fn load(&mut self, object: &Object<'_>) -> Result<()> {
        self.count += 1;
        self.store(object).map_err(|error| match &*object.id {
            "" => error.context(format!("object {}", self.count)),
            id => error.context(format!("object {} (_ID {})", self.count, quoted(id))),
        })
    }

    pub(super) fn finish(self) -> Batch {
        self.builder.finish(self.intent != Intent::Add { overwrite: false })
    }

    fn store(&mut self, object: &Object<'_>) -> Result<()> {
        if self.schema.tables.get(self.current).is_none_or(|table| table.name != object.table) {
            self.current = self.find_table(&object.table)?;
        }
        let builder = self.builder.table(self.current);
        let is_deleted = !object.deleted.is_empty() && boolean(&object.deleted).map_err(in_field("_deleted"))?;
        if is_deleted || self.intent == Intent::Delete {
            if object.id.is_empty() {
                return Err(Error::invalid("it has no _ID, so it cannot be deleted"));
            }
            builder.delete(&object.id);
            return Ok(());
        }
        self.tables[self.current].push_members(object, builder)?;
        match &*object.id {
            "" => builder.add(&format!("{}{:08x}", self.id_prefix, self.count)),
            id => builder.add(id),
        }
        Ok(())
    }

    fn find_table(&self, name: &str) -> Result<usize> {
        if name.is_empty() {
            return Err(Error::invalid("it has no _table"));
        }
        self.schema.require_table(name)?;
        Ok(self.schema.tables.iter().take_while(|table| table.name != name).count())
    }
}

impl<'s> Fields<'s> {
    fn new(table: &'s Table) -> Self {
        let by_name = table.fields.iter().enumerate().map(|(at, field)| (field.name.as_str(), at)).collect();
        Self { table, by_name, successors: vec![0; table.fields.len() + 1] }
    }

    fn push_members(&mut self, object: &Object<'_>, builder: &mut TableBuilder) -> Result<()> {
        let mut at = self.table.fields.len();
        for (name, member) in &object.members {
            at = self.find(name, at)?;
            let field = &self.table.fields[at];
            let outcome = match member {
                Member::Value(text) if text.is_empty() => Ok(()),
                Member::Value(text) => push(field, at, text, builder),
                Member::Group if field.shape == Shape::Group => Ok(()),
                Member::Group => Err(Error::invalid("it is not a group field: give it a value or an add group")),
                Member::Removal => Err(Error::invalid("values cannot be removed; delete the object and add it again")),
            };
            outcome.map_err(in_field(name))?;
        }
        Ok(())
    }

    #[inline]
    fn find(&mut self, name: &str, after: usize) -> Result<usize> {
        let guess = self.successors[after];
        if self.table.fields.get(guess).is_some_and(|field| field.name == name) {
            return Ok(guess);
        }
        if !self.by_name.contains_key(name) {
            self.table.require_field(name)?;
        }
        self.successors[after] = self.by_name[name];
        Ok(self.successors[after])
    }
}

/// Of several values for a single-valued field, the last is kept.
#[inline]
fn push(field: &Field, at: usize, text: &str, builder: &mut TableBuilder) -> Result<()> {
    let ty = match field.shape {
        Shape::Scalar { ty, .. } | Shape::Array { ty } => ty,
        Shape::Link { .. } => ScalarType::Text,
        Shape::XLink { ref junction, .. } => {
            return Err(Error::invalid(format!("an xlink takes no values; set its junction, {junction}")));
        }
        Shape::Group => return Err(Error::invalid("a group field takes no values; set the fields inside it")),
    };
    let misfit = || misfit(text, ty);
    match ty {
        ScalarType::Text => builder.push_text(at, text),
        ScalarType::Integer | ScalarType::Long => builder.push_int(at, integer(text).ok_or_else(misfit)?),
        ScalarType::Timestamp => builder.push_int(at, time::parse_lenient(cell::trim(text)).ok_or_else(misfit)?),
        ScalarType::Boolean => builder.push_int(at, boolean(text)?.into()),
        ScalarType::Double => builder.push_float(at, float::<f64>(text).ok_or_else(misfit)?),
        ScalarType::Float => builder.push_float(at, float::<f32>(text).ok_or_else(misfit)?),
        ScalarType::Binary(encoding) => builder.push_text(at, &binary::canonical(text, encoding).ok_or_else(misfit)?),
        _ => builder.push_value(at, &ty.parse(text).ok_or_else(misfit)?),
    }
    Ok(())
}

/// JSON writers that know only floats send `12.0` or `1e3` for an integer.
#[inline]
fn integer(text: &str) -> Option<i64> {
    let whole_float = || number::whole_number(float::<f64>(text)?);
    cell::plain::int(text).or_else(|| text.trim().parse().ok()).or_else(whole_float)
}

/// A number too large for its type is refused; infinity itself is not.
fn float<F: std::str::FromStr + Into<f64>>(text: &str) -> Option<f64> {
    let float: f64 = cell::trim(text).parse::<F>().ok()?.into();
    (float.is_finite() || !text.contains(|character: char| character.is_ascii_digit())).then_some(float)
}

fn boolean(text: &str) -> Result<bool> {
    cell::declared_boolean(cell::trim(text)).ok_or_else(|| misfit(text, ScalarType::Boolean))
}

#[cold]
fn misfit(text: &str, ty: ScalarType) -> Error {
    let form = if ty == ScalarType::Timestamp { " (yyyy-MM-dd HH:mm:ss.SSS)" } else { "" };
    Error::invalid(format!(
        "{} is not a valid {}{form}",
        quoted(text),
        if ty == ty.basic() { ty.name().into() } else { ty.sql_name() }
    ))
}

fn in_field(name: &str) -> impl FnOnce(Error) -> Error {
    move |error| error.context(format!("field {name}"))
}
