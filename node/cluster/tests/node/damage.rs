//! Files of a lone node that are damaged or missing.

use std::fs;
use std::path::Path;

use volans_cluster::{Node, Request, check};
use volans_shared::ErrorKind;
use volans_shared::plan::Shards;
use volans_shared::plan::write::{JsonText, Write};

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

#[test]
fn a_write_to_a_damaged_document_is_refused_alone() {
    let put = |node: &Node, id, text: &str| {
        let document = JsonText::parse(format!(r#"{{"text":"{text}"}}"#).as_bytes()).unwrap();
        block_on(node.write_documents(APP, "notes", Write::Put { id, document })).map(drop)
    };
    let get = |node: &Node, id| block_on(node.document(APP, "notes", id, &Request::default()));
    let mut node = TestNode::shop();
    put(&node, 1, "fragile").unwrap();
    node.stop();
    for file in node.files("redb").into_iter().filter(|file| file.ends_with("state.redb")) {
        let mut bytes = fs::read(&file).unwrap();
        while let Some(at) = bytes.windows(7).position(|window| window == b"fragile") {
            bytes[at] = b'F';
        }
        fs::write(file, bytes).unwrap();
    }
    node.restart();
    assert_eq!(put(&node, 1, "again").unwrap_err().kind, ErrorKind::Damaged);
    put(&node, 2, "sound").unwrap();
    node.restart();
    assert_eq!(get(&node, 1).unwrap_err().kind, ErrorKind::Damaged);
    assert_eq!(get(&node, 2).unwrap().unwrap(), r#"{"text":"sound"}"#);
}
