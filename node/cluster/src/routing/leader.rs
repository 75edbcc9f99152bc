//! Finds a group's leader by trying nodes.

use tokio::time::Instant;
use volans_raft::transport::Lane;
use volans_shared::{Error, Result};

use super::{RETRY_PAUSE, Router};
use crate::base::{GroupId, NodeId, Output};
use crate::calls::{Call, LeaderReply};
use crate::catalog::CATALOG;

impl Router {
    /// Tries nodes until one answers as the leader, with an index of its log. The outer error means that none did.
    pub(super) async fn ask_leader<F: Future<Output = LeaderReply>>(
        &self,
        group: GroupId,
        lane: Lane,
        call: &Call,
        here: impl Fn() -> F,
        mut until: Instant,
    ) -> Result<(u64, Result<Output>)> {
        let (mut hint, mut failure) = (None, None);
        for attempt in 0.. {
            let target = self.guess_leader(group, hint, attempt);
            let asked = async {
                if target == self.id() { Ok(here().await) } else { self.peers.call(target, lane, call).await }
            };
            let was_hinted = hint.take().is_some();
            match tokio::time::timeout_at(until, asked).await {
                Ok(Ok(LeaderReply::Done { index, result })) => {
                    self.leaders.lock().insert(group, target);
                    return Ok((index, result));
                }
                Ok(Ok(LeaderReply::NotLeader(leader))) => {
                    hint = leader.filter(|&leader| !self.peers.is_suspect(leader))
                }
                Ok(Err(error)) => failure = Some(error),
                Err(_) => break,
            }
            if hint.is_none() || was_hinted {
                until = until.min(Instant::now() + self.patience());
                tokio::time::sleep(RETRY_PAUSE).await;
                if Instant::now() >= until {
                    break;
                }
            }
        }
        let what = if group == CATALOG { "the catalog".to_owned() } else { format!("group {group}") };
        let cause = self.peers.fault().or(failure).map(|failure| format!(" ({failure})")).unwrap_or_default();
        Err(Error::unavailable(format!("{what} has no leader with a quorum{cause}")))
    }

    /// Every other attempt picks any of the group's nodes, in case what this node believes is out of date.
    fn guess_leader(&self, group: GroupId, hint: Option<NodeId>, attempt: usize) -> NodeId {
        let is_well = |node: &NodeId| !self.peers.is_suspect(*node);
        let believed = || {
            let own = self.replicas.get(group).ok().and_then(|replica| replica.raft.leader());
            own.or_else(|| self.leaders.lock().get(&group).copied()).filter(is_well)
        };
        hint.or_else(|| believed().filter(|_| attempt.is_multiple_of(2))).unwrap_or_else(|| {
            let holders = self.catalog().groups.get(&group).map(|placement| Vec::from_iter(placement.holders.clone()));
            let all = holders.filter(|_| group != CATALOG).unwrap_or_else(|| self.peers.known());
            let well: Vec<NodeId> = all.iter().copied().filter(is_well).collect();
            fastrand::choice(if well.is_empty() { all } else { well }).unwrap_or(self.id())
        })
    }
}
