//! Starts a plan's operators, within the node's memory.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::execution::{SessionState, TaskContext};
use datafusion::physical_plan::{ExecutionPlan, execute_stream};
use datafusion::prelude::SessionConfig;
use futures::StreamExt;
use volans_cluster::Node;

use super::{Batches, Run};
use crate::error::Result;

/// DataFusion's sizes of batches and of a sort's reserve suit a budget of at least this many bytes.
const AMPLE_MEMORY: usize = 512 << 20;
const MIN_BATCH_ROWS: usize = 256;

/// Counts what a plan has spilled, however its run ends.
struct SpillCounter {
    plan: Arc<dyn ExecutionPlan>,
    node: Node,
}

pub(super) fn execute(plan: Arc<dyn ExecutionPlan>, state: &SessionState, run: &Run) -> Result<Batches> {
    let config = scaled(state.config().clone(), run.node.query_memory().limit());
    // Operators find no function by name, so the context needs no copy of the registries.
    let (scalar, higher, aggregate, window) = (HashMap::new(), HashMap::new(), HashMap::new(), HashMap::new());
    let context =
        TaskContext::new(None, String::new(), config, scalar, higher, aggregate, window, run.environment.clone());
    let counter = SpillCounter { plan: plan.clone(), node: run.node.clone() };
    let batches = execute_stream(plan, Arc::new(context))?.map(move |batch| {
        let _counted_at_the_end = &counter;
        Ok(batch?)
    });
    Ok(batches.boxed())
}

/// An operator can spill only if a few batches fit in its share of the budget.
fn scaled(config: SessionConfig, memory: usize) -> SessionConfig {
    let shrink = AMPLE_MEMORY.div_ceil(memory.max(1));
    if shrink == 1 {
        return config;
    }
    let (rows, reserve) = (config.batch_size(), config.options().execution.sort_spill_reservation_bytes);
    config.with_batch_size(MIN_BATCH_ROWS.max(rows / shrink)).with_sort_spill_reservation_bytes(reserve / shrink)
}

fn spilled_bytes(plan: &Arc<dyn ExecutionPlan>) -> usize {
    let own = plan.metrics().and_then(|metrics| metrics.spilled_bytes()).unwrap_or(0);
    own + plan.children().into_iter().map(spilled_bytes).sum::<usize>()
}

impl Drop for SpillCounter {
    fn drop(&mut self) {
        self.node.count_spill(spilled_bytes(&self.plan) as u64);
    }
}
