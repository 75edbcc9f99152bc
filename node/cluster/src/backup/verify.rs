//! Checks a whole backup as a restore would, and says what it holds.

use std::collections::BTreeMap;
use std::io::Read;

use bytes::Bytes;
use volans_columns::{Batch, Segment, SegmentBytes};
use volans_shared::{Error, Result};
use volans_store::documents;

use super::archive::{Item, read_items};
use crate::base::Holding;

/// What a backup holds of one application.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct BackedUp {
    pub tables: u64,
    pub shards: u64,
    /// Of all tables. Those of unmerged batches are not counted.
    pub rows: u64,
    pub collections: u64,
}

/// Reads every run, segment, batch and document against its checksums. It blocks, and holds one file in memory at a time.
pub fn verify_backup(backup: impl Read) -> Result<BTreeMap<String, BackedUp>> {
    let (mut all, mut app, mut file) = (BTreeMap::new(), String::new(), FileBytes::default());
    read_items(backup, |item| {
        if let Item::Application { schema, .. } = &item {
            app.clone_from(&schema.name);
            all.insert(app.clone(), BackedUp { tables: schema.tables.len() as u64, ..BackedUp::default() });
        }
        let Some(held) = all.get_mut(&app) else { return Ok(()) };
        let checked = check(item, held, &mut file);
        checked.map_err(|error| Error::invalid(error).context(format!("application {app} of the backup")))
    })?;
    Ok(all)
}

fn check(item: Item, held: &mut BackedUp, file: &mut FileBytes) -> Result<()> {
    match item {
        Item::Holding(Holding::Shard, _) => (held.shards, *file) = (held.shards + 1, FileBytes::default()),
        Item::Holding(Holding::Collection, _) => held.collections += 1,
        Item::File { size, .. } => *file = FileBytes::of(size),
        Item::Piece(piece) => file.push(&piece)?,
        Item::SegmentEnd => held.rows += checked_segment(&file.take()?)?.objects(),
        Item::Partition(_, deleted) => held.rows = held.rows.saturating_sub(deleted.len() as u64),
        Item::Run { deleted, tail } => {
            let run = checked_segment(&tail.map_or_else(|| file.take(), Ok)?)?;
            held.rows += run.objects().saturating_sub(deleted.len() as u64);
        }
        Item::Batch(bytes) => drop(Batch::decode(&bytes)?),
        Item::Rows(rows) => documents::verify_rows(&rows)?,
        Item::Application { .. } | Item::Tables(_) | Item::Expires(_) | Item::End { .. } => {}
    }
    Ok(())
}

/// Gathers a file's pieces.
#[derive(Default)]
pub(super) struct FileBytes {
    /// Format 1 does not say.
    size: Option<u64>,
    bytes: Vec<u8>,
}

impl FileBytes {
    pub(super) fn of(size: u64) -> Self {
        Self { size: Some(size), bytes: Vec::new() }
    }

    pub(super) fn push(&mut self, piece: &[u8]) -> Result<()> {
        self.bytes.extend_from_slice(piece);
        if self.size.is_some_and(|size| self.bytes.len() as u64 > size) { Err(incomplete()) } else { Ok(()) }
    }

    pub(super) fn take(&mut self) -> Result<Bytes> {
        let Self { size, bytes } = std::mem::take(self);
        if size.is_some_and(|size| size != bytes.len() as u64) { Err(incomplete()) } else { Ok(bytes.into()) }
    }
}

pub(super) fn incomplete() -> Error {
    Error::invalid(
        "it lacks the bytes of a file; a backup in a folder is restored by `volans restore`, from that folder",
    )
}

pub(super) fn checked_segment(bytes: &Bytes) -> Result<Segment> {
    let segment = Segment::open(Box::new(SharedBytes(bytes.clone())))?;
    segment.verify().map(|()| segment)
}

struct SharedBytes(Bytes);

impl SegmentBytes for SharedBytes {
    fn size(&self) -> u64 {
        self.0.len() as u64
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        Ok(self.0[offset as usize..][..len].to_vec())
    }
}
