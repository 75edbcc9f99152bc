//! `GET /_users` and `POST /_users`, and a user as the catalog keeps it.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// A user, and the applications that it has rights to.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct UserRights {
    /// Also its name in PostgreSQL's protocol.
    pub name: String,
    /// The applications that it may only read.
    #[serde(default)]
    pub read: BTreeSet<String>,
    /// The applications that it may read and change.
    #[serde(default)]
    pub write: BTreeSet<String>,
}

/// The reply to adding a user. It has no `Debug`, so that the token cannot reach a log.
#[derive(Serialize, Deserialize)]
pub struct NewUser {
    /// Only hashes of it are kept, so it cannot be shown again.
    pub token: String,
}

/// A user as the catalog keeps it, by position. No route sends it.
///
/// It never changes: to give it other rights, it is removed and added again.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct User {
    /// Unique in the cluster.
    pub name: String,
    /// The applications that it may only read.
    pub read: BTreeSet<String>,
    /// The applications that it may read and change.
    pub write: BTreeSet<String>,
    /// What checks its token.
    pub hashes: TokenHashes,
}

/// Neither a token nor a login can be made from these.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TokenHashes {
    /// The token's SHA-256, for HTTP. A token is 256 random bits, so it needs no salt.
    pub digest: [u8; 32],
    /// SCRAM's salt, for PostgreSQL's protocol.
    pub salt: [u8; 16],
    /// SCRAM's StoredKey.
    pub stored_key: [u8; 32],
    /// SCRAM's ServerKey.
    pub server_key: [u8; 32],
}
