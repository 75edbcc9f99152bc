//! From a filter to the parts of an index that hold every document which may pass it.
//!
//! The parts may hold more: the filter is still run on what they give.

use std::ops::{Bound, Range};

use volans_shared::plan::function::{Check, Condition, Document, Function, Step};
use volans_shared::plan::{Arrays, DocumentPath, Expr, Filter, Formula, Test};
use volans_shared::{Collation, Value};

use super::entry::{END, MISSING, NULL, Section, class, class_of_kind, encode};

/// Ranges of entries: ascending, apart, and none empty.
#[derive(Clone, Debug)]
pub struct Spans(pub(super) Vec<Range<Vec<u8>>>);

impl Spans {
    /// `None` if the filter says nothing that an index on `keys` can use.
    pub fn of(filter: &Filter, keys: &[String]) -> Option<Self> {
        let is_ours = |path: &DocumentPath| path.arrays == Arrays::Index && path.keys == keys;
        match filter {
            Filter::Any { of: Expr::Path(path), test } if is_ours(path) => Some(passing(test, Section::Whole)),
            Filter::Any { of: Expr::Present(path), .. } if is_ours(path) => Some(classes(Section::Whole, NULL..END)),
            Filter::Not(inner) => match &**inner {
                Filter::Any { of: Expr::Path(path), test: Test::Exists } if is_ours(path) => {
                    Some(classes(Section::Whole, MISSING..NULL + 1))
                }
                _ => None,
            },
            Filter::And(parts) => parts.iter().filter_map(|part| Self::of(part, keys)).reduce(Self::both),
            Filter::Or(parts) => parts.iter().map(|part| Self::of(part, keys)).collect::<Option<Vec<_>>>().map(union),
            _ => None,
        }
    }

    /// Every document once, in the order of its value.
    pub fn everything() -> Self {
        classes(Section::Whole, MISSING..END)
    }

    /// Whether these give each document at most once, in the order of its value.
    pub fn are_in_order(&self) -> bool {
        self.0.last().is_none_or(|span| span.end[0] <= END)
    }

    /// Two conditions on members may be met by two members, so their spans cannot be intersected.
    fn both(self, other: Self) -> Self {
        match (self.are_in_order(), other.are_in_order()) {
            (true, true) => self.intersect(other),
            (true, false) => other,
            (false, _) => self,
        }
    }

    fn intersect(self, other: Self) -> Self {
        let (mut left, mut right) = (self.0.into_iter().peekable(), other.0.into_iter().peekable());
        let mut spans = Vec::new();
        while let (Some(a), Some(b)) = (left.peek(), right.peek()) {
            spans.extend(between((&a.start).max(&b.start).clone(), (&a.end).min(&b.end).clone()).0);
            if a.end <= b.end {
                left.next()
            } else {
                right.next()
            };
        }
        Self(spans)
    }
}

fn between(start: Vec<u8>, end: Vec<u8>) -> Spans {
    Spans(if start < end { vec![start..end] } else { Vec::new() })
}

fn classes(section: Section, classes: Range<u8>) -> Spans {
    between(vec![section as u8 | classes.start], vec![section as u8 | classes.end])
}

fn union(parts: impl IntoIterator<Item = Spans>) -> Spans {
    let mut spans: Vec<_> = parts.into_iter().flat_map(|part| part.0).collect();
    spans.sort_unstable_by(|a, b| a.start.cmp(&b.start));
    spans.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        if touches && next.end > kept.end {
            kept.end = std::mem::take(&mut next.end);
        }
        touches
    });
    Spans(spans)
}

/// The values of a section that may pass a test.
fn passing(test: &Test, section: Section) -> Spans {
    let not_null = || classes(section, NULL + 1..END);
    let of_members = |spans: Option<Spans>| spans.filter(|_| section == Section::Whole).unwrap_or_else(not_null);
    match test {
        Test::Range { low, high, collation } => {
            let side = |bound, is_low| beyond(bound, is_low, *collation, section).unwrap_or_else(not_null);
            side(low.as_ref(), true).intersect(side(high.as_ref(), false))
        }
        Test::In { values, collation } => union(values.iter().filter_map(|value| {
            let side = |is_low| beyond(Bound::Included(value), is_low, *collation, section);
            Some(side(true)?.intersect(side(false)?))
        })),
        Test::Kind(kind) => classes(section, class_of_kind(*kind)..class_of_kind(*kind) + 1),
        Test::And(parts) => parts.iter().map(|part| passing(part, section)).fold(not_null(), Spans::both),
        Test::Or(parts) => union(parts.iter().map(|part| passing(part, section))),
        Test::Holds(Formula::Call(Function::Document(function), operands)) if operands[..] == [Formula::Arg(0)] => {
            of_members(match function {
                Document::HasItem(check) => Some(members_passing(check)),
                Document::Reaches(steps) => match steps.first() {
                    Some(Step::Member(condition)) => members_meeting(condition),
                    _ => None,
                },
                _ => None,
            })
        }
        _ => not_null(),
    }
}

/// The values of the bound's class that lie above it, if it is the low one, or else below it.
fn beyond(bound: Bound<&Value>, is_low: bool, collation: Collation, section: Section) -> Option<Spans> {
    let (Bound::Included(value) | Bound::Excluded(value)) = bound else { return None };
    let (start, end) = (vec![section as u8 | class(value)], vec![section as u8 | (class(value) + 1)]);
    let is_in_order = match value {
        Value::Text(_) => collation == Collation::Bytes,
        _ => matches!(value, Value::Bool(_) | Value::Int(_) | Value::Float(_)),
    };
    if !is_in_order {
        return Some(between(start, end));
    }
    let mut cut = encode(section, value);
    // An id follows each entry, and no id begins with this byte.
    cut.extend((is_low == matches!(bound, Bound::Excluded(_))).then_some(u8::MAX));
    Some(if is_low { between(cut, end) } else { between(start, cut) })
}

fn members_passing(check: &Check) -> Spans {
    let nulls = check.null.then(|| classes(Section::Members, NULL..NULL + 1));
    union([passing(&check.test, Section::Members)].into_iter().chain(nulls))
}

fn members_meeting(condition: &Condition) -> Option<Spans> {
    match condition {
        Condition::Value(check) => Some(members_passing(check)),
        // These are put to one member.
        Condition::And(parts) => parts.iter().filter_map(members_meeting).reduce(Spans::intersect),
        Condition::Or(parts) => parts.iter().map(members_meeting).collect::<Option<Vec<_>>>().map(union),
        Condition::Named(_) | Condition::Key(_) | Condition::Not(_) => None,
    }
}
