//! Spells out a comparison as tests that convert nothing.
//!
//! In JQL the type of the stored value decides how the literal is read: `[n > 5]` compares a stored number with `5`,
//! a stored string with `"5"` and a stored boolean with `true`. So a comparison becomes one test for each type. These
//! are plain ranges and sets, which the column kernels and the indexes both understand.

use std::cmp::Ordering;
use std::ops::Bound::{Excluded, Included, Unbounded};

use volans_shared::plan::function::{Check, Compare, Document, Relation};
use volans_shared::plan::write::{leading_float, leading_integer, scalar_text};
use volans_shared::plan::{Formula, Test};
use volans_shared::{Collation, Error, Kind, Result, Value, time};

use super::logic::Connectives;
use super::syntax::{Comparison, Operator};

pub(super) fn check(comparison: &Comparison) -> Check {
    let Check { test, null } = affirm(comparison.operator, &comparison.literal);
    if comparison.negated { Check { test: test.negated(), null: !null } } else { Check { test, null } }
}

fn affirm(operator: Operator, literal: &Value) -> Check {
    let not_null = |test| Check { test, null: false };
    let on_text =
        |test: fn(&str) -> Test| not_null(scalar_text(literal).map_or(Test::constant(false), |text| test(&text)));
    match (operator, literal) {
        (Operator::Relation(relation), _) => relate(relation, literal),
        (Operator::OneOf, Value::List(items)) => {
            let checks: Vec<Check> = items.iter().map(|item| relate(Relation::Equal, item)).collect();
            Check {
                null: checks.iter().any(|check| check.null),
                test: union(checks.into_iter().map(|check| check.test)),
            }
        }
        (Operator::OneOf, _) => not_null(Test::constant(false)),
        (Operator::Contains, _) => not_null(holds(Document::HasItem(Box::new(relate(Relation::Equal, literal))))),
        (Operator::StartsWith, _) => on_text(starts_with),
        (Operator::Matches, _) => on_text(|pattern| finds(if pattern.is_empty() { "^$" } else { pattern })),
    }
}

/// Gives whether it is large once compiled, and so slow to compile.
pub(super) fn check_pattern(literal: &Value) -> Result<bool> {
    const SMALL_BYTES: usize = 256 << 10;
    let Some(pattern) = scalar_text(literal) else { return Ok(false) };
    if regex::RegexBuilder::new(&pattern).size_limit(SMALL_BYTES).build().is_ok() {
        return Ok(false);
    }
    regex::Regex::new(&pattern).map(|_| true).map_err(|error| {
        let error = error.to_string();
        let cause = error.lines().last().unwrap_or_default().trim_start_matches("error: ");
        Error::invalid(format!("bad regular expression: {cause}"))
    })
}

fn relate(relation: Relation, literal: &Value) -> Check {
    let tests = [numbers, texts, booleans, timestamps, containers].map(|of_type| of_type(relation, literal));
    let null_is_equal = literal.is_null() || literal.as_text() == Some("");
    Check { test: union(tests), null: relation.holds(if null_is_equal { Ordering::Equal } else { Ordering::Less }) }
}

fn numbers(relation: Relation, literal: &Value) -> Test {
    let by_type = |integers: Test, floats: Test| {
        Test::any_of([Test::all_of([integers, Test::Kind(Kind::Int)]), Test::all_of([floats, Test::Kind(Kind::Float)])])
    };
    match literal {
        Value::Int(_) | Value::Float(_) => around(relation, literal.clone()),
        Value::Text(text) => {
            let (integer, float) = (Value::Int(leading_integer(text)), Value::Float(leading_float(text)));
            if integer.compare(&float, Collation::Bytes).is_eq() {
                return around(relation, integer);
            }
            by_type(around(relation, integer), around(relation, float))
        }
        Value::Bool(truth) => {
            let integers = as_boolean(relation, *truth, Value::Int(0), false);
            by_type(integers, around(relation, Value::Int(i64::from(*truth))))
        }
        Value::Null if relation.holds(Ordering::Greater) => all_numbers(),
        _ => Test::constant(false),
    }
}

fn texts(relation: Relation, literal: &Value) -> Test {
    match literal {
        Value::Bool(truth) => as_boolean(relation, *truth, "true".into(), true),
        Value::Null => around(relation, "".into()),
        _ => scalar_text(literal).map_or(Test::constant(false), |text| around(relation, text.as_ref().into())),
    }
}

fn booleans(relation: Relation, literal: &Value) -> Test {
    let order = |stored: bool| match literal {
        Value::Bool(truth) => Some(stored.cmp(truth)),
        Value::Null => Some(stored.cmp(&false)),
        Value::Text(text) => Some(text.parse().map_or(Ordering::Less, |truth| stored.cmp(&truth))),
        _ => literal.as_number().map(|number| stored.cmp(&(number != 0.0))),
    };
    booleans_that(|stored| order(stored).is_some_and(|order| relation.holds(order)))
}

/// Only tables hold these.
fn timestamps(relation: Relation, literal: &Value) -> Test {
    match literal {
        Value::Null if relation.holds(Ordering::Greater) => Test::Kind(Kind::Timestamp),
        _ => literal
            .as_text()
            .and_then(time::parse_instant)
            .map_or(Test::constant(false), |at| around(relation, Value::Timestamp(at))),
    }
}

fn containers(relation: Relation, literal: &Value) -> Test {
    if !matches!(literal, Value::List(_) | Value::Object(_)) {
        return Test::constant(false);
    }
    Test::Holds(Formula::call(Compare::new(relation), [Formula::Arg(0), Formula::Const(literal.clone())]))
}

/// Compares a type of which one value, `odd`, reads as `odd_truth` and all the others as its opposite.
fn as_boolean(relation: Relation, literal: bool, odd: Value, odd_truth: bool) -> Test {
    let parts = [(Relation::Equal, odd_truth), (Relation::NotEqual, !odd_truth)].into_iter();
    let passing = parts.filter(|(_, truth)| relation.holds(truth.cmp(&literal)));
    Test::any_of(passing.map(|(side, _)| around(side, odd.clone())))
}

/// The values of the pivot's type that stand in the relation to it.
fn around(relation: Relation, pivot: Value) -> Test {
    let (low, high) = match relation {
        Relation::Equal => return Test::equals(pivot, Collation::Bytes),
        Relation::NotEqual => {
            return Test::Or(vec![around(Relation::Less, pivot.clone()), around(Relation::Greater, pivot)]);
        }
        Relation::Less => (Unbounded, Excluded(pivot)),
        Relation::LessOrEqual => (Unbounded, Included(pivot)),
        Relation::Greater => (Excluded(pivot), Unbounded),
        Relation::GreaterOrEqual => (Included(pivot), Unbounded),
    };
    Test::Range { low, high, collation: Collation::Bytes }
}

fn starts_with(prefix: &str) -> Test {
    let high = after_prefix(prefix).map_or(Unbounded, |next| Excluded(next.into()));
    let texts = Test::Range { low: Included(prefix.into()), high, collation: Collation::Bytes };
    let fits = |others: &str| prefix.chars().all(|c| c.is_ascii_digit() || others.contains(c));
    let as_text = finds(&format!("^{}", regex::escape(prefix)));
    let numbers = Test::all_of([Test::constant(fits("-.")), all_numbers(), as_text.clone()]);
    let timestamps = Test::all_of([Test::constant(fits("-.: ")), Test::Kind(Kind::Timestamp), as_text]);
    union([texts, numbers, timestamps, booleans_that(|stored| stored.to_string().starts_with(prefix))])
}

/// The least text that is above all that begin with `prefix`.
fn after_prefix(prefix: &str) -> Option<String> {
    let mut next = prefix.trim_end_matches(char::MAX).to_owned();
    let last = next.pop()?;
    next.push((last..=char::MAX).nth(1)?);
    Some(next)
}

fn all_numbers() -> Test {
    Test::Or(vec![Test::Kind(Kind::Int), Test::Kind(Kind::Float)])
}

fn booleans_that(pass: impl Fn(bool) -> bool) -> Test {
    Test::In {
        values: [false, true].into_iter().filter(|stored| pass(*stored)).map(Value::Bool).collect(),
        collation: Collation::Bytes,
    }
}

fn finds(pattern: &str) -> Test {
    holds(Document::Finds(pattern.to_owned()))
}

pub(super) fn holds(function: Document) -> Test {
    Test::Holds(Formula::unary(function))
}

/// Any of the tests, with all their sets of values made one.
fn union(tests: impl IntoIterator<Item = Test>) -> Test {
    let mut pending: Vec<Test> = tests.into_iter().collect();
    let (mut values, mut others) = (Vec::new(), Vec::new());
    while let Some(test) = pending.pop() {
        match test {
            Test::In { values: more, .. } => values.extend(more),
            Test::Or(parts) => pending.extend(parts),
            other => others.push(other),
        }
    }
    values.sort_by(|a, b| a.order(b, Collation::Bytes));
    values.dedup();
    let set = (!values.is_empty()).then_some(Test::In { values, collation: Collation::Bytes });
    Test::any_of(set.into_iter().chain(others.into_iter().rev()))
}
