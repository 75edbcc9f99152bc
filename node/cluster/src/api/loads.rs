//! Loads: batches, in any number of shards, that merges take only once all of them are there.

use std::sync::atomic::{AtomicBool, Ordering};

use volans_shared::{ErrorKind, Result};

use crate::Node;
use crate::catalog::{App, AppChange};
use crate::replica::TICK;

/// Unless it is completed it is abandoned: when it is dropped, or when its node restarts or is removed.
pub struct Load {
    node: Node,
    id: u64,
    has_ended: AtomicBool,
}

impl Node {
    pub async fn begin_load(&self) -> Result<Load> {
        let node = self.clone();
        self.detached(async move {
            let id = node.change_catalog(AppChange::BeginLoad { node: node.id(), run: node.run_id() }).await?.id()?;
            Ok(Load { node, id, has_ended: AtomicBool::new(false) })
        })
        .await
    }
}

impl Load {
    /// Small, and never reused.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub async fn complete(&self) -> Result<()> {
        self.complete_with(Vec::new(), 0).await
    }

    pub(crate) async fn complete_with(&self, restored: Vec<App>, last_load: u64) -> Result<()> {
        self.node.change_catalog(AppChange::CompleteLoad { load: self.id, restored, last_load }).await?;
        self.has_ended.store(true, Ordering::SeqCst);
        Ok(())
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        if *self.has_ended.get_mut() {
            return;
        }
        let (node, abandon) = (self.node.clone(), AppChange::AbandonLoad { load: self.id });
        self.node.runtime().spawn(async move {
            while node.change_catalog(abandon.clone()).await.is_err_and(|error| error.kind == ErrorKind::Unavailable) {
                tokio::time::sleep(TICK).await;
            }
        });
    }
}
