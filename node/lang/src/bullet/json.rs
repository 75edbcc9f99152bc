//! The parts of a query, each of which knows its place, so that a refusal can name it.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::fmt::Display;

use volans_shared::{Error, Value, suggest};

use super::Refusal;
use crate::literals::Notices;

/// The most fields, operations or steps in one list.
const MAX_ENTRIES: usize = 256;

/// A member that is absent reads as null, and null as an empty list or object.
pub(super) struct Part<'a> {
    pub(super) value: &'a Value,
    /// Such as `filters[0].values`; empty for the query itself.
    place: String,
    log: &'a Log,
}

/// What was read of a query. Bullet passes over all else in silence, which hides a mistyped key.
#[derive(Default)]
pub(super) struct Log {
    /// For each object that was asked for a member, by its place.
    objects: RefCell<BTreeMap<String, Keys>>,
    ignored: RefCell<Vec<String>>,
}

struct Keys {
    given: Vec<String>,
    asked: Vec<&'static str>,
}

impl Log {
    pub(super) fn report(self, notices: &Notices) {
        self.ignored.into_inner().into_iter().for_each(|notice| notices.add(notice));
        for (place, Keys { given, asked }) in self.objects.into_inner() {
            for key in given.iter().filter(|key| !asked.contains(&key.as_str())) {
                let place = if place.is_empty() { "the query" } else { &place };
                notices.add(format!("{place}: ignored the {}", suggest::unknown("key", key, asked.iter().copied())));
            }
        }
    }
}

impl<'a> Part<'a> {
    pub(super) fn root(value: &'a Value, log: &'a Log) -> Self {
        Self { value, place: String::new(), log }
    }

    pub(super) fn is_absent(&self) -> bool {
        self.value.is_null()
    }

    pub(super) fn refuse(&self, cause: impl Display, resolution: impl Into<String>) -> Refusal {
        Refusal::new(self.locate(Error::invalid(cause)), resolution)
    }

    /// Notes that the part has no effect.
    pub(super) fn ignore(&self, reason: &str) {
        self.log.ignored.borrow_mut().push(format!("{}: ignored the {reason}", self.place));
    }

    pub(super) fn locate(&self, error: Error) -> Error {
        error.context(if self.place.is_empty() { "the query" } else { &self.place })
    }

    /// The refusal of a part that is absent, or is not `expected`.
    pub(super) fn needs(&self, expected: &str) -> Refusal {
        let found = match self.value {
            Value::Null => return self.refuse("it is missing", format!("Give {expected}.")),
            Value::List(items) if items.is_empty() => "an empty list".to_owned(),
            Value::List(_) => "a list".to_owned(),
            Value::Object(_) => "an object".to_owned(),
            scalar => scalar.to_json().chars().take(80).collect(),
        };
        self.refuse(format!("found {found}, where {expected} belongs"), format!("Give {expected}."))
    }

    pub(super) fn member(&self, key: &'static str) -> Result<Self, Refusal> {
        if let Value::Object(members) = self.value {
            let given = || members.iter().filter(|(_, value)| !value.is_null()).map(|(key, _)| key.clone()).collect();
            let mut objects = self.log.objects.borrow_mut();
            objects
                .entry(self.place.clone())
                .or_insert_with(|| Keys { given: given(), asked: Vec::new() })
                .asked
                .push(key);
        }
        match self.value {
            Value::Null | Value::Object(_) => Ok(self.child(key, self.value.get(key).unwrap_or(&Value::Null))),
            _ => Err(self.needs("an object")),
        }
    }

    /// An object's members, of which there may be [`MAX_ENTRIES`].
    pub(super) fn members(&self) -> Result<Vec<(&'a str, Self)>, Refusal> {
        match self.value {
            Value::Null => Ok(Vec::new()),
            Value::Object(members) => {
                self.bounded(members.iter().map(|(key, value)| (key.as_str(), self.child(key, value))).collect())
            }
            _ => Err(self.needs("an object")),
        }
    }

    pub(super) fn items(&self) -> Result<Vec<Self>, Refusal> {
        if !matches!(self.value, Value::Null | Value::List(_)) {
            return Err(self.needs("a list"));
        }
        let item = |(at, value)| Self { value, place: format!("{}[{at}]", self.place), log: self.log };
        Ok(self.value.items().iter().enumerate().map(item).collect())
    }

    /// A list's items, of which there may be [`MAX_ENTRIES`].
    pub(super) fn entries(&self) -> Result<Vec<Self>, Refusal> {
        self.bounded(self.items()?)
    }

    /// A string. Numbers and booleans count as their text.
    pub(super) fn text(&self) -> Result<String, Refusal> {
        self.value.kind().map(|_| self.value.to_string()).ok_or_else(|| self.needs("a string"))
    }

    /// A name, unless it is absent or empty.
    pub(super) fn name(&self) -> Result<Option<String>, Refusal> {
        Ok(if self.is_absent() { None } else { Some(self.text()?).filter(|name| !name.is_empty()) })
    }

    /// What the part's text stands for.
    pub(super) fn one_of<T: Copy>(&self, what: &str, choices: &[(&str, T)]) -> Result<T, Refusal> {
        let names = || choices.iter().map(|(name, _)| *name);
        let listed = || format!("one of {}", names().collect::<Vec<_>>().join(", "));
        let text = self.value.as_text().ok_or_else(|| self.needs(&listed()))?;
        let choice = choices.iter().find(|(name, _)| *name == text).map(|(_, choice)| *choice);
        choice.ok_or_else(|| self.refuse(crate::sql_hints::unknown(what, text, names()), format!("Use {}.", listed())))
    }

    /// A finite number, which may be quoted.
    pub(super) fn number(&self) -> Result<Option<f64>, Refusal> {
        let number = self.value.as_number().or_else(|| self.value.as_text()?.parse().ok());
        let number = number.filter(|number| number.is_finite());
        if number.is_none() && !self.is_absent() { Err(self.needs("a number")) } else { Ok(number) }
    }

    /// A whole number, unless it is absent or not above zero.
    pub(super) fn positive(&self) -> Result<Option<u64>, Refusal> {
        match self.number()? {
            Some(number) if number.fract() != 0.0 => Err(self.needs("a whole number")),
            number => Ok(number.filter(|&number| number > 0.0).map(|number| number as u64)),
        }
    }

    fn child(&self, key: &str, value: &'a Value) -> Self {
        Self {
            value,
            place: if self.place.is_empty() { key.to_owned() } else { format!("{}.{key}", self.place) },
            log: self.log,
        }
    }

    fn bounded<T>(&self, entries: Vec<T>) -> Result<Vec<T>, Refusal> {
        if entries.len() > MAX_ENTRIES {
            return Err(self.locate(Error::limit(format!("there may be at most {MAX_ENTRIES} entries"))).into());
        }
        Ok(entries)
    }
}

/// Counts the nodes of a tree as it is read, so that a wide one is refused. JSON's own limit bounds its depth.
pub(super) struct NodeBudget {
    what: &'static str,
    spent: usize,
}

impl NodeBudget {
    const MOST: usize = 1024;

    pub(super) fn new(what: &'static str) -> Self {
        Self { what, spent: 0 }
    }

    pub(super) fn spend(&mut self, on: &Part<'_>) -> Result<(), Refusal> {
        self.spent += 1;
        if self.spent > Self::MOST {
            let error = Error::limit(format!("a query may have at most {} {}", Self::MOST, self.what));
            return Err(on.locate(error).into());
        }
        Ok(())
    }
}
