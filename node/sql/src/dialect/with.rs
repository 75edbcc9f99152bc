//! Binds WITH queries, recursive or not.

use std::ops::ControlFlow;
use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::catalog::cte_worktable::CteWorkTable;
use datafusion::common::tree_node::TreeNode;
use datafusion::common::{FunctionalDependencies, TableReference};
use datafusion::datasource::provider_as_source;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, MaterializedCte, MaterializedCteId, MaterializedCtePlan,
    MaterializedCteScan, RecursiveQuery,
};
use datafusion::sql::sqlparser::ast::{self, SetExpr, SetOperator, SetQuantifier};

use super::binder::{Binder, Output, Rows};
use super::coerce::common_type;
use super::decorrelate::is_correlated;
use super::{Name, plan, scope};
use crate::error::{Result, SqlError, state};
use crate::types::{Coercion, Numeric, SqlType, numeric};

pub(super) struct Cte {
    name: String,
    /// `None` while the first term of a recursive query is bound, which must not read it.
    rows: Option<Rows>,
    /// How many relations each use adds to the statement.
    relations: usize,
    uses: usize,
    is_recursing: bool,
}

/// A scan of the rows that the last round of a recursive query gave.
pub(super) fn work_table(name: &str, fields: Vec<Field>) -> Result<LogicalPlan> {
    let source = provider_as_source(Arc::new(CteWorkTable::new(name, Arc::new(Schema::new(fields)))));
    Ok(LogicalPlanBuilder::scan(TableReference::bare(name), source, None)?.build()?)
}

/// How often a statement names a table.
fn mentions(query: &ast::Query, name: &Name) -> usize {
    let mut count = 0;
    let _ = ast::visit_relations(query, |table| {
        count += usize::from(matches!(Name::split(table), Ok((None, table)) if table.text == name.text));
        ControlFlow::<()>::Continue(())
    });
    count
}

/// Whether a WITH query's rows are kept for a second use. Running it again could give other random values, other
/// rows under a limit, or other last digits in a sum of floats. Any other is planned into each use, where filters
/// can reach its tables.
fn must_run_once(plan: &LogicalPlan) -> Result<bool> {
    let varies = |node: &LogicalPlan| {
        let summarizes = matches!(node, LogicalPlan::Aggregate(_) | LogicalPlan::Limit(_));
        Ok(summarizes || node.expressions().iter().any(Expr::is_volatile))
    };
    Ok(!is_correlated(plan) && plan.exists(varies)?)
}

fn invalid_recursion(name: &str, fault: &str) -> SqlError {
    SqlError::new(state::INVALID_RECURSION, format!("recursive reference to query \"{name}\" must not appear {fault}"))
}

impl Binder<'_> {
    /// Binds the WITH clause of `query`, if it has one.
    pub(super) fn with(&mut self, query: &ast::Query) -> Result<()> {
        let Some(with) = &query.with else { return Ok(()) };
        let first = self.ctes.len();
        for cte in &with.cte_tables {
            let name = Name::from(&cte.alias.name);
            if self.ctes[first..].iter().any(|other| other.name == name.text) {
                let message = format!("WITH query name \"{}\" specified more than once", name.text);
                return Err(SqlError::new(state::DUPLICATE_ALIAS, message).at(name.span));
            }
            let before = self.relations;
            self.count_relations(1)?;
            let recursive = if with.recursive {
                self.recursive(&name.text, cte).map_err(|error| error.at(name.span))?
            } else {
                None
            };
            let mut rows = recursive.map_or_else(|| self.query(&cte.query), Ok)?;
            scope::rename(rows.outputs.iter_mut().map(|output| &mut output.name).collect(), &cte.alias)?;
            if must_run_once(&rows.plan)? && mentions(query, &name) > 1 && !self.ctes.iter().any(|cte| cte.is_recursing)
            {
                let id = MaterializedCteId::next();
                let schema =
                    rows.plan.schema().as_ref().clone().with_functional_dependencies(FunctionalDependencies::empty())?;
                let scan = MaterializedCteScan::new(id, name.text.clone(), Arc::new(schema));
                let plan =
                    std::mem::replace(&mut rows.plan, LogicalPlan::MaterializedCte(MaterializedCtePlan::Scan(scan)));
                self.materialized.push((id, name.text.clone(), plan));
            }
            self.ctes.push(Cte {
                name: name.text,
                rows: Some(rows),
                relations: self.relations - before,
                uses: 0,
                is_recursing: false,
            });
        }
        Ok(())
    }

    /// Puts the WITH queries that run once before the statement's plan.
    pub(super) fn materialize(&mut self, plan: LogicalPlan) -> Result<LogicalPlan> {
        self.materialized.drain(..).rev().try_fold(plan, |rest, (id, name, rows)| {
            Ok(LogicalPlan::MaterializedCte(MaterializedCtePlan::Cte(MaterializedCte::try_new(
                id,
                name,
                Arc::new(rows),
                Arc::new(rest),
            )?)))
        })
    }

    pub(super) fn cte_names(&self) -> impl Iterator<Item = String> {
        self.ctes.iter().map(|cte| cte.name.clone())
    }

    /// The rows of the WITH query of this name, under column names of their own.
    pub(super) fn cte(&mut self, name: &Name) -> Result<Option<Rows>> {
        let Some(cte) = self.ctes.iter_mut().rfind(|cte| cte.name == name.text) else { return Ok(None) };
        let rows = cte.rows.clone().ok_or_else(|| invalid_recursion(&name.text, "within its non-recursive term"))?;
        cte.uses += 1;
        let relations = cte.relations;
        self.count_relations(relations)?;
        self.renamed(rows).map(Some)
    }

    fn renamed(&mut self, Rows { plan, mut outputs, mut order }: Rows) -> Result<Rows> {
        let mut exprs = Vec::new();
        for output in &mut outputs {
            let old = std::mem::replace(&mut output.column, self.fresh(&output.name));
            exprs.push(plan::named(plan::column(&old), &output.column));
        }
        for key in &mut order {
            let column = self.fresh("order");
            exprs.push(plan::named(std::mem::replace(&mut key.expr, plan::column(&column)), &column));
        }
        Ok(Rows { plan: plan::project(plan, exprs)?, outputs, order })
    }

    /// Binds `first UNION [ALL] step`. Gives `None` if the query does not read itself after all.
    fn recursive(&mut self, name: &str, cte: &ast::Cte) -> Result<Option<Rows>> {
        let SetExpr::SetOperation { op: SetOperator::Union, set_quantifier, left, right } = &*cte.query.body else {
            return Ok(None);
        };
        let visible = self.ctes.len();
        self.with(&cte.query)?;
        let own = self.ctes.len();
        self.ctes.push(Cte { name: name.to_owned(), rows: None, relations: 0, uses: 0, is_recursing: true });
        let first = self.body(left)?;
        let mut outputs = first.outputs.clone();
        scope::rename(outputs.iter_mut().map(|output| &mut output.name).collect(), &cte.alias)?;
        for output in &mut outputs {
            output.untyped = None;
            output.column = self.fresh(&output.name);
            output.ty = output.ty.without_modifier();
        }

        let table = self.fresh(name).name;
        let mut step = self.step(own, &table, &outputs, right)?;
        if self.ctes[own].uses == 0 {
            self.ctes.truncate(visible);
            return Ok(None);
        }
        if self.ctes[own].uses > 1 {
            return Err(invalid_recursion(name, "more than once"));
        }
        if cte.query.order_by.is_some() || cte.query.limit_clause.is_some() || cte.query.fetch.is_some() {
            return Err(SqlError::unsupported("ORDER BY or LIMIT in a recursive query"));
        }
        if widen(&mut outputs, &step.outputs, name)? {
            step = self.step(own, &table, &outputs, right)?;
        }
        self.ctes.truncate(visible);

        let mut conform = |rows: Rows| {
            let mut exprs = Vec::new();
            for (given, output) in rows.outputs.iter().zip(&outputs) {
                let value = self.coerce(given.untyped_value(), &output.ty, Coercion::Implicit)?;
                exprs.push(plan::named(value.expr, &output.column));
            }
            plan::project(rows.plan, exprs).map(Arc::new)
        };
        let query =
            RecursiveQuery::try_new(table, conform(first)?, conform(step)?, *set_quantifier != SetQuantifier::All)?;
        Ok(Some(Rows { plan: LogicalPlan::RecursiveQuery(query), outputs, order: Vec::new() }))
    }

    /// Binds the recursive term, for which the WITH query at `position` has these columns.
    fn step(&mut self, position: usize, table: &str, outputs: &[Output], term: &SetExpr) -> Result<Rows> {
        let fields = outputs.iter().map(|output| Field::new(&output.column.name, output.ty.arrow(), true));
        let plan = work_table(table, fields.collect())?;
        let columns = outputs.iter().zip(plan.schema().columns());
        let outputs = columns.map(|(output, column)| Output { column, ..output.clone() }).collect();
        self.ctes[position].rows = Some(Rows { plan, outputs, order: Vec::new() });
        self.body(term)
    }
}

/// Checks the recursive term's types, and gives NUMERIC columns room to grow. Tells whether any changed.
fn widen(outputs: &mut [Output], step: &[Output], name: &str) -> Result<bool> {
    if outputs.len() != step.len() {
        return Err(SqlError::syntax("each UNION query must have the same number of columns"));
    }
    let mut changed = false;
    for (n, (output, next)) in outputs.iter_mut().zip(step).enumerate() {
        let shared = common_type(&output.ty, &next.untyped_value().ty);
        match (&output.ty, &shared) {
            (SqlType::Numeric(first), Some(SqlType::Numeric(both))) => {
                // A scale that grew in one round will grow in every round.
                let grows = both.scale > first.scale;
                let scale = if grows { both.scale.max(Numeric::UNCONSTRAINED.scale) } else { both.scale };
                output.ty = SqlType::Numeric(
                    Numeric::computed(numeric::MAX_DIGITS, scale).trimmed_if(grows || both.is_trimmed()),
                );
                changed = true;
            }
            (first, Some(both)) if first.oid() == both.oid() || (first.is_text() && both.is_text()) => {}
            (first, _) => {
                let (column, overall) = (n + 1, shared.as_ref().unwrap_or(&next.ty).base_name());
                let message = format!(
                    "recursive query \"{name}\" column {column} has type {} in non-recursive term but type {overall} overall",
                    first.base_name()
                );
                return Err(SqlError::new(state::DATATYPE_MISMATCH, message)
                    .with_hint("Cast the output of the non-recursive term to the correct type."));
            }
        }
    }
    Ok(changed)
}
