//! The questions that are no scan.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use volans_columns::SegmentStatistics;
use volans_shared::Result;
use volans_shared::api::ShardStatus;

use super::{Question, Scope};
use crate::compute::blocking;
use crate::replica::{State, TICK};

/// Gives each shard's id and status, without the name of its application.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DescribeShards;

impl Question for DescribeShards {
    type Findings = Vec<(u64, ShardStatus)>;

    async fn answer(self, scope: Scope) -> Result<Self::Findings> {
        let catalog = scope.node.catalog();
        let is_kept = |load: Option<u64>| !load.is_some_and(|load| catalog.loads.abandoned.contains(&load));
        let statuses = scope.targets.iter().map(|(target, replica)| {
            let shard = replica.shard(target.place.id);
            let status = ShardStatus {
                app: String::new(),
                name: target.name.to_string(),
                objects: shard.segment.map_or(0, |segment| segment.objects),
                bytes: shard.segment.map_or(0, |segment| segment.bytes),
                unmerged_batches: shard.batches.iter().filter(|batch| is_kept(batch.load)).count() as u64,
                merged: shard.segment.is_some(),
                merging: shard.merge.is_some(),
                expires: shard.expires,
                group: target.place.group,
            };
            (target.place.id, status)
        });
        Ok(statuses.collect())
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DescribeSegment;

impl Question for DescribeSegment {
    type Findings = Option<SegmentStatistics>;

    async fn answer(self, scope: Scope) -> Result<Self::Findings> {
        let (target, replica) = scope.only()?.clone();
        let Some(held) = scope.hold_segment(target, replica).await? else { return Ok(None) };
        blocking(move || Ok(Some(held.file.segment().map_err(|error| held.blame(error))?.statistics()))).await
    }
}

/// Gives how the merge with this id ended, or nothing if it is still running.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AwaitMerge(pub(crate) u64);

impl Question for AwaitMerge {
    type Findings = Option<Result<()>>;

    async fn answer(self, scope: Scope) -> Result<Self::Findings> {
        let (target, replica) = scope.only()?;
        let merge_of = |state: &State| state.shards.get(&target.place.id).and_then(|shard| shard.merge);
        let mut states = replica.machine.subscribe();
        let ended =
            async { states.wait_for(|state| merge_of(state).is_none_or(|merge| merge.index != self.0)).await.is_ok() };
        // This replica may be cut off while it waits, so the question is soon asked afresh.
        if tokio::time::timeout(TICK, ended).await != Ok(true) {
            return replica.fault().map_or(Ok(None), Err);
        }
        // Only the latest failure is kept. It stands for this merge too, unless one has succeeded since this began.
        let shard = replica.shard(target.place.id);
        let has_succeeded = shard.segment.is_some_and(|segment| segment.index >= self.0);
        let failure = shard.failure.clone().filter(|(merge, _)| *merge >= self.0 && !has_succeeded);
        Ok(Some(failure.map_or(Ok(()), |(_, error)| Err(error))))
    }
}

/// A read that only the collections understand.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct AskCollection(pub(crate) Bytes);

impl Question for AskCollection {
    type Findings = Bytes;

    async fn answer(self, scope: Scope) -> Result<Bytes> {
        let (target, replica) = scope.only()?;
        let (id, machine) = (target.place.id, replica.machine.clone());
        let read = move || machine.read(|transaction| machine.collections.read(transaction, id, &self.0));
        blocking(read).await.map(Bytes::from)
    }
}
