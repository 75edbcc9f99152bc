//! Writes to collections that are evaluated before the log.

use std::ops::Bound;
use std::time::Duration;

use volans_cluster::{Node, Request};
use volans_shared::plan::write::{Access, Action, Edit, JsonText, Operation, Patch, Selection, Verb, Write};
use volans_shared::plan::{Expr, Filter, Test};
use volans_shared::{Collation, ErrorKind, Result, Value};

use crate::cluster::Cluster;
use crate::harness::*;

fn insert(node: &Node, count: usize) {
    let documents = vec![JsonText::parse(br#"{"n":0}"#).unwrap(); count];
    block_on(node.write_documents(APP, "notes", Write::Insert(documents))).unwrap();
}

/// Found by a scan, and not by their ids.
fn up_to(id: i64) -> Selection {
    let test = Test::Range { low: Bound::Unbounded, high: Bound::Included(id.into()), collation: Collation::Bytes };
    Selection { access: Access::All, filter: Filter::any(Expr::Id, test), ..Selection::ids(Vec::new()) }
}

fn patch(node: &Node, selection: Selection, patch: Patch, request: &Request) -> Result<u64> {
    let edit = Edit { selection, action: Action::Patch(patch), otherwise: None, returning: false };
    Ok(block_on(node.write_documents_within(APP, "notes", Write::Edit(Box::new(edit)), request))?.count)
}

fn increment() -> Patch {
    Patch::Operations(vec![Operation { path: vec!["n".into()], verb: Verb::Increment(1.into()) }])
}

fn document(node: &Node, id: i64) -> String {
    block_on(node.document(APP, "notes", id, &Request::default())).unwrap().unwrap()
}

#[test]
fn an_edit_past_its_memory_or_time_is_refused_whole_and_the_node_starts_again() {
    let mut node = TestNode::with(|settings| settings.memory = 16 << 20);
    insert(&node, 100);
    let pad = || Patch::Merge(Value::Object(vec![("pad".into(), "x".repeat(100_000).into())].into_iter().collect()));
    let too_large = patch(&node, up_to(100), pad(), &Request::default()).unwrap_err();
    assert!(too_large.kind == ErrorKind::Limit && too_large.message.contains("at most 2 MiB"), "{too_large}");
    let too_slow = patch(&node, up_to(100), increment(), &Request::new(Duration::ZERO)).unwrap_err();
    assert!(too_slow.kind == ErrorKind::Limit && too_slow.message.contains("time limit"), "{too_slow}");
    node.restart();
    assert_eq!([document(&node, 1), document(&node, 100)], [r#"{"n":0}"#; 2]);
    assert_eq!(patch(&node, up_to(10), pad(), &Request::default()), Ok(10));
}

#[test]
fn edits_that_clash_with_each_other_and_with_inserts_each_count_once() {
    const ROUNDS: usize = 10;
    let cluster = Cluster::grown_from(TestNode::shop(), 3);
    insert(&cluster.nodes[0], 2);
    std::thread::scope(|threads| {
        for node in cluster.nodes.iter().map(|node| &**node) {
            for selection in [up_to(2), Selection::ids(vec![1])] {
                let edit =
                    move |_| assert!(patch(node, selection.clone(), increment(), &Request::default()).unwrap() > 0);
                threads.spawn(move || (0..ROUNDS).for_each(edit));
            }
            threads.spawn(move || (0..ROUNDS).for_each(|_| insert(node, 1)));
        }
    });
    for node in &cluster.nodes {
        assert_eq!([document(node, 1), document(node, 2)], [6 * ROUNDS, 3 * ROUNDS].map(|n| format!(r#"{{"n":{n}}}"#)));
    }
}
