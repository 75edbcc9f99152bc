//! A node's data folder: its format version, its lock, the node's identity, and a subfolder for each replica.

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustix::fs::{FallocateFlags, fallocate};
use serde::{Deserialize, Serialize};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};

use crate::disk::{Disk, at, failed, list, number_of, used_bytes};
use crate::files::DATA_FOLDER;
use crate::log::LOG_FILE;
use crate::state::STATE_FILE;
use crate::{DataFiles, LogChange, LogFile, StateFile};

const FORMAT: Format = Format { name: "the data folder", version: 2 };
const LABEL: &str = "volans.json";
const IDENTITY: &str = "identity";
const STARTS: &str = "starts";
/// A file that only takes up space. Starting writes a little, so it is given up when the disk is full.
const BALLAST: &str = "ballast";
const BALLAST_BYTES: u64 = 2 << 20;
const GROUPS: &str = "groups";
/// Marks a replica's folder that does not count, since it is being made or removed.
const REMOVED_EXTENSION: &str = "removed";

#[derive(Serialize, Deserialize)]
struct Label {
    format: u8,
}

pub struct Folder {
    path: PathBuf,
    disk: Arc<dyn Disk>,
    lock: File,
}

impl Folder {
    /// Creates the folder if need be, and locks it. A folder of a newer format is refused untouched.
    pub fn open(path: &Path, disk: Arc<dyn Disk>) -> Result<Self> {
        let path = std::path::absolute(path).map_err(failed(path))?;
        let is_labelled = Self::is_at(&path)?;
        DirBuilder::new().recursive(true).mode(0o700).create(&path).map_err(failed(&path))?;
        let lock = File::create(path.join("lock")).map_err(failed(&path))?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::conflict(format!("another process is using {}", path.display())),
            TryLockError::Error(error) => failed(&path)(error),
        })?;
        if !is_labelled {
            // The folder's own name must outlast a crash too. A parent that cannot be opened was not made here.
            path.ancestors().for_each(|folder| drop(disk.sync_parent(folder)));
            disk.write(&path.join(LABEL), &current_label())?;
        }
        for group in disk.open_folder(&path.join(GROUPS))? {
            if group.extension().is_some_and(|extension| extension == REMOVED_EXTENSION) {
                fs::remove_dir_all(&group).map_err(failed(&group))?;
            }
        }
        let folder = Self { path, disk, lock };
        folder.adjust_ballast()?;
        Ok(folder)
    }

    /// Removes the ballast if the disk is full, and puts it back once there is ample room. Returns whether there is now
    /// enough room to open a replica.
    pub fn adjust_ballast(&self) -> Result<bool> {
        let (path, free) = (self.path.join(BALLAST), self.free_bytes()?);
        if free < BALLAST_BYTES {
            self.disk.remove(&path)?;
            return Ok(self.free_bytes()? >= BALLAST_BYTES / 4);
        }
        if free >= 8 * BALLAST_BYTES && used_bytes(&path) < BALLAST_BYTES {
            // A file system that cannot set space aside does without.
            let allocate = |file| Ok(fallocate(file, FallocateFlags::empty(), 0, BALLAST_BYTES)?);
            File::options().write(true).create(true).truncate(false).mode(0o600).open(&path).and_then(allocate).ok();
        }
        Ok(true)
    }

    /// Whether a data folder is at this path. One that this release cannot read is an error.
    pub fn is_at(path: &Path) -> Result<bool> {
        let label = path.join(LABEL);
        let Some(bytes) = read_if_present(&label)? else { return Ok(false) };
        let label: Label = serde_json::from_slice(&bytes).map_err(Error::damaged).map_err(at(&label))?;
        FORMAT.check(label.format).map_err(at(path))?;
        Ok(true)
    }

    /// Lets another process have the folder. Its files must be closed.
    pub fn unlock(&self) -> Result<()> {
        self.lock.unlock().map_err(failed(&self.path))
    }

    pub fn identity(&self) -> Result<Option<Vec<u8>>> {
        read_if_present(&self.path.join(IDENTITY))
    }

    /// A node does this at each start, before it writes anything else. So the folder of an earlier format is labelled
    /// as the current one here, and an earlier release refuses it from then on.
    pub fn save_identity(&self, identity: &[u8]) -> Result<()> {
        if read_if_present(&self.path.join(LABEL))? != Some(current_label()) {
            self.disk.write(&self.path.join(LABEL), &current_label())?;
        }
        self.disk.write(&self.path.join(IDENTITY), identity)
    }

    /// The record of this node's starts, and of those of its peers.
    pub fn starts(&self) -> Result<Option<Vec<u8>>> {
        read_if_present(&self.path.join(STARTS))
    }

    pub fn save_starts(&self, starts: &[u8]) -> Result<()> {
        self.disk.write(&self.path.join(STARTS), starts)
    }

    /// The groups that have a replica here.
    pub fn groups(&self) -> Result<Vec<u64>> {
        let folders = list(&self.path.join(GROUPS))?;
        let mut groups: Vec<u64> = folders.iter().filter_map(|folder| number_of(folder)).collect();
        groups.sort_unstable();
        Ok(groups)
    }

    /// Opens a replica's files, or creates them.
    pub fn open_group(&self, group: u64, cache_bytes: usize) -> Result<(LogFile, StateFile, DataFiles)> {
        let folder = self.group_path(group);
        self.disk.open_folder(&folder)?;
        // The data folder is made last. Past that, a new file would stand for lost votes and acknowledged writes.
        if folder.join(DATA_FOLDER).exists() {
            [LOG_FILE, STATE_FILE].iter().try_for_each(|name| require_present(&folder.join(name)))?;
        }
        let log = LogFile::open(&folder, self.disk.clone())?;
        let state = StateFile::open(&folder, &self.disk, cache_bytes)?;
        Ok((log, state, DataFiles::open(&folder, self.disk.clone())?))
    }

    /// Makes a replica's folder, unless it has one. A crash never leaves the folder without this change to its log.
    pub fn create_group(&self, group: u64, first: LogChange) -> Result<()> {
        let folder = self.group_path(group);
        if folder.exists() {
            return Ok(());
        }
        let aside = clear_aside(&folder)?;
        self.disk.open_folder(&aside)?;
        LogFile::open(&aside, self.disk.clone())?.write(&[first])?;
        self.disk.rename(&aside, &folder)
    }

    /// Renames it first, so that a crash never leaves part of a replica.
    pub fn remove_group(&self, group: u64) -> Result<()> {
        let folder = self.group_path(group);
        if folder.exists() {
            self.disk.rename(&folder, &clear_aside(&folder)?)?;
        }
        clear_aside(&folder).map(drop)
    }

    pub fn free_bytes(&self) -> Result<u64> {
        self.disk.free_bytes(&self.path).map_err(failed(&self.path))
    }

    pub fn used_bytes(&self) -> u64 {
        used_bytes(&self.path).saturating_sub(used_bytes(&self.path.join(BALLAST)))
    }

    /// The bytes that each replica takes, apart from its log.
    pub fn group_sizes(&self) -> Result<BTreeMap<u64, u64>> {
        let size =
            |group| [DATA_FOLDER, STATE_FILE].iter().map(|name| used_bytes(&self.group_path(group).join(name))).sum();
        Ok(self.groups()?.into_iter().map(|group| (group, size(group))).collect())
    }

    fn group_path(&self, group: u64) -> PathBuf {
        self.path.join(GROUPS).join(group.to_string())
    }
}

fn current_label() -> Vec<u8> {
    format!("{{\"format\": {}}}\n", FORMAT.version).into_bytes()
}

/// Gives the name that a replica's folder has while it does not count, with nothing under it.
fn clear_aside(folder: &Path) -> Result<PathBuf> {
    let aside = folder.with_extension(REMOVED_EXTENSION);
    match fs::remove_dir_all(&aside) {
        Err(error) if error.kind() != io::ErrorKind::NotFound => Err(failed(&aside)(error)),
        _ => Ok(aside),
    }
}

/// redb would take an empty file for a new one.
fn require_present(path: &Path) -> Result<()> {
    if fs::metadata(path).map_err(failed(path))?.len() == 0 {
        return Err(at(path)(Error::damaged("the file is empty")));
    }
    Ok(())
}

fn read_if_present(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        read => read.map(Some).map_err(failed(path)),
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicI64, Ordering};

    use volans_shared::ErrorKind;

    use super::*;
    use crate::{LogMark, RealDisk};

    #[test]
    fn a_folder_has_one_holder() {
        let root = tempfile::tempdir().unwrap();
        let open = || Folder::open(&root.path().join("data"), Arc::new(RealDisk));
        let first = open().unwrap();
        assert_eq!(open().err().unwrap().kind, ErrorKind::Conflict);
        first.unlock().unwrap();
        assert!(open().is_ok());
    }

    /// Fails from this change on.
    struct Failing(AtomicI64);

    impl Disk for Failing {
        fn before_change(&self, _: &Path) -> io::Result<()> {
            if self.0.fetch_sub(1, Ordering::SeqCst) > 0 { Ok(()) } else { Err(io::ErrorKind::StorageFull.into()) }
        }
    }

    #[test]
    fn a_new_replica_has_its_first_mark_or_no_folder() {
        let root = tempfile::tempdir().unwrap();
        let open = |disk| Folder::open(root.path(), disk).unwrap();
        let create = |folder: Folder, mark| folder.create_group(7, LogChange::Mark(LogMark::Joined, vec![mark]));
        drop(open(Arc::new(RealDisk)));
        let failures = (0..).take_while(|&changes| {
            assert!(open(Arc::new(RealDisk)).groups().unwrap().is_empty());
            create(open(Arc::new(Failing(changes.into()))), 1).is_err()
        });
        assert!(failures.count() > 2);
        create(open(Arc::new(RealDisk)), 2).unwrap();
        let (log, ..) = open(Arc::new(RealDisk)).open_group(7, 1 << 20).unwrap();
        assert_eq!(log.mark(LogMark::Joined).unwrap(), Some(vec![1]));
    }

    #[test]
    fn an_older_folder_keeps_its_label_until_a_node_starts_in_it() {
        let root = tempfile::tempdir().unwrap();
        let label = || fs::read_to_string(root.path().join(LABEL)).unwrap();
        fs::write(root.path().join(LABEL), r#"{"format": 1}"#).unwrap();
        let folder = Folder::open(root.path(), Arc::new(RealDisk)).unwrap();
        assert_eq!(label(), r#"{"format": 1}"#);
        folder.save_identity(b"node").unwrap();
        assert_eq!(label(), "{\"format\": 2}\n");
    }

    #[test]
    fn a_newer_folder_is_refused_untouched() {
        let root = tempfile::tempdir().unwrap();
        fs::write(root.path().join(LABEL), r#"{"format": 3, "more": true}"#).unwrap();
        let error = Folder::open(root.path(), Arc::new(RealDisk)).err().unwrap();
        assert!(error.message.ends_with("has format version 3, and this release reads version 2: upgrade Volans"));
        assert_eq!(list(root.path()).unwrap(), [root.path().join(LABEL)]);
    }
}
