//! What a replica has applied, as it is held in memory and as rows of its state file.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::redb::{ReadTransaction, TableDefinition, WriteTransaction};
use volans_store::{FileId, collection_of, fault, read_rows, table_names};

use super::Shard;
use crate::catalog::Catalog;
use crate::raft::{LogId, Membership, stored};

pub(super) const FORMAT: Format = Format { name: "a replica's state", version: 1 };
pub(super) type Table = TableDefinition<'static, &'static [u8], &'static [u8]>;

const GROUP: &str = "group";
const SHARDS: &str = "shards";
const APPLIED_KEY: &[u8] = b"applied";
const CATALOG_KEY: &[u8] = b"catalog";

/// Cheap to clone: a change copies only the part that it touches.
#[derive(Clone, Default)]
pub(crate) struct State {
    pub(crate) applied: Option<LogId>,
    pub(crate) membership: Arc<Membership>,
    /// Empty in a data group.
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) shards: Arc<BTreeMap<u64, Arc<Shard>>>,
    pub(crate) collections: Arc<BTreeSet<u64>>,
}

impl State {
    pub(super) fn load(transaction: &ReadTransaction) -> Result<Self> {
        let mut state = Self::default();
        for_each_row(transaction, GROUP, |key, value| {
            if key == APPLIED_KEY {
                let (applied, membership) = stored::decode_applied(value)?;
                (state.applied, state.membership) = (applied, Arc::new(membership));
            } else if key == CATALOG_KEY {
                state.catalog = FORMAT.decode(value)?;
            }
            Ok(())
        })?;
        for_each_row(transaction, SHARDS, |key, value| {
            let id = u64::from_be_bytes(key.try_into().map_err(|_| Error::damaged("a shard's key is malformed"))?);
            Arc::make_mut(&mut state.shards).insert(id, FORMAT.decode(value)?);
            Ok(())
        })?;
        state.collections =
            Arc::new(table_names(transaction, "")?.iter().filter_map(|name| collection_of(name)).collect());
        Ok(state)
    }

    /// Writes what differs from `old`, of which this is a changed clone.
    pub(super) fn save(&self, old: &Self, transaction: &WriteTransaction) -> Result<()> {
        let mut group = transaction.open_table(Table::new(GROUP)).map_err(fault)?;
        group.insert(APPLIED_KEY, &*stored::encode_applied(self.applied, &self.membership)?).map_err(fault)?;
        if !Arc::ptr_eq(&self.catalog, &old.catalog) {
            group.insert(CATALOG_KEY, &*FORMAT.encode(&self.catalog)?).map_err(fault)?;
        }
        if Arc::ptr_eq(&self.shards, &old.shards) {
            return Ok(());
        }
        let mut shards = transaction.open_table(Table::new(SHARDS)).map_err(fault)?;
        for id in old.shards.keys().filter(|id| !self.shards.contains_key(id)) {
            shards.remove(&id.to_be_bytes()[..]).map_err(fault)?;
        }
        for (id, shard) in self.shards.iter() {
            if !old.shards.get(id).is_some_and(|old| Arc::ptr_eq(old, shard)) {
                shards.insert(&id.to_be_bytes()[..], &*FORMAT.encode(shard)?).map_err(fault)?;
            }
        }
        Ok(())
    }

    pub(crate) fn applied_index(&self) -> u64 {
        self.applied.map_or(0, |applied| applied.index)
    }

    pub(super) fn shard_mut(&mut self, id: u64) -> &mut Shard {
        Arc::make_mut(Arc::make_mut(&mut self.shards).entry(id).or_default())
    }

    pub(crate) fn files_needed(&self, has: impl Fn(FileId) -> bool) -> BTreeSet<FileId> {
        self.shards.values().flat_map(|shard| shard.files_needed(&has)).collect()
    }
}

fn for_each_row(
    transaction: &ReadTransaction,
    table: &str,
    mut take: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    read_rows(transaction, table, |run| run.rows.iter().try_for_each(|(key, value)| take(key, value)))
}
