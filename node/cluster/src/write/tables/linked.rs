//! Imports into a table with plain links. A link is a row number in one segment, so the rows go as batches of a load,
//! and each shard shows them when it is merged.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use volans_shared::table::{Refusal, TableDefinition, TableError, Written};

use super::definition::Definition;
use super::intake::Piece;
use super::pending::{Counts, PendingWrite};
use super::{Result, TableWrites};
use crate::base::Output;
use crate::catalog::TablesChange;
use crate::write::Load;

const MERGES_AT_ONCE: usize = 4;

pub(super) struct LinkedLoad {
    service: Arc<TableWrites>,
    load: Load,
}

impl LinkedLoad {
    pub(super) fn refusal(table: &TableDefinition) -> TableError {
        Refusal::Unsupported
            .because(format!("table {} has plain links, which only batches and imports can change", table.name))
    }

    pub(super) async fn begin(service: &Arc<TableWrites>) -> Result<Self> {
        Ok(Self { service: service.clone(), load: Load::begin(&service.router).await? })
    }

    pub(super) async fn add(
        &self,
        Definition { app, table, .. }: &Definition,
        shard: &str,
        piece: &Piece,
    ) -> Result<()> {
        Ok(self.service.writes.add_batch(app, shard, piece.frame.to_batch(&table.name), Some(self.load.id())).await?)
    }

    pub(super) async fn commit(self, write: PendingWrite) -> Result<Written> {
        let (router, definition) = (&self.service.router, &write.definition);
        if write.marker.is_some() {
            let cause = "has plain links, so its rows cannot be committed with a position or an idempotency key";
            return Err(Refusal::Unsupported.because(format!("table {} {cause}", definition.table.name)));
        }
        loop {
            let catalog = router.latest_catalog().await?;
            let app = catalog.app(&definition.app)?;
            if !write.shards.iter().all(|shard| app.shards.contains_key(shard)) {
                return Err(definition.changed());
            }
            let Some(redefinition) = definition.redefinition(app)? else { break };
            if router.change_tables(TablesChange::Redefine { revision: app.revision, redefinition }).await?
                == Output::Done
            {
                break;
            }
        }
        self.load.complete().await?;
        let merges = Vec::from_iter(write.shards.iter().map(|shard| self.merge(&definition.app, shard)));
        stream::iter(merges).buffer_unordered(MERGES_AT_ONCE).try_collect::<()>().await?;
        Ok(write.written(Counts::default()))
    }

    async fn merge(&self, app: &str, shard: &str) -> volans_shared::Result<()> {
        let unmerged = format!("the rows are stored, but shard {shard} shows them only after its next merge");
        self.service.writes.merge_when_free(app, shard).await.map_err(|error| error.context(unmerged))
    }
}
