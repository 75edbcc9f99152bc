//! Turns an optimised plan into DataFusion's operators, with stages at the leaves.

mod interrupt;
mod join_keys;
mod key_filters;
mod memory;
mod stage;

use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::execution::SessionState;
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::{LogicalPlan, TableScan, TableSource, UserDefinedLogicalNode};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, ExtensionPlanner, PhysicalPlanner};
use volans_cluster::{Request, Snapshot};

pub(crate) use self::memory::runtime_environment;
use self::stage::StageExec;
use crate::pushdown::StageNode;

/// Rows that a statement has in hand, such as those that RETURNING reads. They are given when the plan is run.
pub(crate) struct GivenRows(pub(crate) SchemaRef);

impl TableSource for GivenRows {
    fn schema(&self) -> SchemaRef {
        self.0.clone()
    }
}

/// What the leaves of a plan read.
pub(crate) struct Sources {
    /// Absent only in a database that does not exist yet, and so has no tables.
    pub(crate) snapshot: Option<Snapshot>,
    pub(crate) given: Vec<RecordBatch>,
}

pub(crate) async fn physical_plan(
    plan: &LogicalPlan,
    state: &SessionState,
    sources: Sources,
    request: &Request,
    filters_by_keys: bool,
) -> Result<Arc<dyn ExecutionPlan>> {
    let plan = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(sources)])
        .create_physical_plan(plan, state)
        .await?;
    interrupt::add(if filters_by_keys { key_filters::add(plan)? } else { plan }, request)
}

#[async_trait]
impl ExtensionPlanner for Sources {
    async fn plan_extension(
        &self,
        _: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        _: &[Arc<dyn ExecutionPlan>],
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let Some(node) = node.as_any().downcast_ref::<StageNode>() else { return Ok(None) };
        let snapshot = self.snapshot.clone().ok_or_else(|| internal_datafusion_err!("a stage has no snapshot"))?;
        Ok(Some(Arc::new(StageExec::new(node.clone(), snapshot, 1))))
    }

    async fn plan_table_scan(
        &self,
        _: &dyn PhysicalPlanner,
        scan: &TableScan,
        _: &dyn Session,
        _: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let Some(GivenRows(schema)) = (scan.source.as_ref() as &dyn std::any::Any).downcast_ref() else {
            return Ok(None);
        };
        let partitions = std::slice::from_ref(&self.given);
        Ok(Some(MemorySourceConfig::try_new_exec(partitions, schema.clone(), scan.projection.clone())?))
    }
}
