//! A version of a shard: its replicated state at one point of the log, joined to this replica's files.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use volans_columns::Segment;
use volans_shared::{Error, Result};
use volans_store::{DataFile, DataFiles, FileId};

use super::Shard;

static NEXT_NUMBER: AtomicU64 = AtomicU64::new(1);

/// Immutable. Its files stay on the disk for as long as anyone holds it.
#[derive(Default)]
pub(crate) struct Version {
    pub(crate) shard: Arc<Shard>,
    /// Those that the shard needs, and that this replica had when the version was made.
    files: BTreeMap<FileId, Arc<DataFile>>,
    /// Grows with each version that this process makes.
    number: u64,
}

impl Version {
    /// Runs while the group's state is locked, so it must not touch the disk.
    pub(crate) fn new(shard: Arc<Shard>, files: &DataFiles) -> Self {
        let needed = shard.files_needed(|file| files.get(file).is_some());
        let files = needed.into_iter().filter_map(|id| Some((id, files.get(id)?))).collect();
        Self { shard, files, number: NEXT_NUMBER.fetch_add(1, Ordering::Relaxed) }
    }

    pub(crate) fn is_newer_than(&self, other: &Self) -> bool {
        self.number > other.number
    }

    pub(crate) fn file(&self, id: FileId) -> Option<&Arc<DataFile>> {
        self.files.get(&id)
    }

    /// Opens a segment or a run that the caller has made sure of. It blocks.
    pub(crate) fn open(&self, id: FileId, others: &DataFiles) -> Result<Arc<Segment>> {
        let file = self.file(id).cloned().or_else(|| others.get(id));
        file.ok_or_else(|| Error::damaged(format!("its file {id} is damaged or missing")))?.segment()
    }

    pub(crate) fn files(&self) -> impl Iterator<Item = &Arc<DataFile>> {
        self.files.values()
    }

    /// The files that this replica has yet to build or fetch.
    pub(crate) fn missing_files(&self) -> impl Iterator<Item = FileId> {
        self.shard.files().filter(|id| !self.files.contains_key(id))
    }
}

/// Versions are compared only to find those that were replaced, so their numbers are enough.
impl PartialEq for Version {
    fn eq(&self, other: &Self) -> bool {
        self.number == other.number
    }
}
