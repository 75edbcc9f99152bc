//! The REST API of Doradus OLAP, at the root of the main port.

mod applications;
mod batches;
mod browser;
mod call;
mod queries;
mod shards;
mod statistics;
mod tasks;

use actix_web::http::header::ContentType;
use actix_web::middleware::Compress;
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

/// Like actix's, but a wrong method is told so in words.
fn resource(path: &str) -> Resource {
    web::resource(path).default_service(web::to(async |request: HttpRequest| {
        HttpResponse::MethodNotAllowed().content_type(ContentType::plaintext()).body(wrong_method(&request))
    }))
}

fn done() -> Reply {
    Ok(HttpResponse::Ok().finish())
}
