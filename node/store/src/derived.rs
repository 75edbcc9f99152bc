//! Files that queries derive from a run or a segment, such as term indexes. They only save time, so they are not
//! synced, copied to peers or backed up, and a failure to write one is no error. Whoever reads one checks it.
//!
//! Each is named `SOURCE@NAME`, after the data file that it comes from, and is removed with that file.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use volans_columns::{DerivedFiles, SegmentBytes};
use volans_shared::Result;

use crate::FileId;

const FOLDER: &str = "derived";

/// A segment's bytes, with a place for what is derived from them.
pub(crate) struct WithDerived {
    bytes: Box<dyn SegmentBytes>,
    files: Arc<Files>,
}

struct Files {
    source: PathBuf,
    id: FileId,
}

impl WithDerived {
    pub(crate) fn new(bytes: Box<dyn SegmentBytes>, id: FileId, source: &Path) -> Self {
        Self { bytes, files: Arc::new(Files { source: source.to_owned(), id }) }
    }
}

impl SegmentBytes for WithDerived {
    fn size(&self) -> u64 {
        self.bytes.size()
    }

    fn read(&self, offset: u64, len: usize) -> Result<Vec<u8>> {
        self.bytes.read(offset, len)
    }

    fn derived_files(&self) -> Option<Arc<dyn DerivedFiles>> {
        Some(self.files.clone())
    }
}

impl Files {
    fn folder(&self) -> Option<PathBuf> {
        Some(self.source.parent()?.with_file_name(FOLDER))
    }
}

impl DerivedFiles for Files {
    fn read(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.folder()?.join(format!("{}@{name}", self.id))).ok()
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        let Some(folder) = self.folder() else { return };
        let path = folder.join(format!("{}@{name}", self.id));
        fs::create_dir(&folder).ok();
        // The source may have been swept meanwhile, and then nobody else would remove this.
        if fs::write(&path, bytes).is_err() || !self.source.exists() {
            fs::remove_file(&path).ok();
        }
    }
}

/// Removes the files whose source is no longer in the data folder.
pub(crate) fn sweep(data_folder: &Path) {
    for entry in fs::read_dir(data_folder.with_file_name(FOLDER)).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let source = name.to_str().and_then(|name| name.split_once('@'));
        if source.is_some_and(|(source, _)| !data_folder.join(source).exists()) {
            fs::remove_file(entry.path()).ok();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{DataFiles, RealDisk};

    #[test]
    fn a_derived_file_lasts_as_long_as_its_source() {
        let group = tempfile::tempdir().unwrap();
        let open = || DataFiles::open(group.path(), Arc::new(RealDisk)).unwrap();
        let derived = |index| Files { source: group.path().join(format!("data/{index}.run")), id: FileId::Run(index) };
        let files = open();
        for index in [1, 2] {
            files.add_run(index, b"run").unwrap();
            derived(index).write("terms", b"index");
        }
        open().sweep(|id| id == FileId::Run(2)).unwrap();
        derived(1).write("late", b"index");
        assert_eq!([derived(1).read("terms"), derived(1).read("late")], [None, None]);
        assert_eq!(derived(2).read("terms").unwrap(), b"index");
    }
}
