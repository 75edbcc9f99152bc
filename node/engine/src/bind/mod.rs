//! Binding: a plan's expressions and filters become [`Node`]s and [`Predicate`]s over the
//! columns of one source.

mod align;
mod arithmetic;
mod calendar;
mod call;
mod compare;
mod exact;
mod expr;
mod filter;
mod float;
mod guard;
mod links;
mod scalar;
mod values;

use std::ops::Range;
use std::sync::Arc;

use parking_lot::Mutex;
use volans_columns::cache::Weigh;
use volans_columns::{Codes, Column, Domain, Ints, Rows, Source};
use volans_shared::{Kind, Result};

pub(crate) use self::align::{Alignment, Conversion, align_texts};
pub(crate) use self::exact::{NUMERIC_OVERFLOW, encode_exact, exact_decoder};
pub(crate) use self::filter::required_ranges;
pub(crate) use self::float::OVERFLOW as FLOAT_OVERFLOW;
use crate::run::{Computed, Node, Predicate};
use crate::{Budget, Inputs};

/// Binds expressions over one table of one source.
#[derive(Clone)]
pub(crate) struct Binder<'a> {
    source: &'a dyn Source,
    shard: &'a str,
    table: &'a str,
    /// If set, the binder's rows are just these rows of the table, from row 0. Binding then costs in proportion to them,
    /// which is how a page computes its cells late.
    picked: Option<Arc<Codes<'static>>>,
    /// If set, no row outside these passes the filter, so the pages of the others need not be read.
    window: Option<Range<usize>>,
    /// Only rows that pass it will be read. See [`guard`].
    guard: Arc<Predicate>,
    /// The columns that it and its copies have bound, and so keep in memory.
    pinned: Arc<Mutex<Vec<Arc<Column>>>>,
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
    const BOOLEANS: Domain = Domain::Ints(Ints { kind: Kind::Bool, base: 0, step: 1, len: 2 });

    fn computed(computed: Computed) -> Self {
        let domain = match &computed {
            Computed::Ints(_, ints) => Domain::Ints(*ints),
            Computed::Floats(_) => Domain::Floats,
            Computed::Flags(_) => Self::BOOLEANS,
        };
        Self { node: Node::Computed(computed), domain }
    }

    /// Whether each row passes.
    fn flags(predicate: Predicate) -> Self {
        Self { node: Node::Flags(Box::new(predicate)), domain: Self::BOOLEANS }
    }

    pub(crate) fn first(self) -> Self {
        Self { node: self.node.first(), ..self }
    }

    /// False if it is known to give no row a value.
    fn has_values(&self) -> bool {
        !matches!(self.node, Node::Empty) && self.domain.max_code() > 0
    }

    /// Its domain, or the empty one if it has no values.
    pub(crate) fn domain_in_use(&self) -> Domain {
        if self.has_values() { self.domain.clone() } else { Domain::EMPTY }
    }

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

impl<'a> Binder<'a> {
    pub(crate) fn new(
        source: &'a dyn Source,
        shard: &'a str,
        table: &'a str,
        inputs: &'a Inputs,
        budget: &'a Budget,
    ) -> Self {
        Self {
            source,
            shard,
            table,
            picked: None,
            window: None,
            guard: Arc::new(Predicate::Const(true)),
            pinned: Arc::default(),
            inputs,
            budget,
        }
    }

    pub(crate) fn rows(&self) -> usize {
        self.picked.as_ref().map_or_else(|| self.source.rows(self.table), |picked| picked.len() - 1)
    }

    pub(crate) fn pinned_bytes(&self) -> usize {
        self.pinned.lock().iter().map(|column| column.weight()).sum()
    }

    fn pin(&self, column: Arc<Column>) -> Bound {
        let mut pinned = self.pinned.lock();
        if !pinned.iter().any(|known| Arc::ptr_eq(known, &column)) {
            pinned.push(column.clone());
        }
        Bound::of(column)
    }

    /// The binder whose rows 1, 2, … are these rows of this one.
    pub(crate) fn pick(&self, rows: impl IntoIterator<Item = u32>) -> Self {
        let picked: Vec<u32> = [0].into_iter().chain(rows).collect();
        let picked = match &self.picked {
            Some(outer) => outer.gather(&picked.into()),
            None => picked.into(),
        };
        Self { picked: Some(Arc::new(picked)), ..self.table(self.table) }
    }

    /// The whole of a table of the same source.
    fn table(&self, table: &'a str) -> Self {
        Self::new(self.source, self.shard, table, self.inputs, self.budget)
    }

    /// Narrows what is bound over the whole table to the binder's rows.
    fn narrow(&self, bound: Bound) -> Result<Bound> {
        let Some(picked) = &self.picked else { return Ok(bound) };
        let vector = bound.node.read(&Rows::List(picked.borrowed()), self.budget)?.into_owned();
        let column = Column::new(bound.domain, vector);
        Ok(Bound::of(column.with_values(column.coded().compact())))
    }

    /// The expression's codes for all of the binder's rows.
    pub(crate) fn materialize(&self, bound: Bound) -> Result<Arc<Column>> {
        match bound.node {
            Node::Column(column) if column.domain.is_same(&bound.domain) => Ok(column),
            node => {
                let node = if node.can_fail() { node.when((*self.guard).clone()) } else { node };
                let vector = node.read_all(self.rows(), bound.domain.max_code(), self.budget)?;
                Ok(Arc::new(Column::new(bound.domain, vector)))
            }
        }
    }
}
