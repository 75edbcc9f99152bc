//! How DataFusion is set up.

use std::num::NonZero;
use std::sync::{Arc, LazyLock};

use datafusion::common::{DFSchema, Result};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::execution_props::ExecutionProps;
use datafusion::physical_expr::{PhysicalExpr, create_physical_expr};
use datafusion::prelude::SessionConfig;

use crate::dialect;

/// The functions and rules that every session starts from. They are made when the first statement needs them.
pub(crate) fn base_state() -> &'static SessionState {
    static STATE: LazyLock<SessionState> =
        LazyLock::new(|| dialect::configure(SessionStateBuilder::new().with_config(config())).build());
    &STATE
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, NonZero::get)
}

fn config() -> SessionConfig {
    let mut config = SessionConfig::new();
    let options = config.options_mut();
    // DataFusion plans a sort-merge join, which can spill, only if there are several partitions.
    options.execution.target_partitions = cores().max(2);
    options.execution.use_row_number_estimates_to_optimize_partitioning = true;
    // A stage keeps the types of the plan that it replaces, but may know less about its nulls.
    options.execution.skip_physical_aggregate_schema_check = true;
    // A dense table for integer keys is faster than a hash table, even if most of it is empty.
    options.execution.perfect_hash_join_small_build_threshold = 1 << 18;

    // `joins` chooses the order and the sides, and hands the keys of the left side to the scans of the right.
    options.optimizer.join_reordering = false;
    options.optimizer.repartition_joins = false;
    options.optimizer.enable_dynamic_filter_pushdown = false;
    options.optimizer.enable_join_dynamic_filter_pushdown = false;
    options.optimizer.enable_aggregate_dynamic_filter_pushdown = false;
    options.optimizer.enable_leaf_expression_pushdown = false;
    options.optimizer.enable_window_topn = true;
    config
}

/// Makes an expression whose types are settled ready to evaluate.
pub(crate) fn compile(expr: &Expr, schema: &DFSchema, options: Arc<ConfigOptions>) -> Result<Arc<dyn PhysicalExpr>> {
    let mut properties = ExecutionProps::new();
    properties.mark_start_execution(options);
    create_physical_expr(expr, schema, &properties, &Default::default())
}
