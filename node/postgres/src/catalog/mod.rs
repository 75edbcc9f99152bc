//! pg_catalog, information_schema and Volans's own system tables, made from the real catalog.
//!
//! A tool's queries are planned and run like any others. Nothing here knows their text.

mod cluster;
mod definitions;
mod function;
mod functions;
mod information_schema;
mod names;
mod objects;
mod pg_catalog;
mod table;

use std::sync::Arc;

use datafusion::catalog::TableProvider;
use datafusion::logical_expr::ScalarUDF;
use volans_cluster::Node;
use volans_sql::{Catalog, SystemCatalog};

use self::function::{ExpandArray, Function};
use self::objects::Objects;
use self::table::SystemTable;

/// The system tables and functions of a node.
pub struct SystemTables {
    node: Node,
}

impl SystemTables {
    /// The node gives sizes, and the state of the cluster.
    pub fn new(node: Node) -> Self {
        Self { node }
    }

    fn objects(&self, catalog: &Arc<Catalog>) -> Objects {
        Objects::new(catalog.clone(), self.node.clone())
    }
}

impl SystemCatalog for SystemTables {
    fn table(&self, schema: &str, name: &str, catalog: &Arc<Catalog>) -> Option<Arc<dyn TableProvider>> {
        let tables = definitions::system_relations();
        let definition = tables.iter().find(|table| table.name == name && table.namespace.name() == schema)?;
        Some(Arc::new(SystemTable::new(definition, self.objects(catalog))))
    }

    fn functions(&self, catalog: &Arc<Catalog>) -> Vec<ScalarUDF> {
        let objects = Arc::new(self.objects(catalog));
        let functions =
            functions::all().map(|(name, definition)| Function::new(name, definition, objects.clone()).into());
        functions.chain([ExpandArray::new().into()]).collect()
    }
}
