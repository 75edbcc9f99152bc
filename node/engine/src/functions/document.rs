//! Functions that look at a value as JSON.

use regex::Regex;
use volans_shared::plan::function::{Check, Condition, Document, Step};
use volans_shared::plan::write::{position, scalar_text};
use volans_shared::{Error, Result, Value};

use super::Callable;
use crate::Matcher;

/// The steps that are still open at one place in a value, a bit for each. One more bit stands for the end.
type Open = u64;

pub(super) fn prepare(function: &Document) -> Result<Callable> {
    Ok(match function {
        Document::Reaches(steps) => {
            let path = Path::new(steps)?;
            unary(move |value| path.ends_in(value, 1).into())
        }
        Document::HasItem(check) => {
            let check = Checker::new(check)?;
            unary(move |value| {
                matches!(value, Value::List(items) if items.iter().any(|item| check.passes(item))).into()
            })
        }
        Document::Finds(pattern) => {
            let pattern = Regex::new(pattern).map_err(Error::invalid)?;
            unary(move |value| scalar_text(value).is_some_and(|text| pattern.is_match(&text)).into())
        }
        Document::WithoutContents => unary(|value| match value {
            Value::List(_) => Value::List(Vec::new()),
            Value::Object(_) => Value::Object(Vec::new()),
            scalar => scalar.clone(),
        }),
    })
}

fn unary(function: impl Fn(&Value) -> Value + Send + Sync + 'static) -> Callable {
    Box::new(move |operands| operands.first().map_or(Value::Null, &function))
}

/// Follows all choices at once, so that each member is visited once however many steps descend.
struct Path {
    /// `None` descends.
    steps: Vec<Option<Gate>>,
}

impl Path {
    fn new(steps: &[Step]) -> Result<Self> {
        if steps.len() >= Open::BITS as usize {
            return Err(Error::limit(format!("a path may have at most {} steps", Open::BITS - 1)));
        }
        let gate =
            |step: &Step| if let Step::Member(condition) = step { Gate::new(condition).map(Some) } else { Ok(None) };
        Ok(Self { steps: steps.iter().map(gate).collect::<Result<_>>()? })
    }

    fn ends_in(&self, value: &Value, mut open: Open) -> bool {
        // A step that descends may also span no level.
        for (at, step) in self.steps.iter().enumerate() {
            open |= (open >> at & Open::from(step.is_none())) << (at + 1);
        }
        let enter = |key: Key<'_>, member: &Value| {
            let steps = self.steps.iter().enumerate().filter(|(at, _)| open >> at & 1 == 1);
            let inside = steps.fold(0, |inside, (at, step)| match step {
                None => inside | 1 << at,
                Some(gate) => inside | Open::from(gate.admits(key, member)) << (at + 1),
            });
            inside != 0 && self.ends_in(member, inside)
        };
        open >> self.steps.len() != 0
            || match value {
                Value::List(items) => items.iter().enumerate().any(|(at, item)| enter(Key::Position(at), item)),
                Value::Object(members) => members.iter().any(|(name, member)| enter(Key::Name(name), member)),
                _ => false,
            }
    }
}

#[derive(Clone, Copy)]
enum Key<'a> {
    Name(&'a str),
    Position(usize),
}

/// A [`Condition`], ready to run.
enum Gate {
    Named(String),
    Key(Matcher),
    Value(Checker),
    Not(Box<Gate>),
    And(Vec<Gate>),
    Or(Vec<Gate>),
}

impl Gate {
    fn new(condition: &Condition) -> Result<Self> {
        let all = |conditions: &[Condition]| conditions.iter().map(Self::new).collect::<Result<_>>();
        Ok(match condition {
            Condition::Named(name) => Self::Named(name.clone()),
            Condition::Key(test) => Self::Key(Matcher::new(test)?),
            Condition::Value(check) => Self::Value(Checker::new(check)?),
            Condition::Not(inner) => Self::Not(Box::new(Self::new(inner)?)),
            Condition::And(conditions) => Self::And(all(conditions)?),
            Condition::Or(conditions) => Self::Or(all(conditions)?),
        })
    }

    fn admits(&self, key: Key<'_>, value: &Value) -> bool {
        match (self, key) {
            (Self::Named(wanted), Key::Name(name)) => wanted == name,
            (Self::Named(wanted), Key::Position(at)) => position(wanted) == Some(at),
            (Self::Key(test), Key::Name(name)) => test.passes(&name.into()),
            (Self::Key(test), Key::Position(at)) => test.passes(&at.to_string().into()),
            (Self::Value(check), _) => check.passes(value),
            (Self::Not(inner), _) => !inner.admits(key, value),
            (Self::And(gates), _) => gates.iter().all(|gate| gate.admits(key, value)),
            (Self::Or(gates), _) => gates.iter().any(|gate| gate.admits(key, value)),
        }
    }
}

struct Checker {
    test: Matcher,
    null: bool,
}

impl Checker {
    fn new(check: &Check) -> Result<Self> {
        Ok(Self { test: Matcher::new(&check.test)?, null: check.null })
    }

    fn passes(&self, value: &Value) -> bool {
        if value.is_null() { self.null } else { self.test.passes(value) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_descents_cost_one_walk() {
        let named = |name: &str| Step::Member(Condition::Named(name.into()));
        let nested = (0..100).fold(Value::Null, |inner, _| Value::Object(vec![("a".into(), inner)]));
        let reaches = |last| {
            let steps = (0..20).flat_map(|_| [Step::Descend, named("a")]).chain([named(last)]).collect();
            prepare(&Document::Reaches(steps)).unwrap()(std::slice::from_ref(&nested)).is_true()
        };
        assert!(reaches("a"));
        assert!(!reaches("b"));
    }
}
