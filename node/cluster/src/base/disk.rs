//! The reserve of free space that writes leave on the disk.

use std::sync::Arc;

use volans_shared::{Error, Result};
use volans_store::Folder;

use super::NodeId;

/// Kept free for votes, checkpoints and deletions.
const RESERVED_BYTES: u64 = 32 << 20;

#[derive(Clone)]
pub(crate) struct DiskSpace {
    folder: Arc<Folder>,
    node: NodeId,
}

impl DiskSpace {
    pub(crate) fn new(folder: Arc<Folder>, node: NodeId) -> Self {
        Self { folder, node }
    }

    /// Fails unless this many bytes fit twice, once in a log and once as data, and still leave the reserve.
    pub(crate) fn require(&self, bytes: u64) -> Result<()> {
        let free = self.folder.free_bytes()?;
        if free >= bytes.saturating_mul(2).saturating_add(RESERVED_BYTES) {
            return Ok(());
        }
        let (node, free) = (self.node, free >> 20);
        Err(Error::unavailable(format!("the disk of node {node} is full ({free} MiB free): make room, and retry")))
    }
}
