//! What makes a schema valid, and which changes keep the stored data readable.

use std::collections::HashSet;

use volans_shared::schema::{Field, ID_FIELD, ScalarType, Schema, Shape, Table};
use volans_shared::{Error, Result, suggest};

use super::{AGING_TASK, AUTO_MERGE_OPTION, FREQUENCY_OPTION, STORAGE_OPTION, STORAGE_SERVICE, Timetable};

const LONGEST_NAME: usize = 255;
const MOST_TABLES: usize = 1000;
const MOST_FIELDS: usize = 10_000;

pub fn validate(schema: &Schema) -> Result<()> {
    check_all_names(schema)?;
    schema.options.iter().try_for_each(|(name, value)| check_option(name, value))?;
    if schema.schedules.len() > 1 || schema.schedules.iter().any(|schedule| schedule.task != AGING_TASK) {
        return Err(Error::invalid(format!("a schema takes one schedule, whose type is {AGING_TASK}")));
    }
    Timetable::of(schema)?;
    let mut aliases = HashSet::new();
    for table in &schema.tables {
        let in_table = |error: Error| error.context(format!("table {}", table.name));
        for field in &table.fields {
            check_field(schema, table, field)
                .map_err(|error| in_table(error.context(format!("field {}", field.name))))?;
        }
        for alias in table.aliases.keys() {
            if !alias.strip_prefix('$').is_some_and(is_word) {
                return Err(in_table(Error::invalid(format!(
                    "the alias {alias:?} must be $ and letters, digits or _"
                ))));
            }
            if !aliases.insert(alias) {
                return Err(in_table(Error::invalid(format!("another table already declares the alias {alias}"))));
            }
        }
    }
    Ok(())
}

/// Also bounds their number, and so the cost of looking any of them up.
pub(super) fn check_all_names(schema: &Schema) -> Result<()> {
    check_names("application", [&schema.name], 1)?;
    check_names("table", schema.tables.iter().map(|table| &table.name), MOST_TABLES)?;
    schema.tables.iter().try_for_each(|table| {
        let names = table.fields.iter().map(|field| &field.name);
        check_names("field", names, MOST_FIELDS).map_err(|error| error.context(format!("table {}", table.name)))
    })
}

/// Whether `key` may change or delete the application.
pub fn check_key(schema: &Schema, key: Option<&str>) -> Result<()> {
    match (schema.key.as_deref(), key) {
        (Some(_), None) => Err(Error::invalid(format!("application {} has a key, which must be given", schema.name))),
        (Some(own), Some(key)) if own != key => {
            Err(Error::invalid(format!("wrong key for application {}", schema.name)))
        }
        _ => Ok(()),
    }
}

/// Tables and fields may come and go. A field that stays must still be able to read what it holds.
pub fn check_change(old: &Schema, new: &Schema) -> Result<()> {
    check_key(old, new.key.as_deref())?;
    for (table, before) in new.tables.iter().filter_map(|table| Some((table, old.table(&table.name)?))) {
        for (field, before) in table.fields.iter().filter_map(|field| Some((field, before.field(&field.name)?))) {
            if !can_become(&before.shape, &field.shape) {
                let (from, to) = (spelled(&before.shape), spelled(&field.shape));
                let message = format!("it cannot change from {from} to {to}; add a field under another name");
                return Err(Error::invalid(message).context(format!("table {}: field {}", table.name, field.name)));
            }
        }
    }
    Ok(())
}

fn can_become(old: &Shape, new: &Shape) -> bool {
    match (old, new) {
        (Shape::Scalar { ty, many }, Shape::Scalar { ty: new_ty, many: new_many }) => {
            ty.widens_to(*new_ty) && many <= new_many
        }
        // These hold nothing.
        (Shape::Group | Shape::XLink { .. }, _) => true,
        _ => old == new,
    }
}

fn spelled(shape: &Shape) -> String {
    let name = |ty: &ScalarType| match ty {
        ScalarType::Binary(encoding) => format!("{} in {encoding:?}", ty.name()),
        _ => ty.name().to_owned(),
    };
    match shape {
        Shape::Scalar { ty, many: false } => name(ty),
        Shape::Scalar { ty, many: true } => format!("a collection of {}", name(ty)),
        Shape::Array { ty } => format!("an array of {}", name(ty)),
        Shape::Link { table, inverse } => format!("a link whose inverse is {table}.{inverse}"),
        Shape::XLink { .. } => "an xlink".to_owned(),
        Shape::Group => "a group".to_owned(),
    }
}

fn is_word(name: &str) -> bool {
    (1..=LONGEST_NAME).contains(&name.len()) && name.chars().all(|letter| letter.is_alphanumeric() || letter == '_')
}

fn check_names<'s>(what: &str, names: impl IntoIterator<Item = &'s String>, most: usize) -> Result<()> {
    let mut seen = HashSet::new();
    for name in names {
        if !is_word(name) || !name.starts_with(char::is_alphabetic) {
            let rule = format!("a letter and then letters, digits or _, in at most {LONGEST_NAME} bytes");
            return Err(Error::invalid(format!("the {what} name {name:?} must be {rule}")));
        }
        if !seen.insert(name) {
            return Err(Error::invalid(format!("the {what} {name} is declared twice")));
        }
        if seen.len() > most {
            return Err(Error::limit(format!("there may be at most {most} {what}s")));
        }
    }
    Ok(())
}

fn check_option(name: &str, value: &str) -> Result<()> {
    const OPTIONS: [&str; 3] = [STORAGE_OPTION, AUTO_MERGE_OPTION, FREQUENCY_OPTION];
    let allowed: &[&str] = match name {
        STORAGE_OPTION => &[STORAGE_SERVICE],
        AUTO_MERGE_OPTION => &["true", "false"],
        FREQUENCY_OPTION => return Ok(()),
        _ => return Err(Error::invalid(suggest::unknown("option", name, OPTIONS))),
    };
    if allowed.iter().any(|allowed| allowed.eq_ignore_ascii_case(value)) {
        return Ok(());
    }
    Err(Error::invalid(format!("the option {name} must be {}, not {value:?}", allowed.join(" or "))))
}

fn check_field(schema: &Schema, table: &Table, field: &Field) -> Result<()> {
    let (far, inverse) = match &field.shape {
        Shape::Scalar { .. } | Shape::Array { .. } => return Ok(()),
        Shape::Group if table.leaves(field).is_empty() => return Err(Error::invalid("a group must hold fields")),
        Shape::Group => return Ok(()),
        Shape::Link { table, inverse } | Shape::XLink { table, inverse, .. } => (table, inverse),
    };
    let back = schema.require_table(far)?.require_field(inverse).map_err(|error| error.context("its inverse"))?;
    let leads_back = |to: &String, inverse: &String| *to == table.name && *inverse == field.name;
    match (&field.shape, &back.shape) {
        (Shape::Link { .. }, Shape::Link { table, inverse }) if leads_back(table, inverse) => Ok(()),
        (Shape::XLink { junction, .. }, Shape::XLink { table: to, inverse, .. }) if leads_back(to, inverse) => {
            check_junction(table, junction)
        }
        _ => Err(Error::invalid(format!(
            "its inverse, {far}.{inverse}, must be a link of the same type whose inverse is {}.{}",
            table.name, field.name
        ))),
    }
}

fn check_junction(table: &Table, junction: &str) -> Result<()> {
    if junction == ID_FIELD {
        return Ok(());
    }
    let field = table.require_field(junction).map_err(|error| error.context("its junction"))?;
    match field.shape.scalar() {
        Some((ScalarType::Text | ScalarType::Varchar(_) | ScalarType::Uuid, _)) => Ok(()),
        _ => Err(Error::invalid(format!("its junction, {junction}, must be a TEXT field"))),
    }
}
