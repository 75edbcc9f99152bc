//! Binding links.

use std::sync::Arc;

use volans_columns::{Coded, Column, Domain, Ints, Rows};
use volans_shared::Result;
use volans_shared::plan::Link;

use super::{Binder, Bound};
use crate::run::{Closure, Node};

impl<'a> Binder<'a> {
    /// The node whose codes are the linked rows, and the binder that those rows are in.
    pub(crate) fn link(&self, link: &'a Link) -> Result<(Node, Self)> {
        let far = self.table(&link.table);
        let node = self.table(self.table).whole_link(link, far.rows())?;
        let Some(picked) = &self.picked else { return Ok((node, far)) };
        // The far binder is picked in turn: just the rows that are reached.
        let vector = node.read(&Rows::List(picked.borrowed()), self.budget)?.into_owned();
        let column = Column::new(rows_domain(far.rows()), vector);
        let (reached, codes) = column.coded().ranks();
        let renumbered = column.with_values(Coded { domain: rows_domain(reached.len()), codes });
        Ok((Node::Column(Arc::new(renumbered)), far.pick(reached.into_iter().map(|row| row as u32))))
    }

    fn whole_link(&self, link: &Link, far_rows: usize) -> Result<Node> {
        let column =
            |field: &String| Ok(self.source.link(self.table, field, &link.table)?.map_or(Node::Empty, Node::Column));
        let step = Node::union(link.fields.iter().map(column).collect::<Result<_>>()?);
        if link.depth <= 1 || link.table != self.table || matches!(step, Node::Empty) {
            return Ok(step);
        }
        let step = self.materialize(Bound { node: step, domain: rows_domain(far_rows) })?;
        Ok(Node::Closure(Closure { link: step, depth: link.depth, has_start: false }))
    }
}

fn rows_domain(rows: usize) -> Domain {
    Domain::Ints(Ints::counting(rows as u64))
}
