//! Tests that need a whole node and reach into its layers.

use std::path::Path;

use futures::executor::block_on;
use volans_shared::plan::write::{JsonText, Write};
use volans_store::{collection_table, read_rows};

use super::Node;
use crate::base::{GroupId, Place, Request, Settings};
use crate::catalog::AppChange;
use crate::collection::Collections;
use crate::machine::{Command, ROWS};
use crate::membership::Reconciler;
use crate::owner::scrub::scrub_documents;

fn with_a_note(folder: &Path) -> (Node, Place) {
    let node = Node::start(Settings::new(folder)).unwrap();
    let document = JsonText::parse(br#"{"text":"fragile"}"#).unwrap();
    block_on(node.write_documents("shop", "notes", Write::Put { id: 1, document })).unwrap();
    let place = node.0.router.catalog().applications["shop"].collections["notes"];
    (node, place)
}

fn groups_found_damaged(node: &Node) -> Vec<GroupId> {
    let mut damaged = Vec::new();
    for replica in node.0.router.replicas.all() {
        let (router, scrubbed) = (node.0.router.clone(), replica.clone());
        let outcome = block_on(node.0.env.tasks.attached(async move { scrub_documents(&router, &scrubbed).await }));
        assert_eq!(outcome.is_err(), replica.is_damaged(), "{outcome:?}");
        damaged.extend(outcome.is_err().then_some(replica.group));
    }
    damaged
}

#[test]
fn a_replica_that_is_wanted_again_when_its_removal_comes_up_is_kept() {
    let folder = tempfile::tempdir().unwrap();
    let (node, Place { group, .. }) = with_a_note(folder.path());
    let (router, owners) = (node.0.router.clone(), node.0.reads.owners.clone());
    let removal = async move {
        let mut states = router.replicas.get(group)?.machine.subscribe();
        Reconciler::new(router, owners).remove(group).await?;
        // Ends when the closed replica gives way to another.
        while states.changed().await.is_ok() {}
        Ok(())
    };
    block_on(node.0.env.tasks.attached(removal)).unwrap();
    assert!(block_on(node.document("shop", "notes", 1, &Request::default())).unwrap().is_some());
    node.stop();
}

#[test]
fn a_half_restored_collection_is_not_taken_for_a_damaged_one() {
    let folder = tempfile::tempdir().unwrap();
    let (node, notes) = with_a_note(folder.path());
    let router = &node.0.router;
    let rows_of = |place: Place| router.replicas.get(place.group).unwrap().machine.file.begin_read().unwrap();
    let load = block_on(node.begin_load()).unwrap();
    let copy = block_on(router.change_catalog(AppChange::Reserve { load: load.id() })).unwrap().place().unwrap();
    let restore_all_but_one = |mut run: volans_store::Rows| {
        run.rows.pop();
        block_on(router.propose_with(copy.group, Command::RestoreRows(copy.id), ROWS.encode(&run)?.into())).map(drop)
    };
    read_rows(&rows_of(notes), &collection_table(notes.id, ""), restore_all_but_one).unwrap();
    assert!(Collections::verify(&rows_of(copy), copy.id).is_err());
    assert!(groups_found_damaged(&node).is_empty());
    node.stop();
}

#[test]
fn a_damaged_document_is_found_before_anyone_asks_for_it() {
    let folder = tempfile::tempdir().unwrap();
    let (node, Place { group, .. }) = with_a_note(folder.path());
    assert!(groups_found_damaged(&node).is_empty());
    node.stop();

    let file = folder.path().join(format!("groups/{group}/state.redb"));
    let mut bytes = std::fs::read(&file).unwrap();
    while let Some(at) = bytes.windows(7).position(|window| window == b"fragile") {
        bytes[at] = b'F';
    }
    std::fs::write(file, bytes).unwrap();
    let node = Node::start(Settings::new(folder.path())).unwrap();
    assert_eq!(groups_found_damaged(&node), [group]);
    node.stop();
}
