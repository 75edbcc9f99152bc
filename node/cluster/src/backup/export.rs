//! Makes a backup from one snapshot, while writes go on.
//!
//! If a replica that holds part of the snapshot fails, the application that was being copied is begun again, and it and
//! those after it are read from a new snapshot.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures::{Stream, TryStreamExt, stream};
use tokio::sync::mpsc;
use volans_shared::{Error, ErrorKind, Result};

use super::archive::{Encoder, Item};
use crate::base::{Holding, Request, Target};
use crate::catalog::App;
use crate::query::{Coordinator, Export, Fingerprint, HoldForBackup, Reads, Snapshot};

const ROUNDS: usize = 4;
/// Taking a snapshot fails only if the catalog changes in the moment that it takes.
const SNAPSHOT_ATTEMPTS: usize = 100;

struct Backup {
    reads: Arc<Reads>,
    coordinator: Coordinator,
    only: Option<String>,
    known: BTreeSet<Fingerprint>,
    /// The names of the applications that have been copied whole.
    done: BTreeSet<String>,
    /// The one that was being copied when a replica failed.
    interrupted: Option<String>,
    encoder: Encoder,
    sender: mpsc::Sender<Result<Bytes>>,
}

/// An application under the backup's snapshot.
struct Held {
    app: Arc<App>,
    snapshot: Snapshot,
    /// By shard, those of its files that the reader has.
    known: BTreeMap<u64, BTreeSet<Fingerprint>>,
}

/// The bytes of the files with the `known` fingerprints are left out.
pub(crate) async fn backup(
    reads: &Arc<Reads>,
    coordinator: &Coordinator,
    app: Option<&str>,
    known: BTreeSet<Fingerprint>,
    request: &Request,
) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
    let catalog = reads.router.catalog_for(request).await?;
    app.map(|app| catalog.app(app)).transpose()?;
    let (tasks, (sender, mut frames)) = (&reads.router.env.tasks, mpsc::channel(2));
    let (reads, coordinator, only) = (reads.clone(), coordinator.clone(), app.map(str::to_owned));
    let (done, encoder) = Default::default();
    let mut backup = Backup { reads, coordinator, only, known, done, interrupted: None, encoder, sender };
    tasks.spawn(async move {
        backup.sender.send(Ok(Encoder::preamble())).await.ok();
        if let Err(error) = backup.write_all().await {
            tracing::warn!(%error, "a backup has failed");
            backup.sender.send(Err(error)).await.ok();
        }
    });
    Ok(stream::poll_fn(move |context| frames.poll_recv(context)))
}

impl Backup {
    async fn emit(&mut self, item: &Item) -> Result<()> {
        let sent = self.sender.send(self.encoder.frame(item)).await;
        sent.map_err(|_| Error::new(ErrorKind::Cancelled, "the backup's reader has left"))
    }

    async fn write_all(&mut self) -> Result<()> {
        let router = self.reads.router.clone();
        for round in 1.. {
            match self.write_remaining().await {
                Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Damaged) => {
                    if round == ROUNDS || router.other_members().is_empty() {
                        return Err(error);
                    }
                    tracing::info!(%error, "a backup goes on from other replicas");
                    tokio::time::sleep(router.patience() / 2).await;
                }
                Err(error) => return Err(error),
                Ok(()) => break,
            }
        }
        self.emit(&Item::End { last_load: router.latest_catalog().await?.loads.last }).await
    }

    async fn write_remaining(&mut self) -> Result<()> {
        let mut attempts = 0;
        let all = loop {
            attempts += 1;
            match self.hold().await {
                Err(error) if error.kind == ErrorKind::Conflict && attempts < SNAPSHOT_ATTEMPTS => {}
                held => break held?,
            }
        };
        let is_held = |name: &String| all.iter().any(|held| held.app.description.schema.name == *name);
        if let Some(name) = self.interrupted.as_ref().filter(|name| !is_held(name)) {
            return Err(Error::conflict(format!("application {name} was deleted during the backup")));
        }
        for held in all {
            let name = &held.app.description.schema.name;
            self.interrupted = Some(name.clone());
            self.write_app(&held).await?;
            self.done.extend(self.interrupted.take());
        }
        Ok(())
    }

    /// Pins everything that is left to copy. An error of the kind `Conflict` means that the catalog changed meanwhile.
    async fn hold(&self) -> Result<Vec<Held>> {
        let snapshot = self.coordinator.snapshot(&self.reads, "", &Request::new(Duration::MAX)).await?;
        let catalog = snapshot.catalog();
        let mut apps = match &self.only {
            Some(app) => vec![catalog.app(app)?.clone()],
            None => catalog.applications.values().cloned().collect(),
        };
        apps.retain(|app| !self.done.contains(&app.description.schema.name));
        snapshot.pin(apps.iter().flat_map(|app| holdings(app)).collect()).await?;
        let mut all = Vec::new();
        for app in apps {
            let snapshot = snapshot.of_application(&app.description.schema.name);
            let scanned = app.tables.all_partitions().filter_map(|(table, shard, _)| {
                app.scan_target(&app.tables.layout.table_name(table)?.into(), shard, *app.shards.get(shard)?)
            });
            let targets = scanned.chain(holdings(&app)).collect();
            let files = snapshot.ask(HoldForBackup(!self.known.is_empty()), targets).await?.into_iter().flatten();
            let known =
                files.map(|(id, files)| (id, files.into_iter().filter(|file| self.known.contains(file)).collect()));
            all.push(Held { known: known.collect(), app, snapshot });
        }
        // A group drops its data only after the catalog has deleted it, so what the catalog still has was there to pin.
        let latest = self.reads.router.latest_catalog().await?;
        let ids = all.iter().flat_map(|held| holdings(&held.app)).map(|target| target.place.id);
        if !latest.deleted_among(ids).is_empty() {
            return Err(Error::conflict("shards are being deleted too often for a backup to begin"));
        }
        Ok(all)
    }

    async fn write_app(&mut self, Held { app, snapshot, known }: &Held) -> Result<()> {
        let (schema, tasks) = (app.description.schema.clone(), app.tasks.clone().into_iter().collect());
        self.emit(&Item::Application { schema, implicit: app.implicit, tasks }).await?;
        self.emit(&Item::Tables(Box::new(app.tables.for_backup()))).await?;
        let mut partitions: BTreeMap<&str, Vec<(String, u64)>> = BTreeMap::new();
        for (table, shard, generation) in app.tables.all_partitions() {
            partitions.entry(shard).or_default().push((table.to_owned(), generation));
        }
        let loads = snapshot.catalog().loads.complete();
        for target in holdings(app) {
            let partitions = partitions.remove(&*target.name).filter(|_| target.kind == Holding::Shard);
            // A write that has not committed has made this shard.
            if target.kind == Holding::Shard && partitions.is_none() && !app.tables.admits_batches(&target.name) {
                continue;
            }
            self.emit(&Item::Holding(target.kind, target.name.to_string())).await?;
            let known = known.get(&target.place.id).cloned().unwrap_or_default();
            let export = Export { partitions: partitions.unwrap_or_default(), loads: loads.clone(), known };
            let copied = self.copy(snapshot, &target, export).await;
            copied.map_err(|error| error.context(format!("cannot back up {}", target.describe())))?;
        }
        Ok(())
    }

    async fn copy(&mut self, snapshot: &Snapshot, target: &Target, export: Export) -> Result<()> {
        let mut items = snapshot.export(target.clone(), export).await?;
        while let Some(item) = items.try_next().await? {
            self.emit(&item.into()).await?;
        }
        Ok(())
    }
}

/// Its shards, and then its collections.
fn holdings(app: &App) -> Vec<Target> {
    let of_kind = |kind| app.holdings(kind).iter().map(move |(name, &place)| Target::new(kind, name, place));
    [Holding::Shard, Holding::Collection].into_iter().flat_map(of_kind).collect()
}
