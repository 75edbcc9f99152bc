//! What a replica must know of a snapshot's catalog to read tables as that has them.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_columns::run::StoredNames;
use volans_shared::{Error, Result};

use crate::base::Target;
use crate::catalog::Catalog;
use crate::machine::State;
use crate::shard::Visibility;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct CatalogView {
    index: u64,
    /// Of the application that is read.
    revision: u64,
    pub(super) visibility: Visibility,
    /// Of the tables that are scanned.
    pub(super) names: Arc<StoredNames>,
}

impl CatalogView {
    pub(super) fn of(catalog: &Catalog, app: &str, targets: &[Target]) -> Self {
        let mut tables = Vec::from_iter(targets.iter().filter_map(|target| Some(&*target.table.as_ref()?.name)));
        tables.dedup();
        let app = catalog.applications.get(app);
        Self {
            index: catalog.index,
            revision: app.map_or(0, |app| app.revision),
            visibility: Visibility(catalog.committed()),
            names: Arc::new(app.map(|app| app.stored_names(tables)).unwrap_or_default()),
        }
    }

    /// Fails if the state has gone past the catalog in a way that would show, so that the reader takes a newer one.
    pub(super) fn check(&self, target: &Target, state: &State, is_stale: bool) -> Result<()> {
        let Some(table) = &target.table else { return Ok(()) };
        let (id, shard) = (self.names.table(&table.name), state.shards.get(&target.place.id));
        let mut partitions = shard.into_iter().flat_map(|shard| &shard.partitions).filter(|(own, _)| own.table == id);
        let is_ahead =
            partitions.any(|(_, own)| own.head.catalog_index > self.index || own.head.revision > self.revision);
        // A replica that is read without a barrier may be behind instead.
        let is_dropped = !is_stale
            && table
                .generation
                .is_some_and(|generation| shard.and_then(|shard| shard.partition(id, generation)).is_none());
        if is_ahead || is_dropped {
            return Err(Error::conflict(format!(
                "table {} has changed since the query began: run it again",
                table.name
            )));
        }
        Ok(())
    }
}
