//! DQL, the query language of Doradus, with its schemas and its messages.
//!
//! A query's parameters are parsed by `syntax`, turned into plans by `lower`, and run by `objects` or `aggregate`.
//! What they find is given as typed rows by `table`, or as Doradus's [`Message`]s by [`reply`].

mod aggregate;
mod calendar;
mod lower;
mod message;
mod objects;
pub mod reply;
pub mod schema;
mod syntax;
mod table;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use volans_shared::api::Application;
use volans_shared::{Error, Result};

pub use message::{Format, Message};
pub use table::query;

use crate::Database;

/// The name by which an object's shard is read.
const SHARD_FIELD: &str = "_shard";

async fn application(database: &impl Database, name: &str) -> Result<Arc<Application>> {
    database.application(name).await?.ok_or_else(|| Error::not_found(format!("unknown application {name:?}")))
}
