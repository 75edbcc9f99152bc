//! Versioned bincode, for everything that is stored or sent to a peer.
//!
//! bincode writes fields and variants by position. A type that passes through here may gain variants at its end;
//! any other change needs a new version and a reader for the old one.

use bincode::config::{self, Config};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Error, Result};

/// Without a limit, a damaged length would make bincode ask for terabytes and abort the process.
const MAX_DECODED_BYTES: usize = 4 << 30;

fn configuration() -> impl Config {
    config::standard().with_limit::<MAX_DECODED_BYTES>()
}

/// A named format and the version of it that this release writes.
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

    pub fn decode<T: DeserializeOwned>(self, bytes: &[u8]) -> Result<T> {
        let damaged = |cause: &dyn std::fmt::Display| Error::damaged(format!("damaged {}: {cause}", self.name));
        let (&version, body) = bytes.split_first().ok_or_else(|| damaged(&"it is empty"))?;
        self.check(version)?;
        let (value, used) =
            bincode::serde::decode_from_slice(body, configuration()).map_err(|error| damaged(&error))?;
        if used != body.len() {
            return Err(damaged(&"bytes follow its end"));
        }
        Ok(value)
    }

    /// Refuses a version that this release cannot read.
    pub fn check(self, found: u8) -> Result<()> {
        if found == self.version {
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
    fn a_huge_length_is_an_error() {
        let bytes = [&[1, 253][..], &(1u64 << 45).to_le_bytes()].concat();
        assert_eq!(FORMAT.decode::<String>(&bytes).unwrap_err().kind, crate::ErrorKind::Damaged);
    }
}
