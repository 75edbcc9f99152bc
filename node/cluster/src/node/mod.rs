//! The handle to a running node, and what all of its parts share.

mod identity;
mod keeper;
mod renewal;
mod route;
mod start;
mod steward;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use actix::ArbiterHandle;
use parking_lot::{Mutex, RwLock};
use tokio::runtime::Handle;
use tokio::sync::watch;
use tokio::task::JoinSet;
use volans_shared::{Error, Result};
use volans_store::Folder;

pub(crate) use self::identity::Identity;
use self::route::Writes;
pub(crate) use self::route::{PATIENCE, RETRY_PAUSE};
use self::start::Running;
use crate::api::{Meters, RunningQueries};
use crate::catalog::{CATALOG, Catalog};
use crate::compute::{Compute, blocking, joined, stopping};
use crate::live::Live;
use crate::peers::{self, Call, Peers};
use crate::query::Coordinator;
use crate::replica::{Replica, TICK};
use crate::transport::{Lane, Stream};
use crate::{GroupId, NodeId, Settings};

/// A running node. Clones share it, and it runs until [`stop`](Self::stop).
///
/// Its futures are `Send`, and run on any executor. A write goes on if its future is dropped; a query does not.
#[derive(Clone)]
pub struct Node(Arc<Shared>);

struct Shared {
    id: NodeId,
    settings: Settings,
    folder: Arc<Folder>,
    replicas: RwLock<BTreeMap<GroupId, Arc<Replica>>>,
    peers: Arc<Peers>,
    writes: Writes,
    pools: Compute,
    runtime: Handle,
    actors: ArbiterHandle,
    coordinator: Coordinator,
    queries: RunningQueries,
    meters: Meters,
    live: Live,
    running: Mutex<Option<Running>>,
}

impl Node {
    pub fn id(&self) -> u64 {
        self.0.id
    }

    /// Milliseconds since 1970, by the clock of the settings.
    pub fn now(&self) -> i64 {
        (self.0.settings.clock)()
    }

    /// Whether this node leads the catalog. For a moment after a failover, two nodes may both think so.
    pub fn leads_cluster(&self) -> bool {
        self.replica(CATALOG).is_ok_and(|catalog| catalog.raft.is_leader())
    }

    pub fn data_folder(&self) -> &Path {
        &self.0.settings.data
    }

    pub(crate) fn settings(&self) -> &Settings {
        &self.0.settings
    }

    pub(crate) fn folder(&self) -> &Arc<Folder> {
        &self.0.folder
    }

    pub(crate) fn network(&self) -> &Arc<Peers> {
        &self.0.peers
    }

    pub(crate) fn pools(&self) -> &Compute {
        &self.0.pools
    }

    pub(crate) fn runtime(&self) -> &Handle {
        &self.0.runtime
    }

    pub(crate) fn actors(&self) -> &ArbiterHandle {
        &self.0.actors
    }

    pub(crate) fn coordinator(&self) -> &Coordinator {
        &self.0.coordinator
    }

    pub(crate) fn running(&self) -> &RunningQueries {
        &self.0.queries
    }

    pub(crate) fn meters(&self) -> &Meters {
        &self.0.meters
    }

    pub(crate) fn live(&self) -> &Live {
        &self.0.live
    }

    pub(crate) fn query_memory(&self) -> u64 {
        self.0.settings.query_bytes()
    }

    pub(crate) fn replica(&self, group: GroupId) -> Result<Arc<Replica>> {
        let replica = self.0.replicas.read().get(&group).cloned();
        replica.ok_or_else(|| Error::unavailable(format!("node {} has no replica of group {group}", self.id())))
    }

    pub(crate) fn replicas(&self) -> Vec<Arc<Replica>> {
        self.0.replicas.read().values().cloned().collect()
    }

    /// Forgets a group's replica, which must be closed, and deletes its folder.
    async fn remove_replica(&self, group: GroupId) -> Result<()> {
        self.0.replicas.write().remove(&group);
        let folder = self.folder().clone();
        blocking(move || folder.remove_group(group)).await
    }

    /// The catalog as this node has it, which may be behind.
    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.replica(CATALOG).map(|replica| replica.machine.state().catalog.clone()).unwrap_or_default()
    }

    /// The other members.
    pub(crate) fn peers(&self) -> Vec<NodeId> {
        self.catalog().members.keys().copied().filter(|&member| member != self.id()).collect()
    }

    /// Waits until the members or the groups' placements differ from these, or for a tick.
    pub(crate) async fn await_members_change(&self, old: &Catalog) {
        let mut states = self
            .replica(CATALOG)
            .map_or_else(|_| watch::channel(Default::default()).1, |replica| replica.machine.subscribe());
        let changed = async {
            states.wait_for(|new| new.catalog.members != old.members || new.catalog.groups != old.groups).await.is_ok()
        };
        tokio::select! {
            true = changed => {}
            () = tokio::time::sleep(TICK) => {}
        }
    }

    /// A stream to a peer's live queries.
    pub(crate) async fn open_live(&self, peer: NodeId) -> Result<Stream> {
        let network = self.network().clone();
        self.attached(async move {
            let opened = async {
                let mut stream = network.open(peer, Lane::Calls, Call::Live).await?;
                peers::receive::<()>(&mut stream).await.map(|()| stream)
            };
            network.watched(peer, opened).await
        })
        .await
    }

    /// Runs work over this many rows on a pool of its own.
    pub(crate) async fn compute<T: Send + 'static>(
        &self,
        rows: u64,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.pools().admit_query(rows).await?.run(work).await
    }

    /// Starts work on the node's runtime, and lets it finish whatever becomes of the returned future.
    pub(crate) fn detached<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let task = self.runtime().spawn(work);
        async { joined(task.await) }
    }

    /// Runs work on the node's runtime for as long as it is awaited.
    pub(crate) async fn attached<T: Send + 'static>(
        &self,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Result<T> {
        let mut task = JoinSet::new();
        task.spawn_on(work, self.runtime());
        joined(task.join_next().await.ok_or_else(stopping)?)
    }
}
