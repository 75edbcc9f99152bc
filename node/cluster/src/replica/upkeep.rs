//! Keeps a replica's disk small: checkpoints, purges the log, and sweeps files.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use openraft::LogIdOptionExt;
use volans_shared::Result;
use volans_store::FileId;

use super::leader::is_heard_within;
use super::{Replica, TICK, stopped};
use crate::NodeId;
use crate::compute::blocking;
use crate::raft::Metrics;

/// A group with several members keeps entries for this many ticks, so that a slow follower, or any follower of a new
/// leader, catches up from the log.
const KEPT_TICKS: usize = 6;
/// The leader keeps more for a follower that it has heard from this lately, up to `MAX_LOG_BYTES`.
const FOLLOWER_SILENCE: Duration = Duration::from_secs(5);
const MAX_LOG_BYTES: u64 = 512 << 20;
const LARGE_STATE_BYTES: u64 = 16 << 20;

/// A few groups together stay within the files that the store keeps open.
const OPENED_AHEAD: usize = 48;

pub(super) async fn keep_up(replica: Arc<Replica>) {
    let mut history = VecDeque::from([0; KEPT_TICKS]);
    loop {
        tokio::time::sleep(TICK).await;
        let applied = replica.machine.state().applied_index();
        history.push_back(applied);
        let aged = history.pop_front().unwrap_or(0);
        if replica.fault().is_none()
            && let Err(error) = replica.compact(if replica.is_alone() { applied } else { aged }).await
        {
            tracing::warn!(group = replica.group, %error, "cannot tidy a replica");
            replica.machine.expect_litter();
        }
    }
}

impl Replica {
    /// Makes the state durable, and gives back the space of spent files and of the log up to about `purgeable`.
    pub(crate) async fn compact(&self, purgeable: u64) -> Result<()> {
        let applied = self.machine.state().applied;
        if self.metrics(|metrics| metrics.snapshot) < applied {
            self.raft.trigger().snapshot().await.map_err(|fault| stopped(self.group, fault))?;
            let is_built = |metrics: &Metrics| metrics.snapshot >= applied || metrics.running_state.is_err();
            // If this one is slow, the next tick goes on from where it got to.
            self.raft.wait(Some(4 * TICK)).metrics(is_built, "checkpoint").await.ok();
        }
        let first_kept = self.metrics(|metrics| metrics.purged.next_index());
        if applied.next_index() > first_kept {
            let (log, machine) = (self.log.clone(), self.machine.clone());
            let (log_bytes, state_bytes) =
                blocking(move || Ok((log.file().used_bytes(), machine.file.used_bytes()))).await?;
            // A snapshot skips the segments that a follower has, but carries every document.
            let is_cheaper_than_snapshot = state_bytes > LARGE_STATE_BYTES && log_bytes < state_bytes;
            let silence = (!is_cheaper_than_snapshot).then_some(FOLLOWER_SILENCE);
            let slowest = self.metrics(|metrics| slowest_follower(metrics, silence)).unwrap_or(u64::MAX);
            let last = if log_bytes > MAX_LOG_BYTES { u64::MAX } else { purgeable.min(slowest) };
            if last >= first_kept.max(1) {
                self.raft.trigger().purge_log(last).await.map_err(|fault| stopped(self.group, fault))?;
            }
        }
        if self.machine.may_have_litter() {
            let machine = self.machine.clone();
            blocking(move || machine.tidy()).await?;
        }
        Ok(())
    }
}

/// On a leader, the last index that every follower has, leaving out those that have been silent for too long.
fn slowest_follower(metrics: &Metrics, max_silence: Option<Duration>) -> Option<u64> {
    let counts = |node: NodeId| max_silence.is_none_or(|max| is_heard_within(metrics, node, max));
    let followers = metrics.replication.iter().flatten().filter(|(node, _)| counts(**node));
    followers.map(|(_, matched)| matched.index().unwrap_or(0)).min()
}

/// Reads the newest segments' tables of contents, so that the first query need not. A fault is left for it to report.
pub(super) async fn open_segments(replica: Arc<Replica>) {
    let files = replica.machine.files.ids().into_iter().rev().filter(|file| matches!(file, FileId::Segment(_)));
    let open = move || {
        let files = files.take(OPENED_AHEAD).filter_map(|file| replica.machine.files.get(file));
        Ok(files.filter(|file| file.segment().is_ok()).count())
    };
    blocking(open).await.ok();
}
