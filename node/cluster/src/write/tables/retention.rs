//! Removes the rows that are past their table's retention, and the shards that only dropped tables were using.

use std::sync::Arc;
use std::time::Duration;

use volans_shared::Result;
use volans_shared::table::{Period, WriteOptions};

use super::{TableWrites, Writer};
use crate::base::Request;
use crate::catalog::{App, Catalog, TablesChange};

const RETENTION_CHECK: Duration = Duration::from_secs(5);

impl TableWrites {
    pub(crate) async fn enforce_retention(self: Arc<Self>) {
        loop {
            let catalog = self.router.catalog();
            let has_retention = |app: &&Arc<App>| app.tables.layout.retentions().next().is_some();
            if self.router.replicas.leads_catalog() {
                for app in Vec::from_iter(catalog.applications.values().filter(has_retention)) {
                    let name = &app.description.schema.name;
                    if let Err(error) = self.expire(name).await {
                        self.router.env.task_failed("retention", &error.context(format_args!("application {name}")));
                    }
                }
            }
            tokio::time::sleep(RETENTION_CHECK).await;
        }
    }

    async fn expire(self: &Arc<Self>, name: &str) -> Result<()> {
        // A retention that was just lengthened must not be acted on.
        let (catalog, now) = (self.router.latest_catalog().await?, self.router.env.trusted_now());
        let Some(app) = catalog.applications.get(name) else { return Ok(()) };
        for (table, id, keep) in Vec::from_iter(app.tables.layout.retentions()) {
            let is_due = |shard: &&String| {
                Period::end_of_shard(shard).is_some_and(|end| end.saturating_add(keep.millis()) <= now)
            };
            let (merged, mut of_runs): (Vec<_>, Vec<_>) =
                app.shards.keys().filter(is_due).cloned().partition(|shard| app.tables.admits_batches(shard));
            of_runs.retain(|shard| app.generation(id, shard).is_some());
            if !of_runs.is_empty() {
                tracing::info!(app = name, table, shards = ?of_runs, "removing rows that are past their time");
                self.router
                    .change_tables(TablesChange::Expire { app: name.to_owned(), table: id.to_owned(), shards: of_runs })
                    .await?;
            }
            self.expire_in_segments(&catalog, name, (table, id), &merged).await?;
        }
        Ok(())
    }

    /// A segment may hold other tables too. If it does, this table's rows in it are masked.
    async fn expire_in_segments(
        self: &Arc<Self>,
        catalog: &Arc<Catalog>,
        name: &str,
        (table, id): (&str, &str),
        shards: &[String],
    ) -> Result<()> {
        let (app, request) = (catalog.app(name)?, Request::default());
        let found = self.describe(catalog, name, shards.iter(), &request).await?;
        for shard in shards {
            let place = app.shards[shard];
            let Some(contents) = found.get(&place.id).filter(|contents| contents.tables.contains_key(id)) else {
                continue;
            };
            tracing::info!(app = name, table, shard, "removing rows that are past their time");
            let is_alone =
                contents.tables.keys().all(|other| other == id || app.tables.layout.table_name(other).is_none());
            if is_alone && !contents.has_batches {
                let (app, shard, table) = (name.to_owned(), shard.clone(), Some(id.to_owned()));
                self.router.change_tables(TablesChange::RemoveEmpty { app, shard, id: place.id, table }).await?;
            }
            if self.router.catalog().app(name)?.shards.get(shard) == Some(&place) {
                let mut writer = Writer::begin(self, name, table, WriteOptions::default(), None, &request).await?;
                writer.clear(shard);
                writer.commit().await?;
            }
        }
        Ok(())
    }

    /// Deletes the shards whose segments hold nothing but the rows of dropped tables.
    pub(super) async fn remove_dead_shards(&self, name: &str) -> Result<()> {
        let catalog = self.router.catalog();
        let app = catalog.app(name)?;
        let merged = Vec::from_iter(app.shards.keys().filter(|shard| app.tables.admits_batches(shard)).cloned());
        let found = self.describe(&catalog, name, merged.iter(), &Request::default()).await?;
        for shard in merged {
            let id = app.shards[&shard].id;
            let Some(contents) = found.get(&id).filter(|contents| !contents.has_batches && !contents.tables.is_empty())
            else {
                continue;
            };
            if contents.tables.keys().all(|table| app.tables.layout.table_name(table).is_none()) {
                self.router
                    .change_tables(TablesChange::RemoveEmpty { app: name.to_owned(), shard, id, table: None })
                    .await?;
            }
        }
        Ok(())
    }
}
