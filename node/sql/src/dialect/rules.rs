//! DataFusion's optimizer rules, corrected where they would change an answer.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, Optimizer, OptimizerConfig, OptimizerRule};

pub(super) fn optimizer_rules() -> Vec<Arc<dyn OptimizerRule + Send + Sync>> {
    let corrected: Arc<dyn OptimizerRule + Send + Sync> = Arc::new(PushDownFilterToTotals::default());
    let choose = |rule: Arc<dyn OptimizerRule + Send + Sync>| {
        if rule.name() == corrected.name() { Arc::clone(&corrected) } else { rule }
    };
    Optimizer::new().rules.into_iter().map(choose).collect()
}

/// Pushes filters down, but not through an aggregate that has a row even for no input. DataFusion would move a
/// condition that reads no column below it, and the total would then pass a filter that is false.
#[derive(Debug, Default)]
struct PushDownFilterToTotals(PushDownFilter);

fn is_total(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Filter(filter) => is_total(&filter.input),
        LogicalPlan::Aggregate(aggregate) => matches!(aggregate.group_expr[..], [] | [Expr::GroupingSet(_)]),
        _ => false,
    }
}

impl OptimizerRule for PushDownFilterToTotals {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        if is_total(&plan) { Ok(Transformed::no(plan)) } else { self.0.rewrite(plan, config) }
    }
}
