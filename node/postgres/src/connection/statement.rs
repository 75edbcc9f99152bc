//! Prepared statements.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::ScalarValue;
use volans_sql::Prepared;
use volans_sql::dialect::{OutputColumn, ast};
use volans_sql::error::SqlError;
use volans_sql::types::SqlType;

use super::Connection;
use crate::command::{Action, Command};
use crate::state;
use crate::values::{read_parameter, wider_numeric};
use crate::wire::{Failure, Format, Result};

/// Drivers cache a few hundred by default.
const MAX_STATEMENTS: usize = 2000;
/// Of the text of all of a connection's statements. Their plans are larger, in proportion.
const MAX_TEXT_BYTES: usize = 32 << 20;

pub(super) struct Statement {
    pub(super) action: Action,
    /// The text that errors point into.
    pub(super) text: Arc<str>,
    pub(super) parameters: Vec<SqlType>,
    /// The action's SQL.
    pub(super) prepared: Option<Prepared>,
    /// Kept only if a value may need the statement to be planned again.
    tree: Option<ast::Statement>,
}

impl Statement {
    /// The columns of its SQL, if that gives rows.
    pub(super) fn columns(&self) -> Option<&[OutputColumn]> {
        self.prepared.as_ref().filter(|prepared| prepared.returns_rows()).map(Prepared::columns)
    }
}

/// A plan with the values of its parameters.
pub(super) type Bound = (Option<Prepared>, Vec<ScalarValue>);

/// A connection's statements by name. The unnamed one has the empty name.
#[derive(Default)]
pub(super) struct Statements {
    named: HashMap<String, Arc<Statement>>,
    text_bytes: usize,
}

impl Statements {
    pub(super) fn get(&self, name: &str) -> Result<Arc<Statement>> {
        let unknown = || format!("prepared statement \"{name}\" does not exist");
        Ok(self.named.get(name).cloned().ok_or_else(|| SqlError::new(state::INVALID_SQL_STATEMENT_NAME, unknown()))?)
    }

    pub(super) fn add(&mut self, name: String, statement: Statement) -> Result<()> {
        if self.named.contains_key(&name) {
            let message = format!("prepared statement \"{name}\" already exists");
            return Err(SqlError::new(state::DUPLICATE_PREPARED_STATEMENT, message).into());
        }
        let is_full = self.named.len() >= MAX_STATEMENTS || self.text_bytes + statement.text.len() > MAX_TEXT_BYTES;
        if is_full && !name.is_empty() {
            let limit = format!("{MAX_STATEMENTS} prepared statements, of {} MiB together", MAX_TEXT_BYTES >> 20);
            let error = SqlError::new(state::PROGRAM_LIMIT_EXCEEDED, format!("a connection may keep {limit}"));
            return Err(error.with_hint("Close or DEALLOCATE some.").into());
        }
        self.text_bytes += statement.text.len();
        self.named.insert(name, Arc::new(statement));
        Ok(())
    }

    pub(super) fn remove(&mut self, name: &str) {
        self.text_bytes -= self.named.remove(name).map_or(0, |statement| statement.text.len());
    }
}

impl Connection<'_> {
    /// Plans a command. A parameter whose type is not declared takes it from its context.
    pub(super) async fn plan(
        &mut self,
        command: Command,
        text: Arc<str>,
        declared: &[Option<SqlType>],
    ) -> Result<Statement> {
        let Command { action, sql } = command;
        let tree = sql.as_ref().filter(|_| text.contains('$')).cloned();
        let prepared = match sql {
            Some(sql) => Some(self.prepare(sql, &text, declared).await?),
            None => None,
        };
        let inferred = prepared.as_ref().map_or(&[][..], |prepared| prepared.parameters());
        // A client reads and writes by the type that it declared, and may declare one that the statement does not use.
        let parameter = |index| declared.get(index).and_then(Option::as_ref).or(inferred.get(index));
        let parameters =
            (0..declared.len().max(inferred.len())).map(|index| parameter(index).unwrap_or(&SqlType::Text));
        let parameters: Vec<_> = parameters.cloned().collect();
        let tree = tree.filter(|_| parameters.iter().any(|ty| matches!(ty, SqlType::Numeric(_))));
        Ok(Statement { action, text, parameters, prepared, tree })
    }

    async fn prepare(&mut self, sql: ast::Statement, text: &str, declared: &[Option<SqlType>]) -> Result<Prepared> {
        let preparing = async { self.session.prepare(sql, declared).await.map_err(|error| error.locate(text)) };
        self.input.while_connected(preparing).await
    }

    /// Reads the values of a statement's parameters.
    pub(super) async fn bind_values(
        &mut self,
        statement: &Statement,
        cells: &[(Option<&[u8]>, Format)],
    ) -> Result<Bound> {
        let (mut prepared, mut types) = (statement.prepared.clone(), &statement.parameters);
        let widened: Vec<_>;
        if let Some(tree) = &statement.tree {
            let wider = |(&(bytes, format), ty): (&(Option<&[u8]>, Format), &SqlType)| {
                bytes.and_then(|bytes| wider_numeric(bytes, ty, format)).unwrap_or_else(|| ty.clone())
            };
            widened = cells.iter().zip(types).map(wider).collect();
            if widened != *types {
                let declared: Vec<_> = widened.iter().cloned().map(Some).collect();
                (prepared, types) = (Some(self.prepare(tree.clone(), &statement.text, &declared).await?), &widened);
            }
        }
        let zone = &self.session.settings().zone();
        let values = cells.iter().zip(types).zip(1..).map(|((&(bytes, format), ty), number)| {
            let value = read_parameter(bytes, ty, format, zone);
            value.map_err(|error| Failure::Error(error.with_detail(format!("It is the value of ${number}."))))
        });
        let mut values = values.collect::<Result<Vec<_>>>()?;
        values.truncate(prepared.as_ref().map_or(0, |prepared| prepared.parameters().len()));
        Ok((prepared, values))
    }
}
