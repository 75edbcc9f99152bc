//! `/_backup` and `/_restore`, of all applications or of the one that `app` names.

use std::task::Poll;

use actix_web::web::{self, Payload, ServiceConfig};
use actix_web::{HttpRequest, HttpResponse};
use futures::{StreamExt, stream};
use serde::Deserialize;
use volans_lang::dql::schema::validate;
use volans_shared::Error;
use volans_shared::api::Restored;
use volans_shared::schema::Schema;

use super::status::app;
use super::{Context, Failure};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .route("/_backup", web::get().to(backup))
        .route("/_backup", web::post().to(backup))
        .route("/_restore", web::post().to(restore));
}

/// The body names the files that the client has already. A backup that fails part-way is cut off, which whoever reads
/// it finds out.
async fn backup(context: Context, http: HttpRequest, payload: Payload) -> Result<HttpResponse, Failure> {
    // It copies everything at once and pins pages while it runs, which is an operator's business.
    let node = context.writable()?;
    let body = context.body(payload).await?;
    let (known, []) = body.as_chunks() else {
        return Err(Error::invalid("the body must be the fingerprints of files, of 32 bytes each").into());
    };
    let known = known.iter().copied().collect();
    let app = app(&http)?;
    if let Some(app) = &app {
        context.application(app).await?;
    }
    let bytes = node.backup_without(app.as_deref(), known, context.request()).await?;
    // A stream is not polled after an error, so only a whole backup is counted.
    let node = context.node().clone();
    let counted = stream::poll_fn(move |_| {
        node.count_backup();
        Poll::Ready(None)
    });
    Ok(HttpResponse::Ok().content_type("application/octet-stream").streaming(bytes.chain(counted)))
}

async fn restore(context: Context, http: HttpRequest, payload: Payload) -> Result<HttpResponse, Failure> {
    #[derive(Deserialize)]
    struct Names {
        app: Option<String>,
        r#as: Option<String>,
    }
    let (node, backup) = (context.writable()?, context.stream(payload)?);
    let applications = match web::Query::<Names>::from_query(http.query_string()).map_err(Error::invalid)?.into_inner()
    {
        Names { app, r#as: None } => {
            context.audited("restore", app.as_deref().unwrap_or("*"), node.restore(backup, app.as_deref())).await?
        }
        Names { app: Some(app), r#as: Some(name) } => {
            validate(&Schema { name: name.clone(), ..Schema::default() })?;
            context.audited("restore", &name, node.restore_as(backup, &app, &name)).await?
        }
        Names { app: None, .. } => {
            return Err(Error::invalid("`as` renames one application: name it with `app`").into());
        }
    };
    Ok(HttpResponse::Ok().json(Restored { applications }))
}
