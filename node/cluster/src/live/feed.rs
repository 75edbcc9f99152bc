//! Shows this node's arrivals to its listeners: published records, batches and documents.
//!
//! The request that brought them waits until they are read. That bounds the memory which arrivals can take, and
//! keeps them in order.

use std::sync::Arc;

use futures::future::join_all;
use rayon::prelude::*;
use volans_columns::{Batch, Documents, Source};
use volans_shared::Result;

use super::batch_records::BatchRecords;
use super::listener::{Listener, Matches};
use super::{Live, records, serve};
use crate::base::Env;
use crate::base::compute::Class;

type Block = Arc<dyn Source>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Novelty {
    /// The collection had no documents with these ids.
    New,
    Rewritten,
}

impl Live {
    pub(crate) async fn publish(
        self: &Arc<Self>,
        application: &str,
        stream: &str,
        text: Vec<u8>,
        first_line: u64,
    ) -> Result<u64> {
        /// About how many bytes are as much work as a row of a scan.
        const BYTES_PER_ROW: u64 = 2;
        let listeners = self.audience(application, stream, None).await;
        let work = text.len() as u64 / BYTES_PER_ROW;
        let blocks =
            self.router.env.compute.run(Class::for_rows(work), move || records::cut(&text, first_line)).await?;
        let count = blocks.iter().map(|block| block.len() as u64).sum();
        self.show(listeners, blocks.into_iter().map(|block| Arc::new(block) as Block).collect(), work).await;
        Ok(count)
    }

    /// A batch has been acknowledged.
    pub(crate) async fn batch_added(self: &Arc<Self>, application: &str, batch: &Arc<Batch>) {
        let tables: Vec<&str> = batch.tables().collect();
        for table in tables {
            let listeners = self.audience(application, table, None).await;
            if !listeners.is_empty() {
                let block = Arc::new(BatchRecords::new(batch.clone(), table));
                self.show(listeners, vec![block], batch.objects() as u64).await;
            }
        }
    }

    /// A write of these documents, each with its id, has been acknowledged.
    pub(crate) async fn documents_written<'a>(
        self: &Arc<Self>,
        application: &str,
        collection: &str,
        novelty: Novelty,
        documents: impl IntoIterator<Item = (i64, &'a str)>,
    ) {
        if !self.is_heard(application, collection).await {
            return;
        }
        let mut block = Documents::temporary();
        documents.into_iter().for_each(|(id, text)| block.push(id, text));
        let new_id = block.iter().next().map(|(id, _)| id).filter(|_| novelty == Novelty::New);
        let (listeners, rows) = (self.audience(application, collection, new_id).await, block.len() as u64);
        self.show(listeners, vec![Arc::new(block)], rows).await;
    }

    /// Whether any query listens to this name.
    pub(crate) async fn is_heard(self: &Arc<Self>, application: &str, name: &str) -> bool {
        !self.listeners_of(application, name).await.is_empty()
    }

    async fn listeners_of(self: &Arc<Self>, application: &str, name: &str) -> Vec<Arc<Listener>> {
        self.caught_up.get_or_init(|| serve::catch_up(self)).await;
        self.listeners.read().iter().filter(|listener| listener.hears(application, name)).cloned().collect()
    }

    /// The listeners for which an arrival [counts](Listener::counts).
    async fn audience(self: &Arc<Self>, application: &str, name: &str, new_id: Option<i64>) -> Vec<Arc<Listener>> {
        let mut audience = Vec::new();
        for listener in self.listeners_of(application, name).await {
            if listener.counts(new_id).await {
                audience.push(listener);
            }
        }
        audience
    }

    /// Runs in a task of its own, so that all listeners see all blocks even if the client leaves.
    async fn show(&self, listeners: Vec<Arc<Listener>>, blocks: Vec<Block>, work: u64) {
        if listeners.is_empty() {
            return;
        }
        let env = &self.router.env;
        if let Ok(Err(error)) = env.tasks.spawn(read_and_deliver(env.clone(), listeners, blocks, work)).await {
            tracing::error!(%error, "live queries missed some arrivals");
        }
    }
}

async fn read_and_deliver(env: Arc<Env>, listeners: Vec<Arc<Listener>>, blocks: Vec<Block>, work: u64) -> Result<()> {
    let (readers, memory) = (listeners.clone(), env.memory.queries.limit());
    // One thread takes a block through all queries, so each path is made into a column once, and is read while it is
    // in that core's cache. The block is dropped there, unless it has matches to send.
    let read = move |block: Block| {
        let matches =
            |(at, listener): (usize, &Arc<Listener>)| Some((at, block.clone(), listener.read(&block, 0, memory)?));
        readers.iter().enumerate().filter_map(matches).collect::<Vec<_>>()
    };
    let found: Vec<_> = env
        .compute
        .run(Class::for_rows(work), move || Ok(blocks.into_par_iter().with_max_len(1).map(read).collect()))
        .await?;

    let mut by_listener = Vec::from_iter(listeners.iter().map(|_| Vec::new()));
    found.into_iter().flatten().for_each(|(at, block, matches)| by_listener[at].push((block, matches)));
    let deliveries = listeners.into_iter().zip(by_listener).map(|(listener, found)| deliver(&env, listener, found));
    join_all(deliveries).await.into_iter().collect()
}

/// Offers a listener's matches in their order, and reads on in a block where a window asks for later ones.
async fn deliver(env: &Env, listener: Arc<Listener>, found: Vec<(Block, Matches)>) -> Result<()> {
    for (block, mut matches) in found {
        let (total, mut taken) = (matches.page.total, 0_u64);
        while let Some(count) = listener.offer(matches).await {
            taken = taken.saturating_add(count);
            if taken >= total {
                break;
            }
            let (reader, block, memory) = (listener.clone(), block.clone(), env.memory.queries.limit());
            let Some(later) =
                env.compute.run(Class::for_rows(total), move || Ok(reader.read(&block, taken, memory))).await?
            else {
                break;
            };
            matches = later;
        }
    }
    Ok(())
}
