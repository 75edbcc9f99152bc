//! Shards: batches, merges, expiry and status.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use volans_columns::{Batch, SegmentStatistics};
use volans_shared::api::ShardStatus;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::DataFiles;

use crate::catalog::{AppChange, CompleteLoads, Holding};
use crate::compute::blocking;
use crate::query::{AwaitMerge, DescribeSegment, DescribeShards, Target};
use crate::raft::{Command, Output};
use crate::replica::{Method, ShardChange};
use crate::{Expiry, Load, Node, Place, Request, live};

const MAX_NAME_BYTES: usize = 1024;
/// How long, and how often, to ask again while someone else's merge of the same shard runs.
const MERGE_PATIENCE: Duration = Duration::from_secs(3600);
const MERGE_POLL: Duration = Duration::from_millis(20);

impl Node {
    /// Stores a batch, for the shard's next merge to take: once its load is complete, if it has one.
    pub async fn add_batch(&self, app: &str, shard: &str, batch: Batch, load: Option<&Load>) -> Result<()> {
        let (node, app, shard, load) = (self.clone(), app.to_owned(), shard.to_owned(), load.map(Load::id));
        self.detached(async move {
            let batch = Arc::new(batch);
            let encoding = batch.clone();
            let sealed = blocking(move || encoding.encode().map(DataFiles::seal_batch));
            let (sealed, place) = tokio::try_join!(sealed, node.ensure(&app, Holding::Shard, &shard))?;
            node.change_shard(&shard, place, ShardChange::AddBatch { load }, sealed.into()).await?;
            node.meters().objects_written.inc_by(batch.objects() as u64);
            live::batch_added(&node, &app, &batch).await;
            Ok(())
        })
        .await
    }

    /// Makes the shard's batches visible, and returns once they are. A second merge is refused while one runs.
    pub async fn merge(&self, app: &str, shard: &str, expiry: Expiry) -> Result<()> {
        let place = self.ensure(app, Holding::Shard, shard).await?;
        self.build_segment(shard, place, Method::Merge, self.catalog().loads.complete(), expiry).await
    }

    /// Merges once no other merge of the shard runs: one that does may have begun before the caller's batch arrived.
    pub async fn merge_in_turn(&self, app: &str, shard: &str) -> Result<()> {
        let start = Instant::now();
        loop {
            match self.merge(app, shard, Expiry::Keep).await {
                Err(error) if error.kind == ErrorKind::Conflict && start.elapsed() < MERGE_PATIENCE => {
                    self.runtime().spawn(async { tokio::time::sleep(MERGE_POLL).await }).await.ok();
                }
                outcome => return outcome,
            }
        }
    }

    pub(crate) async fn build_segment(
        &self,
        shard: &str,
        place: Place,
        method: Method,
        loads: CompleteLoads,
        expiry: Expiry,
    ) -> Result<()> {
        let begin = ShardChange::BeginMerge { method, loads, expiry };
        let Output::Id(merge) = self.change_shard(shard, place, begin, Bytes::new()).await? else { return Ok(()) };
        loop {
            let target = Target::new(Holding::Shard, shard, place);
            if let Some(ended) = self.inspect(AwaitMerge(merge), target, &Request::default()).await? {
                return ended.map_err(|error| error.context(format!("cannot merge shard {shard}")));
            }
        }
    }

    pub async fn set_expiry(&self, app: &str, shard: &str, expires: Option<i64>) -> Result<()> {
        let place = self.latest_catalog().await?.app(app)?.shards.get(shard).copied();
        let place = place.ok_or_else(|| Error::not_found(format!("application {app} has no shard {shard}")))?;
        self.change_shard(shard, place, ShardChange::SetExpiry(expires), Bytes::new()).await.map(drop)
    }

    /// False if there was no such shard.
    pub async fn delete_shard(&self, app: &str, shard: &str) -> Result<bool> {
        self.remove(app, Holding::Shard, shard).await
    }

    /// The shards that hold anything, of one application or of all, by application and name.
    pub async fn shards(&self, app: Option<&str>, request: &Request) -> Result<Vec<ShardStatus>> {
        let catalog = self.catalog_for(request).await?;
        app.map(|app| catalog.app(app)).transpose()?;
        let apps = catalog.applications.iter().filter(|(name, _)| app.is_none_or(|app| app == *name));
        let shards: Vec<_> =
            apps.flat_map(|(app, held)| held.shards.iter().map(move |(name, &place)| (app, name, place))).collect();
        let targets = shards.iter().map(|(_, name, place)| Target::new(Holding::Shard, name, *place)).collect();
        let (node, request) = (self.clone(), request.clone());
        let found = self.attached(async move { node.scatter(DescribeShards, targets, &request).await }).await?;
        let mut found: HashMap<u64, ShardStatus> = found.into_iter().flatten().collect();
        let statuses = shards
            .iter()
            .filter_map(|(app, _, place)| Some(ShardStatus { app: app.to_string(), ..found.remove(&place.id)? }));
        Ok(statuses.filter(|shard| shard.merged || shard.merging || shard.unmerged_batches > 0).collect())
    }

    /// `None` if the shard is unknown, or was never merged.
    pub async fn segment_statistics(
        &self,
        app: &str,
        shard: &str,
        request: &Request,
    ) -> Result<Option<SegmentStatistics>> {
        let Some(&place) = self.catalog_about(app, request).await?.app(app)?.shards.get(shard) else { return Ok(None) };
        self.inspect(DescribeSegment, Target::new(Holding::Shard, shard, place), request).await
    }

    pub(crate) async fn change_shard(
        &self,
        name: &str,
        place: Place,
        change: ShardChange,
        payload: Bytes,
    ) -> Result<Output> {
        let changed = self.propose_with(place.group, Command::Shard { id: place.id, change }, payload).await;
        changed.map_err(|error| error.context(format!("shard {name}")))
    }

    /// Where a shard or a collection is. One that is new is placed.
    pub(super) async fn ensure(&self, app: &str, kind: Holding, name: &str) -> Result<Place> {
        // By an old catalog, a write could go to something that was deleted, and be lost.
        let catalog = self.catalog_about(app, &Request::default()).await?;
        if let Some(&place) = catalog.applications.get(app).and_then(|app| app.holdings(kind).get(name)) {
            return Ok(place);
        }
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            return Err(Error::invalid(format!(
                "the name of a shard or a collection takes 1 to {MAX_NAME_BYTES} bytes"
            )));
        }
        self.change_catalog(AppChange::Place { app: app.to_owned(), kind, name: name.to_owned() }).await?.place()
    }

    pub(super) async fn remove(&self, app: &str, kind: Holding, name: &str) -> Result<bool> {
        Ok(self.change_catalog(AppChange::Remove { app: app.to_owned(), kind, name: name.to_owned() }).await?
            == Output::Done)
    }
}
