//! A replica's part in Raft: opening and closing it, writes, and reads.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use openraft::alias::WatchReceiverOf;
use openraft::errors::RaftError;
use openraft::{Config, ReadPolicy, SnapshotPolicy};
use parking_lot::Mutex;
use volans_shared::{Error, Result};
use volans_store::LogFile;

use super::adapter::Adapter;
use super::log::Log;
use super::network::Network;
use super::runtime::paced;
use super::types::{LogId, Metrics, RawOutput, RawProposal, Types, Vote};
use crate::task::blocking;
use crate::{GroupId, NodeId, Peers};

/// How often a waiting write or read looks whether its leader still has a quorum.
const QUORUM_POLL: Duration = Duration::from_millis(500);

/// Why a replica did not do what only a leader can.
#[derive(Debug)]
pub enum Declined {
    /// Ask again, of this node if one is named. A proposal may be applied all the same.
    NotLeader(Option<NodeId>),
    Stopped(Error),
}

/// All that a [`Group`](super::Group) does whatever its state machine.
pub struct Consensus {
    pub(super) id: GroupId,
    pub(super) raft: openraft::Raft<Types, Adapter>,
    pub(super) metrics: WatchReceiverOf<Types, Metrics>,
    pub(super) log: Log,
    pub(super) adapter: Adapter,
    pub(super) peers: Arc<Peers>,
    /// The last leader that this replica acknowledged entries to, and the last of those entries.
    pub(super) acknowledged: Mutex<Option<(Vote, Option<LogId>)>>,
    pub(super) snapshots_installed: AtomicU64,
    /// Whether it has applied all that was acknowledged before it was opened.
    has_recovered: AtomicBool,
}

/// The times are on the [slowed clock](crate::pace).
fn config(may_campaign: bool) -> Result<Config> {
    let config = Config {
        // A follower waits out the leader's lease, which is the longest timeout, and then its own: 1.5 to 2 s.
        heartbeat_interval: 150,
        election_timeout_min: 500,
        election_timeout_max: 1000,
        enable_elect: may_campaign,
        enable_pre_vote: Some(true),
        // A leader that can send and not hear falls silent, so that the others elect a new one.
        quorum_loss_probe_interval: Some(2500),
        // The commit index is not stored, so a restarted leader must win a new term before it serves reads.
        enable_leader_restore: Some(false),
        // A follower whose log has gone back must not stop its leader.
        allow_log_reversion: Some(true),
        backoff: "50ms 100ms ...400ms".to_owned(),
        // `compact` decides when to checkpoint and what to purge.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    };
    config.validate().map_err(Error::internal)
}

impl Consensus {
    /// The future is boxed so that openraft's code is generated in this crate, and not in each that opens a group.
    pub(super) fn open(
        id: GroupId,
        file: LogFile,
        adapter: Adapter,
        peers: Arc<Peers>,
    ) -> BoxFuture<'static, Result<Arc<Self>>> {
        let open = async move {
            let log = Log::open(file, peers.pace().clone()).await?;
            let consensus = match Self::start(id, log.clone(), adapter, peers).await {
                Ok(consensus) => Arc::new(consensus),
                Err(error) => {
                    close_log(log).await;
                    return Err(error);
                }
            };
            if let Err(error) = consensus.lead_if_alone().await {
                consensus.close().await;
                return Err(error);
            }
            consensus.campaign_once_caught_up();
            consensus.peers.register(id, Arc::<Self>::downgrade(&consensus));
            Ok(consensus)
        };
        open.boxed()
    }

    async fn start(id: GroupId, log: Log, adapter: Adapter, peers: Arc<Peers>) -> Result<Self> {
        let config = Arc::new(config(log.joined_at() == 0)?);
        let network = Network { peers: peers.clone(), group: id, machine: adapter.machine.clone() };
        let raft = paced(peers.pace(), openraft::Raft::new(peers.me(), config, network, log.clone(), adapter.clone()));
        let raft = raft.await.map_err(|fault| {
            let is_damaged = log.damage().is_noted() || adapter.damage.is_noted();
            if is_damaged { Error::damaged(fault) } else { stopped(id, fault) }
        })?;
        let (acknowledged, snapshots_installed, has_recovered) = Default::default();
        let metrics = raft.metrics();
        Ok(Self { id, raft, metrics, log, adapter, peers, acknowledged, snapshots_installed, has_recovered })
    }

    pub fn id(&self) -> GroupId {
        self.id
    }

    /// Makes this the only voter of a new group.
    pub async fn found(&self) -> Result<()> {
        if !self.is_founded() {
            self.check(self.raft.initialize(BTreeSet::from([self.peers.me()])).await)?;
        }
        self.lead_if_alone().await
    }

    pub fn is_founded(&self) -> bool {
        self.metrics(|metrics| metrics.last_log_index.is_some())
    }

    /// Spares a lone voter the wait for an election.
    async fn lead_if_alone(&self) -> Result<()> {
        let members = self.check(self.raft.with_raft_state(|raft| raft.membership_state.effective().clone()).await)?;
        if !self.trusts(&members) || !members.voter_ids().eq([self.peers.me()]) {
            return Ok(());
        }
        if self.metrics(|metrics| metrics.state.is_follower()) {
            self.check(self.raft.trigger().elect(false).await)?;
        }
        let is_ready = |metrics: &Metrics| {
            let is_applied = metrics.last_applied.is_some_and(|applied| applied.leader_id == metrics.vote.leader_id);
            metrics.running_state.is_err() || (metrics.state.is_leader() && is_applied)
        };
        self.check(self.raft.wait(None).metrics(is_ready, "lead alone").await)?;
        self.fault().map_or(Ok(()), Err)?;
        self.note_recovery();
        Ok(())
    }

    /// Why it has stopped, if it has.
    pub fn fault(&self) -> Option<Error> {
        self.metrics(|metrics| metrics.running_state.as_ref().err().map(|fault| self.stopped(fault)))
    }

    /// Whether its log or its state machine has reported damage.
    pub fn is_damaged(&self) -> bool {
        self.log.damage().is_noted() || self.adapter.damage.is_noted()
    }

    pub fn snapshots_installed(&self) -> u64 {
        self.snapshots_installed.load(Ordering::Relaxed)
    }

    /// To be called when it has applied up to a [read index](Self::read_index).
    pub fn note_recovery(&self) {
        self.has_recovered.store(true, Ordering::SeqCst);
    }

    /// Whether reads need no barrier: with no other member, even a learner, every acknowledged write was applied here.
    pub fn is_alone(&self) -> bool {
        self.has_recovered.load(Ordering::SeqCst)
            && self.adapter.machine.applied().nodes().eq([self.peers.me()])
            && self.peers.check_folder().is_ok()
    }

    /// Confirms with a quorum that this replica leads, and returns an index that covers every write acknowledged so far.
    pub async fn read_index(&self) -> Result<u64, Declined> {
        let read = async {
            let read = self.raft.get_read_log_id(ReadPolicy::ReadIndex).await;
            read.map(|(read, _)| read.index())
                .map_err(|error| self.declined(error.forward_to_leader().and_then(|to| to.leader_id), &error))
        };
        self.while_leading(read).await
    }

    pub(super) async fn write(&self, proposal: RawProposal) -> Result<(u64, RawOutput), Declined> {
        let write = async {
            let written = self.raft.client_write(proposal).await;
            written
                .map(|written| (written.log_id.index, written.data))
                .map_err(|error| self.declined(error.forward_to_leader().and_then(|to| to.leader_id), &error))
        };
        self.while_leading(write).await
    }

    fn declined<E>(&self, leader: Option<NodeId>, error: &RaftError<Types, E>) -> Declined {
        match error {
            RaftError::Fatal(fault) => Declined::Stopped(self.stopped(fault)),
            RaftError::APIError(_) => Declined::NotLeader(leader),
        }
    }

    /// A leader that is cut off stays a leader in openraft, and would keep its callers waiting.
    async fn while_leading<T>(&self, work: impl Future<Output = Result<T, Declined>>) -> Result<T, Declined> {
        self.peers.check_folder().map_err(Declined::Stopped)?;
        let loses_quorum = async {
            tokio::time::sleep(self.peers.patience(QUORUM_POLL)).await;
            while self.has_quorum() {
                tokio::time::sleep(QUORUM_POLL).await;
            }
        };
        tokio::select! {
            biased;
            result = work => result,
            () = loses_quorum => Err(Declined::NotLeader(None)),
        }
    }

    /// Stops it and closes its log. The state machine is the caller's to close.
    pub async fn close(&self) {
        self.raft.shutdown().await.ok();
        close_log(self.log.clone()).await;
    }

    /// Any error of openraft's that is not about who leads means that the replica has stopped.
    pub(super) fn check<T>(&self, result: Result<T, impl Display>) -> Result<T> {
        result.map_err(|fault| self.stopped(fault))
    }

    pub(super) fn stopped(&self, cause: impl Display) -> Error {
        stopped(self.id, cause)
    }
}

async fn close_log(log: Log) {
    // If the log has failed, there is nothing more to flush.
    log.write(Vec::new()).await.ok();
    let closing = log.clone();
    let close = move || {
        closing.file().close();
        Ok(())
    };
    // The file must be closed before it can be opened again, even if no thread can be had for that.
    if blocking(close).await.is_err() {
        log.file().close();
    }
}

fn stopped(group: GroupId, cause: impl Display) -> Error {
    Error::unavailable(format!("this node's replica of group {group} cannot work: {cause}"))
}
