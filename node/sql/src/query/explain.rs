//! EXPLAIN: the operators of a query, with the stages that the owners run as their leaves.

use std::time::Instant;

use datafusion::physical_plan::display::DisplayableExecutionPlan;
use datafusion::physical_plan::metrics::MetricType;
use futures::TryStreamExt;

use super::{Query, Run, execute};
use crate::error::Result;

impl Query {
    /// With `analyze`, the query is run, and each line tells what its operator did.
    pub(crate) async fn explain(&self, run: &Run, analyze: bool) -> Result<Vec<String>> {
        let began = Instant::now();
        let (plan, state) = self.with_parameters(run)?;
        let plan = self.optimized(plan, &state, run).await?;
        let operators = self.operators(&plan, &state, run, Vec::new()).await?;
        let lines = |shown: DisplayableExecutionPlan<'_>| -> Vec<String> {
            shown.indent(false).to_string().lines().map(str::to_owned).collect()
        };
        if !analyze {
            return Ok(lines(DisplayableExecutionPlan::new(operators.as_ref())));
        }
        let planning = began.elapsed();
        execute(operators.clone(), &state, run)?.try_for_each(async |_| Ok(())).await?;
        let shown = DisplayableExecutionPlan::with_metrics(operators.as_ref());
        let mut lines = lines(shown.set_metric_types(vec![MetricType::Summary]));
        for (step, time) in [("Planning", planning), ("Execution", began.elapsed() - planning)] {
            lines.push(format!("{step} Time: {:.3} ms", time.as_secs_f64() * 1000.0));
        }
        Ok(lines)
    }
}
