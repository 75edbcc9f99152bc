//! What every other layer uses: ids, settings, requests, and the node's threads, memory, disk and counters.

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

use volans_engine::Budget;
use volans_store::Folder;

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
}

impl Env {
    /// Must be called inside a `LocalSet`, on which the node's actors then run.
    pub(crate) fn new(id: NodeId, run: u64, settings: Settings, folder: Arc<Folder>) -> Self {
        let (tasks, compute, memory) = (Tasks::on_current_thread(), Compute::new(), Memory::new(settings.memory));
        Self { id, run, settings, folder, tasks, compute, memory, meters: Meters::default() }
    }

    /// Milliseconds since 1970, by the clock of the settings.
    pub(crate) fn now(&self) -> i64 {
        (self.settings.clock)()
    }

    pub(crate) fn disk_space(&self) -> DiskSpace {
        DiskSpace::new(self.folder.clone(), self.id)
    }

    /// What the engine may spend on a request: its time, and the memory that all queries share.
    pub(crate) fn budget(&self, request: &Request) -> Budget {
        request.budget(&self.memory.queries)
    }
}
