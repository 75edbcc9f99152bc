//! What a session can see: its user, its settings, and the relations of its database.

mod settings;
mod shapes;
mod stored;
mod tables;

use std::sync::{Arc, OnceLock};

use datafusion::catalog::TableProvider;
use datafusion::logical_expr::ScalarUDF;
use volans_shared::table::{Database, TableDefinition};

pub use self::settings::Settings;
pub(crate) use self::shapes::{column_shape, shape_of, type_of};
pub(crate) use self::stored::{SourceColumn, StoredTable, is_row_local};
pub(crate) use self::tables::{DatabaseTables, Entry, parse_query, quoted, view_text};
use crate::dialect;
use crate::state::base_state;
use crate::types::SqlType;

/// The database that can always be connected to. It is made when the first table is created in it.
pub const DEFAULT_DATABASE: &str = "volans";

/// What a user may do. It is asked at every statement, so that rights which are taken away end at once.
pub trait Rights: Send + Sync {
    fn may_read(&self, application: &str) -> bool;
    fn may_write(&self, application: &str) -> bool;
    /// The name under which the user's changes are logged.
    fn who(&self) -> String;
}

#[derive(Clone)]
pub struct User {
    /// The name that the client logged in with.
    pub name: String,
    pub rights: Arc<dyn Rights>,
}

/// The tables and functions that describe the catalog, such as those of `pg_catalog`.
pub trait SystemCatalog: Send + Sync {
    /// A name that has no schema and that the database lacks is asked for in `pg_catalog`.
    fn table(&self, schema: &str, name: &str, catalog: &Arc<Catalog>) -> Option<Arc<dyn TableProvider>>;
    fn functions(&self, catalog: &Arc<Catalog>) -> Vec<ScalarUDF>;
}

/// The catalog at the moment when a statement is planned, less what the user may not read.
pub struct Catalog {
    pub database: Arc<Database>,
    pub user: User,
    pub settings: Settings,
    databases: Vec<String>,
    relations: OnceLock<Vec<Relation>>,
}

#[derive(Clone, Debug)]
pub struct Relation {
    /// Stays the same through a rename.
    pub id: String,
    pub name: String,
    pub kind: RelationKind,
    pub columns: Vec<RelationColumn>,
    /// The primary key, as positions in `columns`.
    pub key: Vec<usize>,
    /// A view's query.
    pub definition: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RelationKind {
    Table,
    View,
    Collection,
}

#[derive(Clone, Debug)]
pub struct RelationColumn {
    pub name: String,
    pub ty: SqlType,
    pub not_null: bool,
    /// An SQL expression.
    pub default: Option<String>,
}

impl Catalog {
    pub(crate) fn new(database: Arc<Database>, user: User, settings: Settings, databases: Vec<String>) -> Self {
        Self { database, user, settings, databases, relations: OnceLock::new() }
    }

    /// The databases that the user can connect to.
    pub fn databases(&self) -> &[String] {
        &self.databases
    }

    /// The database's tables, collections and views.
    pub fn relations(&self) -> &[Relation] {
        self.relations.get_or_init(|| {
            let tables = self.database.tables.iter().map(|table| Relation::of_table(table));
            let collections = self.database.collections.iter().map(|name| Relation::of_collection(name));
            let views = self.database.views.keys().map(|name| Relation::of_view(&self.database, name));
            tables.chain(collections).chain(views).collect()
        })
    }
}

impl Relation {
    pub(crate) fn of_table(table: &TableDefinition) -> Self {
        let columns: Vec<RelationColumn> = (table.columns.iter())
            .filter_map(|column| {
                let (name, default) = (column.name.clone(), column.default.clone());
                Some(RelationColumn { name, ty: type_of(column_shape(column))?, not_null: column.not_null, default })
            })
            .collect();
        let position = |name: &String| columns.iter().position(|column| column.name == *name);
        let key = table.primary_key.iter().filter_map(position).collect();
        let (id, name) = (table.id.clone(), table.name.clone());
        Self { id, name, kind: RelationKind::Table, columns, key, definition: None }
    }

    fn of_collection(name: &str) -> Self {
        let column = |name: &str, ty| RelationColumn { name: name.to_owned(), ty, not_null: true, default: None };
        Self {
            id: format!("collection {name}"),
            name: name.to_owned(),
            kind: RelationKind::Collection,
            columns: vec![column(stored::DOCUMENT_ID, SqlType::BigInt), column(stored::DOCUMENT, SqlType::Json)],
            key: vec![0],
            definition: None,
        }
    }

    /// A view that cannot be planned, as when a Doradus schema has dropped its table, is listed with no columns.
    fn of_view(database: &Database, name: &str) -> Self {
        let view = &database.views[name];
        let planned = parse_query(&view_text(view))
            .and_then(|query| dialect::plan_query(base_state(), &DatabaseTables::new(database), &query, &[]));
        let columns = planned.map(|planned| planned.columns).unwrap_or_default().into_iter();
        Self {
            id: format!("view {name}"),
            name: name.to_owned(),
            kind: RelationKind::View,
            columns: columns
                .map(|column| RelationColumn { name: column.name, ty: column.ty, not_null: false, default: None })
                .collect(),
            key: Vec::new(),
            definition: Some(view.sql.clone()),
        }
    }
}
