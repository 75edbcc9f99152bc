//! Several nodes, over QUIC on the loopback address.

use std::time::Duration;

use volans_cluster::transport::Secret;
use volans_cluster::{Node, Request, Settings};
use volans_shared::ErrorKind;
use volans_shared::plan::Shards;

use crate::harness::*;

pub(crate) struct Cluster {
    secret: Secret,
    pub(crate) nodes: Vec<TestNode>,
}

impl Cluster {
    /// Restarts a local node as the first of a cluster.
    pub(crate) fn grown_from(mut first: TestNode, size: usize) -> Self {
        let secret = Secret::parse(&Secret::generate().unwrap()).unwrap();
        first.settings.peers = peer_settings(&secret, None);
        first.restart();
        let mut cluster = Self { secret, nodes: vec![first] };
        cluster.grow_to(size);
        cluster
    }

    fn grow_to(&mut self, size: usize) {
        while self.nodes.len() < size {
            let (peers, replicas) = (peer_settings(&self.secret, self.nodes.first()), self.nodes[0].settings.replicas);
            self.nodes.push(TestNode::with(|settings| (settings.peers, settings.replicas) = (peers, replicas)));
        }
        self.settle();
    }

    pub(crate) fn settle(&self) {
        let is_settled = |node: &TestNode| {
            let status = block_on(node.status());
            status.settled && status.nodes.len() == self.nodes.len()
        };
        eventually("the cluster to settle", || self.nodes.iter().all(is_settled));
    }

    pub(crate) fn assert_all_show(&self, amounts: std::ops::Range<i64>) {
        for node in &self.nodes {
            assert_eq!(totals(node), totals_of(amounts.clone()), "through node {}", node.id());
            assert_eq!(own_totals(node), totals_of(amounts.clone()), "in the replicas of node {}", node.id());
        }
    }
}

fn own_totals(node: &Node) -> volans_shared::Result<(i64, i64)> {
    totals_with(node, Shards::All, &Request::default().stale(true))
}

/// Eight shards of 100 sales, so that each group has some.
fn stocked() -> TestNode {
    let node = TestNode::shop();
    (0..8).for_each(|shard| load(&node, &format!("s{shard}"), shard * 100..(shard + 1) * 100));
    node
}

#[test]
fn a_local_folder_grows_to_five_nodes_and_shrinks_to_one() {
    let mut cluster = Cluster::grown_from(stocked(), 3);
    cluster.assert_all_show(0..800);
    cluster.grow_to(5);
    eventually("no node to hold all", || {
        cluster.nodes.iter().all(|node| (1..8).contains(&node.files("segment").len()))
    });
    for (at, node) in (8..).zip(&cluster.nodes) {
        load(node, &format!("s{at}"), at * 100..(at + 1) * 100);
    }
    cluster.settle();
    cluster.assert_all_show(0..1300);
    while cluster.nodes.len() > 1 {
        let leaving = cluster.nodes.remove(0);
        block_on(cluster.nodes[0].remove_node(leaving.id(), &Request::default())).unwrap();
        cluster.settle();
    }
    cluster.assert_all_show(0..1300);
    assert_eq!(block_on(cluster.nodes[0].remove_node(5, &Request::default())).unwrap_err().kind, ErrorKind::Conflict);
}

#[test]
fn a_majority_goes_on_and_a_minority_names_what_it_cannot_reach() {
    let mut cluster = Cluster::grown_from(stocked(), 3);
    cluster.nodes[0].stop();
    eventually("a new leader", || add(&cluster.nodes[1], "s0", 800..6000).is_ok());
    merge(&cluster.nodes[2], "s0").unwrap();
    assert_eq!(totals(&cluster.nodes[1]), totals_of(0..6000));
    eventually("the logs to be purged", || cluster.nodes[1..].iter().all(TestNode::has_purged_its_logs));

    cluster.nodes[1].stop();
    let error = totals_with(&cluster.nodes[2], Shards::All, &Request::new(Duration::from_millis(500))).unwrap_err();
    assert!(error.kind == ErrorKind::Unavailable && error.message.contains("shards s0, s1"), "{error}");
    assert_eq!(own_totals(&cluster.nodes[2]), totals_of(0..6000));

    cluster.nodes[..2].iter_mut().for_each(TestNode::restart);
    cluster.settle();
    assert!(cluster.nodes[0].counter("snapshots_installed") > 0);
    cluster.assert_all_show(0..6000);
}

#[test]
fn damaged_and_missing_files_are_repaired_from_a_replica() {
    let mut cluster = Cluster::grown_from(stocked(), 3);
    add(&cluster.nodes[0], "s0", 800..6000).unwrap();
    cluster.settle();
    let hurt = &mut cluster.nodes[1];
    eventually("the log to let go of the batch", || {
        !files_in(&hurt.settings.data).iter().any(|file| file.parent().unwrap().ends_with("log"))
    });
    hurt.stop();
    let segments = hurt.files("segment");
    damage(&segments[0]);
    std::fs::remove_file(&segments[1]).unwrap();
    damage(&hurt.files("batch")[0]);
    hurt.restart();
    eventually("the node to serve", || block_on(hurt.health()).is_ok());
    eventually("the missing segment", || hurt.counter("files_repaired") == 1);
    assert_eq!(totals(hurt), totals_of(0..800));
    eventually("the damaged segment", || own_totals(hurt).is_ok() && hurt.counter("files_repaired") == 2);
    merge(hurt, "s0").unwrap();
    eventually("the damaged batch, or the segment made of it", || hurt.counter("files_repaired") == 3);
    cluster.settle();
    cluster.nodes.iter().filter(|node| node.id() != 2).for_each(|node| node.stop());
    assert_eq!(own_totals(&cluster.nodes[1]), totals_of(0..6000));
}

#[test]
fn a_machine_that_comes_back_empty_is_a_new_node() {
    let mut cluster = Cluster::grown_from(stocked(), 3);
    let lost = &mut cluster.nodes[2];
    lost.stop();
    std::fs::remove_dir_all(&lost.settings.data).unwrap();
    lost.restart();
    assert_eq!(lost.id(), 4);
    cluster.settle();
    cluster.assert_all_show(0..800);
}

#[test]
fn a_newcomer_cannot_take_the_address_of_a_running_member() {
    let cluster = Cluster::grown_from(TestNode::shop(), 2);
    for member in &cluster.nodes {
        let folder = tempfile::tempdir().unwrap();
        let other = cluster.nodes.iter().find(|other| other.id() != member.id());
        let mut peers = peer_settings(&cluster.secret, other);
        peers.as_mut().unwrap().advertise = member.settings.peers.as_ref().map(|peers| peers.listen.to_string());
        let refusal = Node::start(Settings { peers, ..Settings::new(folder.path()) }).err().unwrap();
        assert!(refusal.message.contains(&format!("node {} is running at", member.id())), "{refusal}");
    }
    cluster.settle();
}

#[test]
fn a_folder_is_refused_in_the_wrong_mode() {
    let cluster = Cluster::grown_from(TestNode::shop(), 2);
    let refusal = |node: &TestNode, peers| {
        node.stop();
        Node::start(Settings { peers, ..node.settings.clone() }).err().unwrap().message
    };
    let joining = peer_settings(&cluster.secret, cluster.nodes.first());
    assert!(refusal(&TestNode::shop(), joining).contains("is a cluster of its own"));
    assert!(refusal(&cluster.nodes[1], None).contains("belongs to node 2 of a cluster"));
}
