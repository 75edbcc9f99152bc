//! The directory that cuts a collection into blocks of ids, however sparse they are.
//!
//! A block's version changes whenever one of its documents does. A scan reads only the directory, and can then take
//! every block whose version it has seen before from memory.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use volans_shared::Result;
use volans_shared::wire::Format;

use super::{BLOCKS, Collection, Rows, Writer, id_key, id_of, require_count};
use crate::{distrusting, fault};

const FORMAT: Format = Format { name: "block of documents", version: 1 };
/// A block that reaches twice either size is cut into pieces of that size.
const DOCUMENTS_PER_BLOCK: u64 = 4096;
const BYTES_PER_BLOCK: u64 = 8 << 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    /// Read off the keys of the directory.
    #[serde(skip)]
    pub ids: Range<u64>,
    pub documents: u64,
    pub(super) bytes: u64,
    pub version: u64,
}

impl Block {
    fn empty(start: u64, version: u64) -> Self {
        Self { ids: start..u64::MAX, documents: 0, bytes: 0, version }
    }

    fn decode(key: &[u8], value: &[u8]) -> Result<Self> {
        Ok(Self { ids: id_of(key)?.cast_unsigned()..u64::MAX, ..FORMAT.decode(value)? })
    }

    fn holds(&self, times_the_size: u64) -> bool {
        self.documents >= times_the_size * DOCUMENTS_PER_BLOCK || self.bytes >= times_the_size * BYTES_PER_BLOCK
    }
}

impl<T: Rows> Collection<T> {
    /// In the order of their ids. None is empty.
    pub fn blocks(&self) -> Result<Vec<Block>> {
        distrusting(|| {
            let mut blocks: Vec<Block> = Vec::new();
            for row in self.range(&[BLOCKS], &[BLOCKS + 1])? {
                let (key, value) = row.map_err(fault)?;
                let block = Block::decode(key.value(), value.value())?;
                if let Some(previous) = blocks.last_mut() {
                    previous.ids.end = block.ids.start;
                }
                blocks.push(block);
            }
            require_count(blocks.iter().map(|block| block.documents).sum(), self.header.documents)?;
            Ok(blocks)
        })
    }
}

impl Writer<'_> {
    /// The block that holds the id, or would.
    pub(super) fn block_of(&self, id: i64) -> Result<Block> {
        let after = id_key(BLOCKS, id.cast_unsigned() + 1);
        let mut block = match self.range(&[BLOCKS], &after)?.next_back().transpose().map_err(fault)? {
            Some((key, value)) => Block::decode(key.value(), value.value())?,
            None => Block::empty(0, 0),
        };
        if let Some((key, _)) = self.range(&after, &[BLOCKS + 1])?.next().transpose().map_err(fault)? {
            block.ids.end = id_of(key.value())?.cast_unsigned();
        }
        Ok(block)
    }

    /// Records a block whose documents have changed.
    pub(super) fn save_block(&mut self, block: Block) -> Result<()> {
        if block.documents == 0 {
            return self.remove(&id_key(BLOCKS, block.ids.start));
        }
        let block = Block { version: self.header.version, ..block };
        let pieces = if block.holds(2) { self.split(&block)? } else { vec![block] };
        pieces.iter().try_for_each(|piece| self.put(&id_key(BLOCKS, piece.ids.start), &FORMAT.encode(piece)?))
    }

    fn split(&self, block: &Block) -> Result<Vec<Block>> {
        let mut pieces = Vec::new();
        let mut piece = Block::empty(block.ids.start, block.version);
        self.each_document(block.ids.clone(), |id, text| {
            if piece.holds(1) {
                pieces.push(std::mem::replace(&mut piece, Block::empty(id.cast_unsigned(), block.version)));
            }
            piece.documents += 1;
            piece.bytes += text.len() as u64;
            Ok(())
        })?;
        pieces.push(piece);
        Ok(pieces)
    }
}
