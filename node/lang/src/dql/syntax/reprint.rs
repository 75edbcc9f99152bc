//! The name under which a link appears in a result: with its filters, printed the way that Doradus prints them.

use std::fmt::{self, Display, Formatter};
use std::ops::Bound::{Excluded, Included, Unbounded};

use volans_shared::plan::Link;

use super::{Clause, Comparison, Condition, FieldEntry, Literal, Quantifier, Step, StepKind};
use crate::dql::calendar;

impl FieldEntry {
    /// The name in a result of `field`, which is this entry's field or a member of its group.
    pub(in crate::dql) fn label(&self, field: &str) -> String {
        self.alias.clone().unwrap_or_else(|| self.description(field))
    }

    pub(in crate::dql) fn description(&self, field: &str) -> String {
        let name = with_depth(field, self.depth);
        match self.filters.as_slice() {
            [] => name,
            [filter] => format!("{name}.WHERE({filter})"),
            filters => format!("{name}.WHERE({})", connected(filters, " AND ")),
        }
    }
}

fn with_depth(name: &str, depth: Option<u32>) -> String {
    match depth {
        None => name.to_owned(),
        Some(Link::ANY_DEPTH) => format!("{name}^"),
        Some(depth) => format!("{name}^({depth})"),
    }
}

fn join(items: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(separator)
}

fn connected(clauses: &[Clause], connector: &str) -> String {
    join(clauses.iter().map(|clause| format!("({clause})")), connector)
}

impl Display for Clause {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Everything => out.write_str("*"),
            Self::And(clauses) => out.write_str(&connected(clauses, " AND ")),
            Self::Or(clauses) => out.write_str(&connected(clauses, " OR ")),
            Self::Not(clause) => write!(out, "NOT({clause})"),
            Self::Count(path, comparison) => write!(out, "COUNT({}){comparison}", join(path, ".")),
            Self::Path(segments, condition) => {
                let steps = segments.iter().flat_map(|segment| segment.path.iter().map(|s| (segment.quantifier, s)));
                out.write_str(&nested(&steps.collect::<Vec<_>>(), condition))
            }
        }
    }
}

/// `A.B=1` as `Any(A).WHERE(B=1)`.
fn nested(steps: &[(Quantifier, &Step)], condition: &Condition) -> String {
    let Some(((quantifier, step), rest)) = steps.split_first() else { return condition.to_string() };
    let is_subfield = |step: &Step| matches!(&step.kind, StepKind::Name(name, _) if calendar::subfield(name).is_some());
    match (&step.kind, rest) {
        (StepKind::Where(filter), []) => format!("{filter}{condition}"),
        (StepKind::Where(filter), _) => format!("({filter}) AND ({})", nested(rest, condition)),
        (_, []) if *quantifier == Quantifier::Any => format!("{step}{condition}"),
        (_, []) => format!("{quantifier:?}({step}){condition}"),
        (_, [(_, last)]) if is_subfield(last) => format!("{step}.{last}{condition}"),
        _ => format!("{quantifier:?}({step}).WHERE({})", nested(rest, condition)),
    }
}

impl Display for Step {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match &self.kind {
            StepKind::Name(name, depth) => out.write_str(&with_depth(name, *depth)),
            StepKind::Where(filter) => write!(out, "WHERE({filter})"),
            StepKind::Star => out.write_str("*"),
        }
    }
}

impl Display for Condition {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Self::Reached => Ok(()),
            Self::IsNull => out.write_str(" IS NULL"),
            Self::Compare(comparison) => comparison.fmt(out),
        }
    }
}

impl Display for Comparison {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        match (self, self.literals().as_slice()) {
            (Self::OneOf(_), [literal]) => write!(out, "={literal}"),
            (Self::OneOf(literals), _) => write!(out, "=({})", join(literals, ",")),
            (Self::Contains(_), [literal]) => write!(out, ":{literal}"),
            (Self::Contains(lists), _) => write!(out, ":({})", join(lists.iter().map(|list| join(list, " ")), ",")),
            (Self::Range(Included(low), Unbounded), _) => write!(out, ">={low}"),
            (Self::Range(Excluded(low), Unbounded), _) => write!(out, ">{low}"),
            (Self::Range(Unbounded, Included(high)), _) => write!(out, "<={high}"),
            (Self::Range(Unbounded, Excluded(high)), _) => write!(out, "<{high}"),
            (Self::Range(low, high), limits) => {
                let open = if matches!(low, Excluded(_)) { '{' } else { '[' };
                let close = if matches!(high, Excluded(_)) { '}' } else { ']' };
                write!(out, "={open}{}{close}", join(limits, " TO "))
            }
        }
    }
}

impl Display for Literal {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        out.write_str(&self.text)
    }
}
