//! The calls about applications, their tasks' records, and backups.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures::Stream;
use volans_shared::Result;
use volans_shared::api::Application;
use volans_shared::schema::Schema;

use super::Node;
use crate::backup;
use crate::base::{Output, Request};
use crate::catalog::AppChange;
use crate::query::Fingerprint;

impl Node {
    pub async fn applications(&self, request: &Request) -> Result<Vec<Arc<Application>>> {
        let catalog = self.0.router.catalog_for(request).await?;
        Ok(catalog.applications.values().map(|app| app.description.clone()).collect())
    }

    pub async fn application(&self, name: &str, request: &Request) -> Result<Option<Arc<Application>>> {
        let catalog = request.guard(self.0.router.catalog_about(name, request)).await?;
        Ok(catalog.applications.get(name).map(|app| app.description.clone()))
    }

    /// Creates or modifies an application atomically: if another change comes between, `change` is called again.
    pub async fn define_application(
        &self,
        name: &str,
        change: impl FnMut(Option<&Application>) -> Result<Schema>,
    ) -> Result<Arc<Application>> {
        self.0.writes.define_application(name, change).await
    }

    /// Deletes an application and all of its data, if `allow` agrees. False if there was none.
    pub async fn delete_application(&self, name: &str, allow: impl Fn(&Application) -> Result<()>) -> Result<bool> {
        self.0.writes.delete_application(name, allow).await
    }

    pub async fn task_records(&self, app: &str, request: &Request) -> Result<BTreeMap<String, String>> {
        Ok(self.0.router.catalog_for(request).await?.app(app)?.tasks.clone().into_iter().collect())
    }

    /// Sets or removes a record if it is as expected. Of several nodes that claim one run of a task so, one succeeds.
    pub async fn swap_task_record(
        &self,
        app: &str,
        key: &str,
        expected: Option<&str>,
        new: Option<&str>,
    ) -> Result<bool> {
        let (expected, new) = (expected.map(str::to_owned), new.map(str::to_owned));
        let swap = AppChange::SwapTask { app: app.to_owned(), key: key.to_owned(), expected, new };
        Ok(self.0.router.change_catalog(swap).await? == Output::Done)
    }

    /// The bytes of a backup of one application, or of all. It is of one moment, and has no part of a later write.
    pub async fn backup(
        &self,
        app: Option<&str>,
        request: &Request,
    ) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        self.backup_without(app, BTreeSet::new(), request).await
    }

    /// A backup without the bytes of the files that a [`BackupFolder`](backup::BackupFolder) has already.
    pub async fn backup_without(
        &self,
        app: Option<&str>,
        known: BTreeSet<Fingerprint>,
        request: &Request,
    ) -> Result<impl Stream<Item = Result<Bytes>> + use<>> {
        backup::backup(&self.0.reads, &self.0.coordinator, app, known, request).await
    }

    /// Restores one application of a backup, or all, and gives their names. None of them may exist already.
    pub async fn restore(
        &self,
        backup: impl Stream<Item = Result<Bytes>> + Unpin,
        only: Option<&str>,
    ) -> Result<Vec<String>> {
        backup::restore(&self.0.writes, backup, only, None).await
    }

    /// Restores one application of a backup under another name, which no application may have.
    pub async fn restore_as(
        &self,
        backup: impl Stream<Item = Result<Bytes>> + Unpin,
        app: &str,
        name: &str,
    ) -> Result<Vec<String>> {
        backup::restore(&self.0.writes, backup, Some(app), Some(name)).await
    }
}
