//! `and`, `or` and `not`: over paths, over the clauses in brackets, and over the parts of a plan that they become.

use volans_shared::Result;
use volans_shared::plan::function::Condition;
use volans_shared::plan::{Filter, Test};

#[derive(Debug, PartialEq)]
pub(super) enum Logic<L> {
    Leaf(L),
    Not(Box<Self>),
    And(Vec<Self>),
    Or(Vec<Self>),
}

impl<L> Logic<L> {
    /// The same formula, over what `leaf` makes of each leaf.
    pub(super) fn lower<T: Connectives>(&self, leaf: &impl Fn(&L) -> Result<T>) -> Result<T> {
        let lower_all = |parts: &[Self]| parts.iter().map(|part| part.lower(leaf)).collect::<Result<Vec<_>>>();
        Ok(match self {
            Self::Leaf(content) => leaf(content)?,
            Self::Not(inner) => inner.lower(leaf)?.negated(),
            Self::And(parts) => T::all_of(lower_all(parts)?),
            Self::Or(parts) => T::any_of(lower_all(parts)?),
        })
    }

    pub(super) fn leaves(&self) -> Vec<&L> {
        match self {
            Self::Leaf(content) => vec![content],
            Self::Not(inner) => inner.leaves(),
            Self::And(parts) | Self::Or(parts) => parts.iter().flat_map(Self::leaves).collect(),
        }
    }

    pub(super) fn holds(&self, leaf: &impl Fn(&L) -> bool) -> bool {
        match self {
            Self::Leaf(content) => leaf(content),
            Self::Not(inner) => !inner.holds(leaf),
            Self::And(parts) => parts.iter().all(|part| part.holds(leaf)),
            Self::Or(parts) => parts.iter().any(|part| part.holds(leaf)),
        }
    }
}

/// Builds formulas with their constants folded away, so that a plan says no more than it must.
pub(super) trait Connectives: Sized + PartialEq {
    fn constant(holds: bool) -> Self;
    fn not(inner: Self) -> Self;
    fn and(parts: Vec<Self>) -> Self;
    fn or(parts: Vec<Self>) -> Self;

    fn negated(self) -> Self {
        let constant = [true, false].into_iter().find(|holds| self == Self::constant(*holds));
        constant.map_or_else(|| Self::not(self), |holds| Self::constant(!holds))
    }

    fn all_of(parts: impl IntoIterator<Item = Self>) -> Self {
        connect(parts, true, Self::and)
    }

    fn any_of(parts: impl IntoIterator<Item = Self>) -> Self {
        connect(parts, false, Self::or)
    }
}

fn connect<T: Connectives>(parts: impl IntoIterator<Item = T>, neutral: bool, join: fn(Vec<T>) -> T) -> T {
    let mut parts: Vec<T> = parts.into_iter().filter(|part| *part != T::constant(neutral)).collect();
    match parts.len() {
        0 => T::constant(neutral),
        1 => parts.swap_remove(0),
        _ if parts.contains(&T::constant(!neutral)) => T::constant(!neutral),
        _ => join(parts),
    }
}

macro_rules! connectives {
    ($type:ident, $always:expr, $never:expr) => {
        impl Connectives for $type {
            fn constant(holds: bool) -> Self {
                if holds { $always } else { $never }
            }

            fn not(inner: Self) -> Self {
                Self::Not(Box::new(inner))
            }

            fn and(parts: Vec<Self>) -> Self {
                Self::And(parts)
            }

            fn or(parts: Vec<Self>) -> Self {
                Self::Or(parts)
            }
        }
    };
}

connectives!(Filter, Filter::Const(true), Filter::Const(false));
connectives!(Test, Test::Exists, Test::Or(Vec::new()));
connectives!(Condition, Condition::And(Vec::new()), Condition::Or(Vec::new()));
