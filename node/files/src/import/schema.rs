//! The change that an import makes to its application's schema: new tables and fields, wider types, and xlinks.

use std::sync::Arc;

use volans_shared::api::import::FieldReport;
use volans_shared::schema::{Field, ID_FIELD, Schema, Shape, Table};
use volans_shared::table::SchemaChange;
use volans_shared::{Error, Result};

use super::plan::Plan;

/// Adds all that the plan needs. It is applied to the schema as it stands when the import commits, which another import
/// may have changed meanwhile.
pub(super) fn change(table: &str, plan: &Plan<'_>) -> SchemaChange {
    let (table, fields, links) = (table.to_owned(), plan.fields.clone(), plan.links.clone());
    Arc::new(move |schema| extended(schema, &table, &fields, &links))
}

/// The xlinks that the plan asks for, by their names in the extended schema.
pub(super) fn link_reports(schema: &Schema, table: &str, plan: &Plan<'_>) -> Vec<FieldReport> {
    let report = |(junction, far_table): &(String, String)| {
        let name = xlink(schema.table(table)?, junction, far_table)?.to_owned();
        Some(FieldReport { name, column: junction.clone(), ty: format!("XLINK {far_table}"), many: false })
    };
    plan.links.iter().filter_map(report).collect()
}

/// A notice if another table links to this one by its IDs, and the rows bring none.
pub(super) fn unlinkable(table: Option<&Table>, plan: &Plan<'_>) -> Option<String> {
    let table = table.filter(|_| plan.id.is_none())?;
    let near = table.fields.iter().find_map(|field| match &field.shape {
        Shape::XLink { table, junction, .. } if junction == ID_FIELD => Some(table),
        _ => None,
    })?;
    Some(format!(
        "{near} links to the IDs of {}, and these rows have none, so no link leads to them (--id)",
        table.name
    ))
}

fn extended(mut schema: Schema, table: &str, wanted: &[Field], links: &[(String, String)]) -> Result<Schema> {
    let fields = &mut table_in(&mut schema, table).fields;
    for wanted in wanted.iter().filter(|field| field.name != ID_FIELD) {
        match fields.iter_mut().find(|field| field.name == wanted.name) {
            Some(field) => widen(field, &wanted.shape)?,
            None => fields.push(wanted.clone()),
        }
    }
    for (junction, far_table) in links {
        let is_only_link = far_table != table && links.iter().filter(|(_, other)| other == far_table).count() == 1;
        link(&mut schema, table, junction, far_table, is_only_link);
    }
    Ok(schema)
}

/// The name of the xlink that leads from `table` through `junction` to `far_table`.
fn xlink<'a>(table: &'a Table, junction: &str, far_table: &str) -> Option<&'a str> {
    let is_it = |field: &&Field| matches!(&field.shape, Shape::XLink { table, junction: key, .. } if table == far_table && key == junction);
    table.fields.iter().find(is_it).map(|field| field.name.as_str())
}

fn table_in<'a>(schema: &'a mut Schema, name: &str) -> &'a mut Table {
    let at = schema.tables.iter().position(|table| table.name == name).unwrap_or(schema.tables.len());
    if at == schema.tables.len() {
        schema.tables.push(Table { name: name.to_owned(), ..Table::default() });
    }
    &mut schema.tables[at]
}

fn widen(field: &mut Field, wanted: &Shape) -> Result<()> {
    let ty = match (&mut field.shape, wanted) {
        (shape, _) if shape == wanted => return Ok(()),
        (Shape::Scalar { ty, many }, Shape::Scalar { many: wants_many, .. }) if many == wants_many => ty,
        (Shape::Array { ty }, Shape::Array { .. }) => ty,
        _ => {
            return Err(Error::conflict(format!(
                "the field {} was changed during the import; run it again",
                field.name
            )));
        }
    };
    match wanted.scalar() {
        Some((wider, _)) if ty.widens_to(wider) => *ty = wider,
        other => {
            let (name, old, new) =
                (&field.name, ty.sql_name(), other.map(|(new, _)| new.sql_name()).unwrap_or_default());
            return Err(Error::invalid(format!("the field {name} holds {old}, which cannot become {new}")));
        }
    }
    Ok(())
}

/// Each end is named after the table that it leads to, with the junction too where that alone would not do.
fn link(schema: &mut Schema, table: &str, junction: &str, far_table: &str, is_only_link: bool) {
    if xlink(table_in(schema, table), junction, far_table).is_some() {
        return;
    }
    let mut name_in = |owner: &str, short: &str, long: String| {
        let is_free = table_in(schema, owner).field(short).is_none();
        if is_only_link && is_free { short.to_owned() } else { long }
    };
    let forward = name_in(table, far_table, format!("{junction}_{far_table}"));
    let inverse = name_in(far_table, table, format!("{table}_by_{junction}"));
    let end = |name: &str, table: &str, inverse: &str, junction: &str| {
        let shape =
            Shape::XLink { table: table.to_owned(), inverse: inverse.to_owned(), junction: junction.to_owned() };
        Field { name: name.to_owned(), shape, group: None }
    };
    table_in(schema, table).fields.push(end(&forward, far_table, &inverse, junction));
    table_in(schema, far_table).fields.push(end(&inverse, table, &forward, ID_FIELD));
}
