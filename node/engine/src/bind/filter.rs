//! Binding filters.

use volans_columns::Domain;
use volans_shared::Result;
use volans_shared::plan::{Expr, Filter, Test};

use super::Scope;
use crate::Matcher;
use crate::run::{CodeSet, Node, Predicate};

impl<'a> Scope<'a> {
    pub(crate) fn filter(&self, filter: &'a Filter) -> Result<Predicate> {
        match filter {
            Filter::Const(holds) => Ok(Predicate::Const(*holds)),
            Filter::And(parts) => self.until(parts, false).map(Predicate::and),
            Filter::Or(parts) => self.until(parts, true).map(Predicate::or),
            Filter::Not(inner) => Ok(self.filter(inner)?.negated()),
            Filter::Any { of, test } => self.any(of, test),
            Filter::Linked { link, filter } => match self.link(link)? {
                (Node::Empty, _) => Ok(Predicate::Const(false)),
                (link, far) => Predicate::linked(link, far.rows(), far.filter(filter)?, self.budget),
            },
        }
    }

    /// Binds filters until one is the constant `decisive`, so that the columns of the rest are not even read.
    fn until(&self, filters: &'a [Filter], decisive: bool) -> Result<Vec<Predicate>> {
        let mut predicates = Vec::new();
        for filter in filters {
            match self.filter(filter)? {
                Predicate::Const(holds) if holds == decisive => return Ok(vec![Predicate::Const(holds)]),
                predicate => predicates.push(predicate),
            }
        }
        Ok(predicates)
    }

    fn any(&self, of: &'a Expr, test: &Test) -> Result<Predicate> {
        let matcher = Matcher::new(test)?;
        if self.is_ruled_out(of, &matcher)? {
            return Ok(Predicate::Const(false));
        }
        let bound = self.expr(of)?;
        let bound = if matcher.visits_each_number() { self.listed(bound)? } else { bound };
        let set = CodeSet::of_spans(matcher.spans(&bound.domain, self.budget)?, bound.domain.max_code());
        Predicate::any(bound.node, set, self.budget)
    }

    /// Whether a field's least and greatest value, which are known without reading it, exclude every match.
    pub(crate) fn is_ruled_out(&self, of: &Expr, matcher: &Matcher) -> Result<bool> {
        let Expr::Field { name, kind } = of else { return Ok(false) };
        match self.source.span(self.table, name).and_then(|span| span.read_as(*kind)) {
            Some(span) if !matcher.visits_each_number() => {
                Ok(matcher.spans(&Domain::Ints(span), self.budget)?.0.is_empty())
            }
            _ => Ok(false),
        }
    }
}

/// The ranges that every row must be in to pass the filter.
pub(crate) fn required_ranges(filter: &Filter) -> Vec<(&Expr, &Test)> {
    match filter {
        Filter::And(parts) => parts.iter().flat_map(required_ranges).collect(),
        Filter::Any { of, test: test @ (Test::Range { .. } | Test::In { .. }) } => vec![(of, test)],
        _ => Vec::new(),
    }
}
