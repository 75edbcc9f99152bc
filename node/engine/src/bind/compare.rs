//! Comparing two scalars, row by row.

use volans_columns::{Domain, float_code};
use volans_shared::plan::function::Relation;
use volans_shared::{Collation, Kind, Result};

use super::exact::Exact;
use super::{Binder, Bound, float};
use crate::run::{Computed, Number, Term, decoder};

impl Binder<'_> {
    pub(super) fn compare(&self, relation: Relation, left: Bound, right: Bound) -> Result<Bound> {
        let kinds = left.domain.kind().zip(right.domain.kind());
        if kinds.is_some_and(|(a, b)| a.is_number() && b.is_number() && (a == Kind::Float || b == Kind::Float)) {
            let (left, right) = (float::term(left)?.map(float_code), float::term(right)?.map(float_code));
            return Ok(Bound::computed(flags(relation, left, right)));
        }
        if let Some((left, right)) = Exact::in_one_unit(&left, &right) {
            return Ok(Bound::computed(match left.narrow().zip(right.narrow()) {
                Some((left, right)) => flags(relation, left, right),
                None => flags(relation, left.saturating(), right.saturating()),
            }));
        }
        // Any other values are compared by their codes in one domain.
        let (domain, nodes) = Self::align(vec![(self, left), (self, right)])?;
        let needs_order = !matches!((relation, &domain), (Relation::Equal | Relation::NotEqual, Domain::Text(_)));
        let term = |at: usize| {
            let bound = Bound { node: nodes[at].clone(), domain: domain.clone() };
            let bound = if needs_order { self.ranked(bound, Collation::Bytes)? } else { bound };
            Result::<_>::Ok(Term::read(bound.node, decoder(|code| code)))
        };
        Ok(Bound::computed(flags(relation, term(0)?, term(1)?)))
    }
}

pub(super) fn flags<T: Number + Ord>(relation: Relation, left: Term<T>, right: Term<T>) -> Computed {
    let [if_less, if_equal, if_greater] = [-1, 0, 1].map(|sign: i8| relation.holds(sign.cmp(&0)));
    Computed::Flags(left.zip(right, move |a, b| (if_less & (a < b)) | (if_equal & (a == b)) | (if_greater & (a > b))))
}
