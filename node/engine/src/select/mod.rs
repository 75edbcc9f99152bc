//! Pages of rows. The [top](crate::top) rows are found first, and only their [`cells`] are read.

mod cells;
mod cursor;

use std::collections::BTreeMap;

use hashbrown::HashSet;
use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_shared::plan::{Cell, Expr, Page, Scan, Select, SortKey};
use volans_shared::{Collation, Result, Value};

pub use self::cursor::{Cursor, SortedRows};
use crate::bind::Binder;
use crate::scan::{Job, Part};
use crate::top::{self, Contender, Direction, compare};

/// A select's partial result: the first `skip + limit` rows of those seen, in order.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Candidates {
    rows: Vec<Candidate>,
    total: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Candidate {
    keys: Vec<Value>,
    shard: String,
    cells: Vec<Value>,
}

pub(crate) fn execute<'a>(select: &'a Select, job: &Job<'a>) -> Result<Candidates> {
    let is_in_id_order = job.parts.iter().all(|part| part.source.is_in_id_order());
    // Rows of a part tie in ID order anyway. So an ID that is the last key, or that orders the parts of one shard, is
    // read only for the rows that are still in the running.
    let (keys, ends_in_id) = match &select.order[..] {
        [keys @ .., SortKey { by: Expr::Id, descending: false, collation: Collation::Bytes, .. }] if is_in_id_order => {
            (keys, true)
        }
        keys => (keys, false),
    };
    let has_split_shard = has_split_shard(job);
    let bind = |binder: &Binder<'a>| {
        let id = (has_split_shard && !is_in_id_order).then_some((&Expr::Id, Collation::Bytes));
        let keys = keys.iter().map(|key| (&key.by, key.collation)).chain(id);
        keys.map(|(by, collation)| binder.ranked(binder.expr(by)?, collation)).collect()
    };
    let (order, wanted) = (directions(select), wanted(select));
    let early_order = &order[..keys.len()];
    let (total, mut rows) = top::contenders(job, early_order, wanted, bind)?;

    let shard = |row: &Contender| &job.parts[row.part].shard;
    let by_keys_and_shard =
        |a: &Contender, b: &Contender| compare(&order, &a.keys, &b.keys).then(shard(a).cmp(shard(b)));
    rows.sort_by(by_keys_and_shard);
    if ends_in_id || has_split_shard {
        if let Some(last) = wanted.checked_sub(1).and_then(|last| rows.get(last)) {
            let contends = |row: &Contender| match ends_in_id {
                true => compare(early_order, &row.keys, &last.keys).is_le(),
                false => by_keys_and_shard(row, last).is_le(),
            };
            rows.truncate(rows.partition_point(contends));
        }
        let ids = cells_of(&[Cell::First(Expr::Id)], &rows, job)?;
        rows.iter_mut().zip(ids).for_each(|(row, id)| row.keys.extend(id));
        let by_id = |a: &Contender, b: &Contender| a.keys[keys.len()].order(&b.keys[keys.len()], Collation::Bytes);
        rows.sort_by(|a, b| by_keys_and_shard(a, b).then_with(|| by_id(a, b)));
    }
    rows.truncate(wanted);
    let cells = cells_of(&select.cells, &rows, job)?;
    let candidate = |(row, cells): (Contender, _)| Candidate { shard: shard(&row).clone(), keys: row.keys, cells };
    Ok(Candidates { rows: rows.into_iter().zip(cells).map(candidate).collect(), total })
}

/// Whether some shard of a table has several parts. The blocks of a collection follow each other in ID order.
fn has_split_shard(job: &Job<'_>) -> bool {
    let mut shards = HashSet::new();
    matches!(job.stage.scan, Scan::Table { .. }) && !job.parts.iter().all(|part| shards.insert(&part.shard))
}

fn cells_of(cells: &[Cell], rows: &[Contender], job: &Job<'_>) -> Result<Vec<Vec<Value>>> {
    let mut rows_by_part = BTreeMap::<usize, Vec<u32>>::new();
    rows.iter().for_each(|row| rows_by_part.entry(row.part).or_default().push(row.row));
    let read = |(at, rows): (usize, Vec<u32>)| {
        let part = &job.parts[at];
        let parts = [Part { source: part.source.reopen().unwrap_or_else(|| part.source.clone()), ..part.clone() }];
        Ok((at, cells::read(cells, &Job { parts: &parts, ..*job }.binder(0).pick(rows))?.into_iter()))
    };
    let mut by_part = Vec::from_iter(rows_by_part).into_par_iter().map(read).collect::<Result<BTreeMap<_, _>>>()?;
    Ok(rows.iter().map(|row| by_part.get_mut(&row.part).and_then(Iterator::next).unwrap_or_default()).collect())
}

fn directions(select: &Select) -> Vec<Direction> {
    select.order.iter().map(Direction::from).collect()
}

fn wanted(select: &Select) -> usize {
    select.limit.map_or(usize::MAX, |limit| select.skip.saturating_add(limit) as usize)
}

impl Candidates {
    pub(crate) fn merge(select: &Select, all: Vec<Self>) -> Self {
        let (total, order) = (all.iter().map(|candidates| candidates.total).sum(), directions(select));
        let mut rows: Vec<Candidate> = all.into_iter().flat_map(|candidates| candidates.rows).collect();
        rows.sort_by(|a, b| compare(&order, &a.keys, &b.keys).then_with(|| a.shard.cmp(&b.shard)));
        rows.truncate(wanted(select));
        Self { rows, total }
    }

    pub(crate) fn finish(self, select: &Select) -> Page {
        Page {
            rows: self.rows.into_iter().skip(select.skip as usize).map(|row| row.cells).collect(),
            total: self.total,
        }
    }
}
