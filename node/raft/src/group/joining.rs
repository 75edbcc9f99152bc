//! Keeps a replica that joins a running group out of the group's quorums until it has caught up.
//!
//! Its node may have been a voter before. The start of the log still says so, and a deposed leader may still believe it.
//! The empty replica could then vote again in terms that it has forgotten, give that leader a majority, or take itself
//! for the only voter. So it is created with a mark: the index of a membership that leaves it out. It trusts no
//! membership from before that index.

use openraft::LogIdOptionExt;
use volans_shared::Result;
use volans_store::Folder;

use super::Consensus;
use super::log::Log;
use super::network::Call;
use super::types::{Membership, Metrics};
use crate::GroupId;

/// Makes the folder of an empty replica, unless it has one. As of the index `since`, this node is no voter. It blocks.
pub fn create_group(folder: &Folder, group: GroupId, since: u64) -> Result<()> {
    folder.create_group(group, Log::joining_at(since)?)
}

impl Consensus {
    /// Refuses what a peer may not ask of this replica yet.
    pub(super) fn admit(&self, call: &Call) -> Result<()> {
        // The true leader commits the membership of the mark without this replica's help, and so is soon let in.
        let committed_by_caller = match call {
            Call::Append(request) => request.leader_commit,
            Call::Snapshot(_, meta) => meta.last_log_id,
            Call::Vote(_) | Call::PreVote(_) | Call::TakeLead(_) => None,
        };
        let is_admitted = committed_by_caller.index() >= Some(self.log.joined_at())
            || self.metrics(|metrics| self.trusts(&metrics.membership_config));
        if is_admitted { Ok(()) } else { Err(self.stopped("it is catching up")) }
    }

    pub(super) fn trusts(&self, membership: &Membership) -> bool {
        is_since(membership, self.log.joined_at())
    }

    /// Lets the replica stand for election once it has caught up. The task ends with the replica.
    pub(super) fn campaign_once_caught_up(&self) {
        let (raft, mark) = (self.raft.clone(), self.log.joined_at());
        tokio::spawn(async move {
            let has_caught_up = |metrics: &Metrics| is_since(&metrics.membership_config, mark);
            if raft.wait(None).metrics(has_caught_up, "catch up").await.is_ok() {
                raft.runtime_config().elect(true);
            }
        });
    }
}

fn is_since(membership: &Membership, index: u64) -> bool {
    membership.log_id().index().unwrap_or(0) >= index
}
