//! The files by which a command finds the node that holds a data folder.
//!
//! The notice gives the node's URL and a token that lasts as long as the process: whoever can read the folder may use
//! the node. The node keeps the notice locked, so one that a killed node left behind is known to be stale.
//! A command that uses the node is a guest, and holds a shared lock on a second file, so that its host can wait for it.

use std::fs::{File, TryLockError};
use std::io;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tempfile::NamedTempFile;

const NOTICE: &str = "listening.json";
const GUESTS: &str = "guests.lock";

#[derive(Serialize, Deserialize)]
pub(crate) struct Notice {
    pub(crate) url: String,
    pub(crate) token: String,
    /// Where it serves PostgreSQL's protocol.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) postgres: Option<SocketAddr>,
}

/// A notice that is in its folder until this is dropped.
pub(crate) struct Posted {
    pub(crate) notice: Notice,
    folder: PathBuf,
    files: Option<Files>,
}

struct Files {
    _notice: File,
    guests: File,
}

impl Notice {
    pub(super) fn post(self, folder: PathBuf) -> Posted {
        // A node on a full disk must still serve reads, to those who know its URL.
        let files = self.write(&folder).inspect_err(|error| tracing::warn!(%error, "cannot write {NOTICE}"));
        Posted { notice: self, folder, files: files.ok() }
    }

    fn write(&self, folder: &Path) -> io::Result<Files> {
        // A temporary file is private to the user, and appears whole.
        let guests = NamedTempFile::new_in(folder)?.persist(folder.join(GUESTS))?;
        let draft = NamedTempFile::new_in(folder)?;
        serde_json::to_writer(&draft, self)?;
        draft.as_file().lock()?;
        Ok(Files { _notice: draft.persist(folder.join(NOTICE))?, guests })
    }

    /// The notice of the folder's running node, if it takes guests, and the lock that makes the caller one.
    pub(crate) fn visit(folder: &Path) -> Option<(Self, File)> {
        let (notice, guests) = (File::open(folder.join(NOTICE)).ok()?, File::open(folder.join(GUESTS)).ok()?);
        guests.try_lock_shared().ok()?;
        let Err(TryLockError::WouldBlock) = notice.try_lock_shared() else { return None };
        Some((serde_json::from_reader(io::BufReader::new(notice)).ok()?, guests))
    }
}

impl Posted {
    /// Lets no new guest in, unless there are guests now: then it returns false.
    pub(crate) fn try_close(&self) -> bool {
        !matches!(self.files.as_ref().map(|files| files.guests.try_lock()), Some(Err(TryLockError::WouldBlock)))
    }

    /// Waits until the guests have left, and lets no new one in.
    pub(crate) fn close(&self) {
        if let Some(files) = &self.files {
            files.guests.lock().ok();
        }
    }
}

impl Drop for Posted {
    fn drop(&mut self) {
        for name in [NOTICE, GUESTS] {
            std::fs::remove_file(self.folder.join(name)).ok();
        }
    }
}
