//! Writing and reading the fixed pieces that the codecs are made of.

use std::borrow::Cow;
use std::cell::RefCell;
use std::fmt::Display;

use volans_shared::{Error, Result};
use zstd::bulk::{Compressor, Decompressor};

/// The codecs leave little for a search to find: what pays is zstd's entropy coder, which is the same at any level.
const ZSTD_LEVEL: i32 = 1;
/// Below this, zstd saves too few bytes for the time that it takes to start.
const LEAST_WORTH_PACKING: usize = 256;
/// Bytes that shrink by less than one part in this many are stored as they are, and so read at the speed of a copy.
const LEAST_SAVING: usize = 12;
/// zstd spends at least four bytes on each 128 KiB.
const MOST_EXPANSION: usize = 1 << 15;

thread_local! {
    // Making a zstd context takes longer than packing a small column does.
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

fn compress(raw: &[u8]) -> std::io::Result<Vec<u8>> {
    COMPRESSOR.with_borrow_mut(|zstd| {
        zstd.set_compression_level(ZSTD_LEVEL)?;
        zstd.compress(raw)
    })
}

pub(super) fn damaged(cause: impl Display) -> Error {
    Error::damaged(format!("a column is damaged: {cause}"))
}

#[derive(Default)]
pub(super) struct Writer {
    bytes: Vec<u8>,
}

impl Writer {
    pub(super) fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    pub(super) fn number(&mut self, number: u64) {
        self.bytes.extend(number.to_le_bytes());
    }

    /// The position of `chosen` among `options`.
    pub(super) fn choice<T: PartialEq>(&mut self, options: &[T], chosen: &T) {
        self.byte(options.iter().position(|option| option == chosen).unwrap_or_default() as u8);
    }

    pub(super) fn packed(&mut self, raw: &[u8]) -> Result<()> {
        let packed = match raw.len() {
            ..LEAST_WORTH_PACKING => None,
            _ => Some(compress(raw).map_err(Error::internal)?),
        };
        let stored =
            packed.as_deref().filter(|packed| packed.len() < raw.len() - raw.len() / LEAST_SAVING).unwrap_or(raw);
        self.number(raw.len() as u64);
        self.number(stored.len() as u64);
        self.bytes.extend_from_slice(stored);
        Ok(())
    }

    pub(super) fn finish(self) -> Vec<u8> {
        self.bytes
    }
}

#[derive(Clone)]
pub(super) struct Reader<'a> {
    rest: &'a [u8],
}

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes }
    }

    fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).ok_or_else(|| damaged("it ends early"))
    }

    pub(super) fn byte(&mut self) -> Result<u8> {
        Ok(self.take(1)?[0])
    }

    pub(super) fn number(&mut self) -> Result<u64> {
        Ok(self.take(8)?.iter().rev().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    /// A count of things that are yet to be read, refused if the bytes left could not hold so many.
    pub(super) fn count(&mut self) -> Result<usize> {
        let count = self.number()?;
        let most = self.rest.len().saturating_mul(MOST_EXPANSION).min(u32::MAX as usize);
        usize::try_from(count).ok().filter(|&count| count <= most).ok_or_else(|| damaged("a length is too great"))
    }

    pub(super) fn choice<T: Copy>(&mut self, options: &[T]) -> Result<T> {
        options.get(usize::from(self.byte()?)).copied().ok_or_else(|| damaged("a tag is unknown"))
    }

    pub(super) fn packed(&mut self) -> Result<Cow<'a, [u8]>> {
        let (raw_len, stored_len) = (self.count()?, self.number()? as usize);
        let stored = self.take(stored_len)?;
        if stored_len == raw_len {
            return Ok(Cow::Borrowed(stored));
        }
        let raw = DECOMPRESSOR.with_borrow_mut(|zstd| zstd.decompress(stored, raw_len)).map_err(damaged)?;
        if raw.len() == raw_len { Ok(Cow::Owned(raw)) } else { Err(damaged("a block has the wrong length")) }
    }
}
