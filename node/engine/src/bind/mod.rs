//! Binding: a plan's expressions and filters become [`Node`]s and [`Predicate`](crate::run::Predicate)s over the
//! columns of one source.

mod arithmetic;
mod calendar;
mod expr;
mod filter;
mod links;
mod values;

use std::sync::Arc;

use volans_columns::{Codes, Column, Domain, Rows, Source};
use volans_shared::Result;

pub(crate) use self::filter::required_ranges;
use crate::run::Node;
use crate::{Budget, Inputs};

/// Where expressions are bound: one table of one source.
#[derive(Clone)]
pub(crate) struct Scope<'a> {
    source: &'a dyn Source,
    shard: &'a str,
    table: &'a str,
    /// If set, the scope's rows are just these rows of the table, from row 0. Binding then costs in proportion to them,
    /// which is how a page computes its cells late.
    picked: Option<Arc<Codes<'static>>>,
    inputs: &'a Inputs,
    pub(crate) budget: &'a Budget,
}

/// An expression's codes and what they stand for.
#[derive(Clone, Debug)]
pub(crate) struct Bound {
    pub(crate) node: Node,
    pub(crate) domain: Domain,
}

impl Bound {
    const EMPTY: Self = Self { node: Node::Empty, domain: Domain::EMPTY };

    fn of(column: impl Into<Arc<Column>>) -> Self {
        let column = column.into();
        Self { domain: column.domain.clone(), node: Node::Column(column) }
    }

    /// Maps each code to the codes that `table` has in that row.
    fn look_up(self, table: impl Into<Arc<Column>>) -> Self {
        let Self { node, domain } = Self::of(table);
        Self { node: self.node.through(self.domain.max_code() as usize, node), domain }
    }
}

impl<'a> Scope<'a> {
    pub(crate) fn new(
        source: &'a dyn Source,
        shard: &'a str,
        table: &'a str,
        inputs: &'a Inputs,
        budget: &'a Budget,
    ) -> Self {
        Self { source, shard, table, picked: None, inputs, budget }
    }

    pub(crate) fn rows(&self) -> usize {
        self.picked.as_ref().map_or_else(|| self.source.rows(self.table), |picked| picked.len() - 1)
    }

    /// The scope whose rows 1, 2, … are these rows of this one.
    pub(crate) fn pick(&self, rows: impl IntoIterator<Item = u32>) -> Self {
        let picked: Vec<u32> = [0].into_iter().chain(rows).collect();
        let picked = match &self.picked {
            Some(outer) => outer.gather(&picked.into()),
            None => picked.into(),
        };
        Self { picked: Some(Arc::new(picked)), ..self.clone() }
    }

    /// The whole of a table of the same source.
    fn table(&self, table: &'a str) -> Self {
        Self { table, picked: None, ..self.clone() }
    }

    /// Narrows what is bound over the whole table to the scope's rows.
    fn narrow(&self, bound: Bound) -> Result<Bound> {
        let Some(picked) = &self.picked else { return Ok(bound) };
        let vector = bound.node.read(&Rows::List(picked.borrowed()), self.budget)?.into_owned();
        let column = Column::new(bound.domain, vector);
        Ok(Bound::of(column.with_values(column.coded().compact())))
    }

    /// The expression's codes for all of the scope's rows.
    pub(crate) fn materialize(&self, bound: Bound) -> Result<Arc<Column>> {
        match bound.node {
            Node::Column(column) if column.domain.is_same(&bound.domain) => Ok(column),
            node => {
                let vector = node.read_all(self.rows(), bound.domain.max_code(), self.budget)?;
                Ok(Arc::new(Column::new(bound.domain, vector)))
            }
        }
    }
}
