//! `POST /_import/{app}/{table}`: the body is a file, or several as `multipart/form-data`.
//!
//! The import runs on a thread of its own. It stops at its next event once nobody listens.

use std::convert::Infallible;
use std::io::{self, Read};

use actix_web::{HttpMessage, HttpRequest, HttpResponse, web};
use bytes::{Buf, Bytes};
use futures::{StreamExt, stream};
use tokio::sync::{Semaphore, mpsc};
use volans_files::import::files_in;
use volans_shared::api::import::{Event, Options};
use volans_shared::{Error, ErrorKind, Result};

use super::{Context, Failure};
use crate::import::Job;

/// One import uses every core, so more at once would only take more memory.
const MAX_IMPORTS: usize = 4;
static IMPORTS: Semaphore = Semaphore::const_new(MAX_IMPORTS);
const QUEUE_LENGTH: usize = 16;

pub(super) fn routes(config: &mut web::ServiceConfig) {
    config.route("/_import/{app}/{table}", web::post().to(import));
}

async fn import(
    context: Context,
    request: HttpRequest,
    path: web::Path<(String, String)>,
    payload: web::Payload,
) -> Result<HttpResponse, Failure> {
    let node = context.writable()?.clone();
    let (app, table) = path.into_inner();
    let job = Job::new(app, table, options(&request)?, &node)?;
    let content_type = request.mime_type().ok().flatten().map(|mime| mime.to_string()).unwrap_or_default();
    let busy = |_| Error::unavailable(format!("this node is running {MAX_IMPORTS} imports already; try again"));
    let turn = IMPORTS.try_acquire().map_err(busy)?;
    let streams_events = job.options.progress;
    let mut body = context.stream(payload)?;
    let (chunks, upload) = mpsc::channel(QUEUE_LENGTH);
    let (events, mut heard) = mpsc::channel(QUEUE_LENGTH);
    let run = move || {
        let watch =
            |event| events.blocking_send(event).map_err(|_| Error::new(ErrorKind::Cancelled, "the client left"));
        let body = job.spool.keep("the body", Upload { chunks: upload, current: Some(Bytes::new()) });
        let outcome = body.and_then(|body| job.run(&node, files_in(body, &content_type)?, &watch));
        drop(turn);
        watch(outcome.map_or_else(Event::Failed, Event::Done))
    };
    std::thread::Builder::new().name("import".into()).spawn(run).map_err(Error::unavailable)?;
    loop {
        let chunk = body.next().await.transpose()?;
        let is_last = chunk.is_none();
        if chunks.send(chunk).await.is_err() || is_last {
            break;
        }
    }
    if streams_events {
        let lines = stream::poll_fn(move |task| heard.poll_recv(task)).map(|event| Ok::<_, Infallible>(line(&event)));
        return Ok(HttpResponse::Ok().content_type("application/x-ndjson").streaming(lines));
    }
    loop {
        match heard.recv().await.ok_or_else(|| Error::internal("the import ended with no result"))? {
            Event::Done(report) => return Ok(HttpResponse::Ok().json(report)),
            Event::Failed(error) => return Err(error.into()),
            Event::Progress { .. } | Event::BadRows { .. } => {}
        }
    }
}

fn line(event: &Event) -> Bytes {
    // Every key is text, so this cannot fail.
    (serde_json::to_string(event).unwrap_or_default() + "\n").into()
}

fn options(request: &HttpRequest) -> Result<Options> {
    let parameters = web::Query::<Vec<(String, String)>>::from_query(request.query_string()).map_err(Error::invalid)?;
    let own = parameters.iter().filter(|(name, _)| !["stale", "timeout_ms"].contains(&name.as_str()));
    Options::parse(own.map(|(name, value)| (name.as_str(), value.as_str())))
}

/// The request's body, as the import's thread reads it. Its end is sent as `None`, so that a handler which was
/// dropped is not taken for a body that is whole.
struct Upload {
    chunks: mpsc::Receiver<Option<Bytes>>,
    current: Option<Bytes>,
}

impl Read for Upload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.as_ref().is_some_and(Bytes::is_empty) {
            self.current = self.chunks.blocking_recv().ok_or(io::ErrorKind::ConnectionAborted)?;
        }
        self.current.as_mut().map_or(Ok(0), |chunk| chunk.reader().read(buffer))
    }
}
