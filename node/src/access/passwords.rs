//! Tokens as the passwords of PostgreSQL's protocol, and callers as the users of SQL.

use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use futures::FutureExt;
use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};
use volans_cluster::Node;
use volans_postgres::{Authenticator, Challenge, Identity, Verifier};
use volans_shared::api::TokenHashes;
use volans_shared::{Error, Result};
use volans_sql::Rights;

use super::{ANONYMOUS, Access, Caller, tokens};

/// A caller's rights, which end when this node learns that its user was removed. A statement has read the latest
/// catalog before it asks.
struct SqlRights {
    caller: Caller,
    node: Node,
}

impl SqlRights {
    fn are_valid(&self) -> bool {
        self.caller.user().is_none_or(|user| self.node.has_user(user))
    }
}

impl Rights for SqlRights {
    fn may_read(&self, application: &str) -> bool {
        self.caller.may_read(application) && self.are_valid()
    }

    fn may_write(&self, application: &str) -> bool {
        self.caller.may_write(application) && self.are_valid()
    }

    fn who(&self) -> String {
        self.caller.to_string()
    }
}

impl Access {
    pub(crate) fn sql_rights(&self, caller: Caller) -> Arc<dyn Rights> {
        Arc::new(SqlRights { caller, node: self.node.clone() })
    }

    fn identity(&self, caller: Caller) -> Identity {
        Identity { revoked: self.revoked(&caller).map(drop).boxed(), rights: self.sql_rights(caller) }
    }
}

#[async_trait]
impl Authenticator for Access {
    /// The node's own tokens go with any name, and a user's token with its own.
    async fn challenge(&self, name: &str) -> Result<Challenge> {
        let user = self.users().await?.into_iter().find(|user| user.name == name);
        if user.is_none() && !self.tokens.are_needed() {
            return Ok(Challenge::Trust(self.identity(Caller::Anyone)));
        }
        if name == ANONYMOUS && self.tokens.anonymous_read {
            return Ok(Challenge::Trust(self.identity(Caller::Anonymous)));
        }
        let salt = user.as_ref().map_or_else(|| salt_for_unknown(name), |user| Ok(user.hashes.salt))?;
        let passwords = self.tokens.passwords();
        let derive =
            move || Vec::from_iter(passwords.iter().map(|token| (Verifier::new(&token.text, &salt), token.holder())));
        let mut accepted = tokio::task::spawn_blocking(derive).await.map_err(Error::internal)?;
        accepted.extend(user.map(|user| {
            let TokenHashes { stored_key, server_key, .. } = user.hashes;
            (Verifier { stored_key, server_key }, Caller::User(user))
        }));
        let accepted = accepted.into_iter().map(|(verifier, caller)| (verifier, self.identity(caller))).collect();
        Ok(Challenge::Password { salt: salt.to_vec(), accepted })
    }
}

pub(super) fn hashes(token: &str) -> Result<TokenHashes> {
    let salt = random()?;
    let Verifier { stored_key, server_key } = Verifier::new(token, &salt);
    Ok(TokenHashes { digest: tokens::digest(token.as_bytes()), salt, stored_key, server_key })
}

/// Like a user's salt, it looks random and stays the same, so that it does not show that there is no such user.
fn salt_for_unknown(name: &str) -> Result<[u8; 16]> {
    static KEY: LazyLock<Result<[u8; 16]>> = LazyLock::new(random);
    let tag = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &KEY.clone()?), name.as_bytes());
    Ok(std::array::from_fn(|i| tag.as_ref()[i]))
}

fn random() -> Result<[u8; 16]> {
    let mut bytes = [0; 16];
    SystemRandom::new().fill(&mut bytes).map_err(|_| Error::internal("the system gives no random bytes"))?;
    Ok(bytes)
}
