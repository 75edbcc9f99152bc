//! Replaces the parts of a plan that lie near the data with stages, which the shards' owners run.
//!
//! A stage starts as a scan and absorbs the nodes above it for as long as it can: filters, projections, one
//! aggregate, its HAVING, and a top-k. What it cannot absorb stays with DataFusion.

mod columns;
mod filter;
mod function;
mod grouping;
mod node;
mod pipeline;
mod scalar;

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNodeRecursion};
use datafusion::common::{DataFusionError, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, LogicalPlan, Operator, Sort, Window};

pub(crate) use self::columns::to_batch;
pub(crate) use self::filter::{passes, relation, relation_test};
pub(crate) use self::function::Functions;
pub(crate) use self::node::StageNode;
use self::pipeline::Pipeline;
pub(crate) use self::scalar::{Translator, literal_value};

/// Past this many rows, a top-k is no better than DataFusion's sort, which can spill.
const MAX_TOP_ROWS: usize = 100_000;

/// With `enabled` false, stages only read columns. That is the yardstick for what they do otherwise.
pub(crate) fn push_down(plan: LogicalPlan, state: &SessionState, enabled: bool) -> Result<LogicalPlan> {
    let replaced = |plan| Ok::<_, DataFusionError>(Transformed::new(plan, true, TreeNodeRecursion::Jump));
    let pushed = plan.transform_down_with_subqueries(|node| {
        if enabled {
            if let Some(ranked) = top_rows(&node, state).or_else(|| top_of_each(&node, state)) {
                return replaced(ranked?);
            }
            if let Some(pipeline) = Pipeline::of(&node, state) {
                return replaced(pipeline.finish()?);
            }
        }
        match &node {
            LogicalPlan::TableScan(scan) => match Pipeline::with_filters_above(scan, state, enabled) {
                Some(plan) => replaced(plan?),
                None => Ok(Transformed::no(node)),
            },
            _ => Ok(Transformed::no(node)),
        }
    })?;
    Ok(pushed.data)
}

/// The owners find the best rows, and the sort that is kept above them only puts those in order.
fn top_rows(plan: &LogicalPlan, state: &SessionState) -> Option<Result<LogicalPlan>> {
    let LogicalPlan::Sort(sort) = plan else { return None };
    let rows = sort.fetch.filter(|rows| *rows <= MAX_TOP_ROWS)?;
    let best = Pipeline::of(&sort.input, state)?.top(&sort.expr, rows)?.finish();
    Some(best.map(|best| LogicalPlan::Sort(Sort { input: Arc::new(best), ..sort.clone() })))
}

/// A filter that keeps the first few ranks of a window. The owners leave out the rows that cannot be among them, and
/// the window and the filter stay above to rank the rest.
fn top_of_each(plan: &LogicalPlan, state: &SessionState) -> Option<Result<LogicalPlan>> {
    const MAX_RANK: u64 = 100;
    let LogicalPlan::Filter(filter) = plan else { return None };
    let LogicalPlan::Window(window) = filter.input.as_ref() else { return None };
    let [ranking] = window.window_expr.as_slice() else { return None };
    let Expr::WindowFunction(ranking) = ranking.clone().unalias() else { return None };
    let rank = window.schema.columns().pop().filter(|_| ["row_number", "rank"].contains(&ranking.fun.name()))?;
    let bound = |condition: &Expr| {
        let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq | Operator::Lt | Operator::LtEq, right }) = condition
        else {
            return None;
        };
        let ranked = if let Expr::Cast(cast) = left.as_ref() { &cast.expr } else { left };
        let most =
            right.as_literal().filter(|most| most.data_type().is_integer() && ranked.try_as_col() == Some(&rank))?;
        most.to_string().parse::<u64>().ok().filter(|most| (1..=MAX_RANK).contains(most))
    };
    let count = split_conjunction(&filter.predicate).into_iter().find_map(bound)?;
    let (keys, order) = (&ranking.params.partition_by, ranking.params.order_by.first()?);
    let candidates = Pipeline::of(&window.input, state)?.first_of_each(keys, order, count)?.finish();
    Some(candidates.and_then(|candidates| {
        let window = LogicalPlan::Window(Window { input: Arc::new(candidates), ..window.clone() });
        Filter::try_new(filter.predicate.clone(), Arc::new(window)).map(LogicalPlan::Filter)
    }))
}
