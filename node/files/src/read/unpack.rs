//! Compressed files, known by their first bytes: gzip, zstd, and a zip of one file.

use std::io::{self, BufReader, Read};

use flate2::CrcReader;
use flate2::read::{DeflateDecoder, MultiGzDecoder};
use volans_shared::{Error, Result};
use zip::{CompressionMethod, ZipArchive};

use super::input::{Input, unreadable};

pub(super) struct Unpacked {
    pub(super) bytes: Box<dyn Read + Send>,
    pub(super) compression: Option<&'static str>,
    /// The name of the file inside, whose ending hints at its format.
    pub(super) name: String,
}

pub(super) fn unpack(input: &Input) -> Result<Unpacked> {
    let packed = |compression, bytes: Box<dyn Read + Send>| {
        let name = input.name.rsplit_once('.').map_or(&*input.name, |(stem, _)| stem).to_owned();
        Ok(Unpacked { bytes, compression: Some(compression), name })
    };
    let unsupported =
        |name| Err(Error::invalid(format!("it is packed with {name}; unpack it, or use gzip, zstd or zip")));
    match input.bytes(0, 10)?.as_slice() {
        [0x1f, 0x8b, ..] => packed("gzip", Box::new(MultiGzDecoder::new(input.clone()))),
        // The second form is a skippable frame, with which parallel compressors begin.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
            packed("zstd", Box::new(zstd::Decoder::new(input.clone()).map_err(unreadable)?))
        }
        [b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..] => unzip(input),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => unsupported("bzip2"),
        [0xfd, b'7', b'z', b'X', b'Z', ..] => unsupported("xz"),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(workbook()),
        _ => Ok(Unpacked { bytes: Box::new(input.clone()), compression: None, name: input.name.clone() }),
    }
}

fn workbook() -> Error {
    Error::invalid("it is a spreadsheet's workbook; save the sheet as CSV")
}

/// The archive only finds the entry: its own reader would borrow it, and could not be handed on.
fn unzip(input: &Input) -> Result<Unpacked> {
    let mut archive = ZipArchive::new(BufReader::new(input.clone())).map_err(unreadable)?;
    if ["[Content_Types].xml", "content.xml"].iter().any(|name| archive.index_for_name(name).is_some()) {
        return Err(workbook());
    }
    let is_data = |name: &str| !(name.ends_with('/') || name.starts_with("__MACOSX/") || name.ends_with(".DS_Store"));
    let entries: Vec<usize> = (0..archive.len())
        .filter(|at| archive.name_for_index(*at).is_some_and(|name| name.is_ok_and(|name| is_data(&name))))
        .collect();
    let [index] = entries[..] else {
        return Err(Error::invalid(format!("the zip holds {} files, not one; unpack it first", entries.len())));
    };
    let entry = archive.by_index_raw(index).map_err(unreadable)?;
    let data = input.section(entry.data_start().unwrap_or(u64::MAX), entry.compressed_size());
    let bytes: Box<dyn Read + Send> = match entry.compression() {
        _ if entry.encrypted() => return Err(Error::invalid("the zip is encrypted; unpack it first")),
        CompressionMethod::STORE => Box::new(data),
        CompressionMethod::DEFLATE => Box::new(DeflateDecoder::new(data)),
        _ => return Err(Error::invalid("the zip uses a method other than deflate; unpack it first")),
    };
    let bytes = Box::new(Checked { bytes: CrcReader::new(bytes), expected: entry.crc32() });
    Ok(Unpacked { bytes, compression: Some("zip"), name: String::from_utf8_lossy(entry.name_raw()).into_owned() })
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
