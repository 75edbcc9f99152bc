//! A replica's state machine: applies log entries, publishes the state that they lead to, and keeps it on the disk.
//!
//! Everything here blocks, except for reading the state.

mod apply;
mod cleanup;
mod command;
mod requests;
mod snapshot;
mod state;
#[cfg(test)]
mod tests;
pub(crate) mod transfer;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use tokio::sync::watch;
use volans_raft::transport::Stream;
use volans_raft::{Applied, Damage, Entry, StateMachine};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::redb::ReadTransaction;
use volans_store::{DataFiles, FileId, LogFile, StateFile, distrusting};

pub(crate) use self::command::{Command, RequestId, Submission};
use self::snapshot::Snapshot;
pub(crate) use self::state::State;
use crate::base::{DiskSpace, GroupId, Output};
use crate::collection::Collections;
use crate::shard::Version;

pub(crate) const ROWS: Format = Format { name: "a run of rows", version: 1 };

pub(crate) struct Machine {
    pub(crate) file: StateFile,
    pub(crate) files: DataFiles,
    pub(crate) collections: Collections,
    /// Damage that a read has met in the state file.
    pub(crate) damage: Damage,
    pub(crate) disk_space: DiskSpace,
    state: watch::Sender<State>,
    /// Held by whoever changes the state.
    writing: Mutex<Progress>,
    needs_cleanup: AtomicBool,
}

#[derive(Default)]
struct Progress {
    /// What is durable.
    synced: Applied,
    had_collections: bool,
    /// Whether a dropped collection has a damaged page, and so cannot be deleted.
    has_stuck_trash: bool,
}

impl Machine {
    pub(crate) fn open(file: StateFile, files: DataFiles, disk_space: DiskSpace) -> Result<Self> {
        let state = distrusting(|| State::load(&file.begin_read()?))?;
        let machine = Self {
            file,
            files,
            collections: Collections::default(),
            damage: Damage::default(),
            disk_space,
            writing: Mutex::new(Progress { synced: state.applied.clone(), ..Progress::default() }),
            state: watch::Sender::default(),
            needs_cleanup: AtomicBool::new(true),
        };
        machine.publish(state);
        Ok(machine)
    }

    /// Fails if the log has purged entries that the state lacks, as when the state file was put back from a copy.
    pub(crate) fn require_no_gap_to(&self, log: &LogFile, group: GroupId) -> Result<()> {
        let applied = self.state().applied_index();
        match volans_raft::purged_index(log)? {
            Some(purged) if purged > applied => Err(Error::damaged(format!(
                "groups/{group}/state.redb is older than its log: it ends at entry {applied}, and the log has purged \
                 the entries up to {purged}"
            ))),
            _ => Ok(()),
        }
    }

    /// The latest state. Clone it to pin it.
    pub(crate) fn state(&self) -> watch::Ref<'_, State> {
        self.state.borrow()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<State> {
        self.state.subscribe()
    }

    pub(crate) fn has(&self, file: FileId) -> bool {
        self.files.get(file).is_some()
    }

    /// Reads the rows as they are now, and notes any damage that is met.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&ReadTransaction) -> Result<T>) -> Result<T> {
        self.damage.note(self.file.begin_read().and_then(|transaction| read(&transaction)))
    }

    /// The versions of all changed shards appear at once, so a reader sees all of an entry or none of it.
    fn publish(&self, mut state: State) {
        self.state.send_modify(|published| {
            state.succeed(published, &self.files);
            std::mem::swap(published, &mut state);
        });
    }

    /// Publishes a new version of a shard whose files on this replica have changed. It does not block.
    pub(crate) fn republish(&self, shard: u64) {
        self.state.send_modify(|state| {
            if let Some(current) = state.shards.get(&shard) {
                state.versions.insert(shard, Arc::new(Version::new(current.clone(), &self.files)));
            }
        });
        self.request_cleanup();
    }

    fn sync(&self, progress: &mut Progress, applied: &Applied) -> Result<()> {
        if progress.synced != *applied {
            self.sync_files()?;
            progress.synced = applied.clone();
        }
        Ok(())
    }

    /// The data files go first, since the state names them.
    fn sync_files(&self) -> Result<()> {
        self.files.sync()?;
        self.file.sync()
    }

    /// Segments can still be read afterwards.
    pub(crate) fn close(&self) {
        let _writing = self.writing.lock();
        // Closing redb makes its last commit durable, so the batches that it names must be.
        if let Err(error) = self.files.sync() {
            tracing::warn!(%error, "cannot sync a replica's files");
        }
        self.files.close();
        self.file.close();
    }
}

impl StateMachine for Machine {
    type Command = Submission;
    type Output = Result<Output>;
    type Snapshot = Snapshot;

    fn applied(&self) -> Applied {
        self.state().applied.clone()
    }

    fn apply(&self, entries: Vec<Entry<Submission>>) -> Result<Vec<Result<Output>>> {
        let mut progress = self.writing.lock();
        let old = self.state().clone();
        let (state, outputs) = apply::apply(self, &old, &entries)?;
        // After a restart, a node needs its peers' addresses before it can learn what else was committed.
        if state.catalog.members != old.catalog.members {
            self.sync(&mut progress, &state.applied)?;
        }
        let may_free_space = !state.shards.ptr_eq(&old.shards) || !state.collections.ptr_eq(&old.collections);
        self.publish(state);
        if may_free_space {
            progress.had_collections |= !old.collections.is_empty();
            self.request_cleanup();
        }
        Ok(outputs)
    }

    fn checkpoint(&self) -> Result<()> {
        let mut progress = self.writing.lock();
        self.sync(&mut progress, &self.applied())
    }

    fn snapshot(&self) -> Result<(Applied, Snapshot)> {
        self.take_snapshot()
    }

    fn install(&self, snapshot: Snapshot) -> Result<()> {
        self.install_snapshot(snapshot)
    }

    async fn send_snapshot(self: Arc<Self>, snapshot: Snapshot, stream: &mut Stream) -> Result<()> {
        snapshot.send(self, stream).await
    }

    async fn receive_snapshot(self: Arc<Self>, stream: &mut Stream) -> Result<Snapshot> {
        Snapshot::receive(&self, stream).await
    }
}
