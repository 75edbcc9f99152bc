//! Compressed files, known by their first bytes: gzip, zstd, bzip2 and xz.

use std::io::{self, Cursor, Read};

use flate2::CrcReader;
use flate2::read::{DeflateDecoder, MultiGzDecoder};
use liblzma::stream::{CONCATENATED, Stream};
use volans_shared::{Error, Result};

use super::input::{Input, first_bytes, unreadable};

/// An xz file says how much memory its decoder is to take. The strongest preset needs 65 MiB.
const MAX_XZ_MEMORY: u64 = 256 << 20;

pub(super) struct Unpacked {
    pub(super) bytes: Box<dyn Read + Send>,
    pub(super) compression: Option<&'static str>,
    /// The name of the file inside, whose ending hints at its format.
    pub(super) name: String,
}

/// How a zip holds one of its files.
#[derive(Clone, Copy, Debug)]
pub(super) struct ZipEntry {
    pub(super) is_deflated: bool,
    pub(super) checksum: u32,
}

pub(super) fn unpack(input: &Input) -> Result<Unpacked> {
    let member = input.member.as_deref();
    let mut bytes: Box<dyn Read + Send> = Box::new(input.clone());
    if let Some(ZipEntry { is_deflated, checksum }) = member.and_then(|member| member.zip) {
        let inflated: Box<dyn Read + Send> = if is_deflated { Box::new(DeflateDecoder::new(bytes)) } else { bytes };
        bytes = Box::new(Checked { bytes: CrcReader::new(inflated), expected: checksum });
    }
    let start = first_bytes(&mut bytes, 10)?;
    let bytes = Cursor::new(start.clone()).chain(bytes);
    let name = member.map_or(&input.name, |member| &member.name);
    let packed = |compression, bytes: Box<dyn Read + Send>| {
        let name = name.rsplit_once('.').map_or(&**name, |(stem, _)| stem).to_owned();
        Ok(Unpacked { bytes, compression: Some(compression), name })
    };
    let unsupported = |packer| {
        Err(Error::invalid(format!("it is packed with {packer}; unpack it, or use gzip, zstd, bzip2, xz or zip")))
    };
    match start[..] {
        [0x1f, 0x8b, ..] => packed("gzip", Box::new(MultiGzDecoder::new(bytes))),
        // The second form is a skippable frame, with which parallel compressors begin.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            packed("zstd", Box::new(zstd::Decoder::new(bytes).map_err(unreadable)?))
        }
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [b'B', b'Z', b'h', _, 0x17, b'r', b'E', ..] => {
            packed("bzip2", Box::new(bzip2::read::MultiBzDecoder::new(bytes)))
        }
        [0xfd, b'7', b'z', b'X', b'Z', ..] => {
            let stream = Stream::new_stream_decoder(MAX_XZ_MEMORY, CONCATENATED).map_err(unreadable)?;
            packed("xz", Box::new(liblzma::read::XzDecoder::new_stream(bytes, stream)))
        }
        [b'7', b'z', 0xbc, 0xaf, ..] => unsupported("7-Zip"),
        [b'R', b'a', b'r', b'!', 0x1a, ..] => unsupported("RAR"),
        [0x04, 0x22, 0x4d, 0x18, ..] => unsupported("LZ4"),
        _ => Ok(Unpacked { bytes: Box::new(bytes), compression: None, name: name.clone() }),
    }
}

struct Checked<R> {
    bytes: CrcReader<R>,
    expected: u32,
}

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.bytes.read(buffer)? {
            0 if !buffer.is_empty() && self.bytes.crc().sum() != self.expected => {
                Err(io::Error::other("the zip fails its checksum"))
            }
            count => Ok(count),
        }
    }
}
