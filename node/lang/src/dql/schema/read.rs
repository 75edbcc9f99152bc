//! A schema from its message.

use volans_shared::schema::{Encoding, Field, ID_FIELD, ScalarType, Schedule, Schema, Shape, Table};
use volans_shared::{Error, Result, suggest};

use super::rules::check_all_names;
use crate::dql::{Format, Message};

const TYPES: [&str; 11] =
    ["TEXT", "BOOLEAN", "INTEGER", "LONG", "FLOAT", "DOUBLE", "TIMESTAMP", "BINARY", "LINK", "XLINK", "GROUP"];

/// Reads a schema in XML or JSON, and [validates](super::validate) it.
pub fn read(body: &[u8]) -> Result<Schema> {
    let root = Message::read(body)?;
    if Format::of(body) == Some(Format::Xml) && !root.is_application() {
        return Err(Error::invalid(r#"a schema in XML begins with <application name="…">"#));
    }
    let [key, options, tables, schedules] = properties(&root, ["key", "options", "tables", "schedules"])?;
    let option = |option: &Message| Ok((option.name().to_owned(), option.as_text()?.trim().to_owned()));
    let table = |message: &Message| table(message).map_err(|error| error.context(format!("table {}", message.name())));
    let mut schema = Schema {
        name: root.name().to_owned(),
        key: text(key)?,
        options: members(options)?.iter().map(option).collect::<Result<_>>()?,
        tables: members(tables)?.iter().map(table).collect::<Result<_>>()?,
        schedules: members(schedules)?.iter().map(schedule).collect::<Result<_>>()?,
    };
    check_all_names(&schema)?;
    add_inverses(&mut schema);
    super::validate(&schema)?;
    Ok(schema)
}

/// A link declares its inverse, where the far table does not.
fn add_inverses(schema: &mut Schema) {
    let mut implied = Vec::new();
    for (owner, field) in schema.tables.iter().flat_map(|table| table.fields.iter().map(|field| (&table.name, field))) {
        let (table, inverse) = (owner.clone(), field.name.clone());
        let (far, name, shape) = match &field.shape {
            Shape::Link { table: far, inverse: name } => (far, name, Shape::Link { table, inverse }),
            Shape::XLink { table: far, inverse: name, .. } => {
                (far, name, Shape::XLink { table, inverse, junction: ID_FIELD.to_owned() })
            }
            Shape::Scalar { .. } | Shape::Array { .. } | Shape::Group => continue,
        };
        implied.push((far.clone(), Field { name: name.clone(), shape, group: None }));
    }
    for (far, field) in implied {
        let table = schema.tables.iter_mut().find(|table| table.name == far);
        if let Some(table) = table.filter(|table| table.field(&field.name).is_none()) {
            table.fields.push(field);
        }
    }
}

/// The members with these names. Any other is refused.
fn properties<'m, const N: usize>(message: &'m Message, names: [&str; N]) -> Result<[Option<&'m Message>; N]> {
    let mut found = [None; N];
    for member in message.members()? {
        let at = names.iter().position(|name| *name == member.name());
        let at = at.ok_or_else(|| Error::invalid(suggest::unknown("property", member.name(), names)))?;
        if found[at].replace(member).is_some() {
            return Err(Error::invalid(format!("{:?} is given twice", names[at])));
        }
    }
    Ok(found)
}

fn members(message: Option<&Message>) -> Result<&[Message]> {
    message.map_or(Ok(&[]), Message::members)
}

/// An empty text is no text.
fn text(message: Option<&Message>) -> Result<Option<String>> {
    let text = message.map(Message::as_text).transpose()?.map(str::trim);
    Ok(text.filter(|text| !text.is_empty()).map(str::to_owned))
}

fn required(message: Option<&Message>, name: &str) -> Result<String> {
    text(message)?.ok_or_else(|| Error::invalid(format!("{name:?} is missing")))
}

fn schedule(message: &Message) -> Result<Schedule> {
    let read = properties(message, ["type", "value"])
        .and_then(|[task, cron]| Ok(Schedule { task: required(task, "type")?, cron: required(cron, "value")? }));
    read.map_err(|error| error.context("schedule"))
}

fn table(message: &Message) -> Result<Table> {
    let [fields, aliases, options] = properties(message, ["fields", "aliases", "options"])?;
    if let Some(option) = members(options)?.first() {
        return Err(Error::invalid(format!("a table takes no options, and {:?} is one", option.name())));
    }
    let mut table = Table { name: message.name().to_owned(), ..Table::default() };
    add_fields(members(fields)?, None, &mut table)?;
    for alias in members(aliases)? {
        let expression = properties(alias, ["expression"]).and_then(|[text]| required(text, "expression"));
        let expression = expression.map_err(|error| error.context(format!("alias {}", alias.name())))?;
        if table.aliases.insert(alias.name().to_owned(), expression).is_some() {
            return Err(Error::invalid(format!("the alias {} is declared twice", alias.name())));
        }
    }
    Ok(table)
}

fn add_fields(messages: &[Message], group: Option<&str>, table: &mut Table) -> Result<()> {
    for message in messages {
        let name = message.name();
        let (shape, nested) = shape(message, &table.name).map_err(|error| error.context(format!("field {name}")))?;
        table.fields.push(Field { name: name.to_owned(), shape, group: group.map(str::to_owned) });
        add_fields(nested, Some(name), table)?;
    }
    Ok(())
}

/// A field's shape, and the fields inside it.
fn shape<'m>(message: &'m Message, own_table: &str) -> Result<(Shape, &'m [Message])> {
    let [ty, collection, table, inverse, junction, encoding, fields] =
        properties(message, ["type", "collection", "table", "inverse", "junction", "encoding", "fields"])?;
    let nested = members(fields)?;
    let ty = text(ty)?.unwrap_or_else(|| if nested.is_empty() { "TEXT" } else { "GROUP" }.to_owned()).to_uppercase();
    let many = match text(collection)?.map(|text| text.to_lowercase()).as_deref() {
        None | Some("false") => false,
        Some("true") => true,
        Some(other) => return Err(Error::invalid(format!("collection is true or false, not {other:?}"))),
    };
    let scalar = |ty| Shape::Scalar { ty, many };
    let extent = || Ok::<_, Error>(text(table)?.unwrap_or_else(|| own_table.to_owned()));
    let shape = match ty.as_str() {
        "TEXT" => scalar(ScalarType::Text),
        "BOOLEAN" => scalar(ScalarType::Boolean),
        "INTEGER" => scalar(ScalarType::Integer),
        "LONG" => scalar(ScalarType::Long),
        "FLOAT" => scalar(ScalarType::Float),
        "DOUBLE" => scalar(ScalarType::Double),
        "TIMESTAMP" => scalar(ScalarType::Timestamp),
        "BINARY" => scalar(ScalarType::Binary(binary_encoding(text(encoding)?)?)),
        "LINK" => Shape::Link { table: extent()?, inverse: required(inverse, "inverse")? },
        "XLINK" => Shape::XLink {
            table: extent()?,
            inverse: required(inverse, "inverse")?,
            junction: text(junction)?.unwrap_or_else(|| ID_FIELD.to_owned()),
        },
        "GROUP" => Shape::Group,
        _ => return Err(Error::invalid(suggest::unknown("type", &ty, TYPES))),
    };
    let is_link = matches!(ty.as_str(), "LINK" | "XLINK");
    let allowed = [
        (table, is_link),
        (inverse, is_link),
        (junction, ty == "XLINK"),
        (encoding, ty == "BINARY"),
        (fields.filter(|_| !nested.is_empty()), ty == "GROUP"),
    ];
    match allowed.into_iter().find_map(|(property, is_allowed)| property.filter(|_| !is_allowed)) {
        Some(property) => Err(Error::invalid(format!("a field of type {ty} takes no {:?}", property.name()))),
        None => Ok((shape, nested)),
    }
}

fn binary_encoding(name: Option<String>) -> Result<Encoding> {
    match name.map(|name| name.to_uppercase()).as_deref() {
        None | Some("BASE64") => Ok(Encoding::Base64),
        Some("HEX") => Ok(Encoding::Hex),
        Some(other) => Err(Error::invalid(format!("the encoding is Base64 or Hex, not {other:?}"))),
    }
}
