//! This node's replica of one Raft group, and the background work that keeps it.

mod apply;
mod builder;
mod damage;
mod leader;
mod machine;
mod newcomer;
mod owner;
mod requests;
mod scrub;
mod shard;
mod state;
mod upkeep;

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use openraft::async_runtime::WatchReceiver;
use openraft::errors::RaftError;
use openraft::{Instant as _, ReadPolicy};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::task::JoinSet;
use volans_shared::{Error, Result};
use volans_store::Folder;

pub(crate) use self::damage::Damage;
pub(crate) use self::machine::{Machine, ROWS, Snapshot, SnapshotRows};
use self::owner::Owners;
pub use self::shard::Expiry;
pub(crate) use self::shard::{Merged, Method, Recipe, Shard, ShardChange};
pub(crate) use self::state::State;
use crate::compute::blocking;
use crate::raft::{self, Log, Metrics, Network, Output, Proposal, Raft, StateMachine};
use crate::{GroupId, Node, NodeId};

/// How often background work looks for something to do.
pub(crate) const TICK: Duration = Duration::from_millis(500);
/// A leader that has not heard from a quorum for this long hands its waiting writes back.
const QUORUM_SILENCE: Duration = Duration::from_millis(1500);
/// Writes leave this much of the disk free, for votes, checkpoints and deletions.
const RESERVED_DISK_BYTES: u64 = 32 << 20;

pub(crate) struct Replica {
    pub(crate) group: GroupId,
    pub(crate) raft: Raft,
    pub(crate) machine: Arc<Machine>,
    log: Log,
    folder: Arc<Folder>,
    owners: Owners,
    /// Whether it has applied all that was acknowledged before it was opened.
    has_recovered: AtomicBool,
    chores: Mutex<JoinSet<()>>,
}

/// What only a group's leader can do.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum LeaderCall {
    Propose(Proposal),
    /// Gives an index that covers every write acknowledged so far.
    ReadIndex,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Led {
    Done {
        index: u64,
        result: Result<Output>,
    },
    /// Ask again, of this node if one is named. A proposal may have been applied all the same.
    Elsewhere(Option<NodeId>),
}

impl Replica {
    /// Opens the replica, or creates an empty one. If it is its group's only member, it is ready to serve.
    pub(crate) async fn open(node: &Node, group: GroupId) -> Result<Arc<Self>> {
        let (folder, cache_bytes) = (node.folder().clone(), node.settings().page_cache_bytes());
        let (log, machine) = blocking(move || {
            let (log, state, files) = folder.open_group(group, cache_bytes)?;
            Ok((Log::open(log)?, Arc::new(Machine::open(state, files)?)))
        })
        .await?;
        let config = Arc::new(openraft::Config { enable_elect: log.joined_at() == 0, ..raft::config()? });
        let network = Network { peers: node.network().clone(), group };
        let raft = Raft::new(node.id(), config, network, log.clone(), StateMachine(machine.clone())).await;
        let is_damaged = log.damage().is_noted();
        let raft = raft.map_err(|fault| if is_damaged { Error::damaged(fault) } else { stopped(group, fault) })?;
        let (owners, has_recovered, chores) = Default::default();
        let replica = Self { group, raft, machine, log, folder: node.folder().clone(), owners, has_recovered, chores };
        let replica = Arc::new(replica);
        if let Err(error) = replica.lead_if_alone().await {
            replica.close().await;
            return Err(error);
        }
        Ok(replica)
    }

    pub(crate) fn start_chores(self: &Arc<Self>, node: &Node) {
        let mut chores = self.chores.lock();
        chores.spawn(newcomer::campaign_once_caught_up(self.clone()));
        chores.spawn(upkeep::keep_up(self.clone()));
        chores.spawn(upkeep::open_segments(self.clone()));
        chores.spawn(scrub::scrub(node.clone(), self.clone()));
        chores.spawn(builder::tend_shards(node.clone(), self.clone()));
        chores.spawn(leader::lead(node.clone(), self.clone()));
    }

    /// Makes this the only voter of a new group.
    pub(crate) async fn found(&self) -> Result<()> {
        if !self.is_founded() {
            let founder = BTreeSet::from([*self.raft.node_id()]);
            self.raft.initialize(founder).await.map_err(|fault| stopped(self.group, fault))?;
        }
        self.lead_if_alone().await
    }

    pub(crate) fn is_founded(&self) -> bool {
        self.metrics(|metrics| metrics.last_log_index.is_some())
    }

    /// Spares a lone replica the wait for an election.
    async fn lead_if_alone(&self) -> Result<()> {
        let members = self.raft.with_raft_state(|raft| raft.membership_state.effective().clone()).await;
        let members = members.map_err(|fault| stopped(self.group, fault))?;
        if !self.trusts(&members) || !members.voter_ids().eq([*self.raft.node_id()]) {
            return Ok(());
        }
        if self.metrics(|metrics| metrics.state.is_follower()) {
            self.raft.trigger().elect(false).await.map_err(|fault| stopped(self.group, fault))?;
        }
        let is_ready = |metrics: &Metrics| {
            let is_applied = metrics.last_applied.is_some_and(|applied| applied.leader_id == metrics.vote.leader_id);
            metrics.running_state.is_err() || (metrics.state.is_leader() && is_applied)
        };
        self.raft.wait(None).metrics(is_ready, "lead alone").await.map_err(|fault| stopped(self.group, fault))?;
        self.fault().map_or(Ok(()), Err)?;
        self.note_recovery();
        Ok(())
    }

    pub(crate) fn metrics<T>(&self, read: impl FnOnce(&Metrics) -> T) -> T {
        read(&self.raft.metrics().borrow_watched())
    }

    /// Why it has stopped, if it has.
    pub(crate) fn fault(&self) -> Option<Error> {
        self.metrics(|metrics| metrics.running_state.as_ref().err().map(|fault| stopped(self.group, fault)))
    }

    /// Whether its log or its state is. A damaged data file is not meant: that is copied from a peer by itself.
    pub(crate) fn is_damaged(&self) -> bool {
        self.log.damage().is_noted() || self.machine.damage.is_noted()
    }

    pub(crate) fn note_recovery(&self) {
        self.has_recovered.store(true, Ordering::SeqCst);
    }

    /// Whether reads need no barrier: with no other member, even a learner, every acknowledged write was applied here.
    pub(crate) fn is_alone(&self) -> bool {
        let is_only_member = |state: &State| state.membership.nodes().map(|(node, _)| node).eq([self.raft.node_id()]);
        self.has_recovered.load(Ordering::SeqCst) && is_only_member(&self.machine.state())
    }

    /// False if it has not applied this index in time.
    pub(crate) async fn has_applied_by(&self, index: u64, until: Instant) -> bool {
        let mut state = self.machine.subscribe();
        let applied = async { state.wait_for(|state| state.applied_index() >= index).await.is_ok() };
        tokio::time::timeout_at(until.into(), applied).await.unwrap_or(false)
    }

    pub(crate) async fn lead(&self, call: LeaderCall) -> Led {
        let led = async {
            match call {
                LeaderCall::Propose(proposal) => self.propose(proposal).await,
                LeaderCall::ReadIndex => match self.raft.get_read_log_id(ReadPolicy::ReadIndex).await {
                    Ok((read, _)) => Led::Done { index: read.index(), result: Ok(Output::Done) },
                    Err(error) => Led::Elsewhere(error.forward_to_leader().and_then(|forward| forward.leader_id)),
                },
            }
        };
        tokio::select! {
            led = led => led,
            () = self.loses_quorum() => Led::Elsewhere(None),
        }
    }

    async fn propose(&self, proposal: Proposal) -> Led {
        let refuse = |error| Led::Done { index: 0, result: Err(error) };
        if proposal.command.takes_room()
            && self.raft.is_leader()
            && let Err(full) = self.require_room(proposal.payload.len() as u64)
        {
            return refuse(full);
        }
        match self.raft.client_write(proposal).await {
            Ok(written) => Led::Done { index: written.log_id.index, result: written.data },
            Err(RaftError::Fatal(fault)) if self.is_alone() => refuse(stopped(self.group, fault)),
            Err(error) => Led::Elsewhere(error.forward_to_leader().and_then(|forward| forward.leader_id)),
        }
    }

    pub(crate) fn require_room(&self, bytes: u64) -> Result<()> {
        let free = self.folder.free_bytes()?;
        if free >= RESERVED_DISK_BYTES + 2 * bytes {
            return Ok(());
        }
        let node = self.raft.node_id();
        Err(Error::unavailable(format!(
            "the disk of node {node} is full ({} MiB free): make room, and retry",
            free >> 20
        )))
    }

    /// Whether it leads, and has heard from a quorum lately.
    pub(crate) fn has_quorum(&self) -> bool {
        self.metrics(|metrics| {
            let is_sole_voter = metrics.membership_config.voter_ids().eq([metrics.id]);
            let is_heard = metrics.last_quorum_acked.as_ref().is_some_and(|at| at.elapsed() < QUORUM_SILENCE);
            metrics.state.is_leader() && (is_sole_voter || is_heard)
        })
    }

    async fn loses_quorum(&self) {
        tokio::time::sleep(TICK).await;
        while self.has_quorum() {
            tokio::time::sleep(TICK).await;
        }
    }

    /// Stops it and closes its files. A lone replica's segments can still be read.
    pub(crate) async fn close(&self) {
        self.chores.lock().abort_all();
        self.raft.shutdown().await.ok();
        // If the log has failed, there is nothing more to flush.
        self.log.write(Vec::new()).await.ok();
        let (log, machine) = (self.log.clone(), self.machine.clone());
        let close = move || {
            log.file().close();
            machine.close();
        };
        tokio::task::spawn_blocking(close).await.ok();
    }
}

pub(crate) fn stopped(group: GroupId, cause: impl std::fmt::Display) -> Error {
    Error::unavailable(format!("this node's replica of group {group} cannot work: {cause}"))
}
