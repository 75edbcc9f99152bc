//! `GET /_backup` and `POST /_restore`, of all applications or of the one that `app` names.

use std::task::Poll;

use actix_web::web::{self, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use futures::{StreamExt, stream};
use volans_shared::api::Restored;

use super::status::app;
use super::{Context, Failure};

pub(super) fn routes(config: &mut ServiceConfig) {
    config.route("/_backup", web::get().to(backup)).route("/_restore", web::post().to(restore));
}

/// A backup that fails part-way is cut off, which whoever reads it finds out.
async fn backup(context: Context, http: HttpRequest) -> Result<HttpResponse, Failure> {
    // It copies everything at once and pins pages while it runs, which is an operator's business.
    let bytes = context.writable()?.backup(app(&http)?.as_deref(), context.request()).await?;
    // A stream is not polled after an error, so only a whole backup is counted.
    let node = context.node().clone();
    let counted = stream::poll_fn(move |_| {
        node.count_backup();
        Poll::Ready(None)
    });
    Ok(HttpResponse::Ok().content_type("application/octet-stream").streaming(bytes.chain(counted)))
}

async fn restore(context: Context, http: HttpRequest, payload: Payload) -> Result<HttpResponse, Failure> {
    let app = app(&http)?;
    let restoring = context.writable()?.restore(context.stream(payload)?, app.as_deref());
    let applications = context.audited("restore", app.as_deref().unwrap_or("*"), restoring).await?;
    Ok(HttpResponse::Ok().json(Restored { applications }))
}
