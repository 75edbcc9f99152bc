//! A segment: a merged shard, which never changes. Its columns are decoded when first read, and then cached.

pub(crate) mod format;
mod statistics;

use std::sync::Arc;

use volans_shared::{Error, Result};

use self::format::{Contents, Extent, FieldEntry, LinkEntry, TableEntry};
pub use self::statistics::{ColumnStatistics, LinkStatistics, SegmentStatistics, TableStatistics};
use crate::cache::{self, Identity, Key};
use crate::{Column, Dictionary, Domain, Ids, Ints, Source, codec};

/// Where a segment's bytes are kept. The segment checks what it is given.
pub trait SegmentBytes: Send + Sync {
    fn size(&self) -> u64;

    /// The range lies within `size`.
    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>>;
}

impl SegmentBytes for Vec<u8> {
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
        let ids = codec::decode_dictionary(&self.read(table.ids)?)?;
        if ids.len() == table.rows { Ok(ids) } else { Err(Error::damaged("a table has the wrong number of IDs")) }
    }

    pub(crate) fn decode_column(&self, table: &str, extent: Extent, is_lasting: bool) -> Result<Column> {
        codec::decode_column(&self.read(extent)?, self.rows(table), is_lasting)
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
        let ids = cache::get_or_load(self.key(table.ids), || Ok(self.decode_ids(table)?.lasting()))?;
        Ok(Ids::InOrder(Domain::Text(ids)))
    }

    fn field(&self, table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        let Some(field) = self.field_entry(table, name) else { return Ok(None) };
        cache::get_or_load(self.key(field.column), || self.decode_column(table, field.column, true)).map(Some)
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
        for extent in self.contents.extents() {
            cache::remove(&self.key(extent));
            cache::remove(&Key::Inverse(self.identity, extent.offset));
        }
    }
}

impl std::fmt::Debug for Segment {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Segment").field("objects", &self.objects()).field("size", &self.size()).finish()
    }
}
