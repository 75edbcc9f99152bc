//! Finishes or aborts the transactions that no node is driving any more.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::TableWrites;
use super::transaction::Located;
use crate::base::TICK;
use crate::catalog::Transaction;

/// A transaction is given up once its node has been out of reach, or has not been driving it, for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(8);

impl TableWrites {
    /// Each node settles its own, and the catalog's leader those of nodes that are gone.
    pub(crate) async fn settle_abandoned(self: Arc<Self>) {
        let mut undriven_since: BTreeMap<u64, Instant> = BTreeMap::new();
        loop {
            let (catalog, now) = (self.router.catalog(), Instant::now());
            let undriven =
                catalog.transactions.iter().filter(|(id, transaction)| self.seems_undriven(**id, transaction));
            undriven_since = undriven.map(|(id, _)| (*id, undriven_since.get(id).copied().unwrap_or(now))).collect();
            for (id, since) in &undriven_since {
                let Transaction { node, run, app, table, partitions, .. } = &catalog.transactions[id];
                let has_restarted = *node == self.router.id() && *run != self.router.env.run;
                if has_restarted || now - *since >= self.router.peers.patience(ABANDONED_AFTER) {
                    let locate = |(shard, &(place, generation)): (&String, _)| {
                        Located::new(app, table, shard, place, generation)
                    };
                    match self.settle(*id, partitions.iter().map(locate).collect()).await {
                        Ok(()) => tracing::info!(transaction = id, node, app, "settled an abandoned write"),
                        Err(error) => tracing::debug!(transaction = id, %error, "cannot settle an abandoned write yet"),
                    }
                }
            }
            tokio::time::sleep(TICK).await;
        }
    }

    fn seems_undriven(&self, id: u64, transaction: &Transaction) -> bool {
        let router = &self.router;
        if transaction.node == router.id() {
            return !self.active.lock().contains(&id);
        }
        let is_gone = router.peers.is_suspect(transaction.node) || router.catalog().has_removed(transaction.node);
        is_gone && router.replicas.leads_catalog()
    }
}
