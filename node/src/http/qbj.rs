//! `POST /_qbj/{app}`. Its protocol puts every failure in an envelope, with the status 200.

use actix_web::http::header::ContentType;
use actix_web::web::{self, Path, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use volans_lang::qbj::{self, Envelope};
use volans_lang::target::ShardParameters;
use volans_shared::Error;
use volans_shared::api::Language;

use super::{Context, Failure, blocking};

pub(super) fn routes(config: &mut ServiceConfig) {
    config.route("/_qbj/{app}", web::post().to(answer));
}

async fn answer(
    context: Context,
    http: HttpRequest,
    app: Path<String>,
    payload: Payload,
) -> Result<HttpResponse, Failure> {
    let debug = http.query_string().split('&').any(|parameter| parameter == "debug=true");
    let run = async |body: &[u8]| {
        let shard_parameters =
            web::Query::<ShardParameters>::from_query(http.query_string()).map_err(Error::invalid)?;
        let query = context.query(&app, Language::Qbj, &String::from_utf8_lossy(body)).await?;
        Ok::<_, Error>(qbj::answer(&query, &app, shard_parameters.into_inner(), body, debug).await)
    };
    let envelope = match context.query_body(payload).await {
        Ok(body) => run(&body).await.unwrap_or_else(|error| Envelope::refusal(&body, error)),
        Err(error) => Envelope::refusal(&[], error),
    };
    let reply = blocking(move || serde_json::to_vec(&envelope).map_err(Error::internal)).await?;
    Ok(HttpResponse::Ok().content_type(ContentType::json()).body(reply))
}
