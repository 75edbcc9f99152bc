//! The state that binding one statement needs, and the values that its steps pass to each other.

use std::collections::HashSet;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchemaRef};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, LogicalPlan, MaterializedCteId, SortExpr};
use datafusion::sql::sqlparser::ast;
use datafusion::sql::sqlparser::tokenizer::Span;

use super::scope::Scope;
use super::with::Cte;
use super::{OutputColumn, Planned, Tables, plan};
use crate::error::{Result, SqlError, state};
use crate::types::{SqlType, Zone};

/// How deep expressions, subqueries and views may nest. A chain of ANDs or of ORs is one level.
const MAX_DEPTH: usize = 256;

/// How many expression nodes may be copied, as BETWEEN copies its operand. Nested copies grow exponentially.
const MAX_COPIED: usize = 200_000;

/// How many tables and subqueries a statement may read, counting each use of a view or a WITH query anew.
const MAX_RELATIONS: usize = 2000;

/// How many different aggregate, window and set-returning functions one query may call.
const MAX_DEFERRED: usize = 4096;

/// An expression and its type.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Typed {
    pub(super) expr: Expr,
    pub(super) ty: SqlType,
}

impl Typed {
    pub(super) fn new(expr: Expr, ty: SqlType) -> Self {
        Self { expr, ty }
    }

    pub(super) fn boolean(expr: Expr) -> Self {
        Self::new(expr, SqlType::Boolean)
    }

    /// A quoted literal.
    pub(super) fn unknown(text: impl Into<String>) -> Self {
        Self::new(plan::text(text), SqlType::Unknown)
    }

    /// The text of a constant.
    pub(super) fn as_str(&self) -> Option<&str> {
        self.expr.as_literal()?.try_as_str().flatten()
    }
}

/// A column of a query's result.
#[derive(Clone)]
pub(super) struct Output {
    pub(super) name: String,
    pub(super) ty: SqlType,
    pub(super) column: Column,
    /// The literal or the parameter, if the column is one that has no type yet. A UNION or an INSERT can give it one.
    pub(super) untyped: Option<Expr>,
}

impl Output {
    pub(super) fn value(&self) -> Typed {
        Typed::new(plan::column(&self.column), self.ty.clone())
    }

    pub(super) fn untyped_value(&self) -> Typed {
        self.untyped.clone().map_or_else(|| self.value(), |expr| Typed::new(expr, SqlType::Unknown))
    }
}

/// A bound query. Its plan may have more columns than `outputs`.
#[derive(Clone)]
pub(super) struct Rows {
    pub(super) plan: LogicalPlan,
    pub(super) outputs: Vec<Output>,
    /// The order that the query asked for. It is applied only where it shows: at the top, under a LIMIT, or in an
    /// aggregate or a window that depends on the order of its input.
    pub(super) order: Vec<SortExpr>,
}

/// Where in a query an expression stands, which decides what it may hold.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Clause {
    /// The select list and ORDER BY.
    Select,
    /// The arguments and the specification of a window function.
    Window,
    Having,
    GroupBy,
    /// The arguments of a function in FROM.
    From,
    /// Any other place, by its name.
    Plain(&'static str),
}

impl Clause {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Select => "the select list",
            Self::Window => "window functions",
            Self::Having => "HAVING",
            Self::GroupBy => "GROUP BY",
            Self::From => "functions in FROM",
            Self::Plain(name) => name,
        }
    }
}

/// Calls that a plan node of their own must compute. Until it is built, each stands as the column that it will be.
pub(super) type Deferred = Vec<(Column, Expr)>;

/// One query in a nest of subqueries.
pub(super) struct Level {
    pub(super) scope: Scope,
    pub(super) schema: DFSchemaRef,
    pub(super) clause: Clause,
    pub(super) aggregates: Deferred,
    pub(super) windows: Deferred,
    pub(super) sets: Deferred,
    /// The calls of GROUPING, with their arguments.
    pub(super) groupings: Vec<(Column, Vec<Expr>)>,
    pub(super) named_windows: Vec<ast::NamedWindowDefinition>,
    /// The order of the rows of FROM.
    pub(super) order: Vec<SortExpr>,
    /// Where columns of the scope were named outside aggregates, by their positions in it.
    pub(super) references: Vec<(usize, Span)>,
}

impl Level {
    pub(super) fn new(scope: Scope, schema: DFSchemaRef, clause: Clause) -> Self {
        Self {
            scope,
            schema,
            clause,
            aggregates: Vec::new(),
            windows: Vec::new(),
            sets: Vec::new(),
            groupings: Vec::new(),
            named_windows: Vec::new(),
            order: Vec::new(),
            references: Vec::new(),
        }
    }

    /// A level with no columns of its own.
    pub(super) fn empty(clause: Clause) -> Self {
        Self::new(Scope::default(), plan::one_row().schema().clone(), clause)
    }
}

pub(super) struct Binder<'a> {
    pub(super) state: &'a SessionState,
    pub(super) tables: &'a dyn Tables,
    pub(super) zone: Zone,
    pub(super) parameters: Vec<Option<SqlType>>,
    /// The query being bound, and those around it from the outermost on.
    pub(super) level: Level,
    pub(super) outer_levels: Vec<Level>,
    pub(super) ctes: Vec<Cte>,
    /// The WITH queries that run once, each before those that may read it.
    pub(super) materialized: Vec<(MaterializedCteId, String, LogicalPlan)>,
    /// The views being expanded.
    pub(super) views: Vec<String>,
    /// Whether any subquery has named a column of an outer query.
    pub(super) correlated: bool,
    pub(super) relations: usize,
    /// The subqueries that have been joined to a plan, each with the value that stands for it there.
    pub(super) lowered: Vec<(Expr, Expr)>,
    qualifiers: HashSet<String>,
    columns: usize,
    depth: usize,
    copied: usize,
}

/// The nodes that an expression will have once DataFusion has made a CASE of each `coalesce`, which has every argument
/// but the last twice.
fn expanded_size(expr: &Expr) -> Result<usize> {
    let mut repeated = match expr {
        Expr::ScalarFunction(call) if call.name() == "coalesce" => call.args.len().saturating_sub(1),
        _ => 0,
    };
    let mut size = 1usize;
    expr.apply_children(|child| {
        size = size.saturating_add(expanded_size(child)?.saturating_mul(1 + usize::from(repeated > 0)));
        repeated = repeated.saturating_sub(1);
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(size)
}

fn too_complex(message: String) -> SqlError {
    SqlError::new(state::STATEMENT_TOO_COMPLEX, message)
}

impl<'a> Binder<'a> {
    pub(super) fn new(
        state: &'a SessionState,
        tables: &'a dyn Tables,
        parameters: Vec<Option<SqlType>>,
    ) -> Result<Self> {
        Ok(Self {
            state,
            tables,
            zone: Zone::of(state.config_options())?,
            parameters,
            level: Level::empty(Clause::Plain("this place")),
            outer_levels: Vec::new(),
            ctes: Vec::new(),
            materialized: Vec::new(),
            views: Vec::new(),
            correlated: false,
            relations: 0,
            lowered: Vec::new(),
            qualifiers: HashSet::new(),
            columns: 0,
            depth: 0,
            copied: 0,
        })
    }

    pub(super) fn statement(mut self, query: &ast::Query, targets: &[Option<OutputColumn>]) -> Result<Planned> {
        let rows = self.query_into(query, targets)?;
        let (mut exprs, mut columns) = (Vec::new(), Vec::new());
        for (n, output) in rows.outputs.iter().enumerate() {
            let value = match targets.get(n) {
                Some(Some(target)) => self.assign(output.untyped_value(), target)?,
                _ => self.settle(output.untyped_value())?,
            };
            let unchanged = value.expr.try_as_col() == Some(&output.column);
            exprs.push(if unchanged { value.expr } else { plan::named(value.expr, &self.fresh(&output.name)) });
            columns.push(OutputColumn { name: output.name.clone(), ty: value.ty });
        }
        let sorted = matches!(rows.plan, LogicalPlan::Limit(_));
        let mut plan = if sorted { rows.plan } else { plan::sort(rows.plan, rows.order) };
        if exprs != plan::all_columns(&plan) {
            plan = plan::project(plan, exprs)?;
        }
        let plan = self.materialize(plan)?;
        let parameters = self.parameters.into_iter().map(|ty| ty.unwrap_or(SqlType::Text)).collect();
        Ok(Planned { plan, columns, parameters })
    }

    /// A column whose name no other in the statement has.
    pub(super) fn fresh(&mut self, label: &str) -> Column {
        self.columns += 1;
        Column::new_unqualified(format!("{}#{}", label.split('#').next().unwrap_or(label), self.columns))
    }

    /// A name for a table that no other in the statement has.
    pub(super) fn qualifier(&mut self, name: &str) -> String {
        if self.qualifiers.insert(name.to_owned()) { name.to_owned() } else { self.fresh(name).name }
    }

    /// Binds with `level` as the innermost query.
    pub(super) fn within<T>(&mut self, level: Level, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<(T, Level)> {
        self.outer_levels.push(std::mem::replace(&mut self.level, level));
        let bound = bind(self);
        let outer = self.outer_levels.pop().ok_or_else(|| SqlError::internal("a query has no level around it"))?;
        let level = std::mem::replace(&mut self.level, outer);
        Ok((bound?, level))
    }

    pub(super) fn in_clause<T>(&mut self, clause: Clause, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let around = std::mem::replace(&mut self.level.clause, clause);
        let bound = bind(self);
        self.level.clause = around;
        bound
    }

    pub(super) fn nested<T>(&mut self, bind: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        if self.depth == MAX_DEPTH {
            return Err(too_complex(format!("expressions and subqueries nest deeper than {MAX_DEPTH} levels")));
        }
        let Level { aggregates, windows, sets, groupings, .. } = &self.level;
        if aggregates.len() + windows.len() + sets.len() + groupings.len() > MAX_DEFERRED {
            return Err(too_complex(format!(
                "a query calls more than {MAX_DEFERRED} aggregate, window and set functions"
            )));
        }
        self.depth += 1;
        let bound = bind(self);
        self.depth -= 1;
        bound
    }

    pub(super) fn count_relations(&mut self, more: usize) -> Result<()> {
        self.relations += more;
        if self.relations > MAX_RELATIONS {
            return Err(too_complex(format!("the statement reads more than {MAX_RELATIONS} tables and subqueries")));
        }
        Ok(())
    }

    pub(super) fn copy(&mut self, value: &Typed) -> Result<Typed> {
        self.copied = self.copied.saturating_add(expanded_size(&value.expr)?);
        if self.copied > MAX_COPIED {
            return Err(too_complex(format!("the statement expands to more than {MAX_COPIED} expressions")));
        }
        Ok(value.clone())
    }

    /// The column that stands for `call` among `deferred`. Equal calls share one, unless they are volatile.
    pub(super) fn defer(&mut self, deferred: fn(&mut Level) -> &mut Deferred, label: &str, call: Expr) -> Expr {
        if let Some((column, _)) =
            deferred(&mut self.level).iter().find(|(_, other)| *other == call && !call.is_volatile())
        {
            return plan::column(column);
        }
        let column = self.fresh(label);
        deferred(&mut self.level).push((column.clone(), call));
        Expr::Column(column)
    }
}
