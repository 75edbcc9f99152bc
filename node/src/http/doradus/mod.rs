//! The REST API of Doradus OLAP, at the root of the main port.

mod applications;
mod batches;
mod browser;
mod call;
mod commands;
mod names;
mod queries;
mod shards;
mod statistics;
mod tasks;

use actix_web::body::{self, BoxBody, MessageBody};
use actix_web::dev::{ServiceRequest, ServiceResponse};
use actix_web::error::ErrorInternalServerError;
use actix_web::http::header::{CONTENT_ENCODING, ContentType};
use actix_web::middleware::{Compress, Next, NormalizePath, from_fn};
use actix_web::web::{self, ServiceConfig, delete, get, post};
use actix_web::{HttpRequest, HttpResponse, Resource};
use volans_shared::Result;

use super::PlainFailure;
use super::gate::wrong_method;

type Reply = Result<HttpResponse, PlainFailure>;

/// Names that begin with `_` belong to the node's other routes.
const APPLICATION: &str = "/{app:[^_/][^/]*}";

pub(super) fn routes(config: &mut ServiceConfig) {
    let under_application = |path: &str| resource(&format!("{APPLICATION}{path}"));
    let task = |path| resource(path).get(tasks::show).put(tasks::command);
    config.service(
        web::scope("")
            .wrap(Compress::default())
            .wrap(from_fn(with_length))
            // Doradus's Java client ends some paths with a slash.
            .wrap(NormalizePath::trim())
            .route("/_commands", get().to(commands::list))
            .service(resource("/_applications").get(applications::list).post(applications::create))
            .service(
                resource("/_applications/{app}")
                    .get(applications::show)
                    .put(applications::modify)
                    .post(applications::modify)
                    .delete(applications::delete),
            )
            .route("/_applications/{app}/{key}", delete().to(applications::delete))
            // Doradus's manual gives this spelling too.
            .route("/_application/{app}", post().to(applications::modify))
            .route("/_tasks", get().to(tasks::list))
            .service(Vec::from(["/_tasks/{app}", "/_tasks/{app}/{table}", "/_tasks/{app}/{table}/{task}"].map(task)))
            .route("/_olapp", get().to(browser::page))
            .service(under_application("/_shards").get(shards::list))
            .service(
                under_application("/_shards/{shard}")
                    .get(statistics::show)
                    .post(shards::merge)
                    .put(shards::set_expiry)
                    .delete(shards::delete),
            )
            .service(
                under_application("/{table}/_query").get(queries::objects).put(queries::objects).post(queries::objects),
            )
            .service(
                under_application("/{table}/_aggregate")
                    .get(queries::aggregate)
                    .put(queries::aggregate)
                    .post(queries::aggregate),
            )
            .service(under_application("/{table}/_duplicates").get(queries::duplicates))
            .service(under_application("/{shard}").post(batches::add).put(batches::add).delete(batches::delete)),
    );
}

/// Compression would send a reply in chunks, but Doradus's Java client reads only a body whose length it is told.
async fn with_length(
    request: ServiceRequest,
    next: Next<impl MessageBody + 'static>,
) -> actix_web::Result<ServiceResponse> {
    let response = next.call(request).await?;
    if !response.headers().contains_key(CONTENT_ENCODING) {
        return Ok(response.map_into_boxed_body());
    }
    let (request, response) = response.into_parts();
    let (head, chunks) = response.into_parts();
    let whole = body::to_bytes(chunks).await.map_err(|error| ErrorInternalServerError(error.into()))?;
    Ok(ServiceResponse::new(request, head.set_body(BoxBody::new(whole))))
}

/// Like actix's, but a wrong method is told so in words.
fn resource(path: &str) -> Resource {
    web::resource(path).default_service(web::to(async |request: HttpRequest| {
        HttpResponse::MethodNotAllowed().content_type(ContentType::plaintext()).body(wrong_method(&request))
    }))
}

fn done() -> Reply {
    Ok(HttpResponse::Ok().finish())
}
