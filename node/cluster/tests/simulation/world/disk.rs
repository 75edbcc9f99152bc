//! A disk that can be slow, full or failing, and that loses what was not synced when its power is cut.
//!
//! Its files are real ones, in memory where the system has a folder for that, so the store's own code reads them.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::ops::Range;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tempfile::TempDir;
use volans_store::Disk;
use volans_store::redb::{BackendError, Builder, Database, DatabaseError, StorageBackend};

use super::durability::{Durability, Inode};
use super::{Power, threads};

const AMPLE_BYTES: u64 = 1 << 40;

#[derive(Clone, Copy, Default)]
pub(crate) struct DiskFaults {
    pub(crate) sync_time: Duration,
    /// The share of reads, writes and syncs that fail.
    pub(crate) error_rate: f64,
    /// How many bytes the folder may take.
    pub(crate) capacity: Option<u64>,
    /// The power is cut when this many more syncs and changes of names have been made.
    pub(crate) steps_to_crash: Option<u32>,
}

pub(crate) struct SimulatedDisk {
    pub(crate) power: Arc<Power>,
    pub(crate) faults: Mutex<DiskFaults>,
    me: Weak<Self>,
    durability: Mutex<Durability>,
    open_databases: Mutex<BTreeMap<Inode, Arc<Mutex<Pages>>>>,
    /// What was left when the power was cut.
    remains: OnceLock<Arc<Self>>,
    home: TempDir,
}

/// A database as its process sees it. Its file holds only what has been synced.
struct Pages {
    bytes: Vec<u8>,
    unsynced: Vec<Range<usize>>,
}

impl SimulatedDisk {
    pub(crate) fn empty() -> Arc<Self> {
        Self::filled_by(|folder| fs::create_dir(folder).unwrap())
    }

    fn filled_by(fill: impl FnOnce(&Path)) -> Arc<Self> {
        // tempfile draws its names from the seeded generator, and draws again if another simulation has taken one.
        let state = fastrand::get_seed();
        fastrand::seed(std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ()));
        let home = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        fastrand::seed(state);
        fill(&home.path().join("data"));
        let durability = Mutex::new(Durability::new(home.path().join("data"), home.path().join("links")));
        let (power, faults, open_databases, remains) = Default::default();
        Arc::new_cyclic(|me| Self { power, faults, me: me.clone(), durability, open_databases, remains, home })
    }

    pub(crate) fn folder(&self) -> PathBuf {
        self.home.path().join("data")
    }

    pub(crate) fn used_bytes(&self) -> u64 {
        fn of(path: &Path) -> u64 {
            let inner = fs::read_dir(path).into_iter().flatten().map(|entry| of(&entry.unwrap().path()));
            fs::metadata(path).unwrap().blocks() * 512 + inner.sum::<u64>()
        }
        of(&self.folder())
    }

    /// A new disk with what a crash at this instant could leave on this one.
    pub(crate) fn copy(&self) -> Arc<Self> {
        let databases = self.open_databases.lock();
        let write_some = |inode, file: &mut Vec<u8>| {
            let Some(pages) = databases.get(&inode).map(|pages| pages.lock()) else { return };
            for range in pages.unsynced.iter().filter(|range| range.end <= pages.bytes.len() && fastrand::bool()) {
                grow(file, pages.bytes.len());
                file[range.clone()].copy_from_slice(&pages.bytes[range.clone()]);
            }
        };
        Self::filled_by(|folder| self.durability.lock().copy_after_crash(folder, &write_some))
    }

    /// Cuts the power, unless that has happened, and returns what is left. This disk fails from then on.
    pub(crate) fn crash(&self) -> Arc<Self> {
        let remains = self.remains.get_or_init(|| {
            self.power.cut();
            self.copy()
        });
        remains.clone()
    }

    fn access(&self) -> io::Result<()> {
        let error_rate = self.faults.lock().error_rate;
        if self.power.is_cut() || (error_rate > 0.0 && fastrand::f64() < error_rate) {
            return Err(io::Error::other("a simulated fault of the disk"));
        }
        Ok(())
    }

    /// An access before which the power may be cut.
    fn step(&self) -> io::Result<()> {
        let mut faults = self.faults.lock();
        let is_last = faults.steps_to_crash == Some(0);
        faults.steps_to_crash = faults.steps_to_crash.and_then(|steps| steps.checked_sub(1));
        drop(faults);
        if is_last {
            self.crash();
        }
        self.access()
    }

    fn sync(&self) -> io::Result<()> {
        threads::wait(self.faults.lock().sync_time);
        self.step()
    }

    fn require_room(&self, more_bytes: u64) -> io::Result<()> {
        let is_full = self.faults.lock().capacity.is_some_and(|capacity| self.used_bytes() + more_bytes > capacity);
        if is_full { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }
}

impl Disk for SimulatedDisk {
    fn create_database(&self, builder: &Builder, path: &Path) -> Result<Database, DatabaseError> {
        self.access()?;
        let mut file = File::options().read(true).write(true).create(true).truncate(false).open(path)?;
        let (inode, mut bytes) = (file.metadata()?.ino(), Vec::new());
        if self.open_databases.lock().contains_key(&inode) {
            return Err(DatabaseError::DatabaseAlreadyOpen);
        }
        file.read_to_end(&mut bytes)?;
        let pages = Arc::new(Mutex::new(Pages { bytes, unsynced: Vec::new() }));
        self.open_databases.lock().insert(inode, pages.clone());
        self.durability.lock().sync_file(inode, u64::MAX);
        builder.create_with_backend(Backend { disk: self.me.upgrade().unwrap(), file, inode, pages })
    }

    fn before_change(&self, _: &Path) -> io::Result<()> {
        self.step()
    }

    fn sync_file(&self, file: &File) -> io::Result<()> {
        self.sync()?;
        self.require_room(0)?;
        let found = file.metadata()?;
        self.durability.lock().sync_file(found.ino(), found.len());
        Ok(())
    }

    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        self.sync()?;
        fs::metadata(folder)?;
        self.durability.lock().sync_folder(folder);
        Ok(())
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        Ok(self.faults.lock().capacity.map_or(AMPLE_BYTES, |capacity| capacity.saturating_sub(self.used_bytes())))
    }
}

struct Backend {
    disk: Arc<SimulatedDisk>,
    file: File,
    inode: Inode,
    pages: Arc<Mutex<Pages>>,
}

impl StorageBackend for Backend {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.pages.lock().bytes.len() as u64)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        self.disk.access()?;
        let pages = self.pages.lock();
        let bytes = pages.bytes.get(offset as usize..offset as usize + out.len());
        out.copy_from_slice(bytes.ok_or(io::Error::from(io::ErrorKind::UnexpectedEof))?);
        Ok(())
    }

    fn set_len(&self, length: u64) -> Result<(), BackendError> {
        self.disk.access()?;
        let bytes = &mut self.pages.lock().bytes;
        grow(bytes, length as usize);
        bytes.truncate(length as usize);
        Ok(())
    }

    fn write(&self, offset: u64, data: &[u8]) -> Result<(), BackendError> {
        self.disk.access()?;
        let (mut pages, range) = (self.pages.lock(), offset as usize..offset as usize + data.len());
        pages.bytes[range.clone()].copy_from_slice(data);
        pages.unsynced.push(range);
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        self.disk.sync()?;
        let Pages { bytes, unsynced } = &mut *self.pages.lock();
        unsynced.retain(|range| range.end <= bytes.len());
        if self.disk.faults.lock().capacity.is_some() {
            // A page of zeros is taken for a hole, which needs room to be filled.
            let is_hole = |range: &&Range<usize>| {
                let mut start = [0; 8];
                self.file.read_exact_at(&mut start, range.start as u64).is_err() || start == [0; 8]
            };
            self.disk.require_room(unsynced.iter().filter(is_hole).map(|range| range.len() as u64).sum())?;
        }
        self.file.set_len(bytes.len() as u64)?;
        for range in unsynced.drain(..) {
            self.file.write_all_at(&bytes[range.clone()], range.start as u64)?;
        }
        Ok(())
    }

    fn close(&self) -> Result<(), BackendError> {
        self.disk.open_databases.lock().remove(&self.inode);
        Ok(())
    }
}

impl std::fmt::Debug for Backend {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "the simulated file {}", self.inode)
    }
}

/// `Vec::resize` writes one byte at a time in a build that is not optimised.
fn grow(bytes: &mut Vec<u8>, length: usize) {
    bytes.extend_from_slice(&vec![0; length.saturating_sub(bytes.len())]);
}
