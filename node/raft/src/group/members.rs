//! Moves a group to other nodes, one safe step at a time.
//!
//! A node is added as a learner, votes once it has caught up, and is removed only after it has stopped voting.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use openraft::{ChangeMembers, EmptyNode, LogIdOptionExt};
use volans_shared::{Error, Result};

use super::Consensus;
use super::status::View;
use crate::NodeId;

const CHANGE_TIMEOUT: Duration = Duration::from_secs(5);
const HAND_OVER_TIMEOUT: Duration = Duration::from_millis(500);
const CATCH_UP_POLL: Duration = Duration::from_millis(20);

/// The members that a group should have.
#[derive(Clone, Debug, Default)]
pub struct Target {
    pub voters: BTreeSet<NodeId>,
    /// Nodes that follow the log without a vote. Any that is also among the voters is a voter.
    pub learners: BTreeSet<NodeId>,
    /// The mark that new replicas are [created](super::create_group) with. None votes before it has this index.
    pub since: u64,
}

/// What the leader should do next to reach a [`Target`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Step {
    /// The members are the target's, as of this index of the log.
    Done {
        index: u64,
    },
    Change(Change),
    HandOver(NodeId),
    /// A change has yet to commit, or a node to catch up.
    Wait,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    AddLearners(BTreeSet<NodeId>),
    SetVoters(BTreeSet<NodeId>),
    RemoveLearners(BTreeSet<NodeId>),
}

impl Consensus {
    /// Only a leader's answer means anything.
    pub fn next_step(&self, target: &Target) -> Step {
        self.view(|view| next_step(view, target))
    }

    pub async fn take(&self, step: Step) -> Result<()> {
        match step {
            Step::Done { .. } => {}
            Step::Change(change) => self.change_members(change).await?,
            Step::HandOver(node) => self.hand_over(node).await?,
            Step::Wait => tokio::time::sleep(CATCH_UP_POLL).await,
        }
        Ok(())
    }

    /// Asks another voter to lead, and waits a moment for it to do so.
    pub async fn hand_over(&self, successor: NodeId) -> Result<()> {
        tracing::info!(group = self.id, to = successor, "handing over the lead");
        self.check(self.raft.trigger().transfer_leader(successor).await)?;
        self.raft.wait(Some(self.peers.patience(HAND_OVER_TIMEOUT))).current_leader(successor, "hand over").await.ok();
        Ok(())
    }

    /// Hands over to any voter that keeps up, which spares the group the pause of an election when this replica stops.
    pub async fn resign(&self) {
        let me = self.peers.me();
        let find =
            |view: &View| view.metrics.membership_config.voter_ids().find(|&node| node != me && view.keeps_up(node));
        if let Some(successor) = self.view(find) {
            self.hand_over(successor).await.ok();
        }
    }

    async fn change_members(&self, change: Change) -> Result<()> {
        tracing::info!(group = self.id, ?change, "changing a group's members");
        let change = match change {
            Change::AddLearners(nodes) => {
                ChangeMembers::AddNodes(nodes.into_iter().map(|node| (node, EmptyNode {})).collect::<BTreeMap<_, _>>())
            }
            Change::SetVoters(voters) => ChangeMembers::ReplaceAllVoters(voters),
            Change::RemoveLearners(nodes) => ChangeMembers::RemoveNodes(nodes),
        };
        let changed =
            tokio::time::timeout(self.peers.patience(CHANGE_TIMEOUT), self.raft.change_membership(change, true));
        changed.await.map_err(Error::unavailable)?.map(drop).map_err(Error::unavailable)
    }
}

fn next_step(view: &View, target: &Target) -> Step {
    let (current, me) = (&view.metrics.membership_config, view.metrics.id);
    if current.log_id() != view.metrics.committed_membership_config.log_id() {
        return Step::Wait;
    }
    let nodes: BTreeSet<NodeId> = current.nodes().map(|(node, _)| *node).collect();
    let voters: BTreeSet<NodeId> = current.voter_ids().collect();
    let wanted = &target.voters | &target.learners;
    if !wanted.is_subset(&nodes) {
        return Step::Change(Change::AddLearners(&wanted - &nodes));
    }
    let successor = target.voters.intersection(&voters).find(|&&node| view.keeps_up(node));
    if let Some(&successor) = successor.filter(|_| !target.voters.contains(&me)) {
        return Step::HandOver(successor);
    }
    if current.membership().get_joint_config().as_slice() != std::slice::from_ref(&target.voters) {
        let is_ready = |&node: &NodeId| view.keeps_up(node) && view.matched(node) >= Some(target.since);
        // A change that the new voters cannot commit would stop the group, and could not be taken back.
        let has_quorum = 2 * target.voters.iter().filter(|&&node| view.keeps_up(node)).count() > target.voters.len();
        let is_safe = has_quorum && target.voters.difference(&voters).all(is_ready);
        return if is_safe { Step::Change(Change::SetVoters(target.voters.clone())) } else { Step::Wait };
    }
    if nodes != wanted {
        return Step::Change(Change::RemoveLearners(&nodes - &wanted));
    }
    Step::Done { index: current.log_id().index().unwrap_or(0) }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use openraft::impls::leader_id_adv::LeaderId;
    use tokio::time::Instant;

    use super::*;
    use crate::group::runtime::PacedInstant;
    use crate::group::types::{LogId, Membership, Metrics};

    /// The next step of node 1, which leads the voters 1, 2 and 3 and the learner 4.
    fn step(voters: BTreeSet<NodeId>, heard: &[NodeId]) -> Step {
        let (last, now) = (LogId::new(LeaderId { term: 1, node_id: 1 }, 9), Instant::now());
        let members = openraft::Membership::new_with_defaults(vec![BTreeSet::from([1, 2, 3])], 1..=4);
        let mut metrics = Metrics::new_initial(1);
        metrics.membership_config = Arc::new(Membership::new(Some(last), members));
        metrics.committed_membership_config = metrics.membership_config.clone();
        metrics.last_log_index = Some(last.index);
        metrics.replication = Some((1..=4).map(|node| (node, Some(last))).collect());
        metrics.heartbeat = Some(heard.iter().map(|&node| (node, Some(PacedInstant(now).into()))).collect());
        next_step(&View { metrics: &metrics, now }, &Target { voters, ..Target::default() })
    }

    #[test]
    fn voters_change_only_once_a_majority_of_the_new_ones_and_every_newcomer_keep_up() {
        let cases: [(&[NodeId], &[NodeId], bool); 5] = [
            (&[1, 2], &[2], true),
            (&[1, 2], &[3, 4], false),
            (&[1, 2, 4], &[4], true),
            (&[1, 2, 4], &[2, 3], false),
            (&[1, 2, 3, 4], &[4], false),
        ];
        for (target, heard, changes) in cases {
            let voters: BTreeSet<NodeId> = target.iter().copied().collect();
            let expected = if changes { Step::Change(Change::SetVoters(voters.clone())) } else { Step::Wait };
            assert_eq!(step(voters, heard), expected, "{target:?}, {heard:?}");
        }
    }
}
