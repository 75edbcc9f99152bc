//! Groups as columns. Merging tables is grouping again, with groups in place of rows.

use serde::{Deserialize, Serialize};
use volans_columns::{Coded, Codes, Domain, kernels, unify};
use volans_shared::plan::Metric;
use volans_shared::{Collation, Result, Value};

use super::state::{State, add_up};
use crate::Budget;
use crate::misfit;
use crate::slots::Ranking;

/// One entry for each group that has rows, sorted by the keys' codes.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Table {
    pub(crate) keys: Vec<Coded<'static>>,
    pub(crate) rows: Vec<u64>,
    pub(super) states: Vec<State>,
}

impl Table {
    /// The groups of all tables by their first `depth` keys. With no keys there is one group, even of no rows.
    pub(super) fn merge(metrics: &[Metric], tables: &[&Self], depth: usize, budget: &Budget) -> Result<Self> {
        budget.check()?;
        if tables.iter().any(|table| table.keys.len() < depth || table.states.len() < metrics.len()) {
            return Err(misfit());
        }
        let _reserved = budget.reserve(tables.iter().map(|table| table.bytes()).sum())?;
        let unified = |key: usize| unify(&tables.iter().map(|table| table.keys[key].borrowed()).collect::<Vec<_>>());
        let (domains, codes): (Vec<_>, Vec<_>) = (0..depth).map(unified).unzip();

        let keys_of =
            |(at, table): (usize, &&Self)| (codes.iter().map(|key| key[at].borrowed()).collect(), table.len());
        let lists: Vec<_> = tables.iter().enumerate().map(keys_of).collect();
        let Ranking { len: groups, keys, ranks: moves } = Ranking::new(domains.iter().map(Domain::max_code), &lists);

        let moved = || tables.iter().zip(&moves).map(|(table, moves)| (*table, &moves[..]));
        let state = |(at, metric): (usize, &Metric)| {
            State::merge(metric, &moved().map(|(table, moves)| (&table.states[at], moves)).collect::<Vec<_>>(), groups)
        };
        Ok(Self {
            keys: domains.into_iter().zip(keys).map(|(domain, codes)| Coded { domain, codes }).collect(),
            rows: add_up(moved().map(|(table, moves)| (&table.rows[..], moves)), groups, 0),
            states: metrics.iter().enumerate().map(state).collect::<Result<_>>()?,
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The finished metrics of one group. A [`Metric::Formula`] is left for the caller to compute.
    pub(crate) fn metrics(&self, metrics: &[Metric], group: usize) -> Result<Vec<Value>> {
        self.states.iter().zip(metrics).map(|(state, metric)| state.value(metric, group, self.rows[group])).collect()
    }

    /// One metric of one group as a float.
    pub(crate) fn number(&self, metrics: &[Metric], at: usize, group: usize) -> Option<f64> {
        self.states[at].number(&metrics[at], group, self.rows[group])
    }

    /// This table and a group with no rows for each of `fill` under each of `parents`.
    pub(super) fn filled(&self, metrics: &[Metric], parents: &Self, fill: &[Value], budget: &Budget) -> Result<Self> {
        let metrics = &metrics[..self.states.len()];
        let groups = parents.len() * fill.len();
        let _reserved = budget.reserve(groups * 32 * (metrics.len() + self.keys.len()))?;
        let positions = |position: fn(usize, usize) -> usize| {
            Codes::collect(groups as u64, (0..groups).map(move |at| position(at, fill.len()) as u64))
        };
        let mut keys: Vec<_> = parents.keys.iter().map(|key| key.gather(&positions(|at, fills| at / fills))).collect();
        keys.push(Domain::encode(fill, Collation::Folded).gather(&positions(|at, fills| at % fills)));
        let states = metrics.iter().map(|metric| State::merge(metric, &[], groups)).collect::<Result<_>>()?;
        Self::merge(metrics, &[self, &Self { keys, rows: vec![0; groups], states }], self.keys.len(), budget)
    }

    pub(super) fn bytes(&self) -> usize {
        let keys: usize = self.keys.iter().map(|key| key.codes.bytes()).sum();
        keys + 8 * self.len() + self.states.iter().map(State::bytes).sum::<usize>()
    }
}

/// The slots from 1 whose count is not zero.
pub(super) fn occupied(counts: &[u64]) -> Vec<u32> {
    let mut is_occupied = kernels::in_range(counts, 1, u64::MAX);
    if let Some(filtered_out) = is_occupied.first_mut() {
        *filtered_out = false;
    }
    kernels::positions(&is_occupied)
}
