//! Bytes that can be read twice: a file where it lies, or an upload that is kept in a nameless one.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use volans_shared::{Error, Result};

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
    file: Arc<Mutex<File>>,
    range: Range<u64>,
    position: u64,
    /// Where in the upload any clone last stopped reading.
    reached: Arc<AtomicU64>,
}

impl Spool {
    /// Keeps all that `body` gives. The system frees the space once the input is dropped, also after a crash.
    pub fn keep(&self, name: &str, body: impl Read) -> Result<Input> {
        let no_room = |error| Error::unavailable(format!("cannot keep the upload on the node's disk: {error}"));
        let mut file = tempfile::tempfile_in(&self.folder).map_err(no_room)?;
        let (mut body, mut buffer, mut length) = (body, Vec::new(), 0);
        while body.by_ref().take(1 << 20).read_to_end(&mut buffer).map_err(unreadable)? > 0 {
            length += buffer.len() as u64;
            self.check_size(length)?;
            io::Write::write_all(&mut file, &buffer).map_err(no_room)?;
            buffer.clear();
        }
        Ok(Input::whole(name.to_owned(), file, length))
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
        Ok(Self::whole(path.display().to_string(), file, length))
    }

    fn whole(name: String, file: File, length: u64) -> Self {
        Self { name, file: Arc::new(Mutex::new(file)), range: 0..length, position: 0, reached: Arc::default() }
    }

    pub(crate) fn size(&self) -> u64 {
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
        first_bytes(self.section(start, length as u64), length)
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
        let mut file = self.file.lock().unwrap_or_else(PoisonError::into_inner);
        file.seek(SeekFrom::Start(start))?;
        let count = file.read(&mut buffer[..wanted])?;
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
