//! The routes that show what a node holds and how it is, and the one that removes a node.

mod tables;

use actix_web::web::{self, Data, Path, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use serde::Deserialize;
use serde_json::json;
use volans_shared::Error;

use super::{Context, Failure, State};

const METRICS_MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .configure(tables::routes)
        .route("/_health", web::get().to(health))
        .route("/_health", web::head().to(health))
        .route("/_catalog", web::get().to(catalog))
        .route("/_shards", web::get().to(shards))
        .route("/_cluster", web::get().to(cluster))
        .route("/_cluster/nodes/{id}", web::delete().to(remove_node))
        .route("/_metrics", web::get().to(metrics));
}

async fn health(state: Data<State>) -> Result<HttpResponse, Failure> {
    state.node.health().await?;
    Ok(HttpResponse::Ok().json(json!({"status": "ok"})))
}

async fn catalog(context: Context) -> Result<HttpResponse, Failure> {
    Ok(HttpResponse::Ok().json(context.applications().await?))
}

async fn shards(context: Context, http: HttpRequest) -> Result<HttpResponse, Failure> {
    let app = app(&http)?;
    if let Some(app) = &app {
        context.application(app).await?;
    }
    let mut shards = context.node().shard_reports(app.as_deref(), context.request()).await?;
    shards.retain(|shard| context.caller.may_read(&shard.status.app));
    Ok(HttpResponse::Ok().json(shards))
}

/// The parameter that narrows a route to one application.
pub(super) fn app(http: &HttpRequest) -> Result<Option<String>, Error> {
    #[derive(Deserialize)]
    struct Parameters {
        app: Option<String>,
    }
    Ok(web::Query::<Parameters>::from_query(http.query_string()).map_err(Error::invalid)?.into_inner().app)
}

async fn cluster(context: Context) -> HttpResponse {
    HttpResponse::Ok().json(context.node().report().await)
}

async fn remove_node(context: Context, id: Path<String>) -> Result<HttpResponse, Failure> {
    let node = context.writable()?;
    let id: u64 =
        id.parse().map_err(|_| Error::invalid(format!("'{id}' is no node's id: see `volans cluster status`")))?;
    context.audited("remove node", &id.to_string(), node.remove_node(id, context.request())).await?;
    Ok(HttpResponse::Ok().finish())
}

async fn metrics(context: Context) -> HttpResponse {
    let text = format!("{}{}", context.state.metrics, context.node().metrics());
    HttpResponse::Ok().content_type(METRICS_MEDIA_TYPE).body(text)
}
