//! Who may use a node, on any protocol: the holders of its own tokens, and the cluster's named users.

mod caller;
mod passwords;
mod tokens;

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use subtle::ConstantTimeEq;
use volans_cluster::transport::Secret;
use volans_cluster::{Node, Request};
use volans_shared::api::{User, UserRights};
use volans_shared::{Error, ErrorKind, Result, suggest};

pub(crate) use caller::Caller;
pub(crate) use tokens::Tokens;

/// Marks a user's token, so that a removed one is refused also by a node that asks for no token.
const USER_TOKEN_PREFIX: &str = "volans_user_";
/// How long a check of a user waits for a quorum. After that it goes by this node's copy of the catalog, so that users
/// too can make stale reads.
const QUORUM_WAIT: Duration = Duration::from_secs(1);
/// PostgreSQL's clients cut longer names.
const MAX_NAME_BYTES: usize = 63;
/// Under `--anonymous-read`, PostgreSQL's protocol asks this user for no password.
const ANONYMOUS: &str = "anonymous";

/// Cheap to clone.
#[derive(Clone)]
pub(crate) struct Access {
    pub(crate) tokens: Arc<Tokens>,
    node: Node,
}

impl Access {
    pub(crate) fn new(tokens: Tokens, node: Node) -> Self {
        Self { tokens: Arc::new(tokens), node }
    }

    /// Whether a request with no token gets anything.
    pub(crate) fn admits_strangers(&self) -> bool {
        !self.tokens.are_needed() || self.tokens.anonymous_read
    }

    /// Who shows this token, or none.
    pub(crate) async fn identify(&self, token: Option<&[u8]>) -> Result<Caller> {
        let digest = tokens::digest(token.unwrap_or_default());
        match token {
            Some(_) if let Some(holder) = self.tokens.holder(&digest) => Ok(holder),
            Some(token) if token.starts_with(USER_TOKEN_PREFIX.as_bytes()) => {
                let user = self.users().await?.into_iter().find(|user| user.hashes.digest.ct_eq(&digest).into());
                user.map(Caller::User).ok_or_else(no_longer_valid)
            }
            _ if !self.tokens.are_needed() => Ok(Caller::Anyone),
            Some(_) => {
                Err(Error::new(ErrorKind::Forbidden, "the token is wrong: use the one in the node's --token-file"))
            }
            None if self.tokens.anonymous_read => Ok(Caller::Anonymous),
            None => Err(Error::new(
                ErrorKind::Unauthorized,
                "this node needs a token: send `Authorization: Bearer TOKEN`, or give volans --token-file",
            )),
        }
    }

    /// Fails if the caller is a user whose removal has been acknowledged, by any node.
    pub(crate) async fn confirm(&self, caller: &Caller) -> Result<()> {
        match caller.user() {
            Some(user) if !self.users().await?.contains(user) => Err(no_longer_valid()),
            _ => Ok(()),
        }
    }

    /// Completes, with the reason, once the caller's token is replaced or its user is removed.
    pub(crate) fn revoked(&self, caller: &Caller) -> impl Future<Output = Error> + Send + use<> {
        let (access, caller) = (self.clone(), caller.clone());
        async move {
            match caller {
                Caller::Anyone | Caller::Anonymous => pending().await,
                Caller::Holder(role, digest) => access.tokens.replaced(role, &digest).await,
                Caller::User(user) => access.node.user_removed(&user).await,
            }
            no_longer_valid()
        }
    }

    /// Gives the new user's token.
    pub(crate) async fn add_user(
        &self,
        UserRights { name, read, write }: UserRights,
        request: &Request,
    ) -> Result<String> {
        let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.@".contains(&byte));
        let starts_well = name.starts_with(|first: char| first.is_ascii_alphanumeric() || first == '_');
        if !is_plain || !starts_well || name.len() > MAX_NAME_BYTES || name == ANONYMOUS {
            return Err(Error::invalid(format!(
                "{name:?} cannot name a user: take up to {MAX_NAME_BYTES} letters, digits and _ - . @, other than {ANONYMOUS:?}"
            )));
        }
        let applications = self.node.applications(request).await?;
        let known = || applications.iter().map(|application| application.schema.name.as_str());
        // SQL's default database is made when it is first written to.
        let is_known = |app: &String| app == volans_sql::DEFAULT_DATABASE || known().any(|known| known == app);
        if let Some(unknown) = read.iter().chain(&write).find(|app| !is_known(app)) {
            return Err(Error::not_found(suggest::unknown("application", unknown, known())));
        }
        let token = format!("{USER_TOKEN_PREFIX}{}", Secret::generate()?);
        let user = User { hashes: passwords::hashes(&token)?, read: &read - &write, write, name };
        self.node.add_user(user).await.map(|()| token)
    }

    async fn users(&self) -> Result<Vec<Arc<User>>> {
        match self.node.users(&Request::new(QUORUM_WAIT)).await {
            Ok(users) => Ok(users),
            Err(_) => self.node.users(&Request::default().stale(true)).await,
        }
    }
}

fn no_longer_valid() -> Error {
    Error::new(ErrorKind::Forbidden, "the token is not valid: it was replaced, or its user was removed")
}
