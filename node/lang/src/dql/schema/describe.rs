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

/// A schema as Doradus writes it cannot name SQL's types or arrays. So a field that comes back as it was described
/// keeps the type that it has.
pub fn with_types_of(old: &Schema, mut new: Schema) -> Schema {
    let described = |shape: &Shape| {
        let (ty, many) = shape.scalar()?;
        Some((ty.name(), many, if let ScalarType::Binary(encoding) = ty { Some(encoding) } else { None }))
    };
    for table in &mut new.tables {
        for field in &mut table.fields {
            let before = old.table(&table.name).and_then(|table| table.field(&field.name)).map(|field| &field.shape);
            if let Some(before) =
                before.filter(|before| before.scalar().is_some() && described(before) == described(&field.shape))
            {
                field.shape = before.clone();
            }
        }
    }
    new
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dql::Format;

    #[test]
    fn a_described_schema_comes_back_with_the_types_that_it_cannot_name() {
        let scalar = |name: &str, ty| Field::scalar(name, ScalarType::named(ty).unwrap(), false);
        let fields =
            vec![scalar("at", "timestamptz"), scalar("price", "numeric(9,2)"), Field::array("tags", ScalarType::Uuid)];
        let table = Table { name: "Sale".into(), fields, ..Table::default() };
        let old = Schema { name: "Shop".into(), tables: vec![table], ..Schema::default() };
        let sent = describe(&old).write(Format::Json);
        let read = super::super::read(sent.as_bytes()).unwrap();
        assert_ne!(read.tables, old.tables);
        assert_eq!(with_types_of(&old, read).tables, old.tables);
    }
}
