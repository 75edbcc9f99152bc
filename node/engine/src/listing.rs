//! Rows as chunks: all that pass a filter, as they are found, or the first few in some order.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rayon::prelude::*;
use volans_columns::{Array, Chunk, Rows};
use volans_shared::Result;
use volans_shared::plan::{Listing, Output, Scalar, Stage};

use crate::bind::{Binder, Bound};
use crate::query::{ChunkQuery, chunk_part};
use crate::run::{self, BATCH_ROWS, Predicate};
use crate::scan::{Filtered, Job};
use crate::top::{self, Direction};
use crate::{Budget, Inputs, misfit};

/// The rows of one part, a batch at a time.
pub(crate) struct PartScan {
    budget: Arc<Budget>,
    filter: Predicate,
    columns: Vec<Bound>,
    unread: Range<usize>,
    /// How many rows all scans of the query may still give.
    quota: Arc<AtomicU64>,
}

impl PartScan {
    /// Of the query's only part. `None` if it has no row to give.
    pub(crate) fn new(query: &ChunkQuery, quota: Arc<AtomicU64>) -> Result<Option<Self>> {
        let (job, Output::Rows(listing)) = (query.job(), &query.stage.output) else { return Err(misfit()) };
        if quota.load(Ordering::Relaxed) == 0 || job.candidates()?.is_empty() {
            return Ok(None);
        }
        let Some(Filtered { mut binder, mut filter, mut rows }) = job.filtered(0)? else { return Ok(None) };
        // Few rows are found first and then fetched, so that no column is read whole for their sake.
        let wanted = quota.load(Ordering::Relaxed).min(usize::MAX as u64) as usize;
        if wanted.min(binder.estimate_needed()) <= binder.rows() / 512 {
            let found = first_rows(&filter, rows, wanted, job.budget)?;
            if found.is_empty() {
                return Ok(None);
            }
            (filter, rows, binder) = (Predicate::Const(true), 1..found.len() + 1, binder.pick(found));
        }
        let columns = listing.columns.par_iter().map(|column| binder.scalar(column)).collect::<Result<_>>()?;
        Ok(Some(Self { budget: query.budget.clone(), filter, columns, unread: rows, quota }))
    }

    pub(crate) fn next_chunk(&mut self) -> Result<Option<Chunk>> {
        let rows = self.next_rows()?;
        let taken = |quota: u64| quota.min(rows.len() as u64);
        let before = self.quota.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |quota| Some(quota - taken(quota)));
        let rows = match taken(before.unwrap_or(0)) as usize {
            0 => return Ok(None),
            all if all == rows.len() => rows,
            some => rows.pick((0..some as u32).collect()),
        };
        let columns = self.columns.iter().map(|column| read(column, &rows, &self.budget)).collect::<Result<_>>()?;
        Ok(Some(Chunk { rows: rows.len(), columns }))
    }

    /// Batches in which few rows pass are joined, since each chunk has a cost of its own downstream.
    fn next_rows(&mut self) -> Result<Rows<'static>> {
        let mut found = Vec::new();
        for batch in run::batches(self.unread.clone()) {
            if found.len() as u64 >= self.quota.load(Ordering::Relaxed).min(BATCH_ROWS as u64 / 4) {
                break;
            }
            let rows = self.filter.select(batch.clone(), &self.budget)?;
            if found.len() + rows.len() > BATCH_ROWS {
                break;
            }
            self.unread.start = batch.end;
            match rows {
                Rows::Range(_) if found.is_empty() => return Ok(rows),
                _ => found.extend(rows.into_numbers()),
            }
        }
        Ok(Rows::List(found.into()))
    }
}

fn first_rows(filter: &Predicate, rows: Range<usize>, wanted: usize, budget: &Budget) -> Result<Vec<u32>> {
    let mut found = Vec::new();
    for block in run::blocks(rows) {
        found.extend(filter.select(block, budget)?.into_numbers());
        if found.len() >= wanted {
            found.truncate(wanted);
            break;
        }
    }
    Ok(found)
}

fn read(column: &Bound, rows: &Rows<'_>, budget: &Budget) -> Result<Array> {
    Ok(Array { domain: column.domain.clone(), vector: column.node.read(rows, budget)?.into_owned() })
}

/// The listing's first rows, in order, with `columns` for them.
pub(crate) fn top<'a>(job: &Job<'a>, listing: &'a Listing, columns: &[&'a Scalar]) -> Result<Chunk> {
    let order: Vec<Direction> = listing.order.iter().map(Direction::from).collect();
    let wanted = listing.limit.map_or(usize::MAX, |limit| limit as usize);
    let (_, mut rows) = top::contenders(job, &order, wanted, |binder| binder.sort_keys(&listing.order))?;
    rows.par_sort_by(|a, b| top::compare(&order, &a.keys, &b.keys));
    rows.truncate(wanted);

    let mut by_part: Vec<u32> = (0..rows.len() as u32).collect();
    by_part.sort_by_key(|&at| rows[at as usize].part);
    let fetch = |winners: &[u32]| {
        let binder = job.binder(rows[winners[0] as usize].part).pick(winners.iter().map(|&at| rows[at as usize].row));
        whole_chunk(&binder, columns)
    };
    let same_part = |a: &u32, b: &u32| rows[*a as usize].part == rows[*b as usize].part;
    let chunks = by_part.par_chunk_by(same_part).map(fetch).collect::<Result<Vec<_>>>()?;
    let mut places = vec![0; rows.len()];
    (0_u32..).zip(&by_part).for_each(|(place, &at)| places[at as usize] = place);
    Chunk::concat(&chunks, columns.len())?.take(&Rows::List(places.into()))
}

/// Like [`top`], over the rows of some chunks.
pub(crate) fn top_of_chunks(
    chunks: &[Chunk],
    listing: &Listing,
    stage: &Stage,
    inputs: &Inputs,
    budget: &Budget,
) -> Result<Chunk> {
    let stage = Stage::new(stage.scan.clone(), Default::default(), Output::Rows(Listing::default()));
    let parts: Vec<_> = chunks.iter().map(chunk_part).collect();
    top(&Job { stage: &stage, inputs, parts: &parts, budget }, listing, &listing.columns.iter().collect::<Vec<_>>())
}

/// The columns for all of the binder's rows.
pub(crate) fn whole_chunk<'a>(binder: &Binder<'a>, columns: &[&'a Scalar]) -> Result<Chunk> {
    let rows = Rows::Range(1..binder.rows() + 1);
    let column = |column: &&'a Scalar| read(&binder.scalar(column)?, &rows, binder.budget);
    Ok(Chunk { rows: rows.len(), columns: columns.par_iter().map(column).collect::<Result<_>>()? })
}
