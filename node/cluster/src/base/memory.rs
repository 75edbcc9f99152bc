//! How `--memory` is shared out, and the two ways of taking from a share: fail at once, or wait.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use volans_shared::{Error, Result};

/// Assumed where the system does not say how much memory it has.
const MODEST_MACHINE_BYTES: u64 = 8 << 30;

pub(crate) struct Memory {
    /// For the process's cache of decoded columns.
    pub(crate) cache_bytes: u64,
    /// For redb's pages, in each replica.
    pub(crate) page_cache_bytes: usize,
    pub(crate) queries: MemoryPool,
    /// For building segments.
    pub(crate) merges: Allowance,
    /// For writes on their way to a log.
    pub(crate) writes: Allowance,
    /// For replies that wait for their clients.
    pub(crate) replies: MemoryPool,
    /// For what live queries have gathered.
    pub(crate) live: MemoryPool,
}

impl Memory {
    pub(crate) fn new(total: u64) -> Self {
        Self {
            cache_bytes: total / 2,
            page_cache_bytes: (total / 128).clamp(1 << 20, 1 << 30) as usize,
            queries: MemoryPool::new(total / 4),
            merges: Allowance::new(total / 4),
            writes: Allowance::new((total / 16).clamp(16 << 20, 256 << 20)),
            replies: MemoryPool::new(total / 4),
            live: MemoryPool::new(total / 4),
        }
    }
}

/// A share of the node's memory. Clones count together.
#[derive(Clone, Debug)]
pub struct MemoryPool {
    limit: usize,
    used: Arc<AtomicUsize>,
}

impl MemoryPool {
    pub(crate) fn new(limit: u64) -> Self {
        Self { limit: usize::try_from(limit).unwrap_or(usize::MAX), used: Arc::default() }
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn used(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    /// The count of bytes in use, for an accountant of its own to add to and subtract from.
    pub fn counter(&self) -> Arc<AtomicUsize> {
        self.used.clone()
    }

    /// A reservation of no bytes, to be resized.
    pub fn reservation(&self) -> Reservation {
        Reservation { pool: self.clone(), bytes: 0 }
    }
}

/// Bytes of a [`MemoryPool`], which are given back when this is dropped.
#[derive(Debug)]
pub struct Reservation {
    pool: MemoryPool,
    bytes: usize,
}

impl Reservation {
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// False, with nothing changed, if growing would pass the pool's limit.
    #[must_use]
    pub fn try_resize(&mut self, bytes: usize) -> bool {
        let resized = |used: usize| {
            let total = (used - self.bytes).saturating_add(bytes);
            (bytes <= self.bytes || total <= self.pool.limit).then_some(total)
        };
        let fits = self.pool.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, resized).is_ok();
        self.bytes = if fits { bytes } else { self.bytes };
        fits
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.pool.used.fetch_sub(self.bytes, Ordering::Relaxed);
    }
}

/// A share that work waits for. Work that is larger than all of it waits until it has all of it.
pub(crate) struct Allowance {
    kibibytes: u32,
    free: Arc<Semaphore>,
}

impl Allowance {
    fn new(bytes: u64) -> Self {
        let kibibytes = u32::try_from(bytes >> 10).unwrap_or(u32::MAX).max(1);
        Self { kibibytes, free: Arc::new(Semaphore::new(kibibytes as usize)) }
    }

    pub(crate) fn limit(&self) -> u64 {
        u64::from(self.kibibytes) << 10
    }

    pub(crate) async fn take(&self, bytes: u64) -> Result<OwnedSemaphorePermit> {
        let wanted = bytes.div_ceil(1 << 10).min(self.kibibytes.into()) as u32;
        self.free.clone().acquire_many_owned(wanted).await.map_err(Error::internal)
    }
}

/// The machine's memory, or the limit of the process's control group if that is lower.
pub(super) fn available_bytes() -> u64 {
    let groups = std::fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let machine = kernel_figure("/proc/meminfo", "MemTotal:").unwrap_or(MODEST_MACHINE_BYTES);
    machine.min(cgroup_limit(Path::new("/sys/fs/cgroup"), &groups).unwrap_or(u64::MAX))
}

/// The lowest limit of the process's control groups and their ancestors, in either version of the hierarchy.
fn cgroup_limit(mount: &Path, groups: &str) -> Option<u64> {
    let lowest_limit = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, files) = match controllers {
            "" => (mount.to_owned(), &["memory.max", "memory.high"][..]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (mount.join("memory"), &["memory.limit_in_bytes"][..])
            }
            _ => return None,
        };
        let folders = Path::new(group.trim_start_matches('/')).ancestors().map(|group| root.join(group));
        let paths = folders.flat_map(|folder| files.iter().map(move |file| folder.join(file)));
        paths.filter_map(|path| std::fs::read_to_string(path).ok()?.trim().parse::<u64>().ok()).min()
    };
    groups.lines().filter_map(lowest_limit).min()
}

pub(crate) fn resident_bytes() -> u64 {
    kernel_figure("/proc/self/status", "VmRSS:").unwrap_or(0)
}

/// Reads a line such as `MemTotal:  8000 kB`, as bytes.
fn kernel_figure(file: &str, label: &str) -> Option<u64> {
    let text = std::fs::read_to_string(file).ok()?;
    let figure = text.lines().find_map(|line| line.strip_prefix(label))?.split_whitespace().next()?;
    Some(figure.parse::<u64>().ok()? << 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reservations_keep_to_their_pool_together() {
        let pool = MemoryPool::new(100);
        let (mut first, mut second) = (pool.reservation(), pool.reservation());
        assert!(first.try_resize(70) && !second.try_resize(31) && second.try_resize(30));
        assert!(first.try_resize(10) && second.try_resize(90));
        drop(second);
        assert_eq!(pool.used(), 10);
    }

    #[test]
    fn the_lowest_limit_of_the_own_control_group_and_its_ancestors_counts() {
        let mount = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("system.slice/memory.max", "900"),
            ("system.slice/volans.service/memory.max", "max"),
            ("system.slice/other.service/memory.max", "500"),
            ("memory/docker/memory.limit_in_bytes", "700"),
        ] {
            let path = mount.path().join(file);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, format!("{limit}\n")).unwrap();
        }
        let limit = |groups| cgroup_limit(mount.path(), groups);
        assert_eq!(limit("0::/system.slice/volans.service\n"), Some(900));
        assert_eq!(limit("0::/system.slice/other.service\n"), Some(500));
        assert_eq!(limit("5:cpu:/other\n4:memory:/docker/abc\n0::/\n"), Some(700));
        assert_eq!(limit("0::/\n"), None);
    }
}
