//! What a replica knows of its group.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use openraft::LogIdOptionExt;
use openraft::async_runtime::WatchReceiver;
use tokio::time::Instant;

use super::Consensus;
use super::types::Metrics;
use crate::NodeId;

/// A leader that has not heard from a quorum for this long hands its waiting writes back.
const QUORUM_SILENCE: Duration = Duration::from_millis(1500);
/// A follower keeps up if it was heard this lately, and lacks no more entries than this.
const FOLLOWER_SILENCE: Duration = Duration::from_millis(600);
const FOLLOWER_LAG_ENTRIES: u64 = 64;
/// A group is stalled once an entry has waited this long for its quorum.
const STALL: Duration = Duration::from_secs(3);

#[derive(Clone, Debug, Default)]
pub struct Status {
    /// The leader, as far as this replica knows.
    pub leader: Option<NodeId>,
    pub is_leader: bool,
    /// Whether it leads, and has heard from a quorum lately.
    pub has_quorum: bool,
    /// Whether it leads, and an entry has waited long for its quorum.
    pub is_stalled: bool,
    pub term: u64,
    pub voters: BTreeSet<NodeId>,
    pub applied: u64,
    /// How many entries are not purged yet.
    pub log_entries: u64,
    /// The other voters and the learners, if it leads.
    pub followers: BTreeMap<NodeId, Follower>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Follower {
    /// The last index that it is known to have.
    pub matched: Option<u64>,
    pub is_heard: bool,
    pub keeps_up: bool,
}

/// openraft's metrics at one time of the slowed clock, which all the times in them are of.
pub(super) struct View<'a> {
    pub(super) metrics: &'a Metrics,
    pub(super) now: Instant,
}

impl View<'_> {
    pub(super) fn matched(&self, node: NodeId) -> Option<u64> {
        self.metrics.replication.as_ref()?.get(&node)?.index()
    }

    pub(super) fn is_heard_within(&self, node: NodeId, time: Duration) -> bool {
        let heard_at = self.metrics.heartbeat.as_ref().and_then(|heard| heard.get(&node)?.as_ref());
        heard_at.is_some_and(|at| self.now - at.0 < time)
    }

    pub(super) fn keeps_up(&self, node: NodeId) -> bool {
        let is_close = self.matched(node).map(|matched| matched + FOLLOWER_LAG_ENTRIES) >= self.metrics.last_log_index;
        node == self.metrics.id || (is_close && self.is_heard_within(node, FOLLOWER_SILENCE))
    }

    fn has_quorum(&self) -> bool {
        let metrics = self.metrics;
        let is_sole_voter = metrics.membership_config.voter_ids().eq([metrics.id]);
        let is_heard = metrics.last_quorum_acked.as_ref().is_some_and(|at| self.now - at.0 < QUORUM_SILENCE);
        metrics.running_state.is_ok() && metrics.state.is_leader() && (is_sole_voter || is_heard)
    }

    fn followers(&self) -> BTreeMap<NodeId, Follower> {
        let others = self.metrics.replication.iter().flatten().filter(|(node, _)| **node != self.metrics.id);
        let follower = |node| Follower {
            matched: self.matched(node),
            is_heard: self.is_heard_within(node, QUORUM_SILENCE),
            keeps_up: self.keeps_up(node),
        };
        others.map(|(&node, _)| (node, follower(node))).collect()
    }
}

impl Consensus {
    pub fn status(&self) -> Status {
        self.view(|view| {
            let metrics = view.metrics;
            let waiting_since = self.log.appended_at(metrics.local_committed.next_index());
            let is_leader = metrics.state.is_leader();
            Status {
                leader: metrics.current_leader,
                is_leader,
                has_quorum: view.has_quorum(),
                is_stalled: is_leader && waiting_since.is_some_and(|at| at.elapsed() > self.peers.patience(STALL)),
                term: metrics.current_term,
                voters: metrics.membership_config.voter_ids().collect(),
                applied: metrics.last_applied.index().unwrap_or(0),
                log_entries: metrics
                    .last_log_index
                    .map_or(0, |last| last + 1)
                    .saturating_sub(metrics.purged.next_index()),
                followers: view.followers(),
            }
        })
    }

    pub fn leader(&self) -> Option<NodeId> {
        self.metrics(|metrics| metrics.current_leader)
    }

    /// For a moment after a failover, two replicas may both think so.
    pub fn is_leader(&self) -> bool {
        self.raft.is_leader()
    }

    /// Whether it leads, and has heard from a quorum lately.
    pub fn has_quorum(&self) -> bool {
        self.view(|view| view.has_quorum())
    }

    /// Whether a follower of this leader answers and has nearly all of the log.
    pub fn keeps_up(&self, node: NodeId) -> bool {
        self.view(|view| view.keeps_up(node))
    }

    pub(super) fn metrics<T>(&self, read: impl FnOnce(&Metrics) -> T) -> T {
        read(&self.metrics.borrow_watched())
    }

    pub(super) fn view<T>(&self, read: impl FnOnce(&View) -> T) -> T {
        let now = self.peers.pace().now();
        self.metrics(|metrics| read(&View { metrics, now }))
    }
}
