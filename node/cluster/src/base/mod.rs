//! What every other layer uses: ids, settings, requests, and the node's threads, memory, disk and counters.

mod clock;
pub(crate) mod compute;
mod disk;
pub(crate) mod memory;
mod meters;
mod output;
mod place;
mod request;
pub(crate) mod rows;
mod settings;
mod tasks;

use std::sync::Arc;
use std::time::Duration;

use tokio_util::sync::CancellationToken;
use volans_engine::Budget;
use volans_shared::Error;
use volans_store::Folder;

use self::clock::TrustedClock;
use self::compute::Compute;
pub(crate) use self::disk::DiskSpace;
use self::memory::Memory;
pub(crate) use self::meters::Meters;
pub(crate) use self::output::Output;
pub(crate) use self::place::{Holding, Place, TableInShard, Target};
pub use self::request::Request;
pub use self::settings::{Clock, PeerSettings, Settings};
pub(crate) use self::tasks::Tasks;

pub(crate) type NodeId = u64;
pub(crate) type GroupId = u64;

/// How often background work looks for something to do.
pub(crate) const TICK: Duration = Duration::from_millis(500);

/// The resources of one node.
pub(crate) struct Env {
    pub(crate) id: NodeId,
    /// Grows with each start of the node.
    pub(crate) run: u64,
    pub(crate) settings: Settings,
    pub(crate) folder: Arc<Folder>,
    pub(crate) tasks: Tasks,
    pub(crate) compute: Compute,
    pub(crate) memory: Memory,
    pub(crate) meters: Meters,
    /// Cancelled once the node has failed in a way that only a restart mends.
    pub(crate) has_failed: CancellationToken,
    trusted_clock: TrustedClock,
}

impl Env {
    /// Must be called inside a `LocalSet`, on which the node's actors then run.
    pub(crate) fn new(id: NodeId, run: u64, settings: Settings, folder: Arc<Folder>) -> Self {
        let (tasks, compute, memory) = (Tasks::on_current_thread(), Compute::new(), Memory::new(settings.memory));
        let (trusted_clock, (meters, has_failed)) = (TrustedClock::new((settings.clock)()), Default::default());
        Self { id, run, settings, folder, tasks, compute, memory, meters, has_failed, trusted_clock }
    }

    /// Milliseconds since 1970, by the clock of the settings.
    pub(crate) fn now(&self) -> i64 {
        (self.settings.clock)()
    }

    /// The time by which data may be deleted. It does not follow a jump ahead until that has lasted.
    pub(crate) fn trusted_now(&self) -> i64 {
        self.trusted_clock.now(self.now())
    }

    /// Logs and counts the failure of background work, which has no client to tell.
    pub(crate) fn task_failed(&self, task: &str, error: &Error) {
        tracing::warn!(task, %error, "a task has failed");
        self.meters.tasks_failed.inc();
    }

    pub(crate) fn disk_space(&self) -> DiskSpace {
        DiskSpace::new(self.folder.clone(), self.id)
    }

    /// What the engine may spend on a request: its time, and the memory that all queries share.
    pub(crate) fn budget(&self, request: &Request) -> Budget {
        request.budget(&self.memory.queries)
    }
}
