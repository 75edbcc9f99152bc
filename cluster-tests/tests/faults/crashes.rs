//! Processes that are killed or frozen.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use volans_cluster_tests::load::{APP, SHARDS, Seen, calls};
use volans_cluster_tests::{Cluster, Link, Load, eventually};
use volans_shared::api::ShardStatus;

/// Enough for a merge or a snapshot to be caught in the act.
const MANY_RECORDS: u64 = 30_000;

#[test]
fn a_lone_node_keeps_every_acknowledged_write_through_kills() {
    let mut cluster = Cluster::local();
    let load = Load::paced(&cluster, 1, Duration::from_millis(10));
    for _ in 0..4 {
        cluster.nodes[0].kill();
        cluster.nodes[0].start();
        load.await_progress();
    }
    load.finish(&mut cluster);
}

#[test]
fn writes_and_reads_go_on_after_a_leader_is_killed() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 2);
    for of_catalog in [false, true] {
        let leader = if of_catalog { cluster.leader(0) } else { cluster.leader_of_shard(APP, SHARDS[0]) };
        cluster.nodes[leader].kill();
        load.await_progress();
        cluster.nodes[leader].start();
        cluster.settle();
    }
    load.finish(&mut cluster);
}

#[test]
fn a_new_leader_finishes_a_merge_that_was_begun() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 3);
    eventually("a batch", || calls::add_batch(&cluster.client(0), "large", 0, MANY_RECORDS));
    let leader = cluster.leader_of_shard(APP, "large");
    let (doomed, survivor) = (cluster.client(leader), cluster.client((leader + 1) % 3));
    // Slow links keep the merge open, however fast the machine builds a segment.
    cluster.network.set_where(Link { loss: 0.0, delay: Duration::from_millis(100) }, |_, _| true);
    let has_begun = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            let merge = || calls::merge(&doomed, "large");
            eventually("a merge", || if has_begun.load(Ordering::SeqCst) { Ok(()) } else { merge() });
        });
        eventually("the merge to begin", || {
            let shards: Vec<ShardStatus> = doomed.get("/_shards?stale=true").unwrap();
            shards.into_iter().find(|shard| shard.name == "large" && (shard.merging || shard.merged)).ok_or("not yet")
        });
        has_begun.store(true, Ordering::SeqCst);
        cluster.nodes[leader].kill();
    });
    cluster.network.heal();

    let whole = Seen::from([(0, MANY_RECORDS)]);
    eventually("the merge to end with nobody asking", || {
        let seen = calls::read_shards(&survivor, &["large"], false).map_err(|error| error.message)?.remove(0);
        assert!(seen.is_empty() || seen == whole, "half a merge shows: {seen:?}");
        if seen == whole { Ok(()) } else { Err("it is not published".to_owned()) }
    });
    cluster.nodes[leader].start();
    load.finish(&mut cluster);
    assert_eq!(calls::read_shards(&doomed, &["large"], true).unwrap(), [whole]);
}

#[test]
fn a_snapshot_survives_the_death_of_its_sender_and_of_its_receiver() {
    const UNDER_WAY: u64 = 150_000;
    let mut cluster = Cluster::start(2);
    let load = Load::start(&cluster, 4);
    eventually("a batch", || calls::add_batch(&cluster.client(0), "large", 0, MANY_RECORDS));
    eventually("a merge", || calls::merge(&cluster.client(0), "large"));
    // A node that holds data alone purges its log at once, so no log reaches back to the start of the cluster.
    let receiver = cluster.prepare_node();
    cluster.network.set_where(Link { loss: 0.01, delay: Duration::from_millis(60) }, |_, to| to == receiver);
    cluster.nodes[receiver].start();

    for kill_sender in [true, false] {
        let sent = |cluster: &Cluster, node| cluster.network.bytes(|from, to| (from, to) == (node, receiver));
        let before = [sent(&cluster, 0), sent(&cluster, 1)];
        let sender = eventually("a transfer", || {
            (0..2).find(|&node| sent(&cluster, node) > before[node] + UNDER_WAY).ok_or("little was sent")
        });
        let victim = if kill_sender { sender } else { receiver };
        cluster.nodes[victim].kill();
        cluster.nodes[victim].start();
    }
    load.finish(&mut cluster);
    cluster.network.isolate(&[receiver]);
    let copy = calls::read_shards(&cluster.client(receiver), &["large"], true).unwrap();
    assert_eq!(copy, [Seen::from([(0, MANY_RECORDS)])]);
}

#[test]
fn a_leader_that_was_frozen_serves_nothing_stale() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 5);
    eventually("a batch", || calls::add_batch(&cluster.client(0), "probe", 0, 1));
    let leader = cluster.leader_of_shard(APP, "probe");
    let (frozen, other) = (cluster.client(leader), cluster.client((leader + 1) % 3));
    cluster.nodes[leader].pause();
    eventually("a merge under a new leader", || calls::merge(&other, "probe"));
    // It wakes alone, believing that it still leads.
    cluster.network.isolate(&[leader]);
    cluster.nodes[leader].resume();
    assert_eq!(calls::read_shards(&frozen, &["probe"], false).unwrap_err().http_status(), 503);
    load.finish(&mut cluster);
}

#[test]
fn all_nodes_may_be_killed_at_once() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 6);
    for _ in 0..2 {
        // Freezing them first leaves none the time to react to another's death.
        cluster.nodes.iter().for_each(|node| node.pause());
        cluster.nodes.iter_mut().for_each(|node| node.kill());
        cluster.nodes.iter_mut().for_each(|node| node.start());
        load.await_progress();
    }
    load.finish(&mut cluster);
}
