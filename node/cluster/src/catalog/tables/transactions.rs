//! Writes that take more than one log entry. The groups hold their parts as intents, and one entry here commits them all.
//!
//! A transaction is listed from its beginning until it aborts, or until every group has finished it. So an intent whose
//! transaction the catalog has passed and does not list is garbage.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_shared::table::Marker;
use volans_shared::{Error, Result};

use super::{Listing, Redefinition, pair};
use crate::base::{NodeId, Output, Place};
use crate::catalog::{Catalog, count_by_group};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Transaction {
    /// It is driven by this run of this node.
    pub(crate) node: NodeId,
    pub(crate) run: u64,
    pub(crate) app: String,
    pub(crate) table: String,
    /// By shard, with each partition's generation.
    pub(crate) partitions: BTreeMap<String, (Place, u64)>,
    pub(crate) is_committed: bool,
    /// If it [moves a shard](super::relocation), the place that it is filling.
    pub(crate) destination: Option<Place>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Commit {
    pub(crate) transaction: u64,
    /// Of the application whose definitions the rows were checked against.
    pub(crate) revision: u64,
    pub(crate) redefinition: Option<Box<Redefinition>>,
    pub(crate) marker: Option<Marker>,
    /// A table that the rows replace, and how many partitions of it the transaction has locked.
    pub(crate) replaced: Option<(String, u64)>,
}

impl Transaction {
    pub(super) fn new(node: NodeId, run: u64, app: String, table: String) -> Self {
        Self { node, run, app, table, partitions: BTreeMap::new(), is_committed: false, destination: None }
    }
}

impl Catalog {
    /// The transactions whose intents count.
    pub(crate) fn committed(&self) -> BTreeSet<u64> {
        self.transactions.iter().filter(|(_, transaction)| transaction.is_committed).map(|(id, _)| *id).collect()
    }

    /// Whether a transaction has committed, or `None` if it is open or newer than this catalog.
    pub(crate) fn outcome(&self, id: u64) -> Option<bool> {
        match self.transactions.get(&id) {
            Some(transaction) => transaction.is_committed.then_some(true),
            None => (id <= self.last_id).then_some(false),
        }
    }

    pub(super) fn reserve(&mut self, id: Option<u64>, new: Transaction, shards: Vec<String>) -> Result<u64> {
        let mut transaction = id.map_or(Ok(new), |id| self.open_transaction(id).cloned())?;
        let mut app = Arc::unwrap_or_clone(self.app(&transaction.app)?.clone());
        let (mut siblings, generation) = (count_by_group(app.places()), self.next_id());
        for shard in shards {
            let place = match app.shards.get(&shard) {
                Some(place) => *place,
                None => {
                    let place = self.new_place(&siblings)?;
                    *siblings.entry(place.group).or_default() += 1;
                    app.shards.insert(shard.clone(), place);
                    app.tables.run_shards.insert(shard.clone(), ());
                    place
                }
            };
            let new = Listing { generation, is_confirmed: false };
            let listing = app.tables.partitions.entry(pair(&transaction.table, &shard)).or_insert(new);
            transaction.partitions.entry(shard).or_insert((place, listing.generation));
        }
        self.applications.insert(transaction.app.clone(), Arc::new(app));
        let id = id.unwrap_or(generation);
        self.transactions.insert(id, transaction);
        Ok(id)
    }

    pub(super) fn commit(&mut self, commit: Commit) -> Result<Output> {
        let transaction = self.open_transaction(commit.transaction)?.clone();
        let Transaction { app: name, table, partitions, .. } = &transaction;
        let deleted = |what| Error::conflict(format!("{what} was deleted during the write, which has stored nothing"));
        let app = self.applications.get(name).ok_or_else(|| deleted(format!("application {name}")))?;
        for (shard, (_, generation)) in partitions {
            if app.tables.partition(table, shard).is_none_or(|listing| listing.generation != *generation) {
                return Err(deleted(format!("the table's shard {shard}")));
            }
        }
        let is_current = app.revision == commit.revision
            && commit.marker.as_ref().is_none_or(|marker| app.tables.markers.allows(table, marker))
            && commit.replaced.is_none_or(|(old, locked)| app.tables.partitions(&old).count() as u64 == locked);
        if !is_current {
            return Ok(Output::Unchanged);
        }
        if let Some(redefinition) = commit.redefinition {
            self.redefine(commit.revision, *redefinition)?;
        }
        let tables = &mut self.app_mut(name)?.tables;
        for (shard, &(_, generation)) in partitions {
            tables.partitions.insert(pair(table, shard), Listing { generation, is_confirmed: true });
        }
        commit.marker.into_iter().for_each(|marker| tables.markers.set(table, marker));
        self.transactions.insert(commit.transaction, Transaction { is_committed: true, ..transaction });
        Ok(Output::Done)
    }

    /// Also removes the partitions that only it was going to fill.
    pub(super) fn abort(&mut self, id: u64) -> bool {
        let Ok(aborted) = self.open_transaction(id).cloned() else { return false };
        self.transactions.remove(&id);
        let others =
            self.transactions.values().filter(|other| other.app == aborted.app && other.table == aborted.table);
        let wanted = BTreeSet::from_iter(others.flat_map(|other| other.partitions.keys().cloned()));
        if let Ok(app) = self.app_mut(&aborted.app) {
            let is_unused = |shard: &String| !wanted.contains(shard) && app.generation(&aborted.table, shard).is_none();
            let unused = Vec::from_iter(aborted.partitions.into_keys().filter(is_unused));
            app.remove_partitions(&aborted.table, unused);
        }
        true
    }

    pub(crate) fn open_transaction(&self, id: u64) -> Result<&Transaction> {
        let open = self.transactions.get(&id).filter(|transaction| !transaction.is_committed);
        open.ok_or_else(|| {
            Error::unavailable("the write was given up while its node was out of reach, and has stored nothing")
        })
    }
}
