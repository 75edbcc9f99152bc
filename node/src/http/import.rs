//! `POST /_import/{app}/{table}`: the body is a file, or several as `multipart/form-data`. `GET` gives the position of a
//! source that is being followed.
//!
//! The import runs on a blocking thread. It stops at its next event once nobody listens.

use std::convert::Infallible;
use std::io::{self, Read};

use actix_web::{HttpMessage, HttpRequest, HttpResponse, web};
use bytes::{Buf, Bytes};
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::sync::{Semaphore, SemaphorePermit, mpsc};
use volans_cluster::Node;
use volans_files::import::{Settings, files_in};
use volans_shared::api::import::Event;
use volans_shared::table::Marker;
use volans_shared::{Error, ErrorKind, Result};

use super::{Context, Failure};
use crate::import::{Job, Once};

/// An import of at most this size takes one core for a moment, and so does not wait behind large ones.
const SMALL_BYTES: usize = 256 << 10;
static SMALL_IMPORTS: Semaphore = Semaphore::const_new(32);
/// One large import uses every core, so more at once would only take more memory.
static LARGE_IMPORTS: Semaphore = Semaphore::const_new(4);
const MAX_WAITING: usize = 256;
static WAITING: Semaphore = Semaphore::const_new(MAX_WAITING);
const QUEUE_LENGTH: usize = 16;
/// An upload asks for room on the disk in steps of this size.
const DISK_STEP_BYTES: u64 = 8 << 20;
const MAX_NAME_BYTES: usize = 1024;

#[derive(Serialize, Deserialize)]
pub(crate) struct SourcePosition {
    pub(crate) position: Option<String>,
}

#[derive(Deserialize)]
struct SourceName {
    source: String,
}

pub(super) fn routes(config: &mut web::ServiceConfig) {
    config.service(web::resource("/_import/{app}/{table}").post(import).get(position));
}

async fn position(
    context: Context,
    request: HttpRequest,
    path: web::Path<(String, String)>,
) -> Result<HttpResponse, Failure> {
    let name = web::Query::<SourceName>::from_query(request.query_string()).map_err(Error::invalid)?;
    let stored = context.node().marker(&path.0, &path.1, &marker_name(&name.source), context.request()).await?;
    Ok(HttpResponse::Ok()
        .json(SourcePosition { position: stored.map(|bytes| String::from_utf8_lossy(&bytes).into_owned()) }))
}

async fn import(
    context: Context,
    request: HttpRequest,
    path: web::Path<(String, String)>,
    payload: web::Payload,
) -> Result<HttpResponse, Failure> {
    let node = context.writable()?.clone();
    let job = job(&request, path.into_inner(), &node)?;
    let content_type = request.mime_type().ok().flatten().map(|mime| mime.to_string()).unwrap_or_default();
    let streams_events = job.settings.progress;
    let (mut body, mut start) = (context.stream(payload)?.fuse(), Vec::new());
    while start.len() <= SMALL_BYTES
        && let Some(chunk) = body.next().await.transpose()?
    {
        start.extend_from_slice(&chunk);
    }
    let permit = admit(if start.len() <= SMALL_BYTES { &SMALL_IMPORTS } else { &LARGE_IMPORTS }).await?;
    let (chunks, upload) = mpsc::channel(QUEUE_LENGTH);
    let (events, mut heard) = mpsc::channel(QUEUE_LENGTH);
    tokio::task::spawn_blocking(move || {
        let watch = |event| match event {
            // Waking the handler for news that it would drop is a good part of a small import's time.
            Event::Progress { .. } if !streams_events && !events.is_closed() => Ok(()),
            event => events.blocking_send(event).map_err(|_| Error::new(ErrorKind::Cancelled, "the client left")),
        };
        let mut upload = Upload { chunks: upload, current: Some(start.into()), node: &node, bytes: 0, fault: None };
        let body = job.spool.keep("the body", &mut upload).map_err(|error| upload.fault.take().unwrap_or(error));
        drop(upload);
        let outcome = body.and_then(|body| job.run(&node, files_in(body, &content_type)?, &watch));
        drop(permit);
        watch(outcome.map_or_else(Event::Failed, Event::Done))
    });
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

async fn admit(running: &'static Semaphore) -> Result<SemaphorePermit<'static>> {
    let busy = |_| Error::unavailable(format!("{MAX_WAITING} imports are waiting at this node already; try again"));
    let _place = WAITING.try_acquire().map_err(busy)?;
    running.acquire().await.map_err(Error::internal)
}

fn line(event: &Event) -> Bytes {
    // Every key is text, so this cannot fail.
    (serde_json::to_string(event).unwrap_or_default() + "\n").into()
}

fn job(request: &HttpRequest, (app, table): (String, String), node: &Node) -> Result<Job> {
    let parameters = web::Query::<Vec<(String, String)>>::from_query(request.query_string()).map_err(Error::invalid)?;
    let is_setting = |name: &str| !["stale", "timeout_ms", "source", "position", "after"].contains(&name);
    let settings =
        parameters.iter().filter(|(name, _)| is_setting(name)).map(|(name, value)| (name.as_str(), value.as_str()));
    let mut job = Job::new(app, table, Settings::parse(settings)?, node)?;
    let given = |wanted: &str| parameters.iter().find(|(name, _)| name == wanted).map(|(_, value)| value.as_str());
    let key = request.headers().get("Idempotency-Key").map(|key| String::from_utf8_lossy(key.as_bytes()));
    let names = [key.as_deref(), given("source"), given("position"), given("after")];
    if names.iter().flatten().any(|name| name.is_empty() || name.len() > MAX_NAME_BYTES) {
        return Err(Error::invalid(format!(
            "an Idempotency-Key, a source and a position each take 1 to {MAX_NAME_BYTES} bytes"
        )));
    }
    job.once = match names {
        [None, None, None, None] => None,
        _ if job.settings.collection => {
            return Err(Error::invalid(
                "a collection is not stored in one write, so it takes no Idempotency-Key or position",
            ));
        }
        [Some(key), None, None, None] => Some(Once::Key(key.to_owned())),
        [None, Some(source), Some(position), after] => {
            let (source, expected) = (marker_name(source), after.map(Vec::from));
            Some(Once::Position(Marker { source, expected, position: position.into(), is_transient: false }))
        }
        _ => return Err(Error::invalid("give either an Idempotency-Key, or both source and position")),
    };
    Ok(job)
}

fn marker_name(source: &str) -> String {
    format!("source:{source}")
}

/// The request's body, as the import's thread reads it. Its end is sent as `None`, so that a handler which was
/// dropped is not taken for a body that is whole.
struct Upload<'a> {
    chunks: mpsc::Receiver<Option<Bytes>>,
    current: Option<Bytes>,
    node: &'a Node,
    bytes: u64,
    /// Why the node would take no more of it.
    fault: Option<Error>,
}

impl Read for Upload<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.current.as_ref().is_some_and(Bytes::is_empty) {
            self.current = self.chunks.blocking_recv().ok_or(io::ErrorKind::ConnectionAborted)?;
        }
        let count = self.current.as_mut().map_or(Ok(0), |chunk| chunk.reader().read(buffer))?;
        self.bytes += count as u64;
        if self.bytes % DISK_STEP_BYTES < count as u64 {
            self.fault = self.node.require_disk_space(DISK_STEP_BYTES).err();
        }
        if self.fault.is_some() { Err(io::ErrorKind::StorageFull.into()) } else { Ok(count) }
    }
}
