//! Pins: a hold on one replica's state at one moment, and the leases that keep pins for a snapshot between its reads.

use std::collections::BTreeMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;
use volans_shared::{Error, Result};
use volans_store::documents::Reader;
use volans_store::redb::ReadTransaction;

use crate::base::{GroupId, Request};
use crate::machine::State;
use crate::replica::Replica;
use crate::routing::Router;

/// How long a replica waits to be up to date, on a fast network, before another is asked.
const BARRIER_WAIT: Duration = Duration::from_millis(1500);

/// While this is held, the files of every shard in the state stay on the disk.
pub(crate) struct Pin {
    pub(crate) replica: Arc<Replica>,
    pub(crate) state: State,
    /// The documents, as of their first use. An open transaction keeps redb from reusing pages, so none is opened for a
    /// query that reads only shards.
    rows: OnceLock<Result<ReadTransaction>>,
}

impl Pin {
    /// Has every write that was acknowledged before now, unless the request is stale.
    pub(super) async fn take(router: &Arc<Router>, group: GroupId, request: &Request) -> Result<Arc<Self>> {
        let replica = router.replicas.get(group)?;
        // Even a stale read must not take a replica that is still being filled for an empty one.
        let is_filled = || {
            let applied = replica.machine.state().applied_index();
            router.catalog().groups.get(&group).is_some_and(|group| applied >= group.since)
        };
        if !(request.is_stale() && is_filled()) {
            router.barrier(&replica, request.within(router.peers.patience(BARRIER_WAIT))).await?;
        }
        let state = replica.machine.state().clone();
        Ok(Arc::new(Self { replica, state, rows: OnceLock::new() }))
    }

    /// It blocks.
    pub(crate) fn rows(&self) -> Result<&ReadTransaction> {
        self.rows.get_or_init(|| self.replica.machine.file.begin_read()).as_ref().map_err(Error::clone)
    }

    /// Reads a collection, and notes any damage that is met. `None` if nothing was ever written to it. It blocks.
    pub(crate) fn read_collection<T>(&self, id: u64, read: impl FnOnce(Reader) -> Result<T>) -> Result<Option<T>> {
        let result = self.rows().and_then(|rows| Reader::read(rows, id)?.map(read).transpose());
        match self.replica.machine.damage.note(result)? {
            None if self.state.collections.contains(&id) && !self.replica.machine.state().collections.contains(&id) => {
                Err(Error::conflict("the collection was deleted while it was being read"))
            }
            found => Ok(found),
        }
    }
}

pub(super) type LeaseId = u64;

/// The pins that this node holds for snapshots, its own and those of other nodes.
#[derive(Default)]
pub(super) struct Leases(Mutex<BTreeMap<LeaseId, BTreeMap<GroupId, Arc<Pin>>>>);

/// Dropping it releases its pins.
pub(super) struct Lease {
    pub(super) id: LeaseId,
    leases: Arc<Leases>,
}

impl Leases {
    /// The id is random, so that one from before a restart of this node finds nothing.
    pub(super) fn grant(self: &Arc<Self>, pins: BTreeMap<GroupId, Arc<Pin>>) -> Lease {
        let id = fastrand::u64(..);
        self.0.lock().insert(id, pins);
        Lease { id, leases: self.clone() }
    }

    pub(super) fn pin(&self, lease: LeaseId, group: GroupId) -> Result<Arc<Pin>> {
        let pin = self.0.lock().get(&lease).and_then(|pins| pins.get(&group).cloned());
        pin.ok_or_else(|| Error::unavailable(format!("the query's snapshot of group {group} is gone")))
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        // The pins are dropped after the lock is released.
        let _pins = self.leases.0.lock().remove(&self.id);
    }
}
