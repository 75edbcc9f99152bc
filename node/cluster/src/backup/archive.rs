//! A backup's bytes: a signature and a version, then [`Item`]s, each after its length and a checksum.
//!
//! Each checksum runs on from the one before, so a frame that is lost or out of place is noticed too.

use std::collections::BTreeMap;
use std::io::Read;
use std::sync::Arc;

use bytes::{Buf, Bytes, BytesMut};
use serde::{Deserialize, Serialize};
use volans_columns::RowSet;
use volans_shared::schema::Schema;
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::Rows;

use crate::base::Holding;
use crate::catalog::Tables;
use crate::query::{Exported, Fingerprint};

const FORMAT: Format = Format { name: "the backup", version: 2 };
const SIGNATURE: &[u8] = b"VOLANS BACKUP\n";
const BUFFER_BYTES: usize = 256 << 10;
const HEADER_BYTES: usize = 8;
/// Above the largest batch.
const MAX_FRAME_BYTES: usize = 600 << 20;

/// Stored by position: add new items at the end.
#[derive(Serialize, Deserialize)]
pub(super) enum Item {
    /// One that is begun again starts over: a replica of it failed.
    Application {
        schema: Schema,
        implicit: bool,
        tasks: BTreeMap<String, String>,
    },
    /// Begins a shard or a collection of the last application. In format 1, one that is begun again starts over.
    Holding(Holding, String),
    /// Of the last file, or in format 1 of the shard's segment.
    Piece(Bytes),
    SegmentEnd,
    Batch(Bytes),
    Expires(i64),
    Rows(Rows),
    End {
        last_load: u64,
    },
    Tables(Box<Tables>),
    /// A backup in a folder has no pieces after it.
    File {
        fingerprint: Fingerprint,
        size: u64,
        is_run: bool,
    },
    /// The runs that follow are of the table with this id. The rows are those of it that are deleted in the segment.
    Partition(String, Arc<RowSet>),
    /// Ends a run's file, or has the bytes of a run of the tail.
    Run {
        deleted: Arc<RowSet>,
        tail: Option<Bytes>,
    },
}

impl From<Exported> for Item {
    fn from(exported: Exported) -> Self {
        match exported {
            Exported::File { fingerprint, size, is_run } => Self::File { fingerprint, size, is_run },
            Exported::Piece(piece) => Self::Piece(piece),
            Exported::SegmentEnd => Self::SegmentEnd,
            Exported::Batch(batch) => Self::Batch(batch),
            Exported::Expires(expires) => Self::Expires(expires),
            Exported::Rows(rows) => Self::Rows(rows),
            Exported::Partition(table, deleted) => Self::Partition(table, deleted),
            Exported::Run { deleted, tail } => Self::Run { deleted, tail },
        }
    }
}

/// Hands over each item of a backup, and gives the backup's size if it is whole. It blocks.
pub(super) fn read_items(mut backup: impl Read, mut take: impl FnMut(Item) -> Result<()>) -> Result<u64> {
    let (mut archive, mut buffer) = (BackupCheck::default(), vec![0; BUFFER_BYTES]);
    loop {
        let read = backup.read(&mut buffer).map_err(|error| Error::invalid(format!("cannot read it: {error}")))?;
        if read == 0 {
            return archive.finish().map(|()| archive.offset as u64);
        }
        archive.push(&buffer[..read]);
        while let Some(item) = archive.next_item()? {
            take(item)?;
        }
    }
}

#[derive(Default)]
pub(super) struct Encoder {
    checksum: u32,
}

impl Encoder {
    pub(super) fn preamble() -> Bytes {
        [SIGNATURE, &[FORMAT.version]].concat().into()
    }

    pub(super) fn frame(&mut self, item: &Item) -> Result<Bytes> {
        let body = FORMAT.encode(item)?;
        self.checksum = continued(self.checksum, &body);
        Ok([&(body.len() as u32).to_le_bytes()[..], &self.checksum.to_le_bytes(), &body].concat().into())
    }
}

fn continued(checksum: u32, body: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(checksum);
    hasher.update(body);
    hasher.finalize()
}

/// Checks a backup as its bytes go by.
#[derive(Default)]
pub struct BackupCheck {
    unread: BytesMut,
    /// Where in the backup those bytes begin.
    offset: usize,
    checksum: u32,
    has_ended: bool,
}

impl BackupCheck {
    pub fn feed(&mut self, bytes: &[u8]) -> Result<()> {
        self.push(bytes);
        while self.next_item()?.is_some() {}
        Ok(())
    }

    /// Fails unless all of the backup went by.
    pub fn finish(&self) -> Result<()> {
        match self.offset {
            0 => Err(not_a_backup()),
            _ if self.has_ended => Ok(()),
            _ => Err(Error::invalid(format!("the backup is cut off after {} bytes", self.offset + self.unread.len()))),
        }
    }

    pub(super) fn push(&mut self, bytes: &[u8]) {
        self.unread.extend_from_slice(bytes);
    }

    /// `None` until more bytes are pushed.
    pub(super) fn next_item(&mut self) -> Result<Option<Item>> {
        if self.offset == 0 {
            let Some((&version, signature)) = self.unread.get(..=SIGNATURE.len()).and_then(<[u8]>::split_last) else {
                return Ok(None);
            };
            if signature != SIGNATURE {
                return Err(not_a_backup());
            }
            FORMAT.check(version)?;
            self.skip(SIGNATURE.len() + 1);
        }
        if self.has_ended && !self.unread.is_empty() {
            return Err(self.damaged("bytes follow its end"));
        }
        let Some(mut header) = self.unread.get(..HEADER_BYTES) else { return Ok(None) };
        let (len, checksum) = (header.get_u32_le() as usize, header.get_u32_le());
        if len > MAX_FRAME_BYTES {
            return Err(self.damaged("a length is impossible"));
        }
        let Some(body) = self.unread.get(HEADER_BYTES..HEADER_BYTES + len) else { return Ok(None) };
        if continued(self.checksum, body) != checksum {
            return Err(self.damaged("a checksum fails"));
        }
        let item = FORMAT.decode(body).map_err(|error| self.damaged(&error.message))?;
        (self.checksum, self.has_ended) = (checksum, matches!(item, Item::End { .. }));
        self.skip(HEADER_BYTES + len);
        Ok(Some(item))
    }

    fn skip(&mut self, bytes: usize) {
        self.unread.advance(bytes);
        self.offset += bytes;
    }

    fn damaged(&self, cause: &str) -> Error {
        Error::invalid(format!("the backup is damaged at byte {}: {cause}", self.offset))
    }
}

fn not_a_backup() -> Error {
    Error::invalid("this is not a backup of Volans")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Vec<u8> {
        let mut encoder = Encoder::default();
        let items = [Item::Batch(Bytes::from_static(b"one")), Item::Expires(2), Item::End { last_load: 3 }];
        [Encoder::preamble()]
            .into_iter()
            .chain(items.iter().map(|item| encoder.frame(item).unwrap()))
            .flatten()
            .collect()
    }

    fn check(bytes: &[u8]) -> Result<()> {
        let mut check = BackupCheck::default();
        bytes.chunks(5).try_for_each(|chunk| check.feed(chunk)).and_then(|()| check.finish())
    }

    #[test]
    fn any_cut_addition_or_changed_byte_is_refused() {
        let whole = sample();
        assert_eq!(check(&whole), Ok(()));
        assert!(check(&[&whole[..], &[0]].concat()).is_err());
        for at in 0..whole.len() {
            let mut changed = whole.clone();
            changed[at] ^= 4;
            assert!(check(&changed).is_err() && check(&whole[..at]).is_err(), "at byte {at}");
        }
    }

    #[test]
    fn a_newer_backup_is_refused_by_its_version() {
        let mut newer = sample();
        newer[SIGNATURE.len()] += 1;
        assert!(check(&newer).unwrap_err().message.ends_with("upgrade Volans"));
    }
}
