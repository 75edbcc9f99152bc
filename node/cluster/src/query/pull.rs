//! Pulls the engine's blocking streams of chunks on the compute pool. A reader that pauses holds no thread.

use std::collections::VecDeque;
use std::sync::Arc;

use futures::{StreamExt, stream};
use rayon::prelude::*;
use volans_columns::Chunk;
use volans_engine::ChunkStream;
use volans_shared::{Error, Result};

use super::parts::Sources;
use super::stream::{Items, Opened};
use crate::base::Env;
use crate::base::compute::{Class, cores};

/// A stream is pulled until it has this many rows waiting, and ahead of its turn until it has this many bytes.
const ROWS_AT_ONCE: usize = 1 << 16;
const BYTES_AHEAD: usize = 4 << 20;
/// While no rows are found, up to this many streams for each core are tried at once.
const MOST_STREAMS_A_CORE: usize = 4;

/// Gives the chunks of several streams in their order, and pulls the first few of them in parallel.
pub(super) struct Puller {
    streams: VecDeque<Pulled>,
    /// How many streams are pulled at once.
    width: usize,
    /// What the streams read, if that is stored data.
    sources: Option<Arc<Sources>>,
}

struct Pulled {
    /// Absent once it has ended.
    stream: Option<ChunkStream>,
    chunks: Vec<Chunk>,
}

impl Pulled {
    fn fill(&mut self, is_first: bool) -> Result<()> {
        let is_full = |chunks: &[Chunk]| match is_first {
            true => chunks.iter().map(|chunk| chunk.rows).sum::<usize>() >= ROWS_AT_ONCE,
            false => chunks.iter().map(|chunk| chunk.bytes().max(chunk.rows)).sum::<usize>() >= BYTES_AHEAD,
        };
        while let Some(stream) = self.stream.as_mut().filter(|_| !is_full(&self.chunks)) {
            match stream.next() {
                Some(chunk) => self.chunks.push(chunk?),
                None => self.stream = None,
            }
        }
        Ok(())
    }
}

impl Puller {
    /// With a limit, the first stream is likely to be enough, so it is tried alone.
    pub(super) fn new(streams: Vec<ChunkStream>, has_limit: bool, sources: Option<Arc<Sources>>) -> Self {
        let streams = streams.into_iter().map(|stream| Pulled { stream: Some(stream), chunks: Vec::new() }).collect();
        Self { streams, width: if has_limit { 1 } else { cores() }, sources }
    }

    /// One round of pulling, which gives the chunks that are next in order. There may be none yet. It blocks.
    pub(super) fn step(&mut self) -> Result<Vec<Chunk>> {
        let width = self.width.min(self.streams.len());
        let window = &mut self.streams.make_contiguous()[..width];
        let filled =
            window.par_iter_mut().enumerate().with_max_len(1).try_for_each(|(at, pulled)| pulled.fill(at == 0));
        filled.map_err(|error| self.blame(error))?;
        let mut ready = Vec::new();
        while let Some(first) = self.streams.front_mut() {
            ready.append(&mut first.chunks);
            if self.streams.pop_front_if(|first| first.stream.is_none()).is_none() {
                break;
            }
        }
        if ready.is_empty() {
            self.width = (self.width * 2).min(MOST_STREAMS_A_CORE * cores());
        }
        Ok(ready)
    }

    fn blame(&self, error: Error) -> Error {
        match &self.sources {
            Some(sources) => sources.blame(error),
            None => error,
        }
    }

    /// The answer that begins with the chunks of a first [`step`](Self::step).
    pub(super) fn into_answer<H>(self, head: H, first: Vec<Chunk>, env: &Arc<Env>, class: Class) -> Opened<H, Chunk> {
        Opened { head, first, rest: (!self.streams.is_empty()).then(|| self.into_items(env.clone(), class)) }
    }

    pub(super) fn into_items(self, env: Arc<Env>, class: Class) -> Items<Chunk> {
        let step = move |mut puller: Self| {
            let env = env.clone();
            async move {
                if puller.streams.is_empty() {
                    return Ok(None);
                }
                let (chunks, puller) = env.compute.run(class, move || Ok((puller.step()?, puller))).await?;
                Result::<_>::Ok(Some((stream::iter(chunks).map(Ok), puller)))
            }
        };
        futures::TryStreamExt::try_flatten(stream::try_unfold(self, step)).boxed()
    }
}
