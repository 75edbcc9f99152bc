//! Spreading a stage over the cores: each source is bound once and cut into morsels, and each morsel is read block by
//! block.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::{BLOCK_ROWS, Documents, RowSet, Rows, Source, kernels};
use volans_shared::Result;
use volans_shared::plan::{Expr, Filter, Stage};

use crate::bind::{Binder, required_ranges};
use crate::run::{self, Mask, Predicate};
use crate::{Budget, Inputs, Matcher};

/// One source of a stage's rows. A shard may have several.
#[derive(Clone)]
pub struct Part {
    /// The shard's name, or the collection's for each of its blocks.
    pub shard: String,
    pub source: Arc<dyn Source>,
    /// Rows of the stage's table that no query sees.
    pub deleted: Option<Arc<RowSet>>,
}

impl Part {
    pub fn new(shard: impl Into<String>, source: Arc<dyn Source>) -> Self {
        Self { shard: shard.into(), source, deleted: None }
    }

    #[must_use]
    pub fn without(self, deleted: Arc<RowSet>) -> Self {
        Self { deleted: Some(deleted), ..self }
    }

    /// `None` if no row can pass the filter.
    fn filtered<'a>(&self, binder: &Binder<'a>, filter: &'a Filter) -> Result<Option<Filtered<'a>>> {
        binder.budget.check()?;
        let candidates = binder.candidate_rows(filter)?;
        if candidates.is_empty() {
            return Ok(None);
        }
        let binder = binder.restricted_to(candidates.clone());
        let live = self.deleted.clone().map_or(Predicate::Const(true), Predicate::Live);
        let filter = Predicate::and(vec![live.clone(), binder.within(live).filter(filter)?]);
        let filter = filter.ordered_by_sample(&candidates, binder.budget);
        let rows = filter.extent(candidates);
        Ok(rows.map(|rows| Filtered {
            binder: binder.restricted_to(rows.clone()).within(filter.clone()),
            filter,
            rows,
        }))
    }
}

/// The numbers of a part's rows that pass the filter and are not deleted, ascending.
pub fn matching_rows(filter: &Filter, table: &str, inputs: &Inputs, part: &Part, budget: &Budget) -> Result<Vec<u32>> {
    match part.filtered(&Binder::new(&*part.source, &part.shard, table, inputs, budget), filter)? {
        Some(Filtered { filter, rows, .. }) => {
            let batches: Vec<_> = run::batches(rows).collect();
            let select = |batch| Ok(filter.select(batch, budget)?.into_numbers());
            Ok(batches.into_par_iter().map(select).collect::<Result<Vec<_>>>()?.concat())
        }
        None => Ok(Vec::new()),
    }
}

/// A part with the stage's filter bound.
pub(crate) struct Filtered<'a> {
    /// It has the filter as its guard.
    pub(crate) binder: Binder<'a>,
    pub(crate) filter: Predicate,
    /// No row outside these passes.
    pub(crate) rows: Range<usize>,
}

/// A stage with all that it needs to run.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub(crate) stage: &'a Stage,
    pub(crate) inputs: &'a Inputs,
    pub(crate) parts: &'a [Part],
    pub(crate) budget: &'a Budget,
}

/// As many rows as one thread takes at a time.
pub(crate) struct Morsel<'a> {
    /// Which of the job's parts.
    pub(crate) part: usize,
    pub(crate) rows: Range<usize>,
    pub(crate) budget: &'a Budget,
    pub(crate) filter: &'a Predicate,
}

/// The rows of a block that pass the filter.
pub(crate) struct Selection {
    pub(crate) rows: Rows<'static>,
    /// If set, `rows` is the whole block, of which only these count.
    pub(crate) mask: Option<Vec<bool>>,
    pub(crate) count: usize,
}

impl<'a> Job<'a> {
    pub(crate) fn binder(&self, part: usize) -> Binder<'a> {
        let Part { shard, source, .. } = &self.parts[part];
        Binder::new(&**source, shard, self.stage.scan.name(), self.inputs, self.budget)
    }

    pub(crate) fn filtered(&self, part: usize) -> Result<Option<Filtered<'a>>> {
        self.parts[part].filtered(&self.binder(part), &self.stage.filter)
    }

    /// Calls `bind` for each part in which a row may pass the filter, and `run` for each of its morsels.
    /// The results are in the order of the rows, so that sums of floats do not depend on which thread was first.
    pub(crate) fn scan<B: Sync, T: Send>(
        &self,
        bind: impl Fn(&Binder<'a>) -> Result<B> + Sync,
        run: impl Fn(&B, &Morsel<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let parts = self.candidates()?;
        let size = self.morsel_rows(&parts);
        let scan_part = |part: usize| {
            let Some(Filtered { binder, filter, rows: Range { start, end } }) = self.filtered(part)? else {
                return Ok(Vec::new());
            };
            let bound = bind(&binder)?;
            let first = start - start % BLOCK_ROWS;
            let size = (end - first).div_ceil((end - first).div_ceil(size)).next_multiple_of(BLOCK_ROWS);
            let morsel = |from: usize| {
                let rows = from.max(start)..end.min(from + size);
                run(&bound, &Morsel { part, rows, budget: self.budget, filter: &filter })
            };
            (first..end).into_par_iter().step_by(size).map(morsel).collect()
        };
        let results: Vec<Vec<T>> = parts.into_par_iter().with_max_len(1).map(scan_part).collect::<Result<_>>()?;
        Ok(results.into_iter().flatten().collect())
    }

    /// The parts that their least and greatest values do not exclude. They are found on one thread, since a query of
    /// one day in years of shards is over before a second thread would have woken.
    pub(crate) fn candidates(&self) -> Result<Vec<usize>> {
        let mut parts: Vec<usize> = (0..self.parts.len()).collect();
        for (of, test) in required_ranges(&self.stage.filter) {
            let matcher = Matcher::new(test)?;
            // An error comes again when the part is bound.
            parts.retain(|&part| self.binder(part).is_ruled_out(of, &matcher) != Ok(true));
        }
        Ok(parts)
    }

    /// Each morsel has groups of its own to merge, so they are as large as still keeps every core busy.
    fn morsel_rows(&self, parts: &[usize]) -> usize {
        let rows: usize = parts.iter().map(|&part| self.parts[part].source.rows(self.stage.scan.name())).sum();
        (rows / (2 * rayon::current_num_threads())).clamp(8 * BLOCK_ROWS, 512 * BLOCK_ROWS)
    }

    /// Parts that have a document for each value of `expr`, under the id or else the number of its row.
    pub(crate) fn expand(&self, expr: &'a Expr) -> Result<Vec<Part>> {
        let expand_part = |part: usize| {
            let binder = self.binder(part);
            let Part { shard, source, deleted } = &self.parts[part];
            let column = binder.materialize(binder.expr(expr)?)?;
            let mut documents = Documents::temporary();
            let is_live = |&row: &usize| deleted.as_ref().is_none_or(|deleted| !deleted.contains(row as u32));
            for row in (1..=binder.rows()).filter(is_live) {
                let id = source.document(row)?.map_or(row as i64, |(id, _)| id);
                for code in column.vector.row(row) {
                    let text = column.domain.value(code).to_json();
                    self.budget.spend(text.len())?;
                    documents.push(id, &text);
                }
            }
            Ok(Part::new(shard, Arc::new(documents)))
        };
        (0..self.parts.len()).into_par_iter().map(expand_part).collect()
    }
}

impl Morsel<'_> {
    /// Calls `visit` for each block in which some row passes.
    pub(crate) fn for_each_block(&self, mut visit: impl FnMut(Selection) -> Result<()>) -> Result<()> {
        for (at, block) in run::blocks(self.rows.clone()).enumerate() {
            // Reading the clock costs as much as filtering a twentieth of a block.
            if at % 4 == 0 {
                self.budget.check()?;
            }
            let rows = Rows::Range(block);
            let (count, mask) = match self.filter.test(&rows, self.budget)? {
                Mask::Uniform(passes) => (if passes { rows.len() } else { 0 }, None),
                Mask::Mixed(mask) => (kernels::count(&mask), Some(mask)),
            };
            if count > 0 {
                visit(Selection { mask: mask.filter(|_| count < rows.len()), rows, count })?;
            }
        }
        Ok(())
    }
}

impl Selection {
    /// Just the rows that pass.
    pub(crate) fn into_rows(self) -> Rows<'static> {
        match self.mask {
            Some(mask) => self.rows.pick(kernels::positions(&mask)),
            None => self.rows,
        }
    }

    /// Drops the mask if fewer than one row in `sparse` passes, since picking those out is then the lesser work.
    #[must_use]
    pub(crate) fn picked_if_below(self, sparse: usize) -> Self {
        match self.count.saturating_mul(sparse) <= self.rows.len() {
            true => Self { count: self.count, rows: self.into_rows(), mask: None },
            false => self,
        }
    }
}

impl std::fmt::Debug for Part {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Part").field("shard", &self.shard).finish_non_exhaustive()
    }
}
