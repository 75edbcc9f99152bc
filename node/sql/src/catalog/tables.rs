//! Finds a database's tables, views and collections by name.

use std::sync::Arc;

use volans_shared::table::{Database, TableDefinition, View};

use super::StoredTable;
use crate::dialect::{self, Name, Relation, Tables, ast};
use crate::error::{Result, SqlError, state};

/// The one schema that a database has.
const PUBLIC: &str = "public";

#[derive(Clone, Copy)]
pub(crate) struct DatabaseTables<'a> {
    database: &'a Database,
}

#[derive(Clone, Copy)]
pub(crate) enum Entry<'a> {
    Table(&'a Arc<TableDefinition>),
    View(&'a str, &'a View),
    Collection(&'a str),
}

impl<'a> DatabaseTables<'a> {
    pub(crate) fn new(database: &'a Database) -> Self {
        Self { database }
    }

    fn entries(&self) -> impl Iterator<Item = Entry<'a>> + use<'a> {
        let database = self.database;
        let views = database.views.iter().map(|(name, view)| Entry::View(name, view));
        let collections = database.collections.iter().map(|name| Entry::Collection(name));
        database.tables.iter().map(Entry::Table).chain(views).chain(collections)
    }

    pub(crate) fn find(&self, name: &Name) -> Option<Entry<'a>> {
        let entries: Vec<_> = self.entries().collect();
        name.find(entries.iter().map(|entry| entry.name())).map(|at| entries[at])
    }

    /// The last part of a name whose other parts, if it has any, are this database and its schema.
    pub(crate) fn local_name(&self, path: &ast::ObjectName) -> Result<Name> {
        let parts: Option<Vec<Name>> = path.0.iter().map(|part| part.as_ident().map(Name::from)).collect();
        let Some([qualifiers @ .., name]) = parts.as_deref() else {
            return Err(SqlError::syntax(format!("{path} is no name of a relation")));
        };
        match qualifiers {
            [.., schema] if schema.text != PUBLIC => {
                let message = format!("schema \"{}\" does not exist, or cannot be changed", schema.text);
                Err(SqlError::new(state::INVALID_SCHEMA_NAME, message).at(schema.span))
            }
            [] | [_] => Ok(name.clone()),
            [database, _] if database.find([self.database.name.as_str()]).is_some() => Ok(name.clone()),
            _ => Err(SqlError::unsupported("a reference to another database").at(name.span)),
        }
    }

    pub(crate) fn require(&self, name: &Name) -> Result<Entry<'a>> {
        self.find(name).ok_or_else(|| {
            SqlError::new(state::UNDEFINED_TABLE, format!("relation \"{}\" does not exist", name.text))
                .at(name.span)
                .suggest(&name.text, self.entries().map(Entry::name))
        })
    }

    /// The table that a statement changes.
    pub(crate) fn require_table(&self, path: &ast::ObjectName) -> Result<&'a Arc<TableDefinition>> {
        let name = self.local_name(path)?;
        let (what, hint) = match self.require(&name)? {
            Entry::Table(table) => return Ok(table),
            Entry::View(..) => ("view", "Name the table that it reads."),
            Entry::Collection(_) => ("collection", "Documents are changed through JQL."),
        };
        let message = format!("\"{}\" is a {what}, not a table", name.text);
        Err(SqlError::new(state::WRONG_OBJECT_TYPE, message).at(name.span).with_hint(hint))
    }
}

impl<'a> Entry<'a> {
    pub(crate) fn name(self) -> &'a str {
        match self {
            Self::Table(table) => &table.name,
            Self::View(name, _) | Self::Collection(name) => name,
        }
    }
}

impl Tables for DatabaseTables<'_> {
    fn table(&self, schema: Option<&Name>, name: &Name) -> Result<Option<Relation>> {
        if schema.is_some_and(|schema| schema.text != PUBLIC) {
            return Ok(None);
        }
        Ok(self.find(name).map(|entry| {
            let name = entry.name().to_owned();
            match entry {
                Entry::Table(table) => Relation::Table { name, source: Arc::new(StoredTable::of_table(table)) },
                Entry::Collection(_) => Relation::Table { source: Arc::new(StoredTable::of_collection(&name)), name },
                Entry::View(_, view) => Relation::View { name, sql: view_text(view) },
            }
        }))
    }

    fn names(&self) -> Vec<String> {
        self.entries().map(|entry| entry.name().to_owned()).collect()
    }
}

/// A view keeps the columns that it was defined with, also if its `*` has come to mean more.
pub(crate) fn view_text(view: &View) -> String {
    let columns = view.columns.iter().map(|name| quoted(name).to_string()).collect::<Vec<_>>().join(", ");
    format!("SELECT {columns} FROM ({}) AS view ({columns})", view.sql)
}

pub(crate) fn quoted(name: &str) -> ast::Ident {
    ast::Ident::with_quote('"', name)
}

/// Reads a query that was stored, or that is made of stored parts.
pub(crate) fn parse_query(text: &str) -> Result<ast::Query> {
    match dialect::parse(text).map_err(SqlError::without_place)?.pop() {
        Some(ast::Statement::Query(query)) => Ok(*query),
        _ => Err(SqlError::internal(format!("not a query: {text}"))),
    }
}
