//! Binding filters.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use volans_columns::{Domain, PAGE_ROWS, Pages};
use volans_shared::Result;
use volans_shared::plan::{Expr, Filter, Test};

use super::{Binder, Bound};
use crate::Matcher;
use crate::run::{CodeSet, Node, Predicate};

/// Testing a row's text costs about as much as testing this many entries of a dictionary in one pass.
const ENTRIES_FOR_A_ROW: usize = 8;
/// A dictionary of this size is tested whole, however few rows need it.
const SMALL_DICTIONARY: usize = 2048;

/// When a part of an AND or an OR is bound. Each later kind gains from knowing which rows the earlier ones leave.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Codes,
    Patterns,
    Computations,
}

impl<'a> Binder<'a> {
    pub(crate) fn filter(&self, filter: &'a Filter) -> Result<Predicate> {
        match filter {
            Filter::Const(holds) => Ok(Predicate::Const(*holds)),
            Filter::And(parts) => self.conjunction(parts, |part| part),
            Filter::Or(parts) => self.conjunction(parts, Predicate::negated).map(Predicate::negated),
            Filter::Not(inner) => Ok(self.filter(inner)?.negated()),
            Filter::Any { of, test } => match Matcher::new(test)? {
                matcher if self.is_ruled_out(of, &matcher)? => Ok(Predicate::Const(false)),
                matcher => self.any(self.expr(of)?, test, matcher),
            },
            Filter::Computed { of, test } => self.any(self.scalar(of)?, test, Matcher::new(test)?),
            Filter::Linked { link, filter } => match self.link(link)? {
                (Node::Empty, _) => Ok(Predicate::Const(false)),
                (link, far) => Predicate::linked(link, far.rows(), far.filter(filter)?, self.budget),
            },
        }
    }

    /// The AND of `each` of the filters. Once one is false of all rows, the columns of the rest are not even read.
    fn conjunction(&self, filters: &'a [Filter], each: fn(Predicate) -> Predicate) -> Result<Predicate> {
        let mut filters: Vec<(Precedence, &Filter)> =
            filters.iter().map(|filter| (precedence(filter), filter)).collect();
        filters.sort_by_key(|(precedence, _)| *precedence);
        let mut predicates = Vec::new();
        for (precedence, filter) in filters {
            let predicate = match precedence {
                Precedence::Codes => self.filter(filter)?,
                _ => self.within(Predicate::and(predicates.clone())).filter(filter)?,
            };
            match each(predicate) {
                Predicate::Const(false) => return Ok(Predicate::Const(false)),
                predicate => predicates.push(predicate),
            }
        }
        Ok(Predicate::and(predicates))
    }

    fn any(&self, of: Bound, test: &Test, matcher: Matcher) -> Result<Predicate> {
        let of = if matcher.visits_each_number() { self.listed(of)? } else { of };
        let set = match (test, &of.domain) {
            (Test::Integers(set), Domain::Ints(ints)) if let Some(bitmap) = CodeSet::of_bitmap(set, *ints) => bitmap,
            (_, Domain::Text(texts))
                if texts.len() > SMALL_DICTIONARY
                    && matcher.visits_each_text(texts)
                    && self.estimate_needed() * ENTRIES_FOR_A_ROW < texts.len() =>
            {
                CodeSet::Tested(texts.clone(), Arc::new(matcher))
            }
            (_, domain) => CodeSet::of_spans(matcher.spans(domain, self.budget)?, domain.max_code()),
        };
        Predicate::any(of.node, set, self.budget)
    }

    /// The rows from the first page to the last whose least and greatest values leave room for a match.
    pub(crate) fn candidate_rows(&self, filter: &Filter) -> Result<Range<usize>> {
        let all = 1..self.rows() + 1;
        if all.end <= PAGE_ROWS {
            return Ok(all);
        }
        let mut may_match = vec![true; all.end.div_ceil(PAGE_ROWS)];
        for (of, test) in required_ranges(filter).into_iter().filter(|(_, test)| !matches!(test, Test::Integers(_))) {
            let Expr::Field { name, kind } = of else { continue };
            let Some(Pages { domain, bounds }) = self.source.pages(self.table, name)? else { continue };
            let Some(domain) = domain.read_as(*kind) else { continue };
            let wanted = Matcher::new(test)?.spans(&domain, self.budget)?.0;
            let meets = |codes: RangeInclusive<u64>| {
                let next = wanted.get(wanted.partition_point(|span| span.end <= *codes.start()));
                next.is_some_and(|span| span.start <= *codes.end())
            };
            may_match.iter_mut().zip(bounds).for_each(|(may_match, codes)| *may_match &= meets(codes));
        }
        let pages = may_match.iter().position(|&may| may).zip(may_match.iter().rposition(|&may| may));
        Ok(pages
            .map_or(0..0, |(first, last)| (first * PAGE_ROWS).max(all.start)..((last + 1) * PAGE_ROWS).min(all.end)))
    }

    /// The binder for a reader that looks at no row outside these.
    pub(crate) fn restricted_to(&self, rows: Range<usize>) -> Self {
        Self { window: Some(rows), ..self.clone() }
    }

    /// Whether a field's least and greatest value, which are known without reading it, exclude every match.
    pub(crate) fn is_ruled_out(&self, of: &Expr, matcher: &Matcher) -> Result<bool> {
        let Expr::Field { name, kind } = of else { return Ok(false) };
        match self.source.span(self.table, name).and_then(|span| span.read_as(*kind)) {
            Some(span) => matcher.misses(span, self.budget),
            None => Ok(false),
        }
    }
}

fn precedence(filter: &Filter) -> Precedence {
    fn has_pattern(test: &Test) -> bool {
        match test {
            Test::Like { .. } | Test::Holds(_) => true,
            Test::Not(test) => has_pattern(test),
            Test::And(tests) | Test::Or(tests) => tests.iter().any(has_pattern),
            _ => false,
        }
    }
    match filter {
        Filter::And(parts) | Filter::Or(parts) => parts.iter().map(precedence).max().unwrap_or(Precedence::Codes),
        Filter::Not(inner) => precedence(inner),
        Filter::Any { test, .. } if has_pattern(test) => Precedence::Patterns,
        Filter::Computed { .. } => Precedence::Computations,
        Filter::Const(_) | Filter::Any { .. } | Filter::Linked { .. } => Precedence::Codes,
    }
}

/// The ranges that every row must be in to pass the filter.
pub(crate) fn required_ranges(filter: &Filter) -> Vec<(&Expr, &Test)> {
    match filter {
        Filter::And(parts) => parts.iter().flat_map(required_ranges).collect(),
        Filter::Any { of, test: test @ (Test::Range { .. } | Test::In { .. } | Test::Integers(_)) } => vec![(of, test)],
        _ => Vec::new(),
    }
}
