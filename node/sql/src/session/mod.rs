//! A client's conversation with one database.

mod append;
mod control;
mod live;
mod parameters;
mod prepared;
mod rows;
mod transaction;

use std::sync::Arc;

use datafusion::common::ScalarValue;
use parking_lot::Mutex;
use volans_cluster::{Node, Request};

pub use self::append::Append;
pub use self::live::Live;
pub use self::prepared::Prepared;
pub use self::rows::{Executed, Rows};
use self::transaction::Block;
pub use self::transaction::Transaction;
use crate::catalog::{DEFAULT_DATABASE, Settings, SystemCatalog, User};
use crate::client::{Client, no_such_database, readable_databases};
use crate::dialect::{self, Name, ast};
use crate::error::{Result, SqlError, state};
use crate::service::{Limits, Service};
use crate::statement::{Plan, Statement};
use crate::types::SqlType;

/// SQL on one node. Clones share threads, memory and cached plans.
#[derive(Clone)]
pub struct Sql(Arc<Service>);

pub struct Session {
    client: Arc<Client>,
    /// What RESET returns to.
    defaults: Settings,
    block: Option<Block>,
    canceller: Canceller,
}

/// Cancels the statement that a session is running, from any thread.
#[derive(Clone, Default)]
pub struct Canceller(Arc<Mutex<Option<Request>>>);

impl Canceller {
    pub fn cancel(&self) {
        if let Some(request) = &*self.0.lock() {
            request.cancel();
        }
    }
}

impl Sql {
    /// Every node of a cluster needs one, also to run its part of other nodes' queries.
    pub fn new(node: Node, limits: Limits, system: Arc<dyn SystemCatalog>) -> Self {
        Self(Arc::new(Service::new(node, limits, system)))
    }

    /// Parses a long text on SQL's threads, where it holds up no connection.
    pub async fn parse(&self, text: &str) -> Result<Vec<ast::Statement>> {
        const SHORT_BYTES: usize = 4096;
        if text.len() <= SHORT_BYTES {
            return dialect::parse(text);
        }
        let text = text.to_owned();
        self.0.run(async move { dialect::parse(&text) }).await
    }

    /// The name is found as an unquoted one in SQL is, unless a database has just this name.
    pub async fn connect(&self, database: &str, user: User) -> Result<Session> {
        self.connect_within(Some(database), user, &Request::new(self.0.limits.query_timeout)).await
    }

    /// With no name: the only database that the user can read, or else the default one.
    pub async fn connect_within(&self, database: Option<&str>, user: User, request: &Request) -> Result<Session> {
        let known = readable_databases(&self.0.node, &user, request).await?;
        let found = match (database, known.as_slice()) {
            (None, [only]) => only,
            (None | Some(DEFAULT_DATABASE), _) => DEFAULT_DATABASE,
            (Some(name), _) if known.iter().any(|known| known == name) => name,
            (Some(name), _) => match Name::from(&ast::Ident::new(name)).find(known.iter().map(String::as_str)) {
                Some(at) => &known[at],
                None => return Err(no_such_database(name).suggest(name, &known)),
            },
        };
        let client = Arc::new(Client::new(self.0.clone(), found.to_owned(), user));
        Ok(Session { client, defaults: Settings::default(), block: None, canceller: Canceller::default() })
    }
}

impl Session {
    pub fn database(&self) -> &str {
        &self.client.database
    }

    pub fn canceller(&self) -> Canceller {
        self.canceller.clone()
    }

    /// What the user should know beside the outcome of the statements since the last call.
    pub fn take_notices(&self) -> Vec<String> {
        self.client.take_notices()
    }

    pub fn settings(&self) -> Settings {
        self.client.settings()
    }

    pub fn set(&mut self, name: &str, value: &str) -> Result<()> {
        self.client.settings.lock().set(name, value)
    }

    /// Makes the present settings those that RESET returns to.
    pub fn fix_defaults(&mut self) {
        self.defaults = self.settings();
    }

    pub fn reset_all(&mut self) {
        *self.client.settings.lock() = self.defaults.clone();
    }

    /// Settles a statement's columns, and the types of the parameters that `declared` leaves open.
    pub async fn prepare(&mut self, syntax: ast::Statement, declared: &[Option<SqlType>]) -> Result<Prepared> {
        let statement = Arc::new(Statement { syntax, declared: declared.to_vec() });
        let prepared = async {
            self.admit(&statement)?;
            if control::is_control(&statement.syntax) {
                return Ok(Prepared::of_control(statement.clone(), self.control_columns(&statement.syntax)?));
            }
            let (client, request, planned) = (self.client.clone(), self.begin_request(None), statement.clone());
            let plan = async move { planned.plan(&client, &client.snapshot(&request).await?.0, &request).await };
            Ok(Prepared::new(statement.clone(), self.client.service.run(plan).await?))
        };
        prepared.await.inspect_err(|_| self.fail())
    }

    /// The values must have the Arrow types of the prepared statement's parameters.
    pub async fn execute(&mut self, prepared: &Prepared, values: Vec<ScalarValue>) -> Result<Executed> {
        let expected = prepared.clone();
        let checked = move |plan: &Plan| expected.check(plan, values.len()).map(|()| values.clone());
        let outcome = self.dispatch(prepared.statement().clone(), Some(prepared), checked, None).await;
        outcome.inspect_err(|_| self.fail())
    }

    /// Prepares and executes in one step. `values` are the parameters as JSON has them. A `request`, if given, sets the
    /// time limit and the consistency in place of the session's settings.
    pub async fn run(
        &mut self,
        syntax: ast::Statement,
        values: &[serde_json::Value],
        request: Option<&Request>,
    ) -> Result<Executed> {
        let statement = Arc::new(Statement { syntax, declared: values.iter().map(parameters::evident_type).collect() });
        let (values, zone) = (values.to_vec(), self.settings().zone());
        let read = move |plan: &Plan| parameters::read(&values, &plan.parameters, &zone);
        self.dispatch(statement, None, read, request).await.inspect_err(|_| self.fail())
    }

    async fn dispatch(
        &mut self,
        statement: Arc<Statement>,
        prepared: Option<&Prepared>,
        values: impl Fn(&Plan) -> Result<Vec<ScalarValue>> + Send + Sync + 'static,
        request: Option<&Request>,
    ) -> Result<Executed> {
        self.admit(&statement)?;
        if control::is_control(&statement.syntax) {
            return self.control(&statement.syntax);
        }
        let (client, request) = (self.client.clone(), self.begin_request(request));
        let (plan, prepared) = (prepared.and_then(Prepared::plan), prepared.cloned());
        let work = async move {
            let text = prepared.as_ref().map_or_else(|| prepared::summary(&statement.syntax), Prepared::text);
            let entry = client.node().track_query(&client.database, "sql", &text, false, &request);
            let answer = statement.run(&client, plan, values, &request).await?;
            if let Some(prepared) = prepared {
                prepared.keep(answer.plan.clone());
            }
            Executed::of_answer(answer, entry, request, &client.service)
        };
        self.client.service.run(work).await
    }

    /// Refuses what the state of the transaction does not allow.
    fn admit(&self, statement: &Statement) -> Result<()> {
        let ends_failure = matches!(statement.syntax, ast::Statement::Commit { .. } | ast::Statement::Rollback { .. });
        if ends_failure { Ok(()) } else { self.require_usable(statement.writes()) }
    }

    fn require_usable(&self, writes: bool) -> Result<()> {
        if self.transaction() == Transaction::Failed {
            let message = "current transaction is aborted, commands ignored until end of transaction block";
            return Err(SqlError::new(state::IN_FAILED_SQL_TRANSACTION, message));
        }
        if writes && self.block.as_ref().map_or_else(|| self.settings().is_read_only(), |block| block.is_read_only) {
            return Err(SqlError::new(state::READ_ONLY_SQL_TRANSACTION, "cannot write in a read-only transaction"));
        }
        Ok(())
    }

    fn begin_request(&self, given: Option<&Request>) -> Request {
        let request = given.cloned().unwrap_or_else(|| {
            let longest = self.client.service.limits.query_timeout;
            Request::new(self.settings().statement_timeout().map_or(longest, |limit| limit.min(longest)))
        });
        *self.canceller.0.lock() = Some(request.clone());
        request
    }
}
