//! Restores a backup. Its data goes to places that a load has reserved, and its applications appear in one step at the
//! end: a backup that turns out damaged, or a restore that is interrupted, changes nothing that anyone sees.

use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use volans_columns::Batch;
use volans_raft::task::blocking;
use volans_shared::api::Application;
use volans_shared::{Error, Result, suggest};
use volans_store::{DataFiles, documents};

use super::archive::{BackupCheck, Item};
use crate::base::{Holding, Target};
use crate::catalog::{App, AppChange, CompleteLoads};
use crate::machine::{Command, ROWS};
use crate::shard::{Expiry, Method, ShardChange};
use crate::write::{Load, Writes};

struct Restore<'a> {
    writes: &'a Writes,
    load: Load,
    only: Option<&'a str>,
    apps: Vec<App>,
    passed_over: Vec<String>,
    /// Whether the items that now come are of an application that is being restored.
    is_wanted: bool,
    target: Option<Target>,
    last_load: u64,
}

pub(crate) async fn restore(
    writes: &Writes,
    mut backup: impl Stream<Item = Result<Bytes>> + Unpin,
    only: Option<&str>,
) -> Result<Vec<String>> {
    let load = Load::begin(&writes.router).await?;
    let (apps, passed_over) = Default::default();
    let mut restore = Restore { writes, load, only, apps, passed_over, is_wanted: true, target: None, last_load: 0 };
    let mut archive = BackupCheck::default();
    while let Some(bytes) = backup.try_next().await? {
        archive.push(&bytes);
        while let Some(item) = archive.next_item()? {
            restore.take(item).await?;
        }
    }
    archive.finish()?;
    restore.finish().await
}

impl Restore<'_> {
    async fn take(&mut self, item: Item) -> Result<()> {
        match item {
            Item::Application { schema, implicit, tasks } => {
                (self.is_wanted, self.target) = (self.only.is_none_or(|only| only == schema.name), None);
                if !self.is_wanted {
                    self.passed_over.push(schema.name);
                    return Ok(());
                }
                self.writes.router.catalog().require_free(&schema.name)?;
                let description = Arc::new(Application { schema, collections: Vec::new() });
                self.apps.push(App { description, implicit, tasks: tasks.into(), ..App::default() });
            }
            Item::End { last_load } => self.last_load = last_load,
            _ if !self.is_wanted => {}
            Item::Holding(kind, name) => {
                let place =
                    self.writes.router.change_catalog(AppChange::Reserve { load: self.load.id() }).await?.place()?;
                self.target = Some(Target::new(kind, &name, place));
                self.apps
                    .last_mut()
                    .ok_or_else(out_of_order)?
                    .edit_holdings(kind, |holdings| holdings.insert(name, place));
            }
            Item::SegmentPiece(piece) => self.add_batch(piece).await?,
            Item::SegmentEnd => {
                let shard = self.current(Holding::Shard)?;
                self.writes.build_segment(shard, Method::Concatenate, CompleteLoads::default(), Expiry::Keep).await?;
            }
            Item::Batch(bytes) => {
                // A batch that cannot be read would fail every merge of its shard.
                let checked =
                    self.writes.router.env.tasks.attached(blocking(move || Batch::decode(&bytes).map(|_| bytes))).await;
                self.add_batch(checked.map_err(|error| Error::invalid(error).context("the backup"))?).await?;
            }
            Item::Expires(expires) => self.change_shard(ShardChange::SetExpiry(Some(expires)), Bytes::new()).await?,
            Item::Rows(rows) => {
                let collection = self.current(Holding::Collection)?;
                let damaged = |error| Error::invalid(error).context(format!("the backup of {}", collection.describe()));
                documents::verify_rows(&rows).map_err(damaged)?;
                let place = collection.place;
                self.writes
                    .router
                    .propose_with(place.group, Command::RestoreRows(place.id), ROWS.encode(&rows)?.into())
                    .await?;
            }
        }
        Ok(())
    }

    fn current(&self, kind: Holding) -> Result<&Target> {
        self.target.as_ref().filter(|target| target.kind == kind).ok_or_else(out_of_order)
    }

    async fn add_batch(&self, bytes: Bytes) -> Result<()> {
        self.change_shard(ShardChange::AddBatch { load: None }, DataFiles::seal_batch(bytes.into()).into()).await
    }

    async fn change_shard(&self, change: ShardChange, payload: Bytes) -> Result<()> {
        self.writes.router.change_shard(self.current(Holding::Shard)?, change, payload).await.map(drop)
    }

    async fn finish(self) -> Result<Vec<String>> {
        if let Some(only) = self.only.filter(|_| self.apps.is_empty()) {
            let unknown = suggest::unknown("application", only, self.passed_over.iter().map(String::as_str));
            return Err(Error::not_found(unknown).context("the backup"));
        }
        let names = self.apps.iter().map(|app| app.description.schema.name.clone()).collect();
        self.load.complete_with(self.apps, self.last_load).await?;
        Ok(names)
    }
}

fn out_of_order() -> Error {
    Error::invalid("the backup's items are out of order")
}
