//! One client request's deadline, cancellation and consistency.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;
use volans_engine::Budget;
use volans_raft::task::is_simulated;
use volans_shared::{Error, ErrorKind, Result};

use super::memory::MemoryPool;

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
        Budget::check_time(None, &self.shared.is_cancelled)?;
        if Instant::now() > self.deadline {
            return Err(out_of_time());
        }
        Ok(())
    }

    /// Waits until it is cancelled or past its deadline, and says which. It needs a tokio runtime.
    pub async fn ended(&self) -> Error {
        tokio::select! {
            biased;
            () = self.cancelled() => cancelled(),
            () = tokio::time::sleep_until(self.deadline) => out_of_time(),
        }
    }

    pub fn time_left(&self) -> Duration {
        self.deadline.saturating_duration_since(Instant::now())
    }

    pub(crate) fn is_stale(&self) -> bool {
        self.stale
    }

    pub fn deadline(&self) -> Instant {
        self.deadline
    }

    /// The end of a wait that is to last no longer than this, nor past the deadline.
    pub(crate) fn within(&self, wait: Duration) -> Instant {
        self.deadline.min(Instant::now() + wait)
    }

    /// Whether this node's catalog is known to be no older than the request.
    pub(crate) fn has_seen_catalog(&self) -> bool {
        self.shared.has_seen_catalog.load(Ordering::SeqCst)
    }

    pub(crate) fn note_catalog_seen(&self) {
        self.shared.has_seen_catalog.store(true, Ordering::SeqCst);
    }

    /// The engine reads the real clock, so a simulation gives it no deadline.
    pub(crate) fn budget(&self, memory: &MemoryPool) -> Budget {
        let deadline = (!is_simulated()).then(|| std::time::Instant::now() + self.time_left());
        Budget::new(memory.limit(), deadline, self.shared.is_cancelled.clone()).sharing(memory.counter())
    }

    /// Does the work unless the request is cancelled. Dropping this future cancels the request, which stops what the
    /// work has left running on other threads and nodes.
    pub(crate) async fn guard<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut guard = CancelOnDrop(Some(self));
        let result = tokio::select! {
            biased;
            () = self.cancelled() => Err(cancelled()),
            result = work => result,
        };
        guard.0.take();
        result
    }
}

fn cancelled() -> Error {
    Error::new(ErrorKind::Cancelled, "the query was cancelled")
}

fn out_of_time() -> Error {
    Error::limit("the query passed its time limit: narrow it, or allow it more time")
}

struct CancelOnDrop<'a>(Option<&'a Request>);

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        if let Some(request) = self.0 {
            request.cancel();
        }
    }
}
