//! The rows of information_schema.

use volans_sql::types::{Numeric, NumericForm, SqlType};

use super::objects::{Column, Kind, Namespace, Objects, Relation};
use super::pg_catalog::kind;
use super::table::{Row, row};

pub(super) fn rows(table: &str, objects: &Objects) -> Vec<Row> {
    let database = objects.database();
    let key = |table: &Relation| {
        row![
            constraint_catalog = database,
            constraint_name = table.key_name(),
            table_catalog = database,
            table_name = table.name,
        ]
    };
    let key_columns = objects.keyed().flat_map(|table| {
        let columns = (1_usize..).zip(table.key_columns());
        columns.map(|(number, column)| (number, [key(table), row![column_name = column.name]].concat()))
    });
    let place = |relation: &Relation| {
        row![table_catalog = database, table_schema = relation.namespace.name(), table_name = relation.name]
    };
    match table {
        "columns" => Vec::from_iter(objects.relations().flat_map(|relation| {
            let columns = (1..).zip(&relation.columns);
            columns.map(|(number, one)| {
                [place(relation), column(relation, number, one), row![udt_catalog = database]].concat()
            })
        })),
        "constraint_column_usage" => key_columns.map(|(_, row)| row).collect(),
        "key_column_usage" => {
            key_columns.map(|(number, row)| [row, row![ordinal_position = number]].concat()).collect()
        }
        "schemata" => {
            Vec::from(Namespace::ALL.map(|schema| {
                row![catalog_name = database, schema_name = schema.name(), schema_owner = objects.user()]
            }))
        }
        "table_constraints" => {
            objects.keyed().map(|table| [key(table), row![constraint_type = "PRIMARY KEY"]].concat()).collect()
        }
        "tables" => Vec::from_iter(objects.relations().map(|relation| {
            let table_type = if kind(relation) == "r" { "BASE TABLE" } else { "VIEW" };
            [place(relation), row![table_type = table_type, is_insertable_into = yes(relation.kind == Kind::Table)]]
                .concat()
        })),
        "views" => {
            let views = objects.own().iter().filter(|relation| relation.kind == Kind::View);
            views.map(|view| [place(view), row![view_definition = view.definition]].concat()).collect()
        }
        _ => Vec::new(),
    }
}

fn column(relation: &Relation, number: usize, Column { name, ty, not_null, default }: &Column) -> Row {
    let (precision, radix, scale) = match *ty {
        SqlType::SmallInt | SqlType::Integer | SqlType::BigInt => (Some(8 * ty.size()), Some(2), Some(0)),
        SqlType::Real => (Some(24), Some(2), None),
        SqlType::Double => (Some(53), Some(2), None),
        SqlType::Numeric(Numeric { precision, scale, form: NumericForm::Declared }) => {
            (Some(precision.into()), Some(10), Some(scale))
        }
        SqlType::Numeric(_) => (None, Some(10), None),
        _ => (None, None, None),
    };
    let fraction_digits = match ty {
        SqlType::Date => Some(0),
        SqlType::Time | SqlType::Timestamp | SqlType::TimestampTz | SqlType::Interval => Some(6),
        _ => None,
    };
    let length = if let SqlType::Varchar(length) = ty { *length } else { None };
    row![
        column_name = name,
        ordinal_position = number,
        column_default = default.as_ref().filter(|_| relation.kind == Kind::Table),
        is_nullable = yes(!not_null),
        data_type = if ty.element().is_some() { "ARRAY".to_owned() } else { ty.base_name() },
        character_maximum_length = length,
        character_octet_length = length.map(|characters| 4 * characters),
        numeric_precision = precision,
        numeric_precision_radix = radix,
        numeric_scale = scale,
        datetime_precision = fraction_digits,
        udt_name = ty.internal_name(),
        dtd_identifier = number,
        is_updatable = yes(relation.kind == Kind::Table),
    ]
}

fn yes(holds: bool) -> &'static str {
    if holds { "YES" } else { "NO" }
}
