//! The table that a write goes to, and the changes to it that are committed with the rows.

use std::sync::Arc;
use std::time::Duration;

use volans_shared::schema::Shape;
use volans_shared::table::{
    Change, ColumnDefinition, Placement, Refusal, SchemaChange, TableChange, TableDefinition, WriteOptions,
};
use volans_shared::{Error, Value};

use super::{Result, TableWrites};
use crate::base::Request;
use crate::catalog::{App, Draft, Redefinition};
use crate::query::Snapshot;

#[derive(Clone)]
pub(super) struct Definition {
    pub(super) app: String,
    /// As the rows were made to fit it.
    pub(super) table: Arc<TableDefinition>,
    extension: Option<SchemaChange>,
    changes: Vec<Change>,
    /// Makes the ids of what the changes create.
    token: String,
    /// The table that the rows replace, as the snapshot has it.
    pub(super) replaced: Option<Arc<TableDefinition>>,
    /// Whether the catalog had the table just so when the write began. Nothing then needs to be changed.
    pub(super) is_stored: bool,
}

impl Definition {
    pub(super) async fn resolve(
        service: &TableWrites,
        app: &str,
        table: &str,
        options: &WriteOptions,
        snapshot: Option<&Snapshot>,
        request: &Request,
    ) -> Result<Self> {
        let catalog = match snapshot {
            Some(snapshot) => snapshot.catalog(),
            None => service.router.catalog_about(app, request).await?,
        };
        let (name, app) = (app.to_owned(), catalog.app(app)?);
        let mut changes = options.changes.clone();
        let settings = [
            options.rewrite.then_some(TableChange::Truncate),
            options.shard_by.clone().map(|shard_by| TableChange::SetShardBy(Some(shard_by))),
            options.keep.map(|keep| TableChange::SetKeep(Some(keep))),
        ];
        changes.extend(
            settings.into_iter().flatten().map(|change| Change::AlterTable { table: table.to_owned(), change }),
        );
        let stored = app.database().table(table).cloned();
        let replaced = match (options.rewrite, snapshot) {
            (false, _) => None,
            (true, Some(_)) => Some(stored.clone().ok_or_else(|| no_such_table(app, table))?),
            (true, None) => {
                return Err(Error::internal("a rewrite needs the snapshot that its rows were read under").into());
            }
        };
        let makes_ids = options.rewrite || !options.changes.is_empty();
        let token = if makes_ids { service.token(&name).await? } else { String::new() };
        let extension = options.extend_schema.clone();
        if extension.is_none() && changes.is_empty() {
            let table = stored.ok_or_else(|| no_such_table(app, table))?;
            return Ok(Self { app: name, table, extension, changes, token, replaced, is_stored: true });
        }
        let draft = draft(app, extension.as_ref(), &changes, &token, replaced.is_some())?;
        let drafted = draft.definition(table)?;
        let stored = stored.filter(|_| draft.finish().is_none());
        let (is_stored, table) = (stored.is_some(), stored.unwrap_or_else(|| Arc::new(drafted)));
        Ok(Self { app: name, table, extension, changes, token, replaced, is_stored })
    }

    pub(super) fn extend_schema(&mut self, service: &TableWrites, extension: SchemaChange) -> Result<()> {
        let catalog = service.router.catalog();
        let draft =
            draft(catalog.app(&self.app)?, Some(&extension), &self.changes, &self.token, self.replaced.is_some())?;
        let table = draft.definition(&self.table.name)?;
        self.require_fit(&table)?;
        (self.table, self.is_stored) = (Arc::new(table), draft.finish().is_none());
        self.extension = Some(extension);
        Ok(())
    }

    /// What the write must change in the application as it is now, if its rows still fit the table.
    pub(super) fn redefinition(&self, app: &App) -> Result<Option<Box<Redefinition>>> {
        let (database, name) = (app.database(), &self.table.name);
        if self.is_stored {
            return self.require_fit(database.table(name).ok_or_else(|| self.changed())?).map(|()| None);
        }
        if self
            .replaced
            .as_ref()
            .is_some_and(|old| database.table(name).is_none_or(|now| now.id != old.id || now.columns != old.columns))
        {
            return Err(self.changed());
        }
        let draft = draft(app, self.extension.as_ref(), &self.changes, &self.token, self.replaced.is_some())?;
        self.require_fit(&draft.definition(name)?)?;
        Ok(draft.finish())
    }

    pub(super) fn backfills(&self) -> Vec<(String, Value)> {
        let backfilled = self.table.columns.iter().filter(|column| !column.backfill.is_null());
        backfilled.map(|column| (column.id.clone(), column.backfill.clone())).collect()
    }

    pub(super) fn changed(&self) -> volans_shared::table::TableError {
        Refusal::Changed
            .because(format!("table {} was changed during the write, which has stored nothing", self.table.name))
    }

    /// Rows fit a table that has since gained columns, or whose columns were renamed or widened.
    fn require_fit(&self, now: &TableDefinition) -> Result<()> {
        let then = &*self.table;
        let is_readable = |(at, old): (usize, &ColumnDefinition)| {
            let same = |new: &&ColumnDefinition| new.id == old.id;
            let new = now.columns.get(at).filter(same).or_else(|| now.columns.iter().find(same));
            new.is_some_and(|new| (old.not_null || !new.not_null) && can_read(&new.shape, &old.shape))
        };
        let fits = std::ptr::eq(now, then)
            || (now.id == then.id
                && now.has_links() == then.has_links()
                && key_ids(now) == key_ids(then)
                && then.columns.iter().enumerate().all(is_readable));
        if fits { Ok(()) } else { Err(self.changed()) }
    }
}

impl TableWrites {
    /// A text that no other call gives for this application, not even after it is restored into another cluster.
    pub(super) async fn token(&self, app: &str) -> Result<String> {
        Ok(self.numbers.take(&self.router, app, 1, Duration::MAX).await?.to_string())
    }
}

pub(super) fn draft<'a>(
    app: &'a App,
    extension: Option<&SchemaChange>,
    changes: &[Change],
    token: &'a str,
    is_rewrite: bool,
) -> Result<Draft<'a>> {
    let mut draft = Draft::new(app, token, is_rewrite);
    if let Some(extend) = extension {
        draft.schema = extend(std::mem::take(&mut draft.schema))?;
        draft.schema.name.clone_from(&app.description.schema.name);
        crate::write::check_widening(&app.description.schema, &draft.schema)?;
    }
    changes.iter().try_for_each(|change| draft.apply(change))?;
    draft.check()?;
    Ok(draft)
}

/// The ids of the key's columns, and the period if it places rows: together they decide where a key lies.
fn key_ids(table: &TableDefinition) -> (Vec<&str>, Option<volans_shared::table::Period>) {
    let ids = Vec::from_iter(table.primary_key.iter().filter_map(|name| Some(table.column(name)?.id.as_str())));
    let period = if let Placement::ByTime(by) = &table.placement { Some(by.period) } else { None };
    let period = period.filter(|_| !ids.is_empty());
    (ids, period)
}

fn can_read(new: &Shape, old: &Shape) -> bool {
    new == old
        || old
            .scalar()
            .zip(new.scalar())
            .is_some_and(|((old, many), (new, is_many))| many == is_many && old.widens_to(new))
}

fn no_such_table(app: &App, table: &str) -> volans_shared::table::TableError {
    let unknown = app.description.schema.require_table(table).err();
    Refusal::NoSuchTable.because(unknown.map_or_else(|| format!("no table {table}"), |error| error.message))
}
