//! Works out an application's next schema and layout from changes to its tables and views.
//!
//! This is done before the log. The entry carries the result, and the revision that it was worked out from.

mod columns;

use volans_shared::schema::{Schema, Shape, Table};
use volans_shared::table::{Change, NewTable, Refusal, TableChange, TableDefinition, TableError};
use volans_shared::{Error, suggest};

use super::Redefinition;
use super::layout::{Layout, TableLayout};
use crate::catalog::App;

type Result<T> = std::result::Result<T, TableError>;

const MAX_NAME_BYTES: usize = 255;

pub(crate) struct Draft<'a> {
    app: &'a App,
    pub(crate) schema: Schema,
    layout: Layout,
    retired: Vec<(String, Option<String>)>,
    /// No other draft has it. The same changes under the same token give the same ids.
    token: &'a str,
    step: usize,
    /// Whether the rows of the tables that are changed are all to be written again.
    is_rewrite: bool,
}

impl<'a> Draft<'a> {
    pub(crate) fn new(app: &'a App, token: &'a str, is_rewrite: bool) -> Self {
        let (schema, layout) = (app.description.schema.clone(), Layout::clone(&app.tables.layout));
        Self { app, schema, layout, retired: Vec::new(), token, step: 0, is_rewrite }
    }

    pub(crate) fn definition(&self, table: &str) -> Result<TableDefinition> {
        Ok(self.layout.definition(self.table(table)?, |id| self.app.tables.hashing(id).is_some()))
    }

    /// `None` if nothing has changed.
    pub(crate) fn finish(self) -> Option<Box<Redefinition>> {
        let is_same = self.schema == self.app.description.schema && self.layout == *self.app.tables.layout;
        (!is_same).then(|| Box::new(Redefinition { schema: self.schema, layout: self.layout, retired: self.retired }))
    }

    pub(crate) fn apply(&mut self, change: &Change) -> Result<()> {
        self.step += 1;
        match change {
            Change::CreateTable(table) => self.create_table(table),
            Change::DropTable { table } => self.drop_table(table),
            Change::AlterTable { table, change } => self.alter_table(table, change),
            Change::CreateView { name, view, replace } => {
                if !(*replace && self.layout.views.contains_key(name)) {
                    self.require_free(name)?;
                }
                self.layout.views.insert(name.clone(), view.clone());
                Ok(())
            }
            Change::DropView { name } => {
                self.require_unread(name)?;
                let unknown =
                    || suggest::unknown("view", name, self.app.tables.layout.views.keys().map(String::as_str));
                self.layout.views.remove(name).map(drop).ok_or_else(|| Refusal::NoSuchTable.because(unknown()))
            }
        }
    }

    /// Fails if the changes, taken together, have left a table in a state that cannot be kept to.
    pub(crate) fn check(&self) -> Result<()> {
        let is_changed =
            |(name, table): &(&String, &TableLayout)| self.app.tables.layout.tables.get(*name) != Some(table);
        for (name, layout) in self.layout.tables.iter().filter(is_changed) {
            match &layout.shard_by {
                None if layout.keep.is_some() => {
                    return Err(Error::invalid(format!("table {name} can have `keep` only with `shard_by`")).into());
                }
                Some(by) if !layout.primary_key.is_empty() && !layout.primary_key.contains(&by.column) => {
                    let cause =
                        format!("the primary key of table {name} must include {}, which it is sharded by", by.column);
                    return Err(Refusal::Unsupported.because(cause));
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn create_table(&mut self, table: &NewTable) -> Result<()> {
        let name = &table.name;
        self.require_free(name)?;
        // A table that a Doradus schema has removed may have left its rows under this name.
        self.retire(name);
        self.schema.tables.push(Table { name: name.clone(), ..Table::default() });
        self.layout.tables.insert(name.clone(), TableLayout { id: self.new_id(name), ..TableLayout::default() });
        for column in &table.columns {
            self.add_column(name, column, Default::default())?;
        }
        self.set_primary_key(name, &table.primary_key)?;
        self.set_shard_by(name, table.shard_by.as_ref())?;
        self.layout_of(name).keep = table.keep;
        Ok(())
    }

    fn drop_table(&mut self, name: &str) -> Result<()> {
        self.require_unread(name)?;
        let fields = self.table(name)?.fields.clone();
        for (table, inverse) in fields.iter().filter_map(|field| far_end(&field.shape)) {
            self.remove_field(table, inverse);
        }
        self.schema.tables.retain(|table| table.name != name);
        self.retire(name);
        Ok(())
    }

    fn alter_table(&mut self, table: &str, change: &TableChange) -> Result<()> {
        self.table(table)?;
        let needs_rewrite = match change {
            TableChange::Rename(to) => self.rename_table(table, to).map(|()| false)?,
            TableChange::Truncate => {
                let (old, new) = (self.layout.table_id(table).to_owned(), self.new_id(table));
                let next = self.next_id(table);
                let layout = self.layout_of(table);
                (layout.id, layout.dropped) = (new.clone(), Vec::new());
                layout.columns.values_mut().for_each(|column| column.backfill = Default::default());
                self.layout.next_ids.free(table, &old, next);
                self.retired.push((old, Some(new)));
                false
            }
            TableChange::AddColumn { column, backfill } => {
                self.add_column(table, column, backfill.clone())?;
                column.not_null && backfill.is_null()
            }
            TableChange::DropColumn(column) => self.drop_column(table, column).map(|()| false)?,
            TableChange::RenameColumn { from, to } => self.rename_column(table, from, to).map(|()| false)?,
            TableChange::Retype { column, shape } => self.retype(table, column, shape)?,
            TableChange::SetNotNull { column, not_null } => self.set_not_null(table, column, *not_null)?,
            TableChange::SetDefault { column, default } => {
                self.column_layout(table, column)?.default.clone_from(default);
                false
            }
            TableChange::SetPrimaryKey(key) => self.set_primary_key(table, key).map(|()| !key.is_empty())?,
            TableChange::SetShardBy(shard_by) => self.set_shard_by(table, shard_by.as_ref())?,
            TableChange::SetKeep(keep) => {
                self.layout_of(table).keep = *keep;
                false
            }
        };
        if needs_rewrite && !self.is_rewrite {
            return Err(Refusal::NeedsRewrite.because(format!("this change to table {table} must rewrite its rows")));
        }
        Ok(())
    }

    fn rename_table(&mut self, from: &str, to: &str) -> Result<()> {
        self.require_unread(from)?;
        self.require_free(to)?;
        self.retire(to);
        let (layout, next) = (std::mem::take(self.layout_of(from)), self.next_id(from));
        self.layout.tables.remove(from);
        self.layout.next_ids.free(from, &layout.id, next);
        self.layout.tables.insert(to.to_owned(), layout);
        for table in &mut self.schema.tables {
            let linked = table.fields.iter_mut().filter_map(|field| match &mut field.shape {
                Shape::Link { table, .. } | Shape::XLink { table, .. } => Some(table),
                _ => None,
            });
            linked.chain([&mut table.name]).filter(|name| *name == from).for_each(|name| to.clone_into(name));
        }
        Ok(())
    }

    /// Drops the rows that are stored for this name, and frees it.
    fn retire(&mut self, name: &str) {
        let (id, next) = (self.layout.table_id(name).to_owned(), self.next_id(name));
        self.layout.tables.remove(name);
        self.layout.next_ids.free(name, &id, next);
        self.retired.push((id, None));
    }

    fn table(&self, name: &str) -> Result<&Table> {
        self.schema.require_table(name).map_err(|error| Refusal::NoSuchTable.because(error))
    }

    fn layout_of(&mut self, table: &str) -> &mut TableLayout {
        let id = self.layout.table_id(table).to_owned();
        self.layout.tables.entry(table.to_owned()).or_insert_with(|| TableLayout { id, ..TableLayout::default() })
    }

    /// No name in a Doradus schema or an import has a `#`.
    fn new_id(&self, name: &str) -> String {
        format!("{name}#{}.{}", self.token, self.step)
    }

    /// For whatever next takes a name that this step frees.
    fn next_id(&self, name: &str) -> String {
        self.new_id(name) + "+"
    }

    fn require_free(&self, name: &str) -> Result<()> {
        check_name(name)?;
        let holder = match name {
            _ if self.schema.table(name).is_some() => "table",
            _ if self.layout.views.contains_key(name) => "view",
            _ if self.app.collections.contains_key(name) => "collection",
            _ => return Ok(()),
        };
        Err(Refusal::NameTaken.because(format!("{holder} {name:?} already exists")))
    }

    fn require_unread(&self, name: &str) -> Result<()> {
        match self.layout.views.iter().find(|(_, view)| view.reads.iter().any(|read| read == name)) {
            Some((view, _)) => {
                Err(Refusal::InUse.because(format!("view {view:?} reads {name:?}: drop the view first")))
            }
            None => Ok(()),
        }
    }
}

/// The table and the field at the other end of a link or an xlink.
fn far_end(shape: &Shape) -> Option<(&str, &str)> {
    match shape {
        Shape::Link { table, inverse } | Shape::XLink { table, inverse, .. } => Some((table, inverse)),
        _ => None,
    }
}

fn check_name(name: &str) -> Result<()> {
    if (1..=MAX_NAME_BYTES).contains(&name.len()) && !name.contains('\0') {
        return Ok(());
    }
    Err(Error::invalid(format!("a name takes 1 to {MAX_NAME_BYTES} bytes and no NUL, unlike {name:?}")).into())
}
