//! The queries that are running, and their cancellation from any node.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use futures::future::join_all;
use parking_lot::Mutex;
use volans_shared::api::RunningQuery;
use volans_shared::{Error, Result};

use crate::peers::Call;
use crate::{Node, Request};

/// A list shows this much of a query's text.
const SHOWN_BYTES: usize = 4096;

#[derive(Default)]
pub(crate) struct RunningQueries {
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
    node: Node,
    id: String,
}

impl RunningQueries {
    pub(crate) fn list(&self) -> Vec<RunningQuery> {
        let shown = |entry: &Entry| RunningQuery {
            elapsed_ms: entry.began.elapsed().as_millis() as u64,
            ..entry.query.clone()
        };
        self.queries.lock().values().map(shown).collect()
    }

    pub(crate) fn cancel(&self, id: &str) -> bool {
        self.queries.lock().get(id).map(|entry| entry.request.cancel()).is_some()
    }
}

impl Node {
    /// Lists a query, counts it in the metrics, and lets [`cancel_query`](Self::cancel_query) cancel its request.
    pub fn track_query(&self, app: &str, language: &str, text: &str, live: bool, request: &Request) -> Tracked {
        let id = format!("{}-{}", self.id(), self.running().last_number.fetch_add(1, Ordering::Relaxed) + 1);
        let (app, language, text) =
            (app.to_owned(), language.to_owned(), text[..text.floor_char_boundary(SHOWN_BYTES)].to_owned());
        let query = RunningQuery { id: id.clone(), node: self.id(), app, language, text, elapsed_ms: 0, live };
        self.running()
            .queries
            .lock()
            .insert(id.clone(), Entry { query, began: Instant::now(), request: request.clone() });
        Tracked { node: self.clone(), id }
    }

    /// Those of every node that answers, the oldest first.
    pub async fn running_queries(&self) -> Vec<RunningQuery> {
        let mut queries = self.running().list();
        queries.extend(self.poll_peers::<Vec<_>>(|| Call::Queries).await.into_values().flatten());
        queries.sort_by_key(|query| std::cmp::Reverse(query.elapsed_ms));
        queries
    }

    pub async fn cancel_query(&self, id: &str) -> Result<()> {
        let cancel = || Call::Cancel(id.to_owned());
        if self.running().cancel(id) || self.poll_peers(cancel).await.into_values().any(|was_there| was_there) {
            return Ok(());
        }
        Err(Error::not_found(format!("no query with the id {id} is running")))
    }

    /// The replies of the peers that answer at once.
    pub(super) async fn poll_peers<T>(&self, call: impl Fn() -> Call) -> BTreeMap<u64, T>
    where
        T: serde::de::DeserializeOwned + Send + 'static,
    {
        let ask = |peer| {
            let (network, call) = (self.network().clone(), call());
            self.attached(async move { Ok((peer, network.ask(peer, call).await?)) })
        };
        let asked: Vec<_> = self.peers().into_iter().map(ask).collect();
        join_all(asked).await.into_iter().flatten().collect()
    }
}

impl Tracked {
    pub fn id(&self) -> &str {
        &self.id
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        let entry = self.node.running().queries.lock().remove(&self.id);
        if let Some(entry) = entry.filter(|entry| !entry.query.live) {
            self.node.meters().query_ended(entry.began.elapsed());
        }
    }
}
