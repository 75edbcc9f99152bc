//! Run-time filters: what one part of a query has found narrows the scans of another.
//!
//! A hash join reads all of its left side before any of its right. The scans under the right side wait for that, and
//! then read only rows whose keys the left side has. The value of a scalar subquery narrows a scan in the same way.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::{JoinType, NullEquality, Result};
use datafusion::logical_expr::ColumnarValue;
use datafusion::physical_expr::expressions::{BinaryExpr, CastExpr, Column};
use datafusion::physical_expr::scalar_subquery::ScalarSubqueryExpr;
use datafusion::physical_expr::split_conjunction;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties, PhysicalExpr};
use futures::FutureExt;

use super::join_keys::{JoinKeysExec, KeyCollector};
use super::stage::StageExec;
use crate::pushdown::{literal_value, relation, relation_test};

type Plan = Arc<dyn ExecutionPlan>;

pub(super) fn add(plan: Plan) -> Result<Plan> {
    // Each round of a recursion has other keys.
    if plan.is::<RecursiveQueryExec>() {
        return Ok(plan);
    }
    let mut children = plan.children().into_iter().cloned().map(add).collect::<Result<Vec<_>>>()?;
    if let Some(join) = plan.downcast_ref::<HashJoinExec>().filter(|join| can_narrow_right(join)) {
        let collectors: Vec<_> =
            join.on().iter().filter_map(|keys| send_keys(keys, &children[0], &children[1])).collect();
        if !collectors.is_empty() {
            children[0] = Arc::new(JoinKeysExec::new(children[0].clone(), collectors));
        }
    } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        for condition in split_conjunction(filter.predicate()) {
            send_subquery(condition, &children[0]);
        }
    }
    replace_children_if_necessary(plan, children)
}

/// Whether a right row whose key the left side lacks has no effect on the result.
fn can_narrow_right(join: &HashJoinExec) -> bool {
    use JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi, RightSemi};
    matches!(join.join_type(), Inner | Left | LeftSemi | LeftAnti | LeftMark | RightSemi)
        && *join.partition_mode() == PartitionMode::CollectLeft
        && join.left().output_partitioning().partition_count() == 1
        && join.null_equality() == NullEquality::NullEqualsNothing
        && !join.null_aware
}

fn send_keys(keys: &(Arc<dyn PhysicalExpr>, Arc<dyn PhysicalExpr>), left: &Plan, right: &Plan) -> Option<KeyCollector> {
    let stages = sources(right, column_of(&keys.1, &right.schema())?);
    let (collector, receiver) = KeyCollector::new(keys.0.clone(), &keys.0.data_type(&left.schema()).ok()?)?;
    let test = receiver.map(Result::ok).shared();
    for (stage, column) in &stages {
        stage.narrow(*column, test.clone().boxed());
    }
    (!stages.is_empty()).then_some(collector)
}

/// A subquery has been run by the time that the plan which uses it is first read.
fn send_subquery(condition: &Arc<dyn PhysicalExpr>, input: &Plan) -> Option<()> {
    let comparison = condition.downcast_ref::<BinaryExpr>()?;
    let (column, relation) = (column_of(comparison.left(), &input.schema())?, relation(*comparison.op())?);
    comparison.right().downcast_ref::<ScalarSubqueryExpr>()?;
    for (stage, column) in sources(input, column) {
        let subquery = comparison.right().clone();
        let test = async move {
            let no_columns = RecordBatch::new_empty(Arc::new(Schema::empty()));
            let ColumnarValue::Scalar(value) = subquery.evaluate(&no_columns).ok()? else { return None };
            Some(relation_test(relation, literal_value(&value).filter(|value| !value.is_null())?))
        };
        stage.narrow(column, test.boxed());
    }
    Some(())
}

/// The position of the column that the expression is, apart from the width of an integer.
fn column_of(expr: &Arc<dyn PhysicalExpr>, schema: &Schema) -> Option<usize> {
    let Some(cast) = expr.downcast_ref::<CastExpr>() else { return Some(expr.downcast_ref::<Column>()?.index()) };
    let keeps_value = cast.cast_type().is_integer() && cast.expr().data_type(schema).ok()?.is_integer();
    column_of(cast.expr(), schema).filter(|_| keeps_value)
}

/// The stages' columns from which this column has its values. If a stage drops the rows with some value there, the plan
/// loses only rows that have that value.
fn sources(plan: &Plan, column: usize) -> Vec<(&StageExec, usize)> {
    if let Some(stage) = plan.downcast_ref::<StageExec>() {
        return vec![(stage, column)];
    }
    let (None, Some(&input)) = (plan.fetch(), plan.children().first()) else { return Vec::new() };
    let below = if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        return join_sources(join, join.projection.as_ref().map_or(column, |kept| kept[column]));
    } else if let Some(projection) = plan.downcast_ref::<ProjectionExec>() {
        column_of(&projection.expr()[column].expr, &input.schema())
    } else if let Some(filter) = plan.downcast_ref::<FilterExec>() {
        Some(filter.projection().as_ref().map_or(column, |kept| kept[column]))
    } else if let Some(aggregate) = plan.downcast_ref::<AggregateExec>() {
        let keys = Some(aggregate.group_expr()).filter(|keys| keys.is_single() && aggregate.limit_options().is_none());
        keys.and_then(|keys| column_of(&keys.expr().get(column)?.0, &input.schema()))
    } else {
        let passes_rows_on = plan.is::<RepartitionExec>()
            || plan.is::<CoalescePartitionsExec>()
            || plan.is::<CooperativeExec>()
            || plan.is::<JoinKeysExec>();
        passes_rows_on.then_some(column)
    };
    below.map(|column| sources(input, column)).unwrap_or_default()
}

fn join_sources(join: &HashJoinExec, column: usize) -> Vec<(&StageExec, usize)> {
    use JoinType::{Inner, Left, LeftAnti, LeftMark, LeftSemi, Right, RightAnti, RightSemi};
    let in_right = column.checked_sub(join.left().schema().fields().len());
    let (is_left, column) = match (join.join_type(), in_right) {
        _ if join.null_aware => return Vec::new(),
        (RightSemi | RightAnti, _) => (false, column),
        (Inner | Left | LeftSemi | LeftAnti | LeftMark, None) => (true, column),
        (Inner | Right, Some(column)) => (false, column),
        _ => return Vec::new(),
    };
    if is_left {
        // The join's own keys carry the narrowing on to its right side.
        return sources(join.left(), column);
    }
    let is_the_key = |key: &Arc<dyn PhysicalExpr>| column_of(key, &join.right().schema()) == Some(column);
    let partners = join.on().iter().filter(|(_, key)| is_the_key(key));
    let partners = partners.filter_map(|(key, _)| column_of(key, &join.left().schema()));
    let mut stages = sources(join.right(), column);
    stages.extend(partners.flat_map(|partner| sources(join.left(), partner)));
    stages
}
