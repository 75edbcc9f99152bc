//! Makes a query read the rows of a window in place of its table.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, new_null_array};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder, TableScan};
use volans_columns::{Domain, Vector};
use volans_shared::plan::{Cell, Expr, Filter, Output, Scalar, Scan, Select, Stage};
use volans_shared::{Collation, Value};

use super::refusal;
use crate::catalog::{SourceColumn, StoredTable};
use crate::error::Result;
use crate::execute::GivenRows;
use crate::query::Query;

const BATCH_ROWS: usize = 8192;

pub(super) struct Arrivals {
    pub(super) query: Query,
    name: String,
    schema: SchemaRef,
    /// Each column of the table, with its place among `cells` if the query reads it.
    columns: Vec<(SourceColumn, Option<usize>)>,
    cells: Vec<Cell>,
}

impl Arrivals {
    pub(super) fn new(query: Query, aggregates: bool) -> Result<Self> {
        let scan = only_scan(query.plan(), aggregates)?.clone();
        let table = StoredTable::of_scan(&scan).ok_or_else(|| refusal("nothing arrives in a system table"))?;
        let fields = table.columns.iter().map(|column| Field::clone(&column.field).with_nullable(true));
        let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));

        let given =
            LogicalPlanBuilder::scan(scan.table_name.clone(), Arc::new(GivenRows(schema.clone())), None)?.build()?;
        let replaced = query.plan().clone().transform_up(|node| match node {
            LogicalPlan::TableScan(_) => Ok(Transformed::yes(given.clone())),
            other => other.recompute_schema().map(Transformed::yes),
        })?;
        let query = query.with_plan(replaced.data);

        let mut read = None;
        query.pruned_plan()?.apply(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                read.clone_from(&scan.projection);
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        // A row needs a cell to be counted, even if no column is read.
        let (mut cells, mut columns) = (vec![Cell::First(Expr::Const(Value::Null))], Vec::new());
        for (at, column) in table.columns.iter().enumerate() {
            let is_read = read.as_ref().is_none_or(|read: &Vec<usize>| read.contains(&at));
            columns.push((column.clone(), is_read.then_some(cells.len())));
            if is_read {
                cells.push(cell(column)?);
            }
        }
        Ok(Self { query, name: table.scan.name().to_owned(), schema, columns, cells })
    }

    /// What the listeners run.
    pub(super) fn stage(&self) -> Stage {
        let select = Select { cells: self.cells.clone(), ..Select::default() };
        Stage::new(Scan::Stream { name: self.name.clone() }, Filter::Const(true), Output::Select(select))
    }

    pub(super) fn batches(&self, mut rows: Vec<Vec<Value>>) -> Result<Vec<RecordBatch>> {
        rows.chunks_mut(BATCH_ROWS).map(|rows| self.batch(rows)).collect()
    }

    fn batch(&self, rows: &mut [Vec<Value>]) -> Result<RecordBatch> {
        let mut arrays: Vec<ArrayRef> = Vec::new();
        for (column, place) in &self.columns {
            let Some(place) = *place else {
                arrays.push(new_null_array(column.field.data_type(), rows.len()));
                continue;
            };
            let values: Vec<Value> =
                rows.iter_mut().map(|row| std::mem::replace(&mut row[place], Value::Null)).collect();
            let coded = Domain::encode(&values, Collation::Bytes);
            let array = volans_files::arrow::to_array(&coded.domain, &Vector::single(coded.codes), &column.shape)?;
            arrays.push(cast(&array, column.field.data_type())?);
        }
        Ok(RecordBatch::try_new(self.schema.clone(), arrays)?)
    }
}

fn cell(column: &SourceColumn) -> Result<Cell> {
    match &column.scalar {
        Scalar::First(Expr::Shard) => Err(refusal("a row that arrives has no shard yet")),
        Scalar::First(expr) => Ok(Cell::First(expr.clone())),
        _ => Err(refusal(&format!("the column {} is a list", column.field.name()))),
    }
}

/// The one table that the plan reads. Without an aggregate there are no windows, so each row must stand alone.
fn only_scan(plan: &LogicalPlan, aggregates: bool) -> Result<&TableScan> {
    let mut scans = 0;
    plan.apply_with_subqueries(|node| {
        scans += usize::from(matches!(node, LogicalPlan::TableScan(_)));
        Ok(TreeNodeRecursion::Continue)
    })?;
    let mut node = plan;
    loop {
        match node {
            LogicalPlan::TableScan(scan) if scans == 1 => return Ok(scan),
            LogicalPlan::Sort(_) | LogicalPlan::Limit(_) | LogicalPlan::Distinct(_) | LogicalPlan::Window(_)
                if !aggregates =>
            {
                return Err(refusal("a tail has no end, which ORDER BY, LIMIT, DISTINCT and OVER need"));
            }
            _ => {}
        }
        node = match node.inputs().as_slice() {
            [input] => *input,
            _ => {
                let error = refusal("it must read one table, collection or stream, once");
                return Err(error.with_hint("A running total, over both, may join tables."));
            }
        };
    }
}
