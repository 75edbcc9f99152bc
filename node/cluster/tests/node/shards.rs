//! Applications, batches, merges and loads on one node.

use std::sync::Arc;
use std::time::Duration;

use volans_cluster::{Expiry, Node, Request};
use volans_shared::plan::Shards;
use volans_shared::schema::ScalarType;
use volans_shared::{Error, ErrorKind};

use crate::disks::TestDisk;
use crate::harness::*;

fn shard_names(node: &Node) -> Vec<String> {
    block_on(node.shards(Some(APP), &Request::default())).unwrap().into_iter().map(|shard| shard.name).collect()
}

#[test]
fn a_batch_shows_after_its_merge_and_outlives_a_restart() {
    let mut node = TestNode::shop();
    load(&node, "a", 0..10);
    add(&node, "b", 10..6000).unwrap();
    for _ in 0..2 {
        let outcome = block_on(node.run(totals_plan(Shards::All), &Request::default())).unwrap();
        assert_eq!((outcome.statistics.rows_scanned, outcome.statistics.unmerged_shards), (10, vec!["b".to_owned()]));
        node.restart();
    }
    merge(&node, "b").unwrap();
    assert_eq!(totals(&node), totals_of(0..6000));
    assert_eq!(totals_with(&node, Shards::named("a,a,none"), &Request::default()), totals_of(0..10));
    assert!(block_on(node.status()).settled);
}

#[test]
fn merged_and_deleted_data_gives_its_space_back() {
    let node = TestNode::shop();
    load(&node, "a", 0..6000);
    load(&node, "a", 6000..12_000);
    let payloads =
        || files_in(&node.settings.data).iter().filter(|file| file.parent().unwrap().ends_with("log")).count();
    eventually("the sweep", || (node.files("segment").len(), node.files("batch").len(), payloads()) == (1, 0, 0));
    assert_eq!(block_on(node.delete_shard(APP, "a")), Ok(true));
    assert_eq!(totals(&node), totals_of(0..0));
    load(&node, "a", 0..3);
    assert_eq!(totals(&node), totals_of(0..3));
    assert_eq!(block_on(node.delete_application(APP, |_| Ok(()))), Ok(true));
    assert_eq!(totals(&node).unwrap_err().kind, ErrorKind::NotFound);
    eventually("the sweep", || node.files("segment").is_empty());
}

#[test]
fn a_running_merge_refuses_a_second_and_leaves_queries_alone() {
    let disk = Arc::new(TestDisk::default());
    let node = TestNode::with(|settings| settings.disk = disk.clone());
    define(&node).unwrap();
    load(&node, "a", 0..5);
    add(&node, "a", 5..9).unwrap();
    let stall = disk.stall_segments();
    std::thread::scope(|scope| {
        let first = scope.spawn(|| merge(&node, "a"));
        eventually("the merge", || block_on(node.shards(None, &Request::default())).unwrap()[0].merging);
        assert_eq!(merge(&node, "a").unwrap_err().kind, ErrorKind::Conflict);
        add(&node, "a", 9..20).unwrap();
        assert_eq!(totals(&node), totals_of(0..5));
        drop(stall);
        first.join().unwrap().unwrap();
    });
    assert_eq!(totals(&node), totals_of(0..9));
}

#[test]
fn only_a_complete_load_is_merged() {
    let mut node = TestNode::shop();
    let [kept, dropped, interrupted] = [(); 3].map(|()| block_on(node.begin_load()).unwrap());
    for (load, shard, amounts) in [(&kept, "a", 0..4), (&dropped, "b", 50..60), (&interrupted, "a", 70..80)] {
        block_on(node.add_batch(APP, shard, batch(amounts), Some(load))).unwrap();
    }
    merge(&node, "a").unwrap();
    assert_eq!(totals(&node), totals_of(0..0));
    block_on(kept.complete()).unwrap();
    drop(dropped);
    eventually("the dropped load's end", || shard_names(&node) == ["a"]);
    node.restart();
    merge(&node, "a").unwrap();
    assert_eq!(totals(&node), totals_of(0..4));
    eventually("the sweep", || node.files("batch").is_empty());
}

#[test]
fn a_merge_sets_or_keeps_the_expiry() {
    let node = TestNode::shop();
    let expires = || block_on(node.shards(None, &Request::default())).unwrap()[0].expires;
    for (expiry, expected) in [(Expiry::At(7), Some(7)), (Expiry::Keep, Some(7)), (Expiry::Never, None)] {
        block_on(node.merge(APP, "a", expiry)).unwrap();
        assert_eq!(expires(), expected);
    }
    block_on(node.set_expiry(APP, "a", Some(9))).unwrap();
    assert_eq!(expires(), Some(9));
}

#[test]
fn a_type_may_only_widen() {
    let node = TestNode::shop();
    let change = |amount| block_on(node.define_application(APP, |_| Ok(schema(amount)))).map(drop);
    assert!(
        change(ScalarType::Boolean).unwrap_err().message.contains("sales.amount cannot change from LONG to BOOLEAN")
    );
    assert_eq!(change(ScalarType::Double), Ok(()));
}

#[test]
fn concurrent_changes_of_a_schema_are_all_kept() {
    let node = TestNode::shop();
    let add_option = |number: u8| {
        node.define_application(APP, move |old| {
            let mut schema = old.unwrap().schema.clone();
            schema.options.insert(number.to_string(), String::new());
            Ok(schema)
        })
    };
    block_on(futures::future::try_join_all((0..8).map(add_option))).unwrap();
    assert_eq!(block_on(node.application(APP, &Request::default())).unwrap().unwrap().schema.options.len(), 8);
    assert_eq!(
        block_on(node.delete_application(APP, |_| Err(Error::invalid("wrong key")))).unwrap_err().message,
        "wrong key"
    );
}

#[test]
fn one_claim_of_a_task_succeeds() {
    let node = TestNode::shop();
    let claim = |expected, new| block_on(node.swap_task_record(APP, "aging", expected, Some(new))).unwrap();
    assert_eq!([claim(None, "1"), claim(None, "2"), claim(Some("1"), "3")], [true, false, true]);
    assert_eq!(block_on(node.task_records(APP, &Request::default())).unwrap()["aging"], "3");
}

#[test]
fn a_query_is_listed_and_can_be_cancelled_or_run_out_of_time() {
    let node = TestNode::shop();
    load(&node, "a", 0..5);
    let request = Request::default();
    let tracked = node.track_query(APP, "dql", "*", false, &request);
    assert_eq!(block_on(node.running_queries())[0].id, tracked.id());
    block_on(node.cancel_query(tracked.id())).unwrap();
    assert_eq!(totals_with(&node, Shards::All, &request).unwrap_err().kind, ErrorKind::Cancelled);
    drop(tracked);
    assert_eq!((block_on(node.running_queries()).len(), node.counter("queries")), (0, 1));
    assert_eq!(totals_with(&node, Shards::All, &Request::new(Duration::ZERO)).unwrap_err().kind, ErrorKind::Limit);
}
