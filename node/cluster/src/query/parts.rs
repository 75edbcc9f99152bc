//! Turns pinned shards and collections into the parts that the engine reads.

use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::run::{Renamed, StoredNames};
use volans_columns::{RowSet, Segment};
use volans_engine::Part;
use volans_shared::plan::{Stage, Statistics};
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId};

use super::LocalShards;
use super::pin::Pin;
use crate::base::{Holding, Target};
use crate::shard::{InlineRun, Partition, Version};

/// What a stage reads on one node. Its files are all here, and none of them is opened yet.
pub(super) struct Sources {
    pieces: Vec<Piece>,
    names: Arc<StoredNames>,
    collections: Vec<(Target, Arc<Pin>)>,
    shards_read: u64,
    unmerged_shards: Vec<String>,
    /// The rows of the shards, which tell how much work a scan of them is.
    pub(super) rows: u64,
}

/// A shard's segment or one of its runs. Its file stays on the disk while this is held.
pub(crate) struct Piece {
    target: Target,
    pin: Arc<Pin>,
    pub(crate) bytes: PieceBytes,
    /// The rows that a reader passes over, by the ids of their tables. A run lists its table even if it has none.
    pub(crate) deleted: Vec<(String, Arc<RowSet>)>,
}

pub(crate) enum PieceBytes {
    File(Arc<DataFile>),
    Inline(Arc<InlineRun>),
}

impl LocalShards {
    pub(super) async fn sources(&self) -> Result<Sources> {
        let (pieces, collections, unmerged_shards) = Default::default();
        let names = self.view.names.clone();
        let mut sources = Sources { pieces, names, collections, shards_read: 0, unmerged_shards, rows: 0 };
        for (target, pin) in &self.targets {
            if target.kind == Holding::Collection {
                sources.collections.push((target.clone(), pin.clone()));
                continue;
            }
            let version = pin.state.version(target.place.id);
            sources.rows += version.shard.rows();
            if !version.shard.batches.is_empty() {
                sources.unmerged_shards.push(target.name.to_string());
            }
            let partition = target.table.as_ref().and_then(|table| {
                let id = self.view.names.table(&table.name);
                Some((id, &**version.shard.partition(id, table.generation?)?))
            });
            let pieces = self.pieces(target, pin, &version, partition.as_slice()).await?;
            sources.shards_read += u64::from(!pieces.is_empty());
            sources.pieces.extend(pieces);
        }
        Ok(sources)
    }

    /// The pieces of every table in the shard.
    pub(super) async fn all_pieces(&self, target: &Target, pin: &Arc<Pin>) -> Result<Vec<Piece>> {
        let version = pin.state.version(target.place.id);
        let partitions =
            Vec::from_iter(version.shard.partitions.iter().map(|(id, partition)| (&*id.table, &**partition)));
        self.pieces(target, pin, &version, &partitions).await
    }

    /// The shard's segment, if it was ever merged, and then the visible runs of these partitions, each with its table.
    pub(super) async fn pieces(
        &self,
        target: &Target,
        pin: &Arc<Pin>,
        version: &Arc<Version>,
        partitions: &[(&str, &Partition)],
    ) -> Result<Vec<Piece>> {
        let (visibility, mut pieces) = (&self.view.visibility, Vec::new());
        let piece = |bytes, deleted| Piece { target: target.clone(), pin: pin.clone(), bytes, deleted };
        if let Some(segment) = version.shard.segment {
            let file = self.file(target, pin, version, FileId::Segment(segment.index)).await?;
            let masks = partitions.iter().map(|(table, own)| (table.to_string(), own.visible_segment_mask(visibility)));
            pieces.push(piece(PieceBytes::File(file), masks.collect()));
        }
        for (table, partition) in partitions {
            for (id, run, deleted) in Vec::from_iter(partition.visible_runs(visibility)) {
                let bytes = match &run.inline {
                    Some(inline) => PieceBytes::Inline(inline.clone()),
                    None => PieceBytes::File(self.file(target, pin, version, FileId::Run(id.index)).await?),
                };
                pieces.push(piece(bytes, vec![(table.to_string(), deleted)]));
            }
        }
        Ok(pieces)
    }

    /// It waits only for a segment that this replica is still building.
    async fn file(&self, target: &Target, pin: &Pin, version: &Arc<Version>, id: FileId) -> Result<Arc<DataFile>> {
        let file = match version.file(id) {
            Some(file) => Ok(file.clone()),
            None if version.shard.recipe(id).is_some() => {
                let built = self.reads.owners.obtain(&pin.replica, target.place.id, version, id);
                let built = tokio::time::timeout_at(self.request.deadline(), built).await;
                built.unwrap_or_else(|_| Err(Error::unavailable("its merge is still being finished on this node")))
            }
            None => pin.replica.machine.files.get(id).ok_or_else(|| pin.replica.lost(id)),
        };
        file.map_err(|error| error.context(target.describe()))
    }
}

impl Sources {
    /// It blocks.
    pub(super) fn open(&self, stage: &Stage) -> Result<(Vec<Part>, Statistics)> {
        // Only the first query after a start has files to open.
        let parts = self.pieces.par_iter().with_min_len(64).map(|piece| piece.part(&self.names));
        let (mut parts, shards_read) = (parts.collect::<Result<Vec<_>>>()?, self.shards_read);
        for (target, pin) in &self.collections {
            let (collections, id) = (&pin.replica.machine.collections, target.place.id);
            let sources = pin.read_collection(id, |reader| collections.sources(id, reader, stage))?;
            parts.extend(sources.into_iter().flatten().map(|source| Part::new(target.name.to_string(), source)));
        }
        let rows_scanned = parts.iter().map(|part| part.source.rows(stage.scan.name()) as u64).sum();
        Ok((parts, Statistics { shards_read, rows_scanned, unmerged_shards: self.unmerged_shards.clone() }))
    }

    /// If the error of a scan comes of damage, sets off its repair and names its shard. It blocks.
    pub(super) fn blame(&self, error: Error) -> Error {
        match self.collections.first() {
            Some((_, pin)) => pin.replica.machine.damage.note(Err::<(), _>(error.clone())).err().unwrap_or(error),
            None => blame(error, &self.pieces),
        }
    }
}

impl Piece {
    /// It blocks.
    pub(super) fn segment(&self) -> Result<Arc<Segment>> {
        let opened = match &self.bytes {
            PieceBytes::File(file) => file.segment(),
            PieceBytes::Inline(inline) => inline.segment(),
        };
        opened.map_err(|error| blame(error, std::slice::from_ref(self)))
    }

    fn part(&self, names: &Arc<StoredNames>) -> Result<Part> {
        let part = Part::new(&*self.target.name, Renamed::source(self.segment()?, names));
        Ok(match self.deleted.first().filter(|(_, rows)| !rows.is_empty()) {
            Some((_, rows)) => part.without(rows.clone()),
            None => part,
        })
    }

    /// Reads all of it, and sets off its repair if it is damaged. It blocks.
    pub(super) fn verify(&self) -> Result<()> {
        let replica = &self.pin.replica;
        let verified = match &self.bytes {
            PieceBytes::File(file) => {
                replica.verify_file(self.target.place.id, file).map_err(|_| replica.lost(file.id()))
            }
            PieceBytes::Inline(inline) => {
                replica.machine.damage.note(inline.segment().and_then(|segment| segment.verify()))
            }
        };
        verified.map_err(|error| error.context(self.target.describe()))
    }
}

/// If the error comes of damage to one of the pieces, sets off its repair and names its shard. It blocks.
pub(super) fn blame(error: Error, pieces: &[Piece]) -> Error {
    if error.kind != ErrorKind::Damaged {
        return error;
    }
    Vec::from_iter(pieces.iter().filter_map(|piece| piece.verify().err())).into_iter().next().unwrap_or(error)
}
