//! Joins: puts documents in the place of their ids. Each join asks its collection once, for many documents.

use std::collections::{BTreeSet, HashMap};

use volans_shared::plan::write::Selection;
use volans_shared::{Error, Result, Value};

use super::collection::fetch;
use super::projection::{Projection, RemainingPaths, retain_members};
use crate::Database;

/// One small document can be joined into many places, and others into it in turn.
const MAX_JOINED_BYTES: usize = 512 << 20;

pub(super) async fn resolve(
    database: &impl Database,
    application: &str,
    projection: &Projection,
    documents: &mut [Value],
    joined_bytes: &mut usize,
) -> Result<()> {
    for (path, collection) in &projection.joins {
        let path = RemainingPaths::of([path]);
        let mut ids = BTreeSet::new();
        for document in documents.iter_mut() {
            each_reference(document, &path, &mut |id, _| ids.extend([id]));
        }
        let selection = Selection::ids(ids.into_iter().collect());
        let found = fetch(database, application, collection, selection).await?.into_iter();
        let found = found.map(|(id, text)| Ok((id, Value::from_json(text.as_bytes())?)));
        let found: HashMap<i64, Value> = found.collect::<Result<_>>()?;
        for document in documents.iter_mut() {
            each_reference(document, &path, &mut |id, place| {
                if let Some(target) = found.get(&id).filter(|_| *joined_bytes <= MAX_JOINED_BYTES) {
                    *joined_bytes += target.weight();
                    *place = target.clone();
                }
            });
        }
        if *joined_bytes > MAX_JOINED_BYTES {
            let most = MAX_JOINED_BYTES >> 20;
            return Err(Error::limit(format!("joins may add at most {most} MiB to a result: narrow it with `limit`")));
        }
    }
    Ok(())
}

/// A reference is an integer, or text that holds one.
fn each_reference(value: &mut Value, path: &RemainingPaths<'_>, visit: &mut impl FnMut(i64, &mut Value)) {
    if path.go_on() {
        retain_members(value, |key, member| {
            each_reference(member, &path.inside(key), visit);
            true
        });
    } else if path.end_here()
        && let Some(id) = value.as_int().or_else(|| value.as_text()?.parse().ok())
    {
        visit(id, value);
    }
}
