//! The server's side of SCRAM-SHA-256 (RFC 5802 and 7677), without channel binding.
//!
//! pgwire's own checks a proof against one password. Here any of a node's tokens may be the password, whatever the
//! user's name, so one proof is checked against several.

use std::num::NonZeroU32;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::digest::{SHA256, digest};
use ring::{hmac, pbkdf2};
use subtle::ConstantTimeEq;

pub(crate) const MECHANISM: &str = "SCRAM-SHA-256";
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

/// An exchange that waits for the client's proof.
pub(crate) struct Exchange {
    /// The start of the client's final message, which repeats its header and the nonce.
    expected: String,
    /// The two first messages, which both sides sign.
    transcript: String,
}

/// The client's proof, and the messages that it signs.
pub(crate) struct Proof {
    proof: Key,
    transcript: String,
}

impl Exchange {
    /// Also gives the server's first message. `None` if the client's is malformed.
    pub(crate) fn begin(client_first: &[u8], salt: &[u8], server_nonce: &[u8]) -> Option<(Self, String)> {
        let (header, bare) = str::from_utf8(client_first).ok()?.split_at_checked(3)?;
        let client_nonce = bare.strip_prefix("n=")?.split(',').nth(1)?.strip_prefix("r=")?;
        if !matches!(header, "n,," | "y,,") {
            return None;
        }
        let nonce = format!("{client_nonce}{}", BASE64_STANDARD.encode(server_nonce));
        let server_first = format!("r={nonce},s={},i={ITERATIONS}", BASE64_STANDARD.encode(salt));
        let expected = format!("c={},r={nonce}", BASE64_STANDARD.encode(header));
        Some((Self { expected, transcript: format!("{bare},{server_first}") }, server_first))
    }

    /// `None` if the client's final message is malformed, or belongs to another exchange.
    pub(crate) fn finish(self, client_final: &[u8]) -> Option<Proof> {
        let (signed, proof) = str::from_utf8(client_final).ok()?.rsplit_once(",p=")?;
        let extensions = signed.strip_prefix(&self.expected)?;
        let proof = BASE64_STANDARD.decode(proof).ok()?.try_into().ok()?;
        let transcript = format!("{},{signed}", self.transcript);
        (extensions.is_empty() || extensions.starts_with(',')).then_some(Proof { proof, transcript })
    }
}

impl Proof {
    /// The server's final message, if the proof was made from the verifier's password.
    pub(crate) fn check(&self, verifier: &Verifier) -> Option<String> {
        let signature = sign(&verifier.stored_key, &self.transcript);
        let client_key: Key = std::array::from_fn(|i| self.proof[i] ^ signature[i]);
        let holds = bool::from(hash(&client_key).ct_eq(&verifier.stored_key));
        holds.then(|| format!("v={}", BASE64_STANDARD.encode(sign(&verifier.server_key, &self.transcript))))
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
