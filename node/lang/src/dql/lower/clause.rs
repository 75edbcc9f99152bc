//! Clauses as filters: the quantifiers, and what `IS NULL` means under each.

use volans_shared::Result;
use volans_shared::plan::{Filter, Test};

use super::route::{End, Leaf, Route, Type, bulk};
use super::{PathStart, Planner, all_of, any_of};
use crate::dql::calendar;
use crate::dql::syntax::{Clause, Comparison, Condition, Place, Quantifier, Segment, Step, StepKind};

/// Steps under one quantifier. Never empty.
type Part<'s> = (Quantifier, Vec<&'s Step>);

/// A part, resolved.
struct Quantified<'a> {
    quantifier: Quantifier,
    route: Route<'a>,
    /// What the route adds to the plan each time that it is used.
    size: usize,
    /// What its long names add.
    bulk: usize,
    place: Place,
}

impl<'a> Planner<'a> {
    pub(super) fn clause(&mut self, clause: &Clause, start: PathStart<'a>) -> Result<Filter> {
        let mut each = |clauses: &[Clause]| clauses.iter().map(|c| self.clause(c, start)).collect::<Result<Vec<_>>>();
        match clause {
            Clause::Everything => Ok(Filter::ALL),
            Clause::And(clauses) => each(clauses).map(all_of),
            Clause::Or(clauses) => each(clauses).map(any_of),
            Clause::Not(clause) => Ok(!self.clause(clause, start)?),
            Clause::Path(segments, condition) => self.quantified(&parts(segments), condition, start),
            Clause::Count(path, comparison) => {
                let route = self.route(path, start)?;
                let tokens = route.tokens();
                let count = Leaf { expr: self.values(route, tokens).count(), ty: Type::LONG };
                let (of, test) = self.compared(count, comparison)?;
                Ok(Filter::any(of, test))
            }
        }
    }

    fn quantified(&mut self, parts: &[Part<'_>], condition: &Condition, start: PathStart<'a>) -> Result<Filter> {
        let Some((&(quantifier, ref steps), rest)) = parts.split_first() else { return Ok(Filter::ALL) };
        if let (Condition::IsNull, []) = (condition, rest) {
            return self.is_null(quantifier, steps, start);
        }
        let (place, parts_before) = (steps[0].place, self.parts);
        let route = self.route(steps.iter().copied(), start)?;
        let bulk = steps.iter().map(|step| bulk(&step.kind)).sum();
        let set = Quantified { quantifier, route, size: self.parts - parts_before, bulk, place };
        match (&set.route.end, rest, condition) {
            (_, [], Condition::Compare(comparison)) => self.over_values(set, comparison),
            (End::Objects(inner), ..) => {
                let inner = self.quantified(rest, condition, *inner)?;
                self.over_objects(set, inner)
            }
            // The values go on into a subfield or a document, under the one quantifier that the path has.
            (End::Values(_), [(next, more), rest @ ..], _) if [quantifier, *next].contains(&Quantifier::Any) => {
                let quantifier = if quantifier == Quantifier::Any { *next } else { quantifier };
                let joined = (quantifier, [steps.as_slice(), more].concat());
                self.quantified(&[&[joined], rest].concat(), condition, start)
            }
            (End::Values(_), ..) => Err(place.invalid("a path may have several quantifiers only across links")),
        }
    }

    fn over_objects(&mut self, set: Quantified<'a>, holds: Filter) -> Result<Filter> {
        match set.quantifier {
            Quantifier::Any => Ok(self.reaches(set.route, holds)),
            Quantifier::None => Ok(!self.reaches(set.route, holds)),
            Quantifier::All => self.some_exists_and_none_fails(set, Filter::ALL, !holds),
        }
    }

    fn over_values(&mut self, set: Quantified<'a>, comparison: &Comparison) -> Result<Filter> {
        let (of, test) = self.compared(set.route.leaf(), comparison)?;
        match (set.quantifier, comparison, test) {
            (Quantifier::All, _, test) => {
                self.some_exists_and_none_fails(set, Filter::exists(of.clone()), Filter::any(of, !test))
            }
            // Each of the terms may be in another of the field's values.
            (_, Comparison::Contains(_), Test::And(tests)) => {
                self.spend(set.bulk * tests.len(), set.place)?;
                self.over_objects(set, all_of(tests.into_iter().map(|test| Filter::any(of.clone(), test))))
            }
            (.., test) => self.over_objects(set, Filter::any(of, test)),
        }
    }

    fn some_exists_and_none_fails(&mut self, set: Quantified<'a>, exists: Filter, fails: Filter) -> Result<Filter> {
        self.spend(set.size, set.place)?;
        Ok(all_of([self.reaches(set.route.clone(), exists), !self.reaches(set.route, fails)]))
    }

    /// A quantifier that takes in the last field is about the objects that have that field.
    fn is_null(&mut self, quantifier: Quantifier, steps: &[&Step], start: PathStart<'a>) -> Result<Filter> {
        if let (Quantifier::All | Quantifier::None, [links @ .., last], PathStart::Table(_)) =
            (quantifier, steps, start)
            && !links.is_empty()
            && matches!(&last.kind, StepKind::Name(name, _) if calendar::subfield(name).is_none())
        {
            let parts = [(quantifier, links.to_vec()), (Quantifier::Any, vec![*last])];
            return self.quantified(&parts, &Condition::IsNull, start);
        }
        let route = self.route(steps.iter().copied(), start)?;
        let has_value = match &route.end {
            End::Values(leaf) => Filter::exists(leaf.expr.clone()),
            End::Objects(_) => Filter::ALL,
        };
        let has_value = self.reaches(route, has_value);
        Ok(if quantifier == Quantifier::None { has_value } else { !has_value })
    }
}

fn parts(segments: &[Segment]) -> Vec<Part<'_>> {
    segments.iter().map(|segment| (segment.quantifier, segment.path.iter().collect())).collect()
}
