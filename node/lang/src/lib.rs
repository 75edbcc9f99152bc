//! The query languages. Each folder turns text into a syntax tree, the tree into plans, and their answers into that
//! language's reply. None of them touches data: they ask a [`Database`].

pub mod bullet;
mod database;
pub mod dql;
pub mod jql;
mod json;
pub mod jx;
mod literals;
pub mod qbj;
mod sort;
mod sql_hints;
pub mod target;

use volans_shared::Result;
use volans_shared::api::{Language, QueryReply, QueryRequest};

pub use database::{Database, RowOrder};

/// Answers a query in any language as columns and rows. The caller adds timings and statistics.
pub async fn query(database: &impl Database, request: &QueryRequest) -> Result<QueryReply> {
    match request.language {
        Language::Dql => dql::query(database, request).await,
        Language::Jql => jql::query(database, request).await,
        Language::Jx => jx::query(database, request).await,
        Language::Bullet => bullet::query(database, request).await,
        // A QBJ function may run a query in turn.
        Language::Qbj => Box::pin(qbj::query(database, request)).await,
        Language::Sql => Err(volans_shared::Error::invalid("SQL cannot be run from inside another language")),
    }
}

/// A notice for a listing in DQL that the default limit has ended early.
fn cut_short(request: &QueryRequest, reply: &QueryReply) -> Option<String> {
    let is_listing = request.language == Language::Dql && reply.begins_with_ids();
    let (shown, matched) = (reply.rows.len() as u64, reply.matched?);
    let is_by_default = ["limit", "skip"].iter().all(|key| request.query.get(key).is_none()) && !request.explain;
    (is_listing && is_by_default && shown < matched).then(|| default_limit_notice(shown, Some(matched), "rows"))
}

fn default_limit_notice(shown: u64, total: Option<u64>, things: &str) -> String {
    let count = total.map_or_else(|| format!("the first {shown}"), |total| format!("{shown} of {total}"));
    format!("only {count} {things} were read, since the query has no \"limit\"")
}

/// The only item, or else all of them under `connector`.
fn joined<T>(mut items: Vec<T>, connector: fn(Vec<T>) -> T) -> T {
    if items.len() == 1 { items.remove(0) } else { connector(items) }
}
