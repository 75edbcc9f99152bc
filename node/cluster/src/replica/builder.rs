//! Gets a replica the files that its state names: builds segments, and fetches from peers what is lost or damaged.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::StreamExt;
use futures::future::BoxFuture;
use futures::stream::FuturesUnordered;
use rayon::prelude::*;
use volans_columns::Batch;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId};

use super::{Merged, Method, Recipe, Replica, Shard, ShardChange, TICK};
use crate::Node;
use crate::compute::blocking;
use crate::peers::transfer;
use crate::raft::Command;

/// About how much memory a merge takes for each compressed byte of its inputs.
const MERGE_EXPANSION: u64 = 16;
/// A merge that is too large for its share of memory is given up once the process has ended in it this often.
const MOST_ATTEMPTS: u64 = 2;

/// Watches the state for merges to carry out and files to repair. A new leader thereby finishes a begun merge.
pub(super) async fn tend_shards(node: Node, replica: Arc<Replica>) {
    let mut states = replica.machine.subscribe();
    let (mut busy, mut tending) = (BTreeSet::new(), FuturesUnordered::new());
    loop {
        let shards = states.borrow_and_update().shards.clone();
        let (leads, can_fetch) = (replica.raft.is_leader(), !replica.is_alone());
        for (&id, shard) in shards.iter() {
            let is_due = |file| !replica.machine.has(file) && (can_fetch || shard.recipe(file).is_some());
            if (shard.files().any(is_due) || (leads && shard.merge.is_some())) && busy.insert(id) {
                tending.push(tend(&node, &replica, id, shard.clone()));
            }
        }
        let changed = async { states.wait_for(|state| !Arc::ptr_eq(&state.shards, &shards)).await.is_ok() };
        tokio::select! {
            Some(id) = tending.next() => drop(busy.remove(&id)),
            true = changed => {}
            () = tokio::time::sleep(TICK) => {}
        }
    }
}

async fn tend(node: &Node, replica: &Arc<Replica>, id: u64, shard: Arc<Shard>) -> u64 {
    let work = async {
        if let Some(merge) = shard.merge {
            finish_merge(node, replica, id, merge.index).await?;
        }
        let shard = replica.machine.state().shards.get(&id).cloned().unwrap_or_default();
        for file in shard.files().filter(|_| shard.merge.is_none()).collect::<Vec<_>>() {
            replica.obtain(node, id, file).await?;
        }
        Result::<()>::Ok(())
    };
    if let Err(error) = work.await {
        tracing::warn!(group = replica.group, shard = id, %error, "cannot get a shard's file; will try again");
        tokio::time::sleep(4 * TICK).await;
    }
    id
}

async fn finish_merge(node: &Node, replica: &Arc<Replica>, id: u64, index: u64) -> Result<()> {
    let built = async {
        let file = replica.obtain(node, id, FileId::Segment(index)).await?;
        let segment = blocking(move || file.segment()).await?;
        Ok(Merged { index, objects: segment.objects(), bytes: segment.size() })
    };
    let built = built.await;
    if !replica.raft.is_leader() {
        return built.map(drop);
    }
    let change = built.map_or_else(|error| ShardChange::FailMerge { index, error }, ShardChange::Publish);
    node.propose(replica.group, Command::Shard { id, change }).await.map(drop)
}

/// Only a shard's owner calls this.
pub(super) fn obtain<'a>(
    node: &'a Node,
    replica: &'a Arc<Replica>,
    shard: u64,
    file: FileId,
) -> BoxFuture<'a, Result<Arc<DataFile>>> {
    Box::pin(async move {
        if let Some(file) = replica.machine.files.get(file) {
            return Ok(file);
        }
        let recipe = replica.machine.state().shards.get(&shard).and_then(|shard| shard.recipe(file).cloned());
        let made = match recipe {
            Some(recipe) => build(node, replica, shard, file.index(), &recipe).await,
            None => Err(replica.lost(file)),
        };
        let obtained = match made {
            Err(error) => transfer::fetch(node, replica, file).await.ok_or(error),
            made => made,
        };
        replica.machine.expect_litter();
        obtained
    })
}

async fn build(node: &Node, replica: &Arc<Replica>, shard: u64, index: u64, recipe: &Recipe) -> Result<Arc<DataFile>> {
    let mut has_repaired = false;
    loop {
        let mut inputs = Vec::new();
        for input in recipe.inputs().collect::<Vec<_>>() {
            inputs.push(obtain(node, replica, shard, input).await?);
        }
        match make_segment(node, replica, index, recipe.method, inputs.clone()).await {
            Err(error) if error.kind == ErrorKind::Damaged && !has_repaired => {
                let replica = replica.clone();
                blocking(move || Ok(inputs.iter().filter(|input| replica.check(input).is_err()).count())).await?;
                has_repaired = true;
            }
            made => return made,
        }
    }
}

async fn make_segment(
    node: &Node,
    replica: &Arc<Replica>,
    index: u64,
    method: Method,
    inputs: Vec<Arc<DataFile>>,
) -> Result<Arc<DataFile>> {
    let input_bytes: u64 = inputs.iter().map(|input| input.size()).sum();
    replica.require_room(input_bytes / 2)?;
    let (machine, memory) = (replica.machine.clone(), input_bytes * MERGE_EXPANSION);
    let is_oversized = memory > node.settings().merge_bytes();
    if is_oversized && machine.files.attempts.cut_short(index) >= MOST_ATTEMPTS {
        return Err(Error::limit(format!(
            "node {} stopped {MOST_ATTEMPTS} times in this merge, which needs about {} MiB of memory; the batches are \
             kept: merge again with more memory, or load them into smaller shards",
            node.id(),
            memory >> 20
        )));
    }
    let make = move || {
        let _attempt = is_oversized.then(|| machine.files.attempts.begin(index)).transpose()?;
        let (base, batches): (Vec<_>, Vec<_>) =
            inputs.iter().partition(|input| matches!(input.id(), FileId::Segment(_)));
        let bytes = match method {
            Method::Merge => {
                let base = base.first().map(|base| base.segment()).transpose()?;
                let batches: Vec<Batch> =
                    batches.par_iter().map(|batch| Batch::decode(&batch.batch()?)).collect::<Result<_>>()?;
                volans_columns::merge(base.as_deref(), &batches)?
            }
            Method::Concatenate => batches.iter().map(|piece| piece.batch()).collect::<Result<Vec<_>>>()?.concat(),
        };
        machine.files.add_segment(index, &bytes)
    };
    let segment = node.pools().merge(memory, make).await?;
    node.meters().segments_built.inc();
    Ok(segment)
}

impl Replica {
    /// Verifies a file. One that is damaged counts as missing from then on, which sets off its repair. Blocks.
    pub(crate) fn check(&self, file: &Arc<DataFile>) -> Result<()> {
        let result = file.verify();
        if let Some(error) = result.as_ref().err().filter(|error| error.kind == ErrorKind::Damaged) {
            tracing::error!(group = self.group, %error, "a data file is damaged");
            self.machine.files.disown(file);
        }
        result
    }

    pub(crate) fn lost(&self, file: FileId) -> Error {
        let advice =
            if self.is_alone() { "restore it from a backup, or load it again" } else { "it is being repaired" };
        let (group, node) = (self.group, self.raft.node_id());
        Error::damaged(format!("its file groups/{group}/data/{file} on node {node} is damaged or missing: {advice}"))
    }
}
