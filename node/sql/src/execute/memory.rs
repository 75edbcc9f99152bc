//! DataFusion's memory and spill files. It draws on the same budget as the engine's queries.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::common::{Result, resources_err};
use datafusion::execution::memory_pool::{FairSpillPool, MemoryConsumer, MemoryLimit, MemoryPool, MemoryReservation};
use datafusion::execution::runtime_env::{RuntimeEnv, RuntimeEnvBuilder};

/// Sorts, joins and groupings that do not fit in memory write here, inside the data folder.
const SPILL_FOLDER: &str = "spill";

/// What an operator is granted past the budget is at most one part in so many of it.
const ESSENTIAL_SHARE: usize = 4;
/// Enough to sort a few batches, or to merge a few spill files.
const WORKING_BYTES: usize = 8 << 20;

pub(crate) fn runtime_environment(memory: &volans_cluster::MemoryPool, data: &Path) -> Result<Arc<RuntimeEnv>> {
    let folder = data.join(SPILL_FOLDER);
    // Whatever is there was left by a crash.
    std::fs::remove_dir_all(&folder).ok();
    std::fs::create_dir_all(&folder)?;
    // The rest is kept for the stages that feed DataFusion's operators.
    let shares = FairSpillPool::new(memory.limit() / 4 * 3);
    let pool = SharedPool { shares, used_by_all: memory.counter(), limit: memory.limit() };
    RuntimeEnvBuilder::new().with_memory_pool(Arc::new(pool)).with_temp_file_path(folder).build_arc()
}

#[derive(Debug)]
struct SharedPool {
    /// Divides DataFusion's part among the operators that can spill.
    shares: FairSpillPool,
    /// Counts the engine's memory too.
    used_by_all: Arc<AtomicUsize>,
    limit: usize,
}

impl MemoryPool for SharedPool {
    fn name(&self) -> &str {
        "queries"
    }

    fn register(&self, consumer: &MemoryConsumer) {
        self.shares.register(consumer);
    }

    fn unregister(&self, consumer: &MemoryConsumer) {
        self.shares.unregister(consumer);
    }

    fn grow(&self, reservation: &MemoryReservation, bytes: usize) {
        self.shares.grow(reservation, bytes);
        self.used_by_all.fetch_add(bytes, Ordering::Relaxed);
    }

    fn shrink(&self, reservation: &MemoryReservation, bytes: usize) {
        self.shares.shrink(reservation, bytes);
        self.used_by_all.fetch_sub(bytes, Ordering::Relaxed);
    }

    fn try_grow(&self, reservation: &MemoryReservation, bytes: usize) -> Result<()> {
        // An operator needs a few batches even to spill, or to merge what it has spilled. Refusing it those would fail
        // the query, so it gets them even if others have filled the budget.
        let wanted = reservation.size() + bytes;
        if (reservation.size() == 0 || wanted <= WORKING_BYTES) && wanted <= self.limit / ESSENTIAL_SHARE {
            self.grow(reservation, bytes);
            return Ok(());
        }
        self.shares.try_grow(reservation, bytes)?;
        if self.used_by_all.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes) > self.limit {
            self.shrink(reservation, bytes);
            return resources_err!("{} cannot have {bytes} bytes more of {self}", reservation.consumer().name());
        }
        Ok(())
    }

    fn reserved(&self) -> usize {
        self.shares.reserved()
    }

    fn memory_limit(&self) -> MemoryLimit {
        self.shares.memory_limit()
    }
}

impl fmt::Display for SharedPool {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "the {} MB that this node has for queries", self.limit / 1_000_000)
    }
}
