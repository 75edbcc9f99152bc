//! Schemas and queries from XML or JSON. Batches are large, and have a faster reader of their own.

use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::{Reader, XmlVersion};
use serde_json::Value;
use volans_shared::{Error, Result};

use super::{Format, Message};

const DEEPEST: usize = 64;
const APPLICATION_TAG: &str = "application";

impl Message {
    pub fn read(body: &[u8]) -> Result<Self> {
        let text = str::from_utf8(body).map_err(|error| Error::invalid(error).context("the body must be UTF-8"))?;
        let text = text.trim_start_matches('\u{feff}');
        match Format::of(body) {
            Some(Format::Xml) => from_xml(text),
            Some(Format::Json) => from_json(text),
            None => Err(Error::invalid("the body must be an XML or a JSON document")),
        }
    }

    /// Whether this was read from an XML root `<application name="…">`.
    pub(in crate::dql) fn is_application(&self) -> bool {
        self.tag == Some(APPLICATION_TAG)
    }
}

fn from_json(text: &str) -> Result<Message> {
    let value =
        serde_json::from_str(&lower_keywords(text)).map_err(|error| Error::invalid(error).context("bad JSON"))?;
    only_member(value).map_err(|_| Error::invalid("the JSON must be an object with exactly one member"))
}

/// Doradus takes `TRUE` and `NULL` in any case.
fn lower_keywords(text: &str) -> String {
    let (mut in_string, mut is_escaped) = (false, false);
    let lowered = text.chars().map(|character| {
        in_string ^= character == '"' && !is_escaped;
        is_escaped = character == '\\' && !is_escaped;
        if in_string { character } else { character.to_ascii_lowercase() }
    });
    lowered.collect()
}

fn only_member(value: Value) -> Result<Message, Value> {
    match value {
        Value::Object(members) if members.len() == 1 => {
            members.into_iter().map(|(name, value)| member(name, value)).next().ok_or(Value::Null)
        }
        other => Err(other),
    }
}

fn member(name: String, value: Value) -> Message {
    match value {
        Value::Object(members) => Message::map(name, members.into_iter().map(|(name, value)| member(name, value))),
        Value::Array(items) => {
            let item = |item| only_member(item).unwrap_or_else(|bare| member("value".to_owned(), bare));
            Message::list(name, items.into_iter().map(item))
        }
        Value::String(text) => Message::text(name, text),
        Value::Null => Message::text(name, ""),
        other => Message::text(name, other),
    }
}

/// An element whose end is yet to come. Its attributes count as members, but for `name`, which names it.
struct Open {
    name: String,
    /// Kept for an application alone, whose root must be told from any other.
    tag: Option<&'static str>,
    members: Vec<Message>,
    text: String,
}

fn from_xml(text: &str) -> Result<Message> {
    let mut reader = Reader::from_str(text);
    reader.config_mut().expand_empty_elements = true;
    let (mut open, mut root) = (Vec::new(), None);
    loop {
        let start = reader.buffer_position() as usize;
        match reader.read_event().map_err(Error::invalid).and_then(|event| step(event, &mut open, &mut root)) {
            Ok(Some(document)) => return Ok(document),
            Ok(None) => {}
            Err(error) => {
                let line = 1 + text.bytes().take(start).filter(|byte| *byte == b'\n').count();
                return Err(error.context(format!("bad XML at line {line}")));
            }
        }
    }
}

/// Gives the root once the document has ended.
fn step(event: Event<'_>, open: &mut Vec<Open>, root: &mut Option<Message>) -> Result<Option<Message>> {
    let depth = open.len();
    let mut append = |text: &str| open.last_mut().into_iter().for_each(|element| element.text.push_str(text));
    match event {
        Event::Eof if root.is_some() => return Ok(root.take()),
        Event::Comment(_) | Event::PI(_) => {}
        Event::Text(text) if root.is_some() && text.xml10_content().trim().is_empty() => {}
        _ if root.is_some() => return Err(Error::invalid("expected nothing after the root element")),
        Event::Text(text) => append(&text.xml10_content()),
        Event::CData(text) => append(&text.xml10_content()),
        Event::GeneralRef(reference) => append(&entity(&reference)?),
        Event::Start(_) if depth == DEEPEST => {
            return Err(Error::limit(format!("elements nest more than {DEEPEST} deep")));
        }
        Event::Start(start) => open.push(begin(&start)?),
        Event::End(_) => {
            let Open { name, tag, members, text } =
                open.pop().ok_or_else(|| Error::invalid("an end tag has no start"))?;
            let element = if members.is_empty() { Message::text(name, text) } else { Message::map(name, members) };
            match open.last_mut() {
                Some(parent) => parent.members.push(element),
                None => *root = Some(Message { tag, ..element }),
            }
        }
        Event::DocType(_) => return Err(Error::invalid("a DOCTYPE is not allowed, since it can declare entities")),
        Event::Eof => return Err(Error::invalid("the document ends before its root element does")),
        _ => {}
    }
    Ok(None)
}

fn begin(start: &BytesStart<'_>) -> Result<Open> {
    let mut element = Open { name: start.name().0.to_owned(), tag: None, members: Vec::new(), text: String::new() };
    for attribute in start.attributes() {
        let attribute = attribute.map_err(Error::invalid)?;
        let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(Error::invalid)?;
        match attribute.key.0 {
            "name" => {
                element.tag = (start.name().0 == APPLICATION_TAG).then_some(APPLICATION_TAG);
                element.name = value.into_owned();
            }
            key if key.starts_with("xmlns") => {}
            key => element.members.push(Message::text(key.to_owned(), value)),
        }
    }
    Ok(element)
}

fn entity(reference: &BytesRef<'_>) -> Result<String> {
    let character = reference.resolve_char_ref().map_err(Error::invalid)?.map(String::from);
    let text = character.or_else(|| resolve_xml_entity(reference).map(str::to_owned));
    text.ok_or_else(|| Error::invalid(format!("unknown entity &{};", &**reference)))
}
