//! What a replica has applied, as it is held in memory and as rows of its state file.

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::{OrdMap, OrdSet};
use volans_raft::Applied;
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::redb::{ReadTransaction, WriteTransaction};
use volans_store::{DataFiles, FileId, collection_of, table_names};

use crate::base::rows::{RowWriter, changes, for_each_row};
use crate::catalog::Catalog;
use crate::shard::{Shard, Version, load_partitions, save_partitions};

pub(super) const FORMAT: Format = Format { name: "a replica's state", version: 1 };

const GROUP: &str = "group";
const SHARDS: &str = "shards";
const APPLIED_KEY: &[u8] = b"applied";
/// Format 1 stored the whole catalog in this one row. The catalog's first change replaces it with a table of rows.
const WHOLE_CATALOG_KEY: &[u8] = b"catalog";

/// A group at one index of its log. Cloning it takes constant time, and a change copies only what it touches.
#[derive(Clone, Default)]
pub(crate) struct State {
    pub(crate) applied: Applied,
    /// Empty in a data group.
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) shards: OrdMap<u64, Arc<Shard>>,
    pub(crate) collections: OrdSet<u64>,
    /// One for each shard, once the state is published.
    pub(crate) versions: OrdMap<u64, Arc<Version>>,
}

impl State {
    pub(super) fn load(transaction: &ReadTransaction) -> Result<Self> {
        let mut state = Self { catalog: Arc::new(Catalog::load(transaction)?), ..Self::default() };
        for_each_row(transaction, GROUP, |key, value| {
            if key == APPLIED_KEY {
                state.applied = Applied::decode(value)?;
            } else if key == WHOLE_CATALOG_KEY {
                state.catalog = FORMAT.decode(value)?;
            }
            Ok(())
        })?;
        for_each_row(transaction, SHARDS, |key, value| {
            let id = u64::from_be_bytes(key.try_into().map_err(|_| Error::damaged("a shard's key is malformed"))?);
            state.shards.insert(id, FORMAT.decode(value)?);
            Ok(())
        })?;
        load_partitions(transaction, &mut state.shards)?;
        state.collections = table_names(transaction, "")?.iter().filter_map(|name| collection_of(name)).collect();
        Ok(state)
    }

    /// Writes what differs from `old`, of which this is a changed clone.
    pub(super) fn save(&self, old: &Self, transaction: &WriteTransaction) -> Result<()> {
        let mut group = RowWriter::open(transaction, GROUP, FORMAT)?;
        group.put_encoded(APPLIED_KEY, &self.applied.encode()?)?;
        if !Arc::ptr_eq(&self.catalog, &old.catalog) {
            let in_rows = if group.remove(WHOLE_CATALOG_KEY)? { &Arc::default() } else { &old.catalog };
            self.catalog.save(in_rows, transaction)?;
        }
        if !self.shards.ptr_eq(&old.shards) {
            let mut rows = RowWriter::open(transaction, SHARDS, FORMAT)?;
            for (id, old, new) in changes(&old.shards, &self.shards) {
                // Most changes are to a shard's partitions, which are not in this row.
                match new.map(|new| FORMAT.encode(new)).transpose()? {
                    Some(row) if old.is_some_and(|old| FORMAT.encode(old).as_ref() == Ok(&row)) => {}
                    Some(row) => rows.put_encoded(&id.to_be_bytes(), &row)?,
                    None => drop(rows.remove(&id.to_be_bytes())?),
                }
            }
            save_partitions(&old.shards, &self.shards, transaction)?;
        }
        Ok(())
    }

    /// Takes over the versions of the state that this one replaces, with a new one for each shard that differs.
    pub(super) fn succeed(&mut self, old: &Self, files: &DataFiles) {
        self.versions = old.versions.clone();
        for (&id, _, shard) in changes(&old.shards, &self.shards) {
            match shard {
                Some(shard) => self.versions.insert(id, Arc::new(Version::new(shard.clone(), files))),
                None => self.versions.remove(&id),
            };
        }
    }

    pub(crate) fn applied_index(&self) -> u64 {
        self.applied.index()
    }

    /// A shard that was never written to is empty.
    pub(crate) fn version(&self, shard: u64) -> Arc<Version> {
        self.versions.get(&shard).cloned().unwrap_or_default()
    }

    pub(super) fn catalog_mut(&mut self) -> &mut Catalog {
        let catalog = Arc::make_mut(&mut self.catalog);
        catalog.index = self.applied.index();
        catalog
    }

    pub(super) fn shard_mut(&mut self, id: u64) -> &mut Shard {
        Arc::make_mut(self.shards.entry(id).or_default())
    }

    pub(super) fn files_needed(&self, has: impl Fn(FileId) -> bool) -> BTreeSet<FileId> {
        self.shards.values().flat_map(|shard| shard.files_needed(&has)).collect()
    }
}
