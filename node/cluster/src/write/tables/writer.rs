//! One atomic write to a table, as its caller drives it.

use std::sync::Arc;
use std::time::Duration;

use volans_columns::{Batch, Column};
use volans_raft::task::stopping;
use volans_shared::Error;
use volans_shared::table::{
    Marker, OnConflict, Placement, Refusal, SchemaChange, TableDefinition, WriteOptions, Written,
};

use super::definition::Definition;
use super::intake::Piece;
use super::linked::LinkedLoad;
use super::pending::PendingWrite;
use super::placement::{self, InTurn, Rule};
use super::staging::Stager;
use super::{Result, TableWrites};
use crate::base::Request;
use crate::base::compute::Class;
use crate::catalog::{Hashing, TablesChange};
use crate::query::Snapshot;

/// Up to this many rows are worked on by the caller's thread, since handing them to another takes longer.
const INLINE_ROWS: usize = 2048;
const MAX_SHARDS: usize = 10_000;
const MAX_HASHED_SHARDS: u64 = 1024;
/// See [`RowNumbers::take`](super::numbers::RowNumbers::take). Imports have none, since their IDs promise an order.
const INSERT_GRACE: Duration = Duration::from_secs(1);

/// Takes rows and deletions, and commits them all or none. If it is dropped, nothing is stored.
pub struct Writer {
    service: Arc<TableWrites>,
    write: PendingWrite,
    expected_rows: Option<u64>,
    named_shard: Option<String>,
    in_turn: Option<InTurn>,
    hashing: Option<Hashing>,
    /// Started once the rows outgrow memory.
    stager: Option<Stager>,
    /// Takes the rows instead, if the table has plain links.
    linked: Option<LinkedLoad>,
    /// After a failure, some of the rows may be missing.
    has_failed: bool,
}

impl Writer {
    pub(crate) async fn begin(
        service: &Arc<TableWrites>,
        app: &str,
        table: &str,
        options: WriteOptions,
        snapshot: Option<Snapshot>,
        request: &Request,
    ) -> Result<Self> {
        let definition = Definition::resolve(service, app, table, &options, snapshot.as_ref(), request).await?;
        let table = &definition.table;
        if options.shard.is_some() && !table.primary_key.is_empty() {
            let cause =
                format!("the primary key of table {} decides each row's shard, so none can be named", table.name);
            return Err(Error::invalid(cause).into());
        }
        let mut linked = None;
        if table.has_links() {
            if options.on_conflict != OnConflict::Merge || options.rewrite || snapshot.is_some() {
                return Err(LinkedLoad::refusal(table));
            }
            linked = Some(LinkedLoad::begin(service).await?);
        }
        Ok(Self {
            service: service.clone(),
            write: PendingWrite::new(definition, options.on_conflict, snapshot, request.clone()),
            expected_rows: options.expected_rows,
            named_shard: options.shard,
            in_turn: None,
            hashing: None,
            stager: None,
            linked,
            has_failed: false,
        })
    }

    /// The table as the write will leave it.
    pub fn definition(&self) -> &Arc<TableDefinition> {
        &self.write.definition.table
    }

    /// Replaces the change to the schema, for batches that bring new or wider fields.
    pub async fn extend_schema(&mut self, change: SchemaChange) -> Result<()> {
        self.write.definition.extend_schema(&self.service, change)
    }

    /// Has a source's position committed with the rows.
    pub fn mark(&mut self, marker: Marker) {
        self.write.marker = Some(marker);
    }

    /// Deletes rows that were read under the write's snapshot. Deletions come before all rows that are pushed.
    pub fn delete(&mut self, shard: &str, ids: Vec<String>) -> Result<()> {
        if self.linked.is_some() {
            return Err(LinkedLoad::refusal(self.definition()));
        }
        self.write.delete(shard, ids);
        Ok(())
    }

    /// Deletes all that the table has in a shard.
    pub(super) fn clear(&mut self, shard: &str) {
        self.write.clear(shard);
    }

    /// Adds the rows of a batch of one table, whose fields are named as the table's columns are.
    pub async fn push(&mut self, batch: Batch) -> Result<()> {
        let had_failed = std::mem::replace(&mut self.has_failed, true);
        let (table, before) = (self.definition().clone(), self.write.rows);
        let taken = self.service.work_on(batch.objects(), move || Piece::of(&batch, &table, before)).await?;
        if let Some((piece, shards)) = taken {
            self.write.rows += piece.rows() as u64;
            self.place(piece, shards).await?;
        }
        self.has_failed = had_failed;
        Ok(())
    }

    /// Once this has been called, the write goes on even if the future is dropped.
    pub async fn commit(self) -> Result<Written> {
        let tasks = self.service.router.env.clone();
        let committed = tasks.tasks.detached(async move { Ok(self.finish().await) });
        committed.await?
    }

    async fn finish(self) -> Result<Written> {
        let Self { service, write, stager, linked, has_failed, .. } = self;
        match (linked, stager) {
            _ if has_failed => Err(Error::invalid("a write cannot be committed after part of it has failed").into()),
            (Some(linked), _) => linked.commit(write).await,
            (None, None) if write.is_small() => service.queues.submit(&service, write).await,
            (None, None) => write.commit_in_steps(&service, None).await,
            (None, Some(stager)) => write.commit_in_steps(&service, Some(stager.finish().await?)).await,
        }
    }

    async fn place(&mut self, piece: Piece, shards: Option<Arc<Column>>) -> Result<()> {
        let (capacity, max_bytes) = (placement::capacity(self.definition()), self.service.max_run_bytes());
        let rule = self.rule(piece.has_given_ids, shards).await?;
        let pieces = match rule {
            // The shards that the rows name are in the order of the whole batch.
            Some(rule @ Rule::Given(_)) if piece.has_given_ids => {
                let split = self.service.work_on(piece.rows(), move || Ok(rule.split(piece)?)).await?;
                let mut pieces = Vec::new();
                for (shard, piece) in split {
                    let rule = Some(Rule::Named(shard));
                    pieces.extend(
                        placement::cut(piece, capacity, max_bytes)?.into_iter().map(|piece| (rule.clone(), piece)),
                    );
                }
                pieces
            }
            Some(Rule::Given(_)) => return Err(Error::invalid("rows that name their shards must have IDs").into()),
            rule => {
                let cut =
                    self.service.work_on(piece.rows(), move || Ok(placement::cut(piece, capacity, max_bytes)?)).await?;
                cut.into_iter().map(|piece| (rule.clone(), piece)).collect()
            }
        };
        for (rule, mut piece) in pieces {
            if !piece.has_given_ids {
                let grace = if self.write.rule == OnConflict::Merge { Duration::ZERO } else { INSERT_GRACE };
                let TableWrites { numbers, router, .. } = &*self.service;
                piece.frame.number(numbers.take(router, &self.write.definition.app, piece.rows() as u32, grace).await?);
            }
            self.write.note_for_live_queries(&self.service, &piece).await;
            let placed = match rule {
                Some(rule) => self.service.work_on(piece.rows(), move || Ok(rule.split(piece)?)).await?,
                None => self.in_turn().await?.split(piece, capacity)?,
            };
            for (shard, piece) in placed {
                self.add(shard, piece, capacity, max_bytes).await?;
            }
        }
        Ok(())
    }

    async fn add(&mut self, shard: String, piece: Piece, capacity: usize, max_bytes: usize) -> Result<()> {
        if !self.write.shards.contains(&shard) && self.write.shards.len() >= MAX_SHARDS {
            let cause = format!("the rows fall into more shards than one import may fill ({MAX_SHARDS})");
            return Err(Error::limit(format!("{cause}; shard by a longer period")).into());
        }
        self.write.shards.insert(shard.clone());
        if let Some(linked) = &self.linked {
            return linked.add(&self.write.definition, &shard, &piece).await;
        }
        let full = self.write.buffers.add(shard, piece, capacity, max_bytes);
        if full.is_empty() {
            return Ok(());
        }
        let stager = self.stager.get_or_insert_with(|| Stager::start(&self.service, &self.write.definition));
        if stager.send(&self.write, full).await? {
            return Ok(());
        }
        // The stager has ended, and has the reason.
        Err(self.stager.take().ok_or_else(stopping)?.finish().await.err().unwrap_or_else(|| stopping().into()))
    }

    /// `None` if shards are filled in turn.
    async fn rule(&mut self, has_ids: bool, shards: Option<Arc<Column>>) -> Result<Option<Rule>> {
        let table = self.definition().clone();
        Ok(Some(match (&self.named_shard, &table.placement, shards) {
            (Some(shard), ..) => Rule::Named(shard.clone()),
            (None, Placement::ByTime(by), _) => {
                let column = table.column(&by.column).ok_or_else(|| Refusal::NoSuchColumn.because(&by.column))?;
                Rule::ByTime(if table.has_links() { &column.name } else { &column.id }.clone(), by.period)
            }
            (None, _, Some(shards)) if table.primary_key.is_empty() => Rule::Given(shards),
            _ if has_ids => Rule::ByHash(self.hashing().await?),
            _ => return Ok(None),
        }))
    }

    async fn in_turn(&mut self) -> Result<&mut InTurn> {
        let in_turn = match self.in_turn.take() {
            Some(in_turn) => in_turn,
            None => {
                let (Definition { app, table, .. }, catalog) = (&self.write.definition, self.service.router.catalog());
                let mut in_turn = InTurn::new(catalog.app(app)?, &table.name);
                in_turn.set_filled(self.service.rows_in(&catalog, app, &in_turn.shard()).await?);
                in_turn
            }
        };
        Ok(self.in_turn.insert(in_turn))
    }

    /// The first write with keys fixes it. Of two that try at once, both go by the one that the catalog took.
    async fn hashing(&mut self) -> Result<Hashing> {
        let (Definition { app: name, table, .. }, router) = (&self.write.definition, &self.service.router);
        while self.hashing.is_none() {
            let catalog = router.catalog();
            let app = catalog.app(name)?;
            self.hashing = app.tables.hashing(&table.id).cloned();
            if self.hashing.is_none() {
                let by_size = self.expected_rows.map(|rows| rows.div_ceil(placement::capacity(table) as u64));
                // Spreading a table makes most writes span groups, which is worth it only if that reaches more nodes.
                let by_nodes = catalog.members.len().div_ceil(router.env.settings.replicas.max(1)) as u64;
                let count = by_size.unwrap_or(by_nodes).clamp(1, MAX_HASHED_SHARDS) as u32;
                let former = placement::hashed_shards(app, &table.name).filter(|_| table.id == table.name);
                let hashing = Hashing { prefix: table.name.clone(), count: former.unwrap_or(count) };
                router
                    .change_tables(TablesChange::FixHashing { app: name.clone(), table: table.id.clone(), hashing })
                    .await?;
            }
        }
        Ok(self.hashing.clone().ok_or_else(stopping)?)
    }
}

impl TableWrites {
    async fn work_on<T: Send + 'static>(
        &self,
        rows: usize,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if rows <= INLINE_ROWS { work() } else { self.compute(Class::Edit, work).await }
    }
}
