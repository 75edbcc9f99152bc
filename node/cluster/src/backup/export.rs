//! Makes a backup while writes go on. Each shard and collection is read from one replica, as it is at one moment.

use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, stream};
use tokio::sync::mpsc;
use volans_columns::SegmentBytes;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId, collection_table, read_rows};

use super::archive::{Encoder, Item};
use crate::catalog::{App, Holding};
use crate::collections::Collections;
use crate::node::PATIENCE;
use crate::peers::transfer::produce;
use crate::peers::{self, Call};
use crate::query::{Scope, Target, describe};
use crate::replica::Replica;
use crate::transport::{self, Lane};
use crate::{Node, NodeId, Request};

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

impl Node {
    /// The bytes of a backup of one application, or of all. Batches of imports that are still running are left out.
    pub async fn backup(
        &self,
        app: Option<&str>,
        request: &Request,
    ) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        let catalog = self.catalog_for(request).await?;
        let apps = match app {
            Some(app) => vec![catalog.app(app)?.clone()],
            None => catalog.applications.values().cloned().collect(),
        };
        let (node, (sender, mut frames)) = (self.clone(), mpsc::channel(2));
        self.runtime().spawn(async move {
            let mut output = Output { encoder: Encoder::default(), sender };
            output.sender.send(Ok(Encoder::preamble())).await.ok();
            if let Err(error) = write_all(&node, &apps, &mut output).await {
                tracing::warn!(%error, "a backup has failed");
                output.sender.send(Err(error)).await.ok();
            }
        });
        Ok(stream::poll_fn(move |context| frames.poll_recv(context)))
    }
}

async fn write_all(node: &Node, apps: &[Arc<App>], output: &mut Output) -> Result<()> {
    for app in apps {
        let schema = app.description.schema.clone();
        output.emit(&Item::Application { schema, implicit: app.implicit, tasks: app.tasks.clone() }).await?;
        for kind in [Holding::Shard, Holding::Collection] {
            for (name, &place) in app.holdings(kind) {
                let written = write_holding(node, &Target::new(kind, name, place), output).await;
                written.map_err(|error| {
                    error.context(format!("cannot back up {}", describe(kind, [name.as_str()].into_iter())))
                })?;
            }
        }
    }
    output.emit(&Item::End { last_load: node.latest_catalog().await?.loads.last }).await
}

/// Tries each voter, this node first, and goes round again after time for an election.
async fn write_holding(node: &Node, target: &Target, output: &mut Output) -> Result<()> {
    let mut failure = Error::unavailable("its group has no voters");
    for round in 0..if node.peers().is_empty() { 1 } else { ROUNDS } {
        if round > 0 {
            tokio::time::sleep(PATIENCE / 2).await;
        }
        let mut voters = Vec::from_iter(
            node.catalog().groups.get(&target.place.group).into_iter().flat_map(|group| group.voters.clone()),
        );
        voters.sort_by_key(|&voter| (voter != node.id(), node.network().is_suspect(voter)));
        for voter in voters {
            output.emit(&Item::Holding(target.kind, target.name.to_string())).await?;
            match copy_from(node, voter, target.clone(), output).await {
                Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Damaged) => failure = error,
                result => return result,
            }
        }
    }
    Err(failure)
}

async fn copy_from(node: &Node, voter: NodeId, target: Target, output: &mut Output) -> Result<()> {
    if voter == node.id() {
        let mut items = export(node, target).await?;
        while let Some(item) = items.recv().await {
            output.emit(&item?).await?;
        }
        return Ok(());
    }
    let copy = async {
        let mut stream = node.network().open(voter, Lane::Bulk, Call::Export(target)).await?;
        while let Some(item) = peers::receive::<Option<Item>>(&mut stream).await? {
            output.emit(&item).await?;
        }
        Ok(())
    };
    node.network().watched(voter, copy).await
}

pub(crate) async fn serve_export(node: &Node, stream: &mut transport::Stream, target: Target) -> Result<()> {
    match export(node, target).await {
        Ok(items) => peers::send_all(stream, items).await,
        Err(error) => peers::send::<()>(stream, Err(error)).await,
    }
}

/// The items of one shard or collection, from this node's replica.
async fn export(node: &Node, target: Target) -> Result<mpsc::Receiver<Result<Item>>> {
    let loads = node.latest_catalog().await?.loads.complete();
    let (target, replica) = Scope::of(node, target).await?.only()?.clone();
    let id = target.place.id;
    if target.kind == Holding::Collection {
        return Ok(produce(move |emit| export_collection(&replica, id, emit)));
    }
    loop {
        let (shard, held) = {
            let state = replica.machine.state();
            let shard = state.shards.get(&id).cloned().unwrap_or_default();
            let segment = shard.segment.map(|segment| FileId::Segment(segment.index));
            let files = segment.into_iter().chain(shard.batches_of(&loads).map(FileId::Batch));
            let held: Result<Vec<_>, FileId> = files.map(|file| replica.machine.files.get(file).ok_or(file)).collect();
            (shard, held)
        };
        match held {
            Err(missing) => drop(replica.obtain(node, id, missing).await?),
            Ok(files) => {
                return Ok(produce(move |emit| {
                    files.iter().try_for_each(|file| export_file(&replica, file, emit))?;
                    shard.expires.map_or(Ok(()), |expires| emit(Item::Expires(expires)))
                }));
            }
        }
    }
}

fn export_collection(replica: &Replica, id: u64, emit: &dyn Fn(Item) -> Result<()>) -> Result<()> {
    replica.machine.read(|transaction| {
        // A backup that holds a damaged document would be found out only when it is needed.
        Collections::verify(transaction, id)?;
        read_rows(transaction, &collection_table(id, ""), |rows| emit(Item::Rows(rows)))
    })
}

fn export_file(replica: &Replica, file: &Arc<DataFile>, emit: &dyn Fn(Item) -> Result<()>) -> Result<()> {
    // Damage must not go into a backup under a fresh checksum.
    replica.check(file)?;
    if let FileId::Batch(_) = file.id() {
        return emit(Item::Batch(file.batch()?.into()));
    }
    let segment = file.segment_bytes()?;
    for offset in (0..segment.size()).step_by(PIECE_BYTES as usize) {
        emit(Item::SegmentPiece(segment.read(offset, PIECE_BYTES.min(segment.size() - offset) as usize)?.into()))?;
    }
    emit(Item::SegmentEnd)
}
