//! Plans joins by cost: their order, the side that each builds its hash table from, and aggregation below them.

mod early_aggregate;
mod estimate;
mod measure;
mod order;

use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use volans_cluster::Snapshot;

use crate::error::Result;

pub(crate) fn has_joins(plan: &LogicalPlan) -> bool {
    let stop_at_join = |node: &LogicalPlan| {
        Ok(if matches!(node, LogicalPlan::Join(_)) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    };
    plan.apply_with_subqueries(stop_at_join).is_ok_and(|end| end == TreeNodeRecursion::Stop)
}

pub(crate) async fn plan_joins(
    plan: LogicalPlan,
    state: &SessionState,
    snapshot: Option<&Snapshot>,
    aggregates_early: bool,
) -> Result<LogicalPlan> {
    let estimates = measure::measure_scans(&plan, state, snapshot).await?;
    let plan = if aggregates_early { early_aggregate::rewrite(plan, &estimates, state)? } else { plan };
    Ok(order::reorder(plan, &estimates)?)
}
