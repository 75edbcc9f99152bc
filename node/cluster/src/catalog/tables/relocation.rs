//! The catalog's part in moving a shard to another group. The move is a transaction whose commit changes the shard's place.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

use super::{Listing, Tables, Transaction, pair};
use crate::base::{GroupId, NodeId, Output, Place};
use crate::catalog::Catalog;

/// What a move has copied and locked.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Relocated {
    pub(crate) transaction: u64,
    pub(crate) shard: String,
    pub(crate) from: Place,
    /// Each partition's table and generation.
    pub(crate) partitions: BTreeSet<(String, u64)>,
}

impl Tables {
    /// The table and the generation of each partition in a shard, confirmed or not.
    pub(crate) fn partitions_in(&self, shard: &str) -> BTreeSet<(String, u64)> {
        let all = self.partitions.iter().filter_map(|(key, listing)| Some((key.split_once('\0')?, listing)));
        all.filter(|((_, own), _)| *own == shard)
            .map(|((table, _), listing)| (table.to_owned(), listing.generation))
            .collect()
    }
}

impl Catalog {
    /// Whether a shard holds nothing but partitions, and no transaction is writing to it.
    pub(crate) fn can_relocate(&self, app: &str, shard: &str) -> bool {
        let is_written =
            |transaction: &Transaction| transaction.app == app && transaction.partitions.contains_key(shard);
        self.applications.get(app).is_some_and(|app| !app.tables.admits_batches(shard))
            && !self.transactions.values().any(is_written)
    }

    /// Begins the transaction, and reserves the new place. The place's id is also the transaction's, and the generation
    /// of the new partitions.
    pub(super) fn begin_relocation(&mut self, node: NodeId, run: u64, app: String, group: GroupId) -> Result<Output> {
        self.app(&app)?;
        if self.transactions.values().any(|transaction| transaction.destination.is_some()) {
            return Err(Error::conflict("another shard is being moved"));
        }
        let place = Place { id: self.next_id(), group };
        let transaction = Transaction { destination: Some(place), ..Transaction::new(node, run, app, String::new()) };
        self.transactions.insert(place.id, transaction);
        Ok(Output::Place(place))
    }

    /// The partitions get a new generation, so that a write which read them in their old place finds them changed. The
    /// old shard stays locked until its group drops it, as it does any shard that the catalog no longer has.
    pub(super) fn complete_relocation(&mut self, relocated: Relocated) -> Result<Output> {
        let Relocated { transaction, shard, from, partitions } = relocated;
        let Transaction { app: name, destination, .. } = self.open_transaction(transaction)?.clone();
        let app = self.app(&name)?;
        let is_unchanged = app.shards.get(&shard) == Some(&from) && app.tables.partitions_in(&shard) == partitions;
        let Some(place) = destination.filter(|_| is_unchanged && self.can_relocate(&name, &shard)) else {
            return Ok(Output::Unchanged);
        };
        let app = self.app_mut(&name)?;
        for (table, _) in partitions {
            app.tables.partitions.insert(pair(&table, &shard), Listing { generation: place.id, is_confirmed: true });
        }
        app.shards.insert(shard, place);
        self.transactions.remove(&transaction);
        Ok(Output::Done)
    }
}
