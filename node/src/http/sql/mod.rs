//! SQL on `POST /_query`. A request is one session: its statements run in order, and the first error ends it.

mod encoder;
mod live;

use std::time::Instant;

use actix_web::web::{Bytes, Data};
use actix_web::{HttpRequest, HttpResponse};
use futures::{StreamExt, TryStreamExt, stream};
use tokio::sync::mpsc;
use volans_shared::api::{QueryReply, QueryRequest};
use volans_shared::{Error, Result};
use volans_sql::dialect::{self, ast};
use volans_sql::error::SqlError;
use volans_sql::{Executed, Rows, Session, Sql, User};

use self::encoder::{Encoder, Form};
use super::query::unmerged_notice;
use super::{Context, blocking};
use crate::results::Frame;

/// A reply is held back until it has this many bytes, so that an early error can still be told by its status.
const HELD_BYTES: usize = 1 << 20;
/// A batch of fewer cells is encoded in less time than it takes to hand it to another thread.
const SMALL_BATCH_CELLS: usize = 2000;

/// Runs a request's statements, and sends the reply's bytes as they are made.
struct Script {
    sql: Data<Sql>,
    context: Context,
    request: QueryRequest,
    form: Form,
    started: Instant,
    out: mpsc::Sender<Bytes>,
}

/// `held` is kept until the last statement has ended.
pub(super) async fn answer(
    context: Context,
    http: &HttpRequest,
    request: QueryRequest,
    held: impl Sized + 'static,
) -> Result<HttpResponse> {
    if let Some(wanted) = live::wanted(&context, http)? {
        return live::answer(context, http, request, wanted).await;
    }
    let (form, (out, mut parts)) = (Form::accepted_by(http), mpsc::channel(1));
    let slot = context.query_slot().await?;
    let sql = http.app_data().cloned().ok_or_else(|| Error::internal("the server has no SQL"))?;
    let script = Script { sql, context, request, form, started: Instant::now(), out };
    let task = actix_web::rt::spawn(async move {
        let _held = (slot, held);
        tokio::select! {
            outcome = script.run() => outcome,
            () = script.out.closed() => Ok(()),
        }
    });
    let outcome = async { task.await.map_err(Error::internal).flatten() };

    let mut response = HttpResponse::Ok();
    response.content_type(form.media_type());
    let mut first = Vec::new();
    while first.len() < HELD_BYTES && (form != Form::Frames || first.is_empty()) {
        match parts.recv().await {
            Some(part) => first.extend_from_slice(&part),
            None => {
                outcome.await?;
                first.extend(form.ending(Ok(()))?);
                return Ok(response.body(first));
            }
        }
    }
    let ending = stream::once(async move { form.ending(outcome.await).map(Bytes::from) });
    let parts = stream::iter([Bytes::from(first)]).chain(stream::poll_fn(move |context| parts.poll_recv(context)));
    Ok(response.streaming(parts.map(Ok).chain(ending).try_filter(|part| std::future::ready(!part.is_empty()))))
}

impl Script {
    async fn run(&self) -> Result<()> {
        let (text, values) = read_request(&self.request)?;
        let located = |error: SqlError| Error::from(error.locate(text));
        let mut statements = self.sql.parse(text).await.map_err(located)?;
        let last =
            statements.pop().ok_or_else(|| Error::invalid("the query has no statement").in_parameter("query"))?;
        let last = if self.request.explain { explained(last).map_err(located)? } else { last };

        let caller = &self.context.caller;
        let user = User { name: caller.to_string(), rights: self.context.state.access.sql_rights(caller.clone()) };
        let app = Some(self.request.app.as_str()).filter(|app| !app.is_empty());
        let mut session = self.sql.connect_within(app, user, self.context.request()).await?;
        let mut summary = QueryReply::default();
        let count = statements.len();
        for (at, statement) in statements.into_iter().chain([last]).enumerate() {
            let executed = session.run(statement, values, Some(self.context.request())).await.map_err(located)?;
            self.reply(executed, &session, at == count, &mut summary).await?;
        }
        Ok(())
    }

    async fn reply(
        &self,
        executed: Executed,
        session: &Session,
        is_last: bool,
        summary: &mut QueryReply,
    ) -> Result<()> {
        let has_frames = self.form == Form::Frames;
        let (mut encoder, mut tag) = (None, String::new());
        match executed {
            Executed::Rows(mut rows) => {
                let (sent, count) = self.send_rows(&mut rows, is_last || has_frames).await?;
                let statistics = rows.statistics();
                (encoder, summary.matched) = (sent, Some(count));
                summary.rows_scanned += statistics.rows_scanned;
                summary.shards_read += statistics.shards_read;
                summary.notices.extend(unmerged_notice(session.database(), &statistics.unmerged_shards));
            }
            Executed::Done(done) if has_frames => tag = done.to_string(),
            Executed::Done(done) => {
                summary.matched = done.rows;
                summary.notices.push(done.to_string());
                encoder = is_last.then(|| Encoder::new(self.form, None)).transpose()?;
            }
        }
        summary.notices.extend(session.take_notices());
        summary.elapsed_ms = self.started.elapsed().as_micros() as f64 / 1000.0;
        let mut bytes = encoder.map(|encoder| encoder.finish(summary)).transpose()?.unwrap_or_default();
        if has_frames {
            let mut frames = summary.notices.drain(..).map(Frame::Notice).chain([Frame::Done(tag)]);
            frames.try_for_each(|frame| frame.write_to(&mut bytes))?;
        }
        self.send(bytes).await
    }

    /// Reads all rows, since a later one may fail the statement, and sends them if they are `wanted`.
    async fn send_rows(&self, rows: &mut Rows, wanted: bool) -> Result<(Option<Encoder>, u64)> {
        let (mut encoder, mut count) = (wanted.then(|| Encoder::new(self.form, Some(rows))).transpose()?, 0);
        while let Some(batch) = rows.try_next().await? {
            count += batch.num_rows() as u64;
            let Some(mut busy) = encoder.take() else { continue };
            let is_small = batch.num_rows() * batch.num_columns() < SMALL_BATCH_CELLS;
            let encode = move || busy.write(&batch).map(|bytes| (busy, bytes));
            let (idle, bytes) = if is_small { encode()? } else { blocking(encode).await? };
            encoder = Some(idle);
            self.send(bytes).await?;
        }
        Ok((encoder, count))
    }

    /// A client that stops reading keeps its slot only until the time limit.
    async fn send(&self, bytes: Vec<u8>) -> Result<()> {
        tokio::select! {
            biased;
            _ = self.out.send(bytes.into()) => Ok(()),
            ended = self.context.request().ended() => Err(ended),
        }
    }
}

fn read_request(request: &QueryRequest) -> Result<(&str, &[serde_json::Value])> {
    let text =
        request.query.as_str().ok_or_else(|| Error::invalid("SQL is given as a string").in_parameter("query"))?;
    if request.name.is_some() || request.shards.is_some() || request.range.is_some() {
        return Err(Error::invalid("SQL names its own tables, and chooses shards by the column _shard"));
    }
    match &request.params {
        None => Ok((text, &[])),
        Some(serde_json::Value::Array(values)) => Ok((text, values)),
        Some(_) => Err(Error::invalid("\"params\" must be a list, whose first value is $1").in_parameter("params")),
    }
}

fn explained(query: ast::Statement) -> Result<ast::Statement, SqlError> {
    let mut explain = dialect::parse("EXPLAIN SELECT 1")?.remove(0);
    if let ast::Statement::Explain { statement, .. } = &mut explain {
        **statement = query;
    }
    Ok(explain)
}
