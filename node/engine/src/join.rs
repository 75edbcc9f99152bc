//! Joins across shards: one stage collects pairs of a key and a value, and a later one looks keys up in them.

use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};
use volans_columns::{Coded, Codes, Column, Domain, Ints, Rows, Vector, unify};
use volans_shared::plan::Expr;
use volans_shared::{Collation, Error, Result, Value};

use crate::bind::Bound;
use crate::scan::{Job, Morsel};

/// The values of each key.
#[derive(Debug, Serialize, Deserialize)]
pub struct JoinTable {
    list: PairList,
    /// Made by each node for itself, so that only the keys in use travel.
    #[serde(skip)]
    index: OnceLock<(Domain, Vector<'static>)>,
}

impl JoinTable {
    /// The values for each code of a domain that is small enough to go through.
    pub(crate) fn table_for(&self, domain: &Domain) -> Result<Column> {
        let (keys, lists) = self.index.get_or_init(|| self.list.index());
        let positions = match (domain, keys) {
            (Domain::Text(near), Domain::Text(far)) => near.positions_in(far),
            _ => {
                let code_of: HashMap<Value, u64> = (1..=keys.max_code()).map(|code| (keys.value(code), code)).collect();
                let found = (0..=domain.max_code()).map(|code| code_of.get(&domain.value(code)).copied().unwrap_or(0));
                Arc::new(Codes::collect(keys.max_code(), found))
            }
        };
        Ok(Column::new(self.list.values.domain.clone(), lists.read(&Rows::List(positions.borrowed()))?.into_owned()))
    }

    /// The pairs as a link within one table, whose rows are the values and those of `domain` together.
    /// Also gives the row of each code of `domain`.
    pub(crate) fn graph_from(&self, domain: &Domain) -> Result<(Column, Column)> {
        let every = |domain: &Domain| match domain {
            Domain::Text(_) | Domain::Ints(Ints { len: 0, .. }) => {
                Ok(Coded { domain: domain.clone(), codes: Codes::collect(domain.max_code(), 0..=domain.max_code()) })
            }
            _ => Err(Error::invalid("only text keys can be followed again and again")),
        };
        let (rows, recodings) =
            unify(&[every(domain)?, every(&self.list.values.domain)?.map(Collation::Folded, |value| value)]);
        let steps = self.table_for(&rows)?;
        let steps = steps.with_values(Coded { domain: rows.clone(), codes: recodings[1].gather(&steps.vector.codes) });
        Ok((Column::single(Coded { domain: rows, codes: recodings[0].clone() }), steps))
    }
}

/// `keys[i]` goes with `values[i]`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PairList {
    keys: Coded<'static>,
    values: Coded<'static>,
}

pub(crate) fn execute<'a>(key: &'a Expr, value: &'a Expr, job: &Job<'a>) -> Result<PairList> {
    Ok(PairList::merge(&job.scan(|binder| Ok((binder.expr(key)?, binder.expr(value)?)), collect)?))
}

fn collect((key, value): &(Bound, Bound), morsel: &Morsel<'_>) -> Result<PairList> {
    let (mut keys, mut values) = (Vec::new(), Vec::new());
    morsel.for_each_block(|selection| {
        let rows = selection.into_rows();
        let own_keys = key.node.read(&rows, morsel.budget)?.without_nulls();
        let own_values = value.node.read(&rows.pick(own_keys.owners()), morsel.budget)?.without_nulls();
        let paired = own_keys.codes.gather(&own_values.owners().into());
        // They are copied twice more on their way into one list.
        morsel.budget.spend(3 * (paired.bytes() + own_values.codes.bytes()))?;
        keys.push(paired);
        values.push(own_values.codes.into_owned());
        Ok(())
    })?;
    let joined = |bound: &Bound, codes: &[Codes<'static>]| Coded {
        codes: Codes::concat(bound.domain.max_code(), codes),
        domain: bound.domain.clone(),
    };
    Ok(PairList { keys: joined(key, &keys), values: joined(value, &values) })
}

impl PairList {
    pub(crate) fn merge(lists: &[Self]) -> Self {
        let joined = |side: fn(&Self) -> &Coded<'static>| {
            let (domain, codes) = unify(&lists.iter().map(|list| side(list).borrowed()).collect::<Vec<_>>());
            Coded { codes: Codes::concat(domain.max_code(), &codes), domain }
        };
        Self { keys: joined(|list| &list.keys), values: joined(|list| &list.values) }
    }

    pub(crate) fn finish(self) -> JoinTable {
        JoinTable { list: self, index: OnceLock::new() }
    }

    /// A domain of text or of listed values that has all keys, and the values of each of its codes.
    fn index(&self) -> (Domain, Vector<'static>) {
        let Coded { domain, codes } = match &self.keys.domain {
            Domain::Text(_) if !self.keys.is_sparse() => self.keys.borrowed(),
            Domain::Text(_) => self.keys.compact(),
            domain => {
                let (used, codes) = self.keys.ranks();
                let listed = used.into_iter().map(|code| domain.value(code)).collect();
                Coded { domain: Domain::Values(Arc::new(listed), Collation::Folded), codes }
            }
        };
        (domain.clone(), Vector::place(domain.max_code() as usize + 1, &codes.to_u32(), &self.values.codes))
    }
}
