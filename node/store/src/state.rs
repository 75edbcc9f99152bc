//! A replica's applied state: one redb file whose tables all map bytes to bytes.
//!
//! The log is its write-ahead log, so commits need no sync until the log is to be purged. Since all tables have one
//! type, snapshots and backups copy [`Rows`] without knowing what they mean.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::RwLock;
use redb::{
    CompactionError, CompactionMode, Database, DatabaseError, Durability, ReadTransaction, ReadableDatabase,
    ReadableTable, ReadableTableMetadata, TableDefinition, TableHandle, WriteTransaction,
};
use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

use crate::disk::{Disk, at, distrusting, fault, unusable, used_bytes};

pub(crate) const STATE_FILE: &str = "state.redb";
/// How much [`read_rows`] hands over at a time.
const RUN_BYTES: usize = 1 << 20;
/// The prefix of tables that await their deletion.
const TRASH: &str = "trash/";
/// Shrinking takes time that follows the file's size, so it waits until one part in this many can be given back.
const SPARSE_FRACTION: u64 = 8;
/// How long, and how often, a verification looks whether the readers have gone.
const READERS_PATIENCE: Duration = Duration::from_secs(5);
const READERS_POLL: Duration = Duration::from_millis(10);

pub struct StateFile {
    database: RwLock<Option<Database>>,
    path: PathBuf,
    /// The bytes of the tables that were deleted since the file last shrank.
    freed: AtomicU64,
}

impl StateFile {
    pub(crate) fn open(group: &Path, disk: &Arc<dyn Disk>, cache_bytes: usize) -> Result<Self> {
        let path = group.join(STATE_FILE);
        let mut database = disk.database(&path, cache_bytes)?;
        // Documents may take long to read, and have checksums of their own: one that is damaged must not stop the rest.
        let check = || {
            let tables = named(database.begin_read().map_err(fault)?.list_tables().map_err(fault)?, "");
            let has_documents = tables.iter().any(|name| name.starts_with(TRASH) || collection_of(name).is_some());
            if has_documents { Ok(true) } else { database.check_integrity().map_err(fault) }
        };
        distrusting(check).map_err(at(&path))?;
        Ok(Self { database: RwLock::new(Some(database)), path, freed: AtomicU64::new(0) })
    }

    pub fn begin_read(&self) -> Result<ReadTransaction> {
        self.database.read().as_ref().ok_or_else(closed)?.begin_read().map_err(fault)
    }

    /// Commits what `change` does, all or none. A crash may undo it until the next [`sync`](Self::sync).
    pub fn write<T>(&self, change: impl FnOnce(&WriteTransaction) -> Result<T>) -> Result<T> {
        let database = self.database.read();
        let mut transaction = database.as_ref().ok_or_else(closed)?.begin_write().map_err(fault)?;
        transaction.set_durability(Durability::None).map_err(fault)?;
        let result = change(&transaction)?;
        transaction.commit().map_err(fault)?;
        Ok(result)
    }

    pub fn sync(&self) -> Result<()> {
        let database = self.database.read();
        let mut transaction = database.as_ref().ok_or_else(closed)?.begin_write().map_err(fault)?;
        // Without this, opening the file after a crash would read all of it.
        transaction.set_quick_repair(true);
        transaction.commit().map_err(fault)
    }

    /// Deletes the [discarded](discard_tables) tables, each by itself: one with a damaged page stays, and is the error.
    pub fn empty_trash(&self) -> Result<()> {
        let trash = named(self.begin_read()?.list_tables().map_err(fault)?, TRASH);
        let results: Vec<_> = trash.iter().map(|name| distrusting(|| self.delete_table(name))).collect();
        results.into_iter().collect::<Result<()>>().map_err(at(&self.path))
    }

    fn delete_table(&self, name: &str) -> Result<()> {
        let size = self.begin_read()?.open_table(definition(name)).map_err(fault)?.stats().map_err(fault)?;
        self.write(|transaction| transaction.delete_table(definition(name)).map_err(fault))?;
        self.freed.fetch_add(size.stored_bytes() + size.metadata_bytes() + size.fragmented_bytes(), Ordering::Relaxed);
        Ok(())
    }

    /// Whether deleted tables have left enough free pages to make it worth [shrinking](Self::shrink).
    pub fn is_sparse(&self) -> bool {
        let freed = self.freed.load(Ordering::Relaxed);
        freed > 0 && freed.saturating_mul(SPARSE_FRACTION) >= self.used_bytes()
    }

    /// Gives free pages back to the file system, and makes all commits durable. False if a reader is in the way.
    pub fn shrink(&self) -> Result<bool> {
        match self.database.write().as_mut().ok_or_else(closed)?.compact(CompactionMode::Balanced) {
            Ok(_) => {
                self.freed.store(0, Ordering::Relaxed);
                Ok(true)
            }
            Err(CompactionError::TransactionInProgress) => Ok(false),
            Err(error) => Err(fault(error)),
        }
    }

    /// Checks every page against its checksum, once no reader is left. It makes all commits durable.
    pub fn verify(&self) -> Result<()> {
        let (mut database, deadline) = (self.database.write(), Instant::now() + READERS_PATIENCE);
        let verify = || loop {
            match database.as_mut().ok_or_else(closed)?.check_integrity() {
                Err(DatabaseError::TransactionInProgress) if Instant::now() < deadline => {
                    std::thread::sleep(READERS_POLL);
                }
                Ok(true) => return Ok(()),
                Ok(false) => return Err(Error::damaged("its pages failed their checksums")),
                Err(error) => return Err(fault(error)),
            }
        };
        distrusting(verify).map_err(at(&self.path))
    }

    pub fn used_bytes(&self) -> u64 {
        used_bytes(&self.path)
    }

    pub fn close(&self) {
        self.database.write().take();
    }
}

fn closed() -> Error {
    unusable("the replica is closed")
}

/// The name of one of a collection's tables. With an empty `part`, the prefix of them all.
pub fn collection_table(collection: u64, part: &str) -> String {
    format!("collection/{collection}/{part}")
}

/// The collection that a table belongs to, if any.
pub fn collection_of(table: &str) -> Option<u64> {
    table.strip_prefix("collection/")?.split_once('/')?.0.parse().ok()
}

/// A run of one table's rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rows {
    /// Without the prefix that they were read under.
    pub table: String,
    pub rows: Vec<(Bytes, Bytes)>,
}

fn definition(name: &str) -> TableDefinition<'_, &'static [u8], &'static [u8]> {
    TableDefinition::new(name)
}

pub fn table_names(transaction: &ReadTransaction, prefix: &str) -> Result<Vec<String>> {
    Ok(in_use(transaction.list_tables().map_err(fault)?, prefix))
}

fn in_use(tables: impl Iterator<Item = impl TableHandle>, prefix: &str) -> Vec<String> {
    named(tables, prefix).into_iter().filter(|name| !name.starts_with(TRASH)).collect()
}

fn named(tables: impl Iterator<Item = impl TableHandle>, prefix: &str) -> Vec<String> {
    tables.map(|table| table.name().to_owned()).filter(|name| name.starts_with(prefix)).collect()
}

/// Hands over every table whose name has the prefix, in runs of bounded size. An empty table is one empty run.
pub fn read_rows(transaction: &ReadTransaction, prefix: &str, mut take: impl FnMut(Rows) -> Result<()>) -> Result<()> {
    for name in table_names(transaction, prefix)? {
        let run = |rows| Rows { table: name[prefix.len()..].to_owned(), rows };
        let (mut rows, mut bytes) = (Vec::new(), 0);
        for row in transaction.open_table(definition(&name)).map_err(fault)?.iter().map_err(fault)? {
            if bytes >= RUN_BYTES {
                take(run(std::mem::take(&mut rows)))?;
                bytes = 0;
            }
            let (key, value) = row.map_err(fault)?;
            bytes += key.value().len() + value.value().len();
            rows.push((Bytes::copy_from_slice(key.value()), Bytes::copy_from_slice(value.value())));
        }
        take(run(rows))?;
    }
    Ok(())
}

pub fn write_rows(transaction: &WriteTransaction, prefix: &str, run: &Rows) -> Result<()> {
    let mut table = transaction.open_table(definition(&format!("{prefix}{}", run.table))).map_err(fault)?;
    run.rows.iter().try_for_each(|(key, value)| table.insert(&key[..], &value[..]).map(drop).map_err(fault))
}

pub fn remove_tables(transaction: &WriteTransaction, prefix: &str) -> Result<()> {
    let names = in_use(transaction.list_tables().map_err(fault)?, prefix);
    names.iter().try_for_each(|name| transaction.delete_table(definition(name)).map(drop).map_err(fault))
}

/// Sets tables aside under a number that is used once. Deleting them would read every page, and fail on a damaged one.
pub fn discard_tables(transaction: &WriteTransaction, prefix: &str, number: u64) -> Result<()> {
    for name in in_use(transaction.list_tables().map_err(fault)?, prefix) {
        transaction.rename_table(definition(&name), definition(&format!("{TRASH}{number}/{name}"))).map_err(fault)?;
    }
    Ok(())
}
