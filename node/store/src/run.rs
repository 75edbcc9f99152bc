//! Reads a run's file. Only so many are open at once, so that any number of runs takes few descriptors.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use quick_cache::sync::Cache;
use volans_columns::SegmentBytes;
use volans_shared::Result;

use crate::disk::read_fault;

const MAX_OPEN_FILES: usize = 128;

static OPEN_FILES: LazyLock<Cache<u64, Arc<File>>> = LazyLock::new(|| Cache::new(MAX_OPEN_FILES));

pub(crate) struct RunFile {
    key: u64,
    path: PathBuf,
    size: u64,
}

impl RunFile {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        static NEXT_KEY: AtomicU64 = AtomicU64::new(0);
        let mut run = Self { key: NEXT_KEY.fetch_add(1, Ordering::Relaxed), path: path.to_owned(), size: 0 };
        run.size = run.with_file(File::metadata)?.len();
        Ok(run)
    }

    fn with_file<T>(&self, read: impl FnOnce(&File) -> std::io::Result<T>) -> Result<T> {
        let file = OPEN_FILES.get_or_insert_with(&self.key, || File::open(&self.path).map(Arc::new));
        file.and_then(|file| read(&file)).map_err(|error| read_fault(&error))
    }
}

impl SegmentBytes for RunFile {
    fn size(&self) -> u64 {
        self.size
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.with_file(|file| file.read_exact_at(&mut bytes, offset))?;
        Ok(bytes)
    }
}

impl Drop for RunFile {
    /// An open descriptor would keep a removed file's space.
    fn drop(&mut self) {
        OPEN_FILES.remove(&self.key);
    }
}
