//! `GET /_catalog`, `GET /_shards` and `POST /_restore`: what is stored, and where.

use serde::{Deserialize, Serialize};

use crate::schema::Schema;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Application {
    pub schema: Schema,
    pub collections: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ShardStatus {
    pub app: String,
    pub name: String,
    pub objects: u64,
    pub bytes: u64,
    pub unmerged_batches: u64,
    /// Whether it was ever merged.
    pub merged: bool,
    pub merging: bool,
    /// Milliseconds since 1970.
    pub expires: Option<i64>,
    /// The Raft group that holds it; `/_cluster` gives the group's leader and replicas.
    pub group: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Restored {
    pub applications: Vec<String>,
}
