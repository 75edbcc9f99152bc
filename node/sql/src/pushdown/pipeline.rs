//! A stage while it grows: what the owners do so far, and the plan's columns as expressions over what they give.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, DFSchemaRef, Result};
use datafusion::execution::SessionState;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{
    self as logical, Expr, Extension, LogicalPlan, LogicalPlanBuilder, SortExpr, TableScan,
};
use volans_shared::plan::{Filter, FirstOfEach, Grouping, Listing, Order, Output, Scan, Stage};

use super::node::StageNode;
use super::scalar::{Translator, named, unqualified};
use crate::catalog::{SourceColumn, StoredTable, is_row_local};

/// Inlining copies an expression for each use of its column, which can double its size at every level of a query.
const MAX_EXPRESSION_NODES: usize = 1000;

pub(super) struct Pipeline<'a> {
    scan: Scan,
    filters: Vec<Filter>,
    grouping: Option<Grouping>,
    order: Vec<Order>,
    limit: Option<u64>,
    first_of_each: Option<FirstOfEach>,
    /// Over the table's columns, or over the groups' once there is a grouping.
    translator: Translator<'a>,
    /// One for each column of `schema`.
    outputs: Vec<Expr>,
    schema: DFSchemaRef,
    summary: Vec<String>,
}

impl<'a> Pipeline<'a> {
    /// `None` unless one stage and a projection above it can stand for the whole plan.
    pub(super) fn of(plan: &LogicalPlan, state: &'a SessionState) -> Option<Self> {
        let below = |input: &LogicalPlan| Self::of(input, state);
        let pipeline = match plan {
            LogicalPlan::TableScan(scan) => {
                let mut pipeline = Self::of_scan(scan, state)?;
                scan.filters.iter().try_for_each(|filter| pipeline.keep(&unqualified(filter)))?;
                Self { limit: scan.fetch.map(|rows| rows as u64), ..pipeline }
            }
            LogicalPlan::SubqueryAlias(alias) => below(&alias.input)?,
            LogicalPlan::Projection(projection) => {
                let pipeline = below(&projection.input)?;
                Self { outputs: pipeline.inline_all(&projection.expr)?, ..pipeline }
            }
            LogicalPlan::Filter(filter) => {
                let mut pipeline = below(&filter.input).filter(|pipeline| pipeline.limit.is_none())?;
                for conjunct in split_conjunction(&filter.predicate) {
                    pipeline.keep(&pipeline.inline(conjunct)?)?;
                }
                pipeline
            }
            LogicalPlan::Aggregate(aggregate) => below(&aggregate.input)?.group(aggregate)?,
            _ => return None,
        };
        Some(Self { schema: plan.schema().clone(), ..pipeline })
    }

    /// A scan as a stage that takes the filters that it can, under a DataFusion filter for the rest.
    pub(super) fn with_filters_above(
        scan: &TableScan,
        state: &'a SessionState,
        takes_filters: bool,
    ) -> Option<Result<LogicalPlan>> {
        let mut pipeline = Self::of_scan(scan, state)?;
        let mut left: Vec<Expr> = scan.filters.iter().map(unqualified).collect();
        left.retain(|filter| !takes_filters || pipeline.keep(filter).is_none());
        Some(pipeline.finish_under(conjunction(left)))
    }

    fn of_scan(scan: &TableScan, state: &'a SessionState) -> Option<Self> {
        let table = StoredTable::of_scan(scan)?;
        Some(Self {
            scan: table.scan.clone(),
            filters: Vec::new(),
            grouping: None,
            order: Vec::new(),
            limit: None,
            first_of_each: None,
            translator: Translator::new(table.columns.clone(), state)?,
            outputs: scan.projected_schema.fields().iter().map(|field| named(field.name())).collect(),
            schema: scan.projected_schema.clone(),
            summary: vec![table.scan.name().to_owned()],
        })
    }

    /// Keeps the rows, or the groups, of which the condition is true.
    fn keep(&mut self, condition: &Expr) -> Option<()> {
        let filter = self.translator.filter(condition, true)?;
        match &mut self.grouping {
            Some(grouping) => grouping.having = Filter::And(vec![std::mem::take(&mut grouping.having), filter]),
            None => self.filters.push(filter),
        }
        self.summary.push(format!("{} {condition}", if self.grouping.is_some() { "having" } else { "where" }));
        Some(())
    }

    fn group(mut self, aggregate: &logical::Aggregate) -> Option<Self> {
        if self.grouping.is_some() || self.limit.is_some() {
            return None;
        }
        let (keys, calls) = (self.inline_all(&aggregate.group_expr)?, self.inline_all(&aggregate.aggr_expr)?);
        let grouped = self.translator.grouping(&keys, &calls, aggregate.schema.fields())?;
        self.summary.push(format!("group by [{}], aggregate [{}]", list(&keys), list(&calls)));
        let translator = Translator::new(grouped.columns, self.translator.state())?;
        Some(Self { grouping: Some(grouped.grouping), outputs: grouped.outputs, translator, ..self })
    }

    pub(super) fn top(mut self, keys: &[SortExpr], rows: usize) -> Option<Self> {
        if self.limit.is_some() {
            return None;
        }
        self.order = keys.iter().map(|key| self.order_by(key)).collect::<Option<_>>()?;
        self.summary.push(format!("top {rows} by [{}]", list(keys)));
        Some(Self { limit: Some(rows as u64), ..self })
    }

    /// Lets the owners leave out the rows that so many others with the same keys come before.
    pub(super) fn first_of_each(mut self, keys: &[Expr], order: &SortExpr, count: u64) -> Option<Self> {
        if self.grouping.is_some() || self.limit.is_some() {
            return None;
        }
        let scalars = keys.iter().map(|key| self.translator.ordered(&self.inline(key)?)).collect::<Option<_>>()?;
        self.first_of_each =
            Some(FirstOfEach { columns: Vec::new(), keys: scalars, order: self.order_by(order)?, count });
        self.summary.push(format!("first {count} of each [{}] by {order}", list(keys)));
        Some(self)
    }

    fn order_by(&self, key: &SortExpr) -> Option<Order> {
        let by = self.translator.ordered(&self.inline(&key.expr)?)?;
        Some(Order { by, descending: !key.asc, nulls_last: !key.nulls_first })
    }

    fn inline_all(&self, exprs: &[Expr]) -> Option<Vec<Expr>> {
        exprs.iter().map(|expr| self.inline(expr)).collect()
    }

    /// An expression over the plan's columns, as one over the stage's.
    fn inline(&self, expr: &Expr) -> Option<Expr> {
        if !is_row_local(expr) {
            return None;
        }
        let inlined = expr.clone().transform_up(|part| {
            Ok(match part {
                Expr::Column(column) => Transformed::yes(self.outputs[self.schema.index_of_column(&column)?].clone()),
                Expr::Alias(alias) => Transformed::yes(*alias.expr),
                other => Transformed::no(other),
            })
        });
        let inlined = inlined.ok()?.data;
        let mut nodes = 0;
        let counted = inlined.apply(|part| {
            nodes += 1;
            // A long list of constants is no sign of growth.
            Ok(if matches!(part, Expr::InList(_)) { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue })
        });
        (counted.is_ok() && nodes <= MAX_EXPRESSION_NODES).then_some(inlined)
    }

    pub(super) fn finish(self) -> Result<LogicalPlan> {
        self.finish_under(None)
    }

    fn finish_under(mut self, filter_above: Option<Expr>) -> Result<LogicalPlan> {
        let (output, columns) = match self.grouping.take() {
            Some(grouping) => {
                let grouping = Grouping { order: self.order, limit: self.limit, ..grouping };
                (Output::Groups(grouping), self.translator.into_columns())
            }
            None => {
                let columns = self.listed_columns(filter_above.as_ref())?;
                self.summary.push(format!("read [{}]", list(columns.iter().map(|column| column.field.name()))));
                let scalars = columns.iter().map(|column| column.scalar.clone()).collect();
                let output = match self.first_of_each {
                    Some(first) => Output::FirstOfEach(FirstOfEach { columns: scalars, ..first }),
                    None => Output::Rows(Listing { columns: scalars, order: self.order, limit: self.limit }),
                };
                (output, columns)
            }
        };
        let fields = columns.iter().map(|column| (None, column.field.clone())).collect();
        let node = StageNode {
            stage: Arc::new(Stage::new(self.scan, Filter::And(self.filters), output)),
            schema: Arc::new(DFSchema::new_with_metadata(fields, HashMap::new())?),
            shapes: columns.into_iter().map(|column| column.shape).collect(),
            summary: self.summary.join(", "),
        };
        let mut plan = LogicalPlanBuilder::new(LogicalPlan::Extension(Extension { node: Arc::new(node) }));
        if let Some(condition) = filter_above {
            plan = plan.filter(condition)?;
        }
        let pairs = self.outputs.into_iter().zip(self.schema.iter());
        let outputs = pairs.map(|(expr, (table, field))| expr.alias_qualified(table.cloned(), field.name()));
        Ok(LogicalPlan::Projection(logical::Projection::try_new(outputs.collect(), Arc::new(plan.build()?))?))
    }

    /// The columns that the outputs read. A path into documents becomes a column, so that they are not read whole.
    fn listed_columns(&mut self, filter_above: Option<&Expr>) -> Result<Vec<SourceColumn>> {
        let mut paths: Vec<SourceColumn> = Vec::new();
        for output in &mut self.outputs {
            let replaced = std::mem::take(output).transform_down(|part| {
                let Some(column) = self.translator.document_column(&part) else { return Ok(Transformed::no(part)) };
                let reference = named(column.field.name());
                if !paths.contains(&column) {
                    paths.push(column);
                }
                Ok(Transformed::yes(reference))
            });
            *output = replaced?.data;
        }
        let read: Vec<&Column> = self.outputs.iter().chain(filter_above).flat_map(Expr::column_refs).collect();
        let is_read = |column: &&SourceColumn| read.iter().any(|read| read.name == *column.field.name());
        Ok(self.translator.columns().iter().filter(is_read).cloned().chain(paths).collect())
    }
}

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    items.into_iter().map(|item| item.to_string()).collect::<Vec<_>>().join(", ")
}
