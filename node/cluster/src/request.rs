//! One client request's deadline, cancellation and consistency.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use volans_engine::Budget;
use volans_shared::{Error, ErrorKind, Result};

use crate::Node;

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(60);
/// Keeps arithmetic on deadlines from overflowing.
const MAX_TIMEOUT: Duration = Duration::from_secs(10 * 365 * 24 * 3600);

/// Clones are the same request. Make a new one for each thing that a client asks: a request sees the catalog as it was
/// when it first looked, or newer.
#[derive(Clone)]
pub struct Request {
    deadline: Instant,
    stale: bool,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    is_cancelled: Arc<AtomicBool>,
    cancellation: Notify,
    has_seen_catalog: AtomicBool,
}

impl Default for Request {
    fn default() -> Self {
        Self::new(DEFAULT_TIMEOUT)
    }
}

impl Request {
    pub fn new(timeout: Duration) -> Self {
        Self { deadline: Instant::now() + timeout.min(MAX_TIMEOUT), stale: false, shared: Arc::default() }
    }

    /// A stale request reads any live replica, without a quorum.
    #[must_use]
    pub fn stale(self, stale: bool) -> Self {
        Self { stale, ..self }
    }

    pub fn cancel(&self) {
        self.shared.is_cancelled.store(true, Ordering::SeqCst);
        self.shared.cancellation.notify_waiters();
    }

    pub async fn cancelled(&self) {
        let notified = self.shared.cancellation.notified();
        if !self.shared.is_cancelled.load(Ordering::SeqCst) {
            notified.await;
        }
    }

    /// Fails if it is cancelled, or past its deadline.
    pub fn check(&self) -> Result<()> {
        Budget::check_time(Some(self.deadline), &self.shared.is_cancelled)
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.stale
    }

    pub(crate) fn deadline(&self) -> Instant {
        self.deadline
    }

    /// The end of a wait that is to last no longer than this, nor past the deadline.
    pub(crate) fn within(&self, wait: Duration) -> Instant {
        self.deadline.min(Instant::now() + wait)
    }

    pub(crate) fn has_seen_catalog(&self) -> &AtomicBool {
        &self.shared.has_seen_catalog
    }

    pub(crate) fn budget(&self, node: &Node) -> Budget {
        Budget::new(node.query_memory() as usize, Some(self.deadline), self.shared.is_cancelled.clone())
            .sharing(node.pools().query_memory_used.clone())
    }

    /// Does the work unless the request is cancelled. Dropping this future cancels the request, which stops what the
    /// work has left running on other threads and nodes.
    pub(crate) async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut guard = CancelOnDrop(Some(self));
        let result = tokio::select! {
            biased;
            () = self.cancelled() => Err(Error::new(ErrorKind::Cancelled, "the query was cancelled")),
            result = work => result,
        };
        guard.0.take();
        result
    }
}

struct CancelOnDrop<'a>(Option<&'a Request>);

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(request) = self.0 {
            request.cancel();
        }
    }
}
