//! Restores a backup. Its data goes to places that a load has reserved, and its applications appear in one step at the
//! end: a backup that turns out damaged, or a restore that is interrupted, changes nothing that anyone sees.

use std::sync::Arc;

use bytes::Bytes;
use futures::{Stream, TryStreamExt};
use volans_columns::Batch;
use volans_shared::api::Application;
use volans_shared::{Error, Result, suggest};
use volans_store::DataFiles;

use super::archive::{BackupCheck, Item};
use crate::catalog::{App, AppChange, CompleteLoads, Holding};
use crate::compute::blocking;
use crate::query::Target;
use crate::raft::Command;
use crate::replica::{Method, ROWS, ShardChange};
use crate::{Expiry, Load, Node, Place};

struct Restore<'a> {
    node: &'a Node,
    load: Load,
    only: Option<&'a str>,
    apps: Vec<App>,
    passed_over: Vec<String>,
    /// Whether the items that now come are of an application that is being restored.
    is_wanted: bool,
    target: Option<Target>,
    last_load: u64,
}

impl Node {
    /// Restores one application of a backup, or all, and gives their names. None of them may exist already.
    pub async fn restore(
        &self,
        mut backup: impl Stream<Item = Result<Bytes>> + Unpin,
        only: Option<&str>,
    ) -> Result<Vec<String>> {
        let load = self.begin_load().await?;
        let (apps, passed_over) = Default::default();
        let mut restore =
            Restore { node: self, load, only, apps, passed_over, is_wanted: true, target: None, last_load: 0 };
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
                self.node.catalog().require_free(&schema.name)?;
                let description = Arc::new(Application { schema, collections: Vec::new() });
                self.apps.push(App { description, implicit, tasks, ..App::default() });
            }
            Item::End { last_load } => self.last_load = last_load,
            _ if !self.is_wanted => {}
            Item::Holding(kind, name) => {
                let place = self.node.change_catalog(AppChange::Reserve { load: self.load.id() }).await?.place()?;
                self.target = Some(Target::new(kind, &name, place));
                self.apps
                    .last_mut()
                    .ok_or_else(out_of_order)?
                    .edit_holdings(kind, |holdings| holdings.insert(name, place));
            }
            Item::SegmentPiece(piece) => self.add_batch(piece).await?,
            Item::SegmentEnd => {
                let (name, place) = self.current(Holding::Shard)?;
                self.node
                    .build_segment(name, place, Method::Concatenate, CompleteLoads::default(), Expiry::Keep)
                    .await?;
            }
            Item::Batch(bytes) => {
                // A batch that cannot be read would fail every merge of its shard.
                let checked = self.node.attached(blocking(move || Batch::decode(&bytes).map(|_| bytes))).await;
                self.add_batch(checked.map_err(|error| Error::invalid(error).context("the backup"))?).await?;
            }
            Item::Expires(expires) => self.change_shard(ShardChange::SetExpiry(Some(expires)), Bytes::new()).await?,
            Item::Rows(rows) => {
                let (_, place) = self.current(Holding::Collection)?;
                self.node.propose_with(place.group, Command::RestoreRows(place.id), ROWS.encode(&rows)?.into()).await?;
            }
        }
        Ok(())
    }

    fn current(&self, kind: Holding) -> Result<(&str, Place)> {
        let target = self.target.as_ref().filter(|target| target.kind == kind).ok_or_else(out_of_order)?;
        Ok((&target.name, target.place))
    }

    async fn add_batch(&self, bytes: Bytes) -> Result<()> {
        self.change_shard(ShardChange::AddBatch { load: None }, DataFiles::seal_batch(bytes.into()).into()).await
    }

    async fn change_shard(&self, change: ShardChange, payload: Bytes) -> Result<()> {
        let (name, place) = self.current(Holding::Shard)?;
        self.node.change_shard(name, place, change, payload).await.map(drop)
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
