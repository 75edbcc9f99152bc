//! Messages as XML and as JSON.

use serde::ser::{Serialize, SerializeMap, Serializer};

use super::{Body, Format, Message};

impl Message {
    pub fn write(&self, format: Format) -> String {
        match format {
            // Texts and maps with text keys always have a JSON form.
            Format::Json => serde_json::to_string(&Members(std::slice::from_ref(self))).unwrap_or_default(),
            Format::Xml => {
                let mut out = r#"<?xml version="1.0" encoding="UTF-8"?>"#.to_owned();
                self.write_element(&mut out);
                out
            }
        }
    }

    fn write_element(&self, out: &mut String) {
        let tag = self.tag.unwrap_or(&self.name);
        out.extend(["<", tag]);
        if self.tag.is_some() {
            write_attribute("name", &self.name, out);
        }
        let (text, members) = match &self.body {
            Body::Text(text) | Body::Attribute(text) | Body::Keyed(text) => (text.as_str(), &[][..]),
            Body::Map(members) | Body::List(members) => ("", members.as_slice()),
        };
        for member in members {
            if let Body::Attribute(value) = &member.body {
                write_attribute(&member.name, value, out);
            }
        }
        out.push('>');
        escape(text, out);
        members.iter().filter(|member| !matches!(member.body, Body::Attribute(_))).for_each(|m| m.write_element(out));
        out.extend(["</", tag, ">"]);
    }
}

fn write_attribute(name: &str, value: &str, out: &mut String) {
    out.extend([" ", name, "=\""]);
    escape(value, out);
    out.push('"');
}

fn escape(text: &str, out: &mut String) {
    for character in text.chars() {
        match character {
            '<' => out.push_str("&lt;"),
            '>' => out.push_str("&gt;"),
            '&' => out.push_str("&amp;"),
            '"' => out.push_str("&quot;"),
            '\t' => out.push_str("&#9;"),
            '\n' => out.push_str("&#10;"),
            '\r' => out.push_str("&#13;"),
            // XML has no way to write these.
            '\0'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => out.push(char::REPLACEMENT_CHARACTER),
            _ => out.push(character),
        }
    }
}

/// Messages as the members of a JSON object.
struct Members<'a>(&'a [Message]);

/// A message as an item of a JSON array: a text bare, and anything else in an object of its own.
struct Item<'a>(&'a Message);

/// A JSON object of one text.
struct Entry<'a>(&'a str, &'a str);

impl Serialize for Members<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        for Message { name, tag, body } in self.0 {
            match body {
                Body::Text(text) | Body::Attribute(text) => map.serialize_entry(name, text)?,
                Body::Keyed(text) => map.serialize_entry(tag.unwrap_or_default(), &Entry(name, text))?,
                Body::Map(members) => map.serialize_entry(name, &Members(members))?,
                Body::List(items) => map.serialize_entry(name, &Vec::from_iter(items.iter().map(Item)))?,
            }
        }
        map.end()
    }
}

impl Serialize for Item<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match &self.0.body {
            Body::Text(text) => serializer.serialize_str(text),
            _ => Members(std::slice::from_ref(self.0)).serialize(serializer),
        }
    }
}

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map([(self.0, self.1)])
    }
}
