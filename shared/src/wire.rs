//! Versioned bincode, for everything that is stored or sent to a peer.
//!
//! bincode writes fields and variants by position. A type that passes through here may gain variants at its end;
//! any other change needs a new version and a reader for the old one: see [`Format::decode_or_upgrade`].

use bincode::config::{self, Config};
use bincode::de::read::Reader;
use bincode::error::DecodeError;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// Without a limit, a damaged length would make bincode ask for terabytes and abort the process.
const MAX_DECODED_BYTES: usize = 4 << 30;

fn configuration() -> impl Config {
    config::standard().with_limit::<MAX_DECODED_BYTES>()
}

/// Plans and values nest, and bincode follows them by recursion with no limit of its own. This is far more stack than
/// the deepest that a parser lets through takes, and less than any of our threads has.
const MAX_DECODING_STACK: usize = if cfg!(debug_assertions) { 8 << 20 } else { 1 << 20 };

/// Bytes that refuse to be read from too deep a recursion.
struct Input<'a> {
    rest: &'a [u8],
    stack_start: usize,
}

impl Reader for Input<'_> {
    #[inline]
    fn read(&mut self, bytes: &mut [u8]) -> Result<(), DecodeError> {
        if self.stack_start.abs_diff(stack_position()) > MAX_DECODING_STACK {
            return Err(DecodeError::Other("it is nested too deeply"));
        }
        let missing = DecodeError::UnexpectedEnd { additional: bytes.len().saturating_sub(self.rest.len()) };
        bytes.copy_from_slice(self.rest.split_off(..bytes.len()).ok_or(missing)?);
        Ok(())
    }
}

#[inline(always)]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(&marker).addr()
}

/// A named format and the version of it that this release writes. It reads that version and all earlier ones.
#[derive(Clone, Copy, Debug)]
pub struct Format {
    pub name: &'static str,
    pub version: u8,
}

impl Format {
    /// The version byte, then the value.
    pub fn encode<T: Serialize + ?Sized>(self, value: &T) -> Result<Vec<u8>> {
        let mut bytes = vec![self.version];
        bincode::serde::encode_into_std_write(value, &mut bytes, configuration())
            .map_err(|error| Error::internal(format!("cannot encode {}: {error}", self.name)))?;
        Ok(bytes)
    }

    /// For a type whose layout is the same in every version, apart from variants added at its end.
    pub fn decode<T: DeserializeOwned>(self, bytes: &[u8]) -> Result<T> {
        let damaged = |cause: &dyn std::fmt::Display| Error::damaged(format!("damaged {}: {cause}", self.name));
        let (&version, body) = bytes.split_first().ok_or_else(|| damaged(&"it is empty"))?;
        self.check(version)?;
        let mut input = Input { rest: body, stack_start: stack_position() };
        let value = bincode::serde::decode_from_reader(&mut input, configuration()).map_err(|error| damaged(&error))?;
        if !input.rest.is_empty() {
            return Err(damaged(&"bytes follow its end"));
        }
        Ok(value)
    }

    /// For a type whose layout changed with this version. A record of an earlier version is read as `Old`.
    pub fn decode_or_upgrade<Old, T>(self, bytes: &[u8], upgrade: impl FnOnce(Old) -> T) -> Result<T>
    where
        Old: DeserializeOwned,
        T: DeserializeOwned,
    {
        match bytes.first() {
            Some(&version) if version < self.version => self.decode(bytes).map(upgrade),
            _ => self.decode(bytes),
        }
    }

    /// Refuses a version that this release cannot read.
    pub fn check(self, found: u8) -> Result<()> {
        if (1..=self.version).contains(&found) {
            return Ok(());
        }
        let advice = if found > self.version { ": upgrade Volans" } else { "" };
        Err(Error::invalid(format!(
            "{} has format version {found}, and this release reads version {}{advice}",
            self.name, self.version
        )))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const FORMAT: Format = Format { name: "sample", version: 1 };

    #[test]
    fn a_newer_version_is_refused_by_name() {
        let bytes = Format { version: 2, ..FORMAT }.encode("x").unwrap();
        assert!(FORMAT.decode::<String>(&bytes).unwrap_err().message.contains("sample has format version 2"));
    }

    #[test]
    fn an_older_version_is_read_by_its_own_layout() {
        let newer = Format { version: 2, ..FORMAT };
        let read = |bytes: Vec<u8>| newer.decode_or_upgrade(&bytes, |name: String| (name, 0_u8));
        assert_eq!(read(FORMAT.encode("x").unwrap()), Ok(("x".to_owned(), 0)));
        assert_eq!(read(newer.encode(&("x", 7_u8)).unwrap()), Ok(("x".to_owned(), 7)));
        assert!(read(Format { version: 0, ..FORMAT }.encode("x").unwrap()).is_err());
    }

    #[test]
    fn endless_nesting_is_an_error_and_no_overflow() {
        // Each pair is the tag of a list and a length of 1, and the last byte is null.
        let nested = |depth: usize| FORMAT.decode::<crate::Value>(&[&[1], &[6, 1].repeat(depth)[..], &[0]].concat());
        let check = move || {
            assert!(nested(200).is_ok());
            assert!(nested(1_000_000).unwrap_err().message.contains("nested too deeply"));
        };
        std::thread::Builder::new().stack_size(16 << 20).spawn(check).unwrap().join().unwrap();
    }

    #[test]
    fn a_huge_length_is_an_error() {
        let bytes = [&[1, 253][..], &(1u64 << 45).to_le_bytes()].concat();
        assert_eq!(FORMAT.decode::<String>(&bytes).unwrap_err().kind, crate::ErrorKind::Damaged);
    }
}
