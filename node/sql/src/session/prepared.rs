//! A statement that is planned once and run many times.

use std::fmt::{self, Write};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::dialect::{OutputColumn, ast};
use crate::error::{Result, SqlError, state};
use crate::statement::{Plan, Statement};
use crate::types::SqlType;

/// The list of running queries shows so much of a statement.
const SUMMARY_BYTES: usize = 4096;

/// It is planned again by itself when the catalog has changed. Clones are the same statement.
#[derive(Clone)]
pub struct Prepared(Arc<Inner>);

struct Inner {
    statement: Arc<Statement>,
    text: Arc<str>,
    parameters: Vec<SqlType>,
    columns: Option<Vec<OutputColumn>>,
    plan: Mutex<Option<Arc<Plan>>>,
}

impl Prepared {
    pub(super) fn new(statement: Arc<Statement>, plan: Plan) -> Self {
        let (text, parameters, columns) = (summary(&statement.syntax), plan.parameters.clone(), plan.columns.clone());
        Self(Arc::new(Inner { statement, text, parameters, columns, plan: Mutex::new(Some(Arc::new(plan))) }))
    }

    pub(super) fn of_control(statement: Arc<Statement>, columns: Option<Vec<OutputColumn>>) -> Self {
        Self(Arc::new(Inner { statement, text: "".into(), parameters: Vec::new(), columns, plan: Mutex::default() }))
    }

    pub fn parameters(&self) -> &[SqlType] {
        &self.0.parameters
    }

    /// Empty for a statement that gives no rows.
    pub fn columns(&self) -> &[OutputColumn] {
        self.0.columns.as_deref().unwrap_or_default()
    }

    pub fn returns_rows(&self) -> bool {
        self.0.columns.is_some()
    }

    pub(super) fn statement(&self) -> &Arc<Statement> {
        &self.0.statement
    }

    pub(super) fn text(&self) -> Arc<str> {
        self.0.text.clone()
    }

    pub(super) fn plan(&self) -> Option<Arc<Plan>> {
        self.0.plan.lock().clone()
    }

    pub(super) fn keep(&self, plan: Arc<Plan>) {
        *self.0.plan.lock() = Some(plan);
    }

    /// The client has been told the types, and would misread any others.
    pub(super) fn check(&self, plan: &Plan, values: usize) -> Result<()> {
        let types = |columns: &[OutputColumn]| columns.iter().map(|column| column.ty.oid()).collect::<Vec<_>>();
        let same_parameters =
            plan.parameters.iter().map(SqlType::arrow).eq(self.parameters().iter().map(SqlType::arrow));
        if !same_parameters || types(plan.columns.as_deref().unwrap_or_default()) != types(self.columns()) {
            return Err(SqlError::new(state::FEATURE_NOT_SUPPORTED, "cached plan must not change result type"));
        }
        if values != plan.parameters.len() {
            let message = format!("the statement takes {} parameters, and was given {values}", plan.parameters.len());
            return Err(SqlError::new(state::PROTOCOL_VIOLATION, message));
        }
        Ok(())
    }
}

/// The beginning of a statement's text. The rest of a large INSERT is not even written out.
pub(super) fn summary(syntax: &ast::Statement) -> Arc<str> {
    struct Beginning(String);

    impl Write for Beginning {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            let room = SUMMARY_BYTES - self.0.len();
            self.0.push_str(&text[..text.floor_char_boundary(room)]);
            if text.len() <= room { Ok(()) } else { Err(fmt::Error) }
        }
    }

    let mut beginning = Beginning(String::new());
    write!(beginning, "{syntax}").ok();
    beginning.0.into()
}
