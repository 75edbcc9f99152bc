//! Holds the bytes that have been read and not yet stored, and cuts them into stretches of whole records.

use volans_files::import::{Settings, TailFormat};
use volans_shared::{Error, Result};

use super::position::{FINGERPRINT_BYTES, Position, checksum};
use super::sender::{Sender, Stretch};

const MAX_RECORD_BYTES: usize = 16 << 20;

/// What is known of the bytes that may follow.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Urgency {
    Growing,
    /// None have come for a while.
    Quiet,
    /// None will come, so the last line is whole even without its end.
    Final,
}

pub(super) struct Pending<'a> {
    name: String,
    settings: &'a Settings,
    /// Settled when the first record is stored.
    format: Option<TailFormat>,
    /// Where `bytes` begin. Its checksums are not kept up.
    start: Position,
    bytes: Vec<u8>,
    /// The first bytes of the file, and the last before `bytes`.
    head: Vec<u8>,
    recent: Vec<u8>,
}

impl<'a> Pending<'a> {
    /// `head` is the file's beginning, and `recent` what comes just before `start`.
    pub(super) fn resumed(
        name: String,
        settings: &'a Settings,
        start: Position,
        head: &[u8],
        recent: Vec<u8>,
    ) -> Result<Self> {
        let format = TailFormat::sniff(&name, head, settings).map_err(|error| error.context(&name))?;
        let head = head[..head.len().min(FINGERPRINT_BYTES)].to_vec();
        Ok(Self { name, settings, format, start, bytes: Vec::new(), head, recent })
    }

    pub(super) fn position(&self) -> Position {
        Position { head: checksum(&self.head), tail: checksum(&self.recent), ..self.start }
    }

    /// The offset up to which the file has been read, and the last bytes before it.
    pub(super) fn last_bytes(&self) -> (u64, Vec<u8>) {
        let last = self.recent.iter().chain(&self.bytes).rev().take(FINGERPRINT_BYTES);
        let mut last: Vec<u8> = last.copied().collect();
        last.reverse();
        (self.start.offset + self.bytes.len() as u64, last)
    }

    pub(super) fn extend(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Stores the records that are whole.
    pub(super) fn send(&mut self, urgency: Urgency, sender: &mut Sender<'_>) -> Result<()> {
        // A file that is truncated under a writer which does not append begins with a hole.
        let hole = if self.format.is_none() { self.bytes.iter().take_while(|byte| **byte == 0).count() } else { 0 };
        self.take(hole);
        if self.format.is_none() {
            self.settle_format(urgency, sender)?;
        }
        let length = match &self.format {
            Some(_) if urgency == Urgency::Final => self.bytes.len(),
            Some(format) => format.whole_length(&self.bytes, urgency == Urgency::Quiet),
            None => 0,
        };
        if self.bytes.len() - length > MAX_RECORD_BYTES {
            let cause = "the record is longer than the limit of 16 MiB; is a quote left open?";
            return Err(Error::limit(format!("{}: line {}: {cause}", self.name, self.start.line)));
        }
        let first_line = self.start.line;
        let records = self.take(length);
        match &self.format {
            Some(format) if !records.trim_ascii().is_empty() => {
                let (name, position) = (&*self.name, self.position().to_string());
                sender.send(&Stretch {
                    name,
                    body: format.body(&records),
                    parameters: format.parameters(),
                    first_line,
                    position,
                })
            }
            _ => Ok(()),
        }
    }

    /// A header alone says too little, so the format stays open until a whole record has come.
    fn settle_format(&mut self, urgency: Urgency, sender: &mut Sender<'_>) -> Result<()> {
        let ended = (urgency == Urgency::Final).then(|| [&self.bytes[..], b"\n"].concat());
        let bytes = ended.as_deref().unwrap_or(&self.bytes);
        let format = TailFormat::sniff(&self.name, bytes, self.settings).map_err(|error| error.context(&self.name))?;
        let has_record =
            |format: &TailFormat| format.whole_length(&bytes[format.data_start()..], urgency != Urgency::Growing) > 0;
        if let Some(format) = format.filter(has_record) {
            format.notices.iter().for_each(|notice| sender.notify_once(&format!("{}: {notice}", self.name)));
            self.take(format.data_start().min(self.bytes.len()));
            self.format = Some(format);
        }
        Ok(())
    }

    /// Moves the position past the first `length` bytes.
    fn take(&mut self, length: usize) -> Vec<u8> {
        let taken: Vec<u8> = self.bytes.drain(..length).collect();
        self.head.extend(taken.iter().take(FINGERPRINT_BYTES - self.head.len()));
        self.recent.extend(&taken[length.saturating_sub(FINGERPRINT_BYTES)..]);
        self.recent.drain(..self.recent.len().saturating_sub(FINGERPRINT_BYTES));
        self.start.offset += length as u64;
        self.start.line += memchr::memchr_iter(b'\n', &taken).count() as u64;
        taken
    }
}
