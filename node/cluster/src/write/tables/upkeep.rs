//! The background work of tables: settling transactions that nobody drives, and removing rows that are past their time.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use volans_shared::Result;
use volans_shared::table::{Period, WriteOptions};

use super::transaction::Located;
use super::{TableWrites, Writer};
use crate::base::{Request, TICK};
use crate::catalog::{App, Catalog, TablesChange, Transaction};

/// A transaction is given up once its node has been out of reach, or has not been driving it, for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(8);
const RETENTION_CHECK: Duration = Duration::from_secs(5);

impl TableWrites {
    /// Each node settles its own, and the catalog's leader those of nodes that are gone.
    pub(crate) async fn settle_abandoned(self: Arc<Self>) {
        let mut undriven_since: BTreeMap<u64, Instant> = BTreeMap::new();
        loop {
            let (catalog, now) = (self.router.catalog(), Instant::now());
            let undriven =
                catalog.transactions.iter().filter(|(id, transaction)| self.seems_undriven(**id, transaction));
            undriven_since = undriven.map(|(id, _)| (*id, undriven_since.get(id).copied().unwrap_or(now))).collect();
            for (id, since) in &undriven_since {
                let Transaction { node, run, app, table, partitions, .. } = &catalog.transactions[id];
                let has_restarted = *node == self.router.id() && *run != self.router.env.run;
                if has_restarted || now - *since >= self.router.peers.patience(ABANDONED_AFTER) {
                    let locate = |(shard, &(place, generation)): (&String, _)| {
                        Located::new(app, table, shard, place, generation)
                    };
                    match self.settle(*id, partitions.iter().map(locate).collect()).await {
                        Ok(()) => tracing::info!(transaction = id, node, app, "settled an abandoned write"),
                        Err(error) => tracing::debug!(transaction = id, %error, "cannot settle an abandoned write yet"),
                    }
                }
            }
            tokio::time::sleep(TICK).await;
        }
    }

    fn seems_undriven(&self, id: u64, transaction: &Transaction) -> bool {
        let router = &self.router;
        if transaction.node == router.id() {
            return !self.active.lock().contains(&id);
        }
        let is_gone = router.peers.is_suspect(transaction.node) || router.catalog().has_removed(transaction.node);
        is_gone && router.replicas.leads_catalog()
    }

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
