//! The columns of the system tables, which are declared in text files.
//!
//! A line at the margin gives a table's name and OID, and the indented lines below it give its columns. A column is
//! `name:type`, or just `name` for the type of the one before. `=value` after that is what a row shows unless it says
//! otherwise. With no `=`, that is zero, false or the empty `"char"`; or NULL for other types and after a `?`.

use std::sync::LazyLock;

use volans_sql::types::SqlType;

use super::objects::{Column, Kind, Namespace, Relation};

static RELATIONS: LazyLock<Vec<Relation>> = LazyLock::new(|| {
    let files = [
        (Namespace::PgCatalog, include_str!("pg_catalog.txt")),
        (Namespace::PgCatalog, include_str!("volans.txt")),
        (Namespace::InformationSchema, include_str!("information_schema.txt")),
    ];
    let tables = files.into_iter().flat_map(|(namespace, text)| {
        let joined = text.replace("\n  ", " ");
        let lines = joined.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        Vec::from_iter(lines.map(|line| table(namespace, line).expect("the files are well formed")))
    });
    tables.collect()
});

pub(super) fn system_relations() -> &'static [Relation] {
    &RELATIONS
}

fn table(namespace: Namespace, line: &str) -> Option<Relation> {
    let mut words = line.split_ascii_whitespace();
    let (name, oid) = (words.next()?.to_owned(), words.next()?.parse().ok()?);
    let mut columns: Vec<Column> = Vec::new();
    for word in words {
        let (word, given) = word.split_once('=').map_or((word, None), |(word, value)| (word, Some(value)));
        let (word, is_null) = word.strip_suffix('?').map_or((word, false), |word| (word, true));
        let (name, ty) = match word.split_once(':') {
            Some((name, ty)) => (name, SqlType::decode(ty)?),
            None => (word, columns.last()?.ty.clone()),
        };
        let zero = match &ty {
            _ if is_null => None,
            SqlType::Char => Some(""),
            ty => (ty.is_number() || matches!(ty, SqlType::Oid | SqlType::Boolean)).then_some("0"),
        };
        columns.push(Column { name: name.to_owned(), ty, not_null: false, default: given.or(zero).map(str::to_owned) });
    }
    Some(Relation { oid, namespace, name, kind: Kind::System, columns, key: Vec::new(), definition: None })
}
