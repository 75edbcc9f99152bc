//! The list of running queries that users see, and their cancellation from any node.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;
use volans_shared::api::RunningQuery;
use volans_shared::{Error, Result};

use crate::base::Request;
use crate::calls::Call;
use crate::routing::Router;

/// A list shows this much of a query's text.
const SHOWN_BYTES: usize = 4096;
const SLOW: Duration = Duration::from_secs(10);

pub(crate) struct RunningQueries {
    router: Arc<Router>,
    last_number: AtomicU64,
    queries: Mutex<BTreeMap<String, Entry>>,
}

struct Entry {
    query: RunningQuery,
    began: Instant,
    request: Request,
}

/// A query is listed until this is dropped.
pub struct Tracked {
    running: Arc<RunningQueries>,
    id: String,
}

impl RunningQueries {
    pub(super) fn new(router: Arc<Router>) -> Self {
        Self { router, last_number: AtomicU64::new(0), queries: Mutex::default() }
    }

    pub(crate) fn track(
        self: &Arc<Self>,
        app: &str,
        language: &str,
        text: &str,
        live: bool,
        request: &Request,
    ) -> Tracked {
        let node = self.router.id();
        let id = format!("{node}-{}", self.last_number.fetch_add(1, Ordering::Relaxed) + 1);
        let (app, language, text) =
            (app.to_owned(), language.to_owned(), text[..text.floor_char_boundary(SHOWN_BYTES)].to_owned());
        let query = RunningQuery { id: id.clone(), node, app, language, text, elapsed_ms: 0, live };
        self.queries.lock().insert(id.clone(), Entry { query, began: Instant::now(), request: request.clone() });
        Tracked { running: self.clone(), id }
    }

    pub(crate) fn list_own(&self) -> Vec<RunningQuery> {
        let shown = |entry: &Entry| RunningQuery {
            elapsed_ms: entry.began.elapsed().as_millis() as u64,
            ..entry.query.clone()
        };
        self.queries.lock().values().map(shown).collect()
    }

    pub(crate) async fn list_all(&self) -> Vec<RunningQuery> {
        let mut queries = self.list_own();
        queries.extend(self.router.poll::<Vec<_>>(Call::ListQueries).await.into_values().flatten());
        queries.sort_by_key(|query| std::cmp::Reverse(query.elapsed_ms));
        queries
    }

    /// False if this node runs no such query.
    pub(crate) fn cancel_own(&self, id: &str) -> bool {
        self.queries.lock().get(id).map(|entry| entry.request.cancel()).is_some()
    }

    pub(crate) async fn cancel(&self, id: &str) -> Result<()> {
        let call = Call::CancelQuery(id.to_owned());
        if self.cancel_own(id) || self.router.poll(call).await.into_values().any(|was_there| was_there) {
            return Ok(());
        }
        Err(Error::not_found(format!("no query with the id {id} is running")))
    }
}

impl Tracked {
    pub fn id(&self) -> &str {
        &self.id
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let entry = self.running.queries.lock().remove(&self.id);
        if let Some(entry) = entry.filter(|entry| !entry.query.live) {
            let (meters, took) = (&self.running.router.env.meters, entry.began.elapsed());
            meters.query_ended(took);
            if took >= SLOW {
                meters.slow_queries.inc();
                // Its text is left out, since it holds what users search for.
                let RunningQuery { id, app, language, .. } = entry.query;
                tracing::warn!(id, app, language, seconds = took.as_secs(), "a query was slow");
            }
        }
    }
}
