//! Drops what the catalog has deleted. Deleting a shard or a collection only takes it out of the catalog, and the
//! leader of its group finds it here.

use std::collections::BTreeSet;
use std::sync::Arc;

use volans_shared::Result;

use crate::base::TICK;
use crate::catalog::Catalog;
use crate::machine::{Command, State};
use crate::replica::Replica;
use crate::routing::Router;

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
    drop(state);
    if !deleted.is_empty() || !abandoned.is_empty() {
        router.propose(replica.group, Command::Collect { deleted, abandoned }).await?;
    }
    Ok(())
}
