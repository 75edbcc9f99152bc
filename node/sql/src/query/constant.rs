//! Evaluates a plan that reads no table, such as an INSERT's VALUES, with no optimiser and no operators.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{DFSchema, DFSchemaRef, Result, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;

use crate::state::compile;

/// `None` for a plan of another kind. A SELECT with no FROM gives `repeats` rows.
pub(super) fn evaluate(plan: &LogicalPlan, state: &SessionState, repeats: usize) -> Result<Option<RecordBatch>> {
    if plan.apply_subqueries(|_| Ok(TreeNodeRecursion::Stop))? == TreeNodeRecursion::Stop {
        return Ok(None);
    }
    let (columns, rows) = match plan {
        LogicalPlan::EmptyRelation(empty) if empty.produce_one_row && empty.schema.fields().is_empty() => {
            (Vec::new(), repeats)
        }
        LogicalPlan::Projection(projection) => {
            let Some(input) = evaluate(&projection.input, state, repeats)? else { return Ok(None) };
            let columns = projection.expr.iter().map(|expr| column(expr, projection.input.schema(), &input, state));
            (columns.collect::<Result<_>>()?, input.num_rows())
        }
        LogicalPlan::Values(values) => {
            let one_row = batch(Arc::new(Schema::empty()), Vec::new(), 1)?;
            let no_columns = Arc::new(DFSchema::empty());
            let columns = values.schema.fields().iter().enumerate().map(|(at, field)| {
                let cells = values.values.iter().map(|row| match &row[at] {
                    Expr::Literal(value, _) if value.data_type() == *field.data_type() => Ok(value.clone()),
                    expr => ScalarValue::try_from_array(&column(expr, &no_columns, &one_row, state)?, 0)?
                        .cast_to(field.data_type()),
                });
                ScalarValue::iter_to_array(cells.collect::<Result<Vec<_>>>()?)
            });
            (columns.collect::<Result<_>>()?, values.values.len())
        }
        _ => return Ok(None),
    };
    batch(plan.schema().inner().clone(), columns, rows).map(Some)
}

fn column(expr: &Expr, schema: &DFSchemaRef, input: &RecordBatch, state: &SessionState) -> Result<ArrayRef> {
    match expr {
        Expr::Alias(alias) => column(&alias.expr, schema, input, state),
        Expr::Column(name) => Ok(input.column(schema.index_of_column(name)?).clone()),
        Expr::Literal(value, _) => value.to_array_of_size(input.num_rows()),
        // Some functions, such as `now` and `coalesce`, exist only to be simplified into something else.
        _ => {
            let context = SimplifyContext::builder()
                .with_schema(schema.clone())
                .with_config_options(state.config_options().clone())
                .with_query_execution_start_time(state.execution_props().query_execution_start_time);
            let simplifier = ExprSimplifier::new(context.build());
            let expr = simplifier.simplify(simplifier.coerce(expr.clone(), schema)?)?;
            compile(&expr, schema, state.config_options().clone())?.evaluate(input)?.into_array(input.num_rows())
        }
    }
}

fn batch(schema: Arc<Schema>, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let typed = columns.iter().zip(schema.fields()).map(|(column, field)| cast(column, field.data_type()));
    let columns = typed.collect::<Result<_, _>>()?;
    let fields: Vec<_> = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true)).collect();
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)?)
}
