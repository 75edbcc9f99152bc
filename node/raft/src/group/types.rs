//! The types that openraft is built with. Commands are bytes here, so openraft is compiled once for all state machines.

use std::any::Any;
use std::fmt;

use bytes::Bytes;
use openraft::EmptyNode;
use openraft::alias::{EntryOf, LogIdOf, SnapshotMetaOf, StoredMembershipOf, VoteOf};
use serde::{Deserialize, Serialize};

use super::runtime::PacedRuntime;

openraft::declare_raft_types!(
    pub(super) Types: D = RawProposal, R = RawOutput, Node = EmptyNode, AsyncRuntime = PacedRuntime
);

pub(super) type Metrics = openraft::RaftMetrics<Types>;
pub(super) type RaftEntry = EntryOf<Types>;
pub(super) type LogId = LogIdOf<Types>;
pub(super) type Membership = StoredMembershipOf<Types>;
pub(super) type SnapshotMeta = SnapshotMetaOf<Types>;
pub(super) type Vote = VoteOf<Types>;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct RawProposal {
    pub(super) command: Bytes,
    pub(super) payload: Bytes,
}

/// A state machine's output. It never leaves its node, though openraft asks that it could.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct RawOutput {
    #[serde(skip)]
    pub(super) value: Option<Box<dyn Any + Send + Sync>>,
}

/// openraft logs proposals. They may hold keys and users' data, so only their size is shown.
impl fmt::Display for RawProposal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "a proposal of {} bytes", self.command.len() + self.payload.len())
    }
}

impl fmt::Debug for RawProposal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// About how much memory, disk and network an entry takes.
pub(super) fn entry_bytes(entry: &RaftEntry) -> usize {
    const OVERHEAD: usize = 256;
    match &entry.payload {
        openraft::EntryPayload::Normal(proposal) => OVERHEAD + proposal.command.len() + proposal.payload.len(),
        _ => OVERHEAD,
    }
}
