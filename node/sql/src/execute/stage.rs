//! The operator that has the owners run a stage, and hands their chunks to DataFusion.

use std::fmt;
use std::sync::{Arc, OnceLock};

use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DataFusionError, Result, Statistics};
use datafusion::config::ConfigOptions;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PhysicalExpr, PlanProperties, StatisticsArgs,
};
use futures::future::BoxFuture;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use volans_cluster::Snapshot;
use volans_columns::Chunk;
use volans_shared::plan::{Filter, Output, Scalar, Stage, Test};

use crate::error::SqlError;
use crate::pushdown::{StageNode, passes, to_batch};

/// A test that is known only once another part of the query has run. `None` if that part found nothing to test for.
pub(super) type LateTest = BoxFuture<'static, Option<Test>>;

type Chunks = Arc<tokio::sync::Mutex<BoxStream<'static, volans_shared::Result<Chunk>>>>;

pub(super) struct StageExec {
    node: StageNode,
    snapshot: Snapshot,
    properties: Arc<PlanProperties>,
    /// They only spare work: an operator above drops the same rows.
    late_tests: Mutex<Vec<(Scalar, LateTest)>>,
    /// The columns that have such tests, for EXPLAIN.
    late_columns: Mutex<Vec<String>>,
    /// All partitions take their chunks from one stream, and convert them side by side.
    chunks: OnceLock<Chunks>,
    metrics: ExecutionPlanMetricsSet,
}

impl StageExec {
    pub(super) fn new(node: StageNode, snapshot: Snapshot, partitions: usize) -> Self {
        let properties = Arc::new(PlanProperties::new(
            EquivalenceProperties::new(node.schema.inner().clone()),
            Partitioning::UnknownPartitioning(partitions),
            EmissionType::Incremental,
            Boundedness::Bounded,
        ));
        let (late_tests, late_columns, chunks, metrics) = Default::default();
        Self { node, snapshot, properties, late_tests, late_columns, chunks, metrics }
    }

    /// Has the stage wait for a test of one of its columns, if dropping rows by that column changes no other row.
    pub(super) fn narrow(&self, column: usize, test: LateTest) {
        let scalars = match &self.node.stage.output {
            Output::Rows(listing) if listing.limit.is_none() => &listing.columns,
            Output::Groups(grouping) if grouping.limit.is_none() => &grouping.keys,
            _ => return,
        };
        if let Some(scalar) = scalars.get(column) {
            self.late_tests.lock().push((scalar.clone(), test));
            self.late_columns.lock().push(self.node.schema.field(column).name().clone());
        }
    }

    fn max_rows(&self) -> Option<u64> {
        match &self.node.stage.output {
            Output::Groups(grouping) if grouping.keys.is_empty() => Some(1),
            Output::Groups(grouping) => grouping.limit,
            Output::Rows(listing) => listing.limit,
            _ => None,
        }
    }

    fn start(&self) -> Chunks {
        let (stage, snapshot) = (self.node.stage.clone(), self.snapshot.clone());
        let late_tests = std::mem::take(&mut *self.late_tests.lock());
        let started = async move {
            let mut stage = Stage::clone(&stage);
            for (scalar, test) in late_tests {
                if let Some(test) = test.await {
                    stage.filter = Filter::And(vec![stage.filter, passes(scalar, test)]);
                }
            }
            snapshot.stream(stage)
        };
        Arc::new(tokio::sync::Mutex::new(stream::once(started).flatten().fuse().boxed()))
    }

    fn with_partitions(&self, partitions: usize) -> Arc<dyn ExecutionPlan> {
        Arc::new(Self::new(self.node.clone(), self.snapshot.clone(), partitions))
    }
}

impl ExecutionPlan for StageExec {
    fn name(&self) -> &str {
        "StageExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    /// A recursive query runs the stage once for each round.
    fn reset_state(self: Arc<Self>) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self.with_partitions(self.properties.partitioning.partition_count()))
    }

    fn repartitioned(&self, partitions: usize, _: &ConfigOptions) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        Ok(self.max_rows().is_none().then(|| self.with_partitions(partitions)))
    }

    fn statistics_from_inputs(&self, _: &[Arc<Statistics>], _: &StatisticsArgs) -> Result<Arc<Statistics>> {
        let rows = self.max_rows().map_or(Precision::Absent, |rows| Precision::Inexact(rows as usize));
        Ok(Arc::new(Statistics::new_unknown(&self.schema()).with_num_rows(rows)))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let next = |chunks: Chunks| async move {
            let chunk = chunks.lock().await.next().await?;
            Some((chunk, chunks))
        };
        let (schema, shapes) = (self.schema(), self.node.shapes.clone());
        let metrics = BaselineMetrics::new(&self.metrics, partition);
        let batches = stream::unfold(self.chunks.get_or_init(|| self.start()).clone(), next).map(move |chunk| {
            let _timer = metrics.elapsed_compute().timer();
            let batch = to_batch(&chunk.map_err(SqlError::from)?, &schema, &shapes)?;
            metrics.record_output(batch.num_rows());
            Ok::<_, SqlError>(batch)
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.map_err(DataFusionError::from))))
    }
}

impl DisplayAs for StageExec {
    fn fmt_as(&self, _: DisplayFormatType, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "On the owners: {}", self.node.summary)?;
        match self.late_columns.lock().as_slice() {
            [] => Ok(()),
            columns => write!(out, ", run-time filters on [{}]", columns.join(", ")),
        }
    }
}

impl fmt::Debug for StageExec {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.fmt_as(DisplayFormatType::Default, out)
    }
}
