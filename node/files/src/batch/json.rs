//! A batch in JSON: `{"batch": {"docs": [{"doc": {…}}, …]}}`.

use std::borrow::Cow;

use volans_shared::{Error, Result};

use super::object::{Member, Object};
use super::{Loader, place};
use volans_columns::json::{Malformed, Scanned, Scanner, Token};

pub(super) fn read(text: &str, loader: &mut Loader<'_>) -> Result<()> {
    let mut reader = Reader { text, scanner: Scanner::new(text, 0), object: Object::default(), loader };
    match reader.batch() {
        Ok(()) => Ok(()),
        Err(Stop::Refused(error)) => Err(error),
        Err(Stop::Malformed(fault)) => Err(Error::from(fault).context(place(text, fault.at))),
    }
}

enum Stop {
    Malformed(Malformed),
    Refused(Error),
}

impl From<Malformed> for Stop {
    fn from(fault: Malformed) -> Self {
        Self::Malformed(fault)
    }
}

struct Reader<'a, 'l, 's> {
    text: &'a str,
    scanner: Scanner<'a>,
    object: Object<'a>,
    loader: &'l mut Loader<'s>,
}

impl<'a> Reader<'a, '_, '_> {
    fn batch(&mut self) -> Result<(), Stop> {
        if self.scanner.value()? != Token::Object || self.scanner.key()?.as_deref() != Some("batch") {
            self.scanner.fault(r#"expected {"batch": {"docs": […]}}"#)?;
        }
        self.each("docs", r#"expected {"docs": […]}"#, |reader| {
            reader.each("doc", r#"expected {"doc": {…}}"#, Self::doc)
        })?;
        if self.scanner.key()?.is_some() || self.scanner.peek().is_some() {
            self.scanner.fault("expected nothing after the batch")?;
        }
        Ok(())
    }

    /// Reads an object, or a list of objects, whose only key is `key`, and has `inner` read each value.
    fn each(
        &mut self,
        key: &str,
        cause: &'static str,
        inner: impl Fn(&mut Self) -> Result<(), Stop> + Copy,
    ) -> Result<(), Stop> {
        match self.scanner.value()? {
            Token::List => {
                while self.scanner.has_item()? {
                    self.each(key, cause, inner)?;
                }
            }
            Token::Object => {
                while let Some(found) = self.scanner.key()? {
                    if found != key {
                        self.scanner.fault(cause)?;
                    }
                    inner(self)?;
                }
            }
            Token::Text(text) if text.is_empty() => {}
            _ => self.scanner.fault(cause)?,
        }
        Ok(())
    }

    fn doc(&mut self) -> Result<(), Stop> {
        if self.scanner.value()? != Token::Object {
            self.scanner.fault("expected an object's fields in braces")?;
        }
        self.object.clear();
        while let Some(field) = self.scanner.key()? {
            self.field(field)?;
        }
        self.loader.load(&self.object).map_err(Stop::Refused)
    }

    #[inline(always)]
    fn field(&mut self, field: Cow<'a, str>) -> Scanned<()> {
        self.object.has_room_for(&field).map_err(|cause| self.scanner.limit(cause))?;
        let value = match self.scanner.value().or_else(|fault| self.keyword(fault))? {
            Token::Text(text) => text,
            Token::Number(digits) => digits.into(),
            Token::Bool(value) => if value { "true" } else { "false" }.into(),
            Token::Null => Cow::default(),
            Token::List => return self.values(field),
            Token::Object => return self.wrapped(field),
        };
        self.object.set(field, value);
        Ok(())
    }

    /// Doradus takes `TRUE` and `NULL` in any case, where JSON has a `fault`.
    #[cold]
    fn keyword(&mut self, fault: Malformed) -> Scanned<Token<'a>> {
        let rest = &self.text.as_bytes()[self.scanner.offset()..];
        for (word, token) in [("null", Token::Null), ("true", Token::Bool(true)), ("false", Token::Bool(false))] {
            let typed = rest.get(..word.len()).filter(|typed| typed.eq_ignore_ascii_case(word.as_bytes()));
            if typed.is_some_and(|typed| typed.iter().all(|letter| self.scanner.eat(*letter))) {
                return Ok(token);
            }
        }
        Err(fault)
    }

    fn values(&mut self, field: Cow<'a, str>) -> Scanned<()> {
        let before = self.object.members.len();
        while self.scanner.has_item()? {
            self.field(field.clone())?;
        }
        if self.object.members.len() == before {
            self.object.members.push((field, Member::Value(Cow::default())));
        }
        Ok(())
    }

    /// The braces after a field hold its `add` group or, for a group field, other fields.
    fn wrapped(&mut self, field: Cow<'a, str>) -> Scanned<()> {
        while let Some(key) = self.scanner.key()? {
            self.object.has_room_for(&field).map_err(|cause| self.scanner.limit(cause))?;
            let opens = matches!(self.scanner.peek(), Some(b'{' | b'['));
            match &*key {
                "add" => self.added(field.clone())?,
                "fields" if opens => self.field(field.clone())?,
                "remove" if opens => {
                    let removed = self.scanner.value()?;
                    self.scanner.skip(&removed)?;
                    self.object.members.push((field.clone(), Member::Removal));
                }
                _ => {
                    self.object.members.push((field.clone(), Member::Group));
                    self.field(key)?;
                }
            }
        }
        Ok(())
    }

    /// An `add` group: its values, bare or as `{"value": …}`.
    fn added(&mut self, field: Cow<'a, str>) -> Scanned<()> {
        if self.scanner.peek() != Some(b'{') {
            return self.field(field);
        }
        self.scanner.value()?;
        while let Some(key) = self.scanner.key()? {
            if key != "value" {
                return self.scanner.fault(r#"expected a list of values or {"value": …} after "add""#);
            }
            self.field(field.clone())?;
        }
        Ok(())
    }
}
