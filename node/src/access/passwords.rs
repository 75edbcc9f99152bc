//! Tokens as the passwords of PostgreSQL's protocol.

use ring::rand::{SecureRandom, SystemRandom};
use volans_postgres::Verifier;
use volans_shared::api::TokenHashes;
use volans_shared::{Error, Result};

use super::tokens;

pub(super) fn hashes(token: &str) -> Result<TokenHashes> {
    let salt = random()?;
    let Verifier { stored_key, server_key } = Verifier::new(token, &salt);
    Ok(TokenHashes { digest: tokens::digest(token.as_bytes()), salt, stored_key, server_key })
}

fn random() -> Result<[u8; 16]> {
    let mut bytes = [0; 16];
    SystemRandom::new().fill(&mut bytes).map_err(|_| Error::internal("the system gives no random bytes"))?;
    Ok(bytes)
}
