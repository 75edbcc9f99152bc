//! The threads that do heavy work, and the limits on how much of it runs at once.
//!
//! A rayon pool finishes what it has begun before it takes anything new. So each piece of work gets a pool to itself,
//! as wide as the machine, and the kernel shares the cores among the pools. Each [`Class`] of work has its own slots,
//! so a small query waits neither for large ones nor for merges.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use parking_lot::Mutex;
use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};
use volans_engine::Budget;
use volans_raft::task::{blocking, is_simulated, panicked};
use volans_shared::{Error, ErrorKind, Result};

use super::Request;
use super::memory::MemoryPool;

/// Plans and values are walked by recursion, to the depth that the parsers allow.
pub(crate) const STACK_BYTES: usize = 16 << 20;
const SMALL_QUERY_ROWS: u64 = 1 << 20;
/// The size of a table says little of a query that finds a few rows by a key. So one that would have to wait for a slot
/// among the large queries is first given a trial of this long.
const TRIAL: Duration = Duration::from_millis(200);
/// How many small queries run at once, and as many large ones.
const QUERIES_AT_ONCE: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Class {
    SmallQuery,
    LargeQuery,
    /// A short piece of a query over many rows, such as reading its next chunk.
    Step,
    /// Evaluating a write to the documents that a query finds.
    Edit,
    /// Building segments.
    Background,
}

impl Class {
    pub(crate) fn for_rows(rows: u64) -> Self {
        if rows <= SMALL_QUERY_ROWS { Self::SmallQuery } else { Self::LargeQuery }
    }

    /// For a short piece of a query over this many rows.
    pub(crate) fn for_step(rows: u64) -> Self {
        if rows <= SMALL_QUERY_ROWS { Self::SmallQuery } else { Self::Step }
    }
}

pub(crate) struct Compute {
    small: Slots,
    large: Slots,
    steps: Slots,
    edits: Slots,
    background: Slots,
}

impl Compute {
    pub(crate) fn new() -> Self {
        // A merge has steps that use one core, so a few overlap well.
        let merges_at_once = cores().clamp(2, 4);
        Self {
            small: Slots::new("query", QUERIES_AT_ONCE),
            large: Slots::new("query", QUERIES_AT_ONCE),
            steps: Slots::new("query", QUERIES_AT_ONCE),
            edits: Slots::new("edit", QUERIES_AT_ONCE),
            background: Slots::new("merge", merges_at_once),
        }
    }

    fn slots(&self, class: Class) -> &Slots {
        match class {
            Class::SmallQuery => &self.small,
            Class::LargeQuery => &self.large,
            Class::Step => &self.steps,
            Class::Edit => &self.edits,
            Class::Background => &self.background,
        }
    }

    pub(crate) fn is_full(&self, class: Class) -> bool {
        self.slots(class).free.available_permits() == 0
    }

    /// Waits for a free slot.
    pub(crate) async fn admit(&self, class: Class) -> Result<Slot> {
        let slots = self.slots(class);
        let permit = slots.free.clone().acquire_owned().await.map_err(Error::internal)?;
        let pool = if is_simulated() { None } else { Some(slots.take_pool()?) };
        Ok(Slot { pool, idle: slots.idle.clone(), _permit: permit })
    }

    pub(crate) async fn run<T: Send + 'static>(
        &self,
        class: Class,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.admit(class).await?.run(work).await
    }

    /// Runs a query's work under its budget. It may be cut short once, and run again.
    pub(crate) async fn run_query<T: Send + 'static>(
        &self,
        class: Class,
        request: &Request,
        memory: &MemoryPool,
        work: impl FnOnce(Budget) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let admit = |class| async move {
            let slot = tokio::time::timeout_at(request.deadline(), self.admit(class)).await;
            slot.map_err(|_| Error::unavailable("a node is too busy to start the query in time"))?
        };
        if class == Class::LargeQuery && self.is_full(class) {
            let (slot, work, trial) = (admit(Class::Step).await?, work.clone(), Request::new(request.time_left()));
            let budget = trial.budget(memory);
            match tokio::time::timeout(TRIAL, trial.guard(slot.run(move || work(budget)))).await {
                // It may have met the memory that the large queries hold.
                Ok(Err(error)) if error.kind == ErrorKind::Unavailable => {}
                Ok(result) => return result,
                Err(_) => {}
            }
        }
        let (slot, budget) = (admit(class).await?, request.budget(memory));
        slot.run(move || work(budget)).await
    }
}

pub(crate) fn cores() -> usize {
    // Asking the system reads several files.
    static CORES: LazyLock<usize> = LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));
    *CORES
}

pub(crate) fn new_pool(name: &'static str) -> Result<ThreadPool> {
    let pool = ThreadPoolBuilder::new().stack_size(STACK_BYTES).thread_name(move |_| name.to_owned()).build();
    pool.map_err(|error| Error::unavailable(format!("cannot start threads: {error}")))
}

struct Slots {
    thread_name: &'static str,
    free: Arc<Semaphore>,
    /// Pools are made when first needed, and the one used last is used next.
    idle: Arc<Mutex<Vec<Arc<ThreadPool>>>>,
}

impl Slots {
    fn new(thread_name: &'static str, count: usize) -> Self {
        Self { thread_name, free: Arc::new(Semaphore::new(count)), idle: Arc::default() }
    }

    fn take_pool(&self) -> Result<Arc<ThreadPool>> {
        let idle = self.idle.lock().pop();
        idle.map_or_else(|| new_pool(self.thread_name).map(Arc::new), Ok)
    }
}

/// The sole use of one pool.
pub(crate) struct Slot {
    /// Absent in a simulation, which runs all work on its one thread.
    pool: Option<Arc<ThreadPool>>,
    idle: Arc<Mutex<Vec<Arc<ThreadPool>>>>,
    _permit: OwnedSemaphorePermit,
}

impl Slot {
    /// A panic in the work fails it alone.
    pub(crate) async fn run<T: Send + 'static>(self, work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
        let Some(pool) = self.pool.clone() else { return blocking(work).await };
        let (sender, result) = oneshot::channel();
        pool.spawn(move || {
            let result = catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|_| Err(panicked()));
            drop(self);
            sender.send(result).ok();
        });
        result.await.map_err(|_| panicked())?
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.idle.lock().extend(self.pool.take());
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;

    use futures::FutureExt;
    use futures::executor::block_on;

    use super::*;

    #[test]
    fn a_panic_fails_its_query_alone() {
        let compute = Compute::new();
        for _ in 0..=QUERIES_AT_ONCE {
            let failed = block_on(compute.run::<()>(Class::SmallQuery, || panic!("on purpose")));
            assert_eq!(failed.unwrap_err().kind, ErrorKind::Internal);
        }
        assert_eq!(block_on(compute.run(Class::SmallQuery, || Ok(7))), Ok(7));
    }

    #[test]
    fn a_small_query_runs_while_large_ones_and_merges_hold_every_thread() {
        let compute = Compute::new();
        let (release, held) = mpsc::channel::<()>();
        let held = Arc::new(Mutex::new(held));
        for class in [Class::LargeQuery, Class::Background] {
            while !compute.is_full(class) {
                let held = held.clone();
                let hold_all = move || Ok(rayon::broadcast(|_| held.lock().recv().ok()));
                assert!(compute.run(class, hold_all).now_or_never().is_none());
            }
            assert!(compute.admit(class).now_or_never().is_none());
        }
        assert_eq!(block_on(compute.run(Class::SmallQuery, || Ok(7))), Ok(7));
        drop(release);
    }

    #[tokio::test]
    async fn a_quick_query_of_a_large_table_passes_the_queue_and_a_slow_one_waits_in_it() {
        let (compute, memory, request) = (Compute::new(), MemoryPool::new(1 << 20), Request::default());
        let mut taken = Vec::new();
        while !compute.is_full(Class::LargeQuery) {
            taken.push(compute.admit(Class::LargeQuery).await.unwrap());
        }
        assert_eq!(compute.run_query(Class::LargeQuery, &request, &memory, |_| Ok(7)).await, Ok(7));

        let (cut_short, mut was_cut_short) = tokio::sync::watch::channel(false);
        let slow = move |budget: Budget| {
            while !*cut_short.borrow() {
                budget.check().inspect_err(|_| _ = cut_short.send(true))?;
                std::thread::sleep(Duration::from_millis(1));
            }
            Ok(8)
        };
        let free_a_slot = async {
            was_cut_short.changed().await.unwrap();
            taken.pop();
        };
        assert_eq!(tokio::join!(compute.run_query(Class::LargeQuery, &request, &memory, slow), free_a_slot).0, Ok(8));
    }
}
