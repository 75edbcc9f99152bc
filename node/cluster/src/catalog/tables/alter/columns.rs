//! Changes to a table's columns, key and placement. Those that return a flag say by it whether the rows must be rewritten.

use volans_shared::schema::{Field, ID_FIELD, ScalarType, Shape};
use volans_shared::table::{NewColumn, Refusal, SHARD_FIELD, ShardBy};
use volans_shared::{Error, Value};

use super::{Draft, Result, check_name, far_end};
use crate::catalog::tables::layout::ColumnLayout;

const MAX_COLUMNS: usize = 2000;

impl Draft<'_> {
    pub(super) fn add_column(&mut self, table: &str, column: &NewColumn, backfill: Value) -> Result<()> {
        let NewColumn { name, shape, not_null, default } = column.clone();
        self.require_free_column(table, &name)?;
        if shape.scalar().is_none() {
            return Err(
                Refusal::Unsupported.because(format!("column {name:?} is a link, which only a schema declares"))
            );
        }
        if self.table(table)?.fields.len() >= MAX_COLUMNS {
            return Err(Error::limit(format!("table {table} has {MAX_COLUMNS} columns, which is the limit")).into());
        }
        let layout = ColumnLayout { id: self.new_id(&name), not_null, default, backfill };
        self.layout_of(table).columns.insert(name.clone(), layout);
        self.edit_fields(table, |fields| fields.push(Field { name, shape, group: None }));
        Ok(())
    }

    pub(super) fn drop_column(&mut self, table: &str, name: &str) -> Result<()> {
        let shape = self.field(table, name)?.shape.clone();
        let is_junction = |field: &&Field| matches!(&field.shape, Shape::XLink { junction, .. } if junction == name);
        if let Some(xlink) = self.table(table)?.fields.iter().find(is_junction) {
            return Err(
                Refusal::InUse.because(format!("the link {:?} needs column {name:?}: drop it first", xlink.name))
            );
        }
        let layout = self.layout_of(table);
        if layout.shard_by.as_ref().is_some_and(|shard_by| shard_by.column == name) {
            return Err(Refusal::InUse.because(format!("table {table} is sharded by column {name:?}")));
        }
        if layout.primary_key.iter().any(|part| part == name) {
            layout.primary_key.clear();
        }
        self.remove_field(table, name);
        far_end(&shape).into_iter().for_each(|(table, inverse)| self.remove_field(table, inverse));
        Ok(())
    }

    pub(super) fn remove_field(&mut self, table: &str, name: &str) {
        if self.field(table, name).is_ok() {
            self.edit_fields(table, |fields| fields.retain(|field| field.name != name));
            let id = self.free_column(table, name).id;
            self.layout_of(table).dropped.push(id);
        }
    }

    pub(super) fn rename_column(&mut self, table: &str, from: &str, to: &str) -> Result<()> {
        self.field(table, from)?;
        self.require_free_column(table, to)?;
        let column = self.free_column(table, from);
        let layout = self.layout_of(table);
        layout.columns.insert(to.to_owned(), column);
        let mut uses = Vec::new();
        for own in &mut self.schema.tables {
            let is_own = own.name == table;
            for Field { name, shape, .. } in &mut own.fields {
                uses.extend(is_own.then_some(name));
                match shape {
                    Shape::Link { table: far, inverse } => uses.extend((far == table).then_some(inverse)),
                    Shape::XLink { table: far, inverse, junction } => {
                        uses.extend((far == table).then_some(inverse).into_iter().chain(is_own.then_some(junction)));
                    }
                    _ => {}
                }
            }
        }
        if let Some(layout) = self.layout.tables.get_mut(table) {
            uses.extend(
                layout.primary_key.iter_mut().chain(layout.shard_by.as_mut().map(|shard_by| &mut shard_by.column)),
            );
        }
        uses.into_iter().filter(|name| *name == from).for_each(|name| to.clone_into(name));
        Ok(())
    }

    pub(super) fn retype(&mut self, table: &str, name: &str, shape: &Shape) -> Result<bool> {
        let old = self.field(table, name)?.shape.clone();
        let Some(((from, _), (to, _))) = old.scalar().zip(shape.scalar()) else {
            return Err(Refusal::Unsupported.because(format!("column {name:?} cannot change to or from a link")));
        };
        let field = |fields: &mut Vec<Field>| {
            fields.iter_mut().filter(|field| field.name == name).for_each(|field| field.shape = shape.clone());
        };
        self.edit_fields(table, field);
        let layout = self.layout_of(table).clone();
        self.set_shard_by(table, layout.shard_by.as_ref())?;
        let is_same_form = match (&old, shape) {
            (Shape::Scalar { many: old, .. }, Shape::Scalar { many: new, .. }) => old == new,
            (old, new) => matches!((old, new), (Shape::Array { .. }, Shape::Array { .. })),
        };
        // A Doradus schema takes these for widenings, but SQL holds their values to a range or a precision.
        let is_narrower =
            from != to && (to == ScalarType::Float || (from, to) == (ScalarType::Long, ScalarType::Integer));
        // IDs are made from the text of a key's values.
        let changes_ids = layout.primary_key.iter().any(|part| part == name) && from.kind() != to.kind();
        Ok(!is_same_form || !from.widens_to(to) || is_narrower || changes_ids)
    }

    pub(super) fn set_not_null(&mut self, table: &str, name: &str, not_null: bool) -> Result<bool> {
        if !not_null && self.layout_of(table).primary_key.iter().any(|part| part == name) {
            return Err(Refusal::InUse.because(format!("column {name:?} is in the primary key of table {table}")));
        }
        Ok(!std::mem::replace(&mut self.column_layout(table, name)?.not_null, not_null) && not_null)
    }

    pub(super) fn set_primary_key(&mut self, table: &str, key: &[String]) -> Result<()> {
        for (at, name) in key.iter().enumerate() {
            if !matches!(self.field(table, name)?.shape, Shape::Scalar { many: false, .. }) {
                return Err(
                    Refusal::Unsupported.because(format!("column {name:?} has several values, and cannot be in a key"))
                );
            }
            if key[..at].contains(name) {
                return Err(Refusal::ColumnExists.because(format!("column {name:?} is in the primary key twice")));
            }
            self.column_layout(table, name)?.not_null = true;
        }
        self.layout_of(table).primary_key = key.to_vec();
        Ok(())
    }

    pub(super) fn set_shard_by(&mut self, table: &str, shard_by: Option<&ShardBy>) -> Result<bool> {
        if let Some(ShardBy { column, .. }) = shard_by
            && !matches!(self.field(table, column)?.shape, Shape::Scalar { ty, many: false } if ty.kind().tick().is_some())
        {
            return Err(Error::invalid(format!(
                "table {table} cannot be sharded by {column:?}, which is no date or timestamp"
            ))
            .into());
        }
        let layout = self.layout_of(table);
        let old = std::mem::replace(&mut layout.shard_by, shard_by.cloned());
        Ok(old != layout.shard_by && !layout.primary_key.is_empty())
    }

    pub(super) fn column_layout(&mut self, table: &str, name: &str) -> Result<&mut ColumnLayout> {
        self.field(table, name)?;
        let layout = self.layout_of(table);
        let id = layout.column_id(name).to_owned();
        Ok(layout.columns.entry(name.to_owned()).or_insert_with(|| ColumnLayout { id, ..ColumnLayout::default() }))
    }

    /// Takes a column's entry away from its name.
    fn free_column(&mut self, table: &str, name: &str) -> ColumnLayout {
        let next = self.next_id(name);
        let layout = self.layout_of(table);
        let id = layout.column_id(name).to_owned();
        layout.next_ids.free(name, &id, next);
        layout.columns.remove(name).unwrap_or(ColumnLayout { id, ..ColumnLayout::default() })
    }

    fn field(&self, table: &str, name: &str) -> Result<&Field> {
        self.table(table)?.require_field(name).map_err(|error| Refusal::NoSuchColumn.because(error))
    }

    fn edit_fields(&mut self, table: &str, edit: impl FnOnce(&mut Vec<Field>)) {
        if let Some(table) = self.schema.tables.iter_mut().find(|own| own.name == table) {
            edit(&mut table.fields);
        }
    }

    fn require_free_column(&self, table: &str, name: &str) -> Result<()> {
        check_name(name)?;
        if [ID_FIELD, SHARD_FIELD].contains(&name) || self.table(table)?.field(name).is_some() {
            return Err(Refusal::ColumnExists.because(format!("column {name:?} of table {table} already exists")));
        }
        Ok(())
    }
}
