//! Bounds the log in bytes and in time. openraft's own limits count only entries.

use std::time::Duration;

use openraft::LogIdOptionExt;
use volans_shared::Result;

use super::Consensus;
use super::status::View;
use super::types::Metrics;
use crate::task::blocking;

/// The leader keeps entries for a follower that it has heard from this lately, up to `MAX_LOG_BYTES`.
const FOLLOWER_SILENCE: Duration = Duration::from_secs(5);
const MAX_LOG_BYTES: u64 = 512 << 20;
/// Past this size of a snapshot, entries are kept even for a silent follower while they are the smaller.
const LARGE_SNAPSHOT_BYTES: u64 = 16 << 20;
/// If a checkpoint takes longer, the next compaction goes on from there.
const CHECKPOINT_TIMEOUT: Duration = Duration::from_secs(2);

impl Consensus {
    /// Makes the state durable, and purges the log up to the index `purgeable`, less what a follower still needs.
    ///
    /// `snapshot_bytes` is about how much a snapshot would send to a follower that is a little behind.
    pub async fn compact(&self, purgeable: u64, snapshot_bytes: u64) -> Result<()> {
        let applied = self.adapter.machine.applied().last();
        if self.metrics(|metrics| metrics.snapshot) < applied {
            self.check(self.raft.trigger().snapshot().await)?;
            let is_built = |metrics: &Metrics| metrics.snapshot >= applied || metrics.running_state.is_err();
            self.raft.wait(Some(CHECKPOINT_TIMEOUT)).metrics(is_built, "checkpoint").await.ok();
        }
        let first_kept = self.metrics(|metrics| metrics.purged.next_index());
        if applied.next_index() <= first_kept {
            return Ok(());
        }
        let log = self.log.clone();
        let log_bytes = blocking(move || Ok(log.file().used_bytes())).await?;
        let is_cheaper_than_snapshot = snapshot_bytes > LARGE_SNAPSHOT_BYTES && log_bytes < snapshot_bytes;
        let max_silence = (!is_cheaper_than_snapshot).then_some(FOLLOWER_SILENCE);
        let slowest = self.view(|view| slowest_follower(view, max_silence)).unwrap_or(u64::MAX);
        let last = if log_bytes > MAX_LOG_BYTES { u64::MAX } else { purgeable.min(slowest) };
        if last >= first_kept.max(1) {
            self.check(self.raft.trigger().purge_log(last).await)?;
        }
        Ok(())
    }
}

/// On a leader, the last index that every follower has, leaving out those that have been silent for too long.
fn slowest_follower(view: &View, max_silence: Option<Duration>) -> Option<u64> {
    let nodes = view.metrics.replication.iter().flatten().map(|(node, _)| *node);
    let awaited = nodes.filter(|&node| max_silence.is_none_or(|max| view.is_heard_within(node, max)));
    awaited.map(|node| view.matched(node).unwrap_or(0)).min()
}
