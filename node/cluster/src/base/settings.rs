//! How a node is set up.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use volans_raft::transport::Secret;
use volans_store::{Disk, RealDisk};

use super::memory::available_bytes;

/// Milliseconds since 1970.
pub type Clock = Arc<dyn Fn() -> i64 + Send + Sync>;

#[derive(Clone)]
pub struct Settings {
    pub data: PathBuf,
    /// Where clients reach this node, as the cluster's status shows it.
    pub http: String,
    /// Bytes for the cache, queries and merges together.
    pub memory: u64,
    /// The voters of each group, once there are that many nodes.
    pub replicas: usize,
    /// Absent in local mode.
    pub peers: Option<PeerSettings>,
    pub clock: Clock,
    pub disk: Arc<dyn Disk>,
}

#[derive(Clone)]
pub struct PeerSettings {
    pub listen: SocketAddr,
    /// Where peers reach this node, if not at `listen`.
    pub advertise: Option<String>,
    pub secret: Secret,
    /// The peer address of any member. Ignored once this node has joined.
    pub join: Option<String>,
}

impl Settings {
    /// Local mode, with half of the memory that the process may use.
    pub fn new(data: impl Into<PathBuf>) -> Self {
        Self {
            data: data.into(),
            http: String::new(),
            memory: available_bytes() / 2,
            replicas: 3,
            peers: None,
            clock: Arc::new(|| SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as i64)),
            disk: Arc::new(RealDisk),
        }
    }
}
