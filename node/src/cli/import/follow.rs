//! `volans import --follow`: stores a file's records, or standard input's, as they are written.
//!
//! Whole records go to the node a stretch at a time, each as one write. A file's position is committed by that same
//! write, and only if the stored position is the one before it. So whoever dies, and whenever, a line is stored once.

mod position;
mod rotation;
mod sender;
mod stretch;

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use volans_files::import::{Settings, TailFormat};
use volans_shared::Result;

use self::position::{FINGERPRINT_BYTES, Position};
use self::rotation::Opened;
pub(super) use self::sender::Sender;
use self::stretch::{Pending, Urgency};
use super::notify;
use super::paths::unreadable;

const POLL: Duration = Duration::from_millis(50);
/// After so long with no new bytes, a log's last record is taken to have no more lines, and a renamed file to have no
/// more writers.
const QUIET: Duration = Duration::from_millis(400);
const STRETCH_BYTES: usize = 4 << 20;

/// Why the reading of one file ended.
enum End {
    /// The path leads to another file, and this one has been read.
    Replaced,
    /// What was read of it is no longer there.
    Truncated,
    Stopped,
}

/// Returns once a signal asks it to.
pub(super) fn follow_file(path: &Path, settings: &Settings, sender: &mut Sender<'_>) -> Result<()> {
    let failed = |error: io::Error| unreadable(path, &error);
    let stored = sender.stored_position()?.map(|text| text.parse::<Position>()).transpose()?;
    let mut next =
        stored.as_ref().map(|position| rotation::find(path, position)).transpose().map_err(failed)?.flatten();
    if stored.is_some() && next.is_none() {
        notify(&format!(
            "{}: the file that was being read is gone, with any lines that it gained since",
            path.display()
        ));
    }
    let mut is_missed = false;
    while !sender.is_stopping() {
        let Some(opened) = next.take().map_or_else(|| Opened::live(path), |opened| Ok(Some(opened))).map_err(failed)?
        else {
            if !std::mem::replace(&mut is_missed, true) {
                notify(&format!("waiting for {} to appear", path.display()));
            }
            thread::sleep(POLL);
            continue;
        };
        let mut pending = resume(path, &opened, settings)?;
        next = match read_file(path, &opened, &mut pending, sender)? {
            End::Stopped => break,
            End::Replaced => {
                pending.send(Urgency::Final, sender)?;
                rotation::successor(path, &opened).map_err(failed)?
            }
            // `copytruncate` leaves the rest in a copy.
            End::Truncated => match rotation::find_copy(path, &pending.position()).map_err(failed)? {
                None => pending.send(Urgency::Final, sender).map(|()| None)?,
                copy => copy,
            },
        };
    }
    Ok(())
}

fn resume<'a>(path: &Path, opened: &Opened, settings: &'a Settings) -> Result<Pending<'a>> {
    let (Position { offset, .. }, failed) = (opened.start, |error: io::Error| unreadable(path, &error));
    let head = read_at(&opened.file, 0, TailFormat::HEAD_BYTES.min(offset as usize)).map_err(failed)?;
    let recent_bytes = FINGERPRINT_BYTES.min(offset as usize);
    let recent = read_at(&opened.file, offset - recent_bytes as u64, recent_bytes).map_err(failed)?;
    Pending::resumed(path.display().to_string(), settings, opened.start, &head, recent)
}

fn read_file(path: &Path, opened: &Opened, pending: &mut Pending<'_>, sender: &mut Sender<'_>) -> Result<End> {
    let (mut last_growth, failed) = (Instant::now(), |error: io::Error| unreadable(path, &error));
    while !sender.is_stopping() {
        // Looking first means that all which was written before the file was replaced is still read below.
        let is_replaced = path.metadata().is_ok_and(|now| now.ino() != opened.start.inode && now.len() > 0);
        // One read takes the new bytes with some known ones before them, which shows that they follow on from those.
        let (end, known) = pending.last_bytes();
        let bytes = read_at(&opened.file, end - known.len() as u64, known.len() + STRETCH_BYTES).map_err(failed)?;
        let Some(new) = bytes.strip_prefix(&known[..]) else { return Ok(End::Truncated) };
        if !new.is_empty() {
            last_growth = Instant::now();
        }
        let is_quiet = last_growth.elapsed() >= QUIET;
        if new.is_empty() && (opened.is_finished || (is_replaced && is_quiet)) {
            return Ok(End::Replaced);
        }
        pending.extend(new);
        pending.send(if is_quiet { Urgency::Quiet } else { Urgency::Growing }, sender)?;
        if new.len() < STRETCH_BYTES && !opened.is_finished {
            thread::sleep(POLL);
        }
    }
    Ok(End::Stopped)
}

/// Up to `length` bytes, as far as the file goes.
fn read_at(file: &File, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; file.metadata()?.len().saturating_sub(offset).min(length as u64) as usize];
    let mut filled = 0;
    while let count @ 1.. = file.read_at(&mut bytes[filled..], offset + filled as u64)? {
        filled += count;
    }
    bytes.truncate(filled);
    Ok(bytes)
}

/// Returns at the end of the input, or once a signal asks it to.
pub(super) fn follow_standard_input(settings: &Settings, sender: &mut Sender<'_>) -> Result<()> {
    const READ_BYTES: usize = 64 << 10;
    let (pieces, arrived) = mpsc::sync_channel(STRETCH_BYTES / READ_BYTES);
    thread::spawn(move || {
        let mut buffer = vec![0; READ_BYTES];
        loop {
            let piece = match io::stdin().read(&mut buffer) {
                Ok(0) => return,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                read => read.map(|count| buffer[..count].to_vec()),
            };
            if pieces.send(piece).is_err() {
                return;
            }
        }
    });
    let mut pending = Pending::resumed("standard input".to_owned(), settings, Position::start_of(0), &[], Vec::new())?;
    let (mut last_growth, mut is_open) = (Instant::now(), true);
    while is_open {
        // Waiting for a moment joins the lines of a busy writer into one write.
        let (deadline, mut taken) = (Instant::now() + POLL, 0);
        while is_open && taken < STRETCH_BYTES {
            match arrived.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(piece) => {
                    let piece = piece.map_err(|error| unreadable(Path::new("standard input"), &error))?;
                    pending.extend(&piece);
                    (taken, last_growth) = (taken + piece.len(), Instant::now());
                }
                Err(RecvTimeoutError::Timeout) => break,
                Err(RecvTimeoutError::Disconnected) => is_open = false,
            }
        }
        is_open &= !sender.is_stopping();
        let urgency = if last_growth.elapsed() >= QUIET { Urgency::Quiet } else { Urgency::Growing };
        pending.send(if is_open { urgency } else { Urgency::Final }, sender)?;
    }
    Ok(())
}
