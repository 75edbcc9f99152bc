//! Writes to shards: batches, merges and expiry.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;
use volans_columns::Batch;
use volans_columns::run::StoredNames;
use volans_raft::task::blocking;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::DataFiles;

use super::Writes;
use crate::base::{Holding, Output, Request, Target};
use crate::catalog::{App, CompleteLoads, TablesChange};
use crate::query::AwaitMerge;
use crate::shard::{Expiry, Method, ShardChange};

/// How long, and how often, to ask again while someone else's merge of the same shard runs.
const MERGE_PATIENCE: Duration = Duration::from_secs(3600);
const LOCK_PATIENCE: Duration = Duration::from_secs(60);
const MERGE_POLL: Duration = Duration::from_millis(20);

impl Writes {
    /// Live queries must hear of a committed batch even if its client has left, so the work is detached.
    pub(crate) async fn add_batch(
        self: &Arc<Self>,
        app: &str,
        shard: &str,
        batch: Batch,
        load: Option<u64>,
    ) -> Result<()> {
        let (writes, app, shard, batch) = (self.clone(), app.to_owned(), shard.to_owned(), Arc::new(batch));
        let added = async move {
            let (router, encoding) = (&writes.router, batch.clone());
            let catalog = router.catalog_about(&app, &Request::default()).await?;
            let names = stored_names(catalog.app(&app)?, &batch)?;
            let sealed = blocking(move || {
                let bytes = if names.0.is_empty() { encoding.encode() } else { encoding.stored_as(&names).encode() };
                bytes.map(DataFiles::seal_batch)
            });
            let (sealed, shard) = futures::try_join!(sealed, writes.shard_for_batches(&app, &shard))?;
            router.change_shard(&shard, ShardChange::AddBatch { load }, sealed.into()).await?;
            router.env.meters.objects_written.inc_by(batch.objects() as u64);
            writes.live.batch_added(&app, &batch).await;
            Ok(())
        };
        self.router.env.tasks.detached(added).await
    }

    /// Finds or places a shard, and has the catalog know that it may hold more than its partitions.
    async fn shard_for_batches(&self, app: &str, name: &str) -> Result<Target> {
        loop {
            let shard = self.router.ensure(app, Holding::Shard, name).await?;
            let catalog = self.router.catalog();
            // Until a shard admits batches, it may move to another group.
            if catalog.app(app)?.tables.admits_batches(name) {
                return Ok(catalog.find(app, Holding::Shard, name).unwrap_or(shard));
            }
            self.router
                .change_tables(TablesChange::AdmitBatches { app: app.to_owned(), shard: name.to_owned() })
                .await?;
        }
    }

    pub(crate) async fn merge(&self, app: &str, name: &str, expiry: Expiry) -> Result<()> {
        let placed = self.router.ensure(app, Holding::Shard, name).await?;
        let catalog = self.router.catalog();
        let shard = catalog.find(app, Holding::Shard, name).unwrap_or(placed);
        // A shard that has never had a batch has nothing to merge, and stays without a segment.
        let expires = match expiry {
            _ if catalog.app(app)?.tables.admits_batches(name) => {
                return self.build_segment(&shard, Method::Merge, catalog.loads.complete(), expiry).await;
            }
            Expiry::Keep => return Ok(()),
            Expiry::Never => None,
            Expiry::At(moment) => Some(moment),
        };
        self.change_expiry(app, shard, expires).await
    }

    pub(crate) async fn merge_when_free(&self, app: &str, shard: &str) -> Result<()> {
        let start = Instant::now();
        loop {
            match self.merge(app, shard, Expiry::Keep).await {
                Err(error) if error.kind == ErrorKind::Conflict && start.elapsed() < MERGE_PATIENCE => {
                    self.router.env.tasks.sleep(MERGE_POLL).await;
                }
                outcome => return outcome,
            }
        }
    }

    /// Begins a merge, and waits for its end.
    pub(crate) async fn build_segment(
        &self,
        shard: &Target,
        method: Method,
        loads: CompleteLoads,
        expiry: Expiry,
    ) -> Result<()> {
        let (begin, start) = (ShardChange::BeginMerge { method, loads, expiry }, Instant::now());
        let merge = loop {
            match self.router.change_shard(shard, begin.clone(), Bytes::new()).await? {
                Output::Id(merge) => break merge,
                Output::Unchanged if start.elapsed() < LOCK_PATIENCE => self.router.env.tasks.sleep(MERGE_POLL).await,
                Output::Unchanged => {
                    return Err(Error::conflict("a long write to it is running").context(shard.describe()));
                }
                _ => return Ok(()),
            }
        };
        loop {
            if let Some(ended) = self.reads.inspect(AwaitMerge(merge), shard.clone(), &Request::default()).await? {
                return ended.map_err(|error| error.context(format!("cannot merge {}", shard.describe())));
            }
        }
    }

    pub(crate) async fn set_expiry(&self, app: &str, shard: &str, expires: Option<i64>) -> Result<()> {
        let catalog = self.router.latest_catalog().await?;
        catalog.app(app)?;
        let found = catalog.find(app, Holding::Shard, shard);
        let shard = found.ok_or_else(|| Error::not_found(format!("application {app} has no shard {shard}")))?;
        self.change_expiry(app, shard, expires).await
    }

    /// Follows the shard if it has moved to another group meanwhile.
    async fn change_expiry(&self, app: &str, mut shard: Target, expires: Option<i64>) -> Result<()> {
        loop {
            self.router.change_shard(&shard, ShardChange::SetExpiry(expires), Bytes::new()).await?;
            match self.router.latest_catalog().await?.find(app, Holding::Shard, &shard.name) {
                Some(moved) if moved.place != shard.place => shard = moved,
                _ => return Ok(()),
            }
        }
    }
}

/// A batch may leave out any field and give any ID, so a table with a key or a required value takes none.
fn stored_names(app: &App, batch: &Batch) -> Result<StoredNames> {
    let database = app.database();
    for table in batch.tables().filter_map(|name| database.table(name)) {
        if let Some(column) = table.columns.iter().find(|column| column.not_null || !column.backfill.is_null()) {
            return Err(Error::invalid(format!(
                "a batch cannot keep to the key, NOT NULL or default of column {}.{}: write by SQL or by an import",
                table.name, column.name
            )));
        }
    }
    Ok(app.stored_names(batch.tables()))
}
