//! Reads a batch back, for tests.

use volans_columns::{Batch, Column, Ids, Source};
use volans_shared::Value;
use volans_shared::schema::ID_FIELD;

/// The field's value for each object: null, a scalar, or a list if it has several.
pub(crate) fn values(batch: &Batch, table: &str, field: &str) -> Vec<Value> {
    let column = match batch.ids(table).unwrap() {
        Ids::Column(ids) if field == ID_FIELD => Some(ids),
        _ => batch.field(table, field).unwrap(),
    };
    (1..=batch.rows(table)).map(|row| column.as_deref().map_or(Value::Null, |column| value(column, row))).collect()
}

fn value(column: &Column, row: usize) -> Value {
    let mut items: Vec<Value> = column.vector.row(row).map(|code| column.domain.value(code)).collect();
    if items.len() > 1 { Value::List(items) } else { items.pop().unwrap_or_default() }
}
