//! Answers the calls of other nodes.

use bytes::Bytes;
use volans_shared::{Error, Result};

use super::{Call, Envelope, Route, Welcome, decode, frame, next_frame, send, transfer};
use crate::catalog::{Addresses, MemberChange};
use crate::raft::RaftCall;
use crate::replica::stopped;
use crate::transport::{Stream, Transport};
use crate::{GroupId, Node, backup, live};

pub(crate) async fn serve(node: Node, transport: Transport) {
    while let Some(stream) = transport.accept().await {
        let node = node.clone();
        tokio::spawn(async move {
            if let Err(error) = answer(node, stream).await {
                tracing::debug!(%error, "a peer's call ended early");
            }
        });
    }
    // This task is ended before the transport is closed, so quinn has met an error of the socket that it cannot survive.
    tracing::error!("the peer port has failed: restart this node");
}

async fn answer(node: Node, mut stream: Stream) -> Result<()> {
    let envelope = decode(next_frame(&mut stream).await?).await;
    let reply = match envelope.and_then(|envelope| admit(&node, envelope)) {
        Err(refusal) => Err(refusal),
        Ok(Call::Join { token, addresses }) => frame(&welcome(&node, token, addresses).await),
        Ok(Call::Ping) => frame(&Ok(())),
        Ok(Call::Raft(group, call)) => raft(&node, group, call).await,
        Ok(Call::Snapshot(group, manifest)) => {
            frame(&transfer::receive_snapshot(&node, &mut stream, group, *manifest).await)
        }
        Ok(Call::Lead(group, call)) => frame(&Ok(node.lead(group, call).await)),
        Ok(Call::Ask(job, question)) => return question.serve(&node, job, &mut stream).await,
        Ok(Call::Fetch(group, file)) => return transfer::serve_fetch(&node, &mut stream, group, file).await,
        Ok(Call::Export(target)) => return backup::serve_export(&node, &mut stream, target).await,
        Ok(Call::Report) => frame(&node.report().await),
        Ok(Call::Queries) => frame(&Ok(node.running().list())),
        Ok(Call::Cancel(id)) => frame(&Ok(node.running().cancel(&id))),
        Ok(Call::Live) => {
            send(&mut stream, Ok(())).await?;
            live::serve(node, stream).await;
            return Ok(());
        }
    };
    stream.send(reply.or_else(|error| frame::<()>(&Err(error)))?).await
}

fn admit(node: &Node, Envelope { route, call }: Envelope) -> Result<Call> {
    let peers = node.network();
    let refusal = match route {
        None if matches!(call, Call::Join { .. }) => return Ok(call),
        None => "the caller has not joined".to_owned(),
        Some(Route { cluster, .. }) if cluster != peers.cluster => "it belongs to another cluster".to_owned(),
        Some(Route { to, .. }) if to != peers.me => format!("node {} has its address now", peers.me),
        Some(Route { from, .. }) if node.catalog().has_removed(from) => {
            format!("node {from} was removed from the cluster: stop it, and empty its folder before it joins again")
        }
        Some(Route { from, .. }) => {
            peers.note_health(from, true);
            return Ok(call);
        }
    };
    Err(Error::unavailable(refusal))
}

async fn welcome(node: &Node, token: u64, addresses: Addresses) -> Result<Welcome> {
    let peer = addresses.peer.clone();
    require_vacant(node, peer.as_deref()).await?;
    let joined = node.change_members(MemberChange::Join { token, addresses }).await?.id()?;
    tracing::info!(node = joined, peer, "a node has joined");
    Ok(Welcome { cluster: node.network().cluster, node: joined, peers: node.catalog().peer_addresses().collect() })
}

/// A newcomer displaces the member that had its address. One that still answers must not go for a mistyped setting.
async fn require_vacant(node: &Node, peer: Option<&str>) -> Result<()> {
    let holders: Vec<_> = node.catalog().peer_addresses().filter(|(_, address)| Some(&**address) == peer).collect();
    for (member, address) in holders {
        if node.network().ask::<()>(member, Call::Ping).await.is_ok() {
            return Err(Error::conflict(format!(
                "node {member} is running at {address}: give each node its own --peer-listen or --advertise"
            )));
        }
    }
    Ok(())
}

async fn raft(node: &Node, group: GroupId, call: RaftCall) -> Result<Bytes> {
    let replica = node.replica(group)?;
    replica.admit(&call)?;
    let raft = &replica.raft;
    match call {
        RaftCall::Vote(request) => frame(&raft.vote(request).await.map_err(|fault| stopped(group, fault))),
        RaftCall::PreVote(request) => frame(&raft.pre_vote(request).await.map_err(|fault| stopped(group, fault))),
        RaftCall::Append(request) => frame(&raft.append_entries(request).await.map_err(|fault| stopped(group, fault))),
        RaftCall::TakeLead(request) => {
            frame(&raft.handle_transfer_leader(request).await.map_err(|fault| stopped(group, fault)))
        }
    }
}
