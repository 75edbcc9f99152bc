//! Backups, restores, and the check of a folder.

use bytes::Bytes;
use futures::{TryStreamExt, stream};
use volans_cluster::{Node, Request, check};
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::{ErrorKind, Result};

use crate::cluster::Cluster;
use crate::harness::*;

pub(crate) fn backup(node: &Node) -> Vec<u8> {
    try_backup(node).unwrap().concat()
}

pub(crate) fn try_backup(node: &Node) -> Result<Vec<Bytes>> {
    block_on(async { node.backup(None, &Request::default()).await?.try_collect().await })
}

pub(crate) fn restore(node: &Node, backup: &[u8], only: Option<&str>) -> Result<Vec<String>> {
    block_on(node.restore(stream::iter(backup.chunks(10_000).map(|chunk| Ok(Bytes::copy_from_slice(chunk)))), only))
}

/// A merged shard with an expiry and an unmerged batch, a shard that was never merged, and a task.
fn stocked() -> TestNode {
    let node = TestNode::shop();
    load(&node, "a", 0..5000);
    add(&node, "a", 5000..5010).unwrap();
    add(&node, "b", 5010..5020).unwrap();
    block_on(node.set_expiry(APP, "a", Some(77))).unwrap();
    block_on(node.swap_task_record(APP, "aging", None, Some("due"))).unwrap();
    node
}

fn assert_stocked(node: &Node) {
    assert_eq!(totals(node), totals_of(0..5000));
    assert_eq!(block_on(node.shards(None, &Request::default())).unwrap()[0].expires, Some(77));
    assert_eq!(block_on(node.task_records(APP, &Request::default())).unwrap()["aging"], "due");
    ["a", "b"].into_iter().for_each(|shard| merge(node, shard).unwrap());
    assert_eq!(totals(node), totals_of(0..5020));
}

#[test]
fn a_backup_restores_into_a_cluster_of_another_size_and_back() {
    let source = stocked();
    let [.., running] = [(); 5].map(|()| block_on(source.begin_load()).unwrap());
    block_on(source.add_batch(APP, "a", batch(9000..9001), Some(&running))).unwrap();
    let wide = Cluster::grown_from(TestNode::with(|settings| settings.replicas = 1), 2);
    assert_eq!(restore(&wide.nodes[1], &backup(&source), None).unwrap(), [APP]);
    let last = TestNode::empty();
    restore(&last, &backup(&wide.nodes[0]), Some(APP)).unwrap();
    assert_stocked(&wide.nodes[0]);
    assert_stocked(&last);
    assert!(block_on(last.begin_load()).unwrap().id() > running.id(), "imports make IDs from their load's id");
}

#[test]
fn a_refused_restore_changes_nothing() {
    let (source, node) = (stocked(), TestNode::empty());
    let whole = backup(&source);
    let mut changed = whole.clone();
    changed[whole.len() - 30] ^= 1;
    for (bad, cause) in
        [(&whole[..whole.len() - 1], "cut off"), (&changed, "damaged at byte"), (b"id,amount\n", "not a backup")]
    {
        assert!(restore(&node, bad, None).unwrap_err().message.contains(cause), "{cause}");
    }
    assert_eq!(restore(&node, &whole, Some("other")).unwrap_err().kind, ErrorKind::NotFound);
    assert_eq!(block_on(node.applications(&Request::default())).unwrap(), []);
    eventually("the sweep", || node.files("segment").is_empty() && node.files("batch").is_empty());
    assert_eq!(restore(&source, &whole, None).unwrap_err().kind, ErrorKind::Conflict);
    assert_stocked(&source);
}

#[test]
fn damage_fails_a_backup_and_is_found_by_a_check() {
    let mut node = stocked();
    let folder = node.settings.data.clone();
    assert_eq!(check(&folder).unwrap_err().kind, ErrorKind::Conflict);
    node.stop();
    let sound = check(&folder).unwrap();
    assert_eq!((sound.files, sound.faults), (3, Vec::new()));
    damage(&node.files("segment")[0]);
    let faults = check(&folder).unwrap().faults;
    assert!(faults.len() == 1 && faults[0].message.starts_with("shard a of shop: "), "{faults:?}");
    node.restart();
    let failed = block_on(block_on(node.backup(None, &Request::default())).unwrap().try_collect::<Vec<_>>());
    assert!(failed.unwrap_err().message.starts_with("cannot back up shard a: "));
}

#[test]
fn a_document_that_was_damaged_before_it_was_backed_up_is_not_restored() {
    let node = TestNode::empty();
    let document = JsonText::parse(br#"{"text":"fragile"}"#).unwrap();
    block_on(node.write_documents(APP, "notes", Write::Put { id: 1, document })).unwrap();
    let mut bytes = backup(&node);
    let at = bytes.windows(7).position(|window| window == b"fragile").unwrap();
    bytes[at] = b'F';
    // Each frame is its length, a checksum that runs on from the one before, and its body.
    let (mut frame, mut checksum) = ("VOLANS BACKUP\n".len() + 1, crc32fast::Hasher::new());
    while let Some(length) = bytes[frame..].first_chunk().map(|length| u32::from_le_bytes(*length) as usize) {
        checksum.update(&bytes[frame + 8..][..length]);
        bytes[frame + 4..][..4].copy_from_slice(&checksum.clone().finalize().to_le_bytes());
        frame += 8 + length;
    }
    let copy = TestNode::empty();
    let refusal = restore(&copy, &bytes, None).unwrap_err();
    assert!(refusal.message.ends_with("collection notes: document 1 fails its checksum"), "{refusal}");
    assert_eq!(block_on(copy.applications(&Request::default())), Ok(Vec::new()));
}
