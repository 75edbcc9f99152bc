//! Who is asking, and what they may do.

use std::fmt;
use std::sync::Arc;

use volans_shared::api::User;
use volans_shared::{Error, ErrorKind, Result};

use super::tokens::Digest;

/// Whoever sent a request or opened a session.
#[derive(Clone)]
pub(crate) enum Caller {
    /// The node asks for no token.
    Anyone,
    /// It shows no token, under `--anonymous-read`.
    Anonymous,
    /// It shows one of the node's own tokens.
    Holder(Role, Digest),
    User(Arc<User>),
}

/// Which of the node's own tokens.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// The one in the data folder.
    Owner,
    Full,
    Read,
}

impl Caller {
    /// Whether it may do everything, which includes managing users and the cluster.
    pub(crate) fn is_admin(&self) -> bool {
        matches!(self, Self::Anyone | Self::Holder(Role::Owner | Role::Full, _))
    }

    pub(crate) fn user(&self) -> Option<&Arc<User>> {
        if let Self::User(user) = self { Some(user) } else { None }
    }

    pub(crate) fn may_read(&self, app: &str) -> bool {
        self.user().is_none_or(|user| user.read.contains(app) || user.write.contains(app))
    }

    pub(crate) fn may_write(&self, app: &str) -> bool {
        self.is_admin() || self.user().is_some_and(|user| user.write.contains(app))
    }

    pub(crate) fn has_rights_of(&self, other: &Self) -> bool {
        self.is_admin() == other.is_admin() && self.user() == other.user()
    }

    /// The refusal is the same whether or not the application exists.
    pub(crate) fn check_read(&self, app: &str) -> Result<()> {
        if self.may_read(app) { Ok(()) } else { Err(forbidden(format!("{self} has no rights to application {app:?}"))) }
    }

    pub(crate) fn check_write(&self, app: &str) -> Result<()> {
        match self {
            _ if self.may_write(app) => Ok(()),
            Self::User(_) => {
                self.check_read(app).and(Err(forbidden(format!("{self} may only read application {app:?}"))))
            }
            _ => self.check_admin(),
        }
    }

    pub(crate) fn check_admin(&self) -> Result<()> {
        match self {
            _ if self.is_admin() => Ok(()),
            Self::User(_) => {
                Err(forbidden(format!("{self} may not do this: it takes the token in the node's --token-file")))
            }
            _ => {
                Err(forbidden("this request may only read: to change data, show the token in the node's --token-file"))
            }
        }
    }
}

/// As the audit log names it.
impl fmt::Display for Caller {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Anyone => out.write_str("anyone"),
            Self::Anonymous => out.write_str("anonymous"),
            Self::Holder(Role::Owner, _) => out.write_str("the folder's owner"),
            Self::Holder(Role::Full, _) => out.write_str("the full token"),
            Self::Holder(Role::Read, _) => out.write_str("the read token"),
            Self::User(user) => write!(out, "user {}", user.name),
        }
    }
}

fn forbidden(message: impl fmt::Display) -> Error {
    Error::new(ErrorKind::Forbidden, message)
}
