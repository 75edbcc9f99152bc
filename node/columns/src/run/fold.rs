//! Runs and deleted rows as batches, so that a [merge](crate::merge) can take them into a shard's segment; and the
//! renaming of a batch's tables and fields to the names under which they are stored.

use std::sync::Arc;

use volans_shared::Result;

use super::frame::gather;
use super::row_number::ids_as_text;
use super::{RunInput, StoredNames, StoredTable};
use crate::batch::{Role, Table};
use crate::{Batch, Coded, Codes, Column, Dictionary, Domain, Rows};

impl StoredTable {
    /// A batch that adds these rows.
    pub fn additions(&self, rows: impl IntoIterator<Item = u32>) -> Result<Batch> {
        let rows = Rows::List(Vec::from_iter([0].into_iter().chain(rows)).into());
        let ids = ids_as_text(&gather(&*self.ids()?, &rows)?.coded());
        let mut fields = Vec::new();
        for (name, is_set) in self.columns() {
            let Some(column) = self.column(name)? else { continue };
            let role = match (is_set, &column.vector.offsets) {
                (true, _) => Role::Set,
                (false, Some(_)) => Role::Array,
                (false, None) => Role::Single,
            };
            fields.push((name.to_owned(), role, Arc::new(gather(&column, &rows)?)));
        }
        Ok(self.batch(ids, Dictionary::of_ids(&[]), fields))
    }

    /// A batch that deletes these rows, which ascend.
    pub fn deletions(&self, rows: impl IntoIterator<Item = u32>) -> Result<Batch> {
        let (ids, codes) = self.id_texts()?;
        let deleted = ids.subset(rows.into_iter().map(|row| codes.get(row as usize) as usize));
        let none = Coded { domain: Domain::Text(Arc::new(Dictionary::of_ids(&[]))), codes: Codes::nulls(1) };
        Ok(self.batch(none, deleted, Vec::new()))
    }

    fn batch(&self, ids: Coded<'static>, deleted: Dictionary, fields: Vec<(String, Role, Arc<Column>)>) -> Batch {
        let (rows, ids) = (ids.codes.len() - 1, Arc::new(Column::single(ids)));
        Batch { overwrite: true, tables: vec![Table { name: self.table.clone(), rows, ids, deleted, fields }] }
    }
}

impl Batch {
    /// The tables whose objects a merge of it may change: its own, and those that its links lead to.
    pub fn tables_changed(&self) -> impl Iterator<Item = &str> {
        let fields = self.tables.iter().flat_map(|table| &table.fields);
        let linked =
            fields.filter_map(|(_, role, _)| if let Role::Link { table, .. } = role { Some(&**table) } else { None });
        self.tables().chain(linked)
    }

    /// The same objects under the names by which they are stored.
    pub fn stored_as(&self, names: &StoredNames) -> Self {
        let rename = |table: &Table<Arc<Column>, Dictionary>| {
            let field = |(name, role, column): &(String, Role, Arc<Column>)| {
                let role = match role {
                    Role::Link { table, inverse } => Role::Link {
                        table: names.table(table).to_owned(),
                        inverse: names.column(table, inverse).to_owned(),
                    },
                    other => other.clone(),
                };
                (names.column(&table.name, name).to_owned(), role, column.clone())
            };
            Table {
                name: names.table(&table.name).to_owned(),
                rows: table.rows,
                ids: table.ids.clone(),
                deleted: table.deleted.subset(1..=table.deleted.len()),
                fields: table.fields.iter().map(field).collect(),
            }
        };
        Self { overwrite: self.overwrite, tables: self.tables.iter().map(rename).collect() }
    }
}
