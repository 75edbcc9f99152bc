//! A replica's [`Machine`], as openraft sees it. All of its work is done off the async threads.

use std::io;
use std::sync::Arc;

use futures::{Stream, TryStreamExt};
use openraft::RaftSnapshotBuilder;
use openraft::alias::SnapshotOf;
use openraft::storage::{EntryResponder, RaftStateMachine};
use volans_shared::Result;

use super::{LogId, Membership, SnapshotMeta, Types, entry_bytes};
use crate::compute::blocking;
use crate::replica::{Machine, Snapshot};

/// How much of the log one transaction applies.
const APPLY_BYTES: usize = 4 << 20;

#[derive(Clone)]
pub(crate) struct StateMachine(pub(crate) Arc<Machine>);

impl StateMachine {
    async fn run<T: Send + 'static>(&self, work: impl FnOnce(&Machine) -> Result<T> + Send + 'static) -> io::Result<T> {
        let machine = self.0.clone();
        blocking(move || machine.damage.note(work(&machine))).await.map_err(io::Error::other)
    }

    async fn apply_together(&self, entries: Vec<EntryResponder<Types>>) -> io::Result<()> {
        let (entries, responders): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        let outputs = self.run(|machine| machine.apply(entries)).await?;
        let answered = responders.into_iter().zip(outputs).filter_map(|(responder, output)| Some((responder?, output)));
        answered.for_each(|(responder, output)| responder.send(output));
        Ok(())
    }
}

impl RaftStateMachine<Types> for StateMachine {
    type SnapshotData = Snapshot;
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, Membership)> {
        let state = self.0.state();
        Ok((state.applied, Membership::clone(&state.membership)))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let (mut run, mut bytes) = (Vec::new(), 0);
        while let Some(entry) = entries.try_next().await? {
            if bytes >= APPLY_BYTES {
                self.apply_together(std::mem::take(&mut run)).await?;
                bytes = 0;
            }
            bytes += entry_bytes(&entry.0);
            run.push(entry);
        }
        self.apply_together(run).await
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(&mut self, _meta: &SnapshotMeta, snapshot: Snapshot) -> io::Result<()> {
        self.run(|machine| machine.install(snapshot)).await
    }

    /// A snapshot costs next to nothing, so the current one is always the present state.
    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Types, Snapshot>>> {
        let (meta, snapshot) = self.run(Machine::snapshot).await?;
        Ok(meta.last_log_id.is_some().then_some(openraft::Snapshot { meta, snapshot }))
    }
}

impl RaftSnapshotBuilder<Types> for StateMachine {
    type SnapshotData = Snapshot;

    /// Makes the state durable, which is what lets openraft purge the log.
    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, Snapshot>> {
        self.run(|machine| {
            let (meta, snapshot) = machine.snapshot()?;
            machine.checkpoint()?;
            Ok(openraft::Snapshot { meta, snapshot })
        })
        .await
    }
}

#[cfg(test)]
mod tests {
    use openraft::StorageError;
    use openraft::testing::log::{StoreBuilder, Suite};
    use tempfile::TempDir;
    use volans_store::{Folder, RealDisk};

    use super::*;
    use crate::raft::Log;

    struct Builder;

    impl StoreBuilder<Types, Log, StateMachine, TempDir> for Builder {
        async fn build(&self) -> Result<(TempDir, Log, StateMachine), StorageError<Types>> {
            let root = tempfile::tempdir().unwrap();
            let folder = Folder::open(root.path(), Arc::new(RealDisk)).unwrap();
            let (log, state, files) = folder.open_group(1, 1 << 20).unwrap();
            Ok((root, Log::open(log).unwrap(), StateMachine(Arc::new(Machine::open(state, files).unwrap()))))
        }
    }

    #[tokio::test]
    async fn the_stores_pass_the_suite_of_openraft() {
        Suite::test_all(Builder).await.unwrap();
    }
}
