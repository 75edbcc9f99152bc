//! What the console asks of a database. Every call may block; none is made by the thread that draws.

mod http;
mod live_sql;

use std::fs::File;

use serde::Deserialize;
use volans_shared::Result;
use volans_shared::api::{Application, ClusterReport, QueryReply, QueryRequest, RunningQuery, ShardStatus};

pub(crate) use http::Http;

use crate::{Pages, Query, format};

pub(crate) trait Backend: Send + Sync {
    /// The node in use, which changes when that one dies.
    fn address(&self) -> String;
    fn cluster(&self) -> Result<ClusterReport>;
    fn catalog(&self) -> Result<Vec<Application>>;
    fn shards(&self) -> Result<Vec<Shard>>;
    fn queries(&self) -> Result<Vec<RunningQuery>>;
    fn tasks(&self) -> Result<Vec<Task>>;
    fn query(&self, request: &QueryRequest) -> Result<QueryReply>;
    /// An answer of any size.
    fn pages(&self, request: &QueryRequest) -> Result<Pages<'static>>;
    fn write_parquet(&self, pages: Pages<'_>, file: File) -> Result<()>;
    fn change(&self, change: &Change) -> Result<()>;
    /// Hands each window of a Bullet query to `receive`, and `None` now and then while there is none, until the
    /// query ends or `receive` returns false.
    fn follow(&self, query: &Query, receive: &mut dyn FnMut(Option<QueryReply>) -> bool) -> Result<()>;
}

/// An entry of `GET /_shards`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default)]
pub(crate) struct Shard {
    #[serde(flatten)]
    pub status: ShardStatus,
    pub runs: u64,
    pub tail_rows: u64,
    pub compactions: u64,
    pub retained_until: Option<i64>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub(crate) struct Task {
    /// `application/table/kind`.
    pub name: String,
    pub schedule: String,
    pub state: String,
    pub last_finished_time: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    /// Keeps the shard's expiry.
    Merge(ShardStatus),
    Expire(ShardStatus, Option<i64>),
    Delete(ShardStatus),
    /// The same change to several shards, which stops at the first that fails.
    Each(Vec<Change>),
    /// Moves the replicas off the node of this id, and removes it.
    Drain(u64),
    /// Cancels the query of this id.
    Cancel(String),
    /// Starts the task of this name.
    Start(String),
}

impl Change {
    pub(crate) fn to_each(shards: &[ShardStatus], change: impl Fn(ShardStatus) -> Self) -> Self {
        match shards {
            [shard] => change(shard.clone()),
            _ => Self::Each(shards.iter().cloned().map(change).collect()),
        }
    }

    /// What to say once it is done.
    pub(crate) fn outcome(&self) -> String {
        match self {
            Self::Merge(shard) => format!("Merged {}/{}", shard.app, shard.name),
            Self::Expire(shard, None) => format!("{}/{} no longer expires", shard.app, shard.name),
            Self::Expire(shard, Some(at)) => {
                format!("{}/{} expires at {} UTC", shard.app, shard.name, volans_shared::time::format(*at))
            }
            Self::Delete(shard) => format!("Deleted {}/{}", shard.app, shard.name),
            Self::Each(changes) => {
                let done = match changes.first() {
                    Some(Self::Merge(_)) => "Merged",
                    Some(Self::Delete(_)) => "Deleted",
                    _ => "Changed the expiry of",
                };
                format!("{done} {}", format::count(changes.len() as u64, "shard"))
            }
            Self::Drain(node) => format!("Node {node} is leaving the cluster; stop it once it is off the list"),
            Self::Cancel(_) => "Cancelled the query".to_owned(),
            Self::Start(task) => format!("Started {task}"),
        }
    }
}
