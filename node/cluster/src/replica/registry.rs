//! The replicas that are open on this node, and the catalog as this node has it.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::RwLock;
use volans_raft::task::blocking;
use volans_shared::{Error, Result};
use volans_store::Folder;

use super::Replica;
use crate::base::{GroupId, NodeId, TICK};
use crate::catalog::{CATALOG, Catalog};

pub(crate) struct Replicas {
    node: NodeId,
    open: RwLock<BTreeMap<GroupId, Arc<Replica>>>,
    /// The catalog as it was when the node stopped. An empty one would tell the calls under way that nothing exists.
    last_catalog: RwLock<Arc<Catalog>>,
}

impl Replicas {
    pub(crate) fn new(node: NodeId) -> Self {
        Self { node, open: RwLock::default(), last_catalog: RwLock::default() }
    }

    pub(crate) fn get(&self, group: GroupId) -> Result<Arc<Replica>> {
        let replica = self.open.read().get(&group).cloned();
        replica.ok_or_else(|| Error::unavailable(format!("node {} has no replica of group {group}", self.node)))
    }

    pub(crate) fn all(&self) -> Vec<Arc<Replica>> {
        self.open.read().values().cloned().collect()
    }

    pub(crate) fn insert(&self, replica: Arc<Replica>) {
        self.open.write().insert(replica.group, replica);
    }

    /// Forgets a group's replica, which must be closed, and deletes its folder.
    pub(crate) async fn delete(&self, folder: &Arc<Folder>, group: GroupId) -> Result<()> {
        self.open.write().remove(&group);
        let folder = folder.clone();
        blocking(move || folder.remove_group(group)).await
    }

    pub(crate) fn clear(&self) {
        let catalog = self.catalog();
        *self.last_catalog.write() = catalog;
        self.open.write().clear();
    }

    /// The catalog as this node has it, which may be behind.
    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        let current = self.get(CATALOG).map(|replica| replica.machine.state().catalog.clone());
        current.unwrap_or_else(|_| self.last_catalog.read().clone())
    }

    /// Whether this node leads the catalog's group. For a moment after a failover, two nodes may both think so.
    pub(crate) fn leads_catalog(&self) -> bool {
        self.get(CATALOG).is_ok_and(|catalog| catalog.raft.is_leader())
    }

    /// Waits until the members or the groups' placements differ from these, or for a tick.
    pub(crate) async fn await_members_change(&self, old: &Catalog) {
        let changed = async {
            let Ok(mut states) = self.get(CATALOG).map(|replica| replica.machine.subscribe()) else { return false };
            states.wait_for(|new| new.catalog.members != old.members || new.catalog.groups != old.groups).await.is_ok()
        };
        tokio::select! {
            biased;
            true = changed => {}
            () = tokio::time::sleep(TICK) => {}
        }
    }
}
