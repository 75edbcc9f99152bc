//! Named users, and their rights by application.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_shared::api::User;
use volans_shared::{Error, ErrorKind, Result, suggest};

use super::Catalog;
use crate::base::Output;

/// Stored by position: add new changes at the end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum UserChange {
    Add(Arc<User>),
    Remove(String),
}

impl Catalog {
    pub(crate) fn change_users(&mut self, change: UserChange) -> Result<Output> {
        match change {
            UserChange::Add(user) if self.users.contains_key(&user.name) => {
                let message = format!("user {:?} exists: remove it first, to give it a new token or rights", user.name);
                return Err(Error::new(ErrorKind::Conflict, message));
            }
            UserChange::Add(user) => drop(self.users.insert(user.name.clone(), user)),
            UserChange::Remove(name) => {
                if self.users.remove(&name).is_none() {
                    return Err(Error::not_found(suggest::unknown(
                        "user",
                        &name,
                        self.users.keys().map(String::as_str),
                    )));
                }
            }
        }
        Ok(Output::Done)
    }
}
