//! SQL that keeps answering: `POST /_query?over=live|both&every=1s`.

use std::time::Duration;

use actix_web::web::{Bytes, Data, Query};
use actix_web::{HttpRequest, HttpResponse};
use futures::{StreamExt, TryStreamExt, stream};
use serde::Deserialize;
use tokio::sync::mpsc;
use volans_shared::api::{Over, QueryRequest};
use volans_shared::{Error, Result};
use volans_sql::error::SqlError;
use volans_sql::{Live, Rows, Session, Sql, User};

use super::encoder::{Encoder, Form};
use super::read_request;
use crate::config::parse_duration;
use crate::http::{Context, blocking};

const DEFAULT_WINDOW: Duration = Duration::from_secs(1);

#[derive(Deserialize)]
struct Parameters {
    over: Option<Over>,
    every: Option<String>,
}

/// `None` for a query over what is stored.
pub(super) fn wanted(context: &Context, http: &HttpRequest) -> Result<Option<Live>> {
    let parameters = Query::<Parameters>::from_query(http.query_string());
    let Parameters { over, every } = parameters.map_err(|error| Error::invalid(error.to_string()))?.into_inner();
    let Some(over) = over.filter(|over| *over != Over::Stored) else { return Ok(None) };
    let every = every.as_deref().map_or(Ok(DEFAULT_WINDOW), parse_duration);
    let every = every.map_err(|expected| Error::invalid(expected).in_parameter("every"))?;
    Ok(Some(Live { over, every, limits: context.config().live.limits() }))
}

pub(super) async fn answer(
    context: Context,
    http: &HttpRequest,
    request: QueryRequest,
    live: Live,
) -> Result<HttpResponse> {
    let form = match Form::accepted_by(http) {
        Form::Arrow => return Err(Error::invalid("a live query cannot answer in Arrow, which has no notices")),
        Form::Json | Form::Pages => Form::Pages,
        Form::Frames => Form::Frames,
    };
    let sql: Data<Sql> = http.app_data().cloned().ok_or_else(|| Error::internal("the server has no SQL"))?;
    let (text, _) = read_request(&request)?;
    let located = |error: SqlError| Error::from(error.locate(text));
    let mut statements = sql.parse(text).await.map_err(located)?;
    let Some(statement) = statements.pop().filter(|_| statements.is_empty() && !request.explain) else {
        return Err(Error::invalid("a live query is one SELECT, and is not explained").in_parameter("query"));
    };

    let caller = &context.caller;
    let user = User { name: caller.to_string(), rights: context.state.access.sql_rights(caller.clone()) };
    let app = Some(request.app.as_str()).filter(|app| !app.is_empty());
    let session = sql.connect_within(app, user, context.request()).await?;
    let rows = session.follow(statement, live, context.request()).await.map_err(located)?;

    let (revoked, (out, mut parts)) = (context.state.access.revoked(caller), mpsc::channel(1));
    let task = actix_web::rt::spawn(async move {
        tokio::select! {
            outcome = send_rows(session, rows, form, &out) => outcome,
            error = revoked => Err(error),
            () = out.closed() => Ok(()),
        }
    });
    let ending = async move { form.ending(task.await.map_err(Error::internal).flatten()).map(Bytes::from) };
    let parts = stream::poll_fn(move |context| parts.poll_recv(context)).map(Ok).chain(stream::once(ending));
    Ok(HttpResponse::Ok().content_type(form.media_type()).streaming(parts))
}

async fn send_rows(session: Session, mut rows: Rows, form: Form, out: &mpsc::Sender<Bytes>) -> Result<()> {
    let (mut encoder, mut batch) = (Encoder::new(form, Some(&rows))?, None);
    loop {
        let notices = session.take_notices();
        let encode = move || encoder.write_live(batch, notices).map(|bytes| (encoder, bytes));
        let (idle, bytes) = blocking(encode).await?;
        encoder = idle;
        if out.send(Bytes::from(bytes)).await.is_err() {
            return Ok(());
        }
        let Some(next) = rows.try_next().await? else { return Ok(()) };
        batch = Some(next);
    }
}
