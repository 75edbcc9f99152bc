//! Pages of rows. Each morsel finds its best rows by codes alone ([`best`]); those compete by value; and only the
//! winners' [`cells`] are read.

mod best;
mod cells;
mod standard;

use std::cmp::Ordering;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};
use volans_shared::plan::{Cell, Expr, Page, Select, SortKey};
use volans_shared::{Collation, Result, Value};

use self::best::Best;
use self::standard::Standard;
use crate::bind::{Bound, Scope};
use crate::scan::{Job, Morsel};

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

/// A candidate before its cells are read.
struct Place {
    keys: Vec<Value>,
    part: usize,
    row: u32,
}

pub(crate) fn execute<'a>(select: &'a Select, job: &Job<'a>) -> Result<Candidates> {
    let (order, ends_in_id) = split_order(select, job);
    let bind = |scope: &Scope<'a>| order.iter().map(|key| scope.ranked(scope.expr(&key.by)?, key.collation)).collect();
    let standard = Standard::new(order, wanted(select));
    let found = job.scan(bind, |keys: &Vec<Bound>, morsel| best_of(order, wanted(select), keys, &standard, morsel))?;
    let total = found.iter().map(|(total, _)| total).sum();
    let mut places: Vec<Place> = found.into_iter().flat_map(|(_, places)| places).collect();
    let shard = |place: &Place| &job.parts[place.part].shard;
    let sort = |places: &mut [Place]| {
        places.sort_by(|a, b| compare(&select.order, &a.keys, &b.keys).then_with(|| shard(a).cmp(shard(b))));
    };
    sort(&mut places);
    if ends_in_id {
        if let Some(last) = wanted(select).checked_sub(1).and_then(|last| places.get(last)) {
            places.truncate(places.partition_point(|place| compare(order, &place.keys, &last.keys).is_le()));
        }
        let ids = cells_of(&[Cell::First(Expr::Id)], &places, job)?;
        places.iter_mut().zip(ids).for_each(|(place, id)| place.keys.extend(id));
        sort(&mut places);
    }
    places.truncate(wanted(select));
    let cells = cells_of(&select.cells, &places, job)?;
    let candidate = |(place, cells): (Place, _)| Candidate { shard: shard(&place).clone(), keys: place.keys, cells };
    Ok(Candidates { rows: places.into_iter().zip(cells).map(candidate).collect(), total })
}

/// The keys that rows compete by within a part, and whether the ID follows them. Rows of a segment tie in ID order
/// anyway, so a last key of the ID matters only between shards, and is read only for the rows still in the running.
fn split_order<'a>(select: &'a Select, job: &Job<'_>) -> (&'a [SortKey], bool) {
    match &select.order[..] {
        [order @ .., SortKey { by: Expr::Id, descending: false, collation: Collation::Bytes, .. }]
            if job.parts.iter().all(|part| part.source.is_in_id_order()) =>
        {
            (order, true)
        }
        order => (order, false),
    }
}

/// The cells of each place.
fn cells_of(cells: &[Cell], places: &[Place], job: &Job<'_>) -> Result<Vec<Vec<Value>>> {
    let mut rows_by_part = vec![Vec::new(); job.parts.len()];
    places.iter().for_each(|place| rows_by_part[place.part].push(place.row));
    let read = |(part, rows): (usize, Vec<u32>)| match rows.is_empty() {
        true => Ok(Vec::new().into_iter()),
        false => cells::read(cells, &job.scope(part).pick(rows)).map(Vec::into_iter),
    };
    let mut by_part = rows_by_part.into_par_iter().enumerate().map(read).collect::<Result<Vec<_>>>()?;
    Ok(places.iter().map(|place| by_part[place.part].next().unwrap_or_default()).collect())
}

fn wanted(select: &Select) -> usize {
    select.limit.map_or(usize::MAX, |limit| select.skip.saturating_add(limit) as usize)
}

/// How many rows of the morsel pass, and the best of them.
fn best_of(
    order: &[SortKey],
    wanted: usize,
    keys: &[Bound],
    standard: &Standard<'_>,
    morsel: &Morsel<'_>,
) -> Result<(u64, Vec<Place>)> {
    let bar = keys.first().map_or(Ok(None), |key| standard.bar(&key.domain, morsel.budget))?;
    let mut best = Best::new(order, keys, wanted, bar, morsel.budget);
    let mut total = 0;
    morsel.for_each_block(|selection| {
        total += selection.count as u64;
        best.offer(selection)
    })?;
    let (rows, codes) = best.finish()?;
    morsel.budget.spend(rows.len() * (size_of::<Place>() + 2 * keys.len() * size_of::<Value>()))?;
    let place = |(at, row)| {
        let keys = keys.iter().zip(&codes).map(|(key, codes)| key.domain.value(codes.get(at))).collect();
        Place { keys, part: morsel.part, row }
    };
    let places: Vec<Place> = rows.into_iter().enumerate().map(place).collect();
    standard.raise(places.iter().filter_map(|place| place.keys.first().cloned()));
    Ok((total, places))
}

fn compare(order: &[SortKey], left: &[Value], right: &[Value]) -> Ordering {
    let mut by_key = order.iter().zip(left.iter().zip(right)).map(|(key, (a, b))| compare_by(key, a, b));
    by_key.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
}

fn compare_by(key: &SortKey, a: &Value, b: &Value) -> Ordering {
    match (a.is_null(), b.is_null()) {
        (false, false) if key.descending => b.compare(a, key.collation),
        (false, false) => a.compare(b, key.collation),
        (a, b) if key.nulls_last => a.cmp(&b),
        (a, b) => b.cmp(&a),
    }
}

impl Candidates {
    pub(crate) fn merge(select: &Select, all: Vec<Self>) -> Self {
        let total = all.iter().map(|candidates| candidates.total).sum();
        let mut rows: Vec<Candidate> = all.into_iter().flat_map(|candidates| candidates.rows).collect();
        rows.sort_by(|a, b| compare(&select.order, &a.keys, &b.keys).then_with(|| a.shard.cmp(&b.shard)));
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
