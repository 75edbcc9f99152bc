//! `POST /_query`, and the list of running queries.

use std::sync::Arc;
use std::time::Instant;

use actix_web::http::header::{ACCEPT, HeaderValue};
use actix_web::web::{self, Path, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use parking_lot::Mutex;
use volans_cluster::Request;
use volans_files::output::{ARROW_MEDIA_TYPE, arrow_stream};
use volans_shared::api::{QueryReply, QueryRequest};
use volans_shared::client::segment;
use volans_shared::{Error, ErrorKind, Result};

use super::{Context, Failure, blocking};
use crate::access::Caller;

/// A reply of fewer cells is encoded in less time than it takes to hand it to another thread.
const SMALL_REPLY_CELLS: usize = 2000;

/// The most shards that a notice names.
const NAMED_SHARDS: usize = 5;

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .route("/_query", web::post().to(query))
        .route("/_queries", web::get().to(list))
        .route("/_queries/{id}", web::delete().to(cancel));
}

async fn query(context: Context, http: HttpRequest, payload: Payload) -> Result<HttpResponse, Failure> {
    let request: QueryRequest = serde_json::from_slice(&context.query_body(payload).await?).map_err(|error| {
        Error::invalid(format!(r#"the body must be like {{"app": "Mail", "language": "dql", "query": …}}: {error}"#))
    })?;
    if request.app.is_empty() {
        return Err(Error::invalid("\"app\" must name an application").in_parameter("app").into());
    }
    let context = context.with_options(request.stale, request.timeout_ms);
    let _name = request.id.clone().map(|id| Name::give(&context, id));
    let reply = answer(&context, &request).await?;

    let accepts_arrow = |accept: &HeaderValue| accept.to_str().is_ok_and(|types| types.contains(ARROW_MEDIA_TYPE));
    let arrow = http.headers().get_all(ACCEPT).any(accepts_arrow);
    let small = reply.rows.len() * reply.columns.len() < SMALL_REPLY_CELLS;
    let encode = move || if arrow { arrow_stream(&reply) } else { serde_json::to_vec(&reply).map_err(Error::internal) };
    let body = if small { encode()? } else { blocking(encode).await? };
    Ok(HttpResponse::Ok().content_type(if arrow { ARROW_MEDIA_TYPE } else { "application/json" }).body(body))
}

async fn answer(context: &Context, request: &QueryRequest) -> Result<QueryReply> {
    let started = Instant::now();
    let text = request.query.as_str().map_or_else(|| request.query.to_string(), str::to_owned);
    let mut query = context.query(&request.app, request.language, &text).await?;
    if request.explain {
        query.keep_plans();
    }
    let mut reply = match volans_lang::query(&query, request).await {
        Err(error) if error.kind == ErrorKind::NotFound => {
            return context.application(&request.app).await.and(Err(error));
        }
        reply => reply?,
    };
    let statistics = query.statistics();
    reply.rows_scanned = statistics.rows_scanned;
    reply.shards_read = statistics.shards_read;
    reply.notices.extend(unmerged_notice(&request.app, &statistics.unmerged_shards));
    reply.plan = query.into_plans().map(serde_json::to_value).transpose().map_err(Error::internal)?;
    reply.elapsed_ms = started.elapsed().as_micros() as f64 / 1000.0;
    Ok(reply)
}

fn unmerged_notice(app: &str, shards: &[String]) -> Option<String> {
    let subject = match shards {
        [] => return None,
        [shard] => format!("shard {shard} has"),
        _ if shards.len() <= NAMED_SHARDS => format!("shards {} have", shards.join(", ")),
        _ => format!("shards {} and {} more have", shards[..NAMED_SHARDS].join(", "), shards.len() - NAMED_SHARDS),
    };
    let route = format!("/{}/_shards/{}", segment(app), segment(&shards[0]));
    Some(format!("{subject} unmerged batches, which no query sees until a merge: POST {route}"))
}

async fn list(context: Context) -> HttpResponse {
    let mut queries = context.node().running_queries().await;
    queries.retain(|query| context.caller.may_read(&query.app));
    HttpResponse::Ok().json(queries)
}

async fn cancel(context: Context, id: Path<String>) -> Result<HttpResponse, Failure> {
    if !context.state.named_queries.cancel(&context.caller, &id) {
        context.writable()?.cancel_query(&id).await?;
    }
    Ok(HttpResponse::Ok().finish())
}

/// The running queries that their clients named. By such a name, whoever has the same rights can cancel one.
#[derive(Default)]
pub(super) struct Named(Mutex<Vec<Arc<NamedQuery>>>);

struct NamedQuery {
    caller: Caller,
    name: String,
    request: Request,
}

impl Named {
    /// Several may have one name. False if none has.
    fn cancel(&self, caller: &Caller, name: &str) -> bool {
        let all = self.0.lock();
        let named = all.iter().filter(|query| query.caller.has_rights_of(caller) && query.name == name);
        named.inspect(|query| query.request.cancel()).count() > 0
    }
}

/// Keeps a query in [`Named`] until it is dropped.
struct Name<'a> {
    named: &'a Named,
    query: Arc<NamedQuery>,
}

impl<'a> Name<'a> {
    fn give(context: &'a Context, name: String) -> Self {
        let query = Arc::new(NamedQuery { caller: context.caller.clone(), name, request: context.request().clone() });
        context.state.named_queries.0.lock().push(query.clone());
        Self { named: &context.state.named_queries, query }
    }
}

impl Drop for Name<'_> {
    fn drop(&mut self) {
        self.named.0.lock().retain(|query| !Arc::ptr_eq(query, &self.query));
    }
}
