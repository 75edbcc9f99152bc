//! The files of an import, as one `multipart/form-data` body that is read as it is sent.

use std::fs::File;
use std::io::{self, Cursor, IsTerminal, Read};
use std::path::{Path, PathBuf};

use volans_files::import::Input;
use volans_shared::client::{Call, Reply};
use volans_shared::{Error, Result};

use super::paths::{self, STANDARD_INPUT, unreadable};
use super::progress::Progress;

pub(super) struct Upload {
    /// Those still to be opened, last first.
    paths: Vec<PathBuf>,
    /// None if a pipe is among the files.
    size: Option<u64>,
    boundary: String,
    part: Box<dyn Read>,
    /// The file that is being read, and what went wrong if anything did.
    current: PathBuf,
    fault: Option<Error>,
}

impl Upload {
    /// Refuses a missing file at once, before any is sent.
    pub(super) fn of(paths: &[PathBuf]) -> Result<Self> {
        let paths = paths::expand(paths)?;
        let sizes = paths.iter().map(|path| size(path)).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            paths: paths.into_iter().rev().collect(),
            size: sizes.into_iter().sum(),
            boundary: random_boundary(),
            part: Box::new(io::empty()),
            current: PathBuf::new(),
            fault: None,
        })
    }

    pub(super) fn size(&self) -> Option<u64> {
        self.size
    }

    /// For reading them in place, if they all have a size.
    pub(super) fn open_all(&self) -> Result<Vec<Input>> {
        self.paths.iter().rev().map(|path| Input::open(path).map_err(|error| unreadable(path, &error))).collect()
    }

    pub(super) fn send(mut self, call: Call<'_>, progress: &Progress) -> Result<Reply> {
        let reply = call.send_stream(&content_type(&self.boundary), &mut progress.counting(&mut self));
        // To the client, a file that cannot be read looks like a node that cannot be reached.
        self.fault.map_or(reply, Err)
    }

    fn read_parts(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.part.read(buffer)?;
            let Some(path) = self.paths.pop_if(|_| count == 0) else { return Ok(count) };
            self.current = path;
            self.part = self.open_part()?;
        }
    }

    fn open_part(&self) -> io::Result<Box<dyn Read>> {
        let (name, file): (_, Box<dyn Read>) = match &self.current {
            path if path.as_os_str() == STANDARD_INPUT => ("standard input".into(), Box::new(io::stdin())),
            path => (path.to_string_lossy(), Box::new(File::open(path)?)),
        };
        let (opening, closing) = part_around(&name, &self.boundary, self.paths.is_empty());
        Ok(Box::new(Cursor::new(opening).chain(file).chain(Cursor::new(closing))))
    }
}

/// Sends one file that is in memory.
pub(super) fn send_one(call: Call<'_>, name: &str, bytes: &[u8]) -> Result<Reply> {
    let boundary = random_boundary();
    let (opening, closing) = part_around(name, &boundary, true);
    call.send_bytes(&content_type(&boundary), &[opening.as_bytes(), bytes, closing.as_bytes()].concat())
}

fn random_boundary() -> String {
    format!("volans-{:032x}", fastrand::u128(..))
}

fn content_type(boundary: &str) -> String {
    format!("multipart/form-data; boundary={boundary}")
}

/// What comes before a file's bytes, and what after.
fn part_around(name: &str, boundary: &str, is_last: bool) -> (String, String) {
    let name = name.replace(['"', '\r', '\n'], "_");
    let opening = format!("--{boundary}\r\nContent-Disposition: form-data; name=\"file\"; filename=\"{name}\"\r\n\r\n");
    (opening, if is_last { format!("\r\n--{boundary}--\r\n") } else { "\r\n".to_owned() })
}

impl Read for Upload {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_parts(buffer).inspect_err(|error| self.fault = Some(unreadable(&self.current, error)))
    }
}

fn size(path: &Path) -> Result<Option<u64>> {
    if path.as_os_str() == STANDARD_INPUT {
        let idle = || Error::invalid("name a file, or pipe one to standard input");
        return if io::stdin().is_terminal() { Err(idle()) } else { Ok(None) };
    }
    let file = path.metadata().map_err(|error| unreadable(path, &error))?;
    // The kernel's own files claim to be empty.
    Ok(Some(file.len()).filter(|&len| file.is_file() && len > 0))
}
