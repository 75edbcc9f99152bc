//! The calls about shards.

use volans_columns::{Batch, SegmentStatistics};
use volans_shared::Result;
use volans_shared::api::ShardStatus;

use super::Node;
use crate::base::{Holding, Request};
use crate::query::{DescribeSegment, ShardReport};
use crate::shard::Expiry;
use crate::write::Load;

impl Node {
    pub async fn begin_load(&self) -> Result<Load> {
        Load::begin(&self.0.router).await
    }

    /// Stores a batch, for the shard's next merge to take: once its load is complete, if it has one.
    pub async fn add_batch(&self, app: &str, shard: &str, batch: Batch, load: Option<&Load>) -> Result<()> {
        self.0.writes.add_batch(app, shard, batch, load.map(Load::id)).await
    }

    /// Makes the shard's batches visible, and returns once they are. A second merge is refused while one runs.
    pub async fn merge(&self, app: &str, shard: &str, expiry: Expiry) -> Result<()> {
        self.0.writes.merge(app, shard, expiry).await
    }

    /// Merges once no other merge of the shard runs: one that does may have begun before the caller's batch arrived.
    pub async fn merge_in_turn(&self, app: &str, shard: &str) -> Result<()> {
        self.0.writes.merge_when_free(app, shard).await
    }

    pub async fn set_expiry(&self, app: &str, shard: &str, expires: Option<i64>) -> Result<()> {
        self.0.writes.set_expiry(app, shard, expires).await
    }

    /// Whether the application has the shard. Unlike a listing, this asks no data group.
    pub async fn has_shard(&self, app: &str, shard: &str, request: &Request) -> Result<bool> {
        self.0.reads.has_shard(app, shard, request).await
    }

    /// False if there was no such shard.
    pub async fn delete_shard(&self, app: &str, shard: &str) -> Result<bool> {
        self.0.router.remove(app, Holding::Shard, shard).await
    }

    /// The shards that hold anything, of one application or of all, by application and name.
    pub async fn shards(&self, app: Option<&str>, request: &Request) -> Result<Vec<ShardStatus>> {
        Ok(self.shard_reports(app, request).await?.into_iter().map(|report| report.status).collect())
    }

    /// The same shards as [`shards`](Self::shards), with their runs and their retention.
    pub async fn shard_reports(&self, app: Option<&str>, request: &Request) -> Result<Vec<ShardReport>> {
        self.0.reads.shards(app, request).await
    }

    /// Of the shard's segment and runs together. `None` if the shard is unknown, or has neither.
    pub async fn segment_statistics(
        &self,
        app: &str,
        shard: &str,
        request: &Request,
    ) -> Result<Option<SegmentStatistics>> {
        let catalog = self.0.router.catalog_about(app, request).await?;
        let names = catalog.app(app)?;
        let mut statistics = self.0.reads.inspect_named(DescribeSegment, app, Holding::Shard, shard, request).await?;
        statistics.iter_mut().for_each(|statistics| names.name_statistics(statistics));
        Ok(statistics)
    }
}
