//! The input is SQL. Each query that parses is also planned and optimised, over a table with a column of each type.

#![no_main]

use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::Schema;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::logical_plan::builder::LogicalTableSource;
use volans_sql::dialect::{self, Name, Relation, Tables, ast};
use volans_sql::error::Result;
use volans_sql::types::SqlType;

static STATE: LazyLock<SessionState> = LazyLock::new(|| dialect::configure(SessionStateBuilder::new()).build());

/// Every name is a table, whose columns are named after their types: `int4`, `_int4`, `text` and so on.
struct AnyTable;

impl Tables for AnyTable {
    fn table(&self, _: Option<&Name>, name: &Name) -> Result<Option<Relation>> {
        let types = SqlType::all().filter(|ty| !matches!(ty, SqlType::Unknown | SqlType::Record(_)));
        let fields = types.flat_map(|ty| [SqlType::array(ty.clone()), ty]).map(|ty| ty.field(ty.internal_name(), true));
        let source = Arc::new(LogicalTableSource::new(Arc::new(Schema::new(fields.collect::<Vec<_>>()))));
        Ok(Some(Relation::Table { name: name.text.clone(), source }))
    }

    fn names(&self) -> Vec<String> {
        Vec::new()
    }
}

fn plan(text: &str) -> Result<()> {
    for statement in dialect::parse(text)? {
        if let ast::Statement::Query(query) = statement {
            let planned = dialect::plan_query(&STATE, &AnyTable, &query, &[])?;
            // A node gives the parameters their values before it optimises.
            if planned.parameters.is_empty() {
                dialect::guard_errors(STATE.optimize(&planned.plan)?)?;
            }
        }
    }
    Ok(())
}

libfuzzer_sys::fuzz_target!(|text: &str| {
    volans_fuzz::judge(stacker::grow(dialect::STACK_BYTES, || plan(text)).map_err(volans_shared::Error::from));
});
