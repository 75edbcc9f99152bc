//! What a replica does while it leads its group: moves the group to where the catalog wants it, hands over to the
//! preferred leader, and drops what the catalog has deleted.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use openraft::{ChangeMembers, EmptyNode, Instant as _, LogIdOptionExt};
use volans_shared::{Error, Result};

use super::{LeaderCall, Led, Replica, TICK, stopped};
use crate::catalog::{CATALOG, Catalog, MemberChange, Placement};
use crate::raft::{Command, Metrics};
use crate::{Node, NodeId};

/// A follower that was heard within a tick, and lacks no more entries than this, is keeping up.
const CLOSE_ENTRIES: u64 = 64;
/// The preferred leader must keep up for this long, so that a flapping node does not take the lead each time.
const PROBATION: Duration = Duration::from_secs(3);
const CHANGE_TIMEOUT: Duration = Duration::from_secs(5);
const CATCH_UP_POLL: Duration = Duration::from_millis(20);

enum Step {
    Change(ChangeMembers<NodeId, EmptyNode>),
    HandOver(NodeId),
    Report(MemberChange),
    Wait,
}

struct Leader {
    node: Node,
    replica: Arc<Replica>,
    probation_began: Instant,
    /// The applied indexes of this group and of the catalog when there was last nothing to drop.
    collected_at: (u64, u64),
}

pub(super) async fn lead(node: Node, replica: Arc<Replica>) {
    let mut leader = Leader { node, replica, probation_began: Instant::now(), collected_at: (0, 0) };
    loop {
        let catalog = leader.node.catalog();
        let is_moving = leader.work(&catalog).await.unwrap_or_else(|error| {
            tracing::debug!(group = leader.replica.group, %error, "a leader's work must wait");
            false
        });
        if is_moving {
            continue;
        }
        leader.node.await_members_change(&catalog).await;
    }
}

impl Leader {
    /// True if there is more to do at once.
    async fn work(&mut self, catalog: &Catalog) -> Result<bool> {
        if !self.replica.raft.is_leader() {
            self.probation_began = Instant::now();
            return Ok(false);
        }
        self.collect().await?;
        if self.next_step(catalog).is_none() {
            self.yield_to_preferred(catalog).await?;
            return Ok(false);
        }
        // Acting on an old catalog could make a voter of a node that has since deleted its replica.
        let catalog = self.node.latest_catalog().await?;
        // A deposed leader would report old voters, and the true ones would delete their replicas.
        if let Led::Elsewhere(_) = self.replica.lead(LeaderCall::ReadIndex).await {
            return Ok(false);
        }
        if let Some(step) = self.next_step(&catalog) {
            self.take(step).await?;
        }
        Ok(true)
    }

    fn next_step(&self, catalog: &Catalog) -> Option<Step> {
        let group = self.replica.group;
        let placement = catalog.groups.get(&group).filter(|placement| placement.holders.contains(&self.node.id()))?;
        // Every node follows the catalog.
        let learners = catalog.members.keys().filter(|_| group == CATALOG);
        let nodes = placement.target.iter().chain(learners).copied().collect();
        self.replica.metrics(|metrics| step_towards(metrics, placement, &nodes)).or_else(|| {
            let index = self.replica.metrics(|metrics| metrics.membership_config.log_id().index())?;
            let moved = MemberChange::Moved { group, version: placement.version, index };
            (!placement.is_at_rest()).then_some(Step::Report(moved))
        })
    }

    async fn take(&self, step: Step) -> Result<()> {
        let (raft, group) = (&self.replica.raft, self.replica.group);
        match step {
            Step::Change(change) => {
                tracing::info!(group, ?change, "changing a group's members");
                let changed = tokio::time::timeout(CHANGE_TIMEOUT, raft.change_membership(change, true)).await;
                changed.map_err(Error::unavailable)?.map_err(Error::unavailable)?;
            }
            Step::HandOver(node) => {
                tracing::info!(group, to = node, "handing over the lead");
                raft.trigger().transfer_leader(node).await.map_err(|fault| stopped(group, fault))?;
                tokio::time::sleep(TICK).await;
            }
            Step::Report(moved) => drop(self.node.change_members(moved).await?),
            Step::Wait => tokio::time::sleep(CATCH_UP_POLL).await,
        }
        Ok(())
    }

    async fn yield_to_preferred(&mut self, catalog: &Catalog) -> Result<()> {
        let placement = catalog.groups.get(&self.replica.group);
        let preferred = placement.and_then(|group| group.preferred_leader.filter(|node| group.voters.contains(node)));
        let is_fit =
            |node: &NodeId| *node != self.node.id() && self.replica.metrics(|metrics| keeps_up(metrics, *node));
        match preferred.filter(is_fit) {
            Some(_) if self.probation_began.elapsed() < PROBATION => return Ok(()),
            Some(node) => self.take(Step::HandOver(node)).await?,
            None => {}
        }
        self.probation_began = Instant::now();
        Ok(())
    }

    async fn collect(&mut self) -> Result<()> {
        let state = self.replica.machine.state().clone();
        let catalog = self.node.replica(CATALOG)?.machine.state().clone();
        let (now, catalog) = ((state.applied_index(), catalog.applied_index()), catalog.catalog);
        if now == self.collected_at {
            return Ok(());
        }
        let deleted = catalog.deleted_among(state.shards.keys().chain(state.collections.iter()).copied());
        let loads = state.shards.values().flat_map(|shard| &shard.batches).filter_map(|batch| batch.load);
        let abandoned: BTreeSet<u64> = loads.filter(|load| catalog.loads.abandoned.contains(load)).collect();
        if !deleted.is_empty() || !abandoned.is_empty() {
            self.node.propose(self.replica.group, Command::Collect { deleted, abandoned }).await?;
        }
        self.collected_at = now;
        Ok(())
    }
}

impl Replica {
    /// Before this node stops: spares the group the pause of an election.
    pub(crate) async fn resign(&self) {
        let successor = |metrics: &Metrics| {
            metrics.membership_config.voter_ids().find(|&voter| voter != metrics.id && keeps_up(metrics, voter))
        };
        let Some(successor) = self.metrics(successor) else { return };
        if self.raft.trigger().transfer_leader(successor).await.is_ok() {
            self.raft.wait(Some(TICK)).current_leader(successor, "resign").await.ok();
        }
    }
}

/// A node is added as a learner, votes once it has caught up, and is removed only after it has stopped voting.
fn step_towards(metrics: &Metrics, placement: &Placement, wanted: &BTreeSet<NodeId>) -> Option<Step> {
    let membership = metrics.membership_config.membership();
    let nodes: BTreeSet<NodeId> = membership.nodes().map(|(node, _)| *node).collect();
    let voters: BTreeSet<NodeId> = membership.voter_ids().collect();
    if metrics.membership_config.log_id() != metrics.committed_membership_config.log_id() {
        return Some(Step::Wait);
    }
    let missing: BTreeMap<_, _> = wanted.difference(&nodes).map(|&node| (node, EmptyNode {})).collect();
    if !missing.is_empty() {
        return Some(Step::Change(ChangeMembers::AddNodes(missing)));
    }
    let successor = placement.target.intersection(&voters).find(|&&node| keeps_up(metrics, node));
    if let Some(&successor) = successor.filter(|_| !placement.target.contains(&metrics.id)) {
        return Some(Step::HandOver(successor));
    }
    if membership.get_joint_config().as_slice() != std::slice::from_ref(&placement.target) {
        let is_ready = |&node: &NodeId| keeps_up(metrics, node) && matched(metrics, node) >= Some(placement.since);
        // A change that the new voters cannot commit would stop the group, and could not be taken back.
        let has_quorum =
            2 * placement.target.iter().filter(|&&node| keeps_up(metrics, node)).count() > placement.target.len();
        let change = Step::Change(ChangeMembers::ReplaceAllVoters(placement.target.clone()));
        return Some(if has_quorum && placement.target.difference(&voters).all(is_ready) {
            change
        } else {
            Step::Wait
        });
    }
    let spare: BTreeSet<NodeId> = nodes.difference(wanted).copied().collect();
    (!spare.is_empty()).then_some(Step::Change(ChangeMembers::RemoveNodes(spare)))
}

fn matched(metrics: &Metrics, node: NodeId) -> Option<u64> {
    metrics.replication.as_ref()?.get(&node)?.index()
}

fn keeps_up(metrics: &Metrics, node: NodeId) -> bool {
    let is_close =
        matched(metrics, node).is_some_and(|matched| Some(matched + CLOSE_ENTRIES) >= metrics.last_log_index);
    node == metrics.id || (is_close && is_heard_within(metrics, node, TICK))
}

pub(super) fn is_heard_within(metrics: &Metrics, node: NodeId, time: Duration) -> bool {
    let heard = metrics.heartbeat.as_ref().and_then(|heard| heard.get(&node)?.as_ref());
    heard.is_some_and(|at| at.elapsed() < time)
}

#[cfg(test)]
mod tests {
    use openraft::impls::leader_id_adv::LeaderId;

    use super::*;
    use crate::raft::{LogId, Membership};

    /// The next step of node 1, which leads the voters 1, 2 and 3 and the learner 4.
    fn step(target: &[NodeId], heard: &[NodeId]) -> Option<Step> {
        let last = LogId::new(LeaderId { term: 1, node_id: 1 }, 9);
        let members = openraft::Membership::new_with_defaults(vec![BTreeSet::from([1, 2, 3])], 1..=4);
        let mut metrics = Metrics::new_initial(1);
        metrics.membership_config = Arc::new(Membership::new(Some(last), members));
        metrics.committed_membership_config = metrics.membership_config.clone();
        metrics.last_log_index = Some(last.index);
        metrics.replication = Some((1..=4).map(|node| (node, Some(last))).collect());
        // In the future, so that they stay heard however slowly this runs.
        let lately = openraft::TokioInstant::now() + Duration::from_secs(3600);
        metrics.heartbeat = Some(heard.iter().map(|&node| (node, Some(lately.into()))).collect());
        let target: BTreeSet<NodeId> = target.iter().copied().collect();
        step_towards(&metrics, &Placement { target: target.clone(), ..Placement::default() }, &target)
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
            match step(target, heard) {
                Some(Step::Change(ChangeMembers::ReplaceAllVoters(voters))) => {
                    assert!(changes && voters.iter().eq(target), "{target:?}, {heard:?}");
                }
                step => assert!(!changes && matches!(step, Some(Step::Wait)), "{target:?}, {heard:?}"),
            }
        }
    }
}
