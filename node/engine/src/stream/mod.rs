//! Running a tabular stage as streams of chunks, on one node or on several.

mod partition;
mod two_steps;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use volans_columns::{Chunk, Rows};
use volans_shared::plan::{Filter, Grouping, Listing, Order, Output, Scalar, Stage};
use volans_shared::{Error, Result};

pub use self::partition::partition;
use crate::grouping::{self, Groups, Step};
use crate::listing::{self, PartScan};
use crate::query::{ChunkQuery, chunk_part};
use crate::run::{self, BATCH_ROWS};
use crate::{Budget, Inputs};

/// It does nothing until it is asked for a chunk, and then blocks, using the current thread pool. It gives no empty
/// chunk, and ends after an error.
pub type ChunkStream = Box<dyn Iterator<Item = Result<Chunk>> + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Phase {
    /// The query has all of the stage's parts, and gives its result.
    Whole,
    /// It has some of them, and gives what [`merge`] takes.
    Partial,
}

/// A listing with no order has a stream for each part, and any threads may pull them at once. Other stages have one.
pub fn stream(query: ChunkQuery, phase: Phase) -> Vec<ChunkStream> {
    let stage = query.stage.clone();
    match &stage.output {
        Output::Rows(listing) if listing.order.is_empty() && stage.expand.is_none() => scans(query, listing.limit),
        Output::Rows(_) if stage.expand.is_none() => vec![once(move || top(&query, phase))],
        Output::Groups(grouping) if stage.expand.is_none() => vec![match phase {
            Phase::Whole => two_steps::by_argument(&query, grouping)
                .or_else(|| two_steps::distinct_count(&query, grouping))
                .unwrap_or_else(|| groups(query, Step::Whole)),
            Phase::Partial => groups(query, Step::Partial),
        }],
        Output::FirstOfEach(_) if stage.expand.is_none() => vec![lazily(move || first_of_each(query))],
        _ => vec![once(|| Err(not_tabular()))],
    }
}

/// If not, the partial chunks are the result as they are, up to the stage's limit.
pub fn needs_merge(stage: &Stage) -> bool {
    match &stage.output {
        Output::Rows(listing) => !listing.order.is_empty(),
        Output::FirstOfEach(_) => false,
        _ => true,
    }
}

/// The stage's result, from its partial chunks.
pub fn merge(stage: Arc<Stage>, inputs: Arc<Inputs>, chunks: Vec<Chunk>, budget: Arc<Budget>) -> ChunkStream {
    let Listing { columns, order, limit } = match &stage.output {
        Output::Rows(listing) => listing,
        Output::Groups(grouping) => {
            let keys = (0..grouping.keys.len()).map(Scalar::Column).collect();
            let stage = merging_stage(&stage, Grouping { keys, ..grouping.clone() });
            return lazily(move || {
                let parts = chunks.into_iter().map(|chunk| chunk_part(&chunk)).collect();
                Ok(groups(ChunkQuery { stage, inputs, parts, budget }, Step::Merge))
            });
        }
        _ => return once(|| Err(not_tabular())),
    };
    let appended_key = |(at, key): (usize, &Order)| Order { by: Scalar::Column(columns.len() + at), ..*key };
    let order = order.iter().enumerate().map(appended_key).collect();
    let listing = Listing { columns: (0..columns.len()).map(Scalar::Column).collect(), order, limit: *limit };
    once(move || listing::top_of_chunks(&chunks, &listing, &stage, &inputs, &budget))
}

/// Ranks and cuts the groups that were merged in several [partitions](partition).
pub fn rank_groups(stage: Arc<Stage>, inputs: Arc<Inputs>, chunks: Vec<Chunk>, budget: Arc<Budget>) -> ChunkStream {
    once(move || match &stage.output {
        Output::Groups(grouping) => listing::top_of_chunks(&chunks, &grouping.final_order(), &stage, &inputs, &budget),
        _ => Err(not_tabular()),
    })
}

fn scans(query: ChunkQuery, limit: Option<u64>) -> Vec<ChunkStream> {
    let ChunkQuery { stage, inputs, parts, budget } = query;
    let quota = Arc::new(AtomicU64::new(limit.unwrap_or(u64::MAX)));
    let scan = |part| {
        let query =
            ChunkQuery { stage: stage.clone(), inputs: inputs.clone(), parts: vec![part], budget: budget.clone() };
        let quota = quota.clone();
        lazily(move || {
            let mut scan = PartScan::new(&query, quota)?;
            Ok(pull(move || scan.as_mut().map_or(Ok(None), PartScan::next_chunk)))
        })
    };
    parts.into_iter().map(scan).collect()
}

fn first_of_each(query: ChunkQuery) -> Result<ChunkStream> {
    let Output::FirstOfEach(plan) = &query.stage.output else { return Err(not_tabular()) };
    let columns = plan.columns.clone();
    let Some(rows) = grouping::first_of_each(plan, &query.job())? else {
        let output = Output::Rows(Listing { columns, ..Listing::default() });
        let stage = Arc::new(Stage::new(query.stage.scan.clone(), query.stage.filter.clone(), output));
        return Ok(Box::new(scans(ChunkQuery { stage, ..query }, None).into_iter().flatten()));
    };
    let batches =
        |(part, rows): (usize, &Vec<u32>)| Vec::from_iter(rows.chunks(BATCH_ROWS).map(|rows| (part, rows.to_vec())));
    let mut batches = Vec::from_iter(rows.iter().enumerate().flat_map(batches)).into_iter();
    Ok(pull(move || {
        let fetch =
            |(part, rows)| listing::whole_chunk(&query.job().binder(part).pick(rows), &Vec::from_iter(&columns));
        batches.next().map(fetch).transpose()
    }))
}

/// A partial result has the sort keys after its columns.
fn top(query: &ChunkQuery, phase: Phase) -> Result<Chunk> {
    let Output::Rows(listing) = &query.stage.output else { return Err(not_tabular()) };
    let keys = listing.order.iter().map(|key| &key.by).filter(|_| phase == Phase::Partial);
    listing::top(&query.job(), listing, &listing.columns.iter().chain(keys).collect::<Vec<_>>())
}

fn groups(query: ChunkQuery, step: Step) -> ChunkStream {
    lazily(move || {
        let mut groups = Groups::new(query, step)?;
        Ok(pull(move || groups.next_chunk()))
    })
}

/// The grouping's keys must read the columns of partial chunks.
fn merging_stage(stage: &Stage, grouping: Grouping) -> Arc<Stage> {
    Arc::new(Stage::new(stage.scan.clone(), Filter::ALL, Output::Groups(grouping)))
}

/// The rows of the one chunk that `make` gives.
fn once(make: impl FnOnce() -> Result<Chunk> + Send + 'static) -> ChunkStream {
    lazily(move || {
        let whole = make()?;
        Ok(match whole.rows {
            1..=BATCH_ROWS => Box::new([Ok(whole)].into_iter()),
            rows => Box::new(run::batches(0..rows).map(move |rows| whole.take(&Rows::Range(rows)))),
        })
    })
}

fn lazily(start: impl FnOnce() -> Result<ChunkStream> + Send + 'static) -> ChunkStream {
    Box::new(
        std::iter::once_with(start)
            .flat_map(|started| started.unwrap_or_else(|error| Box::new([Err(error)].into_iter()))),
    )
}

/// Calls `next` until it gives nothing or fails, and then drops it with the memory that it holds.
fn pull(next: impl FnMut() -> Result<Option<Chunk>> + Send + 'static) -> ChunkStream {
    let mut next = Some(next);
    Box::new(std::iter::from_fn(move || {
        let chunk = next.as_mut()?().transpose();
        next.take_if(|_| !matches!(chunk, Some(Ok(_))));
        chunk
    }))
}

fn not_tabular() -> Error {
    Error::internal("only a tabular stage that expands nothing can be run as a stream of chunks")
}
