//! Reads a query that is written in JSON, and names the place of any fault in it, as in `where.and[1].gt`.

use std::fmt::{self, Display};
use std::rc::Rc;

use volans_shared::{Error, Json, Result, Value, suggest};

/// Parses JSON text. The error has the position of the fault.
pub(crate) fn parse(text: &[u8]) -> Result<Value> {
    serde_json::from_slice(text).map(|Json(value)| value).map_err(|error| {
        let lines = text.split_inclusive(|byte| *byte == b'\n').take(error.line().saturating_sub(1));
        let offset = lines.map(<[u8]>::len).sum::<usize>() + error.column().saturating_sub(1);
        let position = String::from_utf8_lossy(text.get(..offset).unwrap_or(text)).chars().count();
        Error::invalid(format!("bad JSON: {error}")).in_parameter("query").at(position)
    })
}

/// The `query` of `POST /_query`, which is JSON or the text of it.
pub(crate) fn embedded(query: &serde_json::Value) -> Result<Value> {
    match query {
        serde_json::Value::String(text) => parse(text.as_bytes()),
        json => serde::Deserialize::deserialize(json).map(|Json(value)| value).map_err(Error::invalid),
    }
}

/// An object of these members.
pub(crate) fn object<K: Into<String>>(members: impl IntoIterator<Item = (K, Value)>) -> Value {
    Value::Object(members.into_iter().map(|(key, value)| (key.into(), value)).collect())
}

/// A part of a query, and the way to it.
#[derive(Clone)]
pub(crate) struct Node<'a> {
    pub(crate) value: &'a Value,
    place: Option<Rc<Place<'a>>>,
}

struct Place<'a> {
    parent: Option<Rc<Place<'a>>>,
    step: Step<'a>,
}

enum Step<'a> {
    Key(&'a str),
    Index(usize),
}

impl<'a> Node<'a> {
    pub(crate) fn root(value: &'a Value) -> Self {
        Self { value, place: None }
    }

    fn child(&self, step: Step<'a>, value: &'a Value) -> Self {
        Self { value, place: Some(Rc::new(Place { parent: self.place.clone(), step })) }
    }

    /// Puts this place before the error's message.
    pub(crate) fn locate(&self, error: Error) -> Error {
        error.context(self)
    }

    pub(crate) fn error(&self, message: impl Display) -> Error {
        self.locate(Error::invalid(message))
    }

    /// Says what should have been here.
    pub(crate) fn expected(&self, what: &str) -> Error {
        let found = match self.value {
            Value::Null => "null",
            Value::Bool(_) => "a Boolean",
            Value::Int(_) | Value::Float(_) | Value::Decimal(_) => {
                return self.error(format!("expected {what}, found {}", self.value));
            }
            Value::List(_) => "a list",
            Value::Object(_) => "an object",
            _ => "text",
        };
        self.error(format!("expected {what}, found {found}"))
    }

    pub(crate) fn is_list(&self) -> bool {
        matches!(self.value, Value::List(_))
    }

    pub(crate) fn is_object(&self) -> bool {
        matches!(self.value, Value::Object(_))
    }

    /// The member of an object, even if it is null.
    pub(crate) fn member(&self, key: &'a str) -> Option<Self> {
        Some(self.child(Step::Key(key), self.value.get(key)?))
    }

    /// The member of an object, unless it is null.
    pub(crate) fn given(&self, key: &'a str) -> Option<Self> {
        self.member(key).filter(|member| !member.value.is_null())
    }

    pub(crate) fn require(&self, key: &'a str) -> Result<Self> {
        self.member(key).ok_or_else(|| self.error(format!("{key:?} is missing")))
    }

    /// Reads a member, if it is [given](Self::given).
    pub(crate) fn optional<T>(&self, key: &'a str, read: impl FnOnce(&Self) -> Result<T>) -> Result<Option<T>> {
        self.given(key).as_ref().map(read).transpose()
    }

    pub(crate) fn members(&self) -> Result<Vec<(&'a str, Self)>> {
        let Value::Object(members) = self.value else { return Err(self.expected("an object")) };
        Ok(members.iter().map(|(key, value)| (key.as_str(), self.child(Step::Key(key), value))).collect())
    }

    /// Fails unless this is an object with no other keys than these.
    pub(crate) fn allow(&self, known: &[&str]) -> Result<()> {
        match self.members()?.iter().find(|(key, _)| !known.contains(key)) {
            Some((key, _)) => Err(self.error(suggest::unknown("key", key, known.iter().copied()))),
            None => Ok(()),
        }
    }

    pub(crate) fn list(&self) -> Result<Vec<Self>> {
        if self.is_list() { Ok(self.one_or_many()) } else { Err(self.expected("a list")) }
    }

    /// The items of a list; any other value alone.
    pub(crate) fn one_or_many(&self) -> Vec<Self> {
        match self.value {
            Value::List(items) => {
                items.iter().enumerate().map(|(at, item)| self.child(Step::Index(at), item)).collect()
            }
            _ => vec![self.clone()],
        }
    }

    pub(crate) fn text(&self) -> Result<&'a str> {
        self.value.as_text().ok_or_else(|| self.expected("text"))
    }

    pub(crate) fn flag(&self) -> Result<bool> {
        if let Value::Bool(flag) = self.value { Ok(*flag) } else { Err(self.expected("true or false")) }
    }

    pub(crate) fn count(&self) -> Result<u64> {
        let whole = self.value.as_number().filter(|number| *number >= 0.0 && number.fract() == 0.0);
        whole.map(|number| number as u64).ok_or_else(|| self.expected("a whole number that is not negative"))
    }

    /// What this text stands for among `choices`.
    pub(crate) fn choice<T: Clone>(&self, what: &str, choices: &[(&str, T)]) -> Result<T> {
        let name = self.text()?;
        let chosen = choices.iter().find(|(known, _)| *known == name).map(|(_, meaning)| meaning.clone());
        chosen.ok_or_else(|| self.error(crate::sql_hints::unknown(what, name, choices.iter().map(|(known, _)| *known))))
    }
}

impl Display for Node<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.place {
            Some(place) => place.fmt(out),
            None => out.write_str("query"),
        }
    }
}

impl Display for Place<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST_KEY: usize = 60;
        self.parent.iter().try_for_each(|parent| parent.fmt(out))?;
        match self.step {
            Step::Key(key) if self.parent.is_none() => write!(out, "{key:.LONGEST_KEY$}"),
            Step::Key(key) => write!(out, ".{key:.LONGEST_KEY$}"),
            Step::Index(index) => write!(out, "[{index}]"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_syntax_error_has_its_position_in_characters() {
        assert_eq!(parse("{\"å\": 1,\n \"ø\": ?}".as_bytes()).unwrap_err().position, Some(15));
    }
}
