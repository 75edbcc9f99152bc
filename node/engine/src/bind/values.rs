//! Computing on values, once for each distinct one. The result is a table from old codes to new.

use std::sync::Arc;

use hashbrown::HashMap;
use rayon::prelude::*;
use volans_columns::{Coded, Codes, Column, Domain, Vector};
use volans_shared::plan::Formula;
use volans_shared::{Collation, Result, Value};

use super::expr::constant;
use super::{Binder, Bound, arithmetic, calendar};
use crate::Compiled;
use crate::run::Node;
use crate::slots::Ranking;

impl Binder<'_> {
    /// The same values in a domain that is small enough to go through.
    pub(crate) fn listed(&self, bound: Bound) -> Result<Bound> {
        let is_small = match bound.domain {
            Domain::Text(_) | Domain::Values(..) => true,
            Domain::Ints(ints) => ints.len <= self.rows() as u64 / 8 + 64,
            Domain::Floats => false,
        };
        if is_small {
            return Ok(bound);
        }
        let column = self.materialize(bound)?;
        let (used, codes) = column.coded().ranks();
        let values = used.into_iter().map(|code| column.domain.value(code)).collect();
        Ok(Bound::of(column.with_values(Coded { domain: Domain::Values(Arc::new(values), Collation::Folded), codes })))
    }

    /// The values that `make` gives for `0..count`, as codes.
    fn compute(
        &self,
        count: usize,
        collation: Collation,
        make: impl Fn(usize) -> Value + Sync,
    ) -> Result<Coded<'static>> {
        const RUN: usize = 512;
        let run = |run: usize| {
            self.budget.check()?;
            let values: Vec<Value> = (run * RUN..count.min((run + 1) * RUN)).map(&make).collect();
            Ok((self.budget.reserve(2 * values.iter().map(Value::weight).sum::<usize>())?, values))
        };
        let (_reserved, runs): (Vec<_>, Vec<_>) =
            (0..count.div_ceil(RUN)).into_par_iter().map(run).collect::<Result<_>>()?;
        Ok(Domain::encode(&runs.into_iter().flatten().collect::<Vec<_>>(), collation))
    }

    /// `change` of each value. Null results are dropped.
    pub(crate) fn map(
        &self,
        bound: Bound,
        collation: Collation,
        change: impl Fn(Value) -> Value + Sync,
    ) -> Result<Bound> {
        let bound = self.listed(bound)?;
        let value = |code| if code == 0 { Value::Null } else { change(bound.domain.value(code as u64)) };
        let table = self.compute(bound.domain.max_code() as usize + 1, collation, value)?;
        Ok(bound.look_up(Column::single(table)))
    }

    pub(super) fn each(&self, of: Bound, formula: &Formula) -> Result<Bound> {
        let compiled = Compiled::new(formula)?;
        if let Some(computed) = arithmetic::bind(formula, std::slice::from_ref(&of)) {
            return Ok(computed);
        }
        let of = calendar::coarsen(of, formula, 0);
        if calendar::is_identity(formula, &of.domain) {
            return Ok(of);
        }
        self.map(of, Collation::Folded, |value| compiled.eval(&[value]))
    }

    pub(super) fn call(&self, args: Vec<Bound>, formula: &Formula) -> Result<Bound> {
        let compiled = Compiled::new(formula)?;
        let mut args: Vec<Bound> = args.into_iter().map(Bound::first).collect();
        if let Some(computed) = arithmetic::bind(formula, &args) {
            return Ok(computed);
        }
        if args.len() == 1 && compiled.eval(&[Value::Null]).is_null() {
            return self.each(args.remove(0), formula);
        }
        if args.iter().all(|arg| matches!(arg.node, Node::Empty)) {
            return Ok(constant(&compiled.eval(&[])));
        }
        let column = |(at, arg)| self.materialize(calendar::coarsen(arg, formula, at));
        let columns = args.into_iter().enumerate().map(column).collect::<Result<Vec<_>>>()?;

        let codes = columns.iter().map(|column| column.vector.codes.slice(1..self.rows() + 1)).collect();
        let _reserved = self.budget.reserve(self.rows() * (16 + 8 * columns.len()))?;
        let max_codes = columns.iter().map(|column| column.domain.max_code());
        let Ranking { len: combinations, keys, ranks } = Ranking::new(max_codes, &[(codes, self.rows())]);
        let rows: Vec<u32> = [0].into_iter().chain(ranks[0].iter().map(|rank| rank + 1)).collect();

        let value = |at: usize| {
            let Some(at) = at.checked_sub(1) else { return Value::Null };
            compiled.eval(
                &columns.iter().zip(&keys).map(|(column, key)| column.domain.value(key.get(at))).collect::<Vec<_>>(),
            )
        };
        Ok(Bound::of(Column::single(self.compute(combinations + 1, Collation::Folded, value)?.gather(&rows.into()))))
    }

    pub(super) fn list(&self, of: Bound) -> Result<Bound> {
        let column = self.materialize(of)?;
        let vector = column.vector.borrowed().without_nulls();
        let codes: Vec<u64> = vector.codes.iter().collect();
        let mut lists: Vec<&[u64]> = Vec::new();
        let mut numbers = HashMap::new();
        let number = |row| {
            *numbers.entry(&codes[vector.span(row)]).or_insert_with_key(|list| {
                lists.push(list);
                lists.len() as u32 - 1
            })
        };
        let rows: Vec<u32> = (0..vector.rows()).map(number).collect();
        let value = |at: usize| match lists[at] {
            [] => Value::Null,
            list => Value::List(list.iter().map(|&code| column.domain.value(code)).collect()),
        };
        Ok(Bound::of(Column::single(self.compute(lists.len(), Collation::Folded, value)?.gather(&rows.into()))))
    }

    pub(super) fn items(of: Bound) -> Bound {
        let Domain::Values(values, _) = &of.domain else { return of };
        if !values.iter().any(|value| matches!(value, Value::List(_))) {
            return of;
        }
        let (mut offsets, mut items) = (vec![0, 0], Vec::new());
        for value in values.iter() {
            items.extend_from_slice(value.items());
            offsets.push(items.len() as u32);
        }
        let Coded { domain, codes } = Domain::encode(&items, Collation::Folded);
        of.look_up(Column::new(domain, Vector::lists(offsets, codes)))
    }

    /// The same values with codes that ascend under `collation`.
    pub(crate) fn collated(&self, bound: Bound, collation: Collation) -> Result<Bound> {
        match &bound.domain {
            Domain::Text(texts) if texts.collation() != collation => {
                let resorted = texts.resorted();
                let table =
                    Coded { domain: Domain::Text(resorted.dictionary.clone()), codes: resorted.recodings[0].clone() };
                Ok(bound.look_up(Column::single(table)))
            }
            Domain::Values(_, own) if *own != collation => self.map(bound, collation, |value| value),
            _ => Ok(bound),
        }
    }

    /// Like [`Binder::collated`], but values that compare equal all become the first of them, and so share a code.
    pub(crate) fn ranked(&self, bound: Bound, collation: Collation) -> Result<Bound> {
        let bound = self.collated(bound, collation)?;
        let equals_previous: &dyn Fn(usize) -> bool = match &bound.domain {
            Domain::Text(texts) if texts.has_equal_entries() => {
                &|code| collation.compare(texts.get(code - 1), texts.get(code)).is_eq()
            }
            Domain::Values(values, _) => &|code| values[code - 2].compare(&values[code - 1], collation).is_eq(),
            _ => return Ok(bound),
        };
        let mut first = 0;
        let firsts = (0..=bound.domain.max_code()).map(|code| {
            first = if code > 1 && equals_previous(code as usize) { first } else { code };
            first
        });
        let table = Coded { codes: Codes::collect(bound.domain.max_code(), firsts), domain: bound.domain.clone() };
        Ok(bound.look_up(Column::single(table)))
    }
}
