//! PostgreSQL's dialect: from the text of a query to a typed DataFusion plan.
//!
//! DataFusion's own SQL planner has other types, other names and other errors than PostgreSQL, so the syntax tree is
//! bound here. The binder gives every column of a statement a name of its own, makes every cast explicit, and turns
//! correlated subqueries into joins. What DataFusion then optimizes and runs has one meaning only.

mod aggregates;
mod binder;
mod calls;
mod coerce;
mod comparisons;
mod decorrelate;
mod expr;
mod from;
mod grouping;
mod guard;
mod joins;
mod labels;
mod name;
mod operators;
mod parse;
mod plan;
mod pull_up;
mod query;
mod rules;
mod scope;
mod select;
mod set_operations;
mod special;
mod subquery;
mod table_functions;
mod windows;
mod with;

use std::sync::Arc;

use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan, TableSource};
pub use datafusion::sql::sqlparser::ast;

use self::binder::Binder;
pub use self::guard::guard_errors;
pub use self::name::Name;
pub use self::parse::{MAX_NESTING, MAX_OPERATORS, MAX_STATEMENT_BYTES, parse, parse_tokens, tokenize};
use crate::error::{Result, SqlError, state};
use crate::functions;
pub use crate::functions::arithmetic;
use crate::types::{Coercion, SqlType};

/// The stack that a thread needs to plan or run any statement within the limits. DataFusion clones, drops and
/// evaluates expressions by recursion.
pub const STACK_BYTES: usize = 64 << 20;

/// The columns that a table may have beside its own, which can be named but are not in `*`.
const HIDDEN_COLUMNS: [&str; 2] = ["_ID", "_shard"];

/// What a name in FROM stands for.
pub enum Relation {
    /// The source's fields come from [`SqlType::field`].
    Table {
        name: String,
        source: Arc<dyn TableSource>,
    },
    View {
        name: String,
        sql: String,
    },
}

/// What the planner needs to know of a database and a session.
pub trait Tables {
    fn table(&self, schema: Option<&Name>, name: &Name) -> Result<Option<Relation>>;

    /// The names to choose from for a suggestion.
    fn names(&self) -> Vec<String>;

    /// A setting for `current_setting`. `version`, `database` and `user` serve the functions that give those.
    fn setting(&self, _name: &str) -> Option<String> {
        None
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct OutputColumn {
    pub name: String,
    pub ty: SqlType,
}

#[derive(Clone, Debug)]
pub struct Planned {
    /// Its fields are `columns`, in order but under other names. Parameters are placeholders in it.
    pub plan: LogicalPlan,
    pub columns: Vec<OutputColumn>,
    pub parameters: Vec<SqlType>,
}

/// Sets the optimizer's rules, and puts PostgreSQL's functions in the place of DataFusion's. Scalar functions that are
/// registered afterwards can be called from SQL too.
pub fn configure(builder: SessionStateBuilder) -> SessionStateBuilder {
    use datafusion::functions::core::{coalesce, get_field, nullif};
    builder
        .with_scalar_functions(functions::all().chain([coalesce(), nullif(), get_field()]).collect())
        .with_optimizer_rules(rules::optimizer_rules())
        .with_aggregate_functions(datafusion::functions_aggregate::all_default_aggregate_functions())
        .with_window_functions(datafusion::functions_window::all_default_window_functions())
}

/// Plans a query. A parameter whose type is not given gets it from its first use.
pub fn plan_query(
    state: &SessionState,
    tables: &dyn Tables,
    query: &ast::Query,
    parameters: &[Option<SqlType>],
) -> Result<Planned> {
    plan_assignment(state, tables, query, parameters, &[])
}

/// Plans a query whose first columns are to be stored in `targets`, and converts them as INSERT and UPDATE do.
pub fn plan_assignment(
    state: &SessionState,
    tables: &dyn Tables,
    query: &ast::Query,
    parameters: &[Option<SqlType>],
    targets: &[Option<OutputColumn>],
) -> Result<Planned> {
    stacker::maybe_grow(STACK_BYTES / 4, STACK_BYTES, || {
        let given: Vec<_> = parameters.iter().map(|ty| ty.clone().filter(|ty| *ty != SqlType::Unknown)).collect();
        let planned = Binder::new(state, tables, given.clone())?.statement(query, targets)?;
        // A parameter may have been used before its type was known.
        if planned.parameters.iter().map(Some).eq(given.iter().map(Option::as_ref)) {
            return Ok(planned);
        }
        Binder::new(state, tables, planned.parameters.into_iter().map(Some).collect())?.statement(query, targets)
    })
}

/// Converts a value as storing it in a column of type `to` does.
pub fn assign(expr: Expr, from: &SqlType, to: &SqlType) -> Result<Expr> {
    if crate::types::coercion(from, to).is_none_or(|needed| needed > Coercion::Assignment) {
        let message = format!("type {} cannot be cast automatically to type {}", from.base_name(), to.base_name());
        return Err(SqlError::new(state::DATATYPE_MISMATCH, message));
    }
    coerce::convert(expr, from, to, false)
}
