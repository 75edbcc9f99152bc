//! Takes a write to its group's leader, wherever that is, and makes a read linearizable.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::Mutex;
use volans_shared::{Error, Result};

use super::Node;
use crate::catalog::{AppChange, CATALOG, Catalog, MemberChange};
use crate::compute::Allowance;
use crate::peers::Call;
use crate::raft::{Command, Output, Proposal, RequestId};
use crate::replica::{LeaderCall, Led, Replica};
use crate::transport::Lane;
use crate::{GroupId, NodeId, Request};

/// How long a request waits for a leader or a quorum: enough for an election, and a second one.
pub(crate) const PATIENCE: Duration = Duration::from_secs(4);
pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(25);
/// The longest that a live leader may take over a write.
const WRITE_TIMEOUT: Duration = Duration::from_secs(300);
const MAX_PAYLOAD_BYTES: usize = 512 << 20;
const BULK_BYTES: usize = 256 << 10;

/// The writes that this node has sent and not seen the end of.
pub(super) struct Writes {
    run: u64,
    awaited: Mutex<Awaited>,
    bytes: Allowance,
    /// Who last answered as each group's leader.
    leaders: Mutex<HashMap<GroupId, NodeId>>,
}

#[derive(Default)]
struct Awaited {
    last_number: u64,
    requests: BTreeSet<(GroupId, u64)>,
}

struct Ticket<'a> {
    writes: &'a Writes,
    group: GroupId,
    id: RequestId,
}

impl Writes {
    pub(super) fn new(run: u64, bytes: u64) -> Self {
        Self { run, awaited: Mutex::default(), bytes: Allowance::new(bytes), leaders: Mutex::default() }
    }

    fn ticket(&self, node: NodeId, group: GroupId) -> Ticket<'_> {
        let mut awaited = self.awaited.lock();
        awaited.last_number += 1;
        let number = awaited.last_number;
        awaited.requests.insert((group, number));
        let oldest_awaited = awaited.requests.range((group, 0)..).next().map_or(number, |(_, oldest)| *oldest);
        Ticket { writes: self, group, id: RequestId { node, run: self.run, number, oldest_awaited } }
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        self.writes.awaited.lock().requests.remove(&(self.group, self.id.number));
    }
}

impl Node {
    /// Tells this run of the node from the others.
    pub(crate) fn run_id(&self) -> u64 {
        self.0.writes.run
    }

    pub(crate) async fn propose(&self, group: GroupId, command: Command) -> Result<Output> {
        self.propose_with(group, command, Bytes::new()).await
    }

    /// Has the command applied once, whatever becomes of leaders or of this future. A change to the catalog is in this
    /// node's own replica when this returns.
    pub(crate) async fn propose_with(&self, group: GroupId, command: Command, payload: Bytes) -> Result<Output> {
        if payload.len() > MAX_PAYLOAD_BYTES {
            return Err(Error::limit(format!(
                "one write may take {} MiB once encoded: split it",
                MAX_PAYLOAD_BYTES >> 20
            )));
        }
        let node = self.clone();
        self.detached(async move {
            let _room = node.0.writes.bytes.take(payload.len() as u64).await?;
            let ticket = node.0.writes.ticket(node.id(), group);
            let call = LeaderCall::Propose(Proposal { id: ticket.id, command, payload });
            let (index, output) = node
                .at_leader(group, call, Instant::now() + WRITE_TIMEOUT)
                .await
                .map_err(|error| Error::unavailable(format!("{error}; the write may or may not take effect")))?;
            if group == CATALOG && !node.replica(CATALOG)?.has_applied_by(index, Instant::now() + PATIENCE).await {
                return Err(lagging(&node, CATALOG));
            }
            output
        })
        .await
    }

    pub(crate) async fn change_members(&self, change: MemberChange) -> Result<Output> {
        self.propose(CATALOG, Command::Members(change)).await
    }

    pub(crate) async fn change_catalog(&self, change: AppChange) -> Result<Output> {
        self.propose(CATALOG, Command::Applications(change)).await
    }

    /// Waits until this replica has applied every write that was acknowledged before now.
    pub(crate) async fn barrier(&self, replica: &Arc<Replica>, until: Instant) -> Result<()> {
        if replica.is_alone() {
            return Ok(());
        }
        let (node, replica) = (self.clone(), replica.clone());
        self.attached(async move {
            let (index, _) = node.at_leader(replica.group, LeaderCall::ReadIndex, until).await?;
            if !replica.has_applied_by(index, until).await {
                return Err(lagging(&node, replica.group));
            }
            replica.note_recovery();
            Ok(())
        })
        .await
    }

    /// The catalog, with every change that was acknowledged before the request began, unless the request is stale.
    pub(crate) async fn catalog_for(&self, request: &Request) -> Result<Arc<Catalog>> {
        let replica = self.replica(CATALOG)?;
        let is_empty = replica.machine.state().catalog.members.is_empty();
        if (!request.is_stale() || is_empty) && !request.has_seen_catalog().load(Ordering::SeqCst) {
            self.barrier(&replica, request.within(PATIENCE)).await?;
            request.has_seen_catalog().store(true, Ordering::SeqCst);
        }
        Ok(self.catalog())
    }

    pub(crate) async fn latest_catalog(&self) -> Result<Arc<Catalog>> {
        self.catalog_for(&Request::default()).await
    }

    pub(crate) async fn lead(&self, group: GroupId, call: LeaderCall) -> Led {
        match self.replica(group) {
            Ok(replica) => replica.lead(call).await,
            Err(_) => Led::Elsewhere(None),
        }
    }

    /// Tries nodes until one answers as the leader. The outer error means that none did.
    async fn at_leader(&self, group: GroupId, call: LeaderCall, mut until: Instant) -> Result<(u64, Result<Output>)> {
        let is_bulk = matches!(&call, LeaderCall::Propose(proposal) if proposal.payload.len() >= BULK_BYTES);
        let (mut hint, mut failure) = (None, None);
        for attempt in 0.. {
            let target = self.guess_leader(group, hint, attempt);
            let asked = async {
                if target == self.id() {
                    return Ok(self.lead(group, call.clone()).await);
                }
                self.network()
                    .call(target, if is_bulk { Lane::Bulk } else { Lane::Calls }, Call::Lead(group, call.clone()))
                    .await
            };
            let was_hinted = hint.take().is_some();
            match tokio::time::timeout_at(until.into(), asked).await {
                Ok(Ok(Led::Done { index, result })) => {
                    self.0.writes.leaders.lock().insert(group, target);
                    return Ok((index, result));
                }
                Ok(Ok(Led::Elsewhere(leader))) => hint = leader.filter(|&leader| !self.network().is_suspect(leader)),
                Ok(Err(error)) => failure = Some(error),
                Err(_) => break,
            }
            if hint.is_none() || was_hinted {
                until = until.min(Instant::now() + PATIENCE);
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        }
        let what = if group == CATALOG { "the catalog".to_owned() } else { format!("group {group}") };
        let cause = failure.map(|failure| format!(" ({failure})")).unwrap_or_default();
        Err(Error::unavailable(format!("{what} has no leader with a quorum{cause}")))
    }

    /// Every other attempt goes round the group's nodes, in case what this node believes is out of date.
    fn guess_leader(&self, group: GroupId, hint: Option<NodeId>, attempt: usize) -> NodeId {
        let is_well = |node: &NodeId| !self.network().is_suspect(*node);
        let believed = || {
            let own = self.replica(group).ok().and_then(|replica| replica.metrics(|metrics| metrics.current_leader));
            own.or_else(|| self.0.writes.leaders.lock().get(&group).copied()).filter(is_well)
        };
        hint.or_else(|| believed().filter(|_| attempt.is_multiple_of(2))).unwrap_or_else(|| {
            let holders = self.catalog().groups.get(&group).map(|placement| Vec::from_iter(placement.holders.clone()));
            let all = holders.filter(|_| group != CATALOG).unwrap_or_else(|| self.network().known());
            let well: Vec<NodeId> = all.iter().copied().filter(is_well).collect();
            let pool = if well.is_empty() { all } else { well };
            fastrand::choice(pool).unwrap_or(self.id())
        })
    }
}

fn lagging(node: &Node, group: GroupId) -> Error {
    Error::unavailable(format!("node {} is still catching up with group {group}", node.id()))
}
