//! Query By JSON: nested calls of functions on typed values, and statistics of a network.
//!
//! `call` checks a whole query against the table in `functions`; only then does `evaluate` run it.

mod arithmetic;
mod call;
mod clock;
mod convert;
mod evaluate;
mod functions;
mod kmeans;
mod network;
mod sequences;
mod source;
mod statistics;
mod strings;
mod typed;

use serde::Serialize;
use volans_shared::api::{QueryReply, QueryRequest};
use volans_shared::{Error, Json, Result, Value};

use self::call::{Call, Trace};
use self::evaluate::Evaluator;
use self::typed::Typed;
use crate::Database;
use crate::json::{self, Node};
use crate::target::ShardParameters;

/// The reply to any query, failed or not.
#[derive(Serialize)]
pub struct Envelope {
    id: Json,
    error: bool,
    error_msg: String,
    stack_trace: Option<String>,
    result: Option<Typed>,
}

impl Envelope {
    fn new(query: Option<&Value>, outcome: Result<Typed>, stack_trace: Option<String>) -> Self {
        let id = Json(query.and_then(|query| query.get("id")).cloned().into());
        match outcome {
            Ok(result) => Self { id, error: false, error_msg: String::new(), stack_trace: None, result: Some(result) },
            Err(error) => Self { id, error: true, error_msg: error.message, stack_trace, result: None },
        }
    }

    /// The reply to a query that was not let in.
    pub fn refusal(text: &[u8], error: Error) -> Self {
        Self::new(json::parse(text).ok().as_ref(), Err(error), None)
    }
}

/// Answers the JSON text of a query. With `debug`, a failure comes with the chain of calls that led to it.
pub async fn answer(
    database: &impl Database,
    application: &str,
    shard_parameters: ShardParameters,
    text: &[u8],
    debug: bool,
) -> Envelope {
    let query = match json::parse(text) {
        Ok(query) => query,
        Err(error) => return Envelope::new(None, Err(error), None),
    };
    let mut trace = Trace::default();
    let outcome = match enveloped(&Node::root(&query)).and_then(|call| Call::read(&call, &mut trace)) {
        Ok(call) => Evaluator::new(database, application, shard_parameters, &mut trace).call(call).await,
        Err(error) => Err(error),
    };
    Envelope::new(Some(&query), outcome, debug.then(|| trace.text()))
}

/// Answers as columns and rows. The query may be the call alone, without the envelope around it.
pub async fn query(database: &impl Database, request: &QueryRequest) -> Result<QueryReply> {
    let (query, mut trace) = (json::embedded(&request.query)?, Trace::default());
    let call = {
        let root = Node::root(&query);
        Call::read(&root.member("function").unwrap_or(root), &mut trace)?
    };
    let mut evaluator = Evaluator::new(database, &request.app, ShardParameters::of(request), &mut trace);
    evaluator.explains = request.explain;
    let reply = tabulate(evaluator.call(call).await?.plain());
    Ok(QueryReply { notices: evaluator.notices, ..reply })
}

fn enveloped<'a>(query: &Node<'a>) -> Result<Node<'a>> {
    query.allow(&["id", "function"])?;
    let id = query.require("id")?;
    if id.is_list() || id.is_object() {
        return Err(id.expected("text, a number, a Boolean or null"));
    }
    query.require("function")
}

/// A row for each item of a list, or one for any other value. Records have a column for each attribute.
fn tabulate(result: Value) -> QueryReply {
    const MOST_COLUMNS: usize = 200;
    let rows = if let Value::List(items) = result { items } else { vec![result] };
    let mut names: Vec<String> = Vec::new();
    for row in &rows {
        let members = if let Value::Object(members) = row { &members[..] } else { &[] };
        for (name, _) in members.iter().take(MOST_COLUMNS + 1) {
            if !names.contains(name) {
                names.push(name.clone());
            }
        }
        if members.is_empty() || names.len() > MOST_COLUMNS {
            names.clear();
            break;
        }
    }
    if names.is_empty() {
        return QueryReply::table(vec!["value".into()], 0, rows.into_iter().map(|row| vec![row]).collect());
    }
    let rows = rows.iter().map(|row| names.iter().map(|name| row.get(name).cloned().into()).collect()).collect();
    QueryReply::table(names, 0, rows)
}
