//! EJDB's HTTP and WebSocket protocol, under `/_jql/{app}`, and for the application `default` at the root of a port of
//! its own.

mod bulk;
mod collections;
mod socket;

use actix_web::http::{Method, header};
use actix_web::{HttpRequest, HttpResponse, web};
use bytes::Bytes;
use futures::stream::{self, Fuse};
use futures::{StreamExt, TryStreamExt};
use volans_lang::jql::Found;
use volans_lang::target::ShardParameters;
use volans_shared::plan::write::JsonText;
use volans_shared::{Error, Result};

use crate::http::{Context, PlainFailure, blocking};
use collections::{Collections, Documents, Reply, id_of};

pub(super) const ROOT_APPLICATION: &str = "default";
const TEXT: &str = "text/plain; charset=utf-8";
const JSON: &str = "application/json";
const METHODS: &str = "GET, HEAD, POST, PUT, PATCH, DELETE, OPTIONS";
const CHUNK_BYTES: usize = 64 << 10;

pub(super) fn routes(config: &mut web::ServiceConfig) {
    config.service(web::scope("/_jql/{app}").configure(root_routes));
}

pub(super) fn root_routes(config: &mut web::ServiceConfig) {
    config
        .service(web::resource(["", "/"]).to(application))
        .service(web::resource("/{collection}").to(collection))
        .service(web::resource("/{collection}/{id}").to(document))
        .service(web::resource("/{rest:.*}").to(async |request: HttpRequest| no_route(&request)));
}

type Response = Result<HttpResponse, PlainFailure>;

#[derive(serde::Deserialize)]
struct Place {
    app: Option<String>,
    #[serde(default)]
    collection: String,
    #[serde(default)]
    id: String,
}

impl Place {
    fn collections(&self, context: &Context, request: &HttpRequest) -> Result<Collections> {
        Ok(Collections {
            context: context.clone(),
            application: self.app.as_deref().unwrap_or(ROOT_APPLICATION).to_owned(),
            shards: web::Query::<ShardParameters>::from_query(request.query_string())
                .map_err(Error::invalid)?
                .read()?,
        })
    }
}

async fn application(
    context: Context,
    request: HttpRequest,
    place: web::Path<Place>,
    payload: web::Payload,
) -> Response {
    let collections = place.collections(&context, &request)?;
    match *request.method() {
        Method::POST => {
            let body = context.query_body(payload).await?;
            let text = str::from_utf8(&body).map_err(|error| Error::invalid(format!("bad JQL: {error}")))?;
            let hints = request.headers().get("x-hints").and_then(|hints| hints.to_str().ok());
            Ok(rows(collections.query(None, text, hints.is_some_and(|hints| hints.contains("explain"))).await?))
        }
        Method::OPTIONS => {
            let metadata = collections.metadata().await?;
            Ok(HttpResponse::Ok().insert_header((header::ALLOW, METHODS)).content_type(JSON).body(metadata))
        }
        Method::DELETE => {
            collections.remove_all().await?;
            Ok(HttpResponse::Ok().finish())
        }
        Method::GET if request.headers().contains_key(header::UPGRADE) => {
            Ok(socket::open(collections, &request, payload)?)
        }
        _ => no_route(&request),
    }
}

async fn collection(
    context: Context,
    request: HttpRequest,
    place: web::Path<Place>,
    payload: web::Payload,
) -> Response {
    if request.method() != Method::POST {
        return no_route(&request);
    }
    context.writable()?;
    let collections = place.collections(&context, &request)?;
    let content_type = request.headers().get(header::CONTENT_TYPE).map(|value| value.as_bytes().to_ascii_lowercase());
    if content_type.is_some_and(|value| value.starts_with(bulk::MEDIA_TYPE.as_bytes())) {
        return Ok(HttpResponse::Ok().json(bulk::load(&collections, &place.collection, payload).await?));
    }
    let id = collections.add(&place.collection, parsed(&context, payload, JsonText::parse).await?).await?;
    Ok(HttpResponse::Ok().content_type(TEXT).body(id.to_string()))
}

async fn document(context: Context, request: HttpRequest, place: web::Path<Place>, payload: web::Payload) -> Response {
    let (collections, name, id) = (place.collections(&context, &request)?, &place.collection, id_of(&place.id)?);
    match *request.method() {
        Method::GET | Method::HEAD => {
            return Ok(HttpResponse::Ok().content_type(JSON).body(collections.get(name, id).await?));
        }
        Method::PUT => collections.set(name, id, parsed(&context, payload, JsonText::parse).await?).await?,
        Method::PATCH => {
            collections.patch(name, id, parsed(&context, payload, volans_lang::jql::patch::parse).await?).await?
        }
        Method::DELETE => collections.delete(name, id).await?,
        _ => return no_route(&request),
    }
    Ok(HttpResponse::Ok().finish())
}

/// The body of a write.
async fn parsed<T: Send + 'static>(
    context: &Context,
    payload: web::Payload,
    parse: fn(&[u8]) -> Result<T>,
) -> Result<T> {
    // Below this size, parsing is quicker than the trip to another thread.
    const SMALL_BYTES: usize = 16 << 10;
    context.writable()?;
    let body = context.body(payload).await?;
    if body.len() < SMALL_BYTES { parse(&body) } else { blocking(move || parse(&body)).await }
}

fn no_route(request: &HttpRequest) -> Response {
    let known = "POST a query to the application or a document to /{collection}, or GET, PUT, PATCH or DELETE \
                 /{collection}/{id}";
    Err(Error::invalid(format!("{} {} is no JQL request: {known}", request.method(), request.path())).into())
}

/// The plan and a rule, if there is a plan, and then the count, or each row after a line break.
/// If a later page fails, the connection is cut, so that the client does not take the rows for all.
fn rows(mut reply: Reply) -> HttpResponse {
    let mut response = HttpResponse::Ok();
    response.content_type(TEXT);
    let head = reply.plan.take().map_or_else(String::new, |plan| plan + &"-".repeat(20));
    match reply.found {
        Found::Count(count) if head.is_empty() => return response.body(count.to_string()),
        Found::Count(count) => return response.body(format!("{head}\n{count}")),
        Found::Documents(_) => {}
    }
    let next = |(mut chunk, mut documents): (String, Fuse<Documents>)| async move {
        while chunk.len() < CHUNK_BYTES
            && let Some((id, document)) = documents.try_next().await?
        {
            chunk.extend(["\r\n", &id.to_json(), "\t", &document]);
        }
        Ok::<_, Error>((!chunk.is_empty()).then(|| (Bytes::from(chunk), (String::new(), documents))))
    };
    response.streaming(stream::try_unfold((head, reply.into_documents().fuse()), next))
}
