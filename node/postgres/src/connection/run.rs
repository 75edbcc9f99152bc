//! Running a portal, whichever kind of statement it holds.

use std::sync::Arc;

use pgwire::messages::extendedquery::PortalSuspended;
use pgwire::messages::response::{CommandComplete, EmptyQueryResponse};
use volans_sql::dialect::{OutputColumn, ast};
use volans_sql::error::SqlError;
use volans_sql::types::{TextWriter, Zone};
use volans_sql::{Executed, Transaction};

use super::Connection;
use super::portal::{Cursor, Formats, Portal, Progress, row_description};
use super::statement::{Bound, Statement};
use crate::command::{Action, Command};
use crate::state;
use crate::wire::{Format, Result};

/// What starting a statement leads to.
enum Started {
    Rows(Cursor),
    /// The command's tag.
    Done(String),
}

impl Connection<'_> {
    /// Runs the portal, or goes on with it, until it ends or has sent `most` rows.
    pub(super) async fn run(&mut self, portal: &mut Portal, most: u64) -> Result<()> {
        let statement = portal.statement.clone();
        if matches!(statement.action, Action::Nothing) {
            return self.output.send(EmptyQueryResponse::new());
        }
        let started = match std::mem::replace(&mut portal.progress, Progress::Spent) {
            Progress::Bound(bound) => self.start(&statement, bound, &portal.formats).await?,
            Progress::Open(cursor) => self.check_transaction().map(|()| Started::Rows(cursor))?,
            Progress::Spent => {
                return Err(SqlError::new(state::OBJECT_NOT_IN_PREREQUISITE_STATE, "the portal has already run").into());
            }
        };
        let tag = match started {
            Started::Done(tag) => tag,
            Started::Rows(mut cursor) => {
                let is_simple = matches!(portal.formats, Formats::Simple);
                let sent = self.send_rows(&mut cursor, &portal.formats, is_simple, most).await?;
                let tag = cursor.tag(sent);
                portal.progress = Progress::Open(cursor);
                if sent == most {
                    return self.output.send(PortalSuspended::new());
                }
                tag
            }
        };
        self.send_notices()?;
        self.output.send(CommandComplete::new(tag))
    }

    async fn start(&mut self, statement: &Arc<Statement>, bound: Bound, formats: &Formats) -> Result<Started> {
        // The session makes this check of its own statements, since it takes ROLLBACK.
        if !matches!(statement.action, Action::Run) {
            self.check_transaction()?;
        }
        let tag = match &statement.action {
            Action::Nothing | Action::Run => return self.start_sql(statement, bound).await,
            Action::Execute(name) => return self.execute_prepared(name, statement, bound).await,
            Action::CopyIn(target) => format!("COPY {}", self.copy_in(target, &statement.text).await?),
            Action::CopyOut(options) => {
                let rows = self.query(statement, bound).await?;
                format!("COPY {}", self.copy_out(rows, options).await?)
            }
            Action::Declare { cursor, is_binary, is_held } => {
                if !is_held && self.session.transaction() == Transaction::Idle {
                    let message = "DECLARE CURSOR can only be used in transaction blocks, or WITH HOLD";
                    return Err(SqlError::new(state::NO_ACTIVE_SQL_TRANSACTION, message).into());
                }
                let progress = Progress::Open(self.query(statement, bound).await?);
                let (statement, formats) = (statement.clone(), Formats::Asked(vec![i16::from(*is_binary)]));
                self.portals.add(cursor.clone(), Portal { statement, formats, progress, is_held: *is_held })?;
                "DECLARE CURSOR".into()
            }
            Action::Fetch { cursor, rows, is_move } => self.fetch(cursor, *rows, *is_move, formats).await?,
            Action::Close(Some(name)) => self.portals.take(name).map(|_| "CLOSE CURSOR".into())?,
            Action::Close(None) => {
                self.portals = Default::default();
                "CLOSE CURSOR ALL".into()
            }
            Action::Prepare { name, types, statement: sql } => {
                self.prepare_by_sql(name, types.as_deref(), sql, &statement.text).await?;
                "PREPARE".into()
            }
            Action::Deallocate(Some(name)) => {
                self.statements.get(name)?;
                self.statements.remove(name);
                "DEALLOCATE".into()
            }
            Action::Deallocate(None) => {
                self.statements = Default::default();
                "DEALLOCATE ALL".into()
            }
            Action::DiscardAll => {
                (self.statements, self.portals) = Default::default();
                self.session.reset_all();
                "DISCARD ALL".into()
            }
            Action::Ignore(tag) => (*tag).into(),
        };
        Ok(Started::Done(tag))
    }

    fn check_transaction(&self) -> Result<()> {
        if self.session.transaction() != Transaction::Failed {
            return Ok(());
        }
        let message = "current transaction is aborted, commands ignored until end of transaction block";
        Err(SqlError::new(state::IN_FAILED_SQL_TRANSACTION, message).into())
    }

    async fn start_sql(&mut self, statement: &Statement, (prepared, values): Bound) -> Result<Started> {
        let prepared = prepared.ok_or_else(|| SqlError::internal("the statement has no SQL"))?;
        let was_in_transaction = self.session.transaction() != Transaction::Idle;
        let running =
            async { self.session.execute(&prepared, values).await.map_err(|error| error.locate(&statement.text)) };
        let executed = self.input.while_connected(running).await;
        if was_in_transaction && self.session.transaction() == Transaction::Idle {
            self.portals.end_transaction();
        }
        let rows = match executed? {
            Executed::Done(tag) => return Ok(Started::Done(tag.to_string())),
            Executed::Rows(rows) => rows,
        };
        // The client decodes rows by the description that it has, which a change of the table may have outdated.
        let oid = |column: &OutputColumn| column.ty.oid();
        if !statement.columns().unwrap_or_default().iter().map(oid).eq(rows.columns().iter().map(oid)) {
            return Err(SqlError::new(state::FEATURE_NOT_SUPPORTED, crate::wire::STALE_PLAN).into());
        }
        Ok(Started::Rows(Cursor::new(rows)))
    }

    async fn query(&mut self, statement: &Statement, bound: Bound) -> Result<Cursor> {
        let no_rows = || SqlError::unsupported("taking rows from a statement that gives none").into();
        if statement.columns().is_none() {
            return Err(no_rows());
        }
        match self.start_sql(statement, bound).await? {
            Started::Rows(cursor) => Ok(cursor),
            Started::Done(_) => Err(no_rows()),
        }
    }

    async fn send_rows(&mut self, cursor: &mut Cursor, formats: &Formats, describe: bool, most: u64) -> Result<u64> {
        let formats = &formats.each(cursor.columns.len())?;
        if describe {
            self.output.send(row_description(&cursor.columns, formats))?;
        }
        let zone = &self.session.settings().zone();
        self.input.while_connected(cursor.send(most, Some(formats), zone, &mut self.output)).await
    }

    async fn fetch(&mut self, name: &str, rows: u64, is_move: bool, asked: &Formats) -> Result<String> {
        let mut portal = self.portals.take(name)?;
        let mut cursor = match std::mem::replace(&mut portal.progress, Progress::Spent) {
            Progress::Open(cursor) => cursor,
            Progress::Bound(bound) if matches!(portal.statement.action, Action::Run) => {
                self.query(&portal.statement, bound).await?
            }
            _ => return Err(SqlError::new(state::OBJECT_NOT_IN_PREREQUISITE_STATE, "the portal gives no rows").into()),
        };
        let tag = if is_move {
            let skipping = cursor.send(rows, None, &Zone::UTC, &mut self.output);
            format!("MOVE {}", self.input.while_connected(skipping).await?)
        } else {
            // The formats of Bind win over those of DECLARE.
            let is_simple = matches!(asked, Formats::Simple);
            let formats = if is_simple { &portal.formats } else { asked };
            format!("FETCH {}", self.send_rows(&mut cursor, formats, is_simple, rows).await?)
        };
        self.portals.put_back(name.to_owned(), Portal { progress: Progress::Open(cursor), ..portal });
        Ok(tag)
    }

    async fn prepare_by_sql(
        &mut self,
        name: &str,
        types: Option<&ast::Statement>,
        sql: &ast::Statement,
        text: &Arc<str>,
    ) -> Result<()> {
        let command = |sql: Option<&ast::Statement>| Command { action: Action::Run, sql: sql.cloned() };
        let nulls = self.plan(command(types), text.clone(), &[]).await?;
        let declared: Vec<_> = self.columns(&nulls).into_iter().flatten().map(|column| Some(column.ty)).collect();
        let statement = self.plan(command(Some(sql)), text.clone(), &declared).await?;
        self.statements.add(name.to_owned(), statement)
    }

    /// The arguments go through their text, as if a client had bound them.
    async fn execute_prepared(&mut self, name: &str, arguments: &Statement, bound: Bound) -> Result<Started> {
        let statement = self.statements.get(name)?;
        if !matches!(statement.action, Action::Run) {
            return Err(SqlError::unsupported("EXECUTE of this kind of statement").into());
        }
        let mut texts = Vec::new();
        if bound.0.is_some() {
            let mut cursor = self.query(arguments, bound).await?;
            while let Some(batch) = self.input.while_connected(cursor.next(1)).await?
                && texts.is_empty()
            {
                for (values, column) in batch.columns().iter().zip(&cursor.columns).filter(|_| batch.num_rows() > 0) {
                    texts.push(TextWriter::new(values, &column.ty, &self.session.settings().zone())?.text(0));
                }
            }
        }
        if texts.len() != statement.parameters.len() {
            return Err(
                SqlError::syntax(format!("wrong number of parameters for prepared statement \"{name}\"")).into()
            );
        }
        let cells: Vec<_> = texts.iter().map(|text| (text.as_deref().map(str::as_bytes), Format::Text)).collect();
        let bound = self.bind_values(&statement, &cells).await?;
        self.start_sql(&statement, bound).await
    }
}
