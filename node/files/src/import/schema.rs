//! The change that an import makes to its application's schema: new tables and fields, wider types, and xlinks.

use volans_shared::schema::{Field, ID_FIELD, Schema, Shape, Table};
use volans_shared::{Error, Result};

use super::plan::Plan;

/// The schema with all that the plan needs. It is applied to the schema as it stands when the import completes,
/// which another import may have changed meanwhile.
pub(super) fn extended(mut schema: Schema, table: &str, plan: &Plan<'_>) -> Result<Schema> {
    let fields = &mut table_in(&mut schema, table).fields;
    for wanted in plan.fields.iter().filter(|field| field.name != ID_FIELD) {
        match fields.iter_mut().find(|field| field.name == wanted.name) {
            Some(field) => widen(field, &wanted.shape)?,
            None => fields.push(wanted.clone()),
        }
    }
    for (junction, far_table) in &plan.links {
        let is_only_link = far_table != table && plan.links.iter().filter(|(_, other)| other == far_table).count() == 1;
        link(&mut schema, table, junction, far_table, is_only_link);
    }
    Ok(schema)
}

/// The name of the xlink that leads from `table` through `junction` to `far_table`.
pub(super) fn xlink<'a>(table: &'a Table, junction: &str, far_table: &str) -> Option<&'a str> {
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
    match (&mut field.shape, wanted) {
        (shape, _) if shape == wanted => Ok(()),
        (Shape::Scalar { ty, many }, Shape::Scalar { ty: wider, many: wants_many }) if many == wants_many => {
            if !ty.widens_to(*wider) {
                let (name, old, new) = (&field.name, ty.name(), wider.name());
                return Err(Error::invalid(format!("the field {name} holds {old}, which cannot become {new}")));
            }
            *ty = *wider;
            Ok(())
        }
        _ => Err(Error::conflict(format!("the field {} was changed during the import; run it again", field.name))),
    }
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
