//! The calls about the node's health, and the cluster's members and users.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{sleep, timeout};
use volans_shared::api::{ClusterReport, ClusterStatus, User};
use volans_shared::{Error, Result};

use super::Node;
use crate::base::Request;
use crate::catalog::{CATALOG, Catalog, UserChange};
use crate::machine::Command;
use crate::membership::join;
use crate::membership::status::{self, Detail};

/// A replica that is reopened has a new state to watch, so a watch is renewed this often.
const REWATCH: Duration = Duration::from_secs(1);

impl Node {
    /// Whether this node leads the catalog. For a moment after a failover, two nodes may both think so.
    pub fn leads_cluster(&self) -> bool {
        self.0.router.replicas.leads_catalog()
    }

    /// Succeeds once this node has a current catalog, and so can serve.
    pub async fn health(&self) -> Result<()> {
        status::health(&self.0.router).await
    }

    /// Needs no quorum: it gives what this node knows and can find out.
    pub async fn status(&self) -> ClusterStatus {
        self.report().await.status
    }

    /// The status, and what falls short in it.
    pub async fn report(&self) -> ClusterReport {
        status::report(&self.0.router, Detail::Everything).await
    }

    /// Completes once the node has failed in a way that only a restart mends, and says how.
    pub async fn failed(&self) -> Error {
        self.0.env.has_failed.cancelled().await;
        self.0.router.peers.fault().unwrap_or_else(|| Error::unavailable("the peer port has failed"))
    }

    /// The zone of each member that has one, by its id.
    pub fn zones(&self) -> BTreeMap<u64, String> {
        self.0.router.catalog().zones.clone()
    }

    /// Moves a node's replicas to others, and forgets it. It may be live or dead.
    pub async fn remove_node(&self, id: u64, request: &Request) -> Result<()> {
        self.0.env.tasks.attached(join::remove(self.0.router.clone(), id, request.clone())).await
    }

    /// In the order of their names.
    pub async fn users(&self, request: &Request) -> Result<Vec<Arc<User>>> {
        Ok(self.0.router.catalog_for(request).await?.users.values().cloned().collect())
    }

    /// Fails if the name is taken.
    pub async fn add_user(&self, user: User) -> Result<()> {
        self.0.router.propose(CATALOG, Command::Users(UserChange::Add(Arc::new(user)))).await.map(drop)
    }

    /// Fails if there is no such user.
    pub async fn remove_user(&self, name: &str) -> Result<()> {
        self.0.router.propose(CATALOG, Command::Users(UserChange::Remove(name.to_owned()))).await.map(drop)
    }

    /// Whether this node's copy of the catalog has this very user, and not just one of its name.
    pub fn has_user(&self, user: &User) -> bool {
        has_user(&self.0.router.catalog(), user)
    }

    /// Completes once this node's copy of the catalog lacks the user. It needs a tokio runtime.
    pub async fn user_removed(&self, user: &User) {
        loop {
            if let Ok(mut state) = self.0.router.replicas.get(CATALOG).map(|replica| replica.machine.subscribe()) {
                let removal = state.wait_for(|state| !has_user(&state.catalog, user));
                match timeout(REWATCH, removal).await.map(|watched| watched.is_ok()) {
                    Ok(true) => return,
                    Ok(false) => {}
                    Err(_) => continue,
                }
            }
            sleep(REWATCH).await;
        }
    }
}

fn has_user(catalog: &Catalog, user: &User) -> bool {
    catalog.users.get(&user.name).is_some_and(|known| **known == *user)
}
