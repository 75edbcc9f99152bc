//! Answers the calls of the group's other replicas.

use std::sync::atomic::Ordering;

use async_trait::async_trait;
use bytes::Bytes;
use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};
use volans_shared::Result;

use super::Consensus;
use super::network::Call;
use super::runtime::paced;
use super::types::{SnapshotMeta, Types, Vote};
use crate::peers::{GroupService, decode, send};
use crate::transport::Stream;

#[async_trait]
impl GroupService for Consensus {
    async fn serve(&self, call: Bytes, stream: &mut Stream) -> Result<()> {
        let call = decode(call).await?;
        self.admit(&call)?;
        match call {
            Call::Append(request) => self.append(request, stream).await,
            Call::Vote(request) => send(stream, self.check(self.raft.vote(request).await)).await,
            Call::PreVote(request) => send(stream, self.check(self.raft.pre_vote(request).await)).await,
            Call::TakeLead(request) => {
                let reply = paced(self.peers.pace(), self.raft.handle_transfer_leader(request)).await;
                send(stream, self.check(reply)).await
            }
            Call::Snapshot(vote, meta) => self.install(vote, meta, stream).await,
        }
    }
}

impl Consensus {
    async fn append(&self, request: AppendEntriesRequest<Types>, stream: &mut Stream) -> Result<()> {
        if self.is_plain_heartbeat(&request) {
            let sent = send(stream, Ok(AppendEntriesResponse::<Types>::Success)).await;
            // openraft must still see it, to renew the leader's lease and to learn what is committed.
            self.raft.append_entries(request).await.ok();
            return sent;
        }
        let (vote, last) = (request.vote, request.entries.last().map(|entry| entry.log_id).or(request.prev_log_id));
        let reply = self.check(self.raft.append_entries(request).await)?;
        if reply.is_success() {
            let mut acknowledged = self.acknowledged.lock();
            if acknowledged.is_none_or(|(old_vote, old_last)| old_vote != vote || old_last < last) {
                *acknowledged = Some((vote, last));
            }
        }
        send(stream, Ok(reply)).await
    }

    /// Whether a request only asks this replica to confirm what it has acknowledged to the same leader before.
    ///
    /// openraft would answer it after all appends in progress have reached the disk, so a slow disk would cost the leader
    /// its lease. It is safe to answer at once while the stored vote is that leader's: a replica stores a newer vote
    /// before it tells anyone of it, and before it removes any entry.
    fn is_plain_heartbeat(&self, request: &AppendEntriesRequest<Types>) -> bool {
        let acknowledged = *self.acknowledged.lock();
        request.entries.is_empty()
            && acknowledged.is_some_and(|(vote, last)| vote == request.vote && request.prev_log_id <= last)
            && self.log.vote() == Some(request.vote)
            && self.fault().is_none()
    }

    async fn install(&self, vote: Vote, meta: SnapshotMeta, stream: &mut Stream) -> Result<()> {
        send(stream, Ok(())).await?;
        let snapshot = self.adapter.machine.receive_snapshot(stream).await?;
        let reply = self.check(self.raft.install_full_snapshot(vote, openraft::Snapshot { meta, snapshot }).await)?;
        self.snapshots_installed.fetch_add(1, Ordering::Relaxed);
        tracing::info!(group = self.id, "installed a snapshot");
        send(stream, Ok(reply)).await
    }
}
