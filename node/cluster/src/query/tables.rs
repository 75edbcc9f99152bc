//! The questions that writes and the catalog's users ask about tables.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_raft::task::blocking;
use volans_shared::Result;
use volans_shared::table::TableSize;

use super::LocalShards;
use super::parts::{Piece, blame};
use super::pin::Pin;
use super::question::Question;
use crate::base::compute::Class;
use crate::shard::{Finding, Lookup, Shard, ShardView};

/// Gives what each shard holds, by its id.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DescribeTables;

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct ShardContents {
    /// By id, those that have rows.
    pub(crate) tables: BTreeMap<String, TableSize>,
    /// The last write to each partition, by its table's id and its generation.
    pub(crate) last_writes: BTreeMap<(String, u64), u64>,
    pub(crate) has_batches: bool,
}

impl Question for DescribeTables {
    type Answer = Vec<(u64, ShardContents)>;

    async fn answer(self, local: LocalShards) -> Result<Self::Answer> {
        let mut shards = Vec::new();
        for (target, pin) in &local.targets {
            let shard = pin.state.version(target.place.id).shard.clone();
            shards.push((target.place.id, shard, local.all_pieces(target, pin).await?));
        }
        blocking(move || shards.iter().map(|(id, shard, pieces)| Ok((*id, contents(shard, pieces)?))).collect()).await
    }
}

fn contents(shard: &Shard, pieces: &[Piece]) -> Result<ShardContents> {
    let mut tables: BTreeMap<String, TableSize> = BTreeMap::new();
    for piece in pieces {
        let all = piece.segment()?.statistics();
        let objects: u64 = all.tables.iter().map(|table| table.objects).sum();
        for table in all.tables {
            let deleted = piece.deleted.iter().filter(|(own, _)| *own == table.name).map(|(_, rows)| rows.len() as u64);
            let rows = table.objects.saturating_sub(deleted.sum());
            // The tables of a segment share it by their rows.
            let bytes = (u128::from(all.bytes) * u128::from(table.objects) / u128::from(objects.max(1))) as u64;
            let size = tables.entry(table.name).or_insert(TableSize { shards: 1, ..TableSize::default() });
            *size += TableSize { rows, bytes, shards: 0, runs: 1 };
        }
    }
    tables.retain(|_, size| size.rows > 0);
    let last_writes =
        shard.partitions.iter().map(|(id, partition)| ((id.table.clone(), id.generation), partition.head.written_at));
    let has_batches = !shard.batches.is_empty() || shard.merge.is_some();
    Ok(ShardContents { tables, last_writes: last_writes.collect(), has_batches })
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct LookUp {
    pub(crate) lookup: Lookup,
    /// If it is asked under the write's snapshot, whether that snapshot lists the partition.
    pub(crate) was_listed: Option<bool>,
}

impl Question for LookUp {
    type Answer = Finding;

    async fn answer(self, local: LocalShards) -> Result<Finding> {
        let (target, pinned) = local.only()?;
        let latest = match self.was_listed {
            Some(_) => Pin::take(&local.reads.router, target.place.group, &local.request.clone().stale(false)).await?,
            None => pinned.clone(),
        };
        // Holding the pieces makes sure that their files are here.
        let mut pieces = local.all_pieces(&target, &latest).await?;
        if self.was_listed.is_some() {
            pieces.extend(local.all_pieces(&target, &pinned).await?);
        }
        let view = local.view.clone();
        let look_up = move || {
            let [now, then] = [&latest, &pinned].map(|pin| pin.state.version(target.place.id));
            let open_now = |file| now.open(file, &latest.replica.machine.files);
            let open_then = |file| then.open(file, &pinned.replica.machine.files);
            let read = self.was_listed.map(|was_listed| match was_listed {
                true => then.shard.clone(),
                false => Arc::new(Shard { partitions: Default::default(), ..Shard::clone(&then.shard) }),
            });
            let read = read.as_deref().map(|shard| ShardView { shard, open: &open_then });
            let now = ShardView { shard: &now.shard, open: &open_now };
            self.lookup
                .run(&now, read.as_ref().map(|read| (read, &view.visibility)))
                .map_err(|error| blame(error, &pieces))
        };
        local.reads.env().compute.run(Class::Edit, look_up).await
    }
}
