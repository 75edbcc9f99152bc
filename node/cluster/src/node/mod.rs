//! The [`Node`]: it wires the layers together, and offers their calls.

mod applications;
mod cluster;
mod documents;
mod metrics;
mod queries;
mod serve;
mod shards;
mod start;
mod tables;
#[cfg(test)]
mod tests;
mod thread;

use std::path::Path;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::task::JoinSet;
use volans_shared::Result;

use self::thread::NodeThread;
use crate::base::Env;
use crate::base::memory::MemoryPool;
use crate::live::Live;
use crate::query::{Coordinator, Reads};
use crate::routing::Router;
use crate::write::{TableWrites, Writes};

/// A running node. Clones share it, and it runs until [`stop`](Self::stop).
///
/// Its futures are `Send`, and run on any executor. A write goes on if its future is dropped; a query does not.
#[derive(Clone)]
pub struct Node(Arc<Layers>);

struct Layers {
    env: Arc<Env>,
    router: Arc<Router>,
    reads: Arc<Reads>,
    coordinator: Coordinator,
    live: Arc<Live>,
    writes: Arc<Writes>,
    tables: Arc<TableWrites>,
    /// The loops that run for as long as the node does.
    background: Mutex<JoinSet<()>>,
    /// Absent if the node runs on its caller's runtime.
    thread: Mutex<Option<NodeThread>>,
}

impl Node {
    pub fn id(&self) -> u64 {
        self.0.env.id
    }

    /// Milliseconds since 1970, by the clock of the settings.
    pub fn now(&self) -> i64 {
        self.0.env.now()
    }

    /// The time by which data may be deleted. After the clock has jumped ahead, it goes on from before the jump until
    /// that has lasted five minutes.
    pub fn trusted_now(&self) -> i64 {
        self.0.env.trusted_now()
    }

    pub fn data_folder(&self) -> &Path {
        &self.0.env.settings.data
    }

    /// Fails unless this many bytes can be stored, and still leave the disk's reserve free.
    pub fn require_disk_space(&self, bytes: u64) -> Result<()> {
        self.0.env.disk_space().require(bytes)
    }

    /// The memory that all running queries share.
    pub fn query_memory(&self) -> &MemoryPool {
        &self.0.env.memory.queries
    }

    /// The memory for replies that wait for their clients.
    pub fn reply_memory(&self) -> &MemoryPool {
        &self.0.env.memory.replies
    }
}
