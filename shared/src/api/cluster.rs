//! `GET /_cluster` and `GET /_queries`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// All of `GET /_cluster`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ClusterReport {
    #[serde(flatten)]
    pub status: ClusterStatus,
    /// How many copies each group should have: the `replicas` setting, or 1 in local mode.
    pub replicas: usize,
    /// The groups that have fewer copies at work.
    pub under_replicated: Vec<u64>,
    /// The zone of each node that has one, by the node's id.
    pub zones: BTreeMap<String, String>,
    /// What an operator should know, in sentences.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ClusterStatus {
    /// Every group has a leader and its full number of live voters, all caught up.
    pub settled: bool,
    /// The node that answered.
    pub node: u64,
    pub nodes: Vec<NodeStatus>,
    pub groups: Vec<GroupStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NodeStatus {
    pub id: u64,
    pub http: String,
    /// Absent in local mode.
    pub peer: Option<String>,
    pub up: bool,
    pub draining: bool,
    /// Absent while the node is down.
    pub load: Option<NodeLoad>,
}

/// Counts run from the node's start.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct NodeLoad {
    pub objects_written: u64,
    pub queries: u64,
    pub query_seconds: f64,
    pub memory_bytes: u64,
    pub disk_bytes: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct GroupStatus {
    /// Group 0 is the catalog.
    pub id: u64,
    pub leader: Option<u64>,
    pub voters: Vec<u64>,
    pub replicas: Vec<ReplicaStatus>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ReplicaStatus {
    pub node: u64,
    /// The entries that it has yet to apply; absent if it does not answer.
    pub lag: Option<u64>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunningQuery {
    pub id: String,
    pub node: u64,
    pub app: String,
    pub language: String,
    pub text: String,
    pub elapsed_ms: u64,
    /// Whether it listens to arriving records.
    pub live: bool,
}
