//! A replica's peers, as openraft sees them.

use std::sync::Arc;
use std::time::Duration;

use openraft::alias::SnapshotOf;
use openraft::errors::{RPCError, ReplicationClosed, StreamingError, Unreachable};
use openraft::network::RPCOption;
use openraft::raft::{
    AppendEntriesRequest, AppendEntriesResponse, SnapshotResponse, TransferLeaderRequest, TransferLeaderResponse,
    VoteRequest, VoteResponse,
};
use openraft::{EmptyNode, RaftNetworkFactory, RaftNetworkV2};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Types, Vote, entry_bytes};
use crate::peers::{Call, Peers, transfer};
use crate::replica::Snapshot;
use crate::transport::Lane;
use crate::{GroupId, NodeId};

/// openraft offers one heartbeat's time for an append, in which a large entry would never arrive.
const TIMEOUT: Duration = Duration::from_secs(60);
const BULK_BYTES: usize = 256 << 10;

#[derive(Serialize, Deserialize)]
pub(crate) enum RaftCall {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<Types>),
    PreVote(VoteRequest<Types>),
    TakeLead(TransferLeaderRequest<Types>),
}

#[derive(Clone)]
pub(crate) struct Network {
    pub(crate) peers: Arc<Peers>,
    pub(crate) group: GroupId,
}

pub(crate) struct Client {
    network: Network,
    target: NodeId,
}

impl RaftNetworkFactory<Types> for Network {
    type Network = Client;

    async fn new_client(&mut self, target: NodeId, _: &EmptyNode) -> Client {
        Client { network: self.clone(), target }
    }
}

impl Client {
    async fn call<T>(&self, lane: Lane, call: RaftCall) -> Result<T, RPCError<Types>>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let reply = self.network.peers.call(self.target, lane, Call::Raft(self.network.group, call));
        match tokio::time::timeout(TIMEOUT, reply).await {
            Ok(reply) => reply.map_err(|error| Unreachable::new(&error).into()),
            Err(elapsed) => Err(Unreachable::new(&elapsed).into()),
        }
    }
}

impl RaftNetworkV2<Types> for Client {
    type SnapshotData = Snapshot;

    async fn append_entries(
        &mut self,
        request: AppendEntriesRequest<Types>,
        _: RPCOption,
    ) -> Result<AppendEntriesResponse<Types>, RPCError<Types>> {
        let lane = match request.entries.iter().map(entry_bytes).sum() {
            0 => Lane::Control,
            1..BULK_BYTES => Lane::Calls,
            _ => Lane::Bulk,
        };
        self.call(lane, RaftCall::Append(request)).await
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.call(Lane::Control, RaftCall::Vote(request)).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.call(Lane::Control, RaftCall::PreVote(request)).await
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        self.call(Lane::Control, RaftCall::TakeLead(request)).await
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: SnapshotOf<Types, Snapshot>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let Network { peers, group } = &self.network;
        let sent = transfer::send_snapshot(peers, self.target, *group, vote, snapshot.meta, snapshot.snapshot);
        tokio::select! {
            closed = cancel => Err(closed.into()),
            reply = peers.watched(self.target, sent) => reply.map_err(|error| Unreachable::new(&error).into()),
        }
    }
}
