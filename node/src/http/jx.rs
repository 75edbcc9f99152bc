//! `POST /_jx/{app}`.

use actix_web::http::header::ContentType;
use actix_web::web::{self, Path, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use serde::Deserialize;
use volans_lang::{jx, target};
use volans_shared::Error;
use volans_shared::api::Language;

use super::{Context, Failure, blocking};

#[derive(Deserialize)]
struct Parameters {
    shards: Option<String>,
    range: Option<String>,
}

pub(super) fn routes(config: &mut ServiceConfig) {
    config.route("/_jx/{app}", web::post().to(answer));
}

async fn answer(
    context: Context,
    http: HttpRequest,
    app: Path<String>,
    payload: Payload,
) -> Result<HttpResponse, Failure> {
    let parameters = web::Query::<Parameters>::from_query(http.query_string()).map_err(Error::invalid)?;
    let shards = target::shards(parameters.shards.as_deref(), parameters.range.as_deref())?;
    let body = context.query_body(payload).await?;
    let query = context.query(&app, Language::Jx, &String::from_utf8_lossy(&body)).await?;
    let reply = jx::answer(&query, &app, &body, shards).await?;
    Ok(HttpResponse::Ok().content_type(ContentType::json()).body(blocking(move || Ok(reply.to_json())).await?))
}
