//! A query that keeps answering.
//!
//! Over what arrives, listeners on every node send the columns that the query needs, and the query runs over each
//! window's rows. A running total is the query itself, run again under a new snapshot, so it is exact under updates,
//! deletes and the loss of a node.

mod arrivals;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{ArrayRef, RecordBatch, TimestampMicrosecondArray};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::tree_node::TreeNode;
use datafusion::logical_expr::LogicalPlan;
use futures::TryStreamExt;
use tokio::sync::mpsc;
use volans_cluster::Request;
use volans_cluster::live::{Following, Limits};
use volans_shared::api::Over;
use volans_shared::plan::live::{LivePlan, Windowing};
use volans_shared::plan::{Answer, Filter, Output, Scan, Select, Stage};
use volans_shared::table::Database;

use self::arrivals::Arrivals;
use super::rows::received;
use super::{Rows, Session, prepared};
use crate::catalog::DatabaseTables;
use crate::client::{Client, no_such_database};
use crate::dialect::{OutputColumn, ast};
use crate::error::{Result, SqlError, state};
use crate::query::Run;
use crate::statement::Statement;
use crate::tag::Tag;
use crate::types::SqlType;

/// How often a tail gives what has arrived, and the shortest window.
const TAIL_PERIOD: Duration = Duration::from_millis(200);
/// So many results wait for a reader. Later ones are dropped and counted.
const UNREAD_RESULTS: usize = 32;
/// A running total rests this many times as long as it took, so that it leaves the node to the writers.
const REST_FACTOR: u32 = 4;
const WINDOW_COLUMN: &str = "window_end";

/// How a query is to be followed.
#[derive(Clone, Copy, Debug)]
pub struct Live {
    pub over: Over,
    /// The length of an aggregate's windows.
    pub every: Duration,
    pub limits: Limits,
}

/// Hands results to a reader, and never waits for it.
struct Outbox {
    client: Arc<Client>,
    sender: mpsc::Sender<RecordBatch>,
    missed: usize,
}

impl Session {
    /// Returns once every node listens. The rows end only with an error. A batch without rows is a sign of life, and
    /// [notices](Self::take_notices) may come with any batch.
    pub async fn follow(&self, syntax: ast::Statement, live: Live, opening: &Request) -> Result<Rows> {
        let (client, opening) = (self.client.clone(), opening.clone());
        self.client.service.run(start(client, syntax, live, opening)).await
    }
}

async fn start(client: Arc<Client>, syntax: ast::Statement, live: Live, opening: Request) -> Result<Rows> {
    let ast::Statement::Query(text) = &syntax else { return Err(refusal("it is not a SELECT")) };
    if live.every < TAIL_PERIOD {
        return Err(SqlError::invalid_parameter(format!("a window must last {TAIL_PERIOD:?} or more")));
    }
    require_read(&client)?;
    let (mut database, _) = client.snapshot(&opening).await?;
    if live.over == Over::Live {
        database = with_stream(&client, database, text);
    }
    let query = client.binder(&database, &opening).await?.query(text, &[])?;
    if !query.parameters.is_empty() {
        return Err(refusal("it has parameters"));
    }
    let aggregates = query.plan().exists(|node| Ok(matches!(node, LogicalPlan::Aggregate(_))))?;
    let own_columns = query.columns.clone();
    let window = aggregates.then(|| OutputColumn { name: WINDOW_COLUMN.to_owned(), ty: SqlType::TimestampTz });
    let columns: Vec<OutputColumn> = window.into_iter().chain(own_columns.clone()).collect();

    let arrivals = match live.over {
        Over::Live => Some(Arrivals::new(query, aggregates)?),
        Over::Both if aggregates => None,
        _ => {
            let error = refusal("only an aggregate can go on from what is stored");
            return Err(error.with_hint("A tail runs over live, and shows the rows that arrive."));
        }
    };
    let plan = LivePlan {
        application: client.database.clone(),
        stage: arrivals.as_ref().map_or_else(clock_only, Arrivals::stage),
        windowing: Windowing::Tumbling(if aggregates { live.every } else { TAIL_PERIOD }),
        duration: None,
        from_stored: false,
    };
    // Windows are taken as fast as they can be computed, so only the node's memory bounds them.
    let limits = Limits { backlog_bytes: u32::MAX, ..live.limits };
    let summary = prepared::summary(&syntax);
    let following = client.node().follow(plan, ("sql", &*summary), limits, &opening).await?;

    let (sender, receiver) = mpsc::channel(UNREAD_RESULTS);
    let outbox = Outbox { client: client.clone(), sender, missed: 0 };
    let task = client.service.spawn(async move {
        match arrivals {
            Some(arrivals) => answer_windows(arrivals, aggregates, following, outbox).await,
            None => keep_total(Statement { syntax, declared: Vec::new() }, own_columns, following, outbox).await,
        }
    })?;
    Ok(Rows::of_texts(Tag::new("SELECT"), columns, received(receiver, task)))
}

async fn answer_windows(arrivals: Arrivals, stamps: bool, mut following: Following, mut outbox: Outbox) -> Result<()> {
    let (client, mut missing_nodes) = (outbox.client.clone(), Vec::new());
    while let Some(window) = following.next().await {
        let window = window?;
        require_read(&client)?;
        for node in window.missing_nodes.iter().filter(|node| !missing_nodes.contains(*node)) {
            client.notice(format!("node {node} is not listening, so rows that arrive there may be missing"));
        }
        missing_nodes = window.missing_nodes;
        let Answer::Page(page) = window.answer else { return Err(SqlError::internal("a window has no rows")) };
        if page.rows.is_empty() && !stamps {
            outbox.offer(&[], None)?;
            continue;
        }
        let run = Run {
            node: client.node().clone(),
            snapshot: None,
            request: Request::new(client.service.limits.query_timeout),
            environment: client.service.environment()?,
            parameters: Vec::new(),
        };
        let given = arrivals.batches(page.rows)?;
        let batches = arrivals.query.collect(&run, given).await?;
        outbox.offer(&batches, stamps.then_some(window.due.unwrap_or(window.closed)))?;
    }
    Ok(())
}

async fn keep_total(
    statement: Statement,
    columns: Vec<OutputColumn>,
    mut clock: Following,
    mut outbox: Outbox,
) -> Result<()> {
    let (client, mut plan) = (outbox.client.clone(), None);
    loop {
        require_read(&client)?;
        let (began, moment) = (Instant::now(), jiff::Timestamp::now().as_millisecond());
        let request = Request::new(client.service.limits.query_timeout);
        let answer = statement.run(&client, plan.take(), |_| Ok(Vec::new()), &request).await?;
        let Some(rows) = answer.rows.filter(|_| answer.plan.columns.as_ref() == Some(&columns)) else {
            return Err(SqlError::new(state::FEATURE_NOT_SUPPORTED, "the columns of the live query have changed"));
        };
        let batches: Vec<RecordBatch> = rows.try_collect().await?;
        outbox.offer(&batches, Some(moment))?;
        plan = Some(answer.plan);
        drop(answer.snapshot);

        let rested = Instant::now() + began.elapsed() * REST_FACTOR;
        loop {
            let Some(tick) = clock.next().await else { return Ok(()) };
            tick?;
            if Instant::now() >= rested {
                break;
            }
        }
    }
}

impl Outbox {
    /// `window_end` is in milliseconds since 1970, and becomes the first column.
    fn offer(&mut self, batches: &[RecordBatch], window_end: Option<i64>) -> Result<()> {
        let rows: usize = batches.iter().map(RecordBatch::num_rows).sum();
        let Ok(permit) = self.sender.try_reserve() else {
            self.missed += rows;
            return Ok(());
        };
        if self.missed > 0 {
            self.client.notice(format!("{} rows were missed, since they were not read in time", self.missed));
            self.missed = 0;
        }
        let Some(first) = batches.first().filter(|_| rows > 0) else {
            permit.send(RecordBatch::new_empty(Arc::new(Schema::empty())));
            return Ok(());
        };
        let whole = concat_batches(&first.schema(), batches)?;
        let stamp = |millis: i64| -> ArrayRef {
            Arc::new(TimestampMicrosecondArray::from(vec![millis * 1000; rows]).with_timezone("UTC"))
        };
        let columns = window_end.map(stamp).into_iter().chain(whole.columns().iter().cloned());
        permit.send(RecordBatch::try_from_iter(columns.enumerate().map(|(at, column)| (at.to_string(), column)))?);
        Ok(())
    }
}

/// A stream has no definition, so the one name that a query reads is taken for a stream if nothing else has it. It
/// reads as a collection does.
fn with_stream(client: &Client, database: Arc<Database>, query: &ast::Query) -> Arc<Database> {
    let (tables, mut names) = (DatabaseTables::new(&database), Vec::new());
    let _ = ast::visit_relations(query, |path| {
        names.push(tables.local_name(path).ok());
        ControlFlow::<()>::Continue(())
    });
    match names.as_slice() {
        [Some(name)] if tables.find(name).is_none() => {
            client.notice(format!("no table or collection is named {}, so it is read as a stream", name.text));
            let mut extended = Database::clone(&database);
            extended.collections.push(name.text.clone());
            Arc::new(extended)
        }
        _ => database.clone(),
    }
}

/// Hears nothing. A running total follows it to keep time, and to be listed, limited and cancelled as others are.
fn clock_only() -> Stage {
    Stage::new(Scan::Stream { name: String::new() }, Filter::Const(false), Output::Select(Select::default()))
}

fn require_read(client: &Client) -> Result<()> {
    if client.user.rights.may_read(&client.database) { Ok(()) } else { Err(no_such_database(&client.database)) }
}

fn refusal(reason: &str) -> SqlError {
    SqlError::new(state::FEATURE_NOT_SUPPORTED, format!("the query cannot run live: {reason}"))
}
