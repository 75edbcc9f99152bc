//! A segment's file: its bytes, cut into chunks in a redb file that is written once and then only read.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use quick_cache::sync::Cache;
use redb::{
    Builder, CompactionMode, ReadOnlyDatabase, ReadOnlyTable, ReadableDatabase, ReadableTable, TableDefinition,
};
use volans_columns::SegmentBytes;
use volans_shared::{Error, Result};

use crate::disk::{Disk, Draft, distrusting, fault, read_fault};

const CHUNKS: TableDefinition<u64, &[u8]> = TableDefinition::new("chunks");
/// redb rounds a value up to a power of two, with its header. This size fills 64 KiB.
const CHUNK_BYTES: usize = 65_472;
const WRITE_CACHE_BYTES: usize = 8 << 20;
/// Well under the common limit of 1,024 descriptors.
const MAX_OPEN_FILES: usize = 256;

static OPEN_FILES: LazyLock<Cache<u64, Arc<OpenFile>>> = LazyLock::new(|| Cache::new(MAX_OPEN_FILES));

pub(crate) fn write(disk: &dyn Disk, draft: &Draft, segment: &[u8]) -> Result<()> {
    let mut builder = Builder::new();
    let mut database = disk.create_database(builder.set_cache_size(WRITE_CACHE_BYTES), &draft.path).map_err(fault)?;
    let transaction = database.begin_write().map_err(fault)?;
    let mut table = transaction.open_table(CHUNKS).map_err(fault)?;
    for (number, chunk) in (0..).zip(segment.chunks(CHUNK_BYTES)) {
        table.insert(number, chunk).map_err(fault)?;
    }
    drop(table);
    transaction.commit().map_err(fault)?;
    database.compact(CompactionMode::Maximum).map_err(fault)?;
    // Only a file that was closed cleanly can be opened read-only.
    database.close().map_err(fault)
}

struct OpenFile {
    chunks: ReadOnlyTable<u64, &'static [u8]>,
    _database: ReadOnlyDatabase,
}

impl OpenFile {
    fn open(path: &Path) -> Result<Arc<Self>> {
        let database = Builder::new().set_cache_size(0).open_read_only(path).map_err(unreadable)?;
        let chunks = database.begin_read().map_err(unreadable)?.open_table(CHUNKS).map_err(unreadable)?;
        Ok(Arc::new(Self { chunks, _database: database }))
    }
}

/// The file was closed cleanly and never written again, so whatever redb dislikes in it is damage.
fn unreadable(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::Io(error) => read_fault(&error),
        error => Error::damaged(error),
    }
}

/// Reads a segment's bytes, reopening its file if it was closed to save descriptors.
pub(crate) struct Chunks {
    key: u64,
    path: PathBuf,
    size: u64,
}

impl Chunks {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(0);
        let mut chunks = Self { key: NEXT_KEY.fetch_add(1, Ordering::Relaxed), path: path.to_owned(), size: 0 };
        chunks.size = chunks.with_table(|table| {
            let (number, last) = table.last().map_err(unreadable)?.ok_or_else(|| Error::damaged("it is empty"))?;
            Ok(number.value().saturating_mul(CHUNK_BYTES as u64).saturating_add(last.value().len() as u64))
        })?;
        Ok(chunks)
    }

    fn with_table<T>(&self, read: impl FnOnce(&ReadOnlyTable<u64, &'static [u8]>) -> Result<T>) -> Result<T> {
        let file = || OPEN_FILES.get_or_insert_with(&self.key, || OpenFile::open(&self.path));
        // After one failed read, redb fails every read until the file is opened again.
        distrusting(|| read(&file()?.chunks)).inspect_err(|_| drop(OPEN_FILES.remove(&self.key)))
    }
}

impl SegmentBytes for Chunks {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.with_table(|table| {
            let mut bytes = Vec::new();
            bytes.try_reserve_exact(len).map_err(|_| Error::damaged("a length in it is impossible"))?;
            while bytes.len() < len {
                let at = offset + bytes.len() as u64;
                let chunk = table.get(at / CHUNK_BYTES as u64).map_err(unreadable)?;
                let rest = chunk.as_ref().and_then(|chunk| chunk.value().get((at % CHUNK_BYTES as u64) as usize..));
                let rest = rest.filter(|rest| !rest.is_empty()).ok_or_else(|| Error::damaged("a chunk is missing"))?;
                bytes.extend_from_slice(&rest[..rest.len().min(len - bytes.len())]);
            }
            Ok(bytes)
        })
    }
}

impl Drop for Chunks {
    /// An open descriptor would keep a removed file's space.
    fn drop(&mut self) {
        OPEN_FILES.remove(&self.key);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::RealDisk;

    #[test]
    fn any_range_reads_back() {
        let folder = tempfile::tempdir().unwrap();
        let draft = Draft::beside(&folder.path().join("1"));
        let bytes: Vec<u8> = (0..3 * CHUNK_BYTES + 17).map(|at| (at % 251) as u8).collect();
        write(&RealDisk, &draft, &bytes).unwrap();
        let chunks = Chunks::open(&draft.path).unwrap();
        assert_eq!(chunks.size(), bytes.len() as u64);
        for (offset, len) in [(0, 0), (5, 9), (CHUNK_BYTES - 1, 2), (CHUNK_BYTES, CHUNK_BYTES), (1, bytes.len() - 1)] {
            assert_eq!(chunks.read(offset as u64, len).unwrap(), bytes[offset..][..len]);
        }
    }

    #[test]
    fn a_read_that_failed_once_can_succeed_later() {
        let folder = tempfile::tempdir().unwrap();
        let draft = Draft::beside(&folder.path().join("1"));
        write(&RealDisk, &draft, &[7; 3 * CHUNK_BYTES]).unwrap();
        let (chunks, whole) = (Chunks::open(&draft.path).unwrap(), std::fs::read(&draft.path).unwrap());
        std::fs::write(&draft.path, &whole[..4096]).unwrap();
        assert!(chunks.read(0, 9).is_err());
        std::fs::write(&draft.path, whole).unwrap();
        assert_eq!(chunks.read(0, 9).unwrap(), [7; 9]);
    }
}
