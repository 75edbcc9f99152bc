//! Tokens, and the rights that they give.

use actix_web::http::header::{AUTHORIZATION, HeaderMap};
use base64::prelude::{BASE64_STANDARD, Engine};
use parking_lot::RwLock;
use ring::digest::{Digest, SHA256, digest};
use subtle::ConstantTimeEq;
use volans_shared::{Error, ErrorKind, Result};

use crate::config::{Config, read_token};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Rights {
    Read,
    Write,
}

pub(crate) struct Access {
    /// Digests, so that comparing them shows not even a token's length. Empty if the node asks for no token.
    tokens: RwLock<Vec<(Digest, Rights)>>,
    owner_token: Option<String>,
    anonymous_read: bool,
}

impl Access {
    /// `owner_token` is the one in the data folder. With `owner_only`, it is needed even if no other is configured.
    pub(crate) fn new(config: &Config, owner_token: &str, owner_only: bool) -> Result<Self> {
        let owner_token = (owner_only || config.token_file.is_some()).then(|| owner_token.to_owned());
        let access = Self { tokens: RwLock::default(), owner_token, anonymous_read: config.anonymous_read };
        access.reload(config).map(|()| access)
    }

    /// Keeps the old tokens if the new ones are unusable.
    pub(crate) fn reload(&self, config: &Config) -> Result<()> {
        let write = config.token_file.as_deref().map(read_token).transpose()?;
        let read = config.read_token_file.as_deref().map(read_token).transpose()?;
        if read.is_some() && read == write {
            return Err(Error::invalid("--token-file and --read-token-file hold the same token: make a second one"));
        }
        let tokens = [(self.owner_token.clone(), Rights::Write), (write, Rights::Write), (read, Rights::Read)];
        let tokens =
            tokens.into_iter().filter_map(|(token, rights)| Some((digest(&SHA256, token?.as_bytes()), rights)));
        *self.tokens.write() = tokens.collect();
        Ok(())
    }

    /// Whether a request with no token gets anything.
    pub(super) fn admits_strangers(&self) -> bool {
        self.owner_token.is_none() || self.anonymous_read
    }

    pub(super) fn rights(&self, headers: &HeaderMap) -> Result<Rights> {
        if self.owner_token.is_none() {
            return Ok(Rights::Write);
        }
        let Some(shown) = shown_token(headers) else {
            let advice = "this node needs a token: send `Authorization: Bearer TOKEN`, or give volans --token-file";
            return if self.anonymous_read {
                Ok(Rights::Read)
            } else {
                Err(Error::new(ErrorKind::Unauthorized, advice))
            };
        };
        let shown = digest(&SHA256, &shown);
        let tokens = self.tokens.read();
        let known = tokens.iter().find(|(token, _)| token.as_ref().ct_eq(shown.as_ref()).into());
        let wrong = || Error::new(ErrorKind::Forbidden, "the token is wrong: use the one in the node's --token-file");
        known.map(|(_, rights)| *rights).ok_or_else(wrong)
    }
}

fn shown_token(headers: &HeaderMap) -> Option<Vec<u8>> {
    if let Some(token) = headers.get("x-access-token") {
        return Some(token.as_bytes().to_vec());
    }
    let (scheme, value) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    match scheme.to_ascii_lowercase().as_str() {
        "bearer" => Some(value.trim().into()),
        "basic" => {
            let user_and_password = BASE64_STANDARD.decode(value.trim()).ok()?;
            user_and_password.splitn(2, |&byte| byte == b':').nth(1).map(<[u8]>::to_vec)
        }
        _ => None,
    }
}
