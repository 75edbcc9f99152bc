//! Whole documents in a result, spread into a column for each property, so that they can be read and sorted.

use volans_shared::api::{Column, ColumnType, QueryReply};
use volans_shared::{Json, Value};

/// Documents with more properties than this between them have no common shape, and stay whole.
const MOST_PROPERTIES: usize = 100;

/// Spreads the last column if it holds nothing but objects, as JQL's does.
pub(crate) fn spread(mut reply: QueryReply) -> QueryReply {
    let Some(names) = properties(&reply).filter(|names| !names.is_empty()) else { return reply };
    reply.columns.pop();
    for row in &mut reply.rows {
        let document = row.pop().unwrap_or_default().0;
        row.extend(names.iter().map(|name| Json(document.get(name).cloned().unwrap_or_default())));
    }
    for mut name in names {
        // A document may have an `id` of its own, and an export needs distinct names.
        while reply.columns.iter().any(|column| column.name == name) {
            name.insert(0, '/');
        }
        let at = reply.columns.len();
        let ty = ColumnType::of(reply.rows.iter().filter_map(|row| Some(&row.get(at)?.0)));
        reply.columns.push(Column { name, ty, key: false });
    }
    reply
}

/// In the order in which they are first seen.
fn properties(reply: &QueryReply) -> Option<Vec<String>> {
    reply.columns.last().filter(|column| !column.key)?;
    let mut names = Vec::new();
    for row in &reply.rows {
        let Json(Value::Object(members)) = row.last()? else { return None };
        for (name, _) in members {
            if !names.contains(name) {
                names.push(name.clone());
            }
            if names.len() > MOST_PROPERTIES {
                return None;
            }
        }
    }
    Some(names)
}
