//! The calls about tables: their definitions, and writes of their rows.

use std::collections::BTreeMap;
use std::sync::Arc;

use volans_shared::Result;
use volans_shared::table::{Change, Database, TableError, TableSize, WriteOptions};

use super::Node;
use crate::base::Request;
use crate::query::Snapshot;
use crate::write::Writer;

impl Node {
    /// An application's tables, views and collections. `None` if there is no such application.
    pub async fn database(&self, app: &str, request: &Request) -> Result<Option<Arc<Database>>> {
        let catalog = request.guard(self.0.router.catalog_about(app, request)).await?;
        Ok(catalog.applications.get(app).map(|app| app.database()))
    }

    /// By the tables' names. It asks a replica of each shard.
    pub async fn table_sizes(&self, app: &str, request: &Request) -> Result<BTreeMap<String, TableSize>> {
        self.0.tables.sizes(app, request).await
    }

    /// Makes all of the changes, in their order, or none.
    pub async fn alter(&self, app: &str, changes: Vec<Change>) -> Result<(), TableError> {
        let (tables, app) = (self.0.tables.clone(), app.to_owned());
        self.0.env.tasks.detached(async move { Ok(tables.alter(&app, &changes).await) }).await?
    }

    /// Begins an atomic write. One that deletes rows, or depends on which keys exist, gives the snapshot that it read.
    pub async fn begin_write(
        &self,
        app: &str,
        table: &str,
        options: WriteOptions,
        snapshot: Option<Snapshot>,
        request: &Request,
    ) -> Result<Writer, TableError> {
        Writer::begin(&self.0.tables, app, table, options, snapshot, request).await
    }

    /// The position that was last committed for a source of this table.
    pub async fn marker(&self, app: &str, table: &str, source: &str, request: &Request) -> Result<Option<Vec<u8>>> {
        let catalog = self.0.router.catalog_about(app, request).await?;
        let app = catalog.applications.get(app);
        Ok(app.and_then(|app| app.tables.markers.get(app.table_id(table), source)).map(<[u8]>::to_vec))
    }
}
