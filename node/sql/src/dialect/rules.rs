//! DataFusion's optimizer rules, corrected where they would change an answer.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, FunctionalDependencies, NullEquality, Result};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::extract_equijoin_predicate::ExtractEquijoinPredicate;
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::push_down_filter::PushDownFilter;
use datafusion::optimizer::{ApplyOrder, Optimizer, OptimizerConfig, OptimizerRule};

type Rule = Arc<dyn OptimizerRule + Send + Sync>;

/// Rules that rely on functional dependencies, which DataFusion derives wrongly: it takes a key of an aggregate's input
/// for a key of its output, even if the aggregate groups by more.
const UNSOUND_RULES: [&str; 2] = ["eliminate_join", "eliminate_duplicated_expr"];

pub(super) fn optimizer_rules() -> Vec<Rule> {
    let corrected: [Rule; 3] = [
        Arc::new(PushDownFilterToTotals::default()),
        Arc::new(ExtractPlainKeys::default()),
        Arc::new(PruneColumns::default()),
    ];
    let choose = |rule: Rule| corrected.iter().find(|own| own.name() == rule.name()).map_or(rule, Arc::clone);
    let sound = Optimizer::new().rules.into_iter().filter(|rule| !UNSOUND_RULES.contains(&rule.name()));
    let mut rules: Vec<Rule> = sound.map(choose).collect();
    rules.push(Arc::new(ExtractEquijoinPredicate::new()));
    rules
}

/// Drops unused columns, but no key of a group on the strength of a derived functional dependency.
#[derive(Debug, Default)]
struct PruneColumns(OptimizeProjections);

fn forget_dependencies(mut plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = match &mut plan {
        LogicalPlan::Aggregate(node) => Some(&mut node.schema),
        LogicalPlan::Projection(node) => Some(&mut node.schema),
        LogicalPlan::Join(node) => Some(&mut node.schema),
        LogicalPlan::Window(node) => Some(&mut node.schema),
        LogicalPlan::Unnest(node) => Some(&mut node.schema),
        LogicalPlan::SubqueryAlias(node) => Some(&mut node.schema),
        _ => None,
    };
    let Some(schema) = schema.filter(|schema| !schema.functional_dependencies().is_empty()) else {
        return Ok(Transformed::no(plan));
    };
    *schema = Arc::new(DFSchema::clone(schema).with_functional_dependencies(FunctionalDependencies::empty())?);
    Ok(Transformed::yes(plan))
}

impl OptimizerRule for PruneColumns {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        self.0.rewrite(plan.transform_up_with_subqueries(forget_dependencies)?.data, config)
    }
}

/// Finds the keys of joins, but leaves `IS NOT DISTINCT FROM` a condition until the end of a pass. Whether NULLs match
/// is one flag of a join, and the rule that regroups inner joins would give all of them the flag of the topmost.
#[derive(Debug, Default)]
struct ExtractPlainKeys(ExtractEquijoinPredicate);

fn without_null_keys(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    Ok(match plan {
        LogicalPlan::Join(mut join) if join.null_equality == NullEquality::NullEqualsNull => {
            let keys = std::mem::take(&mut join.on).into_iter().map(|(left, right)| super::plan::same(left, right));
            join.filter = keys.chain(join.filter.take()).reduce(Expr::and);
            join.null_equality = NullEquality::NullEqualsNothing;
            Transformed::yes(LogicalPlan::Join(join))
        }
        other => Transformed::no(other),
    })
}

impl OptimizerRule for ExtractPlainKeys {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        without_null_keys(plan)?.transform_data(|plan| self.0.rewrite(plan, config))?.transform_data(without_null_keys)
    }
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
