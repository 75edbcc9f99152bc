//! Binds subqueries in expressions, and lowers them to joins.
//!
//! While a query is bound, a subquery stays in its expression. There are three kinds: a scalar one, EXISTS, and a
//! `SetComparison`, which here stands for "this condition holds for any row" and holds a condition that reads the
//! subquery's columns. When the plan node that computes the expression is built, the subquery is joined to its input.
//! Only two are left to DataFusion: a scalar subquery and an IN that do not depend on the query around them.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinType, Spans};
use datafusion::functions::core::coalesce;
use datafusion::functions_aggregate::array_agg::array_agg_udaf;
use datafusion::functions_aggregate::count::count_udaf;
use datafusion::functions_aggregate::first_last::first_value_udaf;
use datafusion::functions_aggregate::min_max::{max_udaf, min_udaf};
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    AggregateUDF, BinaryExpr, Expr, Limit, LogicalPlan, Operator, Subquery, binary_expr, lit, when,
};
use datafusion::sql::sqlparser::ast;

use super::binder::{Binder, Output, Rows, Typed};
use super::decorrelate::is_correlated;
use super::operators::negate_if;
use super::plan;
use crate::error::{Result, SqlError};
use crate::functions;
use crate::types::SqlType;

fn subquery(plan: LogicalPlan) -> Subquery {
    Subquery { subquery: Arc::new(plan), outer_ref_columns: Vec::new(), spans: Spans::new() }
}

pub(super) fn subquery_of(expr: &Expr) -> Option<&LogicalPlan> {
    match expr {
        Expr::ScalarSubquery(subquery)
        | Expr::Exists(Exists { subquery, .. })
        | Expr::SetComparison(SetComparison { subquery, .. }) => Some(&subquery.subquery),
        _ => None,
    }
}

pub(super) fn has_subquery(expr: &Expr) -> bool {
    plan::has(expr, |part| subquery_of(part).is_some())
}

/// Whether lowering the expression adds to the plan below it.
pub(super) fn needs_join(expr: &Expr) -> bool {
    plan::has(expr, |part| matches!(part, Expr::SetComparison(_)) || subquery_of(part).is_some_and(is_correlated))
}

/// The sides of `outer operator inner`, where only `inner` reads the subquery, and nothing else.
fn sides<'e>(condition: &'e Expr, rows: &LogicalPlan) -> Option<(&'e Expr, Operator, &'e Expr)> {
    let Expr::BinaryExpr(BinaryExpr { left, op, right }) = condition else { return None };
    let inner_only =
        right.column_refs().iter().all(|column| rows.schema().has_column(column)) && !right.contains_outer();
    (inner_only && !op.is_logic_operator() && !plan::uses(left, rows.schema())).then_some((left, *op, right))
}

/// Strips what does not decide whether a query has rows.
fn for_existence(rows: &LogicalPlan) -> &LogicalPlan {
    match rows {
        LogicalPlan::Projection(projection) => for_existence(&projection.input),
        LogicalPlan::Sort(sort) => for_existence(&sort.input),
        LogicalPlan::Limit(Limit { skip: None, fetch: Some(fetch), input }) if **fetch == lit(1i64) => {
            for_existence(input)
        }
        other => other,
    }
}

fn has_at_most_one_row(rows: &LogicalPlan) -> bool {
    match rows {
        LogicalPlan::Projection(projection) => has_at_most_one_row(&projection.input),
        LogicalPlan::Filter(filter) => has_at_most_one_row(&filter.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::Limit(limit) => limit.fetch.as_deref() == Some(&lit(1i64)),
        LogicalPlan::EmptyRelation(_) => true,
        _ => false,
    }
}

impl Binder<'_> {
    fn subquery_rows(&mut self, query: &ast::Query, columns: usize) -> Result<Rows> {
        self.count_relations(1)?;
        let rows = self.query(query)?;
        match rows.outputs.len() {
            count if count == columns => Ok(rows),
            count => Err(SqlError::syntax(format!(
                "subquery has too {} columns",
                if count > columns { "many" } else { "few" }
            ))),
        }
    }

    pub(super) fn scalar_subquery(&mut self, query: &ast::Query) -> Result<Typed> {
        let Rows { plan, outputs, .. } = self.subquery_rows(query, 1)?;
        scalar(plan, &outputs[0])
    }

    /// The values of a subquery that a row is compared with.
    pub(super) fn row_subquery(&mut self, query: &ast::Query, columns: usize) -> Result<Vec<Typed>> {
        // Each value is a subquery of its own, so that no column's name comes twice in the plan.
        let one = |n: usize| self.subquery_rows(query, columns).and_then(|rows| scalar(rows.plan, &rows.outputs[n]));
        (0..columns).map(one).collect()
    }

    pub(super) fn array_subquery(&mut self, query: &ast::Query) -> Result<Typed> {
        let Rows { plan, outputs, order } = self.subquery_rows(query, 1)?;
        let (column, ty) = (self.fresh("array"), SqlType::array(outputs[0].ty.without_modifier()));
        let collect = plan::aggregate_call(array_agg_udaf(), vec![outputs[0].value().expr], order);
        let array =
            Expr::ScalarSubquery(subquery(plan::aggregate(plan, Vec::new(), vec![plan::named(collect, &column)])?));
        Ok(Typed::new(coalesce().call(vec![array, self.implicit(Typed::unknown("{}"), &ty)?]), ty))
    }

    pub(super) fn exists(&mut self, query: &ast::Query, negated: bool) -> Result<Typed> {
        self.count_relations(1)?;
        let rows = self.query(query)?;
        Ok(negate_if(negated, Expr::Exists(Exists::new(subquery(rows.plan), false))))
    }

    pub(super) fn quantified_subquery(
        &mut self,
        left: &ast::Expr,
        operator: Operator,
        query: &ast::Query,
        all: bool,
    ) -> Result<Typed> {
        let left = self.fields(left)?;
        let rows = self.subquery_rows(query, left.len())?;
        // ALL holds unless the opposite holds for any row.
        let operator = if all { operator.negate().unwrap_or(operator) } else { operator };
        let condition =
            Box::new(self.compare_rows(left, operator, rows.outputs.iter().map(Output::value).collect())?);
        Ok(negate_if(
            all,
            Expr::SetComparison(SetComparison::new(condition, subquery(rows.plan), Operator::Eq, SetQuantifier::Any)),
        ))
    }

    pub(super) fn project(&mut self, mut input: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
        let exprs = exprs.into_iter().map(|expr| self.lower(&mut input, expr)).collect::<Result<_>>()?;
        plan::project(input, exprs)
    }

    /// Filters by conditions that may have subqueries. The plain ones go first, so that the others see fewer rows.
    pub(super) fn filter(&mut self, mut input: LogicalPlan, conditions: Vec<Expr>) -> Result<LogicalPlan> {
        let (hard, plain): (Vec<_>, Vec<_>) =
            conditions.into_iter().flat_map(split_conjunction_owned).partition(needs_join);
        let plain = plain.into_iter().map(|condition| self.lower(&mut input, condition)).collect::<Result<_>>()?;
        input = plan::filter(input, plain)?;
        hard.into_iter().try_fold(input, |input, condition| self.filter_by_subquery(input, condition))
    }

    /// Where only truth matters, EXISTS and IN are semi joins, and their negations are anti joins.
    fn filter_by_subquery(&mut self, mut input: LogicalPlan, condition: Expr) -> Result<LogicalPlan> {
        let (negated, test) = if let Expr::Not(test) = &condition { (true, &**test) } else { (false, &condition) };
        let kind = if negated { JoinType::LeftAnti } else { JoinType::LeftSemi };
        let condition = match test {
            Expr::Exists(Exists { subquery, .. }) => {
                return self.apply_join(input, for_existence(&subquery.subquery).clone(), kind, Vec::new());
            }
            Expr::SetComparison(SetComparison { expr, subquery: Subquery { subquery: rows, .. }, .. })
                if sides(expr, rows).is_none_or(|(_, operator, _)| operator == Operator::Eq) =>
            {
                let holds = self.lower(&mut input, (**expr).clone())?;
                match self.in_subquery(&holds, rows, true)?.filter(|_| negated) {
                    Some(not_in) => not_in,
                    None => {
                        let on = if negated { vec![holds.is_not_false()] } else { split_conjunction_owned(holds) };
                        return self.apply_join(input, (**rows).clone(), kind, on);
                    }
                }
            }
            _ => self.lower(&mut input, condition)?,
        };
        plan::filter(input, vec![condition])
    }

    /// DataFusion's IN, which finds both matches and NULLs by one hash join, if the condition is of that form.
    fn in_subquery(&mut self, condition: &Expr, rows: &LogicalPlan, negated: bool) -> Result<Option<Expr>> {
        let Some((outer, Operator::Eq, inner)) = sides(condition, rows).filter(|_| !is_correlated(rows)) else {
            return Ok(None);
        };
        let values = plan::project(rows.clone(), vec![plan::named(inner.clone(), &self.fresh("value"))])?;
        Ok(Some(Expr::InSubquery(InSubquery::new(Box::new(outer.clone()), subquery(values), negated))))
    }

    /// Joins the subqueries of `expr` to `input`, and gives the expression over the columns that this adds.
    pub(super) fn lower(&mut self, input: &mut LogicalPlan, expr: Expr) -> Result<Expr> {
        if !has_subquery(&expr) {
            return Ok(expr);
        }
        let lowered = expr.transform_up(|part| {
            let Some(rows) = subquery_of(&part) else { return Ok(Transformed::no(part)) };
            // A subquery that was copied, as by BETWEEN, has been joined already.
            let has_columns = |value: &Expr| value.column_refs().iter().all(|column| input.schema().has_column(column));
            if let Some((_, value)) =
                self.lowered.iter().find(|(original, value)| *original == part && has_columns(value))
            {
                return Ok(Transformed::yes(value.clone()));
            }
            let value = match &part {
                Expr::SetComparison(comparison) => self.lower_any(input, &comparison.expr, rows)?,
                Expr::Exists(_) => self.lower_exists(input, for_existence(rows))?,
                _ if is_correlated(rows) => self.lower_scalar(input, rows)?,
                _ => return Ok(Transformed::no(part)),
            };
            self.lowered.push((part, value.clone()));
            Ok(Transformed::yes(value))
        });
        Ok(lowered?.data)
    }

    /// Adds aggregates of the subquery's rows to each row of `input`.
    fn summarize<const N: usize>(
        &mut self,
        input: &mut LogicalPlan,
        rows: &LogicalPlan,
        calls: [(Arc<AggregateUDF>, Expr); N],
    ) -> Result<[Expr; N]> {
        let columns = calls.each_ref().map(|(function, _)| self.fresh(function.name()));
        let calls = calls.into_iter().zip(&columns);
        let calls = calls.map(|((function, arg), column)| {
            plan::named(plan::aggregate_call(function, vec![arg], Vec::new()), column)
        });
        *input = self.apply(std::mem::take(input), plan::aggregate(rows.clone(), Vec::new(), calls.collect())?)?;
        Ok(columns.map(Expr::Column))
    }

    fn lower_scalar(&mut self, input: &mut LogicalPlan, rows: &LogicalPlan) -> Result<Expr> {
        let value = plan::all_columns(rows).remove(0);
        if has_at_most_one_row(rows) {
            let column = self.fresh("value");
            let rows = plan::project(rows.clone(), vec![plan::named(value, &column)])?;
            *input = self.apply_join(std::mem::take(input), rows, JoinType::Left, Vec::new())?;
            return Ok(Expr::Column(column));
        }
        let summary = self.summarize(input, rows, [(first_value_udaf(), value), (count_udaf(), plan::star())])?;
        functions::call("only_row", summary.into())
    }

    fn lower_exists(&mut self, input: &mut LogicalPlan, rows: &LogicalPlan) -> Result<Expr> {
        if is_correlated(rows) {
            let [count] = self.summarize(input, rows, [(count_udaf(), plan::star())])?;
            return Ok(count.gt(lit(0i64)));
        }
        let found = plan::project(rows.clone(), vec![plan::named(lit(true), &self.fresh("exists"))])?;
        let first = LogicalPlan::Limit(Limit { skip: None, fetch: Some(Box::new(lit(1i64))), input: Arc::new(found) });
        Ok(Expr::ScalarSubquery(subquery(first)).is_true())
    }

    fn lower_any(&mut self, input: &mut LogicalPlan, condition: &Expr, rows: &LogicalPlan) -> Result<Expr> {
        let unknown = plan::null(&SqlType::Boolean)?;
        if let Some(test) = self.in_subquery(condition, rows, false)? {
            let column = self.fresh("in");
            *input = plan::extend(std::mem::take(input), [plan::named(test, &column)])?;
            return Ok(Expr::Column(column));
        }
        if let Some((outer, operator, inner)) =
            sides(condition, rows).filter(|(_, operator, _)| *operator != Operator::Eq)
        {
            // If an inequality holds for any value, it holds for the least or for the greatest.
            let calls = [min_udaf(), max_udaf(), count_udaf()].map(|function| (function, inner.clone()));
            let [least, greatest, values] = calls;
            let [least, greatest, values, all] =
                self.summarize(input, rows, [least, greatest, values, (count_udaf(), plan::star())])?;
            let holds = |extreme| binary_expr(outer.clone(), operator, extreme);
            let with_nulls = values.lt(all.clone()).and(unknown);
            return Ok(when(all.eq(lit(0i64)), lit(false)).otherwise(holds(least).or(holds(greatest)).or(with_nulls))?);
        }
        let holds = plan::as_outer(condition.clone(), input.schema())?;
        let truth = when(holds.clone(), lit(2i32)).when(holds.is_null(), lit(1i32)).end()?;
        self.correlated = true;
        let [best] = self.summarize(input, rows, [(max_udaf(), truth)])?;
        Ok(when(best.clone().eq(lit(2i32)), lit(true)).when(best.eq(lit(1i32)), unknown).otherwise(lit(false))?)
    }
}

fn scalar(rows: LogicalPlan, output: &Output) -> Result<Typed> {
    let only = vec![output.value().expr];
    let rows = if plan::all_columns(&rows) == only { rows } else { plan::project(rows, only)? };
    Ok(Typed::new(Expr::ScalarSubquery(subquery(rows)), output.ty.clone()))
}
