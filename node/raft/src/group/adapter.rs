//! A [`StateMachine`], as openraft sees it: with its types erased, and its work done off the async threads.

use std::any::Any;
use std::io;
use std::sync::Arc;

use async_trait::async_trait;
use futures::TryStreamExt;
use openraft::RaftSnapshotBuilder;
use openraft::alias::SnapshotOf;
use openraft::storage::{EntryResponder, RaftStateMachine};
use volans_shared::{Error, Result};

use super::types::{LogId, Membership, RaftEntry, RawOutput, SnapshotMeta, Types, entry_bytes};
use super::{Applied, Entry, StateMachine};
use crate::Damage;
use crate::task::blocking;
use crate::transport::Stream;

/// How much of the log one call of `apply` is given.
const APPLY_BYTES: usize = 4 << 20;

pub(super) type RawSnapshot = Box<dyn Any + Send + Sync>;

#[async_trait]
pub(super) trait ErasedMachine: Send + Sync {
    fn applied(&self) -> Applied;
    fn apply(&self, entries: Vec<RaftEntry>) -> Result<Vec<RawOutput>>;
    fn checkpoint(&self) -> Result<()>;
    fn snapshot(&self) -> Result<SnapshotOf<Types, RawSnapshot>>;
    fn install(&self, snapshot: RawSnapshot) -> Result<()>;
    async fn send_snapshot(&self, snapshot: RawSnapshot, stream: &mut Stream) -> Result<()>;
    async fn receive_snapshot(&self, stream: &mut Stream) -> Result<RawSnapshot>;
}

struct Erased<M>(Arc<M>);

#[async_trait]
impl<M: StateMachine> ErasedMachine for Erased<M> {
    fn applied(&self) -> Applied {
        self.0.applied()
    }

    fn apply(&self, entries: Vec<RaftEntry>) -> Result<Vec<RawOutput>> {
        let outputs = self.0.apply(entries.into_iter().map(Entry::decode).collect::<Result<_>>()?)?;
        Ok(outputs.into_iter().map(|output| RawOutput { value: Some(Box::new(output)) }).collect())
    }

    fn checkpoint(&self) -> Result<()> {
        self.0.checkpoint()
    }

    fn snapshot(&self) -> Result<SnapshotOf<Types, RawSnapshot>> {
        let (applied, snapshot) = self.0.snapshot()?;
        Ok(openraft::Snapshot { meta: applied.meta(), snapshot: Box::new(snapshot) })
    }

    fn install(&self, snapshot: RawSnapshot) -> Result<()> {
        self.0.install(downcast(Some(snapshot))?)
    }

    async fn send_snapshot(&self, snapshot: RawSnapshot, stream: &mut Stream) -> Result<()> {
        self.0.clone().send_snapshot(downcast(Some(snapshot))?, stream).await
    }

    async fn receive_snapshot(&self, stream: &mut Stream) -> Result<RawSnapshot> {
        Ok(Box::new(self.0.clone().receive_snapshot(stream).await?))
    }
}

pub(super) fn downcast<T: 'static>(value: Option<Box<dyn Any + Send + Sync>>) -> Result<T> {
    let typed = value.and_then(|value| value.downcast().ok());
    typed.map(|value| *value).ok_or_else(|| Error::internal("a group was given a value of another state machine"))
}

#[derive(Clone)]
pub(super) struct Adapter {
    pub(super) machine: Arc<dyn ErasedMachine>,
    pub(super) damage: Arc<Damage>,
}

impl Adapter {
    pub(super) fn new(machine: Arc<impl StateMachine>) -> Self {
        Self { machine: Arc::new(Erased(machine)), damage: Arc::default() }
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&dyn ErasedMachine) -> Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let machine = self.machine.clone();
        self.damage.note(blocking(move || work(&*machine)).await).map_err(io::Error::other)
    }

    async fn apply_together(&self, entries: Vec<EntryResponder<Types>>) -> io::Result<()> {
        let (entries, responders): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
        let outputs = self.run(|machine| machine.apply(entries)).await?;
        let answered = responders.into_iter().zip(outputs).filter_map(|(responder, output)| Some((responder?, output)));
        answered.for_each(|(responder, output)| responder.send(output));
        Ok(())
    }
}

impl RaftStateMachine<Types> for Adapter {
    type SnapshotData = RawSnapshot;
    type SnapshotBuilder = Self;

    async fn applied_state(&mut self) -> io::Result<(Option<LogId>, Membership)> {
        let meta = self.machine.applied().meta();
        Ok((meta.last_log_id, meta.last_membership))
    }

    async fn apply<S>(&mut self, mut entries: S) -> io::Result<()>
    where
        S: futures::Stream<Item = io::Result<EntryResponder<Types>>> + Unpin + Send,
    {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some(entry) = entries.try_next().await? {
            if bytes >= APPLY_BYTES {
                self.apply_together(std::mem::take(&mut batch)).await?;
                bytes = 0;
            }
            bytes += entry_bytes(&entry.0);
            batch.push(entry);
        }
        self.apply_together(batch).await
    }

    async fn get_snapshot_builder(&mut self) -> Self {
        self.clone()
    }

    async fn install_snapshot(&mut self, _meta: &SnapshotMeta, snapshot: RawSnapshot) -> io::Result<()> {
        self.run(|machine| machine.install(snapshot)).await
    }

    /// A snapshot costs next to nothing, so the current one is always the present state.
    async fn get_current_snapshot(&mut self) -> io::Result<Option<SnapshotOf<Types, RawSnapshot>>> {
        let snapshot = self.run(|machine| machine.snapshot()).await?;
        Ok(snapshot.meta.last_log_id.is_some().then_some(snapshot))
    }
}

impl RaftSnapshotBuilder<Types> for Adapter {
    type SnapshotData = RawSnapshot;

    /// Makes the state durable, which is what lets openraft purge the log.
    async fn build_snapshot(&mut self) -> io::Result<SnapshotOf<Types, RawSnapshot>> {
        self.run(|machine| {
            let snapshot = machine.snapshot()?;
            machine.checkpoint()?;
            Ok(snapshot)
        })
        .await
    }
}
