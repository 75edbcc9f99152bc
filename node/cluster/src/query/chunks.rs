//! Runs a listing or a grouping under a snapshot, and gives its result as a stream of chunks of columns.

use std::sync::Arc;

use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use serde::{Deserialize, Serialize};
use volans_columns::{Chunk, Rows};
use volans_engine::{ChunkQuery, ChunkStream, Inputs, Phase};
use volans_shared::plan::{Output, Stage, Statistics};
use volans_shared::{Error, Result};

use super::exchange::{self, ExchangeId};
use super::pull::Puller;
use super::stream::{Items, Opened, StreamQuestion};
use super::{LocalShards, Reads, Snapshot};
use crate::base::Request;
use crate::base::compute::Class;

/// How many chunks wait for their reader.
const CHUNKS_AHEAD: usize = 4;

/// Gives the stage's result if the node has all of its rows, and else the node's partial result.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct StreamChunks(Arc<Stage>);

#[derive(Serialize, Deserialize)]
pub(super) struct ChunksHead {
    statistics: Statistics,
    /// Set if the node has so many groups that it keeps them for an [exchange], and sends none itself.
    pub(super) exchange: Option<ExchangeId>,
}

impl StreamQuestion for StreamChunks {
    type Head = ChunksHead;
    type Item = Chunk;

    async fn open(self, local: LocalShards) -> Result<Opened<ChunksHead, Chunk>> {
        let (stage, reads, sources) = (self.0, &local.reads, Arc::new(local.sources().await?));
        let (rows, phase) = (sources.rows, if local.is_whole { Phase::Whole } else { Phase::Partial });
        let may_exchange = matches!(&stage.output, Output::Groups(grouping) if !grouping.keys.is_empty());
        // The first step of a grouping or a ranking reads all rows. That of a plain listing reads a few parts.
        let class = if volans_engine::needs_merge(&stage) { Class::for_rows(rows) } else { Class::for_step(rows) };
        let (inputs, own_stage) = (reads.inputs(Inputs::default()), stage.clone());
        let start = move |budget| {
            let (parts, statistics) = sources.open(&own_stage)?;
            let has_limit = limit_of(&own_stage).is_some();
            let query = ChunkQuery { stage: own_stage, inputs, parts, budget: Arc::new(budget) };
            let mut puller = Puller::new(volans_engine::stream(query, phase), has_limit, Some(sources));
            Ok((puller.step()?, puller, statistics))
        };
        let (first, puller, statistics) = local.compute(class, start).await?;
        let opened = puller.into_answer((), first, reads.env(), Class::for_step(rows));
        if may_exchange && phase == Phase::Partial && opened.rest.is_some() {
            let (id, hold) = reads.exchanges.offer(stage, opened.into_items());
            return Ok(Opened {
                head: ChunksHead { statistics, exchange: Some(id) },
                first: Vec::new(),
                rest: Some(hold),
            });
        }
        Ok(Opened { head: ChunksHead { statistics, exchange: None }, first: opened.first, rest: opened.rest })
    }
}

impl Snapshot {
    /// The result of a stage whose output is `Rows` or `Groups`. Work starts at once, and stays a little ahead of the
    /// reader. Dropping the stream stops it. The rows of a plain listing that one node has come in the order of its parts.
    pub fn stream(&self, stage: Stage) -> BoxStream<'static, Result<Chunk>> {
        self.spawn_stream(CHUNKS_AHEAD, |snapshot, request| snapshot.open_chunks(Arc::new(stage), request))
    }

    async fn open_chunks(self, stage: Arc<Stage>, request: Request) -> Result<Items<Chunk>> {
        let (reads, request, question) = (&self.0.reads, &request, &StreamChunks(stage.clone()));
        let open = |node, share| async move { Ok((node, reads.open(node, share, question.clone(), request).await?)) };
        let mut answers = self.read(self.resolve(&stage.scan)?, open).await?;
        if answers.is_empty() {
            // A grouping with no keys has a row even if there are no shards.
            answers.push(open(reads.router.id(), self.share(Vec::new(), 0)).await?);
        }
        answers.iter().for_each(|(_, answer)| self.0.statistics.lock().add(answer.head.statistics.clone()));
        if answers.iter().any(|(_, answer)| answer.head.exchange.is_some()) {
            return exchange::merge_by_partition(&self, stage, answers, request).await;
        }
        let is_whole = answers.len() == 1;
        let chunks = stream::select_all(answers.into_iter().map(|(_, answer)| answer.into_items())).boxed();
        match (is_whole, volans_engine::needs_merge(&stage)) {
            (true, _) => Ok(chunks),
            (false, false) => Ok(limited(chunks, limit_of(&stage))),
            (false, true) => reads.combine(stage, chunks, request, volans_engine::merge).await,
        }
    }
}

type Combine = fn(Arc<Stage>, Arc<Inputs>, Vec<Chunk>, Arc<volans_engine::Budget>) -> ChunkStream;

impl Reads {
    /// Gathers all of the chunks within the queries' memory, and streams what the engine makes of them.
    pub(super) async fn combine(
        &self,
        stage: Arc<Stage>,
        mut chunks: Items<Chunk>,
        request: &Request,
        combine: Combine,
    ) -> Result<Items<Chunk>> {
        let env = self.env();
        let (mut gathered, mut memory) = (Vec::new(), env.memory.queries.reservation());
        while let Some(chunk) = chunks.try_next().await? {
            if !memory.try_resize(memory.bytes() + chunk.bytes()) {
                return Err(Error::limit(format!(
                    "the partial results of the query do not fit in the memory of node {}: ask for fewer groups",
                    env.id
                )));
            }
            gathered.push(chunk);
        }
        let class = Class::for_step(gathered.iter().map(|chunk| chunk.rows as u64).sum());
        let combined = combine(stage, self.inputs(Inputs::default()), gathered, Arc::new(env.budget(request)));
        let items = Puller::new(vec![combined], false, None).into_items(env.clone(), class);
        Ok(holding(items, memory))
    }
}

/// Keeps something alive for as long as the stream is.
pub(super) fn holding<T: 'static>(items: Items<T>, held: impl Send + 'static) -> Items<T> {
    items.inspect(move |_| _ = &held).boxed()
}

pub(super) fn limit_of(stage: &Stage) -> Option<u64> {
    match &stage.output {
        Output::Rows(listing) => listing.limit,
        Output::Groups(grouping) => grouping.limit,
        _ => None,
    }
}

fn limited(chunks: Items<Chunk>, limit: Option<u64>) -> Items<Chunk> {
    let next = |(mut chunks, left): (Items<Chunk>, u64)| async move {
        let Some(chunk) = (if left == 0 { None } else { chunks.try_next().await? }) else { return Ok(None) };
        let chunk = if chunk.rows as u64 > left { chunk.take(&Rows::Range(0..left as usize))? } else { chunk };
        let left = left - chunk.rows as u64;
        Ok(Some((chunk, (chunks, left))))
    };
    stream::try_unfold((chunks, limit.unwrap_or(u64::MAX)), next).boxed()
}
