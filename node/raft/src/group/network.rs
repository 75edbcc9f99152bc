//! The calls that a replica makes to the others of its group.

use std::sync::Arc;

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

use super::adapter::{ErasedMachine, RawSnapshot};
use super::types::{SnapshotMeta, Types, Vote, entry_bytes};
use crate::peers::{Peers, encode, receive};
use crate::transport::Lane;
use crate::{GroupId, NodeId};

const BULK_BYTES: usize = 256 << 10;

/// Sent by position: add new calls at the end.
#[derive(Serialize, Deserialize)]
pub(super) enum Call {
    Append(AppendEntriesRequest<Types>),
    Vote(VoteRequest<Types>),
    PreVote(VoteRequest<Types>),
    TakeLead(TransferLeaderRequest<Types>),
    /// The receiver agrees, the state machines talk, and then the receiver replies.
    Snapshot(Vote, SnapshotMeta),
}

#[derive(Clone)]
pub(super) struct Network {
    pub(super) peers: Arc<Peers>,
    pub(super) group: GroupId,
    pub(super) machine: Arc<dyn ErasedMachine>,
}

pub(super) struct Client {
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
    /// Ignores the deadline that openraft suggests, within which a large entry would never arrive.
    async fn call<T: DeserializeOwned + Send + 'static>(&self, lane: Lane, call: Call) -> Result<T, RPCError<Types>> {
        let Network { peers, group, .. } = &self.network;
        let reply = async { peers.call_group(self.target, lane, *group, encode(&call)?).await };
        reply.await.map_err(|error| Unreachable::new(&error).into())
    }

    async fn send_snapshot(
        &self,
        vote: Vote,
        snapshot: SnapshotOf<Types, RawSnapshot>,
    ) -> volans_shared::Result<SnapshotResponse<Types>> {
        let Network { peers, group, machine } = &self.network;
        let call = encode(&Call::Snapshot(vote, snapshot.meta))?;
        let mut stream = peers.open_group(self.target, Lane::Bulk, *group, call).await?;
        receive::<()>(&mut stream).await?;
        tracing::info!(group, to = self.target, "sending a snapshot");
        machine.send_snapshot(snapshot.snapshot, &mut stream).await?;
        receive(&mut stream).await
    }
}

impl RaftNetworkV2<Types> for Client {
    type SnapshotData = RawSnapshot;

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
        self.call(lane, Call::Append(request)).await
    }

    async fn vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.call(Lane::Control, Call::Vote(request)).await
    }

    async fn pre_vote(
        &mut self,
        request: VoteRequest<Types>,
        _: RPCOption,
    ) -> Result<VoteResponse<Types>, RPCError<Types>> {
        self.call(Lane::Control, Call::PreVote(request)).await
    }

    async fn transfer_leader(
        &mut self,
        request: TransferLeaderRequest<Types>,
        _: RPCOption,
    ) -> Result<TransferLeaderResponse<Types>, RPCError<Types>> {
        self.call(Lane::Control, Call::TakeLead(request)).await
    }

    async fn full_snapshot(
        &mut self,
        vote: Vote,
        snapshot: SnapshotOf<Types, RawSnapshot>,
        cancel: impl Future<Output = ReplicationClosed> + Send + 'static,
        _: RPCOption,
    ) -> Result<SnapshotResponse<Types>, StreamingError<Types>> {
        let sent = self.network.peers.watched(self.target, self.send_snapshot(vote, snapshot));
        tokio::select! {
            biased;
            closed = cancel => Err(closed.into()),
            reply = sent => reply.map_err(|error| Unreachable::new(&error).into()),
        }
    }
}
