//! What a schema cannot say of its tables, and the ids under which their data is stored.
//!
//! A table or a field that only a Doradus schema or an import has declared has no entry, and is stored under its own
//! name, as in format 1. So it finds its data again if it leaves the schema and returns. What SQL creates gets a new id,
//! and a name that SQL frees gets one for whatever takes it next, so that dropped data never comes back.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use volans_columns::SegmentStatistics;
use volans_columns::run::{StoredColumn, StoredNames, TableNames};
use volans_shared::Value;
use volans_shared::api::Application;
use volans_shared::schema::{Field, Shape, Table};
use volans_shared::table::{ColumnDefinition, Database, Placement, Retention, ShardBy, TableDefinition, View};

use crate::catalog::App;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Layout {
    pub(super) tables: BTreeMap<String, TableLayout>,
    pub(super) next_ids: NextIds,
    pub(super) views: BTreeMap<String, View>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct TableLayout {
    pub(super) id: String,
    pub(super) columns: BTreeMap<String, ColumnLayout>,
    pub(super) next_ids: NextIds,
    /// The ids of dropped columns, which compaction leaves out.
    pub(super) dropped: Vec<String>,
    pub(super) primary_key: Vec<String>,
    pub(super) shard_by: Option<ShardBy>,
    pub(super) keep: Option<Retention>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct ColumnLayout {
    pub(super) id: String,
    pub(super) not_null: bool,
    pub(super) default: Option<String>,
    pub(super) backfill: Value,
}

/// The id that each freed name has while it has no entry.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct NextIds(BTreeMap<String, String>);

impl NextIds {
    pub(super) fn of<'a>(&'a self, name: &'a str) -> &'a str {
        self.0.get(name).map_or(name, String::as_str)
    }

    /// The name that has this id while it has no entry.
    fn name_for<'a>(&'a self, id: &'a str) -> Option<&'a str> {
        let freed = self.0.iter().find(|(_, next)| *next == id).map(|(name, _)| name.as_str());
        freed.or(Some(id).filter(|id| !id.contains('#') && !self.0.contains_key(*id)))
    }

    /// The name no longer stands for this id.
    pub(super) fn free(&mut self, name: &str, id: &str, next: String) {
        if self.of(name) == id {
            self.0.insert(name.to_owned(), next);
        }
    }
}

impl TableLayout {
    pub(super) fn column_id<'a>(&'a self, name: &'a str) -> &'a str {
        self.columns.get(name).map_or_else(|| self.next_ids.of(name), |column| &column.id)
    }

    fn column_name<'a>(&'a self, id: &'a str) -> Option<&'a str> {
        let listed = self.columns.iter().find(|(_, column)| column.id == id).map(|(name, _)| name.as_str());
        listed.or_else(|| self.next_ids.name_for(id).filter(|name| !self.columns.contains_key(*name)))
    }
}

impl Layout {
    pub(crate) fn table_id<'a>(&'a self, name: &'a str) -> &'a str {
        self.tables.get(name).map_or_else(|| self.next_ids.of(name), |table| &table.id)
    }

    /// For the table with this id: the columns to leave out of a new run, and the values of those that old runs lack.
    pub(crate) fn rewriting_rules(&self, id: &str) -> (Vec<String>, Vec<(String, Value)>) {
        let Some(table) = self.tables.values().find(|table| table.id == id) else { return Default::default() };
        let backfilled = table.columns.values().filter(|column| !column.backfill.is_null());
        (table.dropped.clone(), backfilled.map(|column| (column.id.clone(), column.backfill.clone())).collect())
    }

    /// The name and the id of each table that has a retention.
    pub(crate) fn retentions(&self) -> impl Iterator<Item = (&str, &str, Retention)> {
        self.tables.iter().filter_map(|(name, table)| Some((name.as_str(), table.id.as_str(), table.keep?)))
    }

    /// `None` if the table with this id was dropped or emptied.
    pub(crate) fn table_name<'a>(&'a self, id: &'a str) -> Option<&'a str> {
        let listed = self.tables.iter().find(|(_, table)| table.id == id).map(|(name, _)| name.as_str());
        listed.or_else(|| self.next_ids.name_for(id).filter(|name| !self.tables.contains_key(*name)))
    }

    pub(super) fn definition(&self, table: &Table, is_hashed: impl Fn(&str) -> bool) -> TableDefinition {
        let (id, plain) = (self.table_id(&table.name), TableLayout::default());
        let layout = self.tables.get(&table.name).unwrap_or(&plain);
        let column = |field: &Field| {
            let ColumnLayout { not_null, default, backfill, .. } =
                layout.columns.get(&field.name).cloned().unwrap_or_default();
            let id = layout.column_id(&field.name).to_owned();
            ColumnDefinition { id, name: field.name.clone(), shape: field.shape.clone(), not_null, default, backfill }
        };
        // A Doradus schema may have removed a field that the layout names.
        let has_key = layout.primary_key.iter().all(|name| table.field(name).is_some());
        let primary_key = if has_key { layout.primary_key.clone() } else { Vec::new() };
        let placement = match layout.shard_by.clone().filter(|shard_by| table.field(&shard_by.column).is_some()) {
            Some(shard_by) => Placement::ByTime(shard_by),
            None if !primary_key.is_empty() || is_hashed(id) => Placement::ByKey,
            None => Placement::InTurn,
        };
        TableDefinition {
            id: id.to_owned(),
            name: table.name.clone(),
            columns: table.fields.iter().filter(|field| field.shape != Shape::Group).map(column).collect(),
            primary_key,
            placement,
            keep: layout.keep,
        }
    }
}

impl App {
    pub(crate) fn table_id<'a>(&'a self, name: &'a str) -> &'a str {
        self.tables.layout.table_id(name)
    }

    /// How these tables, and those that their links reach, are stored.
    pub(crate) fn stored_names<'a>(&'a self, tables: impl IntoIterator<Item = &'a str>) -> StoredNames {
        let (layout, mut names) = (&self.tables.layout, StoredNames::default());
        let (mut wanted, mut seen) = (Vec::from_iter(tables), BTreeSet::new());
        while let Some(name) = wanted.pop() {
            if !seen.insert(name) {
                continue;
            }
            let fields = self.description.schema.table(name).into_iter().flat_map(|table| &table.fields);
            wanted.extend(
                fields.filter_map(
                    |field| if let Shape::Link { table, .. } = &field.shape { Some(&**table) } else { None },
                ),
            );
            let table = layout.tables.get(name);
            let freed =
                table.into_iter().flat_map(|table| &table.next_ids.0).map(|(name, id)| (name, id, &Value::Null));
            let listed = table
                .into_iter()
                .flat_map(|table| &table.columns)
                .map(|(name, column)| (name, &column.id, &column.backfill));
            let columns = freed.chain(listed).map(|(name, id, backfill)| {
                (name.clone(), StoredColumn { id: id.clone(), backfill: backfill.clone() })
            });
            let mut stored = TableNames { id: layout.table_id(name).to_owned(), columns: columns.collect() };
            stored.columns.retain(|name, column| *name != column.id || !column.backfill.is_null());
            if stored.id != name || !stored.columns.is_empty() {
                names.0.insert(name.to_owned(), stored);
            }
        }
        names
    }

    /// Gives a shard's tables and columns their names in place of their ids, and leaves out those that were dropped.
    pub(crate) fn name_statistics(&self, statistics: &mut SegmentStatistics) {
        let (layout, plain) = (&self.tables.layout, TableLayout::default());
        statistics.tables.retain_mut(|table| {
            let Some(name) = layout.table_name(&table.name) else { return false };
            let own = layout.tables.get(name).unwrap_or(&plain);
            table.name = name.to_owned();
            table.fields.retain_mut(|(id, _)| own.column_name(id).map(str::to_owned).map(|name| *id = name).is_some());
            true
        });
    }

    /// Made once for each change to it.
    pub(crate) fn database(&self) -> Arc<Database> {
        let mut cached = self.tables.database.0.lock();
        let hashed = self.tables.hashing.len();
        let is_current = |made: &&Made| {
            Arc::ptr_eq(&made.description, &self.description)
                && Arc::ptr_eq(&made.layout, &self.tables.layout)
                && made.hashed == hashed
        };
        if let Some(made) = cached.as_ref().filter(is_current) {
            return made.database.clone();
        }
        let (Application { schema, collections }, layout) = (&*self.description, self.tables.layout.clone());
        let mut revision = DefaultHasher::new();
        (self.revision, collections, hashed).hash(&mut revision);
        let definition = |table| Arc::new(layout.definition(table, |id| self.tables.hashing.contains_key(id)));
        let database = Arc::new(Database {
            name: schema.name.clone(),
            revision: revision.finish(),
            tables: schema.tables.iter().map(definition).collect(),
            views: layout.views.clone(),
            collections: collections.clone(),
        });
        *cached = Some(Made { description: self.description.clone(), layout, hashed, database: database.clone() });
        database
    }
}

/// Shared by the versions of one application. It is no part of the catalog's state.
#[derive(Clone, Debug, Default)]
pub(super) struct DatabaseCache(Arc<Mutex<Option<Made>>>);

#[derive(Debug)]
struct Made {
    description: Arc<Application>,
    layout: Arc<Layout>,
    hashed: usize,
    database: Arc<Database>,
}

impl PartialEq for DatabaseCache {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
