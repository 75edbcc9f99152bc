//! The node's own tokens, which come from files.

use ring::digest::SHA256;
use subtle::ConstantTimeEq;
use tokio::sync::watch;
use volans_shared::{Error, Result};

use super::caller::{Caller, Role};
use crate::config::{Config, read_token};

/// Tokens are compared by their digests, which shows not even their length.
pub(super) type Digest = [u8; 32];

pub(crate) struct Tokens {
    /// Empty if the node asks for no token.
    current: watch::Sender<Vec<Token>>,
    owner: Option<String>,
    pub(super) anonymous_read: bool,
}

/// Has no `Debug`, so that it cannot reach a log.
#[derive(Clone)]
pub(super) struct Token {
    pub(super) text: String,
    digest: Digest,
    role: Role,
}

impl Token {
    pub(super) fn holder(&self) -> Caller {
        Caller::Holder(self.role, self.digest)
    }
}

impl Tokens {
    /// `owner` is the token in the data folder. With `owner_only`, it is needed even if no other is configured.
    pub(crate) fn load(config: &Config, owner: &str, owner_only: bool) -> Result<Self> {
        let owner = (owner_only || config.token_file.is_some()).then(|| owner.to_owned());
        let tokens = Self { current: watch::Sender::default(), owner, anonymous_read: config.anonymous_read };
        tokens.reload(config).map(|()| tokens)
    }

    /// Keeps the old tokens if the new ones are unusable.
    pub(crate) fn reload(&self, config: &Config) -> Result<()> {
        let full = config.token_file.as_deref().map(read_token).transpose()?;
        let read = config.read_token_file.as_deref().map(read_token).transpose()?;
        if read.is_some() && read == full {
            return Err(Error::invalid("--token-file and --read-token-file hold the same token: make a second one"));
        }
        let texts = [(self.owner.clone(), Role::Owner), (full, Role::Full), (read, Role::Read)];
        let token =
            |(text, role): (Option<String>, _)| text.map(|text| Token { digest: digest(text.as_bytes()), text, role });
        self.current.send_replace(texts.into_iter().filter_map(token).collect());
        Ok(())
    }

    pub(super) fn are_needed(&self) -> bool {
        self.owner.is_some()
    }

    pub(super) fn holder(&self, shown: &Digest) -> Option<Caller> {
        self.current.borrow().iter().find(|token| token.digest.ct_eq(shown).into()).map(Token::holder)
    }

    /// Completes once this is no longer the token of this role.
    pub(super) async fn replaced(&self, role: Role, digest: &Digest) {
        let is_gone = |tokens: &Vec<Token>| !tokens.iter().any(|token| (token.role, &token.digest) == (role, digest));
        self.current.subscribe().wait_for(is_gone).await.ok();
    }

    /// Those that serve as passwords: all but the data folder's.
    pub(super) fn passwords(&self) -> Vec<Token> {
        self.current.borrow().iter().filter(|token| token.role != Role::Owner).cloned().collect()
    }
}

pub(super) fn digest(token: &[u8]) -> Digest {
    let digest = ring::digest::digest(&SHA256, token);
    std::array::from_fn(|i| digest.as_ref()[i])
}
