//! Reads the definitions of columns, keys and a table's options.

use volans_shared::table::{NewColumn, Retention, ShardBy};

use super::unsupported;
use crate::catalog::shape_of;
use crate::dialect::{Name, OutputColumn, ast};
use crate::error::{Result, SqlError, state};
use crate::query::{Binder, Query};
use crate::types::SqlType;
use crate::write::{items, select};

/// A column as CREATE TABLE or ADD COLUMN declares it.
pub(super) struct Declared {
    pub(super) column: NewColumn,
    pub(super) ty: SqlType,
    pub(super) default: Option<ast::Expr>,
    pub(super) is_key: bool,
}

pub(super) enum TableOption {
    ShardBy(Option<ShardBy>),
    Keep(Option<Retention>),
}

impl Declared {
    pub(super) fn read(binder: &Binder, definition: &ast::ColumnDef) -> Result<Self> {
        let name = Name::from(&definition.name);
        let ty = SqlType::from_ast(&definition.data_type).map_err(|error| error.at(name.span))?;
        let column = NewColumn::new(&name.text, shape_of(&ty).map_err(|error| error.at(name.span))?);
        let mut declared = Self { column, ty, default: None, is_key: false };
        for option in definition.options.iter().map(|named| &named.option) {
            match option {
                ast::ColumnOption::Null => declared.column.not_null = false,
                ast::ColumnOption::NotNull => declared.column.not_null = true,
                ast::ColumnOption::PrimaryKey(_) => declared.is_key = true,
                ast::ColumnOption::Default(value) => {
                    bind_default(binder, value, &name.text, &declared.ty)?.repeat(1)?;
                    (declared.column.default, declared.default) = (Some(value.to_string()), Some(value.clone()));
                }
                other => return Err(unsupported(other).at(name.span)),
            }
        }
        Ok(declared)
    }
}

pub(super) fn bind_default(binder: &Binder, value: &ast::Expr, column: &str, ty: &SqlType) -> Result<Query> {
    let target = OutputColumn { name: column.to_owned(), ty: ty.clone() };
    let query = binder.assignment(&select(items([value.clone()]), Vec::new(), None)?, &[], &[Some(target)], None)?;
    if query.parameters.is_empty() { Ok(query) } else { Err(SqlError::unsupported("a parameter in a default")) }
}

/// The columns of a PRIMARY KEY, which is the only constraint that a table can have.
pub(super) fn key_columns(constraint: &ast::TableConstraint, known: &[&str]) -> Result<Vec<String>> {
    let ast::TableConstraint::PrimaryKey(key) = constraint else {
        let kind = match constraint {
            ast::TableConstraint::Unique(_) => "UNIQUE",
            ast::TableConstraint::ForeignKey(_) => "FOREIGN KEY",
            ast::TableConstraint::Check(_) => "CHECK",
            other => return Err(unsupported(other)),
        };
        return Err(SqlError::unsupported(kind));
    };
    let column = |part: &ast::IndexColumn| match &part.column.expr {
        ast::Expr::Identifier(name) => find_column(&Name::from(name), known),
        other => Err(SqlError::syntax(format!("a key is made of columns, and {other} is none"))),
    };
    key.columns.iter().map(column).collect()
}

fn find_column(name: &Name, known: &[&str]) -> Result<String> {
    name.find(known.iter().copied()).map(|at| known[at].to_owned()).ok_or_else(|| {
        SqlError::new(state::UNDEFINED_COLUMN, format!("column \"{}\" does not exist", name.text))
            .at(name.span)
            .suggest(&name.text, known)
    })
}

impl TableOption {
    /// `shard_by = 'ts:day'` or `keep = '7d'`. NULL takes the option away.
    pub(super) fn read(option: &ast::SqlOption, columns: &[&str]) -> Result<Self> {
        let ast::SqlOption::KeyValue { key, value: ast::Expr::Value(value) } = option else {
            return Err(SqlError::syntax(format!("a table's option is written like keep = '7d', not {option}")));
        };
        let text = match &value.value {
            ast::Value::Null => None,
            other => Some(other.clone().into_string().unwrap_or_else(|| other.to_string())),
        };
        let invalid = |error: volans_shared::Error| SqlError::invalid_parameter(error.message).at(value.span);
        match Name::from(key).text.as_str() {
            "keep" => Ok(Self::Keep(text.map(|text| text.parse()).transpose().map_err(invalid)?)),
            "shard_by" => {
                let mut placement: Option<ShardBy> = text.map(|text| text.parse()).transpose().map_err(invalid)?;
                if let Some(by) = placement.as_mut().filter(|by| !columns.contains(&by.column.as_str())) {
                    by.column = find_column(&Name::from(&ast::Ident::with_span(value.span, &by.column)), columns)?;
                }
                Ok(Self::ShardBy(placement))
            }
            other => Err(SqlError::invalid_parameter(format!("unrecognized parameter \"{other}\""))
                .at(key.span)
                .with_hint("A table takes shard_by and keep.")),
        }
    }
}
