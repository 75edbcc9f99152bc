//! Lets a query be stopped in the middle of a join that pairs every row with every other.
//!
//! DataFusion's tasks give way only as they read input, and such a join can work for hours on one batch of it.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{FieldRef, Schema};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, internal_datafusion_err};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{CrossJoinExec, NestedLoopJoinExec, NestedLoopJoinExecBuilder};
use datafusion::physical_plan::{ExecutionPlan, PhysicalExpr};
use volans_cluster::Request;

use crate::error::{SqlError, state};

/// Makes each such join give way as it gives rows. One whose filter rejects every pair gives none, so the filter also
/// fails once the request has ended.
pub(super) fn add(plan: Arc<dyn ExecutionPlan>, request: &Request) -> Result<Arc<dyn ExecutionPlan>> {
    let rewrite = |plan: Arc<dyn ExecutionPlan>| -> Result<Transformed<Arc<dyn ExecutionPlan>>> {
        let join: Arc<dyn ExecutionPlan> = if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>() {
            let filter = join.filter().map(|filter| {
                let test = Interruptible { test: filter.expression().clone(), request: request.clone() };
                JoinFilter::new(Arc::new(test), filter.column_indices().to_vec(), filter.schema().clone())
            });
            Arc::new(NestedLoopJoinExecBuilder::from(join).with_filter(filter).build()?)
        } else if plan.is::<CrossJoinExec>() {
            plan
        } else {
            return Ok(Transformed::no(plan));
        };
        Ok(Transformed::yes(Arc::new(CooperativeExec::new(join))))
    };
    plan.transform_up(rewrite).data()
}

struct Interruptible {
    test: Arc<dyn PhysicalExpr>,
    request: Request,
}

impl PhysicalExpr for Interruptible {
    fn evaluate(&self, batch: &RecordBatch) -> Result<ColumnarValue> {
        self.request.check().map_err(|ended| SqlError::new(state::QUERY_CANCELED, ended.message))?;
        self.test.evaluate(batch)
    }

    fn return_field(&self, input: &Schema) -> Result<FieldRef> {
        self.test.return_field(input)
    }

    fn children(&self) -> Vec<&Arc<dyn PhysicalExpr>> {
        vec![&self.test]
    }

    fn with_new_children(self: Arc<Self>, mut children: Vec<Arc<dyn PhysicalExpr>>) -> Result<Arc<dyn PhysicalExpr>> {
        let test = children.pop().ok_or_else(|| internal_datafusion_err!("a join's filter has no test"))?;
        Ok(Arc::new(Self { test, request: self.request.clone() }))
    }

    fn fmt_sql(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.test.fmt_sql(out)
    }
}

impl fmt::Display for Interruptible {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.test, out)
    }
}

impl fmt::Debug for Interruptible {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.test, out)
    }
}

impl PartialEq for Interruptible {
    fn eq(&self, other: &Self) -> bool {
        self.test.eq(&other.test)
    }
}

impl Eq for Interruptible {}

impl Hash for Interruptible {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.test.hash(state);
    }
}
