//! A collection in redb: its documents, its indexes, and the directory of the blocks in which it is scanned.
//!
//! All of it lies in one table, so that a snapshot or a backup copies rows without understanding them:
//!
//! | key | value |
//! | --- | --- |
//! | `0` | the header: the counts, the counter of ids and the indexes. Its version is that of this layout |
//! | `1`, first id | a [`Block`]: it reaches up to the next one |
//! | `2`, index number, [entry](entry), id | nothing |
//! | `3`, id | a CRC-32 of the id and the JSON text, and then that text |
//!
//! Numbers in keys are big-endian, and ids are positive.

mod blocks;
mod entry;
mod index;
mod spans;
#[cfg(test)]
mod tests;
mod write;

use std::ops::Range;

use redb::{ReadOnlyTable, ReadTransaction, ReadableTable, Table, TableDefinition, TableError, WriteTransaction};
use serde::{Deserialize, Serialize};
use volans_shared::plan::write::{CollectionStatus, Index};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};

pub use blocks::Block;
pub use index::Walked;
pub use spans::Spans;
pub use write::Change;

use crate::{collection_table, distrusting, fault};

const HEADER: Format = Format { name: "collection", version: 1 };
const HEADER_KEY: &[u8] = &[0];
const BLOCKS: u8 = 1;
const ENTRIES: u8 = 2;
const DOCUMENTS: u8 = 3;

type Bytes = &'static [u8];

/// The table of a collection, in a transaction of either kind.
pub trait Rows: ReadableTable<Bytes, Bytes> {}

impl<T: ReadableTable<Bytes, Bytes>> Rows for T {}

pub struct Collection<T> {
    rows: T,
    header: Header,
}

pub type Reader = Collection<ReadOnlyTable<Bytes, Bytes>>;

/// Its changes give `Ok(Err(_))` for a refusal, which every replica would make and which has changed nothing, and
/// `Err(_)` for a fault of this disk.
pub type Writer<'t> = Collection<Table<'t, Bytes, Bytes>>;

#[derive(Default, Serialize, Deserialize)]
struct Header {
    documents: u64,
    bytes: u64,
    last_id: i64,
    /// How many writes have changed documents.
    version: u64,
    indexes: Vec<StoredIndex>,
}

#[derive(Serialize, Deserialize)]
struct StoredIndex {
    index: Index,
    /// What the keys of its entries begin with.
    number: u8,
    scalars: u64,
}

impl Reader {
    /// `None` if nothing was ever written to it.
    pub fn read(transaction: &ReadTransaction, collection: u64) -> Result<Option<Self>> {
        distrusting(|| match transaction.open_table(TableDefinition::new(&table_name(collection))) {
            Err(TableError::TableDoesNotExist(_)) => Ok(None),
            rows => Self::open(rows.map_err(fault)?).map(Some),
        })
    }
}

impl<'t> Writer<'t> {
    pub fn write(transaction: &'t WriteTransaction, collection: u64) -> Result<Self> {
        Self::open(transaction.open_table(TableDefinition::new(&table_name(collection))).map_err(fault)?)
    }

    fn put(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.rows.insert(key, value).map(drop).map_err(fault)
    }

    fn remove(&mut self, key: &[u8]) -> Result<()> {
        self.rows.remove(key).map(drop).map_err(fault)
    }

    fn save_header(&mut self) -> Result<()> {
        self.put(HEADER_KEY, &HEADER.encode(&self.header)?)
    }
}

impl<T: Rows> Collection<T> {
    fn open(rows: T) -> Result<Self> {
        let read = || rows.get(HEADER_KEY).map_err(fault)?.map(|row| HEADER.decode(row.value())).transpose();
        let header = distrusting(read)?;
        Ok(Self { rows, header: header.unwrap_or_default() })
    }

    pub fn status(&self) -> CollectionStatus {
        let Header { documents, bytes, last_id, .. } = self.header;
        let indexes = self.header.indexes.iter().map(|stored| (stored.index.clone(), stored.scalars)).collect();
        CollectionStatus { documents, last_id, bytes, indexes }
    }

    /// Grows with every write that changes documents.
    pub fn version(&self) -> u64 {
        self.header.version
    }

    pub fn last_id(&self) -> i64 {
        self.header.last_id
    }

    pub fn document(&self, id: i64) -> Result<Option<String>> {
        distrusting(|| {
            let row = self.rows.get(&id_key(DOCUMENTS, id.cast_unsigned())[..]).map_err(fault)?;
            row.map(|row| text_of(id, row.value()).map(str::to_owned)).transpose()
        })
    }

    /// Visits the documents in a range of ids, ascending.
    pub fn each_document(&self, ids: Range<u64>, mut visit: impl FnMut(i64, &str) -> Result<()>) -> Result<()> {
        let mut rows = distrusting(|| self.range(&id_key(DOCUMENTS, ids.start), &id_key(DOCUMENTS, ids.end)))?;
        // A panic in `visit` is no sign of damage.
        while let Some((key, value)) = distrusting(|| rows.next().transpose().map_err(fault))? {
            let (key, value) = distrusting(|| Ok((key.value(), value.value())))?;
            let id = id_of(key)?;
            visit(id, text_of(id, value)?)?;
        }
        Ok(())
    }

    /// Visits all documents of a block. A damaged page can hide rows without any other sign, so they are counted.
    pub fn each_in_block(&self, block: &Block, mut visit: impl FnMut(i64, &str)) -> Result<()> {
        let mut found = 0;
        self.each_document(block.ids.clone(), |id, text| {
            found += 1;
            visit(id, text);
            Ok(())
        })?;
        require_count(found, block.documents)
    }

    /// Reads every document.
    pub fn verify(&self) -> Result<()> {
        self.blocks()?.iter().try_for_each(|block| self.each_in_block(block, |_, _| {}))
    }

    /// The `count` lowest or highest ids, in that order.
    pub fn outer_ids(&self, descending: bool, count: usize) -> Result<Vec<i64>> {
        distrusting(|| {
            let rows = directed(self.range(&[DOCUMENTS], &[DOCUMENTS + 1])?, descending);
            rows.take(count).map(|row| id_of(row.map_err(fault)?.0.value())).collect()
        })
    }

    fn range(&self, from: &[u8], until: &[u8]) -> Result<redb::Range<'_, Bytes, Bytes>> {
        self.rows.range(from..until).map_err(fault)
    }
}

/// Checks the documents among rows that were copied out of a collection's table.
pub fn verify_rows(run: &crate::Rows) -> Result<()> {
    let mut documents = run.rows.iter().filter(|(key, _)| key.first() == Some(&DOCUMENTS));
    documents.try_for_each(|(key, row)| text_of(id_of(key)?, row).map(drop))
}

fn table_name(collection: u64) -> String {
    collection_table(collection, "documents")
}

fn id_key(section: u8, id: u64) -> [u8; 9] {
    let mut key = [section; 9];
    key[1..].copy_from_slice(&id.to_be_bytes());
    key
}

/// Every key that holds an id ends in it.
fn id_of(key: &[u8]) -> Result<i64> {
    key.last_chunk().map(|id| i64::from_be_bytes(*id)).ok_or_else(|| Error::damaged("a collection has a damaged key"))
}

fn require_count(found: u64, stored: u64) -> Result<()> {
    if found == stored {
        return Ok(());
    }
    Err(Error::damaged(format!("{found} documents can be read where {stored} were stored")))
}

/// redb checks nothing when it reads.
fn checksum(id: i64, text: &[u8]) -> [u8; 4] {
    let mut hasher = crc32fast::Hasher::new_with_initial(id as u32);
    hasher.update(text);
    hasher.finalize().to_le_bytes()
}

fn text_of(id: i64, row: &[u8]) -> Result<&str> {
    let text = row.split_first_chunk().filter(|(sum, text)| **sum == checksum(id, text));
    let text = text.and_then(|(_, text)| str::from_utf8(text).ok());
    text.ok_or_else(|| Error::damaged(format!("document {id} fails its checksum")))
}

fn directed<T>(mut items: impl DoubleEndedIterator<Item = T>, descending: bool) -> impl Iterator<Item = T> {
    std::iter::from_fn(move || if descending { items.next_back() } else { items.next() })
}
