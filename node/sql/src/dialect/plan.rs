//! Builds DataFusion's plan nodes directly. Its builder would resolve names and add casts, which the binder has done.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, JoinConstraint, JoinType, NullEquality, ScalarValue, UnnestOptions};
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction};
use datafusion::logical_expr::utils::COUNT_STAR_EXPANSION;
use datafusion::logical_expr::{
    Aggregate, AggregateUDF, EmptyRelation, Expr, Filter, Join, LogicalPlan, Operator, Projection, Sort, SortExpr,
    Union, Unnest, Window, WindowFrame, WindowUDF, binary_expr, cast, lit,
};

use crate::error::Result;
use crate::types::SqlType;

pub(super) fn one_row() -> LogicalPlan {
    LogicalPlan::EmptyRelation(EmptyRelation { produce_one_row: true, schema: Arc::new(DFSchema::empty()) })
}

pub(super) fn text(value: impl Into<String>) -> Expr {
    lit(ScalarValue::Utf8View(Some(value.into())))
}

pub(super) fn null(ty: &SqlType) -> Result<Expr> {
    Ok(lit(ScalarValue::try_from(&ty.arrow())?))
}

pub(super) fn column(column: &Column) -> Expr {
    Expr::Column(column.clone())
}

/// `expr AS column`
pub(super) fn named(expr: Expr, column: &Column) -> Expr {
    expr.alias_qualified(column.relation.clone(), &column.name)
}

pub(super) fn all_columns(plan: &LogicalPlan) -> Vec<Expr> {
    plan.schema().columns().into_iter().map(Expr::Column).collect()
}

pub(super) fn project(input: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(input))?))
}

/// Adds columns to those of `input`.
pub(super) fn extend(input: LogicalPlan, more: impl IntoIterator<Item = Expr>) -> Result<LogicalPlan> {
    let mut exprs = all_columns(&input);
    exprs.extend(more);
    project(input, exprs)
}

/// Joins operands by AND or OR in a balanced tree, which keeps a long chain shallow.
pub(super) fn balance(mut operands: Vec<Expr>, operator: Operator) -> Option<Expr> {
    if operands.len() <= 1 {
        return operands.pop();
    }
    let right = operands.split_off(operands.len().div_ceil(2));
    Some(binary_expr(balance(operands, operator)?, operator, balance(right, operator)?))
}

pub(super) fn filter(input: LogicalPlan, conjuncts: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(match balance(conjuncts, Operator::And) {
        Some(predicate) => LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(input))?),
        None => input,
    })
}

/// The optimizer finds the join's keys among `conjuncts`.
pub(super) fn join(left: LogicalPlan, right: LogicalPlan, kind: JoinType, conjuncts: Vec<Expr>) -> Result<LogicalPlan> {
    let on = balance(conjuncts, Operator::And).or_else(|| (kind != JoinType::Inner).then(|| lit(true)));
    let (left, right, nulls) = (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
    Ok(LogicalPlan::Join(Join::try_new(left, right, Vec::new(), on, kind, JoinConstraint::On, nulls, false)?))
}

pub(super) fn same(left: Expr, right: Expr) -> Expr {
    binary_expr(left, Operator::IsNotDistinctFrom, right)
}

pub(super) fn aggregate(input: LogicalPlan, keys: Vec<Expr>, aggregates: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(input), keys, aggregates)?))
}

pub(super) fn aggregate_call(function: Arc<AggregateUDF>, args: Vec<Expr>, order: Vec<SortExpr>) -> Expr {
    Expr::AggregateFunction(AggregateFunction::new_udf(function, args, false, None, order, None))
}

/// The argument of `count(*)`.
pub(super) fn star() -> Expr {
    lit(COUNT_STAR_EXPANSION)
}

pub(super) fn sort(input: LogicalPlan, order: Vec<SortExpr>) -> LogicalPlan {
    if order.is_empty() { input } else { LogicalPlan::Sort(Sort { expr: order, input: Arc::new(input), fetch: None }) }
}

pub(super) fn union(inputs: Vec<LogicalPlan>) -> Result<LogicalPlan> {
    match <[_; 1]>::try_from(inputs) {
        Ok([only]) => Ok(only),
        Err(inputs) => {
            Ok(LogicalPlan::Union(Union::try_new_with_loose_types(inputs.into_iter().map(Arc::new).collect())?))
        }
    }
}

pub(super) fn window(input: LogicalPlan, calls: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Window(Window::try_new(calls, Arc::new(input))?))
}

/// Adds `output`, a ranking function's value, and gives it as a BIGINT.
pub(super) fn rank(
    input: LogicalPlan,
    function: Arc<WindowUDF>,
    partition: Vec<Expr>,
    order: Vec<SortExpr>,
    output: &Column,
) -> Result<(LogicalPlan, Expr)> {
    let mut call = WindowFunction::new(function, Vec::new());
    call.params.window_frame = WindowFrame::new((!order.is_empty()).then_some(true));
    (call.params.partition_by, call.params.order_by) = (partition, order);
    Ok((window(input, vec![named(call.into(), output)])?, cast(column(output), SqlType::BigInt.arrow())))
}

/// Makes a row of each element of these array columns, side by side.
pub(super) fn unnest(input: LogicalPlan, columns: Vec<Column>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Unnest(Unnest::try_new(Arc::new(input), columns, UnnestOptions::new().with_preserve_nulls(false))?))
}

/// Replaces the largest parts of `expr` for which `replacement` has something.
pub(super) fn replace(expr: Expr, mut replacement: impl FnMut(&Expr) -> Option<Expr>) -> Result<Expr> {
    use datafusion::common::tree_node::TreeNodeRecursion::Jump;
    let replaced = expr.transform_down(|part| {
        Ok(match replacement(&part) {
            Some(other) => Transformed::new(other, true, Jump),
            None => Transformed::no(part),
        })
    });
    Ok(replaced?.data)
}

/// Whether any part of `expr` passes the test.
pub(super) fn has(expr: &Expr, mut test: impl FnMut(&Expr) -> bool) -> bool {
    expr.exists(|part| Ok(test(part))).unwrap_or(false)
}

pub(super) fn uses(expr: &Expr, schema: &DFSchema) -> bool {
    has(expr, |part| matches!(part, Expr::Column(column) if schema.has_column(column)))
}

/// Turns the columns of `schema` into references from a subquery.
pub(super) fn as_outer(expr: Expr, schema: &DFSchema) -> Result<Expr> {
    replace(expr, |part| {
        let Expr::Column(column) = part else { return None };
        let field = schema.field(schema.maybe_index_of_column(column)?).as_ref().clone();
        Some(Expr::OuterReferenceColumn(Arc::new(field.with_nullable(true)), column.clone()))
    })
}
