//! What one node may ask of another, apart from Raft's own calls. `node/serve.rs` hands each to the layer that answers it.

use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use volans_shared::Result;
use volans_store::FileId;

use crate::base::{GroupId, NodeId, Output};
use crate::catalog::Addresses;
use crate::machine::{RequestId, Submission};

/// Sent by position: add new calls at the end.
#[derive(Serialize, Deserialize)]
pub(crate) enum Call {
    /// The only call that a node may make before it is a member.
    Join(Applicant),
    Lead(GroupId, LeaderCall),
    WriteDocuments(GroupId, DocumentsWrite),
    /// A job and its question, which the query layer has encoded.
    Read(Bytes),
    FetchFile(GroupId, FileId),
    Report {
        measures_disk: bool,
    },
    ListQueries,
    CancelQuery(String),
    Live,
}

/// A node that asks to join.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Applicant {
    /// Drawn by the node, so that asking twice gives one id.
    pub(crate) token: u64,
    pub(crate) addresses: Addresses,
    pub(crate) zone: Option<String>,
}

/// What only a group's leader can do.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum LeaderCall {
    Propose(Box<Submission>, Bytes),
    /// Gives an index that covers every write acknowledged so far.
    ReadIndex,
}

/// A write for a collection's owner on the leader of its group.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct DocumentsWrite {
    pub(crate) id: RequestId,
    pub(crate) collection: u64,
    /// An encoded `Write`.
    pub(crate) write: Bytes,
    /// If it is an edit, how long it may be evaluated for.
    pub(crate) time_to_evaluate: Option<Duration>,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum LeaderReply {
    Done {
        index: u64,
        result: Result<Output>,
    },
    /// Ask again, of this node if one is named. A proposal may have been applied all the same.
    NotLeader(Option<NodeId>),
}

impl LeaderReply {
    /// The leader has not proposed the command.
    pub(crate) fn refused(error: volans_shared::Error) -> Self {
        Self::Done { index: 0, result: Err(error) }
    }
}
