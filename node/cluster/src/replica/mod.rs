//! This node's replicas. Each joins a Raft group to a [`Machine`].

mod checkpoint;
mod registry;

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::Instant;
use volans_raft::task::blocking;
use volans_raft::{Declined, Group, Peers};
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId};

pub(crate) use self::registry::Replicas;
use crate::base::{Env, GroupId, Output};
use crate::calls::{LeaderCall, LeaderReply};
use crate::machine::{Machine, Submission};

pub(crate) struct Replica {
    pub(crate) group: GroupId,
    pub(crate) raft: Group<Machine>,
    pub(crate) machine: Arc<Machine>,
    env: Arc<Env>,
    /// The background work that ends when the replica is closed.
    tasks: Mutex<JoinSet<()>>,
}

impl Replica {
    /// Opens the replica, or creates an empty one. If it is its group's only member, it is ready to serve.
    pub(crate) async fn open(env: &Arc<Env>, peers: &Arc<Peers>, group: GroupId) -> Result<Arc<Self>> {
        let opener = env.clone();
        let (log, machine) = blocking(move || {
            let (log, state, files) = opener.folder.open_group(group, opener.memory.page_cache_bytes)?;
            let machine = Machine::open(state, files, opener.disk_space())?;
            machine.require_no_gap_to(&log, group)?;
            Ok((log, Arc::new(machine)))
        })
        .await?;
        match Group::open(group, log, machine.clone(), peers).await {
            Ok(raft) => Ok(Arc::new(Self { group, raft, machine, env: env.clone(), tasks: Mutex::default() })),
            Err(error) => {
                close_machine(machine).await;
                Err(error)
            }
        }
    }

    pub(crate) fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.tasks.lock().spawn_on(work, self.env.tasks.runtime());
    }

    /// Whether its log or its state is. A damaged data file does not count, since that is repaired by itself.
    pub(crate) fn is_damaged(&self) -> bool {
        self.raft.is_damaged() || self.machine.damage.is_noted()
    }

    /// False if it has not applied this index in time.
    pub(crate) async fn has_applied_by(&self, index: u64, until: Instant) -> bool {
        let mut state = self.machine.subscribe();
        let applied = async { state.wait_for(|state| state.applied_index() >= index).await.is_ok() };
        tokio::time::timeout_at(until, applied).await.unwrap_or(false)
    }

    pub(crate) async fn lead(&self, call: LeaderCall) -> LeaderReply {
        match call {
            LeaderCall::Propose(submission, payload) => self.propose(&submission, payload).await,
            LeaderCall::ReadIndex => match self.raft.read_index().await {
                Ok(index) => LeaderReply::Done { index, result: Ok(Output::Done) },
                Err(Declined::NotLeader(leader)) => LeaderReply::NotLeader(leader),
                Err(Declined::Stopped(_)) => LeaderReply::NotLeader(None),
            },
        }
    }

    pub(crate) async fn propose(&self, submission: &Submission, payload: Bytes) -> LeaderReply {
        if submission.command.takes_room()
            && self.raft.is_leader()
            && let Err(full) = self.machine.disk_space.require(payload.len() as u64)
        {
            return LeaderReply::refused(full);
        }
        match self.raft.propose(submission, payload).await {
            Ok((index, result)) => LeaderReply::Done { index, result },
            Err(Declined::NotLeader(leader)) => LeaderReply::NotLeader(leader),
            Err(Declined::Stopped(fault)) if self.raft.is_alone() => LeaderReply::refused(fault),
            Err(Declined::Stopped(_)) => LeaderReply::NotLeader(None),
        }
    }

    /// Verifies a shard's file. One that is damaged counts as missing from then on, so its owner repairs it. It blocks.
    pub(crate) fn verify_file(&self, shard: u64, file: &Arc<DataFile>) -> Result<()> {
        let result = file.verify();
        if let Some(error) = result.as_ref().err().filter(|error| error.kind == ErrorKind::Damaged) {
            tracing::error!(group = self.group, %error, "a data file is damaged");
            self.machine.files.disown(file);
            self.machine.republish(shard);
        }
        result
    }

    /// The error for a file that is damaged or missing.
    pub(crate) fn lost(&self, file: FileId) -> Error {
        let advice =
            if self.raft.is_alone() { "restore it from a backup, or load it again" } else { "it is being repaired" };
        let (group, node) = (self.group, self.env.id);
        Error::damaged(format!("its file groups/{group}/data/{file} on node {node} is damaged or missing: {advice}"))
    }

    /// Stops it and closes its files. Its segments can still be read.
    pub(crate) async fn close(&self) {
        self.tasks.lock().abort_all();
        self.raft.close().await;
        close_machine(self.machine.clone()).await;
    }
}

/// The files must be closed before they can be opened again, even if no thread can be had for that.
async fn close_machine(machine: Arc<Machine>) {
    let closing = machine.clone();
    let close = move || {
        closing.close();
        Ok(())
    };
    if blocking(close).await.is_err() {
        machine.close();
    }
}
