//! Doradus's messages: one tree that is read from and written as either XML or JSON.

mod read;
mod write;

use std::borrow::Cow;

use volans_shared::{Error, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Xml,
    Json,
}

/// A named part of a message.
#[derive(Clone, Debug)]
pub struct Message {
    name: Name,
    /// In XML, the element is this and the name is its `name` attribute.
    tag: Option<&'static str>,
    body: Body,
}

type Name = Cow<'static, str>;

#[derive(Clone, Debug)]
enum Body {
    Text(String),
    /// In JSON like `Text`.
    Attribute(String),
    /// In XML like `Text`; in JSON an object under the tag.
    Keyed(String),
    Map(Vec<Message>),
    List(Vec<Message>),
}

impl Format {
    /// A body shows its format by its first character, whatever its content type says.
    pub fn of(body: &[u8]) -> Option<Self> {
        match body.strip_prefix("\u{feff}".as_bytes()).unwrap_or(body).trim_ascii_start().first() {
            Some(b'<') => Some(Self::Xml),
            Some(b'{' | b'[') => Some(Self::Json),
            _ => None,
        }
    }
}

impl Message {
    fn new(name: impl Into<Name>, body: Body) -> Self {
        Self { name: name.into(), tag: None, body }
    }

    pub fn text(name: impl Into<Name>, value: impl ToString) -> Self {
        Self::new(name, Body::Text(value.to_string()))
    }

    pub fn attribute(name: impl Into<Name>, value: impl ToString) -> Self {
        Self::new(name, Body::Attribute(value.to_string()))
    }

    pub(super) fn keyed(tag: &'static str, name: String, value: String) -> Self {
        Self::new(name, Body::Keyed(value)).tagged(tag)
    }

    pub fn map(name: impl Into<Name>, members: impl IntoIterator<Item = Self>) -> Self {
        Self::new(name, Body::Map(members.into_iter().collect()))
    }

    pub fn list(name: impl Into<Name>, items: impl IntoIterator<Item = Self>) -> Self {
        Self::new(name, Body::List(items.into_iter().collect()))
    }

    /// A list of bare texts.
    pub fn values(name: impl Into<Name>, values: impl IntoIterator<Item = String>) -> Self {
        Self::list(name, values.into_iter().map(|value| Self::new("value", Body::Text(value))))
    }

    #[must_use]
    pub fn tagged(mut self, tag: &'static str) -> Self {
        self.tag = Some(tag);
        self
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn as_text(&self) -> Result<&str> {
        match &self.body {
            Body::Text(text) | Body::Attribute(text) | Body::Keyed(text) => Ok(text),
            Body::Map(_) | Body::List(_) => Err(Error::invalid(format!("{:?} must be a single value", self.name))),
        }
    }

    /// An empty text counts as having no members, since XML cannot tell the two apart.
    pub fn members(&self) -> Result<&[Self]> {
        match &self.body {
            Body::Map(members) | Body::List(members) => Ok(members),
            _ if self.as_text()?.trim().is_empty() => Ok(&[]),
            _ => Err(Error::invalid(format!("{:?} must have members, not a single value", self.name))),
        }
    }
}
