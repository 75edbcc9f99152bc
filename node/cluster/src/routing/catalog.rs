//! Reads and changes the catalog through any node.

use std::sync::Arc;

use bytes::Bytes;
use volans_shared::{Error, Result};

use super::Router;
use crate::base::{GroupId, Holding, Output, Request, Target};
use crate::catalog::{AppChange, CATALOG, Catalog, MemberChange, TablesChange};
use crate::machine::Command;
use crate::shard::PartitionChange;

const MAX_NAME_BYTES: usize = 1024;

impl Router {
    /// The catalog, with every change that was acknowledged before the request began, unless the request is stale.
    pub(crate) async fn catalog_for(self: &Arc<Self>, request: &Request) -> Result<Arc<Catalog>> {
        if request.has_seen_catalog() || (request.is_stale() && !self.catalog().members.is_empty()) {
            return Ok(self.replicas.get(CATALOG)?.machine.state().catalog.clone());
        }
        self.refresh_catalog(request).await
    }

    /// The catalog, with every change that was acknowledged before now.
    pub(crate) async fn refresh_catalog(self: &Arc<Self>, request: &Request) -> Result<Arc<Catalog>> {
        self.barrier(&self.replicas.get(CATALOG)?, request.within(self.patience())).await?;
        request.note_catalog_seen();
        Ok(self.catalog())
    }

    pub(crate) async fn latest_catalog(self: &Arc<Self>) -> Result<Arc<Catalog>> {
        self.refresh_catalog(&Request::default()).await
    }

    /// Like [`catalog_for`](Self::catalog_for), with an error that names what the application was last known to hold.
    pub(crate) async fn catalog_about(self: &Arc<Self>, app: &str, request: &Request) -> Result<Arc<Catalog>> {
        self.catalog_for(request).await.map_err(|error| {
            let held = |kind: Holding| {
                let names = self.catalog().applications.get(app)?.holdings(kind).clone();
                (!names.is_empty()).then(|| format!("{} of ", kind.describe(names.keys().map(String::as_str))))
            };
            let held = held(Holding::Shard).or_else(|| held(Holding::Collection)).unwrap_or_default();
            error.context(format!("cannot reach {held}application {app}"))
        })
    }

    pub(crate) async fn change_members(self: &Arc<Self>, change: MemberChange) -> Result<Output> {
        self.propose(CATALOG, Command::Members(change)).await
    }

    pub(crate) async fn change_catalog(self: &Arc<Self>, change: AppChange) -> Result<Output> {
        self.propose(CATALOG, Command::Applications(change)).await
    }

    pub(crate) async fn change_tables(self: &Arc<Self>, change: TablesChange) -> Result<Output> {
        self.propose(CATALOG, Command::Tables(change)).await
    }

    pub(crate) async fn change_partitions(
        self: &Arc<Self>,
        group: GroupId,
        change: PartitionChange,
        payload: Bytes,
    ) -> Result<Output> {
        self.propose_with(group, Command::Partitions(change), payload).await
    }

    /// Finds a shard or a collection, or places a new one.
    pub(crate) async fn ensure(self: &Arc<Self>, app: &str, kind: Holding, name: &str) -> Result<Target> {
        // By an old catalog, a write could go to something that was deleted, and be lost.
        if let Some(target) = self.catalog_about(app, &Request::default()).await?.find(app, kind, name) {
            return Ok(target);
        }
        if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
            let rule = format!("the name of a shard or a collection takes 1 to {MAX_NAME_BYTES} bytes");
            return Err(Error::invalid(rule));
        }
        let placed = self.change_catalog(AppChange::Place { app: app.to_owned(), kind, name: name.to_owned() }).await?;
        Ok(Target::new(kind, name, placed.place()?))
    }

    /// Deletes a shard or a collection. False if there was none.
    pub(crate) async fn remove(self: &Arc<Self>, app: &str, kind: Holding, name: &str) -> Result<bool> {
        let remove = AppChange::Remove { app: app.to_owned(), kind, name: name.to_owned() };
        Ok(self.change_catalog(remove).await? == Output::Done)
    }
}
