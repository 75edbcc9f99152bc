//! Writes to tables, and changes to their definitions.
//!
//! A [`Writer`] checks its batches ([`intake`]), sends each row to a shard ([`placement`]) and gathers the rows there
//! ([`buffers`]). A write that stays small waits in its table's [`queue`], and is most often one log entry
//! ([`commit`]). A larger one stores its runs as they fill ([`staging`]), and is a [`transaction`].

mod abandoned;
mod buffers;
mod commit;
mod definition;
mod intake;
mod linked;
mod numbers;
mod pending;
mod placement;
mod queue;
mod relocation;
mod retention;
mod staging;
mod transaction;
mod writer;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;
use volans_shared::Error;
use volans_shared::table::{Change, TableError, TableSize};

use self::numbers::RowNumbers;
use self::pending::PendingWrite;
use self::queue::Queues;
use self::transaction::Located;
pub use self::writer::Writer;
use super::Writes;
use crate::base::compute::Class;
use crate::base::{Holding, Output, Request, Target};
use crate::catalog::{Catalog, TablesChange};
use crate::query::{DescribeTables, LookUp, ShardContents, Snapshot};
use crate::routing::Router;
use crate::shard::{Finding, Lookup};

type Result<T> = std::result::Result<T, TableError>;

/// How long a write waits for a lock, a merge or compaction.
const PATIENCE: Duration = Duration::from_secs(120);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

pub(crate) struct TableWrites {
    router: Arc<Router>,
    writes: Arc<Writes>,
    numbers: RowNumbers,
    queues: Queues,
    /// The transactions that this node is driving.
    active: Mutex<BTreeSet<u64>>,
}

impl TableWrites {
    pub(crate) fn new(writes: Arc<Writes>) -> Self {
        let (numbers, queues, active) = Default::default();
        Self { router: writes.router.clone(), writes, numbers, queues, active }
    }

    /// A compare-and-set on the application's revision, which is tried until it holds.
    pub(crate) async fn alter(self: &Arc<Self>, name: &str, changes: &[Change]) -> Result<()> {
        let (request, token) = (Request::default(), self.token(name).await?);
        loop {
            let catalog = self.router.catalog_for(&request).await?;
            let app = catalog.app(name)?;
            let Some(redefinition) = definition::draft(app, None, changes, &token, false)?.finish() else {
                return Ok(());
            };
            let retires_tables = redefinition.retires_tables_of(app);
            let redefine = TablesChange::Redefine { revision: app.revision, redefinition };
            if self.router.change_tables(redefine).await? == Output::Done {
                if retires_tables && let Err(error) = self.remove_dead_shards(name).await {
                    tracing::warn!(app = name, %error, "cannot free the shards of a dropped table");
                }
                return Ok(());
            }
        }
    }

    /// By the tables' names.
    pub(crate) async fn sizes(
        &self,
        app: &str,
        request: &Request,
    ) -> volans_shared::Result<BTreeMap<String, TableSize>> {
        let catalog = self.router.catalog_about(app, request).await?;
        let (database, shards) = (catalog.app(app)?.database(), &catalog.app(app)?.shards);
        let mut by_id: BTreeMap<String, TableSize> = BTreeMap::new();
        for (_, contents) in self.describe(&catalog, app, shards.keys(), request).await? {
            contents.tables.into_iter().for_each(|(id, size)| *by_id.entry(id).or_default() += size);
        }
        Ok(database
            .tables
            .iter()
            .map(|table| (table.name.clone(), by_id.remove(&table.id).unwrap_or_default()))
            .collect())
    }

    /// What these shards hold, by their ids.
    async fn describe(
        &self,
        catalog: &Arc<Catalog>,
        app: &str,
        shards: impl Iterator<Item = &String>,
        request: &Request,
    ) -> volans_shared::Result<BTreeMap<u64, ShardContents>> {
        let targets = shards.filter_map(|shard| catalog.find(app, Holding::Shard, shard)).collect();
        let found = self.writes.reads.inspect_all(DescribeTables, catalog.clone(), targets, request).await?;
        Ok(found.into_iter().flatten().collect())
    }

    /// About how many rows a shard has. A replica on this node is good enough, even if it is behind.
    async fn rows_in(&self, catalog: &Arc<Catalog>, app: &str, shard: &String) -> Result<u64> {
        let Some(target) = catalog.find(app, Holding::Shard, shard) else { return Ok(0) };
        if let Ok(replica) = self.router.replicas.get(target.place.group) {
            return Ok(replica.machine.state().shards.get(&target.place.id).map_or(0, |shard| shard.rows()));
        }
        let found = self.describe(catalog, app, [shard].into_iter(), &Request::default().stale(true)).await?;
        Ok(found.values().flat_map(|contents| contents.tables.values()).map(|size| size.rows).sum())
    }

    /// The partitions of a table as a snapshot has them, each with its last write.
    async fn last_writes(&self, snapshot: &Snapshot, app: &str, table: &str) -> Result<Vec<(Located, u64)>> {
        let catalog = snapshot.catalog();
        let app = catalog.app(app)?;
        let all =
            Vec::from_iter(app.tables.partitions(table).filter_map(|(shard, _)| Located::confirmed(app, table, shard)));
        let found = snapshot.ask(DescribeTables, all.iter().map(|located| located.target.clone()).collect()).await?;
        let found = BTreeMap::from_iter(found.into_iter().flatten());
        let last_write = |located: Located| {
            let (shard, id) = &located.address;
            let written_at =
                found.get(shard).and_then(|contents| contents.last_writes.get(&(id.table.clone(), id.generation)));
            (located, written_at.copied().unwrap_or(0))
        };
        Ok(all.into_iter().map(last_write).collect())
    }

    async fn look_up(&self, lookup: Lookup, target: &Target, snapshot: Option<&Snapshot>) -> Result<Finding> {
        let Some(snapshot) = snapshot else {
            let request = Request::new(PATIENCE);
            return Ok(self
                .writes
                .reads
                .inspect(LookUp { lookup, was_listed: None }, target.clone(), &request)
                .await?);
        };
        let id = &lookup.address.1;
        let generation =
            snapshot.catalog().applications.get(&id.app).and_then(|app| app.generation(&id.table, &id.shard));
        let was_listed = Some(generation == Some(id.generation));
        let finding = snapshot.ask(LookUp { lookup, was_listed }, vec![target.clone()]).await?.pop();
        Ok(finding.ok_or_else(|| Error::internal("a question went unanswered"))?)
    }

    /// The most that the rows of one run may take in memory while it is built.
    fn max_run_bytes(&self) -> usize {
        (self.router.env.memory.merges.limit() / 4).clamp(4 << 20, 192 << 20) as usize
    }

    async fn compute<T: Send + 'static>(
        &self,
        class: Class,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.router.env.compute.run(class, || Ok(work())).await?
    }
}

/// Pauses of growing and random length, for a write that must try again.
struct Backoff<'a> {
    table: &'a str,
    request: &'a Request,
    began: Instant,
    count: u32,
}

impl<'a> Backoff<'a> {
    fn new(write: &'a PendingWrite) -> Self {
        Self::for_table(&write.definition.table.name, &write.request)
    }

    fn for_table(table: &'a str, request: &'a Request) -> Self {
        Self { table, request, began: Instant::now(), count: 0 }
    }

    fn count(&self) -> u32 {
        self.count
    }

    /// The first wait takes no time, since most often a compaction has just moved a row.
    async fn wait(&mut self) -> Result<()> {
        if self.began.elapsed() > PATIENCE {
            let cause = "a long write, a merge or compaction has kept it busy; nothing was stored";
            return Err(Error::unavailable(format!("table {}: {cause}", self.table)).into());
        }
        self.count += 1;
        if self.count > 1 {
            let longest = LONGEST_PAUSE.min(Duration::from_micros(250) * (1 << self.count.min(16)));
            if tokio::time::timeout(longest.mul_f32(fastrand::f32()), self.request.cancelled()).await.is_ok() {
                self.request.check()?;
            }
        }
        Ok(())
    }
}
