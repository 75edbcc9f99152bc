//! openraft, given a log, a state machine and a network. The catalog and the data groups share one set of types, so
//! that openraft is compiled once.

mod log;
mod machine;
mod network;
pub(crate) mod stored;

use std::collections::BTreeSet;
use std::fmt;

use bytes::Bytes;
use openraft::alias::{EntryOf, LogIdOf, SnapshotMetaOf, StoredMembershipOf, VoteOf};
use openraft::{Config, EmptyNode, SnapshotPolicy};
use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

pub(crate) use self::log::Log;
pub(crate) use self::machine::StateMachine;
pub(crate) use self::network::{Network, RaftCall};
use crate::catalog::{AppChange, MemberChange};
use crate::replica::ShardChange;
use crate::{NodeId, Place};

openraft::declare_raft_types!(pub(crate) Types: D = Proposal, R = Result<Output>, Node = EmptyNode);

pub(crate) type Raft = openraft::Raft<Types, StateMachine>;
pub(crate) type Metrics = openraft::RaftMetrics<Types>;
pub(crate) type Entry = EntryOf<Types>;
pub(crate) type LogId = LogIdOf<Types>;
pub(crate) type Membership = StoredMembershipOf<Types>;
pub(crate) type SnapshotMeta = SnapshotMetaOf<Types>;
pub(crate) type Vote = VoteOf<Types>;

pub(crate) fn config() -> Result<Config> {
    let config = Config {
        // A follower waits out the leader's lease, which is the longest timeout, and then its own: 1.5 to 2 s.
        heartbeat_interval: 150,
        election_timeout_min: 500,
        election_timeout_max: 1000,
        enable_pre_vote: Some(true),
        // A leader that can send and not hear falls silent, so that the others elect a new one.
        quorum_loss_probe_interval: Some(2500),
        // The commit index is not stored, so a restarted leader must win a new term before it serves reads.
        enable_leader_restore: Some(false),
        // A follower whose folder was put back from a copy must not stop its leader.
        allow_log_reversion: Some(true),
        backoff: "50ms 100ms ...400ms".to_owned(),
        // openraft's own limits count entries. The replica's upkeep bounds the log in bytes and in time.
        snapshot_policy: SnapshotPolicy::Never,
        max_in_snapshot_log_to_keep: u64::MAX,
        ..Config::default()
    };
    config.validate().map_err(Error::internal)
}

/// What a log entry carries.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Proposal {
    pub(crate) id: RequestId,
    pub(crate) command: Command,
    /// The bulk of the command, if it has any.
    pub(crate) payload: Bytes,
}

/// Makes a proposal that is sent twice apply once.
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
}

impl Command {
    /// Whether it is to be refused while the disk is nearly full. The others are small, or make room.
    pub(crate) fn takes_room(&self) -> bool {
        matches!(
            self,
            Self::Documents(_)
                | Self::RestoreRows(_)
                | Self::Shard { change: ShardChange::AddBatch { .. } | ShardChange::BeginMerge { .. }, .. }
        )
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) enum Output {
    Done,
    /// The command's condition did not hold, or there was nothing to do.
    Unchanged,
    Id(u64),
    Place(Place),
    Bytes(Bytes),
}

impl Output {
    pub(crate) fn done_if(changed: bool) -> Self {
        if changed { Self::Done } else { Self::Unchanged }
    }

    pub(crate) fn id(self) -> Result<u64> {
        if let Self::Id(id) = self { Ok(id) } else { Err(self.unexpected()) }
    }

    pub(crate) fn place(self) -> Result<Place> {
        if let Self::Place(place) = self { Ok(place) } else { Err(self.unexpected()) }
    }

    pub(crate) fn bytes(self) -> Result<Bytes> {
        if let Self::Bytes(bytes) = self { Ok(bytes) } else { Err(self.unexpected()) }
    }

    fn unexpected(self) -> Error {
        Error::internal(format!("a command gave the wrong kind of output: {self:?}"))
    }
}

/// openraft logs proposals. They may hold keys and users' data, so only their ids are shown.
impl fmt::Display for Proposal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "request {} of node {}", self.id.number, self.id.node)
    }
}

impl fmt::Debug for Proposal {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}

/// About how much memory, disk and network an entry takes.
pub(crate) fn entry_bytes(entry: &Entry) -> usize {
    const OVERHEAD: usize = 256;
    match &entry.payload {
        openraft::EntryPayload::Normal(proposal) => OVERHEAD + proposal.payload.len(),
        _ => OVERHEAD,
    }
}
