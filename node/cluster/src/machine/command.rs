//! What a log entry asks a group to do. The catalog and the data groups share one set of commands.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

use crate::base::NodeId;
use crate::catalog::{AppChange, MemberChange, TablesChange, UserChange};
use crate::shard::{PartitionChange, ShardChange};

/// What a log entry holds besides its payload, which is the bulk of the command.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Submission {
    pub(crate) id: RequestId,
    pub(crate) command: Command,
}

/// Makes a command that is sent twice apply once.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct RequestId {
    pub(crate) node: NodeId,
    /// Grows with each start of the node.
    pub(crate) run: u64,
    pub(crate) number: u64,
    /// The node awaits no earlier request to this group, so their results can be forgotten.
    pub(crate) oldest_awaited: u64,
}

/// Stored by position: add new commands at the end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Command {
    Members(MemberChange),
    Applications(AppChange),
    Shard {
        id: u64,
        change: ShardChange,
    },
    /// The payload is a write to this collection.
    Documents(u64),
    /// The payload is rows of this collection, from a backup.
    RestoreRows(u64),
    /// Drops deleted shards and collections, and the batches of abandoned loads.
    Collect {
        deleted: BTreeSet<u64>,
        abandoned: BTreeSet<u64>,
    },
    /// The payload is the outcome of an edit of this collection, as the leader evaluated it. The output is `Unchanged`
    /// if the documents that it read have changed since, and the same request may then be proposed again.
    EditDocuments(u64),
    Users(UserChange),
    Tables(TablesChange),
    Partitions(PartitionChange),
}

impl Command {
    /// Whether it is to be refused while the disk is nearly full. The others are small, or make room.
    pub(crate) fn takes_room(&self) -> bool {
        if let Self::Partitions(change) = self {
            return change.takes_room();
        }
        matches!(
            self,
            Self::Documents(_)
                | Self::EditDocuments(_)
                | Self::RestoreRows(_)
                | Self::Shard { change: ShardChange::AddBatch { .. } | ShardChange::BeginMerge { .. }, .. }
        )
    }

    /// The collection that it writes to, if any.
    pub(super) fn collection(&self) -> Option<u64> {
        match self {
            Self::Documents(id) | Self::EditDocuments(id) | Self::RestoreRows(id) => Some(*id),
            _ => None,
        }
    }
}
