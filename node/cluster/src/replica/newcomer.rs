//! Keeps a replica that joins a running group out of its quorums until it has caught up.
//!
//! Its node may have been a voter before, as the start of the log still says and a deposed leader still believes. It
//! would then vote again in terms that it has forgotten, give that leader a majority, or take itself for the only voter.
//! So it is created with the index of a membership that leaves it out, and trusts nothing older.

use std::sync::Arc;

use openraft::LogIdOptionExt;
use volans_shared::Result;

use super::{Replica, stopped};
use crate::compute::blocking;
use crate::raft::{Log, LogId, Membership, Metrics, RaftCall};
use crate::{GroupId, Node};

impl Replica {
    /// Makes the folder of an empty replica, unless it has one. As of the index `since`, this node is no voter.
    pub(crate) async fn create(node: &Node, group: GroupId, since: u64) -> Result<()> {
        let folder = node.folder().clone();
        blocking(move || folder.create_group(group, Log::joining_at(since)?)).await
    }

    /// Refuses what a peer may not ask of it yet.
    pub(crate) fn admit(&self, call: &RaftCall) -> Result<()> {
        match call {
            RaftCall::Append(request) => self.admit_leader(request.leader_commit),
            RaftCall::Vote(_) | RaftCall::PreVote(_) | RaftCall::TakeLead(_) => self.require_caught_up(),
        }
    }

    /// The true leader commits the members that this replica joined without its help, and so is soon let in.
    pub(crate) fn admit_leader(&self, committed: Option<LogId>) -> Result<()> {
        if committed.index() >= Some(self.log.joined_at()) { Ok(()) } else { self.require_caught_up() }
    }

    fn require_caught_up(&self) -> Result<()> {
        let has_caught_up = self.metrics(|metrics| self.trusts(&metrics.membership_config));
        if has_caught_up { Ok(()) } else { Err(stopped(self.group, "it is catching up")) }
    }

    pub(super) fn trusts(&self, membership: &Membership) -> bool {
        membership.log_id().index().unwrap_or(0) >= self.log.joined_at()
    }
}

pub(super) async fn campaign_once_caught_up(replica: Arc<Replica>) {
    let has_caught_up = |metrics: &Metrics| replica.trusts(&metrics.membership_config);
    if replica.raft.wait(None).metrics(has_caught_up, "catch up").await.is_ok() {
        replica.raft.runtime_config().elect(true);
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::ops::Range;
    use std::time::Duration;

    use openraft::EntryPayload;
    use openraft::impls::leader_id_adv::LeaderId;
    use openraft::raft::{AppendEntriesRequest, VoteRequest};

    use super::*;
    use crate::raft::{Entry, Types, Vote};
    use crate::{NodeId, Settings};

    const LEFT_AT: u64 = 20;

    /// Node 1 founds the group, hands it to node 2, and at last has it to itself again.
    fn entry(index: u64) -> Entry {
        let alone = |node: NodeId| {
            EntryPayload::Membership(openraft::Membership::new_with_defaults(vec![BTreeSet::from([node])], [1, 2]))
        };
        let payload = match index {
            0 | 30 => alone(1),
            LEFT_AT => alone(2),
            _ => EntryPayload::Blank,
        };
        let leader = if index < LEFT_AT { 1 } else { 2 };
        Entry { log_id: LogId::new(LeaderId { term: leader, node_id: leader }, index), payload }
    }

    fn append(indexes: Range<u64>, committed: u64) -> AppendEntriesRequest<Types> {
        AppendEntriesRequest {
            vote: Vote::new_committed(2, 2),
            prev_log_id: indexes.start.checked_sub(1).map(|index| entry(index).log_id),
            entries: indexes.map(entry).collect(),
            leader_commit: Some(entry(committed).log_id),
        }
    }

    async fn send(replica: &Replica, indexes: Range<u64>, committed: u64) {
        replica.admit(&RaftCall::Append(append(indexes.clone(), committed))).unwrap();
        assert!(replica.raft.append_entries(append(indexes, committed)).await.unwrap().is_success());
    }

    /// Whether it would hear a candidate, and a leader from before it left.
    fn admits(replica: &Replica) -> [bool; 2] {
        let calls = [RaftCall::Vote(VoteRequest::new(Vote::new(9, 2), None)), RaftCall::Append(append(8..8, 7))];
        calls.map(|call| replica.admit(&call).is_ok())
    }

    async fn open(node: &Node, group: GroupId, since: u64) -> Arc<Replica> {
        Replica::create(node, group, since).await.unwrap();
        let replica = Replica::open(node, group).await.unwrap();
        replica.start_chores(node);
        replica
    }

    async fn leads(replica: &Replica) {
        replica.raft.wait(Some(Duration::from_secs(90))).current_leader(1, "lead").await.unwrap();
    }

    async fn return_to_a_group(node: Node) -> Result<()> {
        let mut replica = open(&node, 100, LEFT_AT).await;
        send(&replica, 0..8, LEFT_AT).await;
        for group in [101, 102] {
            // One that believes the same entries shows that there was time to campaign.
            let credulous = open(&node, group, 0).await;
            send(&credulous, 0..8, 7).await;
            leads(&credulous).await;
            credulous.close().await;
            assert_eq!(replica.metrics(|metrics| metrics.vote), Vote::new_committed(2, 2));
            assert_eq!((admits(&replica), replica.is_alone()), ([false; 2], false));
            replica.close().await;
            replica = open(&node, 100, 0).await;
        }
        send(&replica, 8..31, LEFT_AT).await;
        leads(&replica).await;
        assert_eq!(admits(&replica), [true; 2]);
        replica.close().await;
        Ok(())
    }

    #[test]
    fn a_founder_that_returns_does_not_lead_on_the_strength_of_its_past() {
        let folder = tempfile::tempdir().unwrap();
        let node = Node::start(Settings::new(folder.path())).unwrap();
        futures::executor::block_on(node.attached(return_to_a_group(node.clone()))).unwrap();
        node.stop();
    }
}
