//! Bytes that can be read twice: a file where it lies, or an upload that is kept in memory or in a nameless file.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use volans_shared::{Error, Result};

use super::archive::Member;

/// An upload below this size stays in memory.
const BUFFER_BYTES: usize = if cfg!(test) { 256 } else { 1 << 20 };

/// Where uploads are kept, and how large they may be.
#[derive(Clone, Debug)]
pub struct Spool {
    pub folder: Arc<Path>,
    /// The most bytes of an upload, and of each of its files once unpacked.
    pub max_bytes: u64,
}

/// One of the user's files: a range of a file or of a spooled upload. Clones read independently.
#[derive(Clone, Debug)]
pub struct Input {
    pub(crate) name: String,
    /// Set for a file in an archive.
    pub(super) member: Option<Arc<Member>>,
    store: Arc<Store>,
    range: Range<u64>,
    position: u64,
    /// Where in the upload any clone last stopped reading.
    reached: Arc<AtomicU64>,
}

#[derive(Debug)]
enum Store {
    File(File),
    Memory(Vec<u8>),
}

impl Spool {
    /// Keeps all that `body` gives. The system frees the space once the input is dropped, also after a crash.
    pub fn keep(&self, name: &str, body: impl Read) -> Result<Input> {
        let no_room = |error| Error::unavailable(format!("cannot keep the upload on the node's disk: {error}"));
        let (mut body, mut buffer, mut length) = (body, Vec::new(), 0);
        let mut fill = |buffer: &mut Vec<u8>| {
            buffer.clear();
            length += body.by_ref().take(BUFFER_BYTES as u64).read_to_end(buffer).map_err(unreadable)? as u64;
            self.check_size(length).map(|()| length)
        };
        let mut length = fill(&mut buffer)?;
        if buffer.len() < BUFFER_BYTES {
            return Ok(Input::whole(name.to_owned(), Store::Memory(buffer), length));
        }
        let mut file = tempfile::tempfile_in(&self.folder).map_err(no_room)?;
        while !buffer.is_empty() {
            file.write_all(&buffer).map_err(no_room)?;
            length = fill(&mut buffer)?;
        }
        Ok(Input::whole(name.to_owned(), Store::File(file), length))
    }

    pub(crate) fn check_size(&self, bytes: u64) -> Result<()> {
        if bytes > self.max_bytes {
            return Err(Error::limit(format!("it is larger than the limit for an import, {} bytes", self.max_bytes)));
        }
        Ok(())
    }
}

pub(crate) fn unreadable(cause: impl std::fmt::Display) -> Error {
    Error::invalid(format!("it is damaged or cut short: {cause}"))
}

impl Input {
    /// A regular file, as far as it goes now.
    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        let length = file.metadata()?.len();
        Ok(Self::whole(path.display().to_string(), Store::File(file), length))
    }

    fn whole(name: String, store: Store, length: u64) -> Self {
        Self { name, member: None, store: Arc::new(store), range: 0..length, position: 0, reached: Arc::default() }
    }

    pub fn size(&self) -> u64 {
        self.range.end - self.range.start
    }

    /// About how many of its bytes the reading has passed.
    pub(crate) fn progress(&self) -> u64 {
        self.reached.load(Ordering::Relaxed).clamp(self.range.start, self.range.end) - self.range.start
    }

    /// Up to `length` bytes from `start`.
    pub(crate) fn section(&self, start: u64, length: u64) -> Self {
        let start = self.range.start + start.min(self.size());
        let range = start..start.saturating_add(length).min(self.range.end);
        Self { range, position: 0, ..self.clone() }
    }

    pub(crate) fn bytes(&self, start: u64, length: usize) -> Result<Vec<u8>> {
        let mut section = self.section(start, length as u64);
        let mut bytes = vec![0; section.size() as usize];
        section.read_exact(&mut bytes).map_err(unreadable)?;
        Ok(bytes)
    }
}

pub(crate) fn first_bytes(source: impl Read, length: usize) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source.take(length as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    Ok(bytes)
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.size().saturating_sub(self.position).min(buffer.len() as u64) as usize;
        let start = self.range.start + self.position.min(self.size());
        let count = match &*self.store {
            Store::File(file) => file.read_at(&mut buffer[..wanted], start)?,
            Store::Memory(bytes) => (&bytes[start as usize..]).read(&mut buffer[..wanted])?,
        };
        if count == 0 && wanted > 0 {
            return Err(io::Error::other("it shrank while it was being read"));
        }
        self.position += count as u64;
        self.reached.store(start + count as u64, Ordering::Relaxed);
        Ok(count)
    }
}

impl Seek for Input {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.size().checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_may_grow_while_it_is_read_but_not_shrink() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "abc").unwrap();
        let input = Input::open(file.path()).unwrap();
        std::fs::write(&file, "abcdef").unwrap();
        assert_eq!(first_bytes(input.clone(), 9).unwrap(), b"abc");
        std::fs::write(&file, "a").unwrap();
        assert!(first_bytes(input, 9).unwrap_err().message.contains("shrank"));
    }
}
