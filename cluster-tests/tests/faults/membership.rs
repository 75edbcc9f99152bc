//! Nodes that come and go, and nodes that must stay out.

use volans_cluster_tests::{Cluster, Load, eventually, volans};
use volans_shared::api::ClusterStatus;

fn ids(status: &ClusterStatus) -> Vec<u64> {
    status.nodes.iter().map(|node| node.id).collect()
}

#[track_caller]
fn assert_three_voters_each(status: &ClusterStatus) {
    let is_full = |voters: &[u64]| voters.len() == 3 && voters.iter().all(|voter| ids(status).contains(voter));
    assert!(status.groups.iter().all(|group| is_full(&group.voters)), "{status:?}");
}

#[test]
fn a_local_folder_grows_to_three_nodes_and_to_five_and_shrinks_to_three() {
    let mut cluster = Cluster::local();
    let load = Load::start(&cluster, 10);
    for size in [3, 5] {
        while cluster.nodes.len() < size {
            cluster.add_node();
        }
        assert_three_voters_each(&cluster.settle());
        load.await_progress();
    }
    eventually("the data to spread", || {
        let status = cluster.settle();
        let held = |node: &u64| status.groups[1..].iter().filter(|group| group.voters.contains(node)).count();
        let is_spread = ids(&status).iter().all(|node| (1..status.groups.len() - 1).contains(&held(node)));
        if is_spread { Ok(()) } else { Err(status) }
    });
    // The founder goes too.
    cluster.remove_node(0);
    cluster.remove_node(3);
    let status = cluster.settle();
    assert_eq!(status.nodes.len(), 3);
    assert_three_voters_each(&status);
    load.finish(&mut cluster);
}

#[test]
fn a_dead_node_is_replaced_and_one_with_an_empty_disk_returns_as_another() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 11);
    let (dead, emptied) = (cluster.nodes[0].id(), cluster.nodes[2].id());
    cluster.nodes[0].kill();
    cluster.add_node();
    cluster.remove_node(0);
    cluster.settle();

    cluster.nodes[2].wipe();
    cluster.point(2, 1);
    cluster.nodes[2].start();
    let status = cluster.settle();
    assert!(!ids(&status).contains(&dead) && !ids(&status).contains(&emptied), "{status:?}");
    assert_three_voters_each(&status);

    eventually("the command to show all nodes", || {
        let shown = volans().args(["cluster", "status", "--url", &cluster.nodes[1].url()]).output().unwrap();
        let shown = String::from_utf8(shown.stdout).unwrap();
        if shown.contains("Nodes up: 3 of 3") { Ok(()) } else { Err(shown) }
    });
    load.finish(&mut cluster);
}

#[test]
fn a_node_with_another_secret_cannot_join() {
    let mut cluster = Cluster::start(1);
    let stranger = cluster.prepare_node();
    let secret = cluster.folder().join("another");
    std::fs::write(&secret, "another secret, and a long enough one").unwrap();
    let flag = cluster.nodes[stranger].flags.iter_mut().find(|flag| flag.starts_with("--secret=")).unwrap();
    *flag = format!("--secret={}", secret.display());
    cluster.nodes[stranger].start();

    eventually("the stranger to give up", || cluster.nodes[stranger].has_ended().then_some(()).ok_or("it still runs"));
    let log = cluster.nodes[stranger].log();
    assert!(log.contains("another cluster secret") && !log.contains("long enough"), "{log}");
    assert_eq!(cluster.client(0).cluster().unwrap().nodes.len(), 1);
}

#[test]
fn a_node_of_another_cluster_is_not_taken_for_a_member() {
    let (mut cluster, mut other) = (Cluster::start(2), Cluster::start(2));
    other.nodes.iter_mut().for_each(|node| node.stop());
    let id = cluster.nodes[1].id();
    // It has the member's secret, address and id, and the other cluster's history.
    cluster.nodes[1].wipe();
    std::fs::rename(other.nodes[1].data(), cluster.nodes[1].data()).unwrap();
    cluster.nodes[1].start();

    eventually("the refusal", || match cluster.client(0).health() {
        Err(error) if error.message.contains("another cluster") => Ok(()),
        health => Err(health),
    });
    let status = cluster.client(0).cluster().unwrap();
    assert!(!status.settled && status.nodes.iter().any(|node| node.id == id && !node.up), "{status:?}");
}
