//! The soak: one random fault after another, each held for a while under load and then mended.

use std::collections::BTreeMap;
use std::thread::sleep;
use std::time::{Duration, Instant};

use fastrand::Rng;
use volans_cluster_tests::{Cluster, Link, Load};

const NODES: usize = 5;

/// Injects a fault at the first of the nodes, which are in random order. Calls `hold` while it lasts.
type Fault = fn(&mut Cluster, nodes: &[usize], hold: &dyn Fn());

const FAULTS: [(&str, Fault); 11] = [
    ("kill one", |cluster, nodes, hold| kill(cluster, &nodes[..1], hold)),
    ("kill two", |cluster, nodes, hold| kill(cluster, &nodes[..2], hold)),
    ("kill all", kill),
    ("pause one", pause),
    ("cut one off", |cluster, nodes, hold| impair(cluster, Link::CUT, hold, |from, to| [from, to].contains(&nodes[0]))),
    ("split two from three", |cluster, nodes, hold| {
        impair(cluster, Link::CUT, hold, |from, to| nodes[..2].contains(&from) != nodes[..2].contains(&to));
    }),
    ("one cannot hear", |cluster, nodes, hold| impair(cluster, Link::CUT, hold, |_, to| to == nodes[0])),
    ("loss and delay", |cluster, _, hold| {
        impair(cluster, Link { loss: 0.1, delay: Duration::from_millis(40) }, hold, |_, _| true);
    }),
    ("add one, drain another", |cluster, nodes, _| {
        cluster.add_node();
        cluster.remove_node(nodes[0]);
    }),
    ("replace a dead one", |cluster, nodes, hold| {
        cluster.nodes[nodes[0]].kill();
        hold();
        cluster.add_node();
        cluster.remove_node(nodes[0]);
    }),
    ("empty a disk", |cluster, nodes, hold| {
        cluster.nodes[nodes[0]].wipe();
        hold();
        cluster.point(nodes[0], nodes[1]);
        cluster.nodes[nodes[0]].start();
    }),
];

pub(crate) fn run(length: Duration, seed: u64, pace: Duration) {
    let mut random = Rng::with_seed(seed);
    let mut cluster = Cluster::start(NODES);
    let load = Load::paced(&cluster, seed, pace);
    let mut injected: BTreeMap<&str, usize> = BTreeMap::new();
    let started = Instant::now();
    while started.elapsed() < length {
        let (name, fault) = FAULTS[random.usize(..FAULTS.len())];
        let mut nodes = cluster.running();
        random.shuffle(&mut nodes);
        // From less than an election's timeout to more than it takes to purge a log.
        let held = Duration::from_millis(random.u64(200..8000));
        println!("{:7.1} s  {name}, for {held:.1?}, in the order {nodes:?}", started.elapsed().as_secs_f64());
        fault(&mut cluster, &nodes, &|| sleep(held));
        *injected.entry(name).or_default() += 1;
        // Emptying a disk of a cluster that is still short of a replica could lose data by right.
        cluster.settle();
        load.await_progress();
    }
    let tally = load.finish(&mut cluster);
    println!("\n{} faults in {:.0?}: {injected:#?}", injected.values().sum::<usize>(), started.elapsed());
    println!("{tally:#?}\nNo write was lost or doubled, no read was stale or partial, and the replicas are equal.");
}

fn kill(cluster: &mut Cluster, nodes: &[usize], hold: &dyn Fn()) {
    nodes.iter().for_each(|&node| cluster.nodes[node].kill());
    hold();
    nodes.iter().for_each(|&node| cluster.nodes[node].start());
}

fn pause(cluster: &mut Cluster, nodes: &[usize], hold: &dyn Fn()) {
    cluster.nodes[nodes[0]].pause();
    hold();
    cluster.nodes[nodes[0]].resume();
}

fn impair(cluster: &Cluster, link: Link, hold: &dyn Fn(), chosen: impl Fn(usize, usize) -> bool) {
    cluster.network.set_where(link, chosen);
    hold();
    cluster.network.heal();
}
