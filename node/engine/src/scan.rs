//! Spreading a stage over the cores: each source is bound once and cut into morsels, and each morsel is read block by
//! block.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::{BLOCK_ROWS, Documents, Rows, Source, kernels};
use volans_shared::Result;
use volans_shared::plan::{Expr, Stage};

use crate::bind::{Scope, required_ranges};
use crate::run::{self, Mask, Predicate};
use crate::{Budget, Inputs, Matcher};

/// One source of a stage's rows.
#[derive(Clone)]
pub struct Part {
    /// The shard's name, or the collection's for each of its blocks.
    pub shard: String,
    pub source: Arc<dyn Source>,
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
    filter: &'a Predicate,
}

/// The rows of a block that pass the filter.
pub(crate) struct Selection {
    pub(crate) rows: Rows<'static>,
    /// If set, `rows` is the whole block, of which only these count.
    pub(crate) mask: Option<Vec<bool>>,
    pub(crate) count: usize,
}

impl<'a> Job<'a> {
    pub(crate) fn scope(&self, part: usize) -> Scope<'a> {
        let Part { shard, source } = &self.parts[part];
        Scope::new(&**source, shard, self.stage.scan.name(), self.inputs, self.budget)
    }

    /// Calls `bind` for each part in which a row may pass the filter, and `run` for each of its morsels.
    /// The results are in the order of the rows, so that sums of floats do not depend on which thread was first.
    pub(crate) fn scan<B: Sync, T: Send>(
        &self,
        bind: impl Fn(&Scope<'a>) -> Result<B> + Sync,
        run: impl Fn(&B, &Morsel<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let parts = self.candidates()?;
        let size = self.morsel_rows(&parts);
        let scan_part = |part: usize| {
            self.budget.check()?;
            let scope = self.scope(part);
            let end = scope.rows() + 1;
            let filter = if end > 1 { scope.filter(&self.stage.filter)? } else { Predicate::Const(false) };
            let Some(Range { start, end }) = filter.extent(1..end) else { return Ok(Vec::new()) };
            let bound = bind(&scope)?;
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
    fn candidates(&self) -> Result<Vec<usize>> {
        let mut parts: Vec<usize> = (0..self.parts.len()).collect();
        for (of, test) in required_ranges(&self.stage.filter) {
            let matcher = Matcher::new(test)?;
            // An error comes again when the part is bound.
            parts.retain(|&part| self.scope(part).is_ruled_out(of, &matcher) != Ok(true));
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
            let scope = self.scope(part);
            let Part { shard, source } = &self.parts[part];
            let column = scope.materialize(scope.expr(expr)?)?;
            let mut documents = Documents::passing();
            for row in 1..=scope.rows() {
                let id = source.document(row)?.map_or(row as i64, |(id, _)| id);
                for code in column.vector.row(row) {
                    let text = column.domain.value(code).to_json();
                    self.budget.spend(text.len())?;
                    documents.push(id, &text);
                }
            }
            Ok(Part { shard: shard.clone(), source: Arc::new(documents) })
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
        match self.count * sparse <= self.rows.len() {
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
