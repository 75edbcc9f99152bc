//! A segment: a merged shard, which never changes. Its columns are decoded when first read, and then cached.

pub(crate) mod format;
mod partial;
mod statistics;
mod table;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;
use volans_shared::{Collation, Error, Result};

use self::format::{Contents, Extent, FieldEntry, ID_BLOCK, LinkEntry, TableEntry};
pub use self::partial::ColumnPart;
pub use self::statistics::{ColumnStatistics, LinkStatistics, SegmentStatistics, TableStatistics};
pub(crate) use self::table::{NUMBER_FIELD, write_table};
use crate::cache::{self, Identity, Key};
use crate::terms::TermFile;
use crate::{Coded, Codes, Column, Dictionary, Domain, Ids, Ints, Pages, Source, codec};

/// Where a segment's bytes are kept. The segment checks what it is given.
pub trait SegmentBytes: Send + Sync {
    fn size(&self) -> u64;

    /// The range lies within `size`.
    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>>;

    fn derived_files(&self) -> Option<Arc<dyn DerivedFiles>> {
        None
    }
}

/// Keeps what is costly to derive from a segment, for as long as the segment is kept. A file may be lost or damaged at
/// any time, and is then made again.
pub trait DerivedFiles: Send + Sync {
    fn read(&self, name: &str) -> Option<Vec<u8>>;

    fn write(&self, name: &str, bytes: &[u8]);
}

impl SegmentBytes for Vec<u8> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        Ok(self[offset as usize..][..len].to_vec())
    }
}

impl SegmentBytes for Arc<[u8]> {
    fn size(&self) -> u64 {
        self.len() as u64
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        Ok(self[offset as usize..][..len].to_vec())
    }
}

pub struct Segment {
    identity: Identity,
    bytes: Box<dyn SegmentBytes>,
    pub(crate) contents: Contents,
}

impl Segment {
    /// Reads the table of contents, and no column.
    pub fn open(bytes: Box<dyn SegmentBytes>) -> Result<Self> {
        Ok(Self { identity: Identity::fresh(), contents: Contents::read(&*bytes)?, bytes })
    }

    pub fn size(&self) -> u64 {
        self.bytes.size()
    }

    /// The objects of all tables.
    pub fn objects(&self) -> u64 {
        self.contents.tables.iter().map(|table| table.rows as u64).sum()
    }

    /// Reads every byte and checks it.
    pub fn verify(&self) -> Result<()> {
        Contents::read(&*self.bytes)?.extents().try_for_each(|extent| self.read(extent).map(drop))
    }

    pub(crate) fn read(&self, extent: Extent) -> Result<Vec<u8>> {
        extent.read(&*self.bytes)
    }

    pub(crate) fn table(&self, name: &str) -> Option<&TableEntry> {
        self.contents.tables.iter().find(|table| table.name == name)
    }

    fn field_entry(&self, table: &str, name: &str) -> Option<&FieldEntry> {
        self.table(table)?.fields.iter().find(|field| field.name == name)
    }

    pub(crate) fn decode_ids(&self, table: &TableEntry) -> Result<Dictionary> {
        let blocks = (0..table.rows.div_ceil(ID_BLOCK)).into_par_iter().map(|block| self.decode_id_block(table, block));
        Ok(Dictionary::concat(&blocks.collect::<Result<Vec<_>>>()?, Collation::Bytes))
    }

    fn decode_id_block(&self, table: &TableEntry, block: usize) -> Result<Dictionary> {
        let miscounted = || Error::damaged("a table has the wrong number of IDs");
        let ids = codec::decode_dictionary(&self.read(*table.ids.get(block).ok_or_else(miscounted)?)?)?;
        if ids.len() == ID_BLOCK.min(table.rows - block * ID_BLOCK) { Ok(ids) } else { Err(miscounted()) }
    }

    /// All of a table's IDs are cached under the place of their first block.
    fn ids_key(&self, table: &TableEntry) -> Key {
        Key::Ids(self.identity, table.ids.first().map_or(0, |block| block.offset))
    }

    pub(crate) fn decode_column(&self, table: &str, extent: Extent, is_cacheable: bool) -> Result<Column> {
        codec::decode_column(&self.read(extent)?, self.rows(table), is_cacheable)
    }

    pub(crate) fn decode_link(&self, link: &LinkEntry) -> Result<Column> {
        let column = self.decode_column(&link.from.table, link.column, false)?;
        if column.domain.is_same(&self.rows_domain(&link.to.table)) {
            Ok(column)
        } else {
            Err(Error::damaged("a link leads outside its table"))
        }
    }

    fn rows_domain(&self, table: &str) -> Domain {
        Domain::Ints(Ints::counting(self.rows(table) as u64))
    }

    fn key(&self, extent: Extent) -> Key {
        Key::Stored(self.identity, extent.offset)
    }

    /// Says where the term index of the column's dictionary is stored, once it is built.
    fn place_terms(&self, column: Extent, domain: &Domain) {
        if let (Domain::Text(texts), Some(files)) = (domain, self.bytes.derived_files()) {
            TermFile::assign(texts, files, format!("{}-{:08x}.terms", column.offset, column.checksum));
        }
    }

    fn invert(&self, link: &LinkEntry) -> Result<Column> {
        let inverse = self.decode_link(link)?.vector.invert(self.rows(&link.to.table));
        Ok(Column::new(self.rows_domain(&link.from.table), inverse))
    }
}

impl Source for Segment {
    fn rows(&self, table: &str) -> usize {
        self.table(table).map_or(0, |table| table.rows)
    }

    fn ids(&self, table: &str) -> Result<Ids> {
        let Some(table) = self.table(table) else { return Ok(Ids::InOrder(Domain::EMPTY)) };
        if table.ids.is_empty() {
            return self.numbered_ids(table).map(Ids::Column);
        }
        let ids = cache::get_or_load(self.ids_key(table), || Ok(self.decode_ids(table)?.cacheable()))?;
        Ok(Ids::InOrder(Domain::Text(ids)))
    }

    fn is_in_id_order(&self) -> bool {
        true
    }

    fn ids_of(&self, table: &str, rows: &[u32]) -> Result<Option<Coded<'static>>> {
        if let Some(table) = self.table(table).filter(|table| table.ids.is_empty()) {
            return self.numbered_ids_of(table, rows).map(Some);
        }
        let Some(table) = self.table(table).filter(|table| table.ids.len() == table.rows.div_ceil(ID_BLOCK)) else {
            return Ok(None);
        };
        let mut order: Vec<u32> = rows.iter().copied().filter(|&row| row != 0).collect();
        order.sort_unstable();
        order.dedup();
        let mut ids = Dictionary::new(Collation::Bytes);
        for rows in order.chunk_by(|a, b| (*a as usize - 1) / ID_BLOCK == (*b as usize - 1) / ID_BLOCK) {
            let block = (rows[0] as usize - 1) / ID_BLOCK;
            let texts = cache::get_or_load(self.key(table.ids[block]), || self.decode_id_block(table, block))?;
            rows.iter().for_each(|&row| ids.push(texts.get(row as usize - block * ID_BLOCK)));
        }
        let codes = rows.iter().map(|row| order.partition_point(|other| other <= row) as u64);
        Ok(Some(Coded { codes: Codes::collect(order.len() as u64, codes), domain: Domain::Text(Arc::new(ids)) }))
    }

    fn field(&self, table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        let Some(field) = self.field_entry(table, name) else { return Ok(None) };
        let load = || {
            let column = match self.paged(table, name)? {
                Some(paged) => paged.whole()?,
                None => self.decode_column(table, field.column, true)?,
            };
            self.place_terms(field.column, &column.domain);
            Ok(column)
        };
        cache::get_or_load(self.key(field.column), load).map(Some)
    }

    fn field_within(&self, table: &str, name: &str, rows: Range<usize>) -> Result<Option<Arc<Column>>> {
        match self.paged_unless_cached(table, name)?.map(|paged| paged.window(rows)).transpose()? {
            Some(Some(window)) => Ok(Some(window)),
            _ => self.field(table, name),
        }
    }

    fn field_rows(&self, table: &str, name: &str, rows: &[u32]) -> Result<Option<Column>> {
        self.paged_unless_cached(table, name)?.map_or(Ok(None), |paged| paged.rows(rows))
    }

    fn pages(&self, table: &str, name: &str) -> Result<Option<Pages>> {
        Ok(self.paged(table, name)?.and_then(|paged| paged.pages()))
    }

    fn span(&self, table: &str, name: &str) -> Option<Ints> {
        self.field_entry(table, name)?.statistics.span
    }

    fn link(&self, table: &str, name: &str, target: &str) -> Result<Option<Arc<Column>>> {
        for link in self.contents.links.iter().rev() {
            let (from, to) = (&link.from, &link.to);
            if from.field == name && from.table == table && to.table == target {
                return cache::get_or_load(self.key(link.column), || self.decode_link(link)).map(Some);
            }
            if to.field == name && to.table == table && from.table == target {
                let key = Key::Inverse(self.identity, link.column.offset);
                return cache::get_or_load(key, || self.invert(link)).map(Some);
            }
        }
        Ok(None)
    }
}

impl Drop for Segment {
    fn drop(&mut self) {
        self.contents.tables.iter().for_each(|table| cache::remove(&self.ids_key(table)));
        for extent in self.contents.extents() {
            cache::remove(&self.key(extent));
            cache::remove(&Key::Part(self.identity, extent.offset, ColumnPart::Domain));
            cache::remove(&Key::Inverse(self.identity, extent.offset));
        }
    }
}

impl std::fmt::Debug for Segment {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Segment").field("objects", &self.objects()).field("size", &self.size()).finish()
    }
}
