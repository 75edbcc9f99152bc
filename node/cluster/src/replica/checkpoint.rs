//! Keeps a replica's disk small: makes its state durable, purges its log, and removes the files that it has outgrown.

use std::collections::VecDeque;
use std::sync::Arc;

use volans_raft::task::blocking;
use volans_shared::Result;
use volans_store::FileId;

use super::Replica;
use crate::base::TICK;

/// A group with several members keeps entries for this many ticks, so that a slow follower, or any follower of a new
/// leader, catches up from the log.
const KEPT_TICKS: usize = 6;
/// A few groups together stay within the files that the store keeps open.
const OPENED_AHEAD: usize = 48;

impl Replica {
    pub(crate) async fn checkpoint_regularly(self: Arc<Self>) {
        let mut history = VecDeque::from([0; KEPT_TICKS]);
        loop {
            tokio::time::sleep(TICK).await;
            let applied = self.machine.state().applied_index();
            history.push_back(applied);
            let aged = history.pop_front().unwrap_or(0);
            if self.raft.fault().is_none()
                && let Err(error) = self.checkpoint(if self.raft.is_alone() { applied } else { aged }).await
            {
                self.env.task_failed("checkpoint", &error.context(format_args!("group {}", self.group)));
                self.machine.request_cleanup();
            }
        }
    }

    /// Makes the state durable, and gives back the space of spent files and of the log up to about `purgeable`.
    pub(crate) async fn checkpoint(&self, purgeable: u64) -> Result<()> {
        // A snapshot skips the segments that a follower has, but carries every document.
        self.raft.compact(purgeable, self.machine.file.used_bytes()).await?;
        if self.machine.needs_cleanup() {
            let machine = self.machine.clone();
            blocking(move || machine.clean_up()).await?;
        }
        Ok(())
    }

    /// Reads the newest segments' tables of contents, so that the first query need not. It reports any fault itself.
    pub(crate) async fn open_newest_segments(self: Arc<Self>) {
        let files = self.machine.files.ids().into_iter().rev().filter(|file| !matches!(file, FileId::Batch(_)));
        let open = move || {
            let files = files.take(OPENED_AHEAD).filter_map(|file| self.machine.files.get(file));
            Ok(files.filter(|file| file.segment().is_ok()).count())
        };
        blocking(open).await.ok();
    }
}
