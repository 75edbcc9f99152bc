//! How a node is set up, and how it shares out its memory.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::SystemTime;

use volans_store::{Disk, RealDisk};

use crate::transport::Secret;

/// Milliseconds since 1970.
pub type Clock = Arc<dyn Fn() -> i64 + Send + Sync>;

/// Assumed where the machine does not say how much memory it has.
const MODEST_MACHINE_BYTES: u64 = 8 << 30;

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
    /// Local mode, with half of the machine's memory.
    pub fn new(data: impl Into<PathBuf>) -> Self {
        Self {
            data: data.into(),
            http: String::new(),
            memory: machine_memory() / 2,
            replicas: 3,
            peers: None,
            clock: Arc::new(|| system_millis() as i64),
            disk: Arc::new(RealDisk),
        }
    }

    pub(crate) fn cache_bytes(&self) -> u64 {
        self.memory / 2
    }

    pub(crate) fn query_bytes(&self) -> u64 {
        self.memory / 4
    }

    pub(crate) fn merge_bytes(&self) -> u64 {
        self.memory / 4
    }

    /// For writes on their way to a log.
    pub(crate) fn write_bytes(&self) -> u64 {
        (self.memory / 16).clamp(16 << 20, 256 << 20)
    }

    /// For redb's pages, in each replica.
    pub(crate) fn page_cache_bytes(&self) -> usize {
        (self.memory / 32).clamp(4 << 20, 1 << 30) as usize
    }
}

pub(crate) fn system_millis() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0, |elapsed| elapsed.as_millis() as u64)
}

/// The machine's memory, or the container's limit if that is lower.
fn machine_memory() -> u64 {
    let container = std::fs::read_to_string("/sys/fs/cgroup/memory.max").ok().and_then(|max| max.trim().parse().ok());
    let machine = kernel_figure("/proc/meminfo", "MemTotal:").unwrap_or(MODEST_MACHINE_BYTES);
    machine.min(container.unwrap_or(u64::MAX))
}

/// Reads a line such as `MemTotal:  8000 kB`, as bytes.
pub(crate) fn kernel_figure(file: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    let figure = text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?;
    Some(figure.parse::<u64>().ok()? << 10)
}
