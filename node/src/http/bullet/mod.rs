//! Bullet's routes: queries over what arrives or is stored, and the records that are published to a stream.

mod records;

use std::convert::Infallible;
use std::sync::Arc;
use std::task;
use std::time::Duration;

use actix_web::http::header::CACHE_CONTROL;
use actix_web::{HttpRequest, HttpResponse, ResponseError, web};
use bytes::Bytes;
use futures::stream::{self, LocalBoxStream, StreamExt};
use serde::Deserialize;
use volans_cluster::live::Following;
use volans_engine::Compiled;
use volans_lang::bullet::{Origin, Query, Refusal};
use volans_lang::target::{ShardParameters, Target};
use volans_shared::api::{Language, Over, Window};
use volans_shared::plan::live;
use volans_shared::{Error, Result};

use super::{Context, blocking, error_response};

/// How long a stream of events stays silent at most. It keeps proxies from closing it, and shows a client that left.
const HEARTBEAT: Duration = Duration::from_millis(500);

/// The application, and the stream, table or collection.
type Names = web::Path<(String, String)>;

pub(super) fn routes(config: &mut web::ServiceConfig) {
    let routes = web::scope("/_bullet/{app}/{name}")
        .service(web::resource("/query").post(query))
        .service(web::resource("/sse-query").post(sse_query))
        .service(web::resource("/records").post(records::publish));
    config.service(routes);
}

#[derive(Deserialize)]
struct Parameters {
    #[serde(default)]
    over: Over,
    #[serde(flatten)]
    shard_parameters: ShardParameters,
}

/// Whether the reply can carry more than one result.
#[derive(Clone, Copy, PartialEq)]
enum Reply {
    Single,
    Events,
}

/// A query's results, the last of which may be the error that ended it.
struct Results {
    id: Option<String>,
    windows: LocalBoxStream<'static, Result<Window>>,
}

async fn query(context: Context, http: HttpRequest, names: Names, body: web::Payload) -> Result<HttpResponse, Refused> {
    let mut results = start(&context, &http, names, body, Reply::Single).await?;
    let result = results.windows.next().await.unwrap_or_else(|| Err(Error::unavailable("the node is stopping")))?;
    Ok(HttpResponse::Ok().json(result))
}

async fn sse_query(
    context: Context,
    http: HttpRequest,
    names: Names,
    body: web::Payload,
) -> Result<HttpResponse, Refused> {
    let Results { id, windows } = start(&context, &http, names, body, Reply::Events).await?;
    let events = stream::unfold(windows, |mut windows| async {
        let event = match tokio::time::timeout(HEARTBEAT, windows.next()).await {
            Ok(window) => event(&window?.unwrap_or_else(|error| Refusal::from(error).result())),
            Err(_) => Bytes::from_static(b":\n\n"),
        };
        Some((Ok::<_, Infallible>(event), windows))
    });
    let mut response = HttpResponse::Ok();
    response.content_type("text/event-stream").insert_header((CACHE_CONTROL, "no-cache"));
    if let Some(id) = id {
        response.insert_header(("X-Query-Id", id));
    }
    Ok(response.streaming(events))
}

/// JSON text has no line break, so no record can end its event early.
fn event(window: &Window) -> Bytes {
    // A window always encodes: every key is text.
    format!("data:{}\n\n", serde_json::to_string(window).unwrap_or_default()).into()
}

async fn start(
    context: &Context,
    http: &HttpRequest,
    names: Names,
    body: web::Payload,
    reply: Reply,
) -> Result<Results, Refusal> {
    let (app, name) = names.into_inner();
    let parameters = web::Query::<Parameters>::from_query(http.query_string())
        .map_err(|_| Error::invalid("over takes live, stored or both, and each parameter may come once"))?;
    let text = String::from_utf8(context.query_body(body).await?.to_vec());
    let text = text.map_err(|_| Error::invalid("the query is not UTF-8"))?;
    let (node, settings) = (context.node(), &context.config().live);
    let received = node.now();
    let suits_reply = |query: Query| {
        if query.has_window() && reply == Reply::Single {
            let error = Error::invalid("this route gives one result, and the query has a window");
            return Err(Refusal::new(error, "Send it to sse-query, or leave the window out."));
        }
        Ok(query)
    };

    if parameters.over == Over::Stored {
        let database = context.query(&app, Language::Bullet, &text).await?;
        let target = Target::resolve(&database, &app, &name, parameters.shard_parameters.read()?).await?;
        let query = suits_reply(Query::stored(&text, target, &settings.caps())?)?;
        let result = query.run(&database, &Origin::new(database.id().to_owned(), text, received)).await?;
        return Ok(Results { id: None, windows: stream::iter([Ok(result)]).boxed_local() });
    }

    if parameters.shard_parameters.is_given() {
        let error = Error::invalid("shards and range narrow a stored table, and not what arrives");
        return Err(Refusal::new(error, "Add over=stored, or leave them out."));
    }
    let query = suits_reply(Query::live(&text, &name, &settings.caps())?)?;
    let plan = query.live_plan(&app, parameters.over == Over::Both)?;
    if plan.from_stored {
        let application = node.application(&app, context.request()).await?;
        if application.is_some_and(|application| application.schema.table(&name).is_some()) {
            let error = Error::invalid(format!("over=both is for collections, and {name} is a table"));
            return Err(Refusal::new(error, "Ask over=stored and over=live apart."));
        }
    }
    let following = node.follow(plan, (Language::Bullet.name(), &text), settings.limits(), context.request()).await?;
    let id = following.id().to_owned();
    let windows = results(following, query, Origin::new(id.clone(), text, received));
    Ok(Results { windows: until_revoked(windows, context), id: Some(id) })
}

/// Ends with an error once the caller's token is no longer valid.
fn until_revoked(
    windows: LocalBoxStream<'static, Result<Window>>,
    context: &Context,
) -> LocalBoxStream<'static, Result<Window>> {
    let mut windows = windows.take_until(Box::pin(context.state.access.revoked(&context.caller)));
    let next = move |task: &mut task::Context| {
        windows.poll_next_unpin(task).map(|window| window.or_else(|| windows.take_result().map(Err)))
    };
    stream::poll_fn(next).boxed_local()
}

/// Ends after the first error.
fn results(following: Following, query: Query, origin: Origin) -> LocalBoxStream<'static, Result<Window>> {
    let render = Arc::new(move |window: live::Window| {
        query.result(window, &origin, &|formula| Ok(Compiled::new(formula)?.eval(&[])))
    });
    let next = move |following: Option<Following>| {
        let render = render.clone();
        async move {
            let mut following = following?;
            let window = following.next().await?;
            let result = blocking(move || render(window?)).await;
            let following = result.is_ok().then_some(following);
            Some((result, following))
        }
    };
    stream::unfold(Some(following), next).boxed_local()
}

/// A refusal as Bullet's error body.
#[derive(Debug)]
struct Refused(Refusal);

impl<E: Into<Refusal>> From<E> for Refused {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl std::fmt::Display for Refused {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.error.fmt(out)
    }
}

impl ResponseError for Refused {
    fn error_response(&self) -> HttpResponse {
        error_response(&self.0.error).json(self.0.result())
    }
}
