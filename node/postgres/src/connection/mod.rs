//! A session's messages, from the first ReadyForQuery to the end.

mod copy;
mod extended;
mod portal;
mod run;
mod statement;

use std::sync::Arc;

use futures::future::BoxFuture;
use pgwire::messages::PgWireFrontendMessage as Message;
use pgwire::messages::response::{EmptyQueryResponse, ReadyForQuery, TransactionStatus};
use pgwire::messages::startup::ParameterStatus;
use volans_sql::error::SqlError;
use volans_sql::{Session, Settings, Transaction};

use self::portal::{Portal, Portals};
use self::statement::Statements;
use crate::server::Shared;
use crate::wire::{Failure, Input, Output, Result};
use crate::{command, state};

/// The settings that a client is told of, at first and whenever they change.
const REPORTED: [&str; 11] = [
    "application_name",
    "client_encoding",
    "DateStyle",
    "default_transaction_read_only",
    "integer_datetimes",
    "IntervalStyle",
    "is_superuser",
    "server_encoding",
    "server_version",
    "standard_conforming_strings",
    "TimeZone",
];

pub(crate) struct Connection<'a> {
    input: Input,
    output: Output,
    session: Session,
    shared: &'a Shared,
    statements: Statements,
    portals: Portals,
    /// The settings as the client last heard of them.
    reported: Option<Settings>,
    /// After an error in an extended query, all up to the next Sync is skipped.
    awaits_sync: bool,
}

impl<'a> Connection<'a> {
    pub(crate) fn new(input: Input, output: Output, session: Session, shared: &'a Shared) -> Self {
        let (statements, portals, reported) = Default::default();
        Self { input, output, session, shared, statements, portals, reported, awaits_sync: false }
    }

    pub(crate) async fn serve(mut self, revoked: BoxFuture<'static, ()>) {
        let failure = tokio::select! {
            biased;
            () = revoked => Failure::Fatal(SqlError::new(
                state::INVALID_AUTHORIZATION_SPECIFICATION,
                "terminating connection, because its token is no longer valid",
            )),
            Err(failure) = self.converse() => failure,
        };
        // Open queries end now, however long the client takes to read the reason.
        self.session.canceller().cancel();
        drop((self.portals, self.session));
        self.output.close(failure).await;
    }

    async fn converse(&mut self) -> Result<std::convert::Infallible> {
        self.ready_for_query().await?;
        loop {
            let stopping = || SqlError::new(state::ADMIN_SHUTDOWN, "terminating connection, because the node stops");
            let arrival = self.shared.stopping.run_until_cancelled(self.input.ready()).await;
            arrival.ok_or_else(|| Failure::Fatal(stopping()))??;
            let message = self.input.next().await;
            let is_simple = self.input.was_simple_query() && !self.awaits_sync;
            let handled = match message {
                Ok(message) => self.handle(message).await,
                Err(failure) => Err(failure),
            };
            self.send_notices()?;
            match handled {
                Ok(()) => {}
                Err(Failure::Error(_)) if self.awaits_sync => {}
                Err(Failure::Error(error)) => {
                    self.report(&error)?;
                    self.awaits_sync = !is_simple;
                    // A client may be waiting after a Flush, which is among what is skipped.
                    if self.awaits_sync {
                        self.output.flush().await?;
                    }
                }
                Err(failure) => return Err(failure),
            }
            if is_simple {
                self.ready_for_query().await?;
            } else if self.output.is_full() {
                self.output.flush().await?;
            }
        }
    }

    async fn handle(&mut self, message: Message) -> Result<()> {
        match message {
            Message::Terminate(_) => Err(Failure::Disconnected),
            Message::Sync(_) => self.ready_for_query().await,
            _ if self.awaits_sync => Ok(()),
            Message::Query(query) => self.simple_query(query.query.into()).await,
            Message::Parse(parse) => self.parse(parse).await,
            Message::Bind(bind) => self.bind(bind).await,
            Message::Describe(describe) => self.describe(&describe),
            Message::Execute(execute) => self.execute(execute).await,
            Message::Close(close) => self.close(&close),
            Message::Flush(_) => self.output.flush().await,
            // The rest of a COPY that has failed.
            Message::CopyData(_) | Message::CopyDone(_) | Message::CopyFail(_) => Ok(()),
            _ => Err(Failure::protocol("unexpected message")),
        }
    }

    /// Runs the statements in turn, up to the first that fails.
    async fn simple_query(&mut self, text: Arc<str>) -> Result<()> {
        self.statements.remove("");
        self.portals.remove("");
        let commands = command::parse(&text)?;
        if commands.is_empty() {
            self.output.send(EmptyQueryResponse::new())?;
        }
        for command in commands {
            let statement = self.plan(command, text.clone(), &[]).await?;
            if let parameter @ 1.. = statement.parameters.len() {
                return Err(
                    SqlError::new(state::UNDEFINED_PARAMETER, format!("there is no parameter ${parameter}")).into()
                );
            }
            self.run(&mut Portal::simple(Arc::new(statement)), u64::MAX).await?;
        }
        Ok(())
    }

    fn report(&mut self, error: &SqlError) -> Result<()> {
        if error.code.starts_with("XX") {
            tracing::error!(error = error.message, "a statement failed");
        }
        self.session.fail();
        self.output.error(error)
    }

    fn send_notices(&mut self) -> Result<()> {
        self.session.take_notices().iter().try_for_each(|notice| self.output.notice(notice))
    }

    fn report_settings(&mut self) -> Result<()> {
        let settings = self.session.settings();
        if self.reported.as_ref() == Some(&settings) {
            return Ok(());
        }
        for name in REPORTED {
            if let Some(value) = settings.get(name)
                && self.reported.as_ref().and_then(|reported| reported.get(name)) != Some(value)
            {
                self.output.send(ParameterStatus::new(name.to_owned(), value.to_owned()))?;
            }
        }
        self.reported = Some(settings);
        Ok(())
    }

    async fn ready_for_query(&mut self) -> Result<()> {
        self.awaits_sync = false;
        self.report_settings()?;
        let status = match self.session.transaction() {
            Transaction::Idle => {
                self.portals.end_transaction();
                TransactionStatus::Idle
            }
            Transaction::Open => TransactionStatus::Transaction,
            Transaction::Failed => TransactionStatus::Error,
        };
        self.output.send(ReadyForQuery::new(status))?;
        self.output.flush().await
    }
}
