//! The name that PostgreSQL gives a column of the select list that has no alias.

use datafusion::sql::sqlparser::ast::{self, AccessExpr, Expr as Sql, SelectItem, SetExpr, TrimWhereField};

use super::Name;
use super::binder::Binder;
use crate::types::SqlType;

/// A name, and whether it is good enough to survive a cast.
type Label = Option<(String, bool)>;

impl Binder<'_> {
    pub(super) fn label(&self, expr: &Sql) -> String {
        self.figure(expr).map_or_else(|| "?column?".to_owned(), |(name, _)| name)
    }

    fn figure(&self, expr: &Sql) -> Label {
        let strong = |name: &str| Some((name.to_owned(), true));
        match expr {
            Sql::Identifier(name) => self.column_label(name),
            Sql::CompoundIdentifier(parts) => self.column_label(parts.last()?),
            Sql::CompoundFieldAccess { root, access_chain } => {
                let mut fields = access_chain
                    .iter()
                    .filter_map(|step| if let AccessExpr::Dot(field) = step { Some(field) } else { None });
                self.figure(fields.next_back().unwrap_or(root))
            }
            Sql::Nested(inner) | Sql::Collate { expr: inner, .. } => self.figure(inner),
            Sql::Function(function) => strong(&Name::split(&function.name).ok()?.1.text),
            Sql::Cast { expr, data_type, .. } => {
                self.figure(expr).filter(|(_, strong)| *strong).or_else(|| type_label(data_type))
            }
            Sql::TypedString(typed) => type_label(&typed.data_type),
            Sql::Interval(_) => Some(("interval".to_owned(), false)),
            Sql::Value(value) if matches!(value.value, ast::Value::Boolean(_)) => Some(("bool".to_owned(), false)),
            Sql::Case { else_result, .. } => {
                let otherwise = else_result.as_ref().and_then(|result| self.figure(result));
                otherwise.filter(|(_, strong)| *strong).or_else(|| Some(("case".to_owned(), false)))
            }
            Sql::Subquery(query) => self.first_label(&query.body).map(|name| (name, true)),
            Sql::Exists { negated: false, .. } => strong("exists"),
            Sql::BinaryOp { op: ast::BinaryOperator::Overlaps, .. } => strong("overlaps"),
            Sql::Array(_) => strong("array"),
            Sql::Tuple(_) => strong("row"),
            Sql::AtTimeZone { .. } => strong("timezone"),
            Sql::Extract { .. } => strong("extract"),
            Sql::Ceil { .. } => strong("ceil"),
            Sql::Floor { .. } => strong("floor"),
            Sql::Position { .. } => strong("position"),
            Sql::Overlay { .. } => strong("overlay"),
            Sql::Substring { shorthand, .. } => strong(if *shorthand { "substr" } else { "substring" }),
            Sql::Trim { trim_where: Some(TrimWhereField::Leading), .. } => strong("ltrim"),
            Sql::Trim { trim_where: Some(TrimWhereField::Trailing), .. } => strong("rtrim"),
            Sql::Trim { .. } => strong("btrim"),
            _ => None,
        }
    }

    /// A column keeps the case that its table gives it.
    fn column_label(&self, written: &ast::Ident) -> Label {
        let (name, columns) = (Name::from(written), &self.level.scope.columns);
        let exact = columns.iter().find(|column| name.matches(&column.name, true));
        let found = exact.or_else(|| columns.iter().find(|column| name.matches(&column.name, false)));
        Some((found.map_or(name.text.clone(), |column| column.name.clone()), true))
    }

    fn first_label(&self, body: &SetExpr) -> Option<String> {
        match body {
            SetExpr::Select(select) => match select.projection.first()? {
                SelectItem::UnnamedExpr(expr) => Some(self.label(expr)),
                SelectItem::ExprWithAlias { alias, .. } => Some(Name::from(alias).text),
                _ => None,
            },
            SetExpr::Query(query) => self.first_label(&query.body),
            SetExpr::SetOperation { left, .. } => self.first_label(left),
            _ => Some("column1".to_owned()),
        }
    }
}

fn type_label(data_type: &ast::DataType) -> Label {
    let name = match SqlType::from_ast(data_type) {
        Ok(ty) => ty.element().unwrap_or(&ty).internal_name(),
        Err(_) => data_type.to_string().rsplit('.').next()?.to_ascii_lowercase(),
    };
    Some((name, false))
}
