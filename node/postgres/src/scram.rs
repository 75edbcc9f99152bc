//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), without channel binding.
//!
//! pgwire's own checks a proof against one password. Here any of a node's tokens may be the password, whatever the
//! user's name, so one proof is checked against several.

use std::num::NonZeroU32;

use ring::digest::{SHA256, digest};
use ring::{hmac, pbkdf2};

const ITERATIONS: NonZeroU32 = NonZeroU32::new(4096).expect("not zero");

type Key = [u8; 32];

/// What checks a password, and does not give it away.
#[derive(Clone, Copy)]
pub struct Verifier {
    /// The hash of the key that a client proves it has.
    pub stored_key: Key,
    /// Proves to the client that the server knew the password too.
    pub server_key: Key,
}

impl Verifier {
    /// Takes a few milliseconds, by design. The password is ASCII, which needs no normalisation.
    pub fn new(password: &str, salt: &[u8]) -> Self {
        let mut salted = Key::default();
        pbkdf2::derive(pbkdf2::PBKDF2_HMAC_SHA256, ITERATIONS, salt, password.as_bytes(), &mut salted);
        Self { stored_key: hash(&sign(&salted, "Client Key")), server_key: sign(&salted, "Server Key") }
    }
}

fn sign(key: &Key, text: &str) -> Key {
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, key), text.as_bytes());
    std::array::from_fn(|i| tag.as_ref()[i])
}

fn hash(key: &Key) -> Key {
    let hash = digest(&SHA256, key);
    std::array::from_fn(|i| hash.as_ref()[i])
}
