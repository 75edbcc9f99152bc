//! What one statement can see of the database, with the OIDs and names that PostgreSQL's catalogs give such things.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};

use volans_cluster::{Node, Request};
use volans_shared::table::TableSize;
use volans_sql::error::{Result, SqlError};
use volans_sql::types::SqlType;
use volans_sql::{Catalog, RelationKind};

use super::definitions::system_relations;
use super::names::quote;

/// PostgreSQL keeps the OIDs below this for its own objects, and some tools rely on it.
const FIRST_OID: u32 = 16_384;
/// A table's OID is followed by those of its key's index and of its key's constraint.
const OIDS_PER_RELATION: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Namespace {
    PgCatalog = 11,
    Public = 2200,
    InformationSchema = 13_000,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Table,
    View,
    System,
}

pub(super) struct Relation {
    pub(super) oid: u32,
    pub(super) namespace: Namespace,
    pub(super) name: String,
    pub(super) kind: Kind,
    pub(super) columns: Vec<Column>,
    /// The positions of the primary key's columns, from 0.
    pub(super) key: Vec<usize>,
    /// A view's query.
    pub(super) definition: Option<String>,
}

pub(super) struct Column {
    pub(super) name: String,
    pub(super) ty: SqlType,
    pub(super) not_null: bool,
    /// SQL for a user's table; for a system table, the text of what its rows show unless they say otherwise.
    pub(super) default: Option<String>,
}

pub(super) struct Objects {
    pub(super) catalog: Arc<Catalog>,
    pub(super) node: Node,
    own: OnceLock<Vec<Relation>>,
    sizes: OnceLock<Result<BTreeMap<String, TableSize>>>,
}

impl Namespace {
    pub(super) const ALL: [Self; 3] = [Self::PgCatalog, Self::Public, Self::InformationSchema];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::PgCatalog => "pg_catalog",
            Self::Public => "public",
            Self::InformationSchema => "information_schema",
        }
    }
}

impl Relation {
    pub(super) fn index_oid(&self) -> u32 {
        self.oid + 1
    }

    pub(super) fn constraint_oid(&self) -> u32 {
        self.oid + 2
    }

    /// The name of the primary key's index and constraint.
    pub(super) fn key_name(&self) -> String {
        format!("{}_pkey", self.name)
    }

    pub(super) fn key_columns(&self) -> impl Iterator<Item = &Column> {
        self.key.iter().filter_map(|position| self.columns.get(*position))
    }

    /// As in `(id, "Day")`.
    pub(super) fn key_list(&self) -> String {
        format!("({})", Vec::from_iter(self.key_columns().map(|column| quote(&column.name))).join(", "))
    }

    pub(super) fn index_definition(&self) -> String {
        let (index, table) = (quote(&self.key_name()), quote(&self.name));
        format!("CREATE UNIQUE INDEX {index} ON public.{table} USING btree {}", self.key_list())
    }

    /// The columns that have a default, each with its number.
    pub(super) fn defaults(&self) -> impl Iterator<Item = (usize, &str)> {
        let columns = (1..).zip(&self.columns).filter(|_| self.kind == Kind::Table);
        columns.filter_map(|(number, column)| Some((number, column.default.as_deref()?)))
    }
}

impl Objects {
    pub(super) fn new(catalog: Arc<Catalog>, node: Node) -> Self {
        Self { catalog, node, own: OnceLock::new(), sizes: OnceLock::new() }
    }

    pub(super) fn database(&self) -> &str {
        &self.catalog.database.name
    }

    pub(super) fn user(&self) -> &str {
        &self.catalog.user.name
    }

    pub(super) fn may_read(&self, database: &str) -> bool {
        self.catalog.user.rights.may_read(database)
    }

    pub(super) fn may_write(&self, database: &str) -> bool {
        self.catalog.user.rights.may_write(database)
    }

    /// The database's tables, collections and views.
    pub(super) fn own(&self) -> &[Relation] {
        self.own.get_or_init(|| {
            let mut oids = Oids::default();
            let relation = |relation: &volans_sql::Relation| Relation {
                oid: oids.of(&relation.id),
                namespace: Namespace::Public,
                name: relation.name.clone(),
                kind: if relation.kind == RelationKind::View { Kind::View } else { Kind::Table },
                columns: Vec::from_iter(relation.columns.iter().map(|column| Column {
                    name: column.name.clone(),
                    ty: column.ty.clone(),
                    not_null: column.not_null,
                    default: column.default.clone(),
                })),
                key: relation.key.clone(),
                definition: relation.definition.clone(),
            };
            self.catalog.relations().iter().map(relation).collect()
        })
    }

    /// In the order in which a name is looked for.
    pub(super) fn relations(&self) -> impl Iterator<Item = &Relation> {
        system_relations().iter().chain(self.own())
    }

    pub(super) fn keyed(&self) -> impl Iterator<Item = &Relation> {
        self.own().iter().filter(|relation| !relation.key.is_empty())
    }

    pub(super) fn relation(&self, oid: u32) -> Option<&Relation> {
        self.relations().find(|relation| relation.oid == oid)
    }

    /// The databases that the user may read, each after its OID.
    pub(super) fn databases(&self) -> Vec<(u32, String)> {
        let mut oids = Oids::default();
        self.catalog.databases().iter().map(|name| (oids.of(name), name.clone())).collect()
    }

    pub(super) fn size(&self, relation: &Relation) -> Result<TableSize> {
        if relation.kind != Kind::Table {
            return Ok(TableSize::default());
        }
        let sizes = self.sizes.get_or_init(|| self.sizes_in(self.database()));
        Ok(sizes.as_ref().map_err(SqlError::clone)?.get(&relation.name).copied().unwrap_or_default())
    }

    /// The sizes of a database's tables and collections.
    pub(super) fn sizes_in(&self, database: &str) -> Result<BTreeMap<String, TableSize>> {
        Ok(wait(self.measure(database, &Request::default()))?)
    }

    async fn measure(&self, database: &str, request: &Request) -> volans_shared::Result<BTreeMap<String, TableSize>> {
        // Anyone can connect to the default database, and may not be allowed to read it.
        let application = self.node.application(database, request).await?.filter(|_| self.may_read(database));
        let Some(application) = application else { return Ok(BTreeMap::new()) };
        let mut sizes = self.node.table_sizes(database, request).await?;
        for name in &application.collections {
            let status = self.node.collection_status(database, name, request).await?;
            sizes.insert(
                name.clone(),
                TableSize { rows: status.documents, bytes: status.bytes, ..TableSize::default() },
            );
        }
        Ok(sizes)
    }
}

/// DataFusion's functions cannot await, so the thread hands its other tasks on while it waits for the cluster.
pub(super) fn wait<T>(answer: impl Future<Output = T>) -> T {
    tokio::task::block_in_place(|| tokio::runtime::Handle::current().block_on(answer))
}

/// Gives OIDs by a hash of what identifies an object, so that they are the same on every node and for the object's life.
#[derive(Default)]
struct Oids(std::collections::HashSet<u32>);

impl Oids {
    fn of(&mut self, identity: &str) -> u32 {
        // Some drivers read an OID as a signed integer.
        const SLOTS: u32 = (i32::MAX as u32 - FIRST_OID) / OIDS_PER_RELATION;
        let mut slot = crc32fast::hash(identity.as_bytes()) % SLOTS;
        while !self.0.insert(slot) {
            slot = (slot + 1) % SLOTS;
        }
        FIRST_OID + slot * OIDS_PER_RELATION
    }
}
