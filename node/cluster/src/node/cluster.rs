//! The calls about the node's health and the cluster's members.

use volans_shared::Result;
use volans_shared::api::ClusterStatus;

use super::Node;
use crate::base::Request;
use crate::membership::{join, status};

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
        status::cluster_status(&self.0.router).await
    }

    /// Moves a node's replicas to others, and forgets it. It may be live or dead.
    pub async fn remove_node(&self, id: u64, request: &Request) -> Result<()> {
        self.0.env.tasks.attached(join::remove(self.0.router.clone(), id, request.clone())).await
    }
}
