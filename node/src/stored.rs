//! A field that left the schema has kept its data, so it may return only in a shape that can read that data.

use volans_cluster::{Node, Request};
use volans_columns::TableStatistics;
use volans_shared::schema::{Field, Schema, Shape};
use volans_shared::{Error, Result};

/// Holds the fields that `new` has and `old` lacks against what the merged shards store under their names.
pub(crate) async fn check_added_fields(node: &Node, old: &Schema, new: &Schema, request: &Request) -> Result<()> {
    let fields = new.tables.iter().flat_map(|table| table.fields.iter().map(move |field| (&table.name, field)));
    let holds_data =
        |field: &Field| matches!(field.shape, Shape::Scalar { .. } | Shape::Array { .. } | Shape::Link { .. });
    let added = Vec::from_iter(fields.filter(|(table, field)| {
        holds_data(field) && !old.table(table).and_then(|table| table.field(&field.name)).is_some_and(holds_data)
    }));
    if added.is_empty() {
        return Ok(());
    }
    for shard in node.shards(Some(&new.name), request).await? {
        let segment = node.segment_statistics(&new.name, &shard.name, request).await?;
        for stored in segment.iter().flat_map(|segment| &segment.tables) {
            for (table, field) in added.iter().filter(|(table, _)| **table == stored.name) {
                let Some(data) = unreadable(field, stored) else { continue };
                return Err(Error::invalid(format!(
                    "table {table}: field {}: shard {:?} still holds {data} under this name; \
                     declare the field as it was, or give it another name",
                    field.name, shard.name
                )));
            }
        }
    }
    Ok(())
}

/// Describes what is stored under the field's name, if the field cannot read it.
fn unreadable(field: &Field, stored: &TableStatistics) -> Option<String> {
    if let Some(link) = stored.links.iter().find(|link| link.name == field.name && link.values > 0) {
        let shape = Shape::Link { table: link.table.clone(), inverse: link.inverse.clone() };
        return (field.shape != shape).then(|| format!("a link whose inverse is {}.{}", link.table, link.inverse));
    }
    let (_, column) = stored.fields.iter().find(|(name, column)| *name == field.name && column.values > 0)?;
    match field.shape.scalar() {
        Some((ty, many)) if column.kind.widest(ty.kind()) == ty.kind() => {
            (!many && !column.is_single).then(|| "a collection".to_owned())
        }
        _ => Some("values of another type".to_owned()),
    }
}
