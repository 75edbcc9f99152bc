//! The threads that do heavy work, and the semaphores that let it in.
//!
//! A rayon pool finishes what it has begun before it takes anything new. So each running query has a pool to itself,
//! as wide as the machine, and the kernel shares the cores among them: a small query never waits for a large one.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use volans_shared::{Error, Result};

/// Plans and values are walked by recursion, to the depth that the parsers allow.
pub(crate) const STACK_BYTES: usize = 16 << 20;
const SMALL_QUERY_ROWS: u64 = 1 << 20;
/// How many small queries run at once, and as many large ones.
const QUERIES_AT_ONCE: usize = 4;

pub(crate) struct Compute {
    small: Pools,
    large: Pools,
    merges: Pools,
    merge_memory: Allowance,
    pub(crate) query_memory_used: Arc<AtomicUsize>,
}

impl Compute {
    pub(crate) fn new(merge_bytes: u64) -> Self {
        // A merge has steps that use one core, so a few overlap well.
        let merges_at_once = cores().clamp(2, 4);
        Self {
            small: Pools::new("query", QUERIES_AT_ONCE),
            large: Pools::new("query", QUERIES_AT_ONCE),
            merges: Pools::new("merge", merges_at_once),
            merge_memory: Allowance::new(merge_bytes),
            query_memory_used: Arc::default(),
        }
    }

    /// Waits for a turn to run a query over this many rows.
    pub(crate) async fn admit_query(&self, rows: u64) -> Result<Turn> {
        if rows <= SMALL_QUERY_ROWS { &self.small } else { &self.large }.admit().await
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.small.turns.available_permits() == 0 || self.large.turns.available_permits() == 0
    }

    pub(crate) async fn merge<T: Send + 'static>(
        &self,
        memory: u64,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let _memory = self.merge_memory.take(memory).await?;
        self.merges.admit().await?.run(work).await
    }
}

pub(crate) fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// Pools are made when first needed, and the one used last is used next.
struct Pools {
    name: &'static str,
    turns: Arc<Semaphore>,
    idle: Arc<Mutex<Vec<Arc<ThreadPool>>>>,
}

impl Pools {
    fn new(name: &'static str, count: usize) -> Self {
        Self { name, turns: Arc::new(Semaphore::new(count)), idle: Arc::default() }
    }

    async fn admit(&self) -> Result<Turn> {
        let permit = self.turns.clone().acquire_owned().await.map_err(Error::internal)?;
        let name = self.name;
        let build = || ThreadPoolBuilder::new().stack_size(STACK_BYTES).thread_name(move |_| name.to_owned()).build();
        let idle = self.idle.lock().pop();
        let pool = idle.map_or_else(|| build().map(Arc::new), Ok);
        let pool = pool.map_err(|error| Error::unavailable(format!("cannot start threads: {error}")))?;
        Ok(Turn { pool, home: self.idle.clone(), _permit: permit })
    }
}

/// The sole use of one pool.
pub(crate) struct Turn {
    pool: Arc<ThreadPool>,
    home: Arc<Mutex<Vec<Arc<ThreadPool>>>>,
    _permit: OwnedSemaphorePermit,
}

impl Turn {
    /// A panic in the work fails it alone.
    pub(crate) async fn run<T: Send + 'static>(self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let (sender, result) = oneshot::channel();
        self.pool.clone().spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(panicked()));
            drop(self);
            sender.send(result).ok();
        });
        result.await.map_err(|_| panicked())?
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        self.home.lock().push(self.pool.clone());
    }
}

/// A number of bytes to share. What is larger than all of it waits until it has all of it.
pub(crate) struct Allowance {
    kibibytes: u32,
    free: Arc<Semaphore>,
}

impl Allowance {
    pub(crate) fn new(bytes: u64) -> Self {
        let kibibytes = u32::try_from(bytes >> 10).unwrap_or(u32::MAX).max(1);
        Self { kibibytes, free: Arc::new(Semaphore::new(kibibytes as usize)) }
    }

    pub(crate) async fn take(&self, bytes: u64) -> Result<OwnedSemaphorePermit> {
        let wanted = bytes.div_ceil(1 << 10).min(self.kibibytes.into()) as u32;
        self.free.clone().acquire_many_owned(wanted).await.map_err(Error::internal)
    }
}

/// Runs work that waits for the disk, off the async threads.
pub(crate) async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    joined(tokio::task::spawn_blocking(work).await)
}

pub(crate) fn joined<T>(result: Result<Result<T>, tokio::task::JoinError>) -> Result<T> {
    result.unwrap_or_else(|error| Err(if error.is_panic() { panicked() } else { stopping() }))
}

pub(crate) fn stopping() -> Error {
    Error::unavailable("the node is stopping")
}

pub(crate) fn panicked() -> Error {
    Error::internal("the request met a fault in Volans; the node's log says where")
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures::FutureExt;
    use futures::executor::block_on;
    use volans_shared::ErrorKind;

    use super::*;

    #[test]
    fn a_panic_fails_its_query_alone() {
        let compute = Compute::new(1 << 20);
        for _ in 0..=QUERIES_AT_ONCE {
            let failed = block_on(block_on(compute.admit_query(1)).unwrap().run::<()>(|| panic!("on purpose")));
            assert_eq!(failed.unwrap_err().kind, ErrorKind::Internal);
        }
        assert_eq!(block_on(block_on(compute.admit_query(1)).unwrap().run(|| Ok(7))), Ok(7));
    }

    #[test]
    fn a_small_query_runs_while_large_ones_hold_every_thread() {
        let compute = Compute::new(1 << 20);
        let (release, held) = mpsc::channel::<()>();
        let held = Arc::new(Mutex::new(held));
        for _ in 0..QUERIES_AT_ONCE {
            let held = held.clone();
            let hold_all = move || Ok(rayon::broadcast(|_| held.lock().recv().ok()));
            assert!(block_on(compute.admit_query(u64::MAX)).unwrap().run(hold_all).now_or_never().is_none());
        }
        assert!(compute.admit_query(u64::MAX).now_or_never().is_none());
        assert_eq!(block_on(block_on(compute.admit_query(10)).unwrap().run(|| Ok(7))), Ok(7));
        drop(release);
    }
}
