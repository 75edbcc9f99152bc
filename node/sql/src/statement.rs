//! Plans a statement of any kind, and runs it until it has an outcome.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::{RecordBatch, StringViewArray};
use datafusion::common::ScalarValue;
use futures::{StreamExt, stream};
use volans_cluster::{Request, Snapshot};
use volans_shared::table::Database;

use crate::catalog::Settings;
use crate::client::Client;
use crate::define;
use crate::dialect::{OutputColumn, ast};
use crate::error::{Result, SqlError, state};
use crate::query::{Batches, Query, Reuse, Run};
use crate::service::PlanKey;
use crate::tag::Tag;
use crate::types::SqlType;
use crate::write::{Change, Insert, Outcome, Parameters};

/// A statement that loses this many races in a row gives up, and its client may try again.
const MAX_ATTEMPTS: u32 = 200;
/// The longest pause before a statement that lost a race is run again.
const MAX_BACKOFF: Duration = Duration::from_millis(100);

/// A statement that is bound to one revision of its database.
pub(crate) struct Plan {
    action: Action,
    pub(crate) parameters: Vec<SqlType>,
    /// `None` if it gives no rows.
    pub(crate) columns: Option<Vec<OutputColumn>>,
    revision: u64,
    settings: Settings,
}

enum Action {
    Query(Arc<Query>),
    Explain {
        query: Arc<Query>,
        analyze: bool,
    },
    Insert(Box<Insert>),
    Change(Box<Change>),
    /// A definition is bound as it is run.
    Define,
}

/// What a statement gives. A query's rows are counted as they are read.
pub(crate) struct Answer {
    pub(crate) tag: Tag,
    pub(crate) rows: Option<Batches>,
    pub(crate) plan: Arc<Plan>,
    pub(crate) snapshot: Option<Snapshot>,
}

/// A statement, with the types that its client declared for the parameters.
pub(crate) struct Statement {
    pub(crate) syntax: ast::Statement,
    pub(crate) declared: Vec<Option<SqlType>>,
}

impl Statement {
    pub(crate) fn writes(&self) -> bool {
        use ast::Statement::{Delete, Insert, Update};
        matches!(self.syntax, Insert(_) | Update(_) | Delete(_)) || define::is_definition(&self.syntax)
    }

    pub(crate) async fn plan(&self, client: &Client, database: &Arc<Database>, request: &Request) -> Result<Plan> {
        let mut parameters = Parameters::new(&self.declared);
        let action = match &self.syntax {
            ast::Statement::Query(query) => Action::Query(self.query(query, client, database, request).await?),
            ast::Statement::Explain { statement, analyze, options, .. } => {
                let ast::Statement::Query(query) = statement.as_ref() else {
                    return Err(SqlError::unsupported("EXPLAIN of anything but a query"));
                };
                let analyze = *analyze || explain_analyzes(options.as_deref().unwrap_or_default())?;
                Action::Explain { query: self.query(query, client, database, request).await?, analyze }
            }
            ast::Statement::Insert(insert) => {
                client.require_write(&client.database)?;
                let binder = client.recent_binder(database, request).await?;
                Action::Insert(Box::new(Insert::bind(&binder, insert, &mut parameters)?))
            }
            ast::Statement::Update(update) => {
                client.require_write(&client.database)?;
                let binder = client.binder(database, request).await?;
                Action::Change(Box::new(Change::update(&binder, update, &mut parameters)?))
            }
            ast::Statement::Delete(delete) => {
                client.require_write(&client.database)?;
                let binder = client.binder(database, request).await?;
                Action::Change(Box::new(Change::delete(&binder, delete, &mut parameters)?))
            }
            other if define::is_definition(other) => Action::Define,
            other => return Err(define::unsupported(other)),
        };
        let returned = |returning: &Option<Query>| returning.as_ref().map(|query| query.columns.clone());
        let (parameters, columns) = match &action {
            Action::Query(query) => (query.parameters.clone(), Some(query.columns.clone())),
            Action::Explain { query, .. } => (query.parameters.clone(), Some(vec![text_column("QUERY PLAN")])),
            Action::Insert(insert) => (parameters.into_types(), returned(&insert.returning)),
            Action::Change(change) => (parameters.into_types(), returned(&change.returning)),
            Action::Define => (parameters.into_types(), None),
        };
        Ok(Plan { action, parameters, columns, revision: database.revision, settings: client.settings() })
    }

    async fn query(
        &self,
        query: &ast::Query,
        client: &Client,
        database: &Arc<Database>,
        request: &Request,
    ) -> Result<Arc<Query>> {
        let settings = client.settings();
        let key = PlanKey {
            database: database.name.clone(),
            revision: database.revision,
            zone: settings.zone_name().to_owned(),
            pushes_down: settings.pushes_down(),
            parameters: self.declared.clone(),
            query: query.clone(),
        };
        if let Some(cached) = client.service.plans.get(&key) {
            return Ok(cached);
        }
        let bound = Arc::new(client.binder(database, request).await?.query(query, &self.declared)?);
        if bound.reuse == Reuse::Anyone {
            client.service.plans.insert(key, bound.clone());
        }
        Ok(bound)
    }

    /// Runs the statement under a new snapshot, and again for as long as a concurrent write gets in its way. `plan` is
    /// used if it is still good, and `values` gives the parameters for whichever plan is used.
    pub(crate) async fn run(
        &self,
        client: &Client,
        mut plan: Option<Arc<Plan>>,
        values: impl Fn(&Plan) -> Result<Vec<ScalarValue>>,
        request: &Request,
    ) -> Result<Answer> {
        let (mut attempts, mut turn) = (0, None);
        loop {
            let (database, snapshot) = client.snapshot(request).await?;
            let current = match plan.take().filter(|plan| plan.is_current(&database, client)) {
                Some(plan) => plan,
                None => Arc::new(self.plan(client, &database, request).await?),
            };
            let environment = client.service.environment()?;
            let run = Run {
                node: client.node().clone(),
                snapshot,
                request: request.clone(),
                environment,
                parameters: values(&current)?,
            };
            attempts += 1;
            match self.attempt(&current, client, &database, &run).await {
                Err(error) if error.code == state::SERIALIZATION_FAILURE && attempts < MAX_ATTEMPTS => {}
                outcome => {
                    return outcome.map(|(tag, rows)| Answer { tag, rows, plan: current, snapshot: run.snapshot });
                }
            }
            // Those who lost queue on this node, and keep out of the way of other nodes by a random pause.
            let pause = MAX_BACKOFF.min(Duration::from_millis(2) * attempts).mul_f64(fastrand::f64());
            let queue = current.table().filter(|_| turn.is_none()).map(|id| client.service.queue_for(id));
            let wait = async {
                match queue {
                    Some(queue) => turn = Some(queue.lock_owned().await),
                    None => tokio::time::sleep(pause).await,
                }
                Ok(())
            };
            run.bounded(wait).await?;
            plan = Some(current);
        }
    }

    async fn attempt(
        &self,
        plan: &Plan,
        client: &Client,
        database: &Arc<Database>,
        run: &Run,
    ) -> Result<(Tag, Option<Batches>)> {
        let written = |command, outcome: Outcome| {
            let rows = plan.columns.as_ref().map(|_| stream::iter(outcome.returned).map(Ok).boxed());
            (Tag::counted(command, outcome.rows), rows)
        };
        if matches!(plan.action, Action::Insert(_) | Action::Change(_)) {
            client.require_write(&client.database)?;
        }
        Ok(match &plan.action {
            Action::Query(query) => (Tag::new("SELECT"), Some(query.start(run, Vec::new()).await?)),
            Action::Explain { query, analyze } => {
                (Tag::new("EXPLAIN"), Some(text_rows(&[run.bounded(query.explain(run, *analyze)).await?])?))
            }
            Action::Insert(insert) => written("INSERT", insert.run(client, run).await?),
            Action::Change(change) => written(change.command(), change.run(client, run).await?),
            Action::Define => {
                let binder = client.binder(database, &run.request).await?;
                (define::run(client, &binder, run, &self.syntax).await?, None)
            }
        })
    }
}

impl Plan {
    fn is_current(&self, database: &Database, client: &Client) -> bool {
        let is_reusable = match &self.action {
            Action::Query(query) | Action::Explain { query, .. } => query.reuse == Reuse::Anyone,
            _ => true,
        };
        is_reusable && self.revision == database.revision && self.settings == client.settings()
    }

    /// The id of the table that it writes.
    fn table(&self) -> Option<String> {
        match &self.action {
            Action::Insert(insert) => Some(insert.target.table.id.clone()),
            Action::Change(change) => Some(change.target.table.id.clone()),
            _ => None,
        }
    }
}

fn explain_analyzes(options: &[ast::UtilityOption]) -> Result<bool> {
    let mut analyzes = false;
    for option in options {
        let value = option.arg.as_ref().map_or_else(|| "true".to_owned(), |arg| arg.to_string().to_lowercase());
        match option.name.value.to_lowercase().as_str() {
            "analyze" | "analyse" => analyzes = !["false", "off", "0"].contains(&value.as_str()),
            "format" if value != "text" => return Err(SqlError::unsupported(format!("EXPLAIN in the format {value}"))),
            _ => {}
        }
    }
    Ok(analyzes)
}

pub(crate) fn text_column(name: &str) -> OutputColumn {
    OutputColumn { name: name.to_owned(), ty: SqlType::Text }
}

pub(crate) fn text_rows(columns: &[Vec<String>]) -> Result<Batches> {
    let array = |texts: &Vec<String>| Arc::new(StringViewArray::from_iter_values(texts)) as _;
    let batch =
        RecordBatch::try_from_iter(columns.iter().enumerate().map(|(at, texts)| (at.to_string(), array(texts))))?;
    Ok(stream::iter([Ok(batch)]).boxed())
}
