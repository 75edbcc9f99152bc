//! The bytes of a segment.
//!
//! ```text
//! segment = column..., contents, length of contents: u32, CRC-32 of contents: u32, "VSEG"
//! ```
//!
//! The contents are the versioned bincode of [`Contents`], and give the place and CRC-32 of each column. The columns'
//! own bytes are described in [`crate::codec`].

use serde::{Deserialize, Serialize};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};

use super::{ColumnStatistics, SegmentBytes};

const FORMAT: Format = Format { name: "a segment", version: 2 };
const MAGIC: [u8; 4] = *b"VSEG";
pub(crate) const ID_BLOCK: usize = 2048;
const FOOTER_LEN: u64 = 12;

/// `B` is how a column is held: as an [`Extent`] in a segment, and as its bytes on the way there.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Contents<B = Extent> {
    pub(crate) tables: Vec<TableEntry<B>>,
    pub(crate) links: Vec<LinkEntry<B>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct TableEntry<B = Extent> {
    pub(crate) name: String,
    pub(crate) rows: usize,
    /// In byte order, so that an object's row is its ID's code. Each [`ID_BLOCK`] of them is a dictionary of its own,
    /// so that a page reads only those that it shows.
    pub(crate) ids: Vec<B>,
    pub(crate) fields: Vec<FieldEntry<B>>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct FieldEntry<B = Extent> {
    pub(crate) name: String,
    pub(crate) is_set: bool,
    pub(crate) statistics: ColumnStatistics,
    pub(crate) column: B,
}

/// A link and its inverse hold the same pairs, so only one direction is stored.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LinkEntry<B = Extent> {
    pub(crate) from: End,
    pub(crate) to: End,
    pub(crate) statistics: ColumnStatistics,
    pub(crate) is_inverse_single: bool,
    pub(crate) column: B,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct End {
    pub(crate) table: String,
    pub(crate) field: String,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Extent {
    pub(crate) offset: u64,
    pub(crate) len: u64,
    pub(super) checksum: u32,
}

impl Extent {
    pub(crate) fn read(self, bytes: &dyn SegmentBytes) -> Result<Vec<u8>> {
        if self.offset.checked_add(self.len).is_none_or(|end| end > bytes.size()) {
            return Err(Error::damaged("the segment is cut short"));
        }
        let read = bytes.read(self.offset, self.len as usize)?;
        if crc32fast::hash(&read) != self.checksum {
            return Err(Error::damaged(format!("the segment fails its checksum from byte {}", self.offset)));
        }
        Ok(read)
    }
}

impl Contents<Vec<u8>> {
    /// The whole segment.
    pub(crate) fn write(self) -> Result<Vec<u8>> {
        let mut out = Vec::new();
        let mut append = |column: Vec<u8>| {
            let extent =
                Extent { offset: out.len() as u64, len: column.len() as u64, checksum: crc32fast::hash(&column) };
            out.extend(column);
            extent
        };
        let mut placed = Contents { tables: Vec::new(), links: Vec::new() };
        for TableEntry { name, rows, ids, fields } in self.tables {
            let ids = ids.into_iter().map(&mut append).collect();
            let place = |FieldEntry { name, is_set, statistics, column }| FieldEntry {
                name,
                is_set,
                statistics,
                column: append(column),
            };
            placed.tables.push(TableEntry { name, rows, ids, fields: fields.into_iter().map(place).collect() });
        }
        for LinkEntry { from, to, statistics, is_inverse_single, column } in self.links {
            placed.links.push(LinkEntry { from, to, statistics, is_inverse_single, column: append(column) });
        }
        let contents = append(FORMAT.encode(&placed)?);
        out.extend([(contents.len as u32).to_le_bytes(), contents.checksum.to_le_bytes(), MAGIC].as_flattened());
        Ok(out)
    }
}

impl Contents {
    pub(super) fn read(bytes: &dyn SegmentBytes) -> Result<Self> {
        let no_footer = || Error::damaged("the segment has no footer");
        let end = bytes.size().checked_sub(FOOTER_LEN).ok_or_else(no_footer)?;
        let footer = bytes.read(end, FOOTER_LEN as usize)?;
        let (&[len, checksum, MAGIC], _) = footer.as_chunks() else { return Err(no_footer()) };
        let (len, checksum) = (u32::from_le_bytes(len).into(), u32::from_le_bytes(checksum));
        let extent = Extent { offset: end.checked_sub(len).ok_or_else(no_footer)?, len, checksum };
        FORMAT.decode(&extent.read(bytes)?)
    }

    pub(super) fn extents(&self) -> impl Iterator<Item = Extent> {
        let of_table = |table| {
            let table: &TableEntry = table;
            table.ids.iter().copied().chain(table.fields.iter().map(|field| field.column))
        };
        self.tables.iter().flat_map(of_table).chain(self.links.iter().map(|link| link.column))
    }
}
