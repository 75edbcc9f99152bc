//! Remembers work that the process did not live to finish, so that a merge which exhausts memory cannot end every start.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use volans_shared::Result;

use crate::disk::{Draft, failed};

const EXTENSION: &str = "attempt";

/// A file `INDEX.NUMBER.attempt` is there while a segment is built. It needs no sync to outlast its process.
pub struct Attempts {
    folder: PathBuf,
    /// By segment.
    cut_short: BTreeMap<u64, u64>,
}

/// Ends when it is dropped.
pub struct Attempt {
    _marker: Draft,
}

impl Attempts {
    /// Takes in, and removes, the markers among a folder's files.
    pub(crate) fn among(folder: &Path, files: &[PathBuf]) -> Self {
        let take = |path: &PathBuf| {
            let (index, number) = path.file_name()?.to_str()?.strip_suffix(EXTENSION)?.split_once('.')?;
            let attempt = (index.parse().ok()?, number.strip_suffix('.')?.parse().ok()?);
            fs::remove_file(path).ok();
            Some(attempt)
        };
        Self { folder: folder.to_owned(), cut_short: files.iter().filter_map(take).collect() }
    }

    /// How many processes in a row have ended while they built this segment.
    pub fn cut_short(&self, index: u64) -> u64 {
        self.cut_short.get(&index).copied().unwrap_or(0)
    }

    pub fn begin(&self, index: u64) -> Result<Attempt> {
        let path = self.folder.join(format!("{index}.{}.{EXTENSION}", self.cut_short(index).saturating_add(1)));
        File::create(&path).map_err(failed(&path))?;
        Ok(Attempt { _marker: Draft { path } })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::disk::list;

    #[test]
    fn only_attempts_that_never_ended_are_counted() {
        let folder = tempfile::tempdir().unwrap();
        let start = || Attempts::among(folder.path(), &list(folder.path()).unwrap());
        for earlier in 0..3 {
            let attempts = start();
            assert_eq!([attempts.cut_short(7), attempts.cut_short(8)], [earlier, 0]);
            std::mem::forget(attempts.begin(7).unwrap());
            drop(attempts.begin(8).unwrap());
        }
        drop(start().begin(7).unwrap());
        assert_eq!(start().cut_short(7), 0);
    }
}
