//! Builds the queries that a write reads its rows with. They are put together as trees, so that a user's names and
//! expressions keep their meaning and their places in the statement.

use std::sync::LazyLock;

use crate::catalog::{parse_query, quoted};
use crate::dialect::ast;
use crate::error::{Result, SqlError};

/// The parser fills in the many fields that these queries leave empty.
static TEMPLATE: LazyLock<Result<ast::Query>> = LazyLock::new(|| parse_query("SELECT 1 FROM t AS t"));

fn template() -> Result<(ast::Query, ast::Select)> {
    let query = TEMPLATE.clone()?;
    match query.body.as_select().cloned() {
        Some(select) => Ok((query, select)),
        None => Err(SqlError::internal("the template of a query is no SELECT")),
    }
}

pub(crate) fn select(
    projection: Vec<ast::SelectItem>,
    from: Vec<ast::TableWithJoins>,
    selection: Option<ast::Expr>,
) -> Result<ast::Query> {
    let (query, select) = template()?;
    let select = ast::Select { projection, from, selection, ..select };
    Ok(ast::Query { body: Box::new(ast::SetExpr::Select(Box::new(select))), ..query })
}

pub(crate) fn table_named(table: &str, known_as: &ast::Ident) -> Result<ast::TableWithJoins> {
    let mut from = template()?.1.from.remove(0);
    if let ast::TableFactor::Table { name, alias: Some(alias), .. } = &mut from.relation {
        (*name, alias.name) = (vec![quoted(table)].into(), known_as.clone());
    }
    Ok(from)
}

pub(crate) fn column_of(table: &ast::Ident, column: &str) -> ast::Expr {
    ast::Expr::CompoundIdentifier(vec![table.clone(), quoted(column)])
}

pub(crate) fn items(exprs: impl IntoIterator<Item = ast::Expr>) -> Vec<ast::SelectItem> {
    exprs.into_iter().map(ast::SelectItem::UnnamedExpr).collect()
}

pub(super) fn binary(left: ast::Expr, op: ast::BinaryOperator, right: ast::Expr) -> ast::Expr {
    ast::Expr::BinaryOp { left: Box::new(left), op, right: Box::new(right) }
}

/// The parser takes the keyword for a column's name.
pub(super) fn is_default(expr: &ast::Expr) -> bool {
    matches!(expr, ast::Expr::Identifier(name) if name.quote_style.is_none() && name.value.eq_ignore_ascii_case("default"))
}

/// A stored default, or NULL if there is none.
pub(super) fn parse_default(text: Option<&str>) -> Result<ast::Expr> {
    let query = parse_query(&format!("SELECT {}", text.unwrap_or("NULL")))?;
    match query.body.as_select().and_then(|select| select.projection.first()) {
        Some(ast::SelectItem::UnnamedExpr(expr)) => Ok(expr.clone()),
        _ => Err(SqlError::internal(format!("a stored default is no expression: {query}"))),
    }
}
