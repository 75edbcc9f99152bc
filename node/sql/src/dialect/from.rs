//! Binds the items of FROM: tables, views, WITH queries and subqueries.

use std::sync::Arc;

use datafusion::common::{Column, Constraint, DFSchemaRef, JoinType, TableReference};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, SortExpr, TableSource, cast};
use datafusion::sql::sqlparser::ast::{self, Statement, TableFactor};

use super::binder::{Binder, Clause, Level, Rows, Typed};
use super::calls::function_name;
use super::scope::{Scope, ScopeColumn, Visibility};
use super::{HIDDEN_COLUMNS, Name, Relation, plan};
use crate::error::{Result, SqlError, state};
use crate::types::SqlType;

/// How many items one FROM may join. Planning a join takes time that grows with the square of this.
const MAX_JOINED: usize = 64;

/// One or more items of FROM.
pub(super) struct Source {
    pub(super) plan: LogicalPlan,
    pub(super) scope: Scope,
    /// The order of a subquery's rows, as long as nothing is joined to it.
    pub(super) order: Vec<SortExpr>,
}

impl Source {
    fn of_rows(table: Option<&str>, rows: Rows) -> Self {
        Self { scope: Scope::of_outputs(table, &rows.outputs), plan: rows.plan, order: rows.order }
    }

    pub(super) fn preceding(&self) -> (&Scope, &DFSchemaRef) {
        (&self.scope, self.plan.schema())
    }
}

/// The items to the left, which a LATERAL one can read.
pub(super) type Preceding<'a> = [(&'a Scope, &'a DFSchemaRef)];

impl Binder<'_> {
    pub(super) fn from(&mut self, items: &[ast::TableWithJoins]) -> Result<Source> {
        if items.iter().map(|item| 1 + item.joins.len()).sum::<usize>() > MAX_JOINED {
            return Err(SqlError::new(
                state::STATEMENT_TOO_COMPLEX,
                format!("FROM may join at most {MAX_JOINED} tables"),
            ));
        }
        let Some((first, rest)) = items.split_first() else {
            return Ok(Source { plan: plan::one_row(), scope: Scope::default(), order: Vec::new() });
        };
        let mut left = self.joined(first, &[])?;
        for item in rest {
            let right = self.joined(item, &[left.preceding()])?;
            left.scope.append(right.scope).map_err(|error| error.at_node(&item.relation))?;
            let plan = self.join_lateral(left.plan, right.plan, JoinType::Inner, Vec::new())?;
            left = Source { plan, scope: left.scope, order: Vec::new() };
        }
        Ok(left)
    }

    pub(super) fn factor(&mut self, factor: &TableFactor, preceding: &Preceding<'_>) -> Result<Source> {
        self.count_relations(1)?;
        let (source, alias) = match factor {
            TableFactor::Table { sample: Some(_), .. } | TableFactor::Derived { sample: Some(_), .. } => {
                return Err(SqlError::unsupported("TABLESAMPLE").at_node(factor));
            }
            TableFactor::Table { with_hints, .. } if !with_hints.is_empty() => {
                return Err(SqlError::syntax("syntax error at or near \"WITH\"").at_node(factor));
            }
            TableFactor::Table { name, alias, args: None, .. } => (self.named(name, alias.as_ref())?, alias),
            TableFactor::Table {
                name,
                alias,
                args: Some(ast::TableFunctionArgs { args, .. }),
                with_ordinality,
                ..
            }
            | TableFactor::Function { name, args, alias, with_ordinality, .. } => {
                let name = function_name(name)?;
                let call = |binder: &mut Self| binder.arguments(&name, args);
                let source = self.function_source(&name, call, alias.as_ref(), *with_ordinality, preceding);
                (source.map_err(|error| error.at_node(factor))?, alias)
            }
            TableFactor::UNNEST { alias, array_exprs, with_offset: false, with_ordinality, .. } => {
                let call = |binder: &mut Self| binder.exprs(array_exprs);
                let source = self.function_source("unnest", call, alias.as_ref(), *with_ordinality, preceding);
                (source.map_err(|error| error.at_node(factor))?, alias)
            }
            TableFactor::Derived { lateral, subquery, alias, .. } => {
                let visible = if *lateral { preceding } else { &[] };
                (Source::of_rows(None, self.beside(visible, |binder| binder.query(subquery))?), alias)
            }
            TableFactor::NestedJoin { table_with_joins, alias } => {
                (self.nested(|binder| binder.joined(table_with_joins, preceding))?, alias)
            }
            other => return Err(SqlError::unsupported(format!("{:.40} in FROM", other.to_string())).at_node(factor)),
        };
        Ok(Source { scope: source.scope.alias(alias.as_ref())?, ..source })
    }

    /// Binds as a subquery of the items to the left.
    pub(super) fn beside<T>(
        &mut self,
        preceding: &Preceding<'_>,
        bind: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let Some((_, first)) = preceding.first() else { return bind(self) };
        let (mut scope, mut schema) = (Scope::default(), Arc::clone(first));
        for (n, (more, columns)) in preceding.iter().enumerate() {
            scope.append((*more).clone())?;
            if n > 0 {
                schema = Arc::new(schema.join(columns)?);
            }
        }
        Ok(self.within(Level::new(scope, schema, Clause::Plain("FROM")), bind)?.0)
    }

    fn named(&mut self, written: &ast::ObjectName, alias: Option<&ast::TableAlias>) -> Result<Source> {
        let (schema, name) = Name::split(written)?;
        let span = schema.as_ref().unwrap_or(&name).span;
        if let [first, _, _] = &written.0[..]
            && let Some(database) = first.as_ident().map(Name::from)
            && self.tables.setting("database").is_some_and(|own| database.find([own]).is_none())
        {
            return Err(SqlError::unsupported("a reference to another database").at(database.span));
        }
        if schema.is_none()
            && let Some(rows) = self.cte(&name).map_err(|error| error.at(span))?
        {
            return Ok(Source::of_rows(Some(&name.text), rows));
        }
        match self.tables.table(schema.as_ref(), &name).map_err(|error| error.at(span))? {
            Some(Relation::Table { name, source }) => {
                let qualifier = alias.map_or_else(|| name.clone(), |alias| Name::from(&alias.name).text);
                self.scan(name, &qualifier, source)
            }
            Some(Relation::View { name, sql }) => {
                let rows = self.view(&name, &sql).map_err(|error| error.without_place().at(span))?;
                Ok(Source::of_rows(Some(&name), rows))
            }
            None => {
                let full = schema.iter().chain([&name]).map(|part| part.text.as_str()).collect::<Vec<_>>().join(".");
                Err(SqlError::new(state::UNDEFINED_TABLE, format!("relation \"{full}\" does not exist"))
                    .at(span)
                    .suggest(&name.text, self.tables.names().into_iter().chain(self.cte_names())))
            }
        }
    }

    pub(super) fn scan(&mut self, name: String, qualifier: &str, source: Arc<dyn TableSource>) -> Result<Source> {
        let table = TableReference::bare(self.qualifier(qualifier));
        let schema = source.schema();
        let column = |position: usize| Column::new(Some(table.clone()), schema.field(position).name());
        let mut scope = Scope { tables: vec![name.clone()], ..Scope::default() };
        for (position, field) in schema.fields().iter().enumerate() {
            let (expr, ty) = (Expr::Column(column(position)), SqlType::from_field(field)?);
            let expr = if *field.data_type() == ty.arrow() { expr } else { cast(expr, ty.arrow()) };
            let hidden = HIDDEN_COLUMNS.contains(&field.name().as_str());
            scope.columns.push(ScopeColumn {
                table: Some(name.clone()),
                name: field.name().clone(),
                value: Typed::new(expr, ty),
                visibility: if hidden { Visibility::Hidden } else { Visibility::Everywhere },
            });
        }
        for constraint in source.constraints().into_iter().flat_map(|constraints| constraints.iter()) {
            if let Constraint::PrimaryKey(positions) = constraint {
                scope.keys.push(positions.iter().copied().map(column).collect());
            }
        }
        Ok(Source { plan: LogicalPlanBuilder::scan(table, source, None)?.build()?, scope, order: Vec::new() })
    }

    /// Binds a view's query, which sees nothing of the statement around it.
    fn view(&mut self, name: &str, sql: &str) -> Result<Rows> {
        if self.views.iter().any(|other| other == name) {
            return Err(SqlError::new(
                state::INVALID_RECURSION,
                format!("the view \"{name}\" is defined in terms of itself"),
            ));
        }
        let statements = super::parse(sql)?;
        let [Statement::Query(query)] = &statements[..] else {
            return Err(SqlError::new(
                state::DATA_CORRUPTED,
                format!("the definition of view \"{name}\" is not a query"),
            ));
        };
        self.views.push(name.to_owned());
        let ctes = std::mem::take(&mut self.ctes);
        let outer_levels = std::mem::take(&mut self.outer_levels);
        let level = std::mem::replace(&mut self.level, Level::empty(Clause::Plain("FROM")));
        let rows = self.query(query);
        (self.ctes, self.outer_levels, self.level) = (ctes, outer_levels, level);
        self.views.pop();
        rows
    }
}
