//! Networks that fail.

use std::time::Duration;

use volans_cluster_tests::load::{APP, SHARDS, Seen, calls};
use volans_cluster_tests::{Cluster, Link, Load, eventually};
use volans_shared::ErrorKind;
use volans_shared::client::is_unreachable;

#[test]
fn a_minority_refuses_by_name_while_the_majority_goes_on() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 7);
    eventually("a batch", || calls::add_batch(&cluster.client(0), "probe", 0, 1));
    eventually("a merge", || calls::merge(&cluster.client(0), "probe"));
    let leader = cluster.leader_of_shard(APP, "probe");
    let (minority, majority) = (cluster.client(leader), cluster.client((leader + 1) % 3));
    let before = eventually("a read", || calls::read_shards(&minority, &["probe"], false));

    cluster.network.isolate(&[leader]);
    eventually("a write on the majority's side", || calls::add_batch(&majority, "probe", 1, 1));
    eventually("a merge on the majority's side", || calls::merge(&majority, "probe"));
    let (read, write) = std::thread::scope(|scope| {
        let write = scope.spawn(|| calls::add_batch(&minority, "probe", 2, 1));
        (calls::read_shards(&minority, &["probe"], false), write.join().unwrap())
    });
    for refusal in [read.unwrap_err(), write.unwrap_err()] {
        assert!(refusal.kind == ErrorKind::Unavailable && !is_unreachable(&refusal), "{refusal:?}");
        assert!(refusal.message.contains("probe"), "{refusal}");
    }
    assert_eq!(calls::read_shards(&minority, &["probe"], true).unwrap(), before);
    let after = eventually("a read", || calls::read_shards(&majority, &["probe"], false));
    assert_eq!(after, [Seen::from([(0, 1), (1, 1)])]);
    load.finish(&mut cluster);
}

#[test]
fn a_leader_that_cannot_hear_or_cannot_speak_is_replaced() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 8);
    for is_deaf in [true, false] {
        let leader = cluster.leader_of_shard(APP, SHARDS[0]);
        cluster.network.set_where(Link::CUT, |from, to| leader == if is_deaf { to } else { from });
        let other = cluster.client((leader + 1) % 3);
        eventually("a read under new leaders", || calls::read_shards(&other, &SHARDS, false));
        eventually("a write under new leaders", || calls::add_batch(&other, "probe", 0, 1));
        cluster.network.heal();
        cluster.settle();
        load.await_progress();
    }
    load.finish(&mut cluster);
}

#[test]
fn a_flapping_and_lossy_network_loses_nothing() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 9);
    let mut random = fastrand::Rng::with_seed(9);
    for _ in 0..8 {
        cluster.network.set_where(Link { loss: 0.05, delay: Duration::from_millis(20) }, |_, _| true);
        cluster.network.isolate(&[random.usize(..3)]);
        // The length of a cut is the fault itself: some are shorter than an election, and some longer.
        std::thread::sleep(Duration::from_millis(random.u64(100..2200)));
    }
    cluster.network.set_where(Link { loss: 0.05, delay: Duration::from_millis(20) }, |_, _| true);
    load.await_progress();
    load.finish(&mut cluster);
}
