//! A replica's data files: runs, segments and unmerged batches. Each is named by the index of the log entry that caused
//! it, and never changes.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};

use parking_lot::{Mutex, RwLock};
use serde::{Deserialize, Serialize};
use volans_columns::{Segment, SegmentBytes};
use volans_shared::{Error, Result};

use crate::Attempts;
use crate::derived::{self, WithDerived};
use crate::disk::{Disk, Draft, at, failed, number_of, read_fault, unusable};
use crate::log::{MAX_INLINE_BYTES, payload_folder};
use crate::run::RunFile;
use crate::segment::{self, Chunks};

pub(crate) const DATA_FOLDER: &str = "data";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum FileId {
    Segment(u64),
    Batch(u64),
    /// A segment's bytes as they are, since the file is a hard link to its entry's payload.
    Run(u64),
}

impl FileId {
    pub fn index(self) -> u64 {
        let (Self::Segment(index) | Self::Batch(index) | Self::Run(index)) = self;
        index
    }

    fn of(path: &Path) -> Option<Self> {
        match path.extension()?.to_str()? {
            "segment" => number_of(path).map(Self::Segment),
            "batch" => number_of(path).map(Self::Batch),
            "run" => number_of(path).map(Self::Run),
            _ => None,
        }
    }
}

impl fmt::Display for FileId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Segment(index) => write!(out, "{index}.segment"),
            Self::Batch(index) => write!(out, "{index}.batch"),
            Self::Run(index) => write!(out, "{index}.run"),
        }
    }
}

/// While anyone holds one, its file is not removed.
pub struct DataFile {
    id: FileId,
    path: PathBuf,
    segment: OnceLock<Arc<Segment>>,
}

impl DataFile {
    fn new(id: FileId, path: PathBuf) -> Self {
        Self { id, path, segment: OnceLock::new() }
    }

    pub fn id(&self) -> FileId {
        self.id
    }

    /// Touches the disk only the first time.
    pub fn segment(&self) -> Result<Arc<Segment>> {
        if let Some(segment) = self.segment.get() {
            return Ok(segment.clone());
        }
        let bytes = WithDerived::new(self.segment_bytes()?, self.id, &self.path);
        let segment = Segment::open(Box::new(bytes)).map_err(at(&self.path))?;
        Ok(self.segment.get_or_init(|| Arc::new(segment)).clone())
    }

    /// The bytes of a segment or a run, unchecked.
    pub fn segment_bytes(&self) -> Result<Box<dyn SegmentBytes>> {
        Ok(match self.id {
            FileId::Run(_) => Box::new(RunFile::open(&self.path).map_err(at(&self.path))?),
            _ => Box::new(Chunks::open(&self.path).map_err(at(&self.path))?),
        })
    }

    /// A batch's bytes, checked.
    pub fn batch(&self) -> Result<Vec<u8>> {
        let mut bytes = fs::read(&self.path).map_err(|error| read_fault(&error)).map_err(at(&self.path))?;
        let whole = bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum);
        let len = whole.ok_or_else(|| Error::damaged("it fails its checksum")).map_err(at(&self.path))?.0.len();
        bytes.truncate(len);
        Ok(bytes)
    }

    /// The file as it is, to be copied to a peer.
    pub fn raw(&self) -> Result<File> {
        File::open(&self.path).map_err(failed(&self.path))
    }

    pub fn size(&self) -> u64 {
        fs::metadata(&self.path).map_or(0, |found| found.len())
    }

    /// Reads all of it from the disk, and checks it.
    pub fn verify(&self) -> Result<()> {
        match self.id {
            FileId::Segment(_) | FileId::Run(_) => {
                Segment::open(self.segment_bytes()?).and_then(|segment| segment.verify()).map_err(at(&self.path))
            }
            FileId::Batch(_) => self.batch().map(drop),
        }
    }
}

/// A file on its way from a peer.
pub struct Incoming {
    draft: Draft,
    file: File,
}

impl Incoming {
    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.file.write_all(bytes).map_err(failed(&self.draft.path))
    }

    /// What was appended, from its start.
    pub fn reader(&self) -> Result<File> {
        File::open(&self.draft.path).map_err(failed(&self.draft.path))
    }
}

pub struct DataFiles {
    pub attempts: Attempts,
    folder: PathBuf,
    payloads: PathBuf,
    disk: Arc<dyn Disk>,
    files: RwLock<BTreeMap<FileId, Arc<DataFile>>>,
    /// Damaged files, which are still on the disk.
    disowned: Mutex<BTreeSet<FileId>>,
    /// Held while a file gets or loses its name, so that nothing does once the replica is closed.
    is_open: RwLock<bool>,
}

impl DataFiles {
    pub(crate) fn open(group: &Path, disk: Arc<dyn Disk>) -> Result<Self> {
        let folder = group.join(DATA_FOLDER);
        let paths = disk.open_folder(&folder)?;
        derived::sweep(&folder);
        let attempts = Attempts::among(&folder, &paths);
        let found = paths.into_iter().filter_map(|path| Some((FileId::of(&path)?, path)));
        let files = RwLock::new(found.map(|(id, path)| (id, Arc::new(DataFile::new(id, path)))).collect());
        Ok(Self {
            attempts,
            folder,
            payloads: payload_folder(group),
            disk,
            files,
            disowned: Mutex::default(),
            is_open: RwLock::new(true),
        })
    }

    /// A batch as it is logged and stored: with a checksum.
    pub fn seal_batch(mut bytes: Vec<u8>) -> Vec<u8> {
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn get(&self, id: FileId) -> Option<Arc<DataFile>> {
        self.files.read().get(&id).cloned()
    }

    pub fn ids(&self) -> BTreeSet<FileId> {
        self.files.read().keys().copied().collect()
    }

    /// Keeps the sealed batch that is the payload of a log entry. It is durable after [`sync`](Self::sync).
    pub fn add_batch(&self, index: u64, sealed: &[u8]) -> Result<()> {
        self.add_payload(FileId::Batch(index), sealed)
    }

    /// Keeps the run that is the payload of a log entry. It is durable after [`sync`](Self::sync).
    pub fn add_run(&self, index: u64, run: &[u8]) -> Result<()> {
        self.add_payload(FileId::Run(index), run)
    }

    fn add_payload(&self, id: FileId, payload: &[u8]) -> Result<()> {
        if self.get(id).is_some() {
            return Ok(());
        }
        // A small payload has no file in the log. One of its index is a truncated entry's, which a crash brought back.
        if payload.len() <= MAX_INLINE_BYTES {
            return self.add(id, |path| self.disk.write(path, payload)).map(drop);
        }
        let logged = self.payloads.join(id.index().to_string());
        let link = |path: &Path| self.disk.before_change(path).and_then(|()| fs::hard_link(&logged, path));
        // The entry may have been committed before this replica logged it.
        self.add(id, |path| link(path).or_else(|_| self.disk.write(path, payload))).map(drop)
    }

    pub fn add_segment(&self, index: u64, bytes: &[u8]) -> Result<Arc<DataFile>> {
        let id = FileId::Segment(index);
        let draft = Draft::beside(&self.path(id));
        segment::write(&*self.disk, &draft, bytes)?;
        self.add(id, |path| self.disk.publish(draft, path))
    }

    pub fn begin_incoming(&self) -> Result<Incoming> {
        let draft = Draft::beside(&self.folder.join("incoming"));
        let file = self.disk.before_change(&draft.path).and_then(|()| File::create(&draft.path));
        Ok(Incoming { file: file.map_err(failed(&draft.path))?, draft })
    }

    /// Keeps a peer's copy of a file, if it passes its checks.
    pub fn add_incoming(&self, id: FileId, incoming: Incoming) -> Result<Arc<DataFile>> {
        let Incoming { draft, file } = incoming;
        self.disk.sync_file(&file).map_err(failed(&draft.path))?;
        DataFile::new(id, draft.path.clone()).verify()?;
        self.add(id, |path| self.disk.publish(draft, path))
    }

    fn add(&self, id: FileId, name: impl FnOnce(&Path) -> Result<()>) -> Result<Arc<DataFile>> {
        let is_open = self.is_open.read();
        if !*is_open {
            return Err(unusable("the replica is closed"));
        }
        let file = Arc::new(DataFile::new(id, self.path(id)));
        name(&file.path)?;
        self.files.write().insert(id, file.clone());
        Ok(file)
    }

    /// Treats a damaged file as missing. It stays on the disk until a good copy takes its name.
    pub fn disown(&self, file: &Arc<DataFile>) {
        let mut files = self.files.write();
        if files.get(&file.id).is_some_and(|held| Arc::ptr_eq(held, file)) {
            files.remove(&file.id);
            self.disowned.lock().insert(file.id);
        }
    }

    pub fn sync(&self) -> Result<()> {
        self.disk.sync_folder(&self.folder).map_err(failed(&self.folder))
    }

    /// Removes the files that are not needed. False if some had to stay because they are in use.
    pub fn sweep(&self, is_needed: impl Fn(FileId) -> bool) -> Result<bool> {
        let is_open = self.is_open.write();
        let mut files = self.files.write();
        let is_unused = |id: &FileId, file: &mut Arc<DataFile>| !is_needed(*id) && Arc::strong_count(file) == 1;
        let unused: Vec<_> = files.extract_if(.., is_unused).collect();
        let is_clean = files.keys().all(|id| is_needed(*id));
        let is_spent = |id: &FileId| !is_needed(*id) && !files.contains_key(id);
        let damaged: Vec<_> = self.disowned.lock().extract_if(.., is_spent).collect();
        drop(files);
        if *is_open && unused.len() + damaged.len() > 0 {
            unused.iter().map(|(id, _)| id).chain(&damaged).try_for_each(|id| self.disk.remove(&self.path(*id)))?;
            derived::sweep(&self.folder);
        }
        Ok(is_clean)
    }

    /// Files can still be read, but none is added or removed.
    pub fn close(&self) {
        *self.is_open.write() = false;
    }

    fn path(&self, id: FileId) -> PathBuf {
        self.folder.join(id.to_string())
    }
}

#[cfg(test)]
mod tests {
    use volans_shared::ErrorKind;

    use super::*;
    use crate::RealDisk;

    #[test]
    fn a_file_in_use_outlives_the_sweep() {
        let folder = tempfile::tempdir().unwrap();
        let files = DataFiles::open(folder.path(), Arc::new(RealDisk)).unwrap();
        files.add_batch(1, &DataFiles::seal_batch(b"one".to_vec())).unwrap();
        let held = files.get(FileId::Batch(1)).unwrap();
        assert!(!files.sweep(|_| false).unwrap());
        assert_eq!(held.batch().unwrap(), b"one");
        drop(held);
        assert!(files.sweep(|_| false).unwrap());
        assert!(DataFiles::open(folder.path(), Arc::new(RealDisk)).unwrap().ids().is_empty());
    }

    #[test]
    fn a_damaged_file_stays_only_while_it_is_needed() {
        let folder = tempfile::tempdir().unwrap();
        let files = DataFiles::open(folder.path(), Arc::new(RealDisk)).unwrap();
        files.add_batch(1, b"unsealed").unwrap();
        files.disown(&files.get(FileId::Batch(1)).unwrap());
        for is_needed in [true, false] {
            files.sweep(|_| is_needed).unwrap();
            assert_eq!(files.path(FileId::Batch(1)).exists(), is_needed);
        }
    }

    #[test]
    fn the_payload_of_a_truncated_entry_is_not_taken_for_a_batch() {
        let folder = tempfile::tempdir().unwrap();
        let files = DataFiles::open(folder.path(), Arc::new(RealDisk)).unwrap();
        fs::create_dir(&files.payloads).unwrap();
        fs::write(files.payloads.join("1"), DataFiles::seal_batch(vec![7; 2 * MAX_INLINE_BYTES])).unwrap();
        files.add_batch(1, &DataFiles::seal_batch(b"one".to_vec())).unwrap();
        assert_eq!(files.get(FileId::Batch(1)).unwrap().batch().unwrap(), b"one");
    }

    #[test]
    fn a_damaged_copy_from_a_peer_is_refused() {
        let folder = tempfile::tempdir().unwrap();
        let files = DataFiles::open(folder.path(), Arc::new(RealDisk)).unwrap();
        for id in [FileId::Batch(1), FileId::Segment(2)] {
            let mut incoming = files.begin_incoming().unwrap();
            incoming.append(&[7; 5000]).unwrap();
            assert_eq!(files.add_incoming(id, incoming).err().unwrap().kind, ErrorKind::Damaged);
        }
        assert!(crate::disk::list(&files.folder).unwrap().is_empty());
    }
}
