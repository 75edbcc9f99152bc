//! Binds a SELECT, and builds its plan in SQL's order: FROM, WHERE, groups, HAVING, windows, sets, DISTINCT.

use std::sync::Arc;

use datafusion::common::Column;
use datafusion::logical_expr::{Expr, LogicalPlan, SortExpr, lit};
use datafusion::sql::sqlparser::ast::{
    self, Distinct, Expr as Sql, SelectItem, SelectItemQualifiedWildcardKind, Value,
};

use super::binder::{Binder, Clause, Deferred, Level, Output, Rows, Typed};
use super::comparisons::{check_comparable, sort_by};
use super::expr::{field, without_parentheses};
use super::query::Slice;
use super::{Name, plan};
use crate::error::{Result, SqlError, state};
use crate::types::SqlType;

/// PostgreSQL's limit, which its clients count on.
const MAX_COLUMNS: usize = 1664;

/// Limits a list of columns or of keys.
pub(super) fn check_width(entries: usize) -> Result<()> {
    if entries > MAX_COLUMNS {
        return Err(SqlError::new(
            state::TOO_MANY_COLUMNS,
            format!("target lists can have at most {MAX_COLUMNS} entries"),
        ));
    }
    Ok(())
}

/// An entry of the select list, with its name.
pub(super) type Item = (String, Typed);

/// The expressions of a SELECT that are computed after its groups.
#[derive(Default)]
pub(super) struct Upper {
    pub(super) items: Vec<Item>,
    pub(super) having: Option<Expr>,
    pub(super) order: Vec<SortExpr>,
    pub(super) distinct_on: Vec<Expr>,
}

impl Upper {
    pub(super) fn exprs(&mut self) -> impl Iterator<Item = &mut Expr> {
        let items = self.items.iter_mut().map(|(_, value)| &mut value.expr);
        items.chain(&mut self.having).chain(self.order.iter_mut().map(|key| &mut key.expr)).chain(&mut self.distinct_on)
    }
}

/// The entry of the select list that a bare name or a number in `clause` stands for.
pub(super) fn find_output(items: &[Item], key: &Sql, clause: &str) -> Result<Option<usize>> {
    match without_parentheses(key) {
        Sql::Value(ast::ValueWithSpan { value: Value::Number(digits, _), span })
            if let Ok(number) = digits.parse::<usize>() =>
        {
            let message = format!("{clause} position {number} is not in select list");
            let position = number.checked_sub(1).filter(|position| *position < items.len());
            position.map(Some).ok_or_else(|| SqlError::new(state::INVALID_COLUMN_REFERENCE, message).at(*span))
        }
        Sql::Value(ast::ValueWithSpan {
            value: Value::Number(..) | Value::SingleQuotedString(_) | Value::Null,
            span,
        }) => Err(SqlError::syntax(format!("non-integer constant in {clause}")).at(*span)),
        Sql::Identifier(ident) => {
            let name = Name::from(ident);
            let exactly = items.iter().any(|(label, _)| name.matches(label, true));
            let mut found = items.iter().enumerate().filter(|(_, (label, _))| name.matches(label, exactly));
            let Some((position, (_, first))) = found.next() else { return Ok(None) };
            if found.any(|(_, (_, other))| other != first) {
                return Err(SqlError::new(state::AMBIGUOUS_COLUMN, format!("{clause} \"{}\" is ambiguous", name.text))
                    .at(name.span));
            }
            Ok(Some(position))
        }
        _ => Ok(None),
    }
}

fn refuse_other_dialects(select: &ast::Select) -> Result<()> {
    let foreign = [
        (select.into.is_some(), "SELECT INTO"),
        (select.top.is_some(), "TOP"),
        (select.qualify.is_some(), "QUALIFY"),
        (select.prewhere.is_some(), "PREWHERE"),
        (select.exclude.is_some(), "EXCLUDE"),
        (!select.lateral_views.is_empty(), "LATERAL VIEW"),
        (!select.connect_by.is_empty(), "CONNECT BY"),
        (!select.cluster_by.is_empty(), "CLUSTER BY"),
        (!select.distribute_by.is_empty(), "DISTRIBUTE BY"),
        (!select.sort_by.is_empty(), "SORT BY"),
    ];
    let found = foreign.into_iter().find(|(present, _)| *present);
    found.map_or(Ok(()), |(_, what)| Err(SqlError::unsupported(what).at(select.select_token.0.span)))
}

impl Binder<'_> {
    pub(super) fn select(&mut self, select: &ast::Select, order: &[ast::OrderByExpr]) -> Result<Rows> {
        refuse_other_dialects(select)?;
        let from = self.from(&select.from)?;
        let mut level = Level::new(from.scope, Arc::clone(from.plan.schema()), Clause::Select);
        (level.order, level.named_windows) = (from.order, select.named_window.clone());

        let ((condition, mut upper, groups), mut level) = self.within(level, |binder| {
            let mut upper = Upper::default();
            for item in &select.projection {
                binder.select_item(item, select, &mut upper.items)?;
            }
            let condition = binder.optional_predicate(select.selection.as_ref(), Clause::Plain("WHERE"))?;
            let groups = binder.group_by(&select.group_by, &upper.items)?;
            upper.having = binder.optional_predicate(select.having.as_ref(), Clause::Having)?;
            for (n, key) in order.iter().enumerate() {
                let value = binder.key(&key.expr, &upper.items, "ORDER BY")?;
                upper.order.push(
                    sort_by(value, &key.options, n + 1 == order.len()).map_err(|error| error.at_node(&key.expr))?,
                );
            }
            if let Some(Distinct::On(keys)) = &select.distinct {
                upper.distinct_on = keys
                    .iter()
                    .map(|key| Ok(binder.key(key, &upper.items, "DISTINCT ON")?.expr))
                    .collect::<Result<_>>()?;
            }
            Ok((condition, upper, groups))
        })?;

        let mut input = self.filter(from.plan, condition.into_iter().collect())?;
        let distinct = select.distinct == Some(Distinct::Distinct);
        if groups.is_some() || upper.having.is_some() || !level.aggregates.is_empty() || !level.groupings.is_empty() {
            input = self.group(input, groups.unwrap_or_default(), &mut level, &mut upper)?;
            input = self.filter(input, upper.having.take().into_iter().collect())?;
        } else if order.is_empty() && !distinct {
            upper.order = std::mem::take(&mut level.order);
        }
        input = self.compute_windows(input, level.windows)?;
        input = self.expand_sets(input, level.sets)?;
        if !upper.distinct_on.is_empty() {
            input = self.distinct_on(input, &upper, !order.is_empty())?;
        }
        self.finish_select(input, upper, distinct)
    }

    fn optional_predicate(&mut self, condition: Option<&Sql>, clause: Clause) -> Result<Option<Expr>> {
        condition
            .map(|condition| self.in_clause(clause, |binder| binder.predicate(condition, clause.name())))
            .transpose()
    }

    fn key(&mut self, key: &Sql, items: &[Item], clause: &str) -> Result<Typed> {
        match find_output(items, key, clause)? {
            Some(position) => Ok(items[position].1.clone()),
            None => self.expr(key),
        }
    }

    fn select_item(&mut self, item: &SelectItem, select: &ast::Select, items: &mut Vec<Item>) -> Result<()> {
        match item {
            SelectItem::UnnamedExpr(expr) => {
                let value = self.shown(expr)?;
                items.push((self.label(expr), value));
            }
            SelectItem::ExprWithAlias { expr, alias } => items.push((Name::from(alias).text, self.shown(expr)?)),
            SelectItem::Wildcard(options) => {
                let span = options.wildcard_token.0.span;
                if select.from.is_empty() {
                    return Err(SqlError::syntax("SELECT * with no tables specified is not valid").at(span));
                }
                items.extend(self.star(None, &Name::from(&ast::Ident::with_span(span, "*")))?);
            }
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::ObjectName(table), _) => {
                let (_, table) = Name::split(table)?;
                items.extend(self.star(Some(&table), &table)?);
            }
            SelectItem::QualifiedWildcard(SelectItemQualifiedWildcardKind::Expr(expr), _) => {
                let record = self.expr(expr)?;
                let SqlType::Record(fields) = &record.ty else {
                    return Err(SqlError::new(
                        state::WRONG_OBJECT_TYPE,
                        format!("type {} is not composite", record.ty),
                    )
                    .at_node(expr));
                };
                for (name, _) in fields {
                    items.push((
                        name.clone(),
                        field(self.copy(&record)?, &Name::from(&ast::Ident::with_quote('"', name)))?,
                    ));
                }
            }
            SelectItem::ExprWithAliases { expr, .. } => {
                return Err(SqlError::syntax("a column has only one name").at_node(expr));
            }
        }
        check_width(items.len())
    }

    /// Unnests the arrays of set-returning functions side by side. One that reads another waits for the next round.
    pub(super) fn expand_sets(&mut self, mut input: LogicalPlan, mut sets: Deferred) -> Result<LogicalPlan> {
        while !sets.is_empty() {
            let waiting: Vec<Column> = sets.iter().map(|(column, _)| column.clone()).collect();
            let ready: Deferred;
            (sets, ready) =
                sets.into_iter().partition(|(_, array)| array.column_refs().iter().any(|used| waiting.contains(used)));
            let (mut arrays, mut columns) = (Vec::new(), Vec::new());
            for (column, array) in ready {
                arrays.push(plan::named(self.lower(&mut input, array)?, &column));
                columns.push(column);
            }
            input = plan::unnest(plan::extend(input, arrays)?, columns)?;
        }
        Ok(input)
    }

    fn distinct_on(&mut self, mut input: LogicalPlan, upper: &Upper, is_ordered: bool) -> Result<LogicalPlan> {
        let is_key = |sort: &SortExpr| upper.distinct_on.contains(without_sort_key(&sort.expr));
        let leading = upper.order.iter().take_while(|sort| is_key(sort)).count();
        let covered = |key: &Expr| upper.order[..leading].iter().any(|sort| without_sort_key(&sort.expr) == key);
        if is_ordered && leading < upper.order.len() && !upper.distinct_on.iter().all(covered) {
            let message = "SELECT DISTINCT ON expressions must match initial ORDER BY expressions";
            return Err(SqlError::new(state::INVALID_COLUMN_REFERENCE, message));
        }
        let keys = upper.distinct_on.iter().map(|key| self.lower(&mut input, key.clone())).collect::<Result<_>>()?;
        let order =
            upper.order[leading..].iter().map(|sort| Ok(sort.with_expr(self.lower(&mut input, sort.expr.clone())?)));
        let order = order.collect::<Result<_>>()?;
        self.slice_by_rank(input, keys, order, Slice { fetch: Some(lit(1i64)), ..Slice::default() })
    }

    /// Computes the select list, and beside it the sort keys that it lacks.
    fn finish_select(
        &mut self,
        input: LogicalPlan,
        Upper { items, mut order, .. }: Upper,
        distinct: bool,
    ) -> Result<Rows> {
        let mut computed: Vec<(Expr, Column)> = Vec::new();
        let mut outputs = Vec::new();
        for (name, Typed { expr, ty }) in items {
            if distinct {
                check_comparable(&ty)?;
            }
            let column = self.fresh(&name);
            let untyped = (ty == SqlType::Unknown).then(|| expr.clone());
            computed.push((expr, column.clone()));
            outputs.push(Output { name, ty: if untyped.is_some() { SqlType::Text } else { ty }, column, untyped });
        }
        for key in &mut order {
            let value = without_sort_key(&key.expr).clone();
            let column = match computed.iter().find(|(expr, _)| *expr == value) {
                Some((_, column)) => column.clone(),
                None if distinct => {
                    let message = "for SELECT DISTINCT, ORDER BY expressions must appear in select list";
                    return Err(SqlError::new(state::INVALID_COLUMN_REFERENCE, message));
                }
                None => {
                    computed.push((value.clone(), self.fresh("order")));
                    computed[computed.len() - 1].1.clone()
                }
            };
            key.expr =
                plan::replace(std::mem::take(&mut key.expr), |part| (*part == value).then(|| plan::column(&column)))?;
        }
        let mut plan =
            self.project(input, computed.into_iter().map(|(expr, column)| plan::named(expr, &column)).collect())?;
        if distinct {
            let keys = plan::all_columns(&plan);
            plan = plan::aggregate(plan, keys, Vec::new())?;
        }
        Ok(Rows { plan, outputs, order })
    }
}

fn without_sort_key(expr: &Expr) -> &Expr {
    match expr {
        Expr::ScalarFunction(function) if function.name() == "sort_key" => &function.args[0],
        other => other,
    }
}
