//! What a group asks of its state machine.

use std::sync::Arc;

use bytes::Bytes;
use openraft::{EntryPayload, LogIdOptionExt};
use serde::Serialize;
use serde::de::DeserializeOwned;
use volans_shared::Result;

use super::stored;
use super::types::{LogId, Membership, RaftEntry, SnapshotMeta};
use crate::NodeId;
use crate::transport::Stream;

/// The state that a group replicates.
///
/// The methods that are not `async` may block, except for `applied`. An error or a panic in one of them stops this
/// replica and no other, so a refusal that every replica would give belongs in the output.
pub trait StateMachine: Send + Sync + 'static {
    /// Stored in the log by position, so it may only gain variants at the end of its enums.
    type Command: Serialize + DeserializeOwned + Send;
    type Output: Send + Sync + 'static;
    type Snapshot: Send + Sync + 'static;

    fn applied(&self) -> Applied;

    /// Applies the entries in order, [advances](Applied::advance) its position with each, and returns an output for each.
    /// None of this need be durable: after a crash, the entries since the last checkpoint are applied again.
    fn apply(&self, entries: Vec<Entry<Self::Command>>) -> Result<Vec<Self::Output>>;

    /// Makes all that was applied durable, so that its entries can be purged.
    fn checkpoint(&self) -> Result<()>;

    /// A handle to the present state. It is taken often, and should be cheap.
    fn snapshot(&self) -> Result<(Applied, Self::Snapshot)>;

    /// Replaces the whole state, durably.
    fn install(&self, snapshot: Self::Snapshot) -> Result<()>;

    /// Talks to `receive_snapshot` on another node.
    fn send_snapshot(
        self: Arc<Self>,
        snapshot: Self::Snapshot,
        stream: &mut Stream,
    ) -> impl Future<Output = Result<()>> + Send;

    fn receive_snapshot(self: Arc<Self>, stream: &mut Stream) -> impl Future<Output = Result<Self::Snapshot>> + Send;
}

/// A committed entry of the log.
pub struct Entry<C> {
    /// Absent from Raft's own entries.
    pub proposal: Option<Proposal<C>>,
    id: LogId,
    membership: Option<Arc<Membership>>,
}

pub struct Proposal<C> {
    pub command: C,
    /// The bulk of the command, if it has any. The log keeps a large one in a file of its own.
    pub payload: Bytes,
}

impl<C> Entry<C> {
    pub fn index(&self) -> u64 {
        self.id.index
    }

    pub fn changes_members(&self) -> bool {
        self.membership.is_some()
    }

    /// An entry that no group has committed, for the tests of a state machine.
    pub fn of(index: u64, command: C, payload: Bytes) -> Self {
        let id = LogId::new(openraft::impls::leader_id_adv::LeaderId { term: 1, node_id: 1 }, index);
        Self { proposal: Some(Proposal { command, payload }), id, membership: None }
    }
}

impl<C: DeserializeOwned> Entry<C> {
    pub(super) fn decode(entry: RaftEntry) -> Result<Self> {
        let (id, mut proposal, mut membership) = (entry.log_id, None, None);
        match entry.payload {
            EntryPayload::Blank => {}
            EntryPayload::Membership(members) => membership = Some(Arc::new(Membership::new(Some(id), members))),
            EntryPayload::Normal(raw) => {
                proposal = Some(Proposal { command: stored::decode_command(&raw.command)?, payload: raw.payload });
            }
        }
        Ok(Self { proposal, id, membership })
    }
}

/// How far a state machine has applied its log, and who the members were there. It is stored with the state.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Applied {
    last: Option<LogId>,
    membership: Arc<Membership>,
}

impl Applied {
    pub fn advance<C>(&mut self, entry: &Entry<C>) {
        self.last = Some(entry.id);
        if let Some(membership) = &entry.membership {
            self.membership = membership.clone();
        }
    }

    /// The index of the last entry, or 0 if there is none.
    pub fn index(&self) -> u64 {
        self.last.index().unwrap_or(0)
    }

    /// The voters and the learners.
    pub fn nodes(&self) -> impl Iterator<Item = NodeId> {
        self.membership.nodes().map(|(node, _)| *node)
    }

    pub fn encode(&self) -> Result<Vec<u8>> {
        stored::encode_applied(self.last, &self.membership)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        stored::decode_applied(bytes).map(|(last, membership)| Self { last, membership: Arc::new(membership) })
    }

    pub(super) fn last(&self) -> Option<LogId> {
        self.last
    }

    pub(super) fn meta(&self) -> SnapshotMeta {
        SnapshotMeta { last_log_id: self.last, last_membership: Membership::clone(&self.membership) }
    }
}
