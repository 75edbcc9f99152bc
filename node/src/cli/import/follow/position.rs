//! How far a file has been stored, and how to know that file again under another name.

use std::fmt;
use std::str::FromStr;

use volans_shared::Error;

/// How many of a file's first bytes, and of the last that were stored, identify it.
pub(super) const FINGERPRINT_BYTES: usize = 1024;
const VERSION: &str = "1";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Position {
    /// Only a hint: a copy has another, and a later file may be given the same.
    pub(super) inode: u64,
    pub(super) offset: u64,
    /// The number of the line that begins at the offset.
    pub(super) line: u64,
    /// Checksums of the file's first bytes, and of those before the offset.
    pub(super) head: u32,
    pub(super) tail: u32,
}

impl Position {
    pub(super) fn start_of(inode: u64) -> Self {
        Self { inode, offset: 0, line: 1, head: 0, tail: 0 }
    }
}

pub(super) fn checksum(bytes: &[u8]) -> u32 {
    let mut crc = flate2::Crc::new();
    crc.update(bytes);
    crc.sum()
}

impl fmt::Display for Position {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { inode, offset, line, head, tail } = self;
        write!(out, "{VERSION}:{inode}:{offset}:{line}:{head}:{tail}")
    }
}

impl FromStr for Position {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parse = || {
            let [VERSION, inode, offset, line, head, tail] = text.split(':').collect::<Vec<_>>()[..] else {
                return None;
            };
            let (inode, offset, line) = (inode.parse().ok()?, offset.parse().ok()?, line.parse().ok()?);
            Some(Self { inode, offset, line, head: head.parse().ok()?, tail: tail.parse().ok()? })
        };
        let unknown =
            || format!("the stored position {text:?} is another program's or a later release's; give another --source");
        parse().ok_or_else(|| Error::invalid(unknown()))
    }
}
