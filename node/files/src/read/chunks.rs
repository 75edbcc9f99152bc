//! Cuts text into chunks that end where a record does, so that each can be read on a core of its own.

use std::io::Read;

use volans_shared::{Error, Result};

use super::input::{Spool, unreadable};
use crate::text::count_lines;

/// Tests use tiny chunks, so that every file of theirs crosses many boundaries.
pub(crate) const CHUNK_BYTES: usize = if cfg!(test) { 64 } else { 16 << 20 };
const MAX_RECORD_BYTES: usize = 16 << 20;

pub(crate) struct Text {
    pub(crate) bytes: Vec<u8>,
    pub(super) first_line: u64,
}

/// How a format's records end.
pub(super) trait Framing: Sync {
    /// How many bytes come before the first record.
    fn preamble(&self) -> usize;

    /// The end of the last whole record in `bytes`, which begin with a record; 0 if there is none.
    fn last_end(&self, bytes: &[u8]) -> usize;

    /// How many of the file's last bytes, which begin with a record, hold records.
    fn final_length(&self, bytes: &[u8]) -> Result<usize> {
        Ok(bytes.len())
    }
}

pub(crate) struct Chunks<'a> {
    source: Option<Box<dyn Read + Send>>,
    framing: &'a dyn Framing,
    spool: &'a Spool,
    chunk_bytes: usize,
    pending: Vec<u8>,
    line: u64,
    bytes_read: u64,
}

impl<'a> Chunks<'a> {
    /// `source` is past the preamble, at the start of `line`.
    pub(super) fn new(
        source: Box<dyn Read + Send>,
        line: u64,
        framing: &'a dyn Framing,
        spool: &'a Spool,
        chunk_bytes: usize,
    ) -> Self {
        Self { source: Some(source), framing, spool, chunk_bytes, pending: Vec::new(), line, bytes_read: 0 }
    }

    /// Whether the last chunk has been taken.
    pub(crate) fn is_done(&self) -> bool {
        self.source.is_none()
    }

    fn cut(&mut self, mut source: Box<dyn Read + Send>) -> Result<Text> {
        let end = loop {
            let wanted = self.chunk_bytes.max(self.pending.len());
            // Room for a whole chunk would be most of the cost of a small file.
            self.pending.reserve_exact(if self.bytes_read == 0 { wanted.min(64 << 10) } else { wanted });
            let count = source.by_ref().take(wanted as u64).read_to_end(&mut self.pending).map_err(unreadable)?;
            self.bytes_read += count as u64;
            self.spool.check_size(self.bytes_read)?;
            if count < wanted {
                break self.framing.final_length(&self.pending)?;
            }
            // A carriage return at the very end may be half of a line end.
            match self.framing.last_end(self.pending.strip_suffix(b"\r").unwrap_or(&self.pending)) {
                0 if self.pending.len() >= MAX_RECORD_BYTES => {
                    let cause = "the record is longer than the limit of 16 MiB; is a quote or bracket left open?";
                    return Err(Error::limit(format!("line {}: {cause}", self.line)));
                }
                0 => {}
                end => {
                    self.source = Some(source);
                    break end;
                }
            }
        };
        let rest = self.pending.split_off(end);
        let text = Text { bytes: std::mem::replace(&mut self.pending, rest), first_line: self.line };
        self.line += count_lines(&text.bytes);
        Ok(text)
    }
}

impl Iterator for Chunks<'_> {
    type Item = Result<Text>;

    fn next(&mut self) -> Option<Result<Text>> {
        self.source.take().map(|source| self.cut(source))
    }
}

/// The offset after the last line end; 0 if there is none.
pub(super) fn last_line_end(bytes: &[u8]) -> usize {
    memchr::memrchr2(b'\n', b'\r', bytes).map_or(0, |at| at + 1)
}
