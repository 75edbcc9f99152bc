//! Reads all of a replica now and then, so that damage is mended while the others are sound, and not when it is met.

use std::sync::Arc;
use std::time::Duration;

use super::{Replica, TICK};
use crate::Node;
use crate::collections::Collections;
use crate::compute::blocking;

const FIRST_AFTER: Duration = Duration::from_secs(60);
const EVERY: Duration = Duration::from_secs(24 * 3600);
const BYTES_A_SECOND: f64 = 4e6;

pub(super) async fn scrub(node: Node, replica: Arc<Replica>) {
    tokio::time::sleep(FIRST_AFTER).await;
    loop {
        if !node.peers().is_empty() {
            scrub_files(&replica).await;
            scrub_documents(&replica).await;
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
async fn scrub_documents(replica: &Replica) {
    let collections = replica.machine.state().collections.clone();
    for &id in collections.iter() {
        let machine = replica.machine.clone();
        if let Err(error) = blocking(move || machine.read(|transaction| Collections::verify(transaction, id))).await {
            tracing::error!(group = replica.group, collection = id, %error, "cannot verify a collection");
        }
        tokio::time::sleep(TICK / 10).await;
    }
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;
    use volans_shared::plan::write::{JsonText, Write};

    use super::*;
    use crate::{GroupId, Settings};

    fn damaged_groups(node: &Node) -> Vec<GroupId> {
        let mut replicas = node.replicas();
        let scrubbed = async move {
            futures::future::join_all(replicas.iter().map(|replica| scrub_documents(replica))).await;
            replicas.retain(|replica| replica.is_damaged());
            Ok(replicas.iter().map(|replica| replica.group).collect())
        };
        block_on(node.attached(scrubbed)).unwrap()
    }

    #[test]
    fn a_damaged_document_is_found_before_anyone_asks_for_it() {
        let folder = tempfile::tempdir().unwrap();
        let node = Node::start(Settings::new(folder.path())).unwrap();
        let document = JsonText::parse(br#"{"text":"fragile"}"#).unwrap();
        block_on(node.write_documents("shop", "notes", Write::Put { id: 1, document })).unwrap();
        assert!(damaged_groups(&node).is_empty());
        let group = node.catalog().applications["shop"].collections["notes"].group;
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
