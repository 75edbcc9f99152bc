//! A stage as a leaf of DataFusion's logical plan.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::common::{DFSchemaRef, Result};
use datafusion::logical_expr::{Expr, LogicalPlan, UserDefinedLogicalNodeCore};
use volans_shared::plan::Stage;
use volans_shared::schema::Shape;

#[derive(Clone, Debug)]
pub(crate) struct StageNode {
    pub(crate) stage: Arc<Stage>,
    pub(crate) schema: DFSchemaRef,
    /// One for each column.
    pub(crate) shapes: Vec<Shape>,
    /// What the stage does, in SQL's terms, for EXPLAIN.
    pub(crate) summary: String,
}

impl PartialEq for StageNode {
    fn eq(&self, other: &Self) -> bool {
        (&self.stage, &self.schema) == (&other.stage, &other.schema)
    }
}

impl Eq for StageNode {}

impl Hash for StageNode {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.stage.scan.name().hash(state);
    }
}

impl PartialOrd for StageNode {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        (self == other).then_some(Ordering::Equal)
    }
}

impl UserDefinedLogicalNodeCore for StageNode {
    fn name(&self) -> &str {
        "Stage"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        Vec::new()
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        Vec::new()
    }

    fn fmt_for_explain(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Stage: {}", self.summary)
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, _: Vec<LogicalPlan>) -> Result<Self> {
        Ok(self.clone())
    }
}
