//! Backups to a folder, which share their runs and segments.
//!
//! ```text
//! 2031-04-19T02-00-00Z.backup     a backup, without the pieces of its files
//! files/FINGERPRINT               a run or a segment
//! lock                            held while a backup is added
//! ```
//!
//! A backup is named only after its files are synced, so a crash leaves at most files that nothing refers to.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use volans_shared::{Error, Result, time};

use super::archive::{Encoder, Item, read_items};
use super::verify::checked_segment;
use crate::query::{Fingerprint, fingerprint};

const EXTENSION: &str = "backup";
const FILES: &str = "files";
const DRAFT: &str = "draft";
const PIECE_BYTES: usize = 4 << 20;

/// A folder that a backup is being added to. Everything here blocks.
pub struct BackupFolder {
    path: PathBuf,
    _lock: File,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct AddedBackup {
    pub path: PathBuf,
    pub copied_bytes: u64,
    /// Of the files that the folder had already.
    pub shared_bytes: u64,
}

/// A file whose pieces are arriving.
struct Incoming {
    fingerprint: Fingerprint,
    missing: u64,
    draft: Option<File>,
}

impl BackupFolder {
    /// Creates the folder if need be, and locks it.
    pub fn open(path: &Path) -> Result<Self> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(path.join(FILES)).map_err(failed(path))?;
        let lock = create(&path.join("lock"))?;
        lock.try_lock()
            .map_err(|_| Error::conflict(format!("another backup is being written to {}", path.display())))?;
        Ok(Self { path: path.to_owned(), _lock: lock })
    }

    /// The backups in a folder, the oldest first.
    pub fn backups_in(folder: &Path) -> Result<Vec<PathBuf>> {
        let mut backups = list(folder)?;
        backups.retain(|path| path.extension().is_some_and(|extension| extension == EXTENSION));
        backups.sort();
        Ok(backups)
    }

    /// Of the files that it has.
    pub fn fingerprints(&self) -> Result<BTreeSet<Fingerprint>> {
        Ok(list(&self.path.join(FILES))?.iter().filter_map(|path| parse_name(path)).collect())
    }

    /// Stores a backup that was made at this time, and whose files are either in it or in the folder.
    pub fn add(&self, backup: impl Read, now: i64) -> Result<AddedBackup> {
        let draft = self.path.join(DRAFT);
        let (mut output, mut encoder) = (BufWriter::new(create(&draft)?), Encoder::default());
        let (mut added, mut incoming) = (AddedBackup::default(), None);
        output.write_all(&Encoder::preamble()).map_err(failed(&draft))?;
        let size = read_items(backup, |item| {
            if let (Item::Piece(piece), Some(incoming)) = (&item, &mut incoming) {
                return self.append(incoming, piece);
            }
            // An application that is begun again leaves its last file unfinished.
            if let Some(ended) = incoming.take().filter(|_| !matches!(item, Item::Application { .. })) {
                added.shared_bytes += self.finish(ended)?;
            }
            if let Item::File { fingerprint, size, .. } = item {
                incoming = Some(Incoming { fingerprint, missing: size, draft: None });
            }
            output.write_all(&encoder.frame(&item)?).map_err(failed(&draft))
        })?;
        output.flush().and_then(|()| output.get_ref().sync_all()).map_err(failed(&draft))?;
        sync_folder(&self.path.join(FILES))?;
        let names = (now / time::SECOND..)
            .map(|second| time::format(second * time::SECOND).replace(' ', "T").replace(':', "-"));
        let path = names.map(|name| self.path.join(format!("{name}Z.{EXTENSION}"))).find(|path| !path.exists());
        (added.path, added.copied_bytes) = (path.unwrap_or_default(), size);
        fs::rename(&draft, &added.path).map_err(failed(&added.path))?;
        sync_folder(&self.path).map(|()| added)
    }

    fn append(&self, incoming: &mut Incoming, piece: &[u8]) -> Result<()> {
        let path = self.path.join(FILES).join(DRAFT);
        let draft = match incoming.draft.take() {
            Some(draft) => draft,
            None => create(&path)?,
        };
        incoming.missing = incoming.missing.wrapping_sub(piece.len() as u64);
        incoming.draft.insert(draft).write_all(piece).map_err(failed(&path))
    }

    /// Gives the file's size if the folder had it already.
    fn finish(&self, Incoming { fingerprint, missing, draft }: Incoming) -> Result<u64> {
        let path = file_path(&self.path, &fingerprint);
        match draft {
            None if fs::metadata(&path).map_err(failed(&path))?.len() == missing => Ok(missing),
            None => Err(Error::invalid(format!("{} has the wrong size: delete it, and back up again", path.display()))),
            Some(draft) if missing == 0 => {
                let named = draft.sync_all().and_then(|()| fs::rename(self.path.join(FILES).join(DRAFT), &path));
                named.map(|()| 0).map_err(failed(&path))
            }
            Some(_) => Err(Error::invalid("the backup has only part of a file")),
        }
    }

    /// Deletes the files that no backup in the folder refers to, and gives their size.
    pub fn prune(&self) -> Result<u64> {
        let mut unused = self.fingerprints()?;
        for backup in Self::backups_in(&self.path)? {
            let spare = |item| {
                if let Item::File { fingerprint, .. } = item {
                    unused.remove(&fingerprint);
                }
                Ok(())
            };
            let file = File::open(&backup).map_err(failed(&backup))?;
            read_items(file, spare).map_err(|error| error.context(backup.display()))?;
        }
        let remove = |fingerprint| {
            let path = file_path(&self.path, fingerprint);
            fs::metadata(&path).and_then(|found| fs::remove_file(&path).map(|()| found.len())).map_err(failed(&path))
        };
        unused.iter().map(remove).sum()
    }

    /// Writes a backup whole: the pieces that it lacks are taken from the folder that it lies in, and verified.
    pub fn expand(backup: &Path, mut output: impl Write) -> Result<()> {
        let (folder, mut encoder) = (backup.parent().unwrap_or(backup), Encoder::default());
        let unwritable = |error| Error::unavailable(format!("cannot pass the backup on: {error}"));
        output.write_all(&Encoder::preamble()).map_err(unwritable)?;
        let mut emit = |item: &Item| output.write_all(&encoder.frame(item)?).map_err(unwritable);
        let mut announced = None;
        let expand = |item: Item| {
            // Only its end needs a file, and one that has pieces in the backup needs nothing.
            if let (Some(expected), Item::SegmentEnd | Item::Run { .. }) = (announced.take(), &item) {
                let path = file_path(folder, &expected);
                let bytes = bytes::Bytes::from(fs::read(&path).map_err(failed(&path))?);
                if checked_segment(&bytes).and_then(|segment| fingerprint(&segment)) != Ok(expected) {
                    return Err(Error::invalid(format!("{} is damaged", path.display())));
                }
                bytes.chunks(PIECE_BYTES).try_for_each(|piece| emit(&Item::Piece(bytes.slice_ref(piece))))?;
            }
            if let Item::File { fingerprint, .. } = item {
                announced = Some(fingerprint);
            }
            emit(&item)
        };
        read_items(File::open(backup).map_err(failed(backup))?, expand).map(drop)
    }
}

fn file_path(folder: &Path, fingerprint: &Fingerprint) -> PathBuf {
    folder.join(FILES).join(String::from_iter(fingerprint.iter().map(|byte| format!("{byte:02x}"))))
}

fn parse_name(path: &Path) -> Option<Fingerprint> {
    let name = path.file_name()?.to_str()?;
    let bytes = (0..name.len()).step_by(2).map(|at| u8::from_str_radix(name.get(at..at + 2)?, 16).ok());
    bytes.collect::<Option<Vec<u8>>>()?.try_into().ok()
}

/// Readable by its owner alone.
fn create(path: &Path) -> Result<File> {
    File::options().write(true).create(true).truncate(true).mode(0o600).open(path).map_err(failed(path))
}

fn list(folder: &Path) -> Result<Vec<PathBuf>> {
    fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()).map_err(failed(folder))
}

fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder).and_then(|folder| folder.sync_all()).map_err(failed(folder))
}

fn failed(path: &Path) -> impl Fn(io::Error) -> Error {
    move |error| Error::invalid(format!("{}: {error}", path.display()))
}
