//! A place in a query's text, and the words, strings, values and placeholders that can be read there.

use std::collections::HashSet;
use std::fmt::Display;

use serde::de::IgnoredAny;
use volans_shared::plan::write::strict_json;
use volans_shared::{Error, Result, Value};

const MAX_COPIED_BYTES: usize = 64 << 20;

pub(super) struct Cursor<'a> {
    text: &'a str,
    /// A byte offset. Setting it back undoes what was read since.
    pub at: usize,
    params: Option<&'a serde_json::Value>,
    /// How many `?` have been bound.
    positional: usize,
    /// The names that have been bound.
    named: HashSet<&'a str>,
    copied_bytes: usize,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str, params: Option<&'a serde_json::Value>) -> Self {
        Self { text, at: 0, params, positional: 0, named: HashSet::new(), copied_bytes: 0 }
    }

    /// Counts bytes that the plan will hold many times over, though the query has them once.
    pub(super) fn copy(&mut self, bytes: usize) -> Result<()> {
        self.copied_bytes = self.copied_bytes.saturating_add(bytes);
        if self.copied_bytes > MAX_COPIED_BYTES {
            let limit = format!("a query may repeat at most {} MiB of keys and placeholders", MAX_COPIED_BYTES >> 20);
            return Err(self.place(self.at, Error::limit(limit)));
        }
        Ok(())
    }

    pub(super) fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub(super) fn take_while(&mut self, keep: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let taken = &rest[..rest.find(|c| !keep(c)).unwrap_or(rest.len())];
        self.at += taken.len();
        taken
    }

    /// Tells whether there was any.
    pub(super) fn skip_space(&mut self) -> bool {
        !self.take_while(|c| c.is_ascii_whitespace()).is_empty()
    }

    pub(super) fn eat(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        self.at += if found { token.len() } else { 0 };
        found
    }

    /// Like [`Self::eat`], past any white space. Without the token, the white space stays too.
    pub(super) fn eat_spaced(&mut self, token: &str) -> bool {
        self.attempt(|cursor| {
            cursor.skip_space();
            cursor.eat(token)
        })
    }

    /// Reads a word that no letter follows.
    pub(super) fn keyword(&mut self, word: &str) -> bool {
        self.attempt(|cursor| cursor.eat_spaced(word) && !cursor.rest().starts_with(char::is_alphanumeric))
    }

    /// Stays in place unless `read` succeeds.
    pub(super) fn attempt(&mut self, read: impl FnOnce(&mut Self) -> bool) -> bool {
        let start = self.at;
        let found = read(self);
        self.at = if found { self.at } else { start };
        found
    }

    pub(super) fn expect(&mut self, token: &str) -> Result<()> {
        self.skip_space();
        if self.eat(token) { Ok(()) } else { Err(self.expected(format_args!("`{token}`"))) }
    }

    pub(super) fn expected(&self, what: impl Display) -> Error {
        let found: String = self.rest().chars().take(20).collect();
        let found = if found.is_empty() { "the end of the query".to_owned() } else { format!("{found:?}") };
        self.place(self.at, Error::invalid(format!("expected {what}, found {found}")))
    }

    /// Says that the fault lies at the byte offset `at`.
    pub(super) fn place(&self, at: usize, error: Error) -> Error {
        let position = self.text[..at].chars().count();
        error.context(format_args!("bad JQL at position {position}")).at(position).in_parameter("query")
    }

    /// Reads quoted text, or else a bare word that ends at white space or at one of `stops`.
    pub(super) fn word(&mut self, stops: &str, what: &str) -> Result<String> {
        let start = self.at;
        let raw = if self.eat("\"") {
            self.quoted(start)?
        } else {
            Some(self.take_while(|c| !c.is_ascii_whitespace() && !stops.contains(c)))
                .filter(|word| !word.is_empty())
                .ok_or_else(|| self.expected(what))?
        };
        unescape(raw).ok_or_else(|| self.place(start, Error::invalid("a \\u escape names no character")))
    }

    fn quoted(&mut self, start: usize) -> Result<&'a str> {
        loop {
            self.take_while(|c| c != '"' && c != '\\');
            if self.eat("\"") {
                return Ok(&self.text[start + 1..self.at - 1]);
            }
            if !(self.eat("\\\"") || self.eat("\\\\") || self.eat("\\")) {
                return Err(self.place(start, Error::invalid("the quote is never closed")));
            }
        }
    }

    /// Reads a bare word only if it is all of `word`, so that `*` is a wildcard and `*x` a name.
    pub(super) fn whole(&mut self, word: &str, stops: &str) -> bool {
        self.attempt(|cursor| cursor.take_while(|c| !c.is_ascii_whitespace() && !stops.contains(c)) == word)
    }

    pub(super) fn json(&mut self) -> Result<Value> {
        let mut values = serde_json::Deserializer::from_str(self.rest()).into_iter::<IgnoredAny>();
        let value = match values.next() {
            Some(Ok(_)) => strict_json(&self.rest().as_bytes()[..values.byte_offset()]),
            Some(Err(error)) => Err(Error::invalid(format!("bad JSON: {error}"))),
            None => return Err(self.expected("JSON")),
        };
        let value = value.map_err(|error| self.place(self.at, error))?;
        self.at += values.byte_offset();
        Ok(value)
    }

    /// Reads a number that is neither negative nor past 63 bits, or a placeholder for one.
    pub(super) fn natural(&mut self, what: &str) -> Result<i64> {
        self.skip_space();
        let start = self.at;
        let number = match self.placeholder()? {
            Some(value) => value.as_int().filter(|int| *int >= 0),
            None => self.take_while(|c| c.is_ascii_digit()).parse().ok(),
        };
        number.ok_or_else(|| {
            self.at = start;
            self.expected(what)
        })
    }

    /// The value of `:name`, `:?` or `?`, if one stands here.
    pub(super) fn placeholder(&mut self) -> Result<Option<Value>> {
        let start = self.at;
        let is_name = |c: char| c.is_ascii_alphanumeric() || c == '_';
        let value = if self.eat(":?") || self.attempt(|cursor| cursor.eat("?") && !cursor.rest().starts_with(is_name)) {
            let index = self.positional;
            self.positional += 1;
            self.params.and_then(|params| params.get(index).or_else(|| params.get(index.to_string())))
        } else if self.attempt(|cursor| cursor.eat(":") && cursor.rest().starts_with(is_name)) {
            let name = self.take_while(is_name);
            self.params.and_then(|params| params.get(name))
        } else {
            return Ok(None);
        };
        let name = &self.text[start..self.at];
        let unbound = || Error::invalid(format!("{name} has no value: bind it through `params` in POST /_query"));
        let value = value.ok_or_else(unbound).and_then(|value| strict_json(value.to_string().as_bytes()));
        let value = value.map_err(|error| self.place(start, error))?;
        if !name.ends_with('?') && !self.named.insert(name) {
            self.copy(value.weight())?;
        }
        Ok(Some(value))
    }
}

/// Reads JSON's escapes. Any other backslash stays, for the sake of regular expressions.
fn unescape(raw: &str) -> Option<String> {
    let mut units = Vec::with_capacity(raw.len());
    let mut rest = raw;
    while let Some((plain, escape)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let (unit, length) = match escape.bytes().next() {
            Some(b'u') => (u16::from_str_radix(escape.get(1..5)?, 16).ok()?, 5),
            Some(b'b') => (8, 1),
            Some(b't') => (9, 1),
            Some(b'n') => (10, 1),
            Some(b'f') => (12, 1),
            Some(b'r') => (13, 1),
            Some(byte @ (b'"' | b'\\' | b'/')) => (byte.into(), 1),
            _ => (b'\\'.into(), 0),
        };
        units.push(unit);
        rest = &escape[length..];
    }
    units.extend(rest.encode_utf16());
    String::from_utf16(&units).ok()
}
