//! Takes a write to its group's leader, wherever that is, and makes a read linearizable.

mod catalog;
mod leader;
mod tickets;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::future::join_all;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use tokio::time::Instant;
use volans_raft::Peers;
use volans_raft::transport::Lane;
use volans_shared::{Error, Result};

use self::tickets::Tickets;
use crate::base::{Env, GroupId, Holding, NodeId, Output, Target};
use crate::calls::{Call, LeaderCall, LeaderReply};
use crate::catalog::{CATALOG, Catalog};
use crate::machine::{Command, RequestId, Submission};
use crate::replica::{Replica, Replicas};
use crate::shard::ShardChange;

pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(25);
/// Enough for an election, and a second one, on a fast network.
const PATIENCE: Duration = Duration::from_secs(4);
/// The longest that a live leader may take over a write.
const WRITE_TIMEOUT: Duration = Duration::from_secs(3600);
const MAX_PAYLOAD_BYTES: usize = 512 << 20;
const BULK_BYTES: usize = 256 << 10;

pub(crate) struct Router {
    pub(crate) env: Arc<Env>,
    pub(crate) peers: Arc<Peers>,
    pub(crate) replicas: Replicas,
    tickets: Tickets,
    /// Who last answered as each group's leader.
    leaders: Mutex<BTreeMap<GroupId, NodeId>>,
}

impl Router {
    pub(crate) fn new(env: Arc<Env>, peers: Arc<Peers>) -> Self {
        let (replicas, tickets) = (Replicas::new(env.id), Tickets::new(env.id, env.run));
        Self { env, peers, replicas, tickets, leaders: Mutex::default() }
    }

    pub(crate) fn id(&self) -> NodeId {
        self.env.id
    }

    /// The catalog as this node has it, which may be behind.
    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.replicas.catalog()
    }

    pub(crate) fn other_members(&self) -> Vec<NodeId> {
        self.catalog().members.keys().copied().filter(|&member| member != self.id()).collect()
    }

    /// How long a request waits for a leader or a quorum. It follows the measured network and disks.
    pub(crate) fn patience(&self) -> Duration {
        self.peers.patience(PATIENCE)
    }

    /// Tells the transport where the members are.
    pub(crate) fn learn_addresses(&self) {
        let catalog = self.catalog();
        self.peers.learn(Vec::from_iter(catalog.peer_addresses()), move |node| catalog.has_removed(node));
    }

    pub(crate) async fn propose(self: &Arc<Self>, group: GroupId, command: Command) -> Result<Output> {
        self.propose_with(group, command, Bytes::new()).await
    }

    /// Has the command applied once, whatever becomes of leaders or of this future. A change to the catalog is in this
    /// node's own replica when this returns.
    pub(crate) async fn propose_with(
        self: &Arc<Self>,
        group: GroupId,
        command: Command,
        payload: Bytes,
    ) -> Result<Output> {
        let router = self.clone();
        let proposed = async move {
            let call = |id| LeaderCall::Propose(Box::new(Submission { id, command: command.clone() }), payload.clone());
            let here = |id| router.lead(group, call(id));
            router.write(group, payload.len(), |id| Call::Lead(group, call(id)), here).await
        };
        self.env.tasks.detached(proposed).await
    }

    pub(crate) async fn change_shard(
        self: &Arc<Self>,
        shard: &Target,
        change: ShardChange,
        payload: Bytes,
    ) -> Result<Output> {
        debug_assert_eq!(shard.kind, Holding::Shard);
        let changed =
            self.propose_with(shard.place.group, Command::Shard { id: shard.place.id, change }, payload).await;
        changed.map_err(|error| error.context(shard.describe()))
    }

    /// Gives a write of this size a request id, and sends it to the group's leader until one has applied it. `here`
    /// does on this node what `call` asks of another.
    pub(crate) async fn write<F: Future<Output = LeaderReply>>(
        &self,
        group: GroupId,
        bytes: usize,
        call: impl FnOnce(RequestId) -> Call,
        here: impl Fn(RequestId) -> F,
    ) -> Result<Output> {
        if bytes > MAX_PAYLOAD_BYTES {
            let most = MAX_PAYLOAD_BYTES >> 20;
            return Err(Error::limit(format!("one write may take {most} MiB once encoded: split it")));
        }
        let _memory = self.env.memory.writes.take(bytes as u64).await?;
        let ticket = self.tickets.issue(group);
        let lane = if bytes >= BULK_BYTES { Lane::Bulk } else { Lane::Calls };
        let (index, output) = self
            .ask_leader(group, lane, &call(ticket.id), || here(ticket.id), Instant::now() + WRITE_TIMEOUT)
            .await
            .map_err(|error| Error::unavailable(format!("{error}; the write may or may not take effect")))?;
        if group == CATALOG {
            self.await_index(&*self.replicas.get(CATALOG)?, index, Instant::now() + self.patience()).await?;
        }
        output
    }

    /// Waits until this replica has applied every write that was acknowledged before now.
    pub(crate) async fn barrier(self: &Arc<Self>, replica: &Arc<Replica>, until: Instant) -> Result<()> {
        if replica.raft.is_alone() {
            return Ok(());
        }
        let (router, replica, group) = (self.clone(), replica.clone(), replica.group);
        let passed = async move {
            let (call, here) = (Call::Lead(group, LeaderCall::ReadIndex), || router.lead(group, LeaderCall::ReadIndex));
            let (index, _) = router.ask_leader(group, Lane::Calls, &call, here, until).await?;
            router.await_index(&replica, index, until).await?;
            replica.raft.note_recovery();
            Ok(())
        };
        self.env.tasks.attached(passed).await
    }

    async fn await_index(&self, replica: &Replica, index: u64, until: Instant) -> Result<()> {
        if replica.has_applied_by(index, until).await {
            return Ok(());
        }
        Err(Error::unavailable(format!("node {} is still catching up with group {}", self.id(), replica.group)))
    }

    /// Answers a call to the group's leader, if that is this node.
    pub(crate) async fn lead(&self, group: GroupId, call: LeaderCall) -> LeaderReply {
        match self.replicas.get(group) {
            Ok(replica) => replica.lead(call).await,
            Err(_) => LeaderReply::NotLeader(None),
        }
    }

    /// The replies of the other members that answer at once.
    pub(crate) async fn poll<T: DeserializeOwned + Send + 'static>(&self, call: Call) -> BTreeMap<NodeId, T> {
        let call = Arc::new(call);
        let ask = |peer| {
            let (peers, call) = (self.peers.clone(), call.clone());
            self.env.tasks.attached(async move { Ok((peer, peers.ask(peer, &*call).await?)) })
        };
        let asked: Vec<_> = self.other_members().into_iter().map(ask).collect();
        join_all(asked).await.into_iter().flatten().collect()
    }
}
