//! Binding expressions.

use std::sync::Arc;

use volans_columns::{Column, Documents, Domain, Ids, Ints, Source, TermIndex};
use volans_shared::plan::Expr;
use volans_shared::{Collation, Kind, Result, Value};

use super::{Binder, Bound};
use crate::matching::Spans;
use crate::run::{Closure, CodeSet, Node, Predicate};

impl<'a> Binder<'a> {
    pub(crate) fn expr(&self, expr: &'a Expr) -> Result<Bound> {
        match expr {
            Expr::Const(value) => Ok(constant(value)),
            Expr::Shard => Ok(constant(&self.shard.into())),
            Expr::Id => self.ids(),
            Expr::Field { name, kind } => self.field(name, *kind),
            Expr::Path(path) => self.of_documents(|documents| documents.path(path)),
            Expr::Present(path) => self.of_documents(|documents| documents.presence(path)),
            Expr::Json => self.of_documents(json_texts),
            Expr::Follow { link, then } => {
                let (link, far) = self.link(link)?;
                let Bound { node, domain } = far.expr(then)?;
                Ok(Bound { node: link.through(far.rows(), node), domain })
            }
            Expr::When { filter, then } => {
                let Bound { node, domain } = self.expr(then)?;
                Ok(Bound { node: node.when(self.filter(filter)?), domain })
            }
            Expr::Union(parts) => {
                let parts = parts.iter().map(|part| Ok((self, self.expr(part)?))).collect::<Result<_>>()?;
                let (domain, nodes) = Self::align(parts)?;
                Ok(Bound { node: Node::union(nodes), domain })
            }
            Expr::Lookup { stage, key } => {
                let key = self.listed(self.expr(key)?)?;
                let table = self.inputs.join(*stage)?.table_for(&key.domain)?;
                Ok(key.look_up(table))
            }
            Expr::Reach { stage, key, depth } => {
                let key = self.collated(self.listed(self.expr(key)?)?, Collation::Folded)?;
                let (starts, steps) = self.inputs.join(*stage)?.graph_from(&key.domain)?;
                let (rows, domain) = (steps.vector.rows() - 1, steps.domain.clone());
                let closure = Node::Closure(Closure { link: Arc::new(steps), depth: *depth, has_start: true });
                Ok(Bound { node: key.look_up(starts).node.through(rows, closure), domain })
            }
            Expr::Each { of, formula } => self.each(self.expr(of)?, formula),
            Expr::Call { args, formula } => {
                self.call(args.iter().map(|arg| self.expr(arg)).collect::<Result<_>>()?, formula)
            }
            Expr::Count(of) => {
                let counts = Ints { kind: Kind::Int, base: 0, step: 1, len: u32::MAX.into() };
                Ok(Bound { node: Node::Count(Box::new(self.expr(of)?.node)), domain: Domain::Ints(counts) })
            }
            Expr::List(of) => self.list(self.expr(of)?),
            Expr::Items(of) => Ok(Self::items(self.expr(of)?)),
            Expr::Terms(of) => {
                let of = self.listed(self.expr(of)?)?;
                let terms = TermIndex::of(&of.domain).terms.clone();
                Ok(of.look_up(terms))
            }
            Expr::Passes(filter) => Ok(Bound::flags(self.filter(filter)?)),
        }
    }

    fn ids(&self) -> Result<Bound> {
        if let Some(picked) = &self.picked
            && let Some(ids) = self.source.ids_of(self.table, &picked.to_u32())?
        {
            return Ok(Bound::of(Column::single(ids)));
        }
        self.narrow(match self.source.ids(self.table)? {
            Ids::InOrder(domain) => Bound { node: Node::Row, domain },
            Ids::Column(column) => Bound::of(column),
        })
    }

    fn field(&self, name: &str, kind: Kind) -> Result<Bound> {
        let bound = self.stored_field(name)?;
        if let Some(domain) = bound.domain.read_as(kind) {
            return Ok(Bound { domain, ..bound });
        }
        // The empty text has code 1. Hiding it as rows are read spares a copy of the column.
        if kind == Kind::NonEmptyText && matches!(bound.domain, Domain::Text(_)) && bound.node.is_single() {
            let is_not_empty = Predicate::Any(bound.node.clone(), CodeSet::Spans(Spans::one(2..u64::MAX)));
            return Ok(Bound { node: bound.node.when(is_not_empty), ..bound });
        }
        let stored = self.materialize(bound)?;
        Ok(Bound::of(stored.with_values(stored.coded().widen(kind))))
    }

    /// Reads no more of the field than the binder's rows need.
    fn stored_field(&self, name: &str) -> Result<Bound> {
        if let Some(picked) = &self.picked
            && let Some(column) = self.source.field_rows(self.table, name, &picked.to_u32())?
        {
            return Ok(Bound::of(column));
        }
        let column = match &self.window {
            Some(rows) => self.source.field_within(self.table, name, rows.clone())?,
            None => self.source.field(self.table, name)?,
        };
        column.map_or(Ok(Bound::EMPTY), |column| self.narrow(self.pin(column)))
    }

    /// A column of the binder's documents. Picked ones get a block of their own, so that no other is parsed.
    fn of_documents(&self, column: impl Fn(&dyn Source) -> Result<Option<Arc<Column>>>) -> Result<Bound> {
        let column = match &self.picked {
            None => column(self.source)?,
            Some(picked) => {
                let mut block = Documents::temporary();
                for row in picked.iter().skip(1) {
                    let Some((id, text)) = self.source.document(row as usize)? else { return Ok(Bound::EMPTY) };
                    block.push(id, text);
                }
                column(&block)?
            }
        };
        Ok(column
            .filter(|column| column.vector.rows() == self.rows() + 1)
            .map_or(Bound::EMPTY, |column| self.pin(column)))
    }
}

pub(super) fn constant(value: &Value) -> Bound {
    let domain = match value {
        Value::Null => return Bound::EMPTY,
        // A constant has code 1. Floats are normally coded by their bits, so this one gets a domain of its own.
        Value::Float(_) => Domain::Values(Arc::new(vec![value.clone()]), Collation::Folded),
        _ => Domain::encode(std::slice::from_ref(value), Collation::Folded).domain,
    };
    Bound { node: Node::Constant(1), domain }
}

fn json_texts(documents: &dyn Source) -> Result<Option<Arc<Column>>> {
    let mut texts = vec![Value::Null];
    while let Some((_, text)) = documents.document(texts.len())? {
        texts.push(text.into());
    }
    Ok(Some(Arc::new(Column::single(Domain::encode(&texts, Collation::Bytes)))))
}
