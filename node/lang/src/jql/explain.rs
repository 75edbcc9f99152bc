//! How a query reads its collection, in the words that EJDB's users know.

use volans_shared::plan::write::{Access, Index, IndexKind, Route, Selection, pointer};
use volans_shared::render::printable;

pub(super) const TABLE: &str = "[INDEX] NO\n [COLLECTOR] TABLE\n";

pub(super) fn describe(route: &Route, selection: &Selection) -> String {
    let mut lines: Vec<String> =
        route.candidates.iter().map(|found| format!("[INDEX] MATCHED  {}", index(found))).collect();
    // The last key is always the id, which needs no sort.
    let is_sorted = selection.order.len() > 1;
    let order = if route.ordered && is_sorted { " ORDERBY" } else { "" };
    lines.push(match route.chosen.and_then(|chosen| route.candidates.get(chosen)) {
        Some(chosen) => format!("[INDEX] SELECTED {}{order}", index(chosen)),
        None if matches!(selection.access, Access::Ids(_)) => "[INDEX] PK".to_owned(),
        None => "[INDEX] NO".to_owned(),
    });
    let collector = if is_sorted && !route.ordered { "SORTER" } else { "PLAIN" };
    format!("{}\n [COLLECTOR] {collector} DOCUMENTS: {}\n", lines.join("\n"), route.documents)
}

fn index((index, entries): &(Index, u64)) -> String {
    let kind = match index.kind {
        IndexKind::Text => "STR",
        IndexKind::Integer => "I64",
        IndexKind::Float => "F64",
    };
    let unique = if index.unique { "UNIQUE|" } else { "" };
    format!("{unique}{kind}|{entries} {}", printable(&pointer(&index.keys)))
}
