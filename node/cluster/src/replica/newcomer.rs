//! Keeps a replica that joins a running group out of elections until it has caught up.
//!
//! Its node may have been a voter before, and the log that it is sent still says so. Part way through, it would vote
//! again in terms that it has forgotten, or take itself for the only voter and lead a second history of the group. So it
//! is created with the index of a membership that leaves it out, and trusts none that is older.

use std::sync::Arc;

use openraft::LogIdOptionExt;
use volans_shared::Result;

use super::Replica;
use crate::compute::blocking;
use crate::raft::{Log, Membership, Metrics};
use crate::{GroupId, Node};

impl Replica {
    /// Makes the folder of an empty replica, unless it has one. As of the index `since`, this node is no voter.
    pub(crate) async fn create(node: &Node, group: GroupId, since: u64) -> Result<()> {
        let folder = node.folder().clone();
        blocking(move || folder.create_group(group, Log::joining_at(since)?)).await
    }

    pub(crate) fn may_vote(&self) -> bool {
        self.metrics(|metrics| self.trusts(&metrics.membership_config))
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
    use openraft::raft::AppendEntriesRequest;

    use super::*;
    use crate::raft::{Entry, LogId, Vote};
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

    async fn send(replica: &Replica, indexes: Range<u64>) {
        let request = AppendEntriesRequest {
            vote: Vote::new_committed(2, 2),
            prev_log_id: indexes.start.checked_sub(1).map(|index| entry(index).log_id),
            entries: indexes.map(entry).collect(),
            leader_commit: None,
        };
        assert!(replica.raft.append_entries(request).await.unwrap().is_success());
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
        send(&replica, 0..8).await;
        for group in [101, 102] {
            // One that believes the same entries shows that there was time to campaign.
            let credulous = open(&node, group, 0).await;
            send(&credulous, 0..8).await;
            leads(&credulous).await;
            credulous.close().await;
            assert_eq!(replica.metrics(|metrics| metrics.vote), Vote::new_committed(2, 2));
            assert!(!replica.may_vote() && !replica.is_alone());
            replica.close().await;
            replica = open(&node, 100, 0).await;
        }
        send(&replica, 8..31).await;
        leads(&replica).await;
        assert!(replica.may_vote());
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
