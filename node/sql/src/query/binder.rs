//! Binds a query's names to the catalog, and notes what the resulting plan depends on.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::datasource::provider_as_source;
use datafusion::execution::{FunctionRegistry, SessionState};
use datafusion::logical_expr::{Expr, LogicalPlan, ScalarUDF, Volatility};

use super::Query;
use crate::catalog::{Catalog, DatabaseTables, StoredTable, SystemCatalog};
use crate::dialect::{self, Name, OutputColumn, Relation, Tables, ast};
use crate::error::Result;
use crate::execute::GivenRows;
use crate::state::base_state;
use crate::types::SqlType;

/// The name by which a statement's own queries read the rows that it has in hand.
pub(crate) const GIVEN_ROWS: &str = "rows of the statement";

/// Who may run a plan again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Reuse {
    /// Any session with the same database, time zone and catalog.
    Anyone,
    /// Nobody: it holds what a system table, a system function or a setting said when it was made.
    Nobody,
}

pub(crate) struct Binder {
    pub(crate) catalog: Arc<Catalog>,
    system: Arc<dyn SystemCatalog>,
    state: SessionState,
    /// The functions that know of this catalog or session.
    local_functions: HashSet<String>,
}

/// The names that one query can see.
struct Names<'a> {
    binder: &'a Binder,
    given: Option<SchemaRef>,
    reads: RefCell<BTreeSet<String>>,
    reuse: Cell<Reuse>,
}

impl Binder {
    pub(crate) fn new(catalog: Catalog, system: Arc<dyn SystemCatalog>, session_function: ScalarUDF) -> Result<Self> {
        let catalog = Arc::new(catalog);
        let mut state = base_state().clone();
        catalog.settings.zone().store(state.config_mut().options_mut())?;
        let mut local_functions = HashSet::new();
        for function in system.functions(&catalog).into_iter().chain([session_function]) {
            local_functions.insert(function.name().to_owned());
            state.register_udf(Arc::new(function))?;
        }
        Ok(Self { catalog, system, state, local_functions })
    }

    pub(crate) fn tables(&self) -> DatabaseTables<'_> {
        DatabaseTables::new(&self.catalog.database)
    }

    pub(crate) fn query(&self, query: &ast::Query, parameters: &[Option<SqlType>]) -> Result<Query> {
        self.assignment(query, parameters, &[], None)
    }

    /// A query whose columns are converted to `targets` as in an INSERT, and which may read [`GIVEN_ROWS`].
    pub(crate) fn assignment(
        &self,
        query: &ast::Query,
        parameters: &[Option<SqlType>],
        targets: &[Option<OutputColumn>],
        given: Option<SchemaRef>,
    ) -> Result<Query> {
        let names = Names { binder: self, given, reads: RefCell::default(), reuse: Cell::new(Reuse::Anyone) };
        let planned = match targets {
            [] => dialect::plan_query(&self.state, &names, query, parameters)?,
            _ => dialect::plan_assignment(&self.state, &names, query, parameters, targets)?,
        };
        let (mut scans, mut is_repeatable) = (Vec::new(), planned.parameters.is_empty());
        planned.plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(scan) = node {
                scans.extend(StoredTable::of_scan(scan).map(|table| table.scan.clone()));
            }
            node.apply_expressions(|expr| {
                expr.apply(|part| {
                    if let Expr::ScalarFunction(call) = part {
                        is_repeatable &= call.func.signature().volatility != Volatility::Stable;
                        if self.local_functions.contains(call.name()) {
                            names.reuse.set(Reuse::Nobody);
                        }
                    }
                    Ok(TreeNodeRecursion::Continue)
                })
            })
        })?;
        Ok(Query {
            plan: planned.plan,
            columns: planned.columns,
            parameters: planned.parameters,
            reads: names.reads.into_inner().into_iter().collect(),
            reuse: names.reuse.get(),
            is_repeatable,
            scans,
            state: self.state.clone(),
            pushes_down: self.catalog.settings.pushes_down(),
            optimized: Default::default(),
        })
    }
}

impl Query {
    pub(crate) fn plan(&self) -> &LogicalPlan {
        &self.plan
    }

    /// The same columns from other sources.
    pub(crate) fn with_plan(self, plan: LogicalPlan) -> Self {
        Self { plan, scans: Vec::new(), optimized: Default::default(), ..self }
    }

    /// The plan with scans that name just the columns which are read.
    pub(crate) fn pruned_plan(&self) -> Result<LogicalPlan> {
        Ok(self.state.optimize(&self.plan)?)
    }
}

impl Tables for Names<'_> {
    fn table(&self, schema: Option<&Name>, name: &Name) -> Result<Option<Relation>> {
        if let Some(given) = self.given.clone().filter(|_| name.text == GIVEN_ROWS) {
            return Ok(Some(Relation::Table { name: name.text.clone(), source: Arc::new(GivenRows(given)) }));
        }
        if let Some(relation) = self.binder.tables().table(schema, name)? {
            let (Relation::Table { name, .. } | Relation::View { name, .. }) = &relation;
            self.reads.borrow_mut().insert(name.clone());
            return Ok(Some(relation));
        }
        self.reuse.set(Reuse::Nobody);
        let schema = schema.map_or("pg_catalog", |schema| &schema.text);
        let table = self.binder.system.table(schema, &name.text, &self.binder.catalog);
        Ok(table.map(|table| Relation::Table { name: name.text.clone(), source: provider_as_source(table) }))
    }

    fn names(&self) -> Vec<String> {
        self.binder.tables().names()
    }

    fn setting(&self, name: &str) -> Option<String> {
        self.reuse.set(Reuse::Nobody);
        let catalog = &self.binder.catalog;
        match name {
            "database" => Some(catalog.database.name.clone()),
            "user" => Some(catalog.user.name.clone()),
            "version" => catalog.settings.get("server_version").map(|version| format!("PostgreSQL {version}")),
            _ => catalog.settings.get(name).map(str::to_owned),
        }
    }
}
