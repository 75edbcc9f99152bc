//! Finds a followed file again after it was renamed, copied or compressed, and the files that came after it.

use std::fs::{File, Metadata};
use std::io::{self, Read};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use flate2::read::MultiGzDecoder;

use super::position::{FINGERPRINT_BYTES, Position, checksum};
use super::read_at;

pub(super) struct Opened {
    pub(super) file: File,
    pub(super) start: Position,
    /// Whether nothing writes to it any more.
    pub(super) is_finished: bool,
    /// For a copy, or a compressed file, its name and time. A file that is open under its own inode is looked up by that.
    archived: Option<(PathBuf, SystemTime)>,
}

impl Opened {
    /// The file that the path leads to now, if there is one.
    pub(super) fn live(path: &Path) -> io::Result<Option<Self>> {
        let Some(file) = if_there(File::open(path))? else { return Ok(None) };
        let start = Position::start_of(file.metadata()?.ino());
        Ok(Some(Self { file, start, is_finished: false, archived: None }))
    }

    /// A compressed file is unpacked into a nameless one.
    fn archived(path: &Path, metadata: &Metadata) -> io::Result<Self> {
        let mut file = File::open(path)?;
        if is_compressed(path) {
            let mut packed = MultiGzDecoder::new(std::mem::replace(&mut file, tempfile::tempfile()?));
            io::copy(&mut packed, &mut file)?;
        }
        let archived = Some((path.to_owned(), metadata.modified()?));
        Ok(Self { file, start: Position::start_of(metadata.ino()), is_finished: true, archived })
    }

    /// Goes to the position, if this is the file that it was taken in.
    fn at(self, position: &Position) -> io::Result<Option<Self>> {
        let length = FINGERPRINT_BYTES.min(position.offset as usize);
        let has = |offset, sum| {
            read_at(&self.file, offset, length).map(|bytes| bytes.len() == length && checksum(&bytes) == sum)
        };
        let is_it = has(0, position.head)? && has(position.offset - length as u64, position.tail)?;
        Ok(is_it.then(|| Self { start: Position { inode: self.start.inode, ..*position }, ..self }))
    }
}

/// The file that the position was taken in. One that has kept its inode wins over one that merely begins alike.
pub(super) fn find(path: &Path, position: &Position) -> io::Result<Option<Opened>> {
    for (sibling, _) in siblings(path)?.iter().filter(|(_, metadata)| metadata.ino() == position.inode) {
        if let Some(renamed) = Opened::live(sibling)?.map(|opened| opened.at(position)).transpose()?.flatten() {
            return Ok(Some(renamed));
        }
    }
    match Opened::live(path)?.map(|opened| opened.at(position)).transpose()?.flatten() {
        None => find_copy(path, position),
        live => Ok(live),
    }
}

pub(super) fn find_copy(path: &Path, position: &Position) -> io::Result<Option<Opened>> {
    let length = FINGERPRINT_BYTES.min(position.offset as usize);
    for (sibling, metadata) in siblings(path)?.iter().rev().filter(|_| length > 0) {
        // Only a file that begins rightly is worth unpacking, and one that cannot be read is not the one.
        let Ok(file) = File::open(sibling) else { continue };
        let (mut start, mut reader): (_, Box<dyn Read>) = (
            vec![0; length],
            if is_compressed(sibling) { Box::new(MultiGzDecoder::new(file)) } else { Box::new(file) },
        );
        if reader.read_exact(&mut start).is_ok()
            && checksum(&start) == position.head
            && let Some(copy) = Opened::archived(sibling, metadata)?.at(position)?
        {
            return Ok(Some(copy));
        }
    }
    Ok(None)
}

/// The rotated file that came after `finished`, if the log has been rotated again since. It must be named as that one
/// is, but for its number or date: `web-2.log` may be another program's.
pub(super) fn successor(path: &Path, finished: &Opened) -> io::Result<Option<Opened>> {
    let siblings = siblings(path)?;
    let own = siblings.iter().find(|(_, metadata)| metadata.ino() == finished.start.inode);
    let own = own.map(|(name, metadata)| io::Result::Ok((name.clone(), metadata.modified()?))).transpose()?;
    let Some((name, modified)) = finished.archived.clone().or(own) else { return Ok(None) };
    let pattern =
        |path: &Path| path.to_string_lossy().trim_end_matches(".gz").replace(|digit: char| digit.is_ascii_digit(), "");
    let is_later = |(sibling, metadata): &&(PathBuf, Metadata)| {
        pattern(sibling) == pattern(&name) && metadata.modified().is_ok_and(|later| later > modified)
    };
    // While a file is being compressed, both forms are there, and the compressed one is not whole.
    let is_whole =
        |(sibling, _): &&(PathBuf, Metadata)| !(is_compressed(sibling) && sibling.with_extension("").exists());
    siblings
        .iter()
        .filter(is_later)
        .find(is_whole)
        .map(|(sibling, metadata)| Opened::archived(sibling, metadata))
        .transpose()
}

/// The other files in the folder whose names begin as this one's does, oldest first.
fn siblings(path: &Path) -> io::Result<Vec<(PathBuf, Metadata)>> {
    let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
    let stem = path.file_stem().unwrap_or_default().as_encoded_bytes();
    let mut siblings = Vec::new();
    for entry in if_there(folder.read_dir())?.into_iter().flatten() {
        let (name, sibling) = entry.map(|entry| (entry.file_name(), entry.path()))?;
        if name.as_encoded_bytes().starts_with(stem) && Some(&*name) != path.file_name() {
            siblings
                .extend(if_there(sibling.metadata())?.filter(Metadata::is_file).map(|metadata| (sibling, metadata)));
        }
    }
    // A followed path may be a symbolic link to one of them.
    let live = if_there(path.metadata())?.map(|metadata| metadata.ino());
    siblings.retain(|(_, metadata)| Some(metadata.ino()) != live);
    siblings.sort_by_key(|(_, metadata)| metadata.modified().ok());
    Ok(siblings)
}

fn is_compressed(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending == "gz")
}

fn if_there<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}
