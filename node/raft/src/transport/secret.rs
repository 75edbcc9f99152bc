//! The secret that all nodes of a cluster share.

use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};
use volans_shared::{Error, Result};

/// Whoever sees a handshake can test guesses offline, so a short password will not do.
const MIN_CHARACTERS: usize = 32;

/// Has no `Debug` or `Display`, so that it cannot reach a log.
#[derive(Clone)]
pub struct Secret(hmac::Key);

impl Secret {
    /// The text of a new secret: 256 random bits, in hexadecimal.
    pub fn generate() -> Result<String> {
        let mut bytes = [0u8; 32];
        SystemRandom::new().fill(&mut bytes).map_err(|_| Error::internal("the system gives no random bytes"))?;
        Ok(bytes.iter().map(|byte| format!("{byte:02x}")).collect())
    }

    /// White space around the text does not count.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        if text.len() < MIN_CHARACTERS {
            return Err(Error::invalid(format!(
                "a cluster secret has at least {MIN_CHARACTERS} characters: make one with `volans cluster secret`"
            )));
        }
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, text.as_bytes())))
    }

    /// A key for one purpose, which tells nothing of the keys for others.
    pub(super) fn derive(&self, purpose: &str) -> [u8; 32] {
        let mut key = [0; 32];
        key.copy_from_slice(hmac::sign(&self.0, purpose.as_bytes()).as_ref());
        key
    }
}
