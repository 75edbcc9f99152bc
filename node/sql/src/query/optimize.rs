//! The order in which a plan is optimised: DataFusion's rules, ours for joins and pushdown, and DataFusion's last ones.

use std::sync::{Arc, LazyLock};

use datafusion::execution::SessionState;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{Optimizer, OptimizerRule};
use volans_cluster::Snapshot;

use crate::error::Result;
use crate::state::base_state;
use crate::{dialect, joins, pushdown};

/// These would hide forms that the engine runs faster as they are, so they come after pushdown.
const LATE_RULES: [&str; 2] = ["single_distinct_aggregation_to_group_by", "common_sub_expression_eliminate"];
const PRUNING_RULE: &str = "optimize_projections";

static EARLY: LazyLock<Optimizer> = LazyLock::new(|| rules(|name| !LATE_RULES.contains(&name)));
static PRUNING: LazyLock<Optimizer> = LazyLock::new(|| rules(|name| name == PRUNING_RULE));
static LATE: LazyLock<Optimizer> = LazyLock::new(|| rules(|name| LATE_RULES.contains(&name) || name == PRUNING_RULE));

fn rules(keep: impl Fn(&str) -> bool) -> Optimizer {
    let kept = base_state().optimizers().iter().filter(|rule| keep(rule.name()));
    Optimizer::with_rules(kept.cloned().collect::<Vec<Arc<dyn OptimizerRule + Send + Sync>>>())
}

pub(super) async fn optimize(
    plan: LogicalPlan,
    state: &SessionState,
    snapshot: Option<&Snapshot>,
    pushes_down: bool,
) -> Result<LogicalPlan> {
    let apply = |rules: &Optimizer, plan| rules.optimize(plan, state, |_, _| {});
    let mut plan = apply(&EARLY, state.analyzer().execute_and_check(plan, state.config_options(), |_, _| {})?)?;
    if joins::has_joins(&plan) {
        plan = apply(&PRUNING, joins::plan_joins(plan, state, snapshot, pushes_down).await?)?;
    }
    let plan = apply(&LATE, pushdown::push_down(plan, state, pushes_down)?)?;
    dialect::guard_errors(plan)
}
