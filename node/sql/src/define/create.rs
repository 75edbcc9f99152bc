//! CREATE TABLE, also AS a query; CREATE VIEW; and CREATE INDEX.

use std::collections::HashSet;

use futures::TryStreamExt;
use volans_shared::table::{Change, NewColumn, NewTable, View, WriteOptions};

use super::Definer;
use super::columns::{Declared, TableOption, key_columns};
use crate::catalog::{Entry, parse_query, shape_of, view_text};
use crate::dialect::{Name, ast};
use crate::error::{Result, SqlError, state};
use crate::query::Query;
use crate::tag::Tag;
use crate::write::to_columns;

impl Definer<'_> {
    pub(super) async fn create_table(&self, create: &ast::CreateTable) -> Result<Tag> {
        let refused = [
            (create.temporary, "a temporary table"),
            (create.external || create.location.is_some(), "an external table"),
            (create.or_replace, "CREATE OR REPLACE TABLE"),
            (create.like.is_some() || create.clone.is_some(), "CREATE TABLE LIKE"),
            (create.inherits.is_some(), "INHERITS"),
            (create.partition_by.is_some() || create.partition_of.is_some(), "PARTITION (see the option shard_by)"),
            (create.query.is_some() && !create.columns.is_empty(), "a list of columns in CREATE TABLE AS"),
        ];
        if let Some((_, what)) = refused.iter().find(|(is_asked, _)| *is_asked) {
            return Err(SqlError::unsupported(what));
        }
        let name = self.binder.tables().local_name(&create.name)?;
        if !self.is_free(&name, create.if_not_exists)? {
            return Ok(Tag::new("CREATE TABLE"));
        }
        let query = create.query.as_ref().map(|query| self.binder.query(query, &[])).transpose()?;
        let table = self.new_table(name.text, create, query.as_ref())?;
        let created = match query {
            Some(query) => self.fill(table, &query).await.map(|rows| Tag::counted("SELECT", rows)),
            None => self.apply(vec![Change::CreateTable(table)]).await.map(|()| Tag::new("CREATE TABLE")),
        };
        match created {
            // Another client has won the race.
            Err(error) if error.code == state::DUPLICATE_TABLE && create.if_not_exists => Ok(Tag::new("CREATE TABLE")),
            other => other,
        }
    }

    /// False if the name is taken and that is to be passed over.
    fn is_free(&self, name: &Name, may_exist: bool) -> Result<bool> {
        if self.binder.tables().find(name).is_none() {
            return Ok(true);
        }
        let message = format!("relation \"{}\" already exists", name.text);
        if !may_exist {
            return Err(SqlError::new(state::DUPLICATE_TABLE, message).at(name.span));
        }
        self.client.notice(format!("{message}, skipping"));
        Ok(false)
    }

    fn new_table(&self, name: String, create: &ast::CreateTable, query: Option<&Query>) -> Result<NewTable> {
        let (mut table, mut keys) = (NewTable { name, ..NewTable::default() }, Vec::new());
        for definition in &create.columns {
            let declared = Declared::read(self.binder, definition)?;
            keys.extend(declared.is_key.then(|| vec![declared.column.name.clone()]));
            table.columns.push(declared.column);
        }
        for column in query.iter().flat_map(|query| &query.columns) {
            table.columns.push(NewColumn::new(&column.name, shape_of(&column.ty)?));
        }
        let names: Vec<&str> = table.columns.iter().map(|column| column.name.as_str()).collect();
        require_distinct(&names)?;
        for constraint in &create.constraints {
            keys.push(key_columns(constraint, &names)?);
        }
        if keys.len() > 1 {
            let message = format!("multiple primary keys for table \"{}\" are not allowed", table.name);
            return Err(SqlError::new(state::INVALID_TABLE_DEFINITION, message));
        }
        table.primary_key = keys.pop().unwrap_or_default();
        let options = match &create.table_options {
            ast::CreateTableOptions::None => &[][..],
            ast::CreateTableOptions::With(options) => options,
            other => return Err(SqlError::syntax(format!("a table's options go in WITH (…), not as {other}"))),
        };
        for option in options {
            match TableOption::read(option, &names)? {
                TableOption::ShardBy(shard_by) => table.shard_by = shard_by,
                TableOption::Keep(keep) => table.keep = keep,
            }
        }
        Ok(table)
    }

    /// The table appears together with its rows.
    async fn fill(&self, table: NewTable, query: &Query) -> Result<u64> {
        let mut batches = query.start(self.run, Vec::new()).await?;
        self.ensure_database().await?;
        let name = table.name.clone();
        let options = WriteOptions { changes: vec![Change::CreateTable(table)], ..WriteOptions::default() };
        let mut writer =
            self.client.node().begin_write(&self.client.database, &name, options, None, &self.run.request).await?;
        while let Some(batch) = batches.try_next().await? {
            writer.push(to_columns(writer.definition(), batch.columns(), batch.num_rows(), None)?).await?;
        }
        let written = writer.commit().await?;
        self.client.note_write();
        Ok(written.rows)
    }

    pub(super) async fn create_view(&self, create: &ast::CreateView) -> Result<Tag> {
        if create.materialized || create.temporary {
            return Err(SqlError::unsupported("a materialized or temporary view"));
        }
        let mut name = self.binder.tables().local_name(&create.name)?;
        match self.binder.tables().find(&name) {
            Some(Entry::View(known, _)) if create.or_replace => name.text = known.to_owned(),
            _ if self.is_free(&name, create.if_not_exists)? => {}
            _ => return Ok(Tag::new("CREATE VIEW")),
        }
        let query = self.binder.query(&create.query, &[])?;
        if create.columns.len() > query.columns.len() {
            return Err(SqlError::syntax("CREATE VIEW specifies more column names than columns"));
        }
        if query.reads.contains(&name.text) {
            return Err(SqlError::new(state::INVALID_RECURSION, format!("view \"{}\" would read itself", name.text)));
        }
        let named = create.columns.iter().map(|column| Name::from(&column.name).text);
        let columns: Vec<_> =
            named.chain(query.columns[create.columns.len()..].iter().map(|c| c.name.clone())).collect();
        require_distinct(&columns.iter().map(String::as_str).collect::<Vec<_>>())?;
        let view = View { sql: create.query.to_string(), columns, reads: query.reads };
        // It is the stored text that later queries read, and that has no parameters.
        if !self
            .binder
            .query(&parse_query(&view_text(&view))?, &[])
            .map_err(SqlError::without_place)?
            .parameters
            .is_empty()
        {
            return Err(SqlError::unsupported("a parameter in a view"));
        }
        self.apply(vec![Change::CreateView { name: name.text, view, replace: create.or_replace }]).await?;
        Ok(Tag::new("CREATE VIEW"))
    }

    /// Tools create indexes as a matter of course. One that is not unique changes no answer, so it can be left out.
    pub(super) fn create_index(&self, create: &ast::CreateIndex) -> Result<Tag> {
        if create.unique {
            return Err(SqlError::unsupported("a unique index").with_hint("A table can have a primary key."));
        }
        self.binder.tables().require_table(&create.table_name)?;
        self.client.notice("no index was made: every column can be searched without one");
        Ok(Tag::new("CREATE INDEX"))
    }
}

fn require_distinct(names: &[&str]) -> Result<()> {
    let mut seen = HashSet::new();
    match names.iter().find(|name| !seen.insert(**name)) {
        Some(name) => {
            Err(SqlError::new(state::DUPLICATE_COLUMN, format!("column \"{name}\" specified more than once")))
        }
        None => Ok(()),
    }
}
