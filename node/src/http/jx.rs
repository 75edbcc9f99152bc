//! `POST /_jx/{app}`.

use actix_web::http::header::ContentType;
use actix_web::web::{self, Path, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use volans_lang::jx;
use volans_lang::target::ShardParameters;
use volans_shared::Error;
use volans_shared::api::Language;

use super::{Context, Failure, blocking};

pub(super) fn routes(config: &mut ServiceConfig) {
    config.route("/_jx/{app}", web::post().to(answer));
}

async fn answer(
    context: Context,
    http: HttpRequest,
    app: Path<String>,
    payload: Payload,
) -> Result<HttpResponse, Failure> {
    let shards = web::Query::<ShardParameters>::from_query(http.query_string()).map_err(Error::invalid)?.read()?;
    let body = context.query_body(payload).await?;
    let query = context.query(&app, Language::Jx, &String::from_utf8_lossy(&body)).await?;
    let reply = jx::answer(&query, &app, &body, shards).await?;
    Ok(HttpResponse::Ok().content_type(ContentType::json()).body(blocking(move || Ok(reply.to_json())).await?))
}
