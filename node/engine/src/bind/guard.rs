//! A binder's guard: the predicate that a row passes before anything that is being bound is read for it.
//!
//! Work that is done ahead for all rows, such as calling a function, is done only for those that pass the guard. That
//! saves time, and it keeps a row that is filtered out from failing the query.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use rayon::prelude::*;
use volans_columns::{Code, Coded, Codes, Column, Domain, Rows, unify, with_codes, with_width};
use volans_shared::Result;

use super::{Binder, Bound};
use crate::run::{Predicate, batches};

impl Binder<'_> {
    /// The binder for those of its rows that pass `predicate` too.
    pub(crate) fn within(&self, predicate: Predicate) -> Self {
        Self { guard: Arc::new(Predicate::and(vec![(*self.guard).clone(), predicate])), ..self.clone() }
    }

    pub(crate) fn needs_no_row(&self) -> bool {
        matches!(*self.guard, Predicate::Const(false))
    }

    /// About how many rows pass the guard.
    pub(crate) fn estimate_needed(&self) -> usize {
        self.guard.estimate(1..self.rows() + 1, self.budget)
    }

    /// Visits the rows that pass the guard, some at a time and on all cores.
    fn map_needed<T: Send>(&self, visit: impl Fn(Rows<'static>) -> Result<T> + Sync) -> Result<Vec<T>> {
        let visit_batch = |batch| {
            let rows = self.guard.select(batch, self.budget)?;
            if rows.is_empty() { Ok(None) } else { visit(rows).map(Some) }
        };
        let batches: Vec<_> = batches(1..self.rows() + 1).collect();
        batches.into_par_iter().map(visit_batch).filter_map(Result::transpose).collect()
    }

    /// The codes, null among them, that the rows which pass the guard have. They ascend.
    pub(super) fn needed_codes(&self, of: &Bound) -> Result<Vec<u32>> {
        let _reserved = self.budget.reserve(of.domain.max_code() as usize)?;
        let is_needed: Vec<AtomicBool> = (0..=of.domain.max_code()).map(|_| AtomicBool::new(false)).collect();
        self.map_needed(|rows| {
            with_codes!(of.node.read(&rows, self.budget)?.codes, |codes| {
                // A flag that is set already is not written again, so that cores can share its cache line.
                let unset =
                    codes.iter().map(|code| &is_needed[code.index()]).filter(|flag| !flag.load(Ordering::Relaxed));
                unset.for_each(|flag| flag.store(true, Ordering::Relaxed));
            });
            Ok(())
        })?;
        let is_needed: Vec<bool> = is_needed.into_iter().map(AtomicBool::into_inner).collect();
        Ok(volans_columns::kernels::positions(&is_needed))
    }

    /// The same texts, for the rows that pass the guard, in a dictionary that holds no others.
    pub(crate) fn with_needed_texts(&self, of: Bound) -> Result<Bound> {
        let Domain::Text(texts) = &of.domain else { return Ok(of) };
        let mut needed = self.needed_codes(&of)?;
        needed.retain(|&code| code != 0);
        let mut table = vec![0; texts.len() + 1];
        (1_u32..).zip(&needed).for_each(|(rank, &code)| table[code as usize] = rank);
        let domain = Domain::Text(Arc::new(texts.subset(needed.into_iter().map(|code| code as usize))));
        Ok(Bound { node: of.node.recoded(Arc::new(table.into())), domain })
    }

    /// A column of what `values_of` gives the rows that pass the guard. The others are null.
    pub(super) fn evaluate(&self, values_of: impl Fn(&Rows<'_>) -> Result<Coded<'static>> + Sync) -> Result<Bound> {
        let _reserved = self.budget.reserve(16 * self.rows())?;
        let (values, rows): (Vec<_>, Vec<_>) =
            self.map_needed(|rows| Ok((values_of(&rows)?, rows)))?.into_iter().unzip();
        let (domain, recoded) = unify(&values);
        let codes = with_width!(domain.max_code(), |C| {
            let mut all: Vec<C> = vec![0; self.rows() + 1];
            for (rows, codes) in rows.into_iter().zip(&recoded) {
                with_codes!(codes, |codes| place(&mut all, &rows.into_numbers(), codes));
            }
            Codes::from(all)
        });
        Ok(self.pin(Arc::new(Column::single(Coded { domain, codes }))))
    }
}

/// Writes each code at its position.
pub(super) fn place<C: Code, D: Code>(all: &mut [C], positions: &[u32], codes: &[D]) {
    positions.iter().zip(codes).for_each(|(&at, code)| all[at as usize] = C::narrow(code.wide()));
}
