//! A replica's Raft log: a row in redb for each entry.
//!
//! A large payload goes to a file of its own, named by the entry's index. Purging it then gives the space back at once,
//! and a batch becomes a data file by a hard link, so that it is written only once.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::RwLock;
use redb::{CompactionMode, Database, ReadableDatabase, ReadableTable, TableDefinition, WriteTransaction};
use serde::{Deserialize, Serialize};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};

use crate::disk::{Disk, at, distrusting, failed, fault, list, number_of, unusable, used_bytes};

pub(crate) const LOG_FILE: &str = "log.redb";
const FORMAT: Format = Format { name: "a log row", version: 1 };
const ENTRIES: TableDefinition<u64, &[u8]> = TableDefinition::new("entries");
const MARKS: TableDefinition<u8, &[u8]> = TableDefinition::new("marks");
pub(crate) const MAX_INLINE_BYTES: usize = 30 << 10;
const CACHE_BYTES: usize = 2 << 20;
/// An emptied log that still takes more than this is compacted.
const SPARE_BYTES: u64 = 256 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    pub index: u64,
    pub header: Bytes,
    pub payload: Bytes,
}

/// The single values that are kept beside the entries.
#[derive(Clone, Copy)]
pub enum LogMark {
    Vote = 0,
    Purged = 1,
    Joined = 2,
}

pub enum LogChange {
    Append(Record),
    Remove(Range<u64>),
    Mark(LogMark, Vec<u8>),
}

impl LogChange {
    /// About how much it writes.
    pub fn bytes(&self) -> usize {
        match self {
            Self::Append(record) => record.header.len() + record.payload.len(),
            Self::Remove(_) => 0,
            Self::Mark(_, value) => value.len(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Row {
    header: Bytes,
    /// Absent if it has a file of its own.
    payload: Option<Bytes>,
    checksum: u32,
}

pub struct LogFile {
    /// Locked for writing only to remove payload files, compact or close.
    database: RwLock<Option<Database>>,
    path: PathBuf,
    payloads: PathBuf,
    disk: Arc<dyn Disk>,
}

impl LogFile {
    pub(crate) fn open(group: &Path, disk: Arc<dyn Disk>) -> Result<Self> {
        let (path, payloads) = (group.join(LOG_FILE), payload_folder(group));
        let mut database = disk.database(&path, CACHE_BYTES)?;
        // Nothing else vouches for the vote.
        distrusting(|| database.check_integrity().map_err(fault)).map_err(at(&path))?;
        let log = Self { database: RwLock::new(Some(database)), path, payloads, disk };
        let held = log.indexes()?;
        for payload in log.disk.open_folder(&log.payloads)? {
            if number_of(&payload).is_some_and(|index| !held.contains(&index)) {
                log.disk.remove(&payload)?;
            }
        }
        Ok(log)
    }

    /// Makes the changes durable, all or none. An index that is removed must not be appended in the same call.
    pub fn write(&self, changes: &[LogChange]) -> Result<()> {
        let mut removed = Vec::new();
        self.with_database(|database| {
            self.write_large_payloads(changes)?;
            let mut transaction = database.begin_write().map_err(fault)?;
            // After a crash, redb takes a damaged commit of one phase for an unfinished one, and silently undoes it.
            transaction.set_two_phase_commit(has_vote(changes));
            changes.iter().try_for_each(|change| self.change(&transaction, change, &mut removed))?;
            transaction.commit().map_err(fault)
        })?;
        if changes.iter().any(|change| matches!(change, LogChange::Remove(_))) {
            self.release(&removed)?;
        }
        Ok(())
    }

    /// How many syncs [`write`](Self::write) waits for.
    pub fn syncs_for(changes: &[LogChange]) -> u32 {
        let files = large_records(changes).count() as u32;
        files + u32::from(files > 0) + if has_vote(changes) { 2 } else { 1 }
    }

    /// The files share one sync of their folder.
    fn write_large_payloads(&self, changes: &[LogChange]) -> Result<()> {
        if large_records(changes).next().is_none() {
            return Ok(());
        }
        for record in large_records(changes) {
            self.disk.write_unlisted(&self.payload_path(record.index), &record.payload)?;
        }
        self.disk.sync_folder(&self.payloads).map_err(failed(&self.payloads))
    }

    fn change(&self, transaction: &WriteTransaction, change: &LogChange, removed: &mut Vec<u64>) -> Result<()> {
        let mut entries = transaction.open_table(ENTRIES).map_err(fault)?;
        match change {
            LogChange::Append(Record { index, header, payload }) => {
                let inline = (payload.len() <= MAX_INLINE_BYTES).then(|| payload.clone());
                let row = Row { header: header.clone(), payload: inline, checksum: checksum(header, payload) };
                entries.insert(index, FORMAT.encode(&row)?.as_slice()).map_err(fault)?;
            }
            LogChange::Remove(range) => {
                let files = list(&self.payloads)?;
                removed.extend(files.iter().filter_map(|file| number_of(file)).filter(|index| range.contains(index)));
                entries.retain_in(range.clone(), |_, _| false).map_err(fault)?;
            }
            LogChange::Mark(mark, value) => {
                let mut marks = transaction.open_table(MARKS).map_err(fault)?;
                marks.insert(*mark as u8, value.as_slice()).map_err(fault)?;
            }
        }
        Ok(())
    }

    /// Gives the space of removed entries back to the file system.
    fn release(&self, payloads: &[u64]) -> Result<()> {
        let is_empty = self.indexes()?.is_empty();
        let mut database = self.database.write();
        payloads.iter().try_for_each(|&index| self.disk.remove(&self.payload_path(index)))?;
        if let Some(database) = database.as_mut().filter(|_| is_empty && used_bytes(&self.path) > SPARE_BYTES) {
            database.compact(CompactionMode::Maximum).map_err(fault)?;
        }
        Ok(())
    }

    /// The entries in the range, up to the first that takes them past `max_bytes`.
    pub fn read(&self, range: Range<u64>, max_bytes: usize) -> Result<Vec<Record>> {
        self.with_table(ENTRIES, |entries| {
            let (mut records, mut bytes) = (Vec::new(), 0);
            for row in entries.range(range).map_err(fault)? {
                let (index, row) = row.map_err(fault)?;
                let record = self.record(index.value(), FORMAT.decode(row.value())?)?;
                bytes += record.header.len() + record.payload.len();
                records.push(record);
                if bytes > max_bytes {
                    break;
                }
            }
            Ok(records)
        })
    }

    fn record(&self, index: u64, row: Row) -> Result<Record> {
        let path = self.payload_path(index);
        let payload = row.payload.map_or_else(|| fs::read(&path).map(Bytes::from).map_err(failed(&path)), Ok)?;
        if checksum(&row.header, &payload) != row.checksum {
            return Err(Error::damaged(format!("entry {index} fails its checksum")));
        }
        Ok(Record { index, header: row.header, payload })
    }

    /// From the first entry to the last.
    pub fn indexes(&self) -> Result<Range<u64>> {
        self.with_table(ENTRIES, |entries| {
            let ends = entries.first().map_err(fault)?.zip(entries.last().map_err(fault)?);
            Ok(ends.map_or(0..0, |(first, last)| first.0.value()..last.0.value() + 1))
        })
    }

    pub fn mark(&self, mark: LogMark) -> Result<Option<Vec<u8>>> {
        self.with_table(MARKS, |marks| Ok(marks.get(mark as u8).map_err(fault)?.map(|value| value.value().to_vec())))
    }

    pub fn used_bytes(&self) -> u64 {
        used_bytes(&self.path) + used_bytes(&self.payloads)
    }

    pub fn close(&self) {
        self.database.write().take();
    }

    fn payload_path(&self, index: u64) -> PathBuf {
        self.payloads.join(index.to_string())
    }

    fn with_database<T>(&self, work: impl FnOnce(&Database) -> Result<T>) -> Result<T> {
        let database = self.database.read();
        distrusting(|| work(database.as_ref().ok_or_else(|| unusable("the log is closed"))?)).map_err(at(&self.path))
    }

    /// A table that nothing was written to yet gives the default.
    fn with_table<K: redb::Key + 'static, T: Default>(
        &self,
        table: TableDefinition<K, &'static [u8]>,
        read: impl FnOnce(redb::ReadOnlyTable<K, &'static [u8]>) -> Result<T>,
    ) -> Result<T> {
        self.with_database(|database| match database.begin_read().map_err(fault)?.open_table(table) {
            Err(redb::TableError::TableDoesNotExist(_)) => Ok(T::default()),
            table => read(table.map_err(fault)?),
        })
    }
}

pub(crate) fn payload_folder(group: &Path) -> PathBuf {
    group.join("log")
}

fn has_vote(changes: &[LogChange]) -> bool {
    changes.iter().any(|change| matches!(change, LogChange::Mark(LogMark::Vote, _)))
}

/// The appended records whose payloads get files of their own.
fn large_records(changes: &[LogChange]) -> impl Iterator<Item = &Record> {
    changes.iter().filter_map(|change| match change {
        LogChange::Append(record) if record.payload.len() > MAX_INLINE_BYTES => Some(record),
        _ => None,
    })
}

fn checksum(header: &[u8], payload: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(header);
    hasher.update(payload);
    hasher.finalize()
}

#[cfg(test)]
mod tests {
    use volans_shared::ErrorKind;

    use super::*;
    use crate::RealDisk;

    fn record(index: u64, bytes: usize) -> Record {
        Record { index, header: Bytes::from_static(b"header"), payload: vec![index as u8; bytes].into() }
    }

    fn log_of(folder: &Path, records: &[Record]) -> LogFile {
        let log = LogFile::open(folder, Arc::new(RealDisk)).unwrap();
        log.write(&records.iter().cloned().map(LogChange::Append).collect::<Vec<_>>()).unwrap();
        log
    }

    #[test]
    fn reads_are_bounded_in_bytes() {
        let folder = tempfile::tempdir().unwrap();
        let records = [record(1, 10), record(2, 100_000), record(3, 10)];
        let log = log_of(folder.path(), &records);
        assert_eq!(log.read(0..9, usize::MAX).unwrap(), records);
        assert_eq!(log.read(0..9, 50_000).unwrap(), records[..2]);
    }

    #[test]
    fn purging_gives_the_space_back() {
        let folder = tempfile::tempdir().unwrap();
        let records: Vec<_> = (0..200).map(|index| record(index, 20_000 << (index % 2))).collect();
        let log = log_of(folder.path(), &records);
        assert!(log.used_bytes() > 6_000_000);
        log.write(&[LogChange::Remove(0..200)]).unwrap();
        assert!(log.used_bytes() < SPARE_BYTES, "{}", log.used_bytes());
    }

    #[test]
    fn a_changed_payload_is_never_returned() {
        let folder = tempfile::tempdir().unwrap();
        let log = log_of(folder.path(), &[record(7, 100_000)]);
        fs::write(log.payload_path(7), vec![0; 100_000]).unwrap();
        assert_eq!(log.read(7..8, usize::MAX).unwrap_err().kind, ErrorKind::Damaged);
    }
}
