//! Aggregates a large table before it is joined, so that its owners send groups in place of rows.
//!
//! If every aggregate reads the same table, that table is grouped by the columns that the joins and the keys above
//! need. The partial sums and counts go through the joins like any column, and are added up again above them.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Column, JoinType, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr::AggregateFunction;
use datafusion::logical_expr::{Aggregate, Expr, ExprSchemable, Join, LogicalPlan, Projection, lit, when};

use super::estimate::Estimates;
use super::order::below_pruning;
use crate::catalog::StoredTable;

/// Grouping first pays if a join key stands for at least this many rows.
const MIN_ROWS_PER_KEY: f64 = 5.0;

/// A tree of joins, taken apart.
#[derive(Default)]
struct Joins<'a> {
    inputs: Vec<&'a LogicalPlan>,
    keys: Vec<&'a (Expr, Expr)>,
    /// The columns that the joins' keys and conditions read.
    read: HashSet<&'a Column>,
    /// Whether an outer join may stand a row of nulls in for an input's.
    adds_nulls: bool,
}

pub(super) fn rewrite(plan: LogicalPlan, estimates: &Estimates, state: &SessionState) -> Result<LogicalPlan> {
    let rewritten = plan.transform_up_with_subqueries(|node| {
        let early = match &node {
            LogicalPlan::Aggregate(aggregate) => aggregate_early(aggregate, estimates, state),
            _ => None,
        };
        Ok(early.map_or(Transformed::no(node), Transformed::yes))
    })?;
    Ok(rewritten.data)
}

fn as_join(plan: &LogicalPlan) -> Option<&Join> {
    match below_pruning(plan) {
        LogicalPlan::Join(join) if matches!(join.join_type, JoinType::Inner | JoinType::Left | JoinType::Right) => {
            Some(join).filter(|join| !join.filter.as_ref().is_some_and(Expr::is_volatile))
        }
        _ => None,
    }
}

impl<'a> Joins<'a> {
    fn add(&mut self, plan: &'a LogicalPlan) {
        let Some(join) = as_join(plan) else { return self.inputs.push(plan) };
        self.keys.extend(&join.on);
        let conditions = join.on.iter().flat_map(|(left, right)| [left, right]).chain(&join.filter);
        self.read.extend(conditions.flat_map(Expr::column_refs));
        self.adds_nulls |= join.join_type != JoinType::Inner;
        self.add(&join.left);
        self.add(&join.right);
    }

    /// The least domain among the column and the keys that it is joined to.
    fn domain(&self, column: &Column, estimates: &Estimates) -> f64 {
        let own = Expr::Column(column.clone());
        let pairs =
            self.keys.iter().filter(|(a, b)| a.column_refs().contains(column) || b.column_refs().contains(column));
        let domain = |key: &Expr| {
            let holds = |input: &&&LogicalPlan| key.column_refs().iter().all(|read| input.schema().has_column(read));
            self.inputs.iter().find(holds).map_or(f64::MAX, |input| estimates.of(input).domain(key, input.schema()))
        };
        pairs.flat_map(|(left, right)| [left, right]).chain([&own]).map(domain).fold(f64::MAX, f64::min)
    }
}

fn aggregate_early(aggregate: &Aggregate, estimates: &Estimates, state: &SessionState) -> Option<LogicalPlan> {
    as_join(&aggregate.input)?;
    let is_plain_key = |key: &Expr| !matches!(key, Expr::GroupingSet(_)) && !key.is_volatile();
    if aggregate.aggr_expr.is_empty() || !aggregate.group_expr.iter().all(is_plain_key) {
        return None;
    }
    let mut joins = Joins::default();
    joins.add(&aggregate.input);
    let (facts, rows) = (joins.inputs.iter().map(|input| (*input, estimates.of(input).rows)))
        .max_by(|a, b| a.1.total_cmp(&b.1))
        .filter(|(input, _)| is_stored(input))?;
    let columns = facts.schema().columns();
    let joined_on = columns.iter().filter(|column| joins.read.contains(column));
    if joined_on.map(|column| joins.domain(column, estimates)).product::<f64>() * MIN_ROWS_PER_KEY > rows {
        return None;
    }

    let (mut partials, mut totals, mut counts) = (Vec::new(), Vec::new(), Vec::new());
    for (at, expr) in aggregate.aggr_expr.iter().enumerate() {
        let Expr::AggregateFunction(call) = expr.clone().unalias() else { return None };
        if !expr.column_refs().iter().all(|column| facts.schema().has_column(column)) || expr.is_volatile() {
            return None;
        }
        let name = format!("partial {at}");
        totals.push(
            total(&call, Expr::Column(Column::new_unqualified(&name)), joins.adds_nulls, state)?
                .alias(format!("total {at}")),
        );
        counts.push(call.func.name() == "count");
        partials.push(Expr::AggregateFunction(call).alias(name));
    }
    let grouped_by: HashSet<&Column> = aggregate.group_expr.iter().flat_map(Expr::column_refs).collect();
    let keys = columns.iter().filter(|column| joins.read.contains(column) || grouped_by.contains(column));
    let keys: Vec<Expr> = keys.cloned().map(Expr::Column).collect();
    // With no keys, an empty table would give a row.
    if keys.is_empty() {
        return None;
    }
    let groups = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(facts.clone()), keys, partials).ok()?);
    let input = Arc::new(replace(&aggregate.input, facts, &groups).ok()?);
    let merged = Aggregate::try_new(input, aggregate.group_expr.clone(), totals).ok()?;

    let mut outputs = Vec::new();
    for (at, (column, (table, field))) in merged.schema.columns().into_iter().zip(aggregate.schema.iter()).enumerate() {
        let mut output = Expr::Column(column);
        if at.checked_sub(aggregate.group_expr.len()).is_some_and(|call| counts[call]) {
            output = or_else(output, 0)?;
        }
        (output.get_type(&merged.schema).ok()? == *field.data_type()).then_some(())?;
        outputs.push(output.alias_qualified(table.cloned(), field.name()));
    }
    Projection::try_new(outputs, Arc::new(LogicalPlan::Aggregate(merged))).ok().map(LogicalPlan::Projection)
}

/// The aggregate that gives the call's result from its partial results.
fn total(call: &AggregateFunction, partial: Expr, adds_nulls: bool, state: &SessionState) -> Option<Expr> {
    let ([argument], false) = (call.params.args.as_slice(), call.params.distinct) else { return None };
    let (function, counts_rows) = match call.func.name() {
        "count" => ("sum", argument.as_literal().is_some_and(|value| !value.is_null())),
        name @ ("sum" | "min" | "max") => (name, false),
        _ => return None,
    };
    // A row of nulls counts as one row, and adds nothing to a column's aggregate. Of other expressions that is unknown.
    let partial = match argument {
        _ if !adds_nulls => partial,
        _ if call.params.filter.is_some() => return None,
        _ if counts_rows => or_else(partial, 1)?,
        Expr::Column(_) => partial,
        Expr::Cast(cast) if matches!(*cast.expr, Expr::Column(_)) => partial,
        _ => return None,
    };
    Some(state.aggregate_functions().get(function)?.call(vec![partial]))
}

fn or_else(count: Expr, otherwise: i64) -> Option<Expr> {
    when(count.clone().is_not_null(), count).otherwise(lit(otherwise)).ok()
}

fn is_stored(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::TableScan(scan) => StoredTable::of_scan(scan).is_some(),
        LogicalPlan::Projection(_) | LogicalPlan::SubqueryAlias(_) => plan.inputs().into_iter().all(is_stored),
        _ => false,
    }
}

/// The tree of joins with one input replaced, and without the projections that would hide the new columns.
fn replace(plan: &LogicalPlan, old: &LogicalPlan, new: &LogicalPlan) -> Result<LogicalPlan> {
    let Some(join) = as_join(plan) else {
        return Ok(if std::ptr::eq(plan, old) { new } else { plan }.clone());
    };
    let (left, right) = (Arc::new(replace(&join.left, old, new)?), Arc::new(replace(&join.right, old, new)?));
    let Join { on, filter, join_type, join_constraint, null_equality, .. } = join.clone();
    Join::try_new(left, right, on, filter, join_type, join_constraint, null_equality, false).map(LogicalPlan::Join)
}
