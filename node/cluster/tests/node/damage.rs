//! Files that are damaged or missing.

use std::fs;
use std::path::{Path, PathBuf};

use volans_cluster::{Node, Request, check};
use volans_shared::plan::Shards;
use volans_shared::plan::write::{JsonText, Write};
use volans_shared::{Error, ErrorKind, Result};

use crate::cluster::Cluster;
use crate::harness::*;

const HARMS: [fn(&Path); 3] = [damage, |file| fs::remove_file(file).unwrap(), |file| fs::write(file, "").unwrap()];

#[test]
fn a_lone_node_names_a_damaged_or_missing_shard_and_serves_the_rest() {
    for harm in HARMS {
        let mut node = TestNode::shop();
        load(&node, "hurt", 0..5000);
        let segment = node.files("segment").remove(0);
        load(&node, "sound", 0..10);
        node.stop();
        harm(&segment);
        node.restart();
        let error = totals(&node).unwrap_err();
        assert!(error.kind == ErrorKind::Damaged && error.message.starts_with("shard hurt: "), "{error}");
        assert_eq!(totals_with(&node, Shards::named("sound"), &Request::default()), totals_of(0..10));
        block_on(node.delete_shard(APP, "hurt")).unwrap();
        assert_eq!(totals(&node), totals_of(0..10));
        eventually("its file to go", || !segment.exists());
    }
}

#[test]
fn a_lost_log_or_state_is_never_taken_for_a_new_one() {
    for name in ["groups/0/state.redb", "groups/1/state.redb", "groups/1/log.redb"] {
        for harm in &HARMS[1..] {
            let node = TestNode::shop();
            node.stop();
            harm(&node.settings.data.join(name));
            let faults = check(&node.settings.data).unwrap().faults;
            assert!(faults.iter().any(|fault| fault.message.contains(name)), "{name}: {faults:?}");
            let refusal = Node::start(node.settings.clone()).err().unwrap();
            assert!(refusal.message.contains(name) && refusal.message.contains("restore a backup"), "{refusal}");
        }
    }
}

fn put(node: &Node, id: i64, text: &str) -> Result<()> {
    let document = JsonText::parse(format!(r#"{{"text":"{text}"}}"#).as_bytes()).unwrap();
    block_on(node.write_documents(APP, "notes", Write::Put { id, document })).map(drop)
}

/// From the node's own replica.
fn get(node: &Node, id: i64) -> Result<String> {
    block_on(node.document(APP, "notes", id, &Request::default().stale(true))).map(Option::unwrap_or_default)
}

/// The shop, and notes on several pages, of which number 1 says `fragile`.
fn with_notes() -> TestNode {
    let node = TestNode::shop();
    (0..4).for_each(|shard| load(&node, &format!("s{shard}"), shard * 10..(shard + 1) * 10));
    (2..12).for_each(|id| put(&node, id, &"x".repeat(1500)).unwrap());
    put(&node, 1, "fragile").unwrap();
    node
}

/// Hurts the bytes of a file, given where `fragile` begins in them.
type Hurt = fn(&mut [u8], usize);

const CHANGE_A_LETTER: Hurt = |bytes, at| bytes[at] = b'F';
const ZERO_THE_PAGE: Hurt = |bytes, at| bytes[at - at % 4096..][..4096].fill(0);

/// Gives the folder of the group that was hurt.
fn hurt_fragile(node: &TestNode, hurt: Hurt) -> PathBuf {
    node.stop();
    let mut group = None;
    for file in node.files("redb").into_iter().filter(|file| file.ends_with("state.redb")) {
        let mut bytes = fs::read(&file).unwrap();
        while let Some(at) = bytes.windows(7).position(|window| window == b"fragile") {
            hurt(&mut bytes, at);
            group = file.parent().map(Path::to_owned);
        }
        fs::write(file, bytes).unwrap();
    }
    group.unwrap()
}

#[test]
fn a_write_to_a_damaged_document_is_refused_alone() {
    let mut node = with_notes();
    hurt_fragile(&node, CHANGE_A_LETTER);
    node.restart();
    let refusal = Error::damaged("collection notes: document 1 fails its checksum");
    assert_eq!(put(&node, 1, "again").unwrap_err(), refusal);
    put(&node, 2, "sound").unwrap();
    node.restart();
    assert_eq!(get(&node, 1).unwrap_err(), refusal);
    assert_eq!(get(&node, 2).unwrap(), r#"{"text":"sound"}"#);
}

#[test]
fn a_collection_with_a_damaged_page_is_kept_out_of_backups_and_can_be_dropped() {
    let mut node = with_notes();
    let group = hurt_fragile(&node, ZERO_THE_PAGE);
    node.restart();
    assert_eq!(get(&node, 1).unwrap_err().kind, ErrorKind::Damaged);
    assert_eq!(crate::backup::try_backup(&node).unwrap_err().kind, ErrorKind::Damaged);
    block_on(node.remove_collection(APP, "notes")).unwrap();
    eventually("the drop to reach its group", || {
        fs::read(group.join("state.redb")).unwrap().windows(6).any(|window| window == b"trash/")
    });
    for _ in 0..2 {
        put(&node, 1, "again").unwrap();
        (0..4).for_each(|shard| load(&node, &format!("s{shard}"), 0..0));
        assert_eq!((get(&node, 1).unwrap(), totals(&node)), (r#"{"text":"again"}"#.into(), totals_of(0..40)));
        node.restart();
    }
}

#[test]
fn a_changed_catalog_refuses_the_start() {
    let node = TestNode::empty();
    block_on(node.define_application("fragile", |_| Ok(Default::default()))).unwrap();
    hurt_fragile(&node, CHANGE_A_LETTER);
    let refusal = Node::start(node.settings.clone()).err().unwrap();
    assert!(refusal.kind == ErrorKind::Damaged && refusal.message.contains("groups/0/state.redb"), "{refusal}");
}

#[test]
fn a_member_that_has_lost_its_catalog_refuses_the_start() {
    let cluster = Cluster::grown_from(TestNode::shop(), 2);
    for node in &cluster.nodes {
        node.stop();
        fs::remove_dir_all(node.settings.data.join("groups")).unwrap();
        let refusal = Node::start(node.settings.clone()).err().unwrap();
        assert!(refusal.message.contains("has lost its catalog"), "{refusal}");
    }
}

#[test]
fn a_damaged_replica_is_replaced_from_the_others() {
    let mut cluster = Cluster::grown_from(with_notes(), 3);
    // What is done to the documents and to their folder, and what then comes upon it.
    type Harm = (Hurt, fn(&Path), fn(&Node));
    let harms: [Harm; 5] = [
        (CHANGE_A_LETTER, |_| {}, |node| eventually("a read", || get(node, 1).is_ok())),
        (ZERO_THE_PAGE, |_| {}, |node| eventually("a write", || put(node, 1, "fragile").is_ok())),
        (CHANGE_A_LETTER, |group| fs::remove_file(group.join("log.redb")).unwrap(), |_| {}),
        (CHANGE_A_LETTER, |group| damage(&group.join("state.redb")), |_| {}),
        (CHANGE_A_LETTER, |group| fs::remove_dir_all(group).unwrap(), |_| {}),
    ];
    for (turn, (hurt, harm, meet)) in harms.into_iter().enumerate() {
        let node = &mut cluster.nodes[turn % 3];
        harm(&hurt_fragile(node, hurt));
        node.restart();
        meet(node);
        eventually("the replica to be given up", || node.counter("replicas_replaced") == 1);
        cluster.settle();
        cluster.assert_all_show(0..40);
        cluster.nodes.iter().for_each(|node| assert_eq!(get(node, 1).unwrap(), r#"{"text":"fragile"}"#));
    }
    for node in &cluster.nodes {
        node.stop();
        assert_eq!(check(&node.settings.data).unwrap().faults, []);
    }
}
