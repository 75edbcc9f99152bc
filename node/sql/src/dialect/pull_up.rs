//! The cheap way to decorrelate: moves a subquery's conditions on outer columns up to the join above it.
//!
//! Any condition passes a projection, a filter or an inner join. Only an equality passes an aggregate, a window or a
//! limit, which then work for each value of its inner side apart.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, DFSchema, JoinType};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Aggregate, BinaryExpr, Expr, Limit, LogicalPlan, Operator};

use super::binder::Binder;
use super::decorrelate::{Detached, depends_on, localize};
use super::guard::can_fail;
use super::plan;
use super::query::Slice;
use crate::error::Result;

fn reads_outer(expr: &Expr, outer: &DFSchema) -> bool {
    plan::has(expr, |part| matches!(part, Expr::OuterReferenceColumn(_, column) if outer.has_column(column)))
}

/// Whether the expressions can run for rows that no outer row asks for: they need no outer column and cannot fail.
fn are_independent(exprs: &[Expr], outer: &DFSchema) -> bool {
    !exprs.iter().any(|expr| reads_outer(expr, outer) || can_fail(expr, false))
}

/// The inner side of each condition that reads the subquery, if all of those are equalities with the outer query.
fn equality_keys(Detached { plan, conditions }: &Detached, outer: &DFSchema) -> Option<Vec<Expr>> {
    let is_inner = |side: &Expr| plan::uses(side, plan.schema());
    let mut keys = Vec::new();
    for condition in conditions.iter().filter(|condition| is_inner(condition)) {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq | Operator::IsNotDistinctFrom, right }) = condition
        else {
            return None;
        };
        let (inner, other) = if is_inner(left) { (left, right) } else { (right, left) };
        if is_inner(other) || plan::uses(inner, outer) {
            return None;
        }
        if !keys.contains(&**inner) {
            keys.push((**inner).clone());
        }
    }
    Some(keys)
}

/// Computes window functions for each value of `keys` apart.
pub(super) fn window_within(input: LogicalPlan, calls: Vec<Expr>, keys: &[Expr]) -> Result<LogicalPlan> {
    let partition = |mut part: Expr| {
        if let Expr::WindowFunction(call) = &mut part {
            call.params.partition_by.splice(..0, keys.iter().cloned());
        }
        Ok(Transformed::yes(part))
    };
    plan::window(input, calls.into_iter().map(|call| Ok(call.transform_up(partition)?.data)).collect::<Result<_>>()?)
}

impl Binder<'_> {
    /// Gives `None` if some condition cannot be moved.
    pub(super) fn pull_up(&mut self, outer: &DFSchema, inner: &LogicalPlan) -> Result<Option<Detached>> {
        if !depends_on(inner, outer)? {
            return Ok(Some(Detached { plan: inner.clone(), conditions: Vec::new() }));
        }
        let input = match inner {
            LogicalPlan::Aggregate(aggregate) if !aggregate.group_expr.is_empty() => {
                return self.pull_up_aggregate(outer, aggregate);
            }
            LogicalPlan::Join(join) if join.join_type != JoinType::Right && join.join_type != JoinType::Full => {
                &join.left
            }
            LogicalPlan::Projection(projection) if are_independent(&projection.expr, outer) => &projection.input,
            LogicalPlan::Window(window) if are_independent(&window.window_expr, outer) => &window.input,
            LogicalPlan::Filter(filter) => &filter.input,
            LogicalPlan::Sort(sort) => &sort.input,
            LogicalPlan::Limit(limit) => &limit.input,
            LogicalPlan::Unnest(unnest) => &unnest.input,
            _ => return Ok(None),
        };
        let Some(below) = self.pull_up(outer, input)? else { return Ok(None) };
        let keys = equality_keys(&below, outer);
        let Detached { plan: input, mut conditions } = below;
        let mut keep = |predicate: Option<&Expr>| {
            let conjuncts = predicate.into_iter().cloned().flat_map(split_conjunction_owned);
            let (moved, kept): (Vec<_>, Vec<_>) = conjuncts.partition(|conjunct| reads_outer(conjunct, outer));
            // DataFusion cannot run a subquery in the condition of a join.
            let movable = !moved.iter().any(|conjunct| plan::has(conjunct, |part| matches!(part, Expr::InSubquery(_))));
            conditions.extend(moved.iter().map(|conjunct| localize(conjunct, outer)).collect::<Result<Vec<_>>>()?);
            Result::<_>::Ok(movable.then_some((kept, !moved.is_empty())))
        };
        let plan = match (inner, keys) {
            (LogicalPlan::Filter(filter), _) => {
                let Some((kept, _)) = keep(Some(&filter.predicate))? else { return Ok(None) };
                plan::filter(input, kept)?
            }
            (LogicalPlan::Join(join), _) => {
                let (Some((kept, moved)), Some(right)) =
                    (keep(join.filter.as_ref())?, self.pull_up(outer, &join.right)?)
                else {
                    return Ok(None);
                };
                if join.join_type != JoinType::Inner && (moved || !right.conditions.is_empty()) {
                    return Ok(None);
                }
                conditions.extend(right.conditions);
                plan::join(input, right.plan, join.join_type, kept)?
            }
            (LogicalPlan::Projection(projection), _) => {
                let read =
                    conditions.iter().flat_map(Expr::column_refs).filter(|column| input.schema().has_column(column));
                let mut read: Vec<Column> = read.cloned().collect();
                read.sort();
                read.dedup();
                let carried = self.carry(read.into_iter().map(Expr::Column).collect(), &mut conditions)?;
                plan::project(input, [projection.expr.clone(), carried].concat())?
            }
            (LogicalPlan::Window(window), Some(keys)) => window_within(input, window.window_expr.clone(), &keys)?,
            (LogicalPlan::Limit(limit), Some(keys)) => self.limit_within(input, limit, keys)?,
            (LogicalPlan::Unnest(unnest), _) => plan::unnest(input, unnest.exec_columns.clone())?,
            (LogicalPlan::Sort(_), _) => input,
            _ => return Ok(None),
        };
        Ok(Some(Detached { plan, conditions }))
    }

    /// Groups by the inner sides of the conditions too, so that there is no row for a value that nothing matches.
    pub(super) fn pull_up_aggregate(&mut self, outer: &DFSchema, aggregate: &Aggregate) -> Result<Option<Detached>> {
        let has_sets = matches!(aggregate.group_expr[..], [Expr::GroupingSet(_)]);
        if has_sets || !are_independent(&aggregate.group_expr, outer) || !are_independent(&aggregate.aggr_expr, outer) {
            return Ok(None);
        }
        let Some(mut below) = self.pull_up(outer, &aggregate.input)? else { return Ok(None) };
        let Some(keys) = equality_keys(&below, outer) else { return Ok(None) };
        let mut groups = aggregate.group_expr.clone();
        // A column is grouped by under its own name, which lets a filter on it reach the scan.
        let (columns, computed): (Vec<_>, Vec<_>) = keys.into_iter().partition(|key| key.try_as_col().is_some());
        groups.extend(columns.into_iter().filter(|column| !aggregate.group_expr.contains(column)));
        groups.extend(self.carry(computed, &mut below.conditions)?);
        Ok(Some(Detached { plan: plan::aggregate(below.plan, groups, aggregate.aggr_expr.clone())?, ..below }))
    }

    /// Names the values that the conditions need of a node's input, and makes the conditions use those names.
    fn carry(&mut self, values: Vec<Expr>, conditions: &mut [Expr]) -> Result<Vec<Expr>> {
        let names: Vec<Column> =
            values.iter().map(|value| self.fresh(value.try_as_col().map_or("key", Column::name))).collect();
        for condition in conditions {
            let name = |part: &Expr| {
                values.iter().position(|value| value == part).map(|position| plan::column(&names[position]))
            };
            *condition = plan::replace(std::mem::take(condition), name)?;
        }
        Ok(values.into_iter().zip(&names).map(|(value, name)| plan::named(value, name)).collect())
    }

    /// Applies a limit, in the order of the sort below it, for each value of `keys` apart.
    pub(super) fn limit_within(&mut self, input: LogicalPlan, limit: &Limit, keys: Vec<Expr>) -> Result<LogicalPlan> {
        let mut below = &limit.input;
        while let LogicalPlan::Limit(inner) = &**below {
            below = &inner.input;
        }
        let order = if let LogicalPlan::Sort(sort) = &**below { sort.expr.clone() } else { Vec::new() };
        let slice =
            Slice { skip: limit.skip.as_deref().cloned(), fetch: limit.fetch.as_deref().cloned(), with_ties: false };
        self.slice_by_rank(input, keys, order, slice)
    }
}
