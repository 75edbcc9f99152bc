//! Comparisons as tests: a literal becomes a value of the type that it is compared with.

use std::ops::Bound;

use volans_shared::plan::{Expr, Pattern, Piece, Test};
use volans_shared::schema::ScalarType;
use volans_shared::{Decimal, Kind, Result, Value, text, time};

use super::route::{Leaf, Type};
use super::{BYTES_A_PART, Planner};
use crate::dql::syntax::{Comparison, Literal};
use crate::{joined, literals};

impl Planner<'_> {
    /// The values to test, and the test.
    pub(super) fn compared(&mut self, leaf: Leaf, comparison: &Comparison) -> Result<(Expr, Test)> {
        let literals = comparison.literals();
        let Some(place) = literals.first().map(|literal| literal.place) else { return Ok((leaf.expr, Test::Exists)) };
        self.spend(literals.iter().map(|literal| 1 + literal.text.len() / BYTES_A_PART).sum(), place)?;
        let is_search = matches!(comparison, Comparison::Contains(_));
        let Leaf { expr, ty } = if is_search { leaf } else { read_for(leaf, &literals) };
        self.check_comparison(&expr, ty, comparison);
        let test = match comparison {
            Comparison::OneOf(literals) => self.one_of(ty, literals),
            Comparison::Range(..) if ty == Type::Id => {
                return Err(place.invalid("a link or an ID takes = and IN, but no range"));
            }
            Comparison::Range(low, high) => self.range(ty, low, high, &literals),
            Comparison::Contains(lists) if matches!(ty, Type::TEXT | Type::Mixed) => {
                let all_found = |phrases: &Vec<Literal>| joined(phrases.iter().map(phrase).collect(), Test::And);
                joined(lists.iter().map(all_found).collect(), Test::Or)
            }
            Comparison::Contains(_) if ty != Type::Id && literals.iter().all(|literal| literal.is_anything()) => {
                Test::Exists
            }
            Comparison::Contains(_) => {
                return Err(place.invalid(format!("\":\" searches text, and this is {}; use \"=\"", ty.name())));
            }
        };
        Ok((expr, test))
    }

    pub(super) fn one_of(&mut self, ty: Type, literals: &[Literal]) -> Test {
        if literals.iter().any(Literal::is_anything) {
            return Test::Exists;
        }
        let collation = ty.collation();
        let (mut tests, mut values) = (Vec::new(), Vec::new());
        for literal in literals {
            if literal.has_wildcards() && ty.may_be_text() {
                tests.push(Test::Like { pattern: literal.pattern.clone(), collation });
            } else if ty == Type::Mixed {
                let types = [Type::TEXT, Type::LONG, Type::Scalar(ScalarType::Boolean)];
                values.extend(types.into_iter().filter_map(|ty| value(literal, ty)));
            } else {
                values.extend(self.value_or_notice(literal, ty));
            }
        }
        if tests.is_empty() || !values.is_empty() {
            tests.push(Test::In { values, collation });
        }
        literals::fitted(joined(tests, Test::Or), ScalarType::Text)
    }

    /// Leaves a notice if the comparison may not mean what it seems to.
    fn check_comparison(&self, values: &Expr, ty: Type, comparison: &Comparison) {
        let (name, ty) = match (values, ty) {
            (Expr::Field { name, .. }, Type::Scalar(ty)) => {
                let mut declared = self.schema.tables.iter().filter_map(|table| table.field(name)?.shape.scalar());
                (
                    name.as_str(),
                    declared.find(|(declared, _)| declared.basic() == ty).map_or(ty, |(declared, _)| declared),
                )
            }
            (_, Type::TIMESTAMP) => ("a timestamp", ScalarType::Timestamp),
            _ => return,
        };
        for literal in comparison.literals().iter().map(|literal| Value::from(literal.text.as_str())) {
            match comparison {
                Comparison::OneOf(_) => self.notices.check_equality(name, ty, &literal),
                Comparison::Range(..) => self.notices.check_order(name, ty, &literal),
                Comparison::Contains(_) => {}
            }
        }
    }

    fn range(&mut self, ty: Type, low: &Bound<Literal>, high: &Bound<Literal>, limits: &[&Literal]) -> Test {
        let ty = if ty == Type::Mixed { type_shown_by(limits) } else { ty };
        let mut bound = |bound: &Bound<Literal>| match bound {
            Bound::Included(literal) => self.value_or_notice(literal, ty).map(Bound::Included),
            Bound::Excluded(literal) => self.value_or_notice(literal, ty).map(Bound::Excluded),
            Bound::Unbounded => Some(Bound::Unbounded),
        };
        match (bound(low), bound(high)) {
            (Some(low), Some(high)) => Test::Range { low, high, collation: ty.collation() },
            _ => !Test::Exists,
        }
    }

    /// A literal of the wrong type is allowed, and matches nothing.
    fn value_or_notice(&mut self, literal: &Literal, ty: Type) -> Option<Value> {
        let value = value(literal, ty);
        if value.is_none() {
            let message = format!("{:?} is no {} value, so it matches nothing", literal.text, ty.name());
            self.notices.add(literal.place.invalid(message).message);
        }
        value
    }
}

/// A document's values are read as timestamps when they are compared with dates.
pub(super) fn read_for(leaf: Leaf, literals: &[&Literal]) -> Leaf {
    let is_date = |literal: &&Literal| literal.text.contains('-') && time::parse_instant(&literal.text).is_some();
    let timestamps = leaf.clone().timestamps().filter(|_| literals.iter().all(is_date));
    timestamps.map_or(leaf, |expr| Leaf { expr, ty: Type::TIMESTAMP })
}

/// Where no schema tells, bare numbers mean numbers and anything else means text.
pub(super) fn type_shown_by(literals: &[&Literal]) -> Type {
    let are_numbers = literals.iter().all(|literal| !literal.quoted && value(literal, Type::LONG).is_some());
    if are_numbers { Type::LONG } else { Type::TEXT }
}

pub(super) fn value(literal: &Literal, ty: Type) -> Option<Value> {
    let text = literal.text.as_str();
    let float = || text.parse::<f64>().ok().filter(|float| float.is_finite());
    match ty.kind().unwrap_or(Kind::Text) {
        Kind::Bool => text.to_ascii_lowercase().parse().ok().map(Value::Bool),
        Kind::Int => text.parse().ok().map(Value::Int).or_else(|| float().map(Value::Float)),
        // The stored values were rounded in the same way.
        Kind::Float if ty == Type::Scalar(ScalarType::Float) => float().map(|float| f64::from(float as f32).into()),
        Kind::Float => float().map(Value::Float),
        Kind::Decimal(_) => Decimal::parse(text).map(Value::Decimal).or_else(|| float().map(Value::Float)),
        Kind::Timestamp => time::parse_lenient(text).or_else(|| time::parse_instant(text)).map(Value::Timestamp),
        _ => Some(text.into()),
    }
}

fn phrase(literal: &Literal) -> Test {
    if literal.is_anything() {
        return Test::Exists;
    }
    let terms = terms(&literal.pattern);
    if terms.is_empty() { !Test::Exists } else { Test::Phrase(terms) }
}

/// Cuts a pattern as [`text::terms`] cuts a text, with each wildcard taken for a letter.
fn terms(pattern: &Pattern) -> Vec<Pattern> {
    // A letter with no case. Where the text itself has one, its meaning is itself.
    const STAND_IN: char = 'ǂ';
    let mut spelled = String::new();
    let mut meanings = Vec::new();
    for piece in &pattern.0 {
        if let Piece::Text(text) = piece {
            spelled += text;
            meanings.extend(text.matches(STAND_IN).map(|letter| Piece::Text(letter.to_owned())));
        } else {
            spelled.push(STAND_IN);
            meanings.push(piece.clone());
        }
    }
    let mut meanings = meanings.into_iter();
    let terms = text::terms(&spelled).map(|term| {
        let mut pieces = Vec::new();
        for (at, letters) in term.split(STAND_IN).enumerate() {
            pieces.extend(if at > 0 { meanings.next() } else { None });
            pieces.extend((!letters.is_empty()).then(|| Piece::Text(letters.to_owned())));
        }
        Pattern(pieces)
    });
    terms.collect()
}
