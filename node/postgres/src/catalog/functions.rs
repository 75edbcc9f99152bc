//! The functions by which tools ask about the catalogs.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use volans_sql::error::{Result, SqlError};
use volans_sql::types::SqlType::{self, BigInt, Boolean, Integer, Name, Oid, Text};

use super::function::{Arguments, Body, Definition};
use super::names::{self, find_type, quote, type_name};
use super::objects::{Kind, Namespace, Objects};
use super::table::Cell;
use crate::state;

/// The OID of the one role that a session sees: its own.
const ROLE: u32 = 10;
const UTF8: u32 = 6;

/// Each function's name and definition.
pub(super) fn all() -> impl Iterator<Item = (&'static str, Definition)> {
    static ALL: LazyLock<Vec<Named>> =
        LazyLock::new(|| [object_types(), descriptions(), visibility(), sizes(), absent()].concat());
    ALL.iter().flat_map(|(names, definition)| names.iter().map(|name| (*name, definition.clone())))
}

/// A definition, after all of its names.
type Named = (&'static [&'static str], Definition);

fn define(names: &'static [&'static str], arguments: RangeInclusive<usize>, result: SqlType, body: Body) -> Named {
    (names, Definition { arguments, result, body })
}

/// Casts to the types that name objects, and the names that those print as.
fn object_types() -> Vec<Named> {
    vec![
        define(&["regclass"], 1..=1, Oid, |objects, args| ok(objects.class(args.text(0))?)),
        define(&["to_regclass"], 1..=1, Oid, |objects, args| ok(objects.find_class(args.text(0)).ok().flatten())),
        define(&["regclass_name"], 1..=1, Text, |objects, args| name_or_number(objects.class_name(args.oid()), args)),
        define(&["regtype"], 1..=1, Oid, |_, args| known("type", find_type(args.text(0)), args)),
        define(&["to_regtype"], 1..=1, Oid, |_, args| ok(find_type(args.text(0)))),
        define(&["regtype_name"], 1..=1, Text, |_, args| ok(type_name(args.oid(), None))),
        define(&["regnamespace"], 1..=1, Oid, |_, args| {
            known("schema", namespace(args).map(|schema| schema as u32), args)
        }),
        define(&["to_regnamespace"], 1..=1, Oid, |_, args| ok(namespace(args).map(|schema| schema as u32))),
        define(&["regnamespace_name"], 1..=1, Text, |_, args| {
            name_or_number(namespace(args).map(Namespace::name), args)
        }),
        define(&["regrole"], 1..=1, Oid, |objects, args| {
            known("role", (args.text(0) == objects.user()).then_some(ROLE), args)
        }),
        define(&["regrole_name", "pg_get_userbyid"], 1..=1, Name, |objects, _| ok(objects.user())),
        // Functions have no OIDs here, so the catalogs hold their names.
        define(&["regproc", "regproc_name"], 1..=1, Text, |_, args| ok(args.text(0).trim_start_matches("pg_catalog."))),
    ]
}

/// The SQL of objects, and the parts of names.
fn descriptions() -> Vec<Named> {
    vec![
        define(&["format_type"], 2..=2, Text, |_, args| ok(type_name(args.oid(), args.number(1)))),
        // The catalogs hold expressions as SQL.
        define(&["pg_get_expr"], 2..=3, Text, |_, args| ok(args.text(0))),
        define(&["pg_get_constraintdef"], 1..=2, Text, |objects, args| {
            let table = objects.keyed().find(|table| table.constraint_oid() == args.oid());
            ok(table.map(|table| format!("PRIMARY KEY {}", table.key_list())))
        }),
        define(&["pg_get_indexdef"], 1..=3, Text, index_definition),
        define(&["pg_get_viewdef"], 1..=2, Text, |objects, args| {
            ok(objects.relation(objects.class(args.text(0))?).and_then(|view| view.definition.as_ref()))
        }),
        define(&["pg_get_keywords"], 0..=0, SqlType::array(Text), |_, _| ok(Vec::from_iter(names::reserved_words()))),
        define(&["parse_ident"], 1..=2, SqlType::array(Text), |_, args| {
            ok(Vec::from_iter(names::split(args.text(0))?.into_iter().map(|name| name.text)))
        }),
        // The planner answers this itself when the name is a constant.
        define(&["current_setting"], 1..=2, Text, |objects, args| match objects.catalog.settings.get(args.text(0)) {
            None if !args.text(1).starts_with('t') => {
                let message = format!("unrecognized configuration parameter \"{}\"", args.text(0));
                Err(SqlError::new(state::UNDEFINED_OBJECT, message))
            }
            value => ok(value),
        }),
        define(&["pg_encoding_to_char"], 1..=1, Name, |_, args| ok(if args.oid() == UTF8 { "UTF8" } else { "" })),
        define(&["getdatabaseencoding", "pg_client_encoding"], 0..=0, Name, |_, _| ok("UTF8")),
        define(&["current_schemas"], 1..=1, SqlType::array(Name), |_, args| {
            ok(if args.text(0).starts_with('t') { vec!["pg_catalog", "public"] } else { vec!["public"] })
        }),
    ]
}

/// What is in the search path, and what the user may do.
fn visibility() -> Vec<Named> {
    vec![
        define(&["pg_table_is_visible"], 1..=1, Boolean, |objects, args| {
            ok(objects.class_namespace(args.oid()).map(|schema| schema != Namespace::InformationSchema))
        }),
        define(
            &["pg_type_is_visible", "pg_collation_is_visible", "pg_function_is_visible", "pg_opclass_is_visible"],
            1..=1,
            Boolean,
            |_, _| ok(true),
        ),
        define(&["has_table_privilege", "has_any_column_privilege"], 2..=3, Boolean, |objects, args| {
            has_table_privilege(objects, args.text(args.0.len() - 2), args)
        }),
        define(&["has_column_privilege"], 3..=4, Boolean, |objects, args| {
            has_table_privilege(objects, args.text(args.0.len() - 3), args)
        }),
        define(&["has_schema_privilege"], 2..=3, Boolean, |objects, args| {
            ok(is_granted(objects, objects.database(), args))
        }),
        define(&["has_database_privilege"], 2..=3, Boolean, |objects, args| {
            ok(is_granted(objects, &database(objects, args.text(args.0.len() - 2))?, args))
        }),
        define(&["pg_has_role"], 2..=3, Boolean, |_, _| ok(true)),
    ]
}

fn sizes() -> Vec<Named> {
    vec![
        define(&["pg_relation_size", "pg_table_size", "pg_total_relation_size"], 1..=2, BigInt, |objects, args| {
            let relation = objects.relation(objects.class(args.text(0))?);
            ok(relation.map_or(Ok(0), |relation| objects.size(relation).map(|size| size.bytes))?)
        }),
        define(&["pg_database_size"], 1..=1, BigInt, |objects, args| {
            ok(objects.sizes_in(&database(objects, args.text(0))?)?.values().map(|size| size.bytes).sum::<u64>())
        }),
        define(&["pg_size_pretty"], 1..=1, Text, |_, args| ok(args.number(0).map(pretty_size))),
    ]
}

/// Volans has no comments, sequences, triggers, rules, partitions, stored functions, standbys or locks.
fn absent() -> Vec<Named> {
    vec![
        define(
            &[
                "obj_description",
                "col_description",
                "shobj_description",
                "pg_get_serial_sequence",
                "pg_get_triggerdef",
                "pg_get_ruledef",
                "pg_get_partkeydef",
                "pg_get_statisticsobjdef_columns",
                "pg_get_function_result",
                "pg_get_function_arguments",
                "pg_get_function_identity_arguments",
                "pg_get_functiondef",
                "pg_tablespace_location",
                "pg_advisory_unlock_all",
            ],
            0..=2,
            Text,
            |_, _| Ok(None),
        ),
        define(&["pg_partition_ancestors"], 1..=1, Oid, |_, _| Ok(None)),
        define(&["pg_indexes_size", "pg_stat_get_numscans"], 1..=1, BigInt, |_, _| ok(0)),
        define(&["pg_my_temp_schema"], 0..=0, Oid, |_, _| ok(0)),
        define(
            &["pg_is_in_recovery", "pg_is_other_temp_schema", "pg_relation_is_publishable"],
            0..=1,
            Boolean,
            |_, _| ok(false),
        ),
        define(&["pg_backend_pid"], 0..=0, Integer, |_, _| ok(std::process::id())),
    ]
}

fn ok(value: impl Cell) -> Result<Option<String>> {
    Ok(value.text())
}

fn name_or_number(name: Option<impl Cell>, args: &Arguments) -> Result<Option<String>> {
    Ok(name.text().or_else(|| Some(if args.oid() == 0 { "-" } else { args.text(0) }.to_owned())))
}

/// The OID that was found by a name, or that was given as a number.
fn known(what: &str, oid: Option<u32>, args: &Arguments) -> Result<Option<String>> {
    let unknown = || SqlError::new(state::UNDEFINED_OBJECT, format!("{what} \"{}\" does not exist", args.text(0)));
    ok(oid.or(args.number(0)).ok_or_else(unknown)?)
}

fn namespace(args: &Arguments) -> Option<Namespace> {
    let name = args.text(0).trim_matches('"');
    Namespace::ALL.into_iter().find(|schema| schema.name() == name || *schema as u32 == args.oid())
}

/// The database that has this name or OID, among those that the user may see.
fn database(objects: &Objects, text: &str) -> Result<String> {
    let found = objects.databases().into_iter().find(|(oid, name)| name == text || text.parse() == Ok(*oid));
    let unknown = || SqlError::new(state::INVALID_CATALOG_NAME, format!("database \"{text}\" does not exist"));
    found.map(|(_, name)| name).ok_or_else(unknown)
}

/// With a column's number, that column alone.
fn index_definition(objects: &Objects, args: &Arguments) -> Result<Option<String>> {
    let table = objects.keyed().find(|table| table.index_oid() == args.oid());
    ok(table.map(|table| match args.number::<usize>(1) {
        None | Some(0) => table.index_definition(),
        Some(number) => table.key_columns().nth(number - 1).map(|column| quote(&column.name)).unwrap_or_default(),
    }))
}

fn has_table_privilege(objects: &Objects, table: &str, args: &Arguments) -> Result<Option<String>> {
    let relation = objects.relation(objects.class(table)?);
    let is_writable = relation.is_some_and(|relation| relation.kind == Kind::Table);
    ok(asks_to_read(args) || is_writable && objects.may_write(objects.database()))
}

fn is_granted(objects: &Objects, database: &str, args: &Arguments) -> bool {
    asks_to_read(args) || objects.may_write(database)
}

/// The last argument lists privileges, of which any will do. A user may read all that the catalogs show.
fn asks_to_read(args: &Arguments) -> bool {
    let privileges = args.text(args.0.len() - 1).to_ascii_lowercase();
    privileges.split(',').any(|privilege| matches!(privilege.trim(), "select" | "usage" | "connect"))
}

/// A number gets the next unit once it has reached 10,240.
fn pretty_size(bytes: i64) -> String {
    let units = (0..).zip(["bytes", "kB", "MB", "GB", "TB", "PB"]);
    let sizes = units.map(|(power, unit)| ((bytes as f64 / 1024_f64.powi(power)).round(), unit));
    let (size, unit) =
        sizes.reduce(|small, large| if small.0.abs() < 10_240.0 { small } else { large }).unwrap_or_default();
    format!("{size} {unit}")
}
