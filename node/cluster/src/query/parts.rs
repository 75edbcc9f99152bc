//! Turns pinned shards and collections into the parts that the engine reads.

use std::sync::Arc;

use rayon::prelude::*;
use volans_columns::Source;
use volans_engine::Part;
use volans_shared::plan::{Stage, Statistics};
use volans_shared::{Error, ErrorKind, Result};
use volans_store::{DataFile, FileId};

use super::LocalShards;
use super::pin::Pin;
use crate::base::{Holding, Target};

/// What a stage reads on one node. Its files are all here, and none of them is opened yet.
pub(super) struct Sources {
    files: Vec<ShardFile>,
    collections: Vec<(Target, Arc<Pin>)>,
    unmerged_shards: Vec<String>,
    /// The rows of the shards, which tell how much work a scan of them is.
    pub(super) rows: u64,
}

/// A file of a shard, which stays on the disk while this is held.
pub(super) struct ShardFile {
    target: Target,
    pin: Arc<Pin>,
    pub(super) file: Arc<DataFile>,
}

impl LocalShards {
    pub(super) async fn sources(&self) -> Result<Sources> {
        let mut sources = Sources { files: Vec::new(), collections: Vec::new(), unmerged_shards: Vec::new(), rows: 0 };
        for (target, pin) in &self.targets {
            if target.kind == Holding::Collection {
                sources.collections.push((target.clone(), pin.clone()));
                continue;
            }
            let shard = &pin.state.version(target.place.id).shard;
            sources.rows += shard.rows();
            if !shard.batches.is_empty() {
                sources.unmerged_shards.push(target.name.to_string());
            }
            sources.files.extend(self.segment(target, pin).await?);
        }
        Ok(sources)
    }

    /// The shard's segment, if it was ever merged. It waits only if this replica is still building it.
    pub(super) async fn segment(&self, target: &Target, pin: &Arc<Pin>) -> Result<Option<ShardFile>> {
        let version = pin.state.version(target.place.id);
        let Some(id) = version.shard.segment.map(|segment| FileId::Segment(segment.index)) else { return Ok(None) };
        let file = match version.file(id) {
            Some(file) => Ok(file.clone()),
            None if version.shard.recipe(id).is_some() => {
                let built = self.reads.owners.obtain(&pin.replica, target.place.id, &version, id);
                let built = tokio::time::timeout_at(self.request.deadline(), built).await;
                built.unwrap_or_else(|_| Err(Error::unavailable("its merge is still being finished on this node")))
            }
            None => pin.replica.machine.files.get(id).ok_or_else(|| pin.replica.lost(id)),
        };
        let file = file.map_err(|error| error.context(target.describe()))?;
        Ok(Some(ShardFile { target: target.clone(), pin: pin.clone(), file }))
    }
}

impl Sources {
    /// It blocks.
    pub(super) fn open(&self, stage: &Stage) -> Result<(Vec<Part>, Statistics)> {
        // Only the first query after a start has files to open.
        let mut parts: Vec<Part> =
            self.files.par_iter().with_min_len(64).map(ShardFile::part).collect::<Result<_>>()?;
        let shards_read = parts.len() as u64;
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
            None => blame(error, &self.files),
        }
    }
}

impl ShardFile {
    fn part(&self) -> Result<Part> {
        let source: Arc<dyn Source> = self.file.segment().map_err(|error| self.blame(error))?;
        Ok(Part::new(self.target.name.to_string(), source))
    }

    /// Like [`Sources::blame`], for this file alone.
    pub(super) fn blame(&self, error: Error) -> Error {
        blame(error, std::slice::from_ref(self))
    }
}

fn blame(error: Error, files: &[ShardFile]) -> Error {
    if error.kind != ErrorKind::Damaged {
        return error;
    }
    let is_damaged = |held: &&ShardFile| held.pin.replica.verify_file(held.target.place.id, &held.file).is_err();
    let damaged: Vec<&ShardFile> = files.iter().filter(is_damaged).collect();
    damaged.first().map_or(error, |first| first.pin.replica.lost(first.file.id()).context(first.target.describe()))
}
