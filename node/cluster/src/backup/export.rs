//! Makes a backup while writes go on. Each shard and collection is read from one replica, as it is at one moment.

use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, stream};
use tokio::sync::mpsc;
use volans_raft::peers;
use volans_raft::task::produce;
use volans_raft::transport::{self, Lane};
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId, collection_table, read_rows};

use super::archive::{Encoder, Item};
use crate::base::{Holding, NodeId, Request, Target};
use crate::calls::Call;
use crate::catalog::App;
use crate::collection::Collections;
use crate::query::{LocalShards, Reads};
use crate::replica::Replica;

/// A piece becomes a log entry when it is restored.
const PIECE_BYTES: u64 = 4 << 20;
const ROUNDS: usize = 3;

struct Output {
    encoder: Encoder,
    sender: mpsc::Sender<Result<Bytes>>,
}

impl Output {
    async fn emit(&mut self, item: &Item) -> Result<()> {
        let sent = self.sender.send(self.encoder.frame(item)).await;
        sent.map_err(|_| Error::new(ErrorKind::Cancelled, "the backup's reader has left"))
    }
}

pub(crate) async fn backup(
    reads: &Arc<Reads>,
    app: Option<&str>,
    request: &Request,
) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
    let catalog = reads.router.catalog_for(request).await?;
    let apps = match app {
        Some(app) => vec![catalog.app(app)?.clone()],
        None => catalog.applications.values().cloned().collect(),
    };
    let (tasks, reads, (sender, mut frames)) = (&reads.router.env.tasks, reads.clone(), mpsc::channel(2));
    tasks.spawn(async move {
        let mut output = Output { encoder: Encoder::default(), sender };
        output.sender.send(Ok(Encoder::preamble())).await.ok();
        if let Err(error) = write_all(&reads, &apps, &mut output).await {
            tracing::warn!(%error, "a backup has failed");
            output.sender.send(Err(error)).await.ok();
        }
    });
    Ok(stream::poll_fn(move |context| frames.poll_recv(context)))
}

async fn write_all(reads: &Arc<Reads>, apps: &[Arc<App>], output: &mut Output) -> Result<()> {
    for app in apps {
        let schema = app.description.schema.clone();
        output
            .emit(&Item::Application { schema, implicit: app.implicit, tasks: app.tasks.clone().into_iter().collect() })
            .await?;
        for kind in [Holding::Shard, Holding::Collection] {
            for (name, &place) in app.holdings(kind) {
                let written = write_holding(reads, &Target::new(kind, name, place), output).await;
                written.map_err(|error| error.context(format!("cannot back up {}", kind.describe([name.as_str()]))))?;
            }
        }
    }
    output.emit(&Item::End { last_load: reads.router.latest_catalog().await?.loads.last }).await
}

/// Tries each voter, this node first, and goes round again after time for an election.
async fn write_holding(reads: &Arc<Reads>, target: &Target, output: &mut Output) -> Result<()> {
    let mut failure = Error::unavailable("its group has no voters");
    for round in 0..if reads.router.other_members().is_empty() { 1 } else { ROUNDS } {
        if round > 0 {
            tokio::time::sleep(reads.router.patience() / 2).await;
        }
        let mut voters = Vec::from_iter(
            reads.router.catalog().groups.get(&target.place.group).into_iter().flat_map(|group| group.voters.clone()),
        );
        voters.sort_by_key(|&voter| (voter != reads.router.id(), reads.router.peers.is_suspect(voter)));
        for voter in voters {
            output.emit(&Item::Holding(target.kind, target.name.to_string())).await?;
            match copy_from(reads, voter, target.clone(), output).await {
                Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Damaged) => failure = error,
                result => return result,
            }
        }
    }
    Err(failure)
}

async fn copy_from(reads: &Arc<Reads>, voter: NodeId, target: Target, output: &mut Output) -> Result<()> {
    if voter == reads.router.id() {
        let mut items = export(reads, target).await?;
        while let Some(item) = items.recv().await {
            output.emit(&item?).await?;
        }
        return Ok(());
    }
    let copy = async {
        let mut stream = reads.router.peers.open(voter, Lane::Bulk, &Call::Export(target)).await?;
        while let Some(item) = peers::receive::<Option<Item>>(&mut stream).await? {
            output.emit(&item).await?;
        }
        Ok(())
    };
    reads.router.peers.watched(voter, copy).await
}

pub(crate) async fn serve_export(reads: &Arc<Reads>, stream: &mut transport::Stream, target: Target) -> Result<()> {
    match export(reads, target).await {
        Ok(items) => peers::send_all(stream, items).await,
        Err(error) => peers::send::<()>(stream, Err(error)).await,
    }
}

/// The items of one shard or collection, from this node's replica.
async fn export(reads: &Arc<Reads>, target: Target) -> Result<mpsc::Receiver<Result<Item>>> {
    let loads = reads.router.latest_catalog().await?.loads.complete();
    let (target, pin) = LocalShards::of(reads, target).await?.only()?;
    let (id, replica) = (target.place.id, pin.replica.clone());
    if target.kind == Holding::Collection {
        return Ok(produce(move |emit| export_collection(&replica, id, emit)));
    }
    let (version, mut files) = (pin.state.version(id), Vec::new());
    let segment = version.shard.segment.map(|segment| FileId::Segment(segment.index));
    for file in Vec::from_iter(segment.into_iter().chain(version.shard.batches_of(&loads).map(FileId::Batch))) {
        files.push(reads.owners.obtain(&replica, id, &version, file).await?);
    }
    Ok(produce(move |emit| {
        files.iter().try_for_each(|file| export_file(&replica, id, file, emit))?;
        version.shard.expires.map_or(Ok(()), |expires| emit(Item::Expires(expires)))
    }))
}

fn export_collection(replica: &Replica, id: u64, emit: &dyn Fn(Item) -> Result<()>) -> Result<()> {
    replica.machine.read(|transaction| {
        // A backup that holds a damaged document would be found out only when it is needed.
        Collections::verify(transaction, id)?;
        read_rows(transaction, &collection_table(id, ""), |rows| emit(Item::Rows(rows)))
    })
}

fn export_file(replica: &Replica, shard: u64, file: &Arc<DataFile>, emit: &dyn Fn(Item) -> Result<()>) -> Result<()> {
    // Damage must not go into a backup under a fresh checksum.
    replica.verify_file(shard, file)?;
    if let FileId::Batch(_) = file.id() {
        return emit(Item::Batch(file.batch()?.into()));
    }
    let segment = file.segment_bytes()?;
    for offset in (0..segment.size()).step_by(PIECE_BYTES as usize) {
        emit(Item::SegmentPiece(segment.read(offset, PIECE_BYTES.min(segment.size() - offset) as usize)?.into()))?;
    }
    emit(Item::SegmentEnd)
}
