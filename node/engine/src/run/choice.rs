//! Expressions that give each row the value of one of several others, which share a domain.

use volans_columns::{Code, Codes, Rows, kernels, with_codes, with_width};
use volans_shared::Result;

use super::{Node, Predicate};
use crate::Budget;

#[derive(Clone, Debug)]
pub(crate) struct Choice {
    /// A row takes the first whose predicate it passes. Without a predicate, it is taken if it has a value.
    pub(crate) branches: Vec<(Option<Predicate>, Node)>,
    pub(crate) max_code: u64,
}

impl Choice {
    pub(super) fn can_fail(&self) -> bool {
        self.branches.iter().any(|(when, then)| then.can_fail() || when.as_ref().is_some_and(Predicate::can_fail))
    }

    /// No row may be row 0.
    pub(super) fn read(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Codes<'static>> {
        with_width!(self.max_code, |C| Ok(self.choose::<C>(rows, budget)?.into()))
    }

    fn choose<C: Code>(&self, rows: &Rows<'_>, budget: &Budget) -> Result<Vec<C>> {
        let mut chosen = vec![C::NULL; rows.len()];
        let mut open = vec![true; rows.len()];
        for (when, then) in &self.branches {
            let takes = when.as_ref().map(|when| when.test_where(rows, &open, budget)).transpose()?;
            let codes = then.read_where(rows, takes.as_ref().unwrap_or(&open), budget)?;
            with_codes!(&codes, |codes| kernels::update(&mut chosen, codes, |a, b| C::narrow(a.wide() | b.wide())));
            let takes = takes.unwrap_or_else(|| with_codes!(&codes, |codes| kernels::in_range(codes, 1, u64::MAX)));
            kernels::update(&mut open, &takes, |is_open, takes| is_open & !takes);
        }
        Ok(chosen)
    }
}
