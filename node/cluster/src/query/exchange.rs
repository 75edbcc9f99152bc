//! Merges a large grouping by partition, so that no one node holds all of its groups.
//!
//! Each node that has many partial groups [offers](Exchanges::offer) them, and sends none to the coordinator. The
//! coordinator gives each node one partition of the keys' hashes to merge. That node reads its partition from every
//! offer, and streams finished groups to the coordinator, which only forwards or ranks them.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use volans_columns::Chunk;
use volans_shared::plan::{Output, Stage};
use volans_shared::{Error, Result};

use super::chunks::{ChunksHead, holding, limit_of};
use super::local::Share;
use super::stream::{Items, Opened, StreamQuestion};
use super::{LocalShards, Snapshot};
use crate::base::compute::Class;
use crate::base::{Env, NodeId, Request};

pub(super) type ExchangeId = u64;

/// The partial groups that this node has on offer.
#[derive(Default)]
pub(super) struct Exchanges(Mutex<BTreeMap<ExchangeId, Offer>>);

struct Offer {
    /// Until the first reader says how many partitions there are.
    unsplit: Option<(Arc<Stage>, Items<Chunk>)>,
    /// Each is taken by its reader, and ends with `None`.
    partitions: Vec<Option<mpsc::Receiver<Result<Option<Chunk>>>>>,
    splitter: JoinSet<()>,
}

struct Withdraw(Arc<Exchanges>, ExchangeId);

impl Drop for Withdraw {
    fn drop(&mut self) {
        // The offer is dropped after the lock is released.
        let _offer = self.0.0.lock().remove(&self.1);
    }
}

impl Exchanges {
    /// The offer stands until the returned stream, which gives nothing, is dropped.
    pub(super) fn offer(self: &Arc<Self>, stage: Arc<Stage>, chunks: Items<Chunk>) -> (ExchangeId, Items<Chunk>) {
        let id = fastrand::u64(..);
        self.0
            .lock()
            .insert(id, Offer { unsplit: Some((stage, chunks)), partitions: Vec::new(), splitter: JoinSet::new() });
        (id, holding(stream::pending().boxed(), Withdraw(self.clone(), id)))
    }

    fn take(&self, env: &Arc<Env>, ReadPartition { offer, partition }: ReadPartition) -> Result<Items<Chunk>> {
        let mut offers = self.0.lock();
        let offer = offers.get_mut(&offer).ok_or_else(withdrawn)?;
        if let Some((stage, chunks)) = offer.unsplit.take() {
            let (senders, receivers): (Vec<_>, Vec<_>) = (0..partition.of).map(|_| mpsc::channel(2)).unzip();
            offer.partitions = receivers.into_iter().map(Some).collect();
            offer.splitter.spawn(split(env.clone(), stage, chunks, senders));
        }
        let receiver = offer.partitions.get_mut(partition.index).and_then(Option::take).ok_or_else(withdrawn)?;
        let next = |mut receiver: mpsc::Receiver<Result<Option<Chunk>>>| async move {
            Ok(receiver.recv().await.ok_or_else(withdrawn)??.map(|chunk| (chunk, receiver)))
        };
        Ok(stream::try_unfold(receiver, next).boxed())
    }
}

fn withdrawn() -> Error {
    Error::unavailable("a node has dropped its groups before they were merged")
}

async fn split(
    env: Arc<Env>,
    stage: Arc<Stage>,
    mut chunks: Items<Chunk>,
    senders: Vec<mpsc::Sender<Result<Option<Chunk>>>>,
) {
    let split_all = async {
        while let Some(chunk) = chunks.try_next().await? {
            let pieces = partition(&env, &stage, chunk, senders.len()).await?;
            for (sender, piece) in senders.iter().zip(pieces).filter(|(_, piece)| piece.rows > 0) {
                sender.send(Ok(Some(piece))).await.map_err(|_| withdrawn())?;
            }
        }
        Ok(())
    };
    let ending: Result<()> = split_all.await;
    for sender in senders {
        sender.send(ending.clone().map(|()| None)).await.ok();
    }
}

async fn partition(env: &Env, stage: &Arc<Stage>, chunk: Chunk, count: usize) -> Result<Vec<Chunk>> {
    let stage = stage.clone();
    env.compute.run(Class::Step, move || volans_engine::partition(&stage, &chunk, count)).await
}

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Partition {
    index: usize,
    of: usize,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ReadPartition {
    offer: ExchangeId,
    partition: Partition,
}

impl StreamQuestion for ReadPartition {
    type Head = ();
    type Item = Chunk;

    async fn open(self, local: LocalShards) -> Result<Opened<(), Chunk>> {
        Ok(Opened { head: (), first: Vec::new(), rest: Some(local.reads.exchanges.take(local.reads.env(), self)?) })
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MergePartition {
    stage: Arc<Stage>,
    partition: Partition,
    offers: Vec<(NodeId, ExchangeId)>,
    /// This partition's groups of the nodes that had too few to offer.
    given: Vec<Chunk>,
}

impl StreamQuestion for MergePartition {
    type Head = ();
    type Item = Chunk;

    async fn open(self, local: LocalShards) -> Result<Opened<(), Chunk>> {
        let (Self { stage, partition, offers, given }, LocalShards { reads, request, .. }) = (self, &local);
        let read = |(node, offer)| reads.open(node, Share::empty(request), ReadPartition { offer, partition }, request);
        let offered = try_join_all(offers.into_iter().map(read)).await?.into_iter().map(Opened::into_items);
        let chunks = stream::iter(given).map(Ok).chain(stream::select_all(offered)).boxed();
        let merged = reads.combine(stage, chunks, request, volans_engine::merge).await?;
        reads.env().meters.partitions_merged.inc();
        Ok(Opened { head: (), first: Vec::new(), rest: Some(merged) })
    }
}

/// The coordinator's side. Some of the answers are offers.
pub(super) async fn merge_by_partition(
    snapshot: &Snapshot,
    stage: Arc<Stage>,
    answers: Vec<(NodeId, Opened<ChunksHead, Chunk>)>,
    request: &Request,
) -> Result<Items<Chunk>> {
    let (reads, count) = (&snapshot.0.reads, answers.len());
    let (mut nodes, mut offers, mut holds, mut given) = (Vec::new(), Vec::new(), Vec::new(), vec![Vec::new(); count]);
    for (node, Opened { head, first, rest }) in answers {
        nodes.push(node);
        offers.extend(head.exchange.map(|offer| (node, offer)));
        holds.push(rest);
        for chunk in first {
            let pieces = partition(reads.env(), &stage, chunk, count).await?;
            given
                .iter_mut()
                .zip(pieces)
                .filter(|(_, piece)| piece.rows > 0)
                .for_each(|(given, piece)| given.push(piece));
        }
    }
    let merge = |(index, (node, given))| {
        let partition = Partition { index, of: count };
        let question = MergePartition { stage: stage.clone(), partition, offers: offers.clone(), given };
        reads.open(node, Share::empty(request), question, request)
    };
    let merged = try_join_all(nodes.into_iter().zip(given).enumerate().map(merge)).await?;
    // Each node has read all of its partition before it answers.
    drop(holds);
    let groups = stream::select_all(merged.into_iter().map(Opened::into_items)).boxed();
    let is_ordered = matches!(&stage.output, Output::Groups(grouping) if !grouping.order.is_empty());
    if is_ordered || limit_of(&stage).is_some() {
        return reads.combine(stage, groups, request, volans_engine::rank_groups).await;
    }
    Ok(groups)
}
