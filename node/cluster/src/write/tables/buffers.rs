//! The rows that a write holds in memory, by shard, until they make a run.

use std::collections::BTreeMap;

use volans_columns::cache::Weigh;
use volans_columns::run::{RunBuilder, RunError};
use volans_shared::table::{OnConflict, TableDefinition};

use super::Result;
use super::intake::{Piece, duplicate};
use crate::shard::EncodedRun;

#[derive(Clone, Default)]
pub(super) struct Buffers {
    pub(super) by_shard: BTreeMap<String, Buffer>,
    pub(super) bytes: usize,
}

#[derive(Clone, Default)]
pub(super) struct Buffer {
    pub(super) pieces: Vec<Piece>,
    pub(super) rows: usize,
    pub(super) bytes: usize,
}

/// A buffer's rows as a run.
pub(super) struct NewRun {
    pub(super) shard: String,
    pub(super) run: EncodedRun,
    /// Whether other rows may have its IDs.
    pub(super) needs_lookup: bool,
    /// The rows that were left out since an earlier one had their ID.
    pub(super) skipped: u64,
}

impl Buffers {
    /// Gives the buffers that must be stored now: the shard's own if the piece would overfill it, or else the largest,
    /// once all together take more than one run may.
    pub(super) fn add(
        &mut self,
        shard: String,
        piece: Piece,
        max_rows: usize,
        max_bytes: usize,
    ) -> Vec<(String, Buffer)> {
        let bytes = piece.frame.weight();
        let is_full = |buffer: &Buffer| buffer.rows + piece.rows() > max_rows;
        let mut full = Vec::from_iter(self.by_shard.get(&shard).is_some_and(is_full).then(|| shard.clone()));
        if full.is_empty() && self.bytes + bytes > max_bytes {
            let mut sizes = Vec::from_iter(self.by_shard.iter().map(|(shard, buffer)| (buffer.bytes, shard)));
            sizes.sort_unstable();
            let mut left = self.bytes;
            while let Some((bytes, shard)) = sizes.pop().filter(|_| left > max_bytes / 2) {
                left -= bytes;
                full.push(shard.clone());
            }
        }
        let mut full = Vec::from_iter(full.into_iter().filter_map(|shard| self.remove(&shard)));
        self.push(shard.clone(), piece, bytes);
        // A run that is nearly full is begun at once, so that it is built while the next rows are read.
        if full.iter().all(|(own, _)| *own != shard) && self.by_shard[&shard].rows > max_rows - max_rows / 8 {
            full.extend(self.remove(&shard));
        }
        full
    }

    /// Takes in another write's rows, after its own.
    pub(super) fn extend(&mut self, other: &Self) {
        for (shard, piece) in
            other.by_shard.iter().flat_map(|(shard, buffer)| buffer.pieces.iter().map(move |piece| (shard, piece)))
        {
            self.push(shard.clone(), piece.clone(), piece.frame.weight());
        }
    }

    fn push(&mut self, shard: String, piece: Piece, bytes: usize) {
        let buffer = self.by_shard.entry(shard).or_default();
        (buffer.rows, buffer.bytes, self.bytes) =
            (buffer.rows + piece.rows(), buffer.bytes + bytes, self.bytes + bytes);
        buffer.pieces.push(piece);
    }

    fn remove(&mut self, shard: &str) -> Option<(String, Buffer)> {
        self.by_shard.remove_entry(shard).inspect(|(_, buffer)| self.bytes -= buffer.bytes)
    }
}

impl Buffer {
    pub(super) fn build(&self, shard: &str, table: &TableDefinition, rule: OnConflict) -> Result<NewRun> {
        let mut builder = RunBuilder::new(&table.id);
        self.pieces.iter().for_each(|piece| builder.add(&piece.frame));
        let needs_lookup = self.pieces.iter().any(|piece| piece.has_given_ids);
        let run = builder.build(needs_lookup.then_some(rule)).map_err(|error| match error {
            RunError::Duplicate { id, .. } => duplicate(table, &id, &self.pieces),
            RunError::Other(error) => error.into(),
        })?;
        let skipped = if rule == OnConflict::Skip { self.rows as u64 - u64::from(run.rows) } else { 0 };
        Ok(NewRun { shard: shard.to_owned(), run: run.into(), needs_lookup, skipped })
    }
}
