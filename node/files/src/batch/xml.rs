//! A batch in XML: `<batch><docs><doc _table="…"><field name="…">…</field></doc></docs></batch>`.

use std::borrow::Cow;

use encoding_rs::Encoding;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use volans_shared::{Error, Result};

use super::object::{Member, Object};
use super::{Loader, place};
use crate::text::quoted;

/// How deep elements may nest.
const MAX_DEPTH: usize = 64;

enum Element {
    Batch,
    Docs,
    Doc,
    /// A `field`, or a `fields` inside it.
    Field(String),
    /// An `add` or a `value` inside a field.
    Values(String),
    /// A `remove`, or anything inside it.
    Removal,
}

pub(super) fn read(text: &str, loader: &mut Loader<'_>) -> Result<()> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let mut walk = Walk::default();
    loop {
        let start = reader.buffer_position() as usize;
        let located = |error: Error| error.context(format!("bad XML batch at {}", place(text, start)));
        let event = reader.read_event().map_err(Error::invalid).map_err(located)?;
        let is_last = event == Event::Eof;
        if walk.step(event).map_err(located)? {
            loader.load(&walk.object)?;
        }
        if is_last {
            return Ok(());
        }
    }
}

#[derive(Default)]
struct Walk {
    open: Vec<Element>,
    object: Object<'static>,
    /// The text since the last tag.
    text: String,
    /// Whether the innermost open element has had no element inside it.
    is_leaf: bool,
    has_begun: bool,
}

impl Walk {
    /// Whether the event completed an object.
    fn step(&mut self, event: Event<'_>) -> Result<bool> {
        match event {
            Event::Start(tag) | Event::Empty(tag) => self.enter(&tag)?,
            Event::End(_) => return self.leave(),
            Event::Text(text) => self.text.push_str(&text.xml10_content()),
            Event::CData(text) => self.text.push_str(&text.xml10_content()),
            Event::GeneralRef(reference) => self.push_reference(&reference)?,
            Event::DocType(_) => return Err(Error::invalid("DOCTYPE and entity declarations are not accepted")),
            Event::Eof if !self.has_begun => return Err(Error::invalid("expected <batch>")),
            Event::Eof if !self.open.is_empty() => return Err(Error::invalid("the text ends before </batch>")),
            Event::Eof => self.drop_layout()?,
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
        }
        Ok(false)
    }

    fn enter(&mut self, tag: &BytesStart<'_>) -> Result<()> {
        self.drop_layout()?;
        if self.open.len() == MAX_DEPTH {
            return Err(Error::limit(format!("elements nest deeper than the limit of {MAX_DEPTH} levels")));
        }
        let element = match (self.open.last(), tag.name().into_inner()) {
            (None, "batch") if !self.has_begun => Element::Batch,
            (Some(Element::Batch), "docs") => Element::Docs,
            (Some(Element::Docs), "doc") => {
                self.object.clear();
                for attribute in attributes(tag) {
                    let (field, value) = attribute?;
                    self.object.has_room_for(&field).map_err(Error::limit)?;
                    self.object.set(field.into(), value.into());
                }
                Element::Doc
            }
            (Some(Element::Doc), "field") => Element::Field(field_name(tag)?),
            (Some(Element::Field(group)), "field") => {
                self.object.members.push((group.clone().into(), Member::Group));
                Element::Field(field_name(tag)?)
            }
            (Some(Element::Field(group)), "fields") => Element::Field(group.clone()),
            (Some(Element::Field(field)), "add" | "value") | (Some(Element::Values(field)), "value") => {
                Element::Values(field.clone())
            }
            (Some(Element::Field(field)), "remove") => {
                self.object.has_room_for(field).map_err(Error::limit)?;
                self.object.members.push((field.clone().into(), Member::Removal));
                Element::Removal
            }
            (Some(Element::Removal), _) => Element::Removal,
            (parent, name) => {
                return Err(Error::invalid(format!("expected {}, not <{name}>", self.expected_in(parent))));
            }
        };
        if let Element::Field(field) | Element::Values(field) = &element {
            self.object.has_room_for(field).map_err(Error::limit)?;
        }
        self.open.push(element);
        (self.is_leaf, self.has_begun) = (true, true);
        Ok(())
    }

    fn expected_in(&self, parent: Option<&Element>) -> &'static str {
        match parent {
            None if self.has_begun => "nothing after </batch>",
            None => "<batch>",
            Some(Element::Batch) => "<docs>",
            Some(Element::Docs) => "<doc>",
            Some(Element::Doc) => "<field>",
            Some(Element::Field(_)) => "text, <add> or <field>",
            Some(Element::Values(_) | Element::Removal) => "<value>",
        }
    }

    fn leave(&mut self) -> Result<bool> {
        let was_leaf = std::mem::take(&mut self.is_leaf);
        let element = self.open.pop();
        let ends_object = matches!(element, Some(Element::Doc));
        match element {
            Some(Element::Field(field) | Element::Values(field)) if was_leaf => {
                self.object.set(field.into(), std::mem::take(&mut self.text).into());
            }
            Some(Element::Removal) => self.text.clear(),
            _ => self.drop_layout()?,
        }
        Ok(ends_object)
    }

    /// Only white space may stand between elements.
    fn drop_layout(&mut self) -> Result<()> {
        if !self.text.trim().is_empty() {
            return Err(Error::invalid(format!("the text {} is not a field's value", quoted(self.text.trim()))));
        }
        self.text.clear();
        Ok(())
    }

    fn push_reference(&mut self, reference: &BytesRef<'_>) -> Result<()> {
        match (reference.resolve_char_ref().map_err(Error::invalid)?, resolve_xml_entity(reference)) {
            (Some(character), _) => self.text.push(character),
            (None, Some(text)) => self.text.push_str(text),
            (None, None) => return Err(Error::invalid(format!("unknown entity {}", quoted(reference)))),
        }
        Ok(())
    }
}

fn attributes(tag: &BytesStart<'_>) -> impl Iterator<Item = Result<(String, String)>> {
    // The check for repeated names takes quadratic time.
    let mut attributes = tag.attributes();
    attributes.with_checks(false);
    attributes.map(|attribute| {
        let attribute = attribute.map_err(Error::invalid)?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).map(Cow::into_owned).map_err(Error::invalid)?;
        Ok((attribute.key.into_inner().to_owned(), value))
    })
}

fn field_name(tag: &BytesStart<'_>) -> Result<String> {
    match attributes(tag).collect::<Result<Vec<_>>>()?.as_mut_slice() {
        [(key, name)] if key == "name" => Ok(std::mem::take(name)),
        _ => Err(Error::invalid("<field> takes one attribute, its name")),
    }
}

/// The encoding that the XML declaration names, if it is one in which the declaration could have been read.
pub(super) fn declared_encoding(body: &[u8]) -> Option<&'static Encoding> {
    const LONGEST_DECLARATION: usize = 128;
    let start = String::from_utf8_lossy(&body[..body.len().min(LONGEST_DECLARATION)]);
    let Event::Decl(declaration) = Reader::from_str(&start).read_event().ok()? else { return None };
    Encoding::for_label(declaration.encoding()?.ok()?.as_bytes()).filter(|encoding| encoding.is_ascii_compatible())
}
