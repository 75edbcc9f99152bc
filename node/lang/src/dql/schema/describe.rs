//! A schema as its message, with the defaults filled in.

use volans_shared::schema::{Encoding, Field, ScalarType, Schedule, Schema, Shape, Table};

use super::{DEFAULT_FREQUENCY, FREQUENCY_OPTION, STORAGE_OPTION, STORAGE_SERVICE};
use crate::dql::Message;

pub fn describe(schema: &Schema) -> Message {
    let mut options = schema.options.clone();
    for (name, default) in [(STORAGE_OPTION, STORAGE_SERVICE), (FREQUENCY_OPTION, DEFAULT_FREQUENCY)] {
        options.entry(name.to_owned()).or_insert_with(|| default.to_owned());
    }
    let options = options.into_iter().map(|(name, value)| Message::text(name, value).tagged("option"));
    let members = [
        schema.key.as_ref().map(|key| Message::text("key", key)),
        section("options", options),
        section("tables", schema.tables.iter().map(table)),
        (!schema.schedules.is_empty()).then(|| Message::list("schedules", schema.schedules.iter().map(schedule))),
    ];
    Message::map(schema.name.clone(), members.into_iter().flatten()).tagged("application")
}

/// `None` if it would be empty.
fn section(name: &'static str, members: impl Iterator<Item = Message>) -> Option<Message> {
    let mut members = members.peekable();
    members.peek().is_some().then(|| Message::map(name, members))
}

fn schedule(schedule: &Schedule) -> Message {
    Message::map("schedule", [Message::attribute("type", &schedule.task), Message::attribute("value", &schedule.cron)])
}

fn table(table: &Table) -> Message {
    let aliases = table.aliases.iter().map(|(name, expression)| {
        Message::map(name.clone(), [Message::attribute("expression", expression)]).tagged("alias")
    });
    let sections = [fields(table, None), section("aliases", aliases)];
    Message::map(table.name.clone(), sections.into_iter().flatten()).tagged("table")
}

fn fields(table: &Table, group: Option<&str>) -> Option<Message> {
    section("fields", table.fields.iter().filter(|member| member.group.as_deref() == group).map(|f| field(table, f)))
}

fn field(owner: &Table, field: &Field) -> Message {
    const MANY: (&str, &str) = ("collection", "true");
    let attributes = match &field.shape {
        Shape::Scalar { ty, .. } | Shape::Array { ty } => {
            let many = field.shape.scalar().is_some_and(|(_, many)| many);
            let encoding = match ty {
                ScalarType::Binary(Encoding::Base64) => Some(("encoding", "BASE64")),
                ScalarType::Binary(Encoding::Hex) => Some(("encoding", "HEX")),
                _ => None,
            };
            [Some(("type", ty.name())), many.then_some(MANY), encoding].into_iter().flatten().collect()
        }
        Shape::Link { table, inverse } => vec![("type", "LINK"), MANY, ("inverse", inverse), ("table", table)],
        Shape::XLink { table, inverse, junction } => {
            vec![("type", "XLINK"), MANY, ("inverse", inverse), ("table", table), ("junction", junction)]
        }
        Shape::Group => return Message::map(field.name.clone(), fields(owner, Some(&field.name))).tagged("field"),
    };
    let attributes = attributes.into_iter().map(|(name, value)| Message::attribute(name, value));
    Message::map(field.name.clone(), attributes).tagged("field")
}
