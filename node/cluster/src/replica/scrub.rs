//! Reads all of a replica now and then, so that damage is mended while the others are sound, and not when it is met.

use std::sync::Arc;
use std::time::{Duration, Instant};

use volans_shared::Result;

use super::{Replica, TICK};
use crate::Node;
use crate::collections::Collections;
use crate::compute::blocking;
use crate::node::PATIENCE;

const FIRST_AFTER: Duration = Duration::from_secs(60);
const EVERY: Duration = Duration::from_secs(24 * 3600);
const BYTES_A_SECOND: f64 = 4e6;

pub(super) async fn scrub(node: Node, replica: Arc<Replica>) {
    tokio::time::sleep(FIRST_AFTER).await;
    loop {
        if !node.peers().is_empty() {
            scrub_files(&replica).await;
            if let Err(error) = scrub_documents(&node, &replica).await {
                tracing::warn!(group = replica.group, %error, "cannot verify a replica's documents");
            }
        }
        tokio::time::sleep(EVERY).await;
    }
}

/// A damaged file is then copied from a peer.
async fn scrub_files(replica: &Arc<Replica>) {
    for file in replica.machine.files.ids() {
        let Some(file) = replica.machine.files.get(file) else { continue };
        let replica = replica.clone();
        let bytes = blocking(move || replica.check(&file).map(|()| file.size())).await.unwrap_or(0);
        tokio::time::sleep(Duration::from_secs_f64(bytes as f64 / BYTES_A_SECOND).max(TICK / 10)).await;
    }
}

/// A damaged document has the whole replica replaced. A collection is read without a pause, since its reader keeps redb
/// from reusing pages.
async fn scrub_documents(node: &Node, replica: &Arc<Replica>) -> Result<()> {
    // One that is half restored looks damaged. It gets its name only after its last rows, which the barrier waits for.
    let catalog = node.latest_catalog().await?;
    node.barrier(replica, Instant::now() + PATIENCE).await?;
    let named = catalog.applications.values().flat_map(|app| app.collections.values());
    for id in Vec::from_iter(named.filter(|place| place.group == replica.group).map(|place| place.id)) {
        let machine = replica.machine.clone();
        blocking(move || machine.read(|transaction| Collections::verify(transaction, id))).await?;
        tokio::time::sleep(TICK / 10).await;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use futures::executor::block_on;
    use volans_shared::plan::write::{JsonText, Write};
    use volans_store::{collection_table, read_rows};

    use super::*;
    use crate::catalog::AppChange;
    use crate::raft::Command;
    use crate::replica::ROWS;
    use crate::{GroupId, Place, Settings};

    fn with_a_note(folder: &Path) -> (Node, Place) {
        let node = Node::start(Settings::new(folder)).unwrap();
        let document = JsonText::parse(br#"{"text":"fragile"}"#).unwrap();
        block_on(node.write_documents("shop", "notes", Write::Put { id: 1, document })).unwrap();
        let place = node.catalog().applications["shop"].collections["notes"];
        (node, place)
    }

    fn damaged_groups(node: &Node) -> Vec<GroupId> {
        let is_damaged = |replica: &Arc<Replica>| {
            let (scrubber, scrubbed) = (node.clone(), replica.clone());
            let outcome = block_on(node.attached(async move { scrub_documents(&scrubber, &scrubbed).await }));
            assert_eq!(outcome.is_err(), replica.is_damaged(), "{outcome:?}");
            replica.is_damaged()
        };
        node.replicas().into_iter().filter(is_damaged).map(|replica| replica.group).collect()
    }

    #[test]
    fn a_half_restored_collection_is_not_taken_for_a_damaged_one() {
        let folder = tempfile::tempdir().unwrap();
        let (node, notes) = with_a_note(folder.path());
        let rows_of = |place: Place| node.replica(place.group).unwrap().machine.file.begin_read().unwrap();
        let load = block_on(node.begin_load()).unwrap();
        let copy = block_on(node.change_catalog(AppChange::Reserve { load: load.id() })).unwrap().place().unwrap();
        let restore_all_but_one = |mut run: volans_store::Rows| {
            run.rows.pop();
            block_on(node.propose_with(copy.group, Command::RestoreRows(copy.id), ROWS.encode(&run)?.into())).map(drop)
        };
        read_rows(&rows_of(notes), &collection_table(notes.id, ""), restore_all_but_one).unwrap();
        assert!(Collections::verify(&rows_of(copy), copy.id).is_err());
        assert!(damaged_groups(&node).is_empty());
        node.stop();
    }

    #[test]
    fn a_damaged_document_is_found_before_anyone_asks_for_it() {
        let folder = tempfile::tempdir().unwrap();
        let (node, Place { group, .. }) = with_a_note(folder.path());
        assert!(damaged_groups(&node).is_empty());
        node.stop();

        let file = folder.path().join(format!("groups/{group}/state.redb"));
        let mut bytes = std::fs::read(&file).unwrap();
        while let Some(at) = bytes.windows(7).position(|window| window == b"fragile") {
            bytes[at] = b'F';
        }
        std::fs::write(file, bytes).unwrap();
        let node = Node::start(Settings::new(folder.path())).unwrap();
        assert_eq!(damaged_groups(&node), [group]);
        node.stop();
    }
}
