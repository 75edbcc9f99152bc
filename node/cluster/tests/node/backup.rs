//! Backups, restores, and the check of a folder.

use bytes::Bytes;
use futures::{TryStreamExt, stream};
use volans_cluster::{AddedBackup, BackupFolder, Node, Request, check, verify_backup};
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::table::{OnConflict, Refusal, WriteOptions};
use volans_shared::{ErrorKind, Result};

use crate::cluster::Cluster;
use crate::harness::*;
use crate::tables::*;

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

/// A keyed table with a run, a tail and deleted rows in both, beside the shards of [`stocked`].
fn with_a_table() -> TestNode {
    let node = stocked();
    create(&node, new_table("t", &["id"]));
    let note = |id| format!("{:x}", fastrand::Rng::with_seed(id as u64).u128(..));
    insert(&node, "t", &Vec::from_iter((0..8000).map(|id| row(id, 0, &note(id))))).unwrap();
    let replace = WriteOptions { on_conflict: OnConflict::Replace, ..WriteOptions::default() };
    for rows in [[row(1, 1, "new"), row(2, 1, "new")], [row(2, 2, "newer"), row(9000, 2, "more")]] {
        write_with(&node, "t", replace.clone(), batch_of("t", &COLUMNS, &rows)).unwrap();
    }
    node
}

#[test]
fn a_backup_has_the_tables_as_they_were_when_it_began() {
    let (source, copy) = (with_a_table(), TestNode::empty());
    let before = read(&source, "t", &COLUMNS);
    let mut frames = Box::pin(block_on(source.backup(None, &Request::default())).unwrap());
    let mut bytes = Vec::from_iter((0..2).flat_map(|_| block_on(frames.try_next()).unwrap().unwrap()));
    insert(&source, "t", &[row(-1, 0, "late")]).unwrap();
    block_on(source.delete_application(APP, |_| Ok(()))).unwrap();
    bytes.extend(block_on(frames.try_collect::<Vec<_>>()).unwrap().concat());
    assert_eq!(verify_backup(&bytes[..]).unwrap()[APP].rows, 5000 + 8001);
    restore(&copy, &bytes, None).unwrap();
    assert_eq!(read(&copy, "t", &COLUMNS), before);
    assert_eq!(refusal(insert(&copy, "t", &[row(9000, 0, "")])).0, Some(Refusal::DuplicateKey));
    assert_stocked(&copy);
}

#[test]
fn rows_that_are_added_after_a_restore_get_ids_of_their_own() {
    let [source, target] = [(); 2].map(|()| node_with(new_table("t", &[])));
    insert(&source, "t", &[row(1, 0, "")]).unwrap();
    block_on(target.delete_application(APP, |_| Ok(()))).unwrap();
    restore(&target, &backup(&source), None).unwrap();
    insert(&target, "t", &[row(2, 0, "")]).unwrap();
    let rows = read(&target, "t", &["_ID", "id"]);
    assert!(rows[0][0] != rows[1][0] && rows[0][1] == 1.into(), "{rows:?}");
}

#[test]
fn a_folder_takes_only_new_files_and_gives_each_backup_back_whole() {
    let (node, root) = (with_a_table(), tempfile::tempdir().unwrap());
    let folder = BackupFolder::open(root.path()).unwrap();
    let add = || {
        let frames =
            async { node.backup_without(None, folder.fingerprints()?, &Request::default()).await?.try_collect().await };
        let frames: Result<Vec<Bytes>> = block_on(frames);
        folder.add(&frames.unwrap().concat()[..], 0).unwrap()
    };
    let expand = |added: &AddedBackup| {
        let mut whole = Vec::new();
        BackupFolder::expand(&added.path, &mut whole).map(|()| whole)
    };
    let (first, second) = (add(), insert(&node, "t", &[row(-1, 0, "")]).map(|_| add()).unwrap());
    assert!(first.shared_bytes == 0 && second.copied_bytes < second.shared_bytes / 20, "{first:?}, {second:?}");
    for (added, name, rows) in [(&first, "first", 8001), (&second, "second", 8002)] {
        let whole = stream::iter([Ok(expand(added).unwrap().into())]);
        assert_eq!(block_on(node.restore_as(whole, APP, name)).unwrap(), [name]);
        assert_eq!(block_on(node.table_sizes(name, &Request::default())).unwrap()["t"].rows, rows);
    }
    let unexpanded = restore(&TestNode::empty(), &std::fs::read(&second.path).unwrap(), None);
    assert!(unexpanded.unwrap_err().message.contains("lacks the bytes of a file"));

    std::fs::remove_file(&first.path).unwrap();
    assert_eq!(folder.prune(), Ok(0));
    damage(&files_in(&root.path().join("files"))[0]);
    assert!(expand(&second).unwrap_err().message.ends_with("is damaged"));
    std::fs::remove_file(&second.path).unwrap();
    assert_eq!(folder.prune(), Ok(second.shared_bytes));
}
