//! A database that lasts as long as one command, for queries over files.

use std::path::PathBuf;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use tempfile::TempDir;
use volans_shared::{Error, Result};

use crate::cli::Connection;

/// By the shells' custom, a process that a signal ends has this status plus the signal's number.
const SIGNALLED: i32 = 128;

/// A node of this process on a temporary folder, which is removed when this is dropped or a signal ends the process.
pub(in crate::cli) struct Scratch {
    // The node stops before its folder goes, since fields are dropped in order.
    connection: Connection,
    _folder: TempDir,
}

impl Scratch {
    pub(in crate::cli) fn new() -> Result<Self> {
        let folder = tempfile::Builder::new().prefix("volans-").tempdir();
        let folder = folder.map_err(|error| Error::unavailable(format!("cannot make a temporary folder: {error}")))?;
        remove_on_signal(folder.path().to_owned());
        Ok(Self { connection: Connection::to_folder(folder.path())?, _folder: folder })
    }

    pub(in crate::cli) fn connection(&self) -> &Connection {
        &self.connection
    }
}

/// The folder holds a copy of the user's data, which must not outlive the command.
fn remove_on_signal(folder: PathBuf) {
    let Ok(mut signals) = Signals::new([SIGINT, SIGTERM, SIGHUP]) else { return };
    std::thread::spawn(move || {
        if let Some(signal) = signals.forever().next() {
            std::fs::remove_dir_all(folder).ok();
            std::process::exit(SIGNALLED + signal);
        }
    });
}
