//! What the catalog knows of tables beyond their schema: their [layout](layout), the shards that hold their rows, and
//! the [transactions](transactions) that are writing to them.

mod alter;
mod layout;
mod markers;
mod relocation;
mod transactions;

use std::collections::BTreeSet;
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use volans_shared::Result;
use volans_shared::schema::Schema;
use volans_shared::wire::Format;

pub(crate) use self::alter::Draft;
use self::layout::{DatabaseCache, Layout};
use self::markers::Markers;
pub(crate) use self::relocation::Relocated;
pub(crate) use self::transactions::{Commit, Transaction};
use super::{App, Catalog};
use crate::base::rows::RowWriter;
use crate::base::{GroupId, Holding, NodeId, Output, Place, TableInShard, Target};

/// The kinds of an application's [rows](super::rows) that are saved here.
const LAYOUT: u8 = 8;
const PARTITION: u8 = 9;
const HASHING: u8 = 10;
const RUN_SHARD: u8 = 11;
const MARKER: u8 = 12;

/// One application's. Tables are known by their ids.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tables {
    pub(crate) layout: Arc<Layout>,
    /// By table and shard, as [`pair`] joins them.
    partitions: OrdMap<String, Listing>,
    hashing: OrdMap<String, Hashing>,
    /// The shards that have never had a batch. Their partitions are all that they hold, so a query of another table
    /// passes them over, and they go with their last partition.
    run_shards: OrdMap<String, ()>,
    pub(crate) markers: Markers,
    #[serde(skip)]
    database: DatabaseCache,
}

/// The catalog's record of a partition.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Listing {
    pub(crate) generation: u64,
    /// False until a transaction that wrote to it has committed. If none does, it is removed.
    pub(crate) is_confirmed: bool,
}

/// The shards that a table's keys are spread over. It never changes, so that a key is always in one shard.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Hashing {
    /// The table's name when it was fixed.
    pub(crate) prefix: String,
    pub(crate) count: u32,
}

/// An application's next schema and layout.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Redefinition {
    schema: Schema,
    layout: Layout,
    /// The tables whose rows go, each with the one that takes its place, if any.
    retired: Vec<(String, Option<String>)>,
}

/// A change whose condition does not hold gives [`Output::Unchanged`]. Stored by position: add new ones at the end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum TablesChange {
    /// Gives a block of row numbers.
    TakeBlock,
    /// If the application has this revision.
    Redefine {
        revision: u64,
        redefinition: Box<Redefinition>,
    },
    /// If the table has none yet.
    FixHashing {
        app: String,
        table: String,
        hashing: Hashing,
    },
    /// Gives the transaction a partition of the table in each of the shards, and gives its id. Without one, it begins.
    Reserve {
        transaction: Option<u64>,
        node: NodeId,
        run: u64,
        app: String,
        table: String,
        shards: Vec<String>,
    },
    Commit(Commit),
    /// If it has not committed.
    Abort(u64),
    /// Every group has finished this committed transaction.
    Forget(u64),
    /// Removes the table's partitions from those of the shards that have never had a batch.
    Expire {
        app: String,
        table: String,
        shards: Vec<String>,
    },
    /// Deletes a shard in which a replica has found no rows, unless a table other than this one has a partition in it.
    RemoveEmpty {
        app: String,
        shard: String,
        id: u64,
        table: Option<String>,
    },
    /// Precedes a shard's first batch or merge.
    AdmitBatches {
        app: String,
        shard: String,
    },
    /// Completes a load, and creates the applications that it has restored, if any.
    CompleteRestore {
        load: u64,
        restored: Vec<(App, Tables)>,
        last_load: u64,
    },
    /// Gives a place in this group for one of the application's shards to move to.
    BeginRelocation {
        node: NodeId,
        run: u64,
        app: String,
        group: GroupId,
    },
    CompleteRelocation(Relocated),
}

/// No id has a NUL in it, so the keys of one table lie together.
fn pair(table: &str, name: &str) -> String {
    format!("{table}\0{name}")
}

/// The entries of one table, each by the name that follows the table in its key.
fn of_table<'a, V>(map: &'a OrdMap<String, V>, table: &str) -> impl Iterator<Item = (&'a str, &'a V)> + use<'a, V> {
    let skipped = table.len() + 1;
    map.range(pair(table, "")..format!("{table}\u{1}")).map(move |(key, value)| (&key[skipped..], value))
}

impl Redefinition {
    /// Whether it drops or empties a table that the application has.
    pub(crate) fn retires_tables_of(&self, app: &App) -> bool {
        app.database().tables.iter().any(|table| self.retired.iter().any(|(id, _)| *id == table.id))
    }
}

impl Hashing {
    /// The shard with this number, from 0.
    pub(crate) fn shard(&self, number: u32) -> String {
        format!("{}-{}-of-{}", self.prefix, number + 1, self.count)
    }
}

impl Tables {
    pub(crate) fn partition(&self, table: &str, shard: &str) -> Option<Listing> {
        self.partitions.get(&pair(table, shard)).copied()
    }

    /// The confirmed ones, by the names of their shards.
    pub(crate) fn partitions<'a>(&'a self, table: &str) -> impl Iterator<Item = (&'a str, Listing)> + use<'a> {
        of_table(&self.partitions, table)
            .filter(|(_, listing)| listing.is_confirmed)
            .map(|(shard, listing)| (shard, *listing))
    }

    /// Every confirmed partition, as its table, its shard and its generation.
    pub(crate) fn all_partitions(&self) -> impl Iterator<Item = (&str, &str, u64)> {
        let confirmed = self.partitions.iter().filter(|(_, listing)| listing.is_confirmed);
        confirmed
            .filter_map(|(key, listing)| key.split_once('\0').map(|(table, shard)| (table, shard, listing.generation)))
    }

    pub(crate) fn hashing(&self, table: &str) -> Option<&Hashing> {
        self.hashing.get(table)
    }

    pub(crate) fn admits_batches(&self, shard: &str) -> bool {
        !self.run_shards.contains_key(shard)
    }

    /// As a backup keeps them: without what no write has committed, and with no generation of this cluster's.
    pub(crate) fn for_backup(&self) -> Self {
        let listing = Listing { generation: 0, is_confirmed: true };
        let partitions = self.all_partitions().map(|(table, shard, _)| (pair(table, shard), listing)).collect();
        let used = BTreeSet::from_iter(self.all_partitions().map(|(_, shard, _)| shard));
        let run_shards = self
            .run_shards
            .keys()
            .filter(|shard| used.contains(shard.as_str()))
            .map(|shard| (shard.clone(), ()))
            .collect();
        Self { partitions, run_shards, database: DatabaseCache::default(), ..self.clone() }
    }

    pub(super) fn forget_shard(&mut self, shard: &str) {
        let is_in_shard = |key: &&String| key.split_once('\0').is_some_and(|(_, own)| own == shard);
        for key in Vec::from_iter(self.partitions.keys().filter(is_in_shard).cloned()) {
            self.partitions.remove(&key);
        }
        self.run_shards.remove(shard);
    }

    /// False if the row is not one of these.
    pub(super) fn load_row(&mut self, format: Format, part: u8, name: &str, value: &[u8]) -> Result<bool> {
        match part {
            LAYOUT => self.layout = format.decode(value)?,
            PARTITION => drop(self.partitions.insert(name.to_owned(), format.decode(value)?)),
            HASHING => drop(self.hashing.insert(name.to_owned(), format.decode(value)?)),
            RUN_SHARD => drop(self.run_shards.insert(name.to_owned(), ())),
            MARKER => self.markers.insert(name.to_owned(), format.decode(value)?),
            _ => return Ok(false),
        }
        Ok(true)
    }

    pub(super) fn save(&self, old: &Self, rows: &mut RowWriter, key: impl Fn(u8, &str) -> Vec<u8>) -> Result<()> {
        match Arc::ptr_eq(&self.layout, &old.layout) {
            true => {}
            false if *self.layout == Layout::default() => drop(rows.remove(&key(LAYOUT, ""))?),
            false => rows.put(&key(LAYOUT, ""), &self.layout)?,
        }
        rows.save_map(|name| key(PARTITION, name), &old.partitions, &self.partitions)?;
        rows.save_map(|name| key(HASHING, name), &old.hashing, &self.hashing)?;
        rows.save_map(|name| key(RUN_SHARD, name), &old.run_shards, &self.run_shards)?;
        rows.save_map(|name| key(MARKER, name), old.markers.stored(), self.markers.stored())
    }
}

impl App {
    /// The shard as a scan of the table with this name reads it, unless it cannot hold rows of that table.
    pub(crate) fn scan_target(&self, table: &Arc<str>, shard: &str, place: Place) -> Option<Target> {
        let generation = self.generation(self.table_id(table), shard);
        let table = Some(TableInShard { name: table.clone(), generation });
        let may_hold_rows = generation.is_some() || self.tables.admits_batches(shard);
        may_hold_rows.then(|| Target { table, ..Target::new(Holding::Shard, shard, place) })
    }

    /// Of the table's confirmed partition in the shard.
    pub(crate) fn generation(&self, table: &str, shard: &str) -> Option<u64> {
        self.tables.partition(table, shard).filter(|listing| listing.is_confirmed).map(|listing| listing.generation)
    }

    /// Also removes the shards that this leaves empty.
    fn remove_partitions(&mut self, table: &str, shards: impl IntoIterator<Item = String>) {
        let mut emptied = BTreeSet::from_iter(shards);
        emptied.retain(|shard| self.tables.partitions.remove(&pair(table, shard)).is_some());
        if emptied.is_empty() {
            return;
        }
        for (_, shard) in self.tables.partitions.keys().filter_map(|key| key.split_once('\0')) {
            emptied.remove(shard);
        }
        for shard in emptied {
            if self.tables.run_shards.remove(&shard).is_some() {
                self.shards.remove(&shard);
            }
        }
    }
}

impl Catalog {
    /// A refused change leaves the catalog as it was.
    pub(crate) fn change_tables(&mut self, change: TablesChange) -> Result<Output> {
        match change {
            TablesChange::TakeBlock => {
                // Format 1 made rows' IDs from the numbers of loads, so blocks count on from those.
                self.loads.last += 1;
                return Ok(Output::Id(self.loads.last));
            }
            TablesChange::Redefine { revision, redefinition } => return self.redefine(revision, *redefinition),
            TablesChange::FixHashing { app, table, hashing } => {
                self.app_mut(&app)?.tables.hashing.entry(table).or_insert(hashing);
            }
            TablesChange::Reserve { transaction, node, run, app, table, shards } => {
                return self.reserve(transaction, Transaction::new(node, run, app, table), shards).map(Output::Id);
            }
            TablesChange::BeginRelocation { node, run, app, group } => {
                return self.begin_relocation(node, run, app, group);
            }
            TablesChange::CompleteRelocation(relocated) => return self.complete_relocation(relocated),
            TablesChange::Commit(commit) => return self.commit(commit),
            TablesChange::Abort(transaction) => return Ok(Output::done_if(self.abort(transaction))),
            TablesChange::Forget(id) => {
                if self.transactions.get(&id).is_some_and(|transaction| transaction.is_committed) {
                    self.transactions.remove(&id);
                }
            }
            TablesChange::Expire { app, table, mut shards } => {
                let app = self.app_mut(&app)?;
                shards.retain(|shard| !app.tables.admits_batches(shard));
                app.remove_partitions(&table, shards);
            }
            TablesChange::RemoveEmpty { app, shard, id, table } => {
                let app = self.app_mut(&app)?;
                let mut partitions = app.tables.partitions.keys().filter_map(|key| key.split_once('\0'));
                let is_used = partitions.any(|(own, name)| name == shard && Some(own) != table.as_deref());
                if !is_used && app.shards.get(&shard).is_some_and(|place| place.id == id) {
                    app.shards.remove(&shard);
                    app.tables.forget_shard(&shard);
                }
            }
            TablesChange::AdmitBatches { app, shard } => drop(self.app_mut(&app)?.tables.run_shards.remove(&shard)),
            TablesChange::CompleteRestore { load, restored, last_load } => {
                // No node may go on with a block of row numbers that the restored rows have too.
                let last_load = last_load.max(self.loads.last) + u64::from(!restored.is_empty());
                let restored = restored.into_iter().map(|(app, tables)| App { tables, ..app });
                return self.complete_load(load, restored.collect(), last_load);
            }
        }
        Ok(Output::Done)
    }

    fn redefine(&mut self, revision: u64, Redefinition { schema, layout, retired }: Redefinition) -> Result<Output> {
        let name = schema.name.clone();
        if self.define(schema, Some(revision))? == Output::Unchanged {
            return Ok(Output::Unchanged);
        }
        let app = self.app_mut(&name)?;
        app.tables.layout = Arc::new(layout);
        for (table, successor) in retired {
            let shards = Vec::from_iter(of_table(&app.tables.partitions, &table).map(|(shard, _)| shard.to_owned()));
            app.remove_partitions(&table, shards);
            app.tables.hashing.remove(&table);
            app.tables.markers.hand_over(&table, successor.as_deref());
        }
        Ok(Output::Done)
    }

    pub(crate) fn last_id(&self) -> u64 {
        self.last_id
    }

    /// Whether the catalog has listed this partition of the shard, and lists it no longer.
    pub(crate) fn has_dropped(&self, app: &str, shard: (&str, u64), table: &str, generation: u64) -> bool {
        let Some(app) = self.applications.get(app) else { return false };
        // A shard that the application lacks is being restored, or is dropped as a whole.
        app.shards.get(shard.0).is_some_and(|place| place.id == shard.1)
            && generation <= self.last_id
            && app.tables.partition(table, shard.0).is_none_or(|listing| listing.generation != generation)
    }
}
