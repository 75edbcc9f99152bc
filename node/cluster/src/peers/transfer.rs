//! Copies between replicas: snapshots for those that lag, and single files for those that need repair.
//!
//! Both stream in pieces, through the disk, so memory stays bounded. A snapshot's receiver names the files that it
//! lacks, and only those are sent.

use std::io::Read;
use std::sync::Arc;

use bytes::Bytes;
use openraft::raft::SnapshotResponse;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId, Incoming};

use super::{Call, Peers, receive, send, send_all};
use crate::compute::{blocking, stopping};
use crate::raft::{SnapshotMeta, Types, Vote};
use crate::replica::{ROWS, Replica, Snapshot, SnapshotRows, stopped};
use crate::transport::{Lane, Stream};
use crate::{GroupId, Node, NodeId};

const PIECE_BYTES: u64 = 1 << 20;

#[derive(Serialize, Deserialize)]
pub(crate) struct Manifest {
    vote: Vote,
    meta: SnapshotMeta,
    files: Vec<FileId>,
}

pub(crate) async fn send_snapshot(
    peers: &Peers,
    to: NodeId,
    group: GroupId,
    vote: Vote,
    meta: SnapshotMeta,
    Snapshot { rows, files }: Snapshot,
) -> Result<SnapshotResponse<Types>> {
    let manifest = Manifest { vote, meta, files: files.iter().map(|file| file.id()).collect() };
    let mut stream = peers.open(to, Lane::Bulk, Call::Snapshot(group, Box::new(manifest))).await?;
    let lacking: Vec<FileId> = receive(&mut stream).await?;
    tracing::info!(group, to, files = lacking.len(), "sending a snapshot");
    // The rows go first: while their transaction is open, redb cannot reuse pages.
    send_all(&mut stream, produce(move |emit| rows.for_each(|run| emit(Bytes::from(ROWS.encode(&run)?))))).await?;
    for file in files.into_iter().filter(|file| lacking.binary_search(&file.id()).is_ok()) {
        send_file(&mut stream, file).await?;
    }
    receive(&mut stream).await
}

pub(super) async fn receive_snapshot(
    node: &Node,
    stream: &mut Stream,
    group: GroupId,
    manifest: Manifest,
) -> Result<SnapshotResponse<Types>> {
    let replica = node.replica(group)?;
    replica.admit_leader(manifest.meta.last_log_id)?;
    let held = manifest.files.iter().map(|&id| replica.machine.files.get(id).ok_or(id));
    let (files, lacking): (Vec<_>, Vec<_>) = held.partition(Result::is_ok);
    let mut files: Vec<_> = files.into_iter().flatten().collect();
    let lacking: Vec<FileId> = lacking.into_iter().filter_map(Result::err).collect();
    send(stream, Ok(&lacking)).await?;
    let rows = SnapshotRows::Received(receive_pieces(stream, &replica, SnapshotRows::spool).await?);
    for id in lacking {
        match receive_file(stream, &replica, id).await {
            // The leader's copy is bad. This replica will look for a good one, as it does for any missing file.
            Err(error) if error.kind == ErrorKind::Damaged => {
                tracing::warn!(group, %error, "a snapshot has a damaged file")
            }
            file => files.push(file?),
        }
    }
    let snapshot = openraft::Snapshot { meta: manifest.meta, snapshot: Snapshot { rows, files } };
    let reply =
        replica.raft.install_full_snapshot(manifest.vote, snapshot).await.map_err(|fault| stopped(group, fault))?;
    node.meters().snapshots_installed.inc();
    tracing::info!(group, "installed a snapshot");
    Ok(reply)
}

/// Copies a file from any other replica that has a good copy.
pub(crate) async fn fetch(node: &Node, replica: &Arc<Replica>, id: FileId) -> Option<Arc<DataFile>> {
    let (peers, group) = (node.network(), replica.group);
    let members: Vec<NodeId> = replica.machine.state().membership.nodes().map(|(member, _)| *member).collect();
    for peer in members.into_iter().filter(|&member| member != node.id()) {
        let fetched =
            async { receive_file(&mut peers.open(peer, Lane::Bulk, Call::Fetch(group, id)).await?, replica, id).await };
        match peers.watched(peer, fetched).await {
            Ok(file) => {
                tracing::info!(group, file = %id, from = peer, "repaired a file");
                node.meters().files_repaired.inc();
                return Some(file);
            }
            Err(error) => tracing::debug!(group, file = %id, peer, %error, "a peer has no good copy"),
        }
    }
    None
}

pub(super) async fn serve_fetch(node: &Node, stream: &mut Stream, group: GroupId, id: FileId) -> Result<()> {
    match node.replica(group).and_then(|replica| replica.machine.files.get(id).ok_or_else(|| replica.lost(id))) {
        Ok(file) => send_file(stream, file).await,
        Err(error) => send::<()>(stream, Err(error)).await,
    }
}

async fn send_file(stream: &mut Stream, file: Arc<DataFile>) -> Result<()> {
    let pieces = produce(move |emit| {
        let raw = file.raw()?;
        loop {
            let mut piece = Vec::new();
            if (&raw).take(PIECE_BYTES).read_to_end(&mut piece).map_err(Error::damaged)? == 0 {
                return Ok(());
            }
            emit(Bytes::from(piece))?;
        }
    });
    send_all(stream, pieces).await
}

async fn receive_file(stream: &mut Stream, replica: &Arc<Replica>, id: FileId) -> Result<Arc<DataFile>> {
    let (incoming, machine) = (receive_pieces(stream, replica, Incoming::append).await?, replica.machine.clone());
    blocking(move || machine.files.add_incoming(id, incoming)).await
}

/// Runs `produce` on a blocking thread, which keeps at most one item ahead of the receiver. An error is the last item.
pub(crate) fn produce<T: Send + 'static>(
    produce: impl FnOnce(&dyn Fn(T) -> Result<()>) -> Result<()> + Send + 'static,
) -> mpsc::Receiver<Result<T>> {
    let (sender, items) = mpsc::channel(1);
    tokio::spawn(async move {
        let emitter = sender.clone();
        if let Err(error) =
            blocking(move || produce(&|item| emitter.blocking_send(Ok(item)).map_err(|_| stopping()))).await
        {
            sender.send(Err(error)).await.ok();
        }
    });
    items
}

async fn receive_pieces(
    stream: &mut Stream,
    replica: &Arc<Replica>,
    keep: fn(&mut Incoming, &[u8]) -> Result<()>,
) -> Result<Incoming> {
    let machine = replica.machine.clone();
    let mut incoming = blocking(move || machine.files.begin_incoming()).await?;
    while let Some(piece) = receive::<Option<Bytes>>(stream).await? {
        replica.require_room(piece.len() as u64)?;
        incoming = blocking(move || keep(&mut incoming, &piece).map(|()| incoming)).await?;
    }
    Ok(incoming)
}
