//! Reads all of a replica now and then, so that damage is mended while the others are sound, and not when it is met.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use volans_raft::task::blocking;
use volans_shared::Result;

use crate::collection::Collections;
use crate::replica::Replica;
use crate::routing::Router;

const FIRST_AFTER: Duration = Duration::from_secs(60);
const EVERY: Duration = Duration::from_secs(24 * 3600);
const BYTES_A_SECOND: f64 = 4e6;
const SHORTEST_PAUSE: Duration = Duration::from_millis(50);

pub(super) async fn scrub_regularly(router: Arc<Router>, replica: Arc<Replica>) {
    sleep(FIRST_AFTER).await;
    loop {
        if !router.other_members().is_empty() {
            scrub_files(&replica).await;
            if let Err(error) = scrub_documents(&router, &replica).await {
                tracing::warn!(group = replica.group, %error, "cannot verify a replica's documents");
            }
        }
        sleep(EVERY).await;
    }
}

/// A damaged file is then copied from a peer. Only the file that is being read is held, so the others can be removed.
async fn scrub_files(replica: &Arc<Replica>) {
    let versions = replica.machine.state().versions.clone();
    let files: Vec<_> =
        versions.iter().flat_map(|(&shard, version)| version.files().map(move |file| (shard, file.id()))).collect();
    drop(versions);
    for (shard, file) in files {
        let Some(file) = replica.machine.files.get(file) else { continue };
        let replica = replica.clone();
        let bytes = blocking(move || replica.verify_file(shard, &file).map(|()| file.size())).await.unwrap_or(0);
        sleep(Duration::from_secs_f64(bytes as f64 / BYTES_A_SECOND).max(SHORTEST_PAUSE)).await;
    }
}

/// A damaged document has the whole replica replaced. A collection is read without a pause, since its reader keeps redb
/// from reusing pages.
pub(crate) async fn scrub_documents(router: &Arc<Router>, replica: &Arc<Replica>) -> Result<()> {
    // One that is half restored looks damaged. It gets its name only after its last rows, which the barrier waits for.
    let catalog = router.latest_catalog().await?;
    router.barrier(replica, Instant::now() + router.patience()).await?;
    let named = catalog.applications.values().flat_map(|app| app.collections.values());
    for id in Vec::from_iter(named.filter(|place| place.group == replica.group).map(|place| place.id)) {
        let machine = replica.machine.clone();
        blocking(move || machine.read(|transaction| Collections::verify(transaction, id))).await?;
        sleep(SHORTEST_PAUSE).await;
    }
    Ok(())
}
