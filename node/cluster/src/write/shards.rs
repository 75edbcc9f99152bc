//! Writes to shards: batches, merges and expiry.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;
use volans_columns::Batch;
use volans_raft::task::blocking;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::DataFiles;

use super::Writes;
use crate::base::{Holding, Output, Request, Target};
use crate::catalog::CompleteLoads;
use crate::query::AwaitMerge;
use crate::shard::{Expiry, Method, ShardChange};

/// How long, and how often, to ask again while someone else's merge of the same shard runs.
const MERGE_PATIENCE: Duration = Duration::from_secs(3600);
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
            let sealed = blocking(move || encoding.encode().map(DataFiles::seal_batch));
            let (sealed, shard) = futures::try_join!(sealed, router.ensure(&app, Holding::Shard, &shard))?;
            router.change_shard(&shard, ShardChange::AddBatch { load }, sealed.into()).await?;
            router.env.meters.objects_written.inc_by(batch.objects() as u64);
            writes.live.batch_added(&app, &batch).await;
            Ok(())
        };
        self.router.env.tasks.detached(added).await
    }

    pub(crate) async fn merge(&self, app: &str, shard: &str, expiry: Expiry) -> Result<()> {
        let shard = self.router.ensure(app, Holding::Shard, shard).await?;
        self.build_segment(&shard, Method::Merge, self.router.catalog().loads.complete(), expiry).await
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
        let begin = ShardChange::BeginMerge { method, loads, expiry };
        let Output::Id(merge) = self.router.change_shard(shard, begin, Bytes::new()).await? else { return Ok(()) };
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
        self.router.change_shard(&shard, ShardChange::SetExpiry(expires), Bytes::new()).await.map(drop)
    }
}
