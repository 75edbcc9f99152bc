//! Turns a subquery that reads the rows of an outer query into joins.
//!
//! This is the unnesting of Neumann and Kemper ("Unnesting Arbitrary Queries", 2015). Where the subquery's conditions
//! on outer columns cannot simply be pulled up into a join, it is run for all distinct values of those columns at
//! once: their *domain* is joined in at the leaves, and aggregates, windows and limits work for each value apart.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, JoinType};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{Aggregate, Expr, Join, LogicalPlan, RecursiveQuery, cast, lit, when};

use super::binder::Binder;
use super::{plan, with};
use crate::error::{Result, SqlError};

/// A subquery that no longer reads the outer query, and the conditions that join it to that.
pub(super) struct Detached {
    pub(super) plan: LogicalPlan,
    pub(super) conditions: Vec<Expr>,
}

fn outer_references(plan: &LogicalPlan, mut visit: impl FnMut(&Column) -> TreeNodeRecursion) -> Result<()> {
    plan.apply(|node| {
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                Ok(if let Expr::OuterReferenceColumn(_, column) = part {
                    visit(column)
                } else {
                    TreeNodeRecursion::Continue
                })
            })
        })
    })?;
    Ok(())
}

/// The columns of `outer` that a subquery reads.
pub(super) fn outer_columns(plan: &LogicalPlan, outer: &DFSchema) -> Result<Vec<Column>> {
    let mut columns = Vec::new();
    outer_references(plan, |column| {
        if outer.has_column(column) && !columns.contains(column) {
            columns.push(column.clone());
        }
        TreeNodeRecursion::Continue
    })?;
    Ok(columns)
}

pub(super) fn depends_on(plan: &LogicalPlan, outer: &DFSchema) -> Result<bool> {
    Ok(!outer_columns(plan, outer)?.is_empty())
}

/// Whether a subquery reads any query around it.
pub(super) fn is_correlated(plan: &LogicalPlan) -> bool {
    let mut found = false;
    let visited = outer_references(plan, |_| {
        found = true;
        TreeNodeRecursion::Stop
    });
    found || visited.is_err()
}

/// Makes plain columns of the references to `outer`.
pub(super) fn localize(expr: &Expr, outer: &DFSchema) -> Result<Expr> {
    plan::replace(expr.clone(), |part| match part {
        Expr::OuterReferenceColumn(_, column) if outer.has_column(column) => Some(plan::column(column)),
        _ => None,
    })
}

fn localize_all(exprs: &[Expr], outer: &DFSchema) -> Result<Vec<Expr>> {
    exprs.iter().map(|expr| localize(expr, outer)).collect()
}

fn has_exactly_one_row(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Projection(projection) => has_exactly_one_row(&projection.input),
        LogicalPlan::Aggregate(aggregate) => aggregate.group_expr.is_empty(),
        LogicalPlan::EmptyRelation(empty) => empty.produce_one_row,
        _ => false,
    }
}

impl Binder<'_> {
    /// Joins each row of `outer` to the rows that `inner` gives for it.
    pub(super) fn apply(&mut self, outer: LogicalPlan, inner: LogicalPlan) -> Result<LogicalPlan> {
        self.push(outer, &inner)
    }

    /// As [`Self::apply`], for a left, semi or anti join with conditions of its own.
    pub(super) fn apply_join(
        &mut self,
        outer: LogicalPlan,
        inner: LogicalPlan,
        kind: JoinType,
        on: Vec<Expr>,
    ) -> Result<LogicalPlan> {
        if kind == JoinType::Left && has_exactly_one_row(&inner) && on.iter().all(|condition| *condition == lit(true)) {
            return self.push(outer, &inner);
        }
        let Detached { plan, conditions } = self.detach(&outer, &inner)?;
        plan::join(outer, plan, kind, [conditions, on].concat())
    }

    /// Runs the nodes of `inner` that work row by row above the outer rows, and joins the rest.
    fn push(&mut self, outer: LogicalPlan, inner: &LogicalPlan) -> Result<LogicalPlan> {
        let schema = Arc::clone(outer.schema());
        match inner {
            LogicalPlan::EmptyRelation(empty) if empty.produce_one_row => Ok(outer),
            _ if !depends_on(inner, &schema)? => plan::join(outer, inner.clone(), JoinType::Inner, Vec::new()),
            LogicalPlan::Projection(projection) => {
                let exprs = [plan::all_columns(&outer), localize_all(&projection.expr, &schema)?].concat();
                plan::project(self.push(outer, &projection.input)?, exprs)
            }
            LogicalPlan::Filter(filter) => {
                plan::filter(self.push(outer, &filter.input)?, vec![localize(&filter.predicate, &schema)?])
            }
            LogicalPlan::Sort(sort) => self.push(outer, &sort.input),
            LogicalPlan::Unnest(unnest) => plan::unnest(self.push(outer, &unnest.input)?, unnest.exec_columns.clone()),
            LogicalPlan::Aggregate(aggregate) if aggregate.group_expr.is_empty() => self.push_total(outer, aggregate),
            LogicalPlan::Join(join) if self.pull_up(&schema, inner)?.is_none() => self.push_join(outer, join),
            _ => {
                let Detached { plan, conditions } = self.detach(&outer, inner)?;
                plan::join(outer, plan, JoinType::Inner, conditions)
            }
        }
    }

    /// An aggregate without groups has a row even for an outer row that nothing matches, in which counts are zero.
    fn push_total(&mut self, outer: LogicalPlan, aggregate: &Aggregate) -> Result<LogicalPlan> {
        let Detached { plan, conditions } = match self.pull_up_aggregate(outer.schema(), aggregate)? {
            Some(detached) => detached,
            None => self.for_each_value(&outer, &LogicalPlan::Aggregate(aggregate.clone()), true)?,
        };
        let mut exprs = plan::all_columns(&outer);
        for ((call, column), field) in
            aggregate.aggr_expr.iter().zip(aggregate.schema.columns()).zip(aggregate.schema.fields())
        {
            let value = plan::column(&column);
            exprs.push(match call.clone().unalias() {
                Expr::AggregateFunction(call) if call.func.name().ends_with("count") => plan::named(
                    when(value.clone().is_null(), cast(lit(0i64), field.data_type().clone())).otherwise(value)?,
                    &column,
                ),
                _ => value,
            });
        }
        plan::project(plan::join(outer, plan, JoinType::Left, conditions)?, exprs)
    }

    fn push_join(&mut self, outer: LogicalPlan, join: &Join) -> Result<LogicalPlan> {
        let on = localize_all(join.filter.as_slice(), outer.schema())?
            .into_iter()
            .flat_map(split_conjunction_owned)
            .collect();
        let (first, second, kind) = match join.join_type {
            JoinType::Full => return Err(SqlError::unsupported("a FULL JOIN that reads an outer query's columns")),
            JoinType::Right => (&join.right, &join.left, JoinType::Left),
            JoinType::Inner if !depends_on(&join.left, outer.schema())? => (&join.right, &join.left, JoinType::Inner),
            kind => (&join.left, &join.right, kind),
        };
        let Detached { plan, conditions } = self.detach(&outer, second)?;
        plan::join(self.push(outer, first)?, plan, kind, [conditions, on].concat())
    }

    fn detach(&mut self, outer: &LogicalPlan, inner: &LogicalPlan) -> Result<Detached> {
        match self.pull_up(outer.schema(), inner)? {
            Some(detached) => Ok(detached),
            None => self.for_each_value(outer, inner, false),
        }
    }

    /// Runs `inner` over the domain of the outer columns that it reads. With `grouped`, an aggregate without groups
    /// gives no row for a value that nothing matches.
    fn for_each_value(&mut self, outer: &LogicalPlan, inner: &LogicalPlan, grouped: bool) -> Result<Detached> {
        // The outer query is copied, so nested subqueries can multiply the plan's size.
        let mut scans = 0;
        outer.apply(|node| {
            scans += usize::from(node.inputs().is_empty());
            Ok(TreeNodeRecursion::Continue)
        })?;
        self.count_relations(scans)?;

        let columns = outer_columns(inner, outer.schema())?;
        let keys: Vec<Expr> = columns.iter().map(plan::column).collect();
        let domain = plan::aggregate(outer.clone(), keys.clone(), Vec::new())?;
        let schema = Arc::clone(domain.schema());
        // The join above has the outer columns too, so the domain's get other names.
        let copies: Vec<Column> = columns.iter().map(|column| self.fresh(&column.name)).collect();
        let shape = |rows: LogicalPlan, values: &LogicalPlan| {
            let renamed = keys.iter().zip(&copies).map(|(key, copy)| plan::named(key.clone(), copy));
            let values = plan::all_columns(values).into_iter().zip(inner.schema().columns());
            let values =
                values.map(
                    |(value, column)| {
                        if value.try_as_col() == Some(&column) { value } else { plan::named(value, &column) }
                    },
                );
            plan::project(rows, values.chain(renamed).collect())
        };
        let plan = match inner {
            LogicalPlan::Aggregate(aggregate) if grouped || !aggregate.group_expr.is_empty() => {
                if matches!(aggregate.group_expr[..], [Expr::GroupingSet(_)]) {
                    return Err(SqlError::unsupported(
                        "grouping sets in a subquery that reads an outer query's columns",
                    ));
                }
                let groups = [localize_all(&aggregate.group_expr, &schema)?, keys.clone()].concat();
                let calls = localize_all(&aggregate.aggr_expr, &schema)?;
                shape(plan::aggregate(self.push(domain, &aggregate.input)?, groups, calls)?, inner)?
            }
            LogicalPlan::Window(window) => {
                let input = self.push(domain, &window.input)?;
                shape(super::pull_up::window_within(input, localize_all(&window.window_expr, &schema)?, &keys)?, inner)?
            }
            LogicalPlan::Limit(limit) => {
                let input = self.push(domain, &limit.input)?;
                shape(self.limit_within(input, limit, keys.clone())?, inner)?
            }
            LogicalPlan::Union(union) => {
                let branches = union.inputs.iter().map(|branch| shape(self.push(domain.clone(), branch)?, branch));
                plan::union(branches.collect::<Result<_>>()?)?
            }
            LogicalPlan::RecursiveQuery(query) => {
                let first = shape(self.push(domain.clone(), &query.static_term)?, &query.static_term)?;
                let step = carry_keys(query, &first, &keys, &schema)?;
                let step = shape(self.push(domain, &step)?, &step)?;
                LogicalPlan::RecursiveQuery(RecursiveQuery::try_new(
                    query.name.clone(),
                    Arc::new(first),
                    Arc::new(step),
                    query.is_distinct,
                )?)
            }
            LogicalPlan::Join(join) => shape(self.push_join(domain, join)?, inner)?,
            LogicalPlan::Projection(_)
            | LogicalPlan::Filter(_)
            | LogicalPlan::Sort(_)
            | LogicalPlan::Unnest(_)
            | LogicalPlan::Aggregate(_) => shape(self.push(domain, inner)?, inner)?,
            other => {
                return Err(SqlError::unsupported(format!("reading an outer query's columns in {}", other.display())));
            }
        };
        let conditions = keys.into_iter().zip(copies).map(|(key, copy)| plan::same(key, Expr::Column(copy))).collect();
        Ok(Detached { plan, conditions })
    }
}

/// The recursive term of a query whose rows have gained the domain's columns, so that each value recurses by itself.
fn carry_keys(query: &RecursiveQuery, first: &LogicalPlan, keys: &[Expr], domain: &DFSchema) -> Result<LogicalPlan> {
    let fields = first.schema().fields().iter().map(|field| Field::new(field.name(), field.data_type().clone(), true));
    let table = with::work_table(&query.name, fields.collect())?;
    let carried = plan::all_columns(&table).split_off(query.schema.fields().len());
    let same =
        carried.into_iter().zip(keys).map(|(copy, key)| Ok(plan::same(copy, plan::as_outer(key.clone(), domain)?)));
    let own_rows = plan::filter(table, same.collect::<Result<_>>()?)?;
    let step = query.recursive_term.as_ref().clone().transform_up(|node| {
        Ok(match &node {
            LogicalPlan::TableScan(scan) if scan.table_name.table() == query.name => Transformed::yes(own_rows.clone()),
            _ => Transformed::no(node),
        })
    });
    Ok(step?.data)
}
