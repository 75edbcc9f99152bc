//! `POST /_query`, and the list of running queries.

use std::sync::Arc;
use std::time::Instant;

use actix_web::http::header::ACCEPT;
use actix_web::web::{self, Data, Path, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use parking_lot::Mutex;
use volans_cluster::Request;
use volans_files::output::{ARROW_MEDIA_TYPE, arrow_stream};
use volans_shared::api::{Language, PAGES_MEDIA_TYPE, QueryReply, QueryRequest};
use volans_shared::client::segment;
use volans_shared::{Error, ErrorKind, Result};

use super::running::Query;
use super::{Context, Failure, State, pages, sql};
use crate::access::Caller;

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
    let context = context.with_options(request.stale, request.timeout_ms);
    if request.language == Language::Sql {
        let name = request.id.clone().map(|id| Name::give(&context, id));
        return Ok(sql::answer(context, &http, request, name).await?);
    }
    if request.app.is_empty() {
        return Err(Error::invalid("\"app\" must name an application").in_parameter("app").into());
    }
    let accepts = |media: &str| {
        http.headers().get_all(ACCEPT).any(|accept| accept.to_str().is_ok_and(|types| types.contains(media)))
    };
    let (arrow, paged) = (accepts(ARROW_MEDIA_TYPE), accepts(PAGES_MEDIA_TYPE));
    // The other languages compute over whole answers.
    let lists_rows = matches!(request.language, Language::Dql | Language::Jql | Language::Jx);
    let context = if paged && !arrow && lists_rows { context.in_pages() } else { context };
    let name = request.id.clone().map(|id| Name::give(&context, id));
    let (reply, query) = answer(&context, &request).await?;
    if arrow {
        return Ok(HttpResponse::Ok().content_type(ARROW_MEDIA_TYPE).body(pages::encode(reply, arrow_stream).await?));
    } else if !paged {
        return Ok(HttpResponse::Ok().content_type("application/json").body(pages::encode(reply, pages::json).await?));
    }
    let again = async move |query: &Query| {
        // The query keeps its name for as long as it runs.
        let _name = &name;
        volans_lang::query(query, &request).await
    };
    Ok(match query.later_pages(again) {
        Some(rest) => pages::respond(reply, rest),
        None => pages::respond_once(reply).await?,
    })
}

/// The whole answer, or its first page.
async fn answer(context: &Context, request: &QueryRequest) -> Result<(QueryReply, Query)> {
    let started = Instant::now();
    let text = request.query.as_str().map_or_else(|| request.query.to_string(), str::to_owned);
    let mut query = context.query(&request.app, request.language, &text).await?;
    query.widen_first_page();
    if request.explain {
        query.keep_plans();
    }
    let mut reply = match query.one_page(volans_lang::query(&query, request)).await {
        Err(error) if error.kind == ErrorKind::NotFound => {
            return context.application(&request.app).await.and(Err(error));
        }
        reply => reply?,
    };
    let statistics = query.statistics();
    reply.rows_scanned = statistics.rows_scanned;
    reply.shards_read = statistics.shards_read;
    reply.notices.extend(unmerged_notice(&request.app, &statistics.unmerged_shards));
    reply.plan = query.take_plans().map(serde_json::to_value).transpose().map_err(Error::internal)?;
    reply.elapsed_ms = started.elapsed().as_micros() as f64 / 1000.0;
    Ok((reply, query))
}

pub(super) fn unmerged_notice(app: &str, shards: &[String]) -> Option<String> {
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
struct Name {
    state: Data<State>,
    query: Arc<NamedQuery>,
}

impl Name {
    fn give(context: &Context, name: String) -> Self {
        let query = Arc::new(NamedQuery { caller: context.caller.clone(), name, request: context.request().clone() });
        context.state.named_queries.0.lock().push(query.clone());
        Self { state: context.state.clone(), query }
    }
}

impl Drop for Name {
    fn drop(&mut self) {
        self.state.named_queries.0.lock().retain(|query| !Arc::ptr_eq(query, &self.query));
    }
}
