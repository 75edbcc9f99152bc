//! Binds a query's outer parts: VALUES, ORDER BY over a result, and LIMIT.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::DFSchema;
use datafusion::functions_window::{rank::rank_udwf, row_number::row_number_udwf};
use datafusion::logical_expr::{Expr, Limit, LogicalPlan, SortExpr, Values, lit};
use datafusion::sql::sqlparser::ast::{self, LimitClause, OrderByKind, SetExpr};

use super::binder::{Binder, Clause, Level, Output, Rows, Typed};
use super::coerce::integer;
use super::comparisons::sort_by;
use super::scope::Scope;
use super::select::{check_width, find_output};
use super::{OutputColumn, plan};
use crate::error::{Result, SqlError, state};
use crate::functions;
use crate::types::{Coercion, SqlType};

/// Which of the ordered rows to keep.
#[derive(Default)]
pub(super) struct Slice {
    pub(super) skip: Option<Expr>,
    pub(super) fetch: Option<Expr>,
    pub(super) with_ties: bool,
}

fn needs_a_plan(expr: &Expr) -> bool {
    expr.contains_outer() || super::subquery::has_subquery(expr)
}

impl Binder<'_> {
    pub(super) fn query(&mut self, query: &ast::Query) -> Result<Rows> {
        self.query_into(query, &[])
    }

    /// Binds a query whose VALUES, if that is what it is, are to be stored in `targets`.
    pub(super) fn query_into(&mut self, query: &ast::Query, targets: &[Option<OutputColumn>]) -> Result<Rows> {
        if !query.locks.is_empty() {
            return Err(SqlError::unsupported("locking rows with FOR UPDATE or FOR SHARE"));
        }
        if query.for_clause.is_some()
            || query.settings.is_some()
            || query.format_clause.is_some()
            || !query.pipe_operators.is_empty()
        {
            return Err(SqlError::syntax("syntax error after the end of the query"));
        }
        let order = match query.order_by.as_ref().map(|order| &order.kind) {
            None => &[][..],
            Some(OrderByKind::Expressions(keys)) => keys,
            Some(OrderByKind::All(_)) => return Err(SqlError::unsupported("ORDER BY ALL")),
        };
        check_width(order.len())?;
        let visible = self.ctes.len();
        let rows = self.nested(|binder| {
            binder.with(query)?;
            let rows = match &*query.body {
                SetExpr::Select(select) => binder.select(select, order)?,
                SetExpr::Values(values) => {
                    binder.values(values, targets).and_then(|rows| binder.order_result(rows, order))?
                }
                other => binder.body(other).and_then(|rows| binder.order_result(rows, order))?,
            };
            binder.limit(rows, query)
        });
        self.ctes.truncate(visible);
        rows
    }

    pub(super) fn body(&mut self, body: &SetExpr) -> Result<Rows> {
        match body {
            SetExpr::Select(select) => self.select(select, &[]),
            SetExpr::Query(query) => self.query(query),
            SetExpr::Values(values) => self.values(values, &[]),
            SetExpr::SetOperation { .. } => self.nested(|binder| binder.set_operation(body)),
            _ => Err(SqlError::unsupported("a statement that changes data inside a query")),
        }
    }

    fn values(&mut self, values: &ast::Values, targets: &[Option<OutputColumn>]) -> Result<Rows> {
        let width = values.rows.first().map_or(0, |row| row.content.len());
        if let Some(row) = values.rows.iter().find(|row| row.content.len() != width || width == 0) {
            return Err(SqlError::syntax("VALUES lists must all be the same length").at(row.opening_token.0.span));
        }
        check_width(width)?;
        let mut rows = vec![Vec::with_capacity(width); values.rows.len()];
        let (outputs, _) = self.within(Level::empty(Clause::Plain("VALUES")), |binder| {
            let mut outputs = Vec::new();
            for n in 0..width {
                let cells = values.rows.iter().map(|row| &row.content[n]);
                let (exprs, ty) = match targets.get(n) {
                    Some(Some(target)) => {
                        let assign = |cell| {
                            binder
                                .expr(cell)
                                .and_then(|value| binder.assign(value, target))
                                .map_err(|error| error.at_node(cell))
                        };
                        (cells.map(assign).map(|value| Ok(value?.expr)).collect::<Result<_>>()?, target.ty.clone())
                    }
                    _ => binder.exprs(cells).and_then(|cells| binder.unify(cells, "VALUES"))?,
                };
                rows.iter_mut().zip(exprs).for_each(|(row, expr)| row.push(expr));
                let name = format!("column{}", n + 1);
                outputs.push(Output { column: binder.fresh(&name), name, ty, untyped: None });
            }
            Ok(outputs)
        })?;
        let plan = self.values_plan(rows, &outputs)?;
        Ok(Rows { plan, outputs, order: Vec::new() })
    }

    fn values_plan(&mut self, rows: Vec<Vec<Expr>>, outputs: &[Output]) -> Result<LogicalPlan> {
        if !rows.iter().flatten().any(needs_a_plan) {
            let fields: Vec<_> =
                outputs.iter().map(|output| Field::new(&output.column.name, output.ty.arrow(), true)).collect();
            return Ok(LogicalPlan::Values(Values {
                schema: Arc::new(DFSchema::try_from(Schema::new(fields))?),
                values: rows,
            }));
        }
        self.count_relations(rows.len())?;
        let one = |row: Vec<Expr>| {
            let cells = row.into_iter().zip(outputs).map(|(expr, output)| plan::named(expr, &output.column));
            self.project(plan::one_row(), cells.collect())
        };
        plan::union(rows.into_iter().map(one).collect::<Result<_>>()?)
    }

    /// Orders the result of a set operation, of VALUES or of a query in parentheses.
    fn order_result(&mut self, mut rows: Rows, keys: &[ast::OrderByExpr]) -> Result<Rows> {
        if keys.is_empty() {
            return Ok(rows);
        }
        let level = Level::new(
            Scope::of_outputs(None, &rows.outputs),
            Arc::clone(rows.plan.schema()),
            Clause::Plain("ORDER BY"),
        );
        let items: Vec<_> = rows.outputs.iter().map(|output| (output.name.clone(), output.value())).collect();
        rows.order.clear();
        self.within(level, |binder| {
            for (n, key) in keys.iter().enumerate() {
                let value = match find_output(&items, &key.expr, "ORDER BY")? {
                    Some(position) => items[position].1.clone(),
                    None => binder.expr(&key.expr)?,
                };
                let sort = sort_by(value, &key.options, n + 1 == keys.len())?;
                rows.order.push(sort.with_expr(binder.lower(&mut rows.plan, sort.expr.clone())?));
            }
            Ok(())
        })?;
        // The top of a plan counts as sorted if it is a limit, which this one no longer is.
        if matches!(rows.plan, LogicalPlan::Limit(_)) {
            rows.plan = plan::extend(rows.plan, [])?;
        }
        Ok(rows)
    }

    fn limit(&mut self, mut rows: Rows, query: &ast::Query) -> Result<Rows> {
        let mut slice = Slice::default();
        match &query.limit_clause {
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                slice.fetch = limit.as_ref().map(|limit| self.row_count(limit, "LIMIT")).transpose()?.flatten();
                slice.skip =
                    offset.as_ref().map(|offset| self.row_count(&offset.value, "OFFSET")).transpose()?.flatten();
            }
            Some(_) => {
                return Err(SqlError::syntax("this form of LIMIT is not supported").with_hint("Use LIMIT and OFFSET."));
            }
            None => {}
        }
        if let Some(fetch) = &query.fetch {
            if fetch.percent || slice.fetch.is_some() || (fetch.with_ties && rows.order.is_empty()) {
                return Err(SqlError::syntax("FETCH cannot have PERCENT or a LIMIT, and WITH TIES needs an ORDER BY"));
            }
            slice.fetch =
                fetch.quantity.as_ref().map_or(Ok(Some(lit(1i64))), |count| self.row_count(count, "LIMIT"))?;
            slice.with_ties = fetch.with_ties;
        }
        if slice.with_ties || slice.skip.iter().chain(&slice.fetch).any(needs_a_plan) {
            rows.plan = self.slice_by_rank(rows.plan, Vec::new(), rows.order.clone(), slice)?;
        } else if slice.skip.is_some() || slice.fetch.is_some() {
            let sorted = matches!(rows.plan, LogicalPlan::Limit(_));
            let input = Arc::new(if sorted { rows.plan } else { plan::sort(rows.plan, rows.order.clone()) });
            rows.plan =
                LogicalPlan::Limit(Limit { skip: slice.skip.map(Box::new), fetch: slice.fetch.map(Box::new), input });
        }
        Ok(rows)
    }

    /// The count of a LIMIT or an OFFSET. NULL is as good as none.
    fn row_count(&mut self, count: &ast::Expr, clause: &'static str) -> Result<Option<Expr>> {
        let (value, _) = self.within(Level::empty(Clause::Plain(clause)), |binder| binder.expr(count))?;
        if !value.ty.is_number() && value.ty != SqlType::Unknown {
            let message = format!("argument of {clause} must be type bigint, not type {}", value.ty.base_name());
            return Err(SqlError::new(state::DATATYPE_MISMATCH, message).at_node(count));
        }
        let value: Typed =
            self.coerce(value, &SqlType::BigInt, Coercion::Assignment).map_err(|error| error.at_node(count))?;
        if integer(&value).is_some_and(i64::is_negative) {
            let code = match clause {
                "LIMIT" => state::INVALID_ROW_COUNT_IN_LIMIT_CLAUSE,
                _ => state::INVALID_ROW_COUNT_IN_RESULT_OFFSET_CLAUSE,
            };
            return Err(SqlError::new(code, format!("{clause} must not be negative")).at_node(count));
        }
        Ok(Some(value.expr).filter(|expr| !expr.as_literal().is_some_and(|value| value.is_null())))
    }

    /// Keeps a slice of each partition, by numbering its rows.
    pub(super) fn slice_by_rank(
        &mut self,
        mut input: LogicalPlan,
        partition: Vec<Expr>,
        order: Vec<SortExpr>,
        Slice { skip, fetch, with_ties }: Slice,
    ) -> Result<LogicalPlan> {
        let number;
        (input, number) = plan::rank(input, row_number_udwf(), partition.clone(), order.clone(), &self.fresh("row"))?;
        let mut conditions: Vec<Expr> = skip.iter().map(|skip| number.clone().gt(skip.clone())).collect();
        if let Some(fetch) = fetch {
            let mut place = number;
            if with_ties {
                (input, place) = plan::rank(input, rank_udwf(), partition, order, &self.fresh("rank"))?;
            }
            conditions.push(match skip {
                Some(skip) => functions::call("subtract", vec![place, skip])?.lt_eq(fetch),
                None => place.lt_eq(fetch),
            });
        }
        self.filter(input, conditions)
    }
}
