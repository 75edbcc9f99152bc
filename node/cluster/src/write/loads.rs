//! Loads: batches, in any number of shards, that merges take only once all of them are there.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use volans_shared::{ErrorKind, Result};

use crate::base::TICK;
use crate::catalog::{App, AppChange, TablesChange};
use crate::routing::Router;

/// Unless it is completed it is abandoned: when it is dropped, or when its node restarts or is removed.
pub struct Load {
    router: Arc<Router>,
    id: u64,
    has_ended: AtomicBool,
}

impl Load {
    /// If the future is dropped, the load is begun all the same, and then abandoned.
    pub(crate) async fn begin(router: &Arc<Router>) -> Result<Self> {
        let (env, router) = (&router.env, router.clone());
        let begin = AppChange::BeginLoad { node: env.id, run: env.run };
        let begun = async move {
            let id = router.change_catalog(begin).await?.id()?;
            Ok(Self { router, id, has_ended: AtomicBool::new(false) })
        };
        env.tasks.detached(begun).await
    }

    /// Small, and never reused.
    pub fn id(&self) -> u64 {
        self.id
    }

    pub async fn complete(&self) -> Result<()> {
        self.complete_with(Vec::new(), 0).await
    }

    pub(crate) async fn complete_with(&self, restored: Vec<App>, last_load: u64) -> Result<()> {
        let restored = restored.into_iter().map(|app| (app.clone(), app.tables)).collect();
        self.router.change_tables(TablesChange::CompleteRestore { load: self.id, restored, last_load }).await?;
        self.has_ended.store(true, Ordering::SeqCst);
        Ok(())
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        if *self.has_ended.get_mut() {
            return;
        }
        let (router, abandon) = (self.router.clone(), AppChange::AbandonLoad { load: self.id });
        self.router.env.tasks.spawn(async move {
            while router.change_catalog(abandon.clone()).await.is_err_and(|error| error.kind == ErrorKind::Unavailable)
            {
                tokio::time::sleep(TICK).await;
            }
        });
    }
}
