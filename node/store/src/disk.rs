//! The one way to the disk, so that tests can make it fail at any step.

use std::fmt::Display;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use redb::{Builder, Database, DatabaseError};
use volans_shared::{Error, Result};

/// Marks a file that is still being written. Any found at start is removed.
const DRAFT_EXTENSION: &str = "draft";

/// Every method does the real thing, unless a test overrides it.
pub trait Disk: Send + Sync {
    fn create_database(&self, builder: &Builder, path: &Path) -> Result<Database, DatabaseError> {
        builder.create(path)
    }

    /// A failpoint, passed before each change to a file that is not a database.
    fn before_change(&self, _path: &Path) -> io::Result<()> {
        Ok(())
    }

    /// Makes a file's bytes durable, but not its name.
    fn sync_file(&self, file: &File) -> io::Result<()> {
        file.sync_data()
    }

    /// Makes the names in a folder durable.
    fn sync_folder(&self, folder: &Path) -> io::Result<()> {
        File::open(folder)?.sync_all()
    }

    fn free_bytes(&self, folder: &Path) -> io::Result<u64> {
        let space = rustix::fs::statvfs(folder)?;
        Ok(space.f_bavail.saturating_mul(space.f_frsize))
    }
}

pub struct RealDisk;

impl Disk for RealDisk {}

impl dyn Disk {
    pub(crate) fn database(&self, path: &Path, cache_bytes: usize) -> Result<Database> {
        let mut builder = Builder::new();
        builder.set_cache_size(cache_bytes);
        if !path.exists() {
            // A crash while redb lays out a new file must not leave half of one under the real name.
            let draft = Draft::beside(path);
            self.create_database(&builder, &draft.path).map_err(fault)?.close().map_err(fault)?;
            self.publish(draft, path)?;
        }
        distrusting(|| self.create_database(&builder, path).map_err(fault)).map_err(at(path))
    }

    /// After a crash the file is whole, or as it was before.
    pub(crate) fn write(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        self.write_unlisted(path, bytes)?;
        self.sync_parent(path)
    }

    /// Like `write`, but a crash may undo it until the folder is synced.
    pub(crate) fn write_unlisted(&self, path: &Path, bytes: &[u8]) -> Result<()> {
        let draft = Draft::beside(path);
        let write = || {
            self.before_change(&draft.path)?;
            let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft.path)?;
            file.write_all(bytes)?;
            self.sync_file(&file)?;
            self.before_change(path)?;
            fs::rename(&draft.path, path)
        };
        write().map_err(failed(path))
    }

    pub(crate) fn sync_parent(&self, path: &Path) -> Result<()> {
        path.parent().map_or(Ok(()), |folder| self.sync_folder(folder)).map_err(failed(path))
    }

    /// Gives a draft, whose bytes are synced, its final name.
    pub(crate) fn publish(&self, draft: Draft, path: &Path) -> Result<()> {
        self.rename(&draft.path, path)
    }

    /// Within one folder, and durably.
    pub(crate) fn rename(&self, from: &Path, to: &Path) -> Result<()> {
        self.before_change(to).and_then(|()| fs::rename(from, to)).map_err(failed(to))?;
        self.sync_parent(to)
    }

    pub(crate) fn remove(&self, path: &Path) -> Result<()> {
        match self.before_change(path).and_then(|()| fs::remove_file(path)) {
            Err(error) if error.kind() != io::ErrorKind::NotFound => Err(failed(path)(error)),
            _ => Ok(()),
        }
    }

    /// Creates a folder if need be, clears it of drafts, and lists the rest.
    pub(crate) fn open_folder(&self, folder: &Path) -> Result<Vec<PathBuf>> {
        if !folder.exists() {
            // Private in itself, since the user may have made the data folder, and left it open to others.
            let create = || DirBuilder::new().mode(0o700).create(folder);
            self.before_change(folder).and_then(|()| create()).map_err(failed(folder))?;
            self.sync_parent(folder)?;
        }
        let is_draft = |path: &PathBuf| path.extension().is_some_and(|extension| extension == DRAFT_EXTENSION);
        let (drafts, rest): (Vec<_>, _) = list(folder)?.into_iter().partition(is_draft);
        drafts.iter().try_for_each(|draft| self.remove(draft))?;
        Ok(rest)
    }
}

/// A file that goes away unless it is published.
pub(crate) struct Draft {
    pub(crate) path: PathBuf,
}

impl Draft {
    pub(crate) fn beside(path: &Path) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(0);
        Self { path: path.with_extension(format!("{}.{DRAFT_EXTENSION}", NEXT.fetch_add(1, Ordering::Relaxed))) }
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        // Published drafts are gone already, and the next start removes any that this cannot.
        fs::remove_file(&self.path).ok();
    }
}

pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()).map_err(failed(folder))
}

/// The disk space of a file or a folder. What vanishes while it is measured counts as nothing.
pub(crate) fn used_bytes(path: &Path) -> u64 {
    match fs::symlink_metadata(path) {
        Ok(found) if found.is_dir() => list(path).unwrap_or_default().iter().map(|inner| used_bytes(inner)).sum(),
        Ok(found) => found.blocks() * 512,
        Err(_) => 0,
    }
}

/// The number that a file is named by.
pub(crate) fn number_of(path: &Path) -> Option<u64> {
    path.file_stem()?.to_str()?.parse().ok()
}

/// Reads what may be damaged: redb checks nothing on a read, and can panic on a bad page.
pub fn distrusting<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err(Error::damaged("its pages make no sense")))
}

/// Says what a failure of redb means to a caller.
pub fn fault(error: impl Into<redb::Error>) -> Error {
    match error.into() {
        redb::Error::Io(error) => io_fault(&error),
        error @ redb::Error::Corrupted(_) => Error::damaged(error),
        error => unusable(error),
    }
}

fn io_fault(error: &io::Error) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => Error::damaged("the file is missing"),
        io::ErrorKind::InvalidData | io::ErrorKind::UnexpectedEof => Error::damaged(error),
        _ => unusable(error),
    }
}

/// A bad sector in a file that never changes is damage, for a replica to repair.
pub(crate) fn read_fault(error: &io::Error) -> Error {
    match rustix::io::Errno::from_io_error(error) {
        Some(rustix::io::Errno::IO) => Error::damaged(error),
        _ => io_fault(error),
    }
}

pub(crate) fn unusable(cause: impl Display) -> Error {
    Error::unavailable(format!("the disk cannot be used: {cause}"))
}

pub(crate) fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| io_fault(&error).context(path.display())
}

pub(crate) fn at(path: &Path) -> impl Fn(Error) -> Error {
    move |error| error.context(path.display())
}
