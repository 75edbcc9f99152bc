//! Drops what the catalog has deleted. Deleting a shard or a collection only takes it out of the catalog, and the
//! leader of its group finds it here. So it does with partitions, and with the intents of transactions that have ended.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, TryStreamExt, stream};
use volans_shared::Result;

use crate::base::TICK;
use crate::catalog::Catalog;
use crate::machine::{Command, State};
use crate::replica::Replica;
use crate::routing::Router;
use crate::shard::{Address, PartitionChange};

const ENTRIES_AT_ONCE: usize = 64;

pub(super) async fn collect_regularly(router: Arc<Router>, replica: Arc<Replica>) {
    // The indexes of this group and of the catalog when there was last nothing to drop.
    let mut clean_at = (0, 0);
    loop {
        if replica.raft.is_leader() {
            let (state, catalog) = (replica.machine.state().clone(), router.catalog());
            let now = (state.applied_index(), catalog.index);
            if now != clean_at {
                match collect(&router, &replica, state, &catalog).await {
                    Ok(()) => clean_at = now,
                    Err(error) => tracing::debug!(group = replica.group, %error, "cannot drop deleted data yet"),
                }
            }
        }
        tokio::time::sleep(TICK).await;
    }
}

async fn collect(router: &Arc<Router>, replica: &Replica, state: State, catalog: &Catalog) -> Result<()> {
    let deleted = catalog.deleted_among(state.shards.keys().chain(&state.collections).copied());
    let loads = state.shards.values().flat_map(|shard| &shard.batches).filter_map(|batch| batch.load);
    let abandoned: BTreeSet<u64> = loads.filter(|load| catalog.loads.abandoned.contains(load)).collect();
    let changes = partition_changes(&state, catalog, &deleted);
    drop(state);
    if !deleted.is_empty() || !abandoned.is_empty() {
        router.propose(replica.group, Command::Collect { deleted, abandoned }).await?;
    }
    let changes =
        Vec::from_iter(changes.into_iter().map(|change| router.change_partitions(replica.group, change, Bytes::new())));
    stream::iter(changes).buffer_unordered(ENTRIES_AT_ONCE).try_for_each(|_| std::future::ready(Ok(()))).await
}

fn partition_changes(state: &State, catalog: &Catalog, deleted: &BTreeSet<u64>) -> Vec<PartitionChange> {
    let (mut changes, mut ended) = (Vec::new(), BTreeMap::<_, Vec<Address>>::new());
    for (&shard, held) in state.shards.iter().filter(|(shard, _)| !deleted.contains(shard)) {
        for (id, partition) in &held.partitions {
            if catalog.has_dropped(&id.app, (&id.shard, shard), &id.table, id.generation) {
                changes.push(PartitionChange::Drop((shard, id.clone())));
                continue;
            }
            for transaction in partition.transactions() {
                let Some(is_committed) = catalog.outcome(transaction) else { continue };
                ended.entry((transaction, is_committed)).or_default().push((shard, id.clone()));
            }
        }
    }
    changes.extend(ended.into_iter().map(|((transaction, is_committed), partitions)| PartitionChange::Finish {
        transaction,
        committed_by: is_committed.then_some(catalog.index),
        partitions,
    }));
    changes
}
