//! The rows of pg_catalog. Tables of things that Volans lacks, such as triggers, have none.

use volans_sql::error::Result;
use volans_sql::types::SqlType;

use super::objects::{Column, Kind, Namespace, Objects, Relation};
use super::table::{Row, row};

const HEAP: u32 = 2;
const BTREE: u32 = 403;
const DEFAULT_COLLATION: u32 = 100;
const PAGE_BYTES: u64 = 8192;

/// Sizes take a call to the cluster, so they are left out unless `is_wanted` names their columns.
pub(super) fn rows(table: &str, objects: &Objects, is_wanted: &dyn Fn(&str) -> bool) -> Result<Vec<Row>> {
    let user = objects.user();
    let of_kind = |kind| objects.own().iter().filter(move |relation| relation.kind == kind);
    Ok(match table {
        "pg_am" => {
            vec![row![oid = HEAP, amname = "heap", amtype = "t"], row![oid = BTREE, amname = "btree", amtype = "i"]]
        }
        "pg_attrdef" => {
            let defaults = objects.own().iter().flat_map(|table| table.defaults().map(move |default| (table, default)));
            let row = |(oid, (table, (number, sql))): (u32, (&Relation, (usize, &str)))| {
                row![oid = oid, adrelid = table.oid, adnum = number, adbin = sql]
            };
            (1..).zip(defaults).map(row).collect()
        }
        "pg_attribute" => {
            let own = objects.relations().flat_map(|table| {
                let columns = (1..).zip(&table.columns);
                columns.map(|(number, column)| attribute(table.oid, number, column, table.kind == Kind::Table))
            });
            let indexed = objects.keyed().flat_map(|table| {
                (1..)
                    .zip(table.key_columns())
                    .map(|(number, column)| attribute(table.index_oid(), number, column, false))
            });
            own.chain(indexed).collect()
        }
        "pg_class" => classes(objects, is_wanted("reltuples") || is_wanted("relpages"))?,
        "pg_collation" => vec![
            row![oid = DEFAULT_COLLATION, collname = "default", collprovider = "d"],
            row![oid = 950, collname = "C", collprovider = "c", collcollate = "C", collctype = "C"],
        ],
        "pg_constraint" => objects.keyed().map(constraint).collect(),
        "pg_database" => objects.databases().iter().map(|(oid, name)| row![oid = oid, datname = name]).collect(),
        "pg_index" => objects.keyed().map(index).collect(),
        "pg_indexes" => Vec::from_iter(objects.keyed().map(|table| {
            row![tablename = table.name, indexname = table.key_name(), indexdef = table.index_definition()]
        })),
        "pg_namespace" => Namespace::ALL.map(|schema| row![oid = schema as u32, nspname = schema.name()]).into(),
        "pg_roles" => vec![row![rolname = user]],
        "pg_settings" => {
            objects.catalog.settings.all().iter().map(|(name, value)| row![name = name, setting = value]).collect()
        }
        "pg_stat_user_tables" => {
            let rows = |table| is_wanted("n_live_tup").then(|| objects.size(table).map(|size| size.rows)).transpose();
            let row = |table| rows(table).map(|rows| row![relid = table.oid, relname = table.name, n_live_tup = rows]);
            of_kind(Kind::Table).map(row).collect::<Result<_>>()?
        }
        "pg_tables" => Vec::from_iter(objects.relations().filter(|table| kind(table) == "r").map(|table| {
            let (schema, has_key) = (table.namespace.name(), !table.key.is_empty());
            row![schemaname = schema, tablename = table.name, tableowner = user, hasindexes = has_key]
        })),
        "pg_tablespace" => vec![row![oid = 1663, spcname = "pg_default"]],
        "pg_type" => {
            let arrays = SqlType::all().map(SqlType::array).filter(|array| array.oid() != 0);
            SqlType::all().chain(arrays).map(|ty| data_type(&ty)).collect()
        }
        "pg_user" => vec![row![usename = user]],
        "pg_views" => Vec::from_iter(
            of_kind(Kind::View).map(|view| row![viewname = view.name, viewowner = user, definition = view.definition]),
        ),
        _ => Vec::new(),
    })
}

/// The letter of `pg_class.relkind`.
pub(super) fn kind(relation: &Relation) -> &'static str {
    if relation.kind == Kind::View || relation.namespace == Namespace::InformationSchema { "v" } else { "r" }
}

fn classes(objects: &Objects, with_sizes: bool) -> Result<Vec<Row>> {
    let mut rows = Vec::new();
    for relation in objects.relations() {
        let mut row = row![
            oid = relation.oid,
            relname = relation.name,
            relnamespace = relation.namespace as u32,
            relkind = kind(relation),
            relam = if kind(relation) == "r" { HEAP } else { 0 },
            relnatts = relation.columns.len(),
            relhasindex = !relation.key.is_empty(),
        ];
        if with_sizes && relation.kind == Kind::Table {
            let size = objects.size(relation)?;
            row.extend(row![reltuples = size.rows, relpages = size.bytes.div_ceil(PAGE_BYTES).min(i32::MAX as u64)]);
        }
        rows.push(row);
    }
    rows.extend(objects.keyed().map(|table| {
        row![
            oid = table.index_oid(),
            relname = table.key_name(),
            relnamespace = table.namespace as u32,
            relkind = "i",
            relam = BTREE,
            relnatts = table.key.len(),
            relreplident = "n",
        ]
    }));
    Ok(rows)
}

fn attribute(relation: u32, number: usize, column: &Column, is_stored: bool) -> Row {
    row![
        attrelid = relation,
        attname = column.name,
        atttypid = column.ty.oid(),
        attlen = column.ty.size(),
        attnum = number,
        attndims = u8::from(column.ty.element().is_some()),
        atttypmod = column.ty.modifier(),
        attbyval = is_by_value(&column.ty),
        attnotnull = column.not_null,
        atthasdef = is_stored && column.default.is_some(),
        attcollation = collation(&column.ty),
    ]
}

fn key_numbers(table: &Relation) -> Vec<usize> {
    table.key.iter().map(|position| position + 1).collect()
}

fn constraint(table: &Relation) -> Row {
    row![
        oid = table.constraint_oid(),
        conname = table.key_name(),
        contype = "p",
        conrelid = table.oid,
        conindid = table.index_oid(),
        conkey = key_numbers(table),
    ]
}

fn index(table: &Relation) -> Row {
    let zeros = vec![0; table.key.len()];
    row![
        indexrelid = table.index_oid(),
        indrelid = table.oid,
        indnatts = table.key.len(),
        indnkeyatts = table.key.len(),
        indkey = key_numbers(table),
        indcollation = Vec::from_iter(table.key_columns().map(|column| collation(&column.ty))),
        indclass = zeros,
        indoption = zeros,
    ]
}

fn data_type(ty: &SqlType) -> Row {
    let category = match ty {
        SqlType::Array(_) => "A",
        SqlType::Boolean => "B",
        SqlType::Date | SqlType::Time | SqlType::Timestamp | SqlType::TimestampTz => "D",
        SqlType::Interval => "T",
        SqlType::Record(_) => "P",
        SqlType::Unknown => "X",
        _ if ty.is_number() || *ty == SqlType::Oid => "N",
        _ if ty.is_text() => "S",
        _ => "U",
    };
    // Drivers know an array by the names of these functions.
    let family = if ty.element().is_some() { "array_".to_owned() } else { ty.internal_name() };
    row![
        oid = ty.oid(),
        typname = ty.internal_name(),
        typlen = ty.size(),
        typbyval = is_by_value(ty),
        typtype = if matches!(category, "P" | "X") { "p" } else { "b" },
        typcategory = category,
        typelem = ty.element().map_or(0, SqlType::oid),
        typarray = if ty.element().is_some() { 0 } else { SqlType::array(ty.clone()).oid() },
        typinput = format!("{family}in"),
        typoutput = format!("{family}out"),
        typreceive = format!("{family}recv"),
        typsend = format!("{family}send"),
        typcollation = collation(ty),
    ]
}

fn is_by_value(ty: &SqlType) -> bool {
    (1..=8).contains(&ty.size())
}

fn collation(ty: &SqlType) -> u32 {
    if matches!(ty.element().unwrap_or(ty), SqlType::Text | SqlType::Varchar(_)) { DEFAULT_COLLATION } else { 0 }
}
