//! What a cluster costs: the pause at a leader's death, the processor while idle, and the bytes for an aggregate.
//!
//! `cargo build --release --workspace && target/release/cluster-bench failover`

use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use clap::Parser;
use serde_json::json;
use volans_cluster_tests::load::{APP, calls};
use volans_cluster_tests::{Cluster, eventually};
use volans_shared::client::Client;

#[derive(Parser)]
enum Measure {
    /// Seconds from `kill -9` of a shard's leader to the next acknowledged write, on three nodes
    Failover {
        #[arg(long, default_value_t = 10)]
        rounds: u64,
    },
    /// The share of one core that three idle nodes use together (Linux)
    Idle {
        #[arg(long, default_value_t = 1000)]
        shards: usize,
    },
    /// The bytes between five nodes for one aggregate, as the objects and the groups grow
    Traffic,
}

fn main() {
    match Measure::parse() {
        Measure::Failover { rounds } => failover(rounds),
        Measure::Idle { shards } => idle(shards),
        Measure::Traffic => traffic(),
    }
}

/// Adds these writes to each of the shards, and merges.
fn fill(client: &Client, shards: usize, writes: std::ops::Range<u64>, records: u64) {
    const LOADERS: usize = 4;
    calls::define(client).expect("the application is created");
    let load = |shard: usize| {
        let shard = format!("s{shard}");
        writes.clone().for_each(|write| eventually("a batch", || calls::add_batch(client, &shard, write, records)));
        eventually("a merge", || calls::merge(client, &shard));
    };
    thread::scope(|scope| {
        for first in 0..LOADERS {
            scope.spawn(move || (first..shards).step_by(LOADERS).for_each(load));
        }
    });
}

fn failover(rounds: u64) {
    let mut cluster = Cluster::direct(3);
    fill(&cluster.client(0), 1, 0..1, 10);
    let round = |write| {
        let leader = cluster.leader_of_shard(APP, "s0");
        let survivor = cluster.client((leader + 1) % 3);
        let killed = Instant::now();
        cluster.nodes[leader].kill();
        eventually("a write", || calls::add_batch(&survivor, "s0", write, 10));
        let pause = killed.elapsed();
        cluster.nodes[leader].start();
        cluster.settle();
        pause
    };
    let mut pauses: Vec<_> = (1..=rounds.max(1)).map(round).collect();
    pauses.sort();
    println!("median={:.2?} worst={:.2?} all={pauses:.2?}", pauses[pauses.len() / 2], pauses[pauses.len() - 1]);
}

fn idle(shards: usize) {
    const WATCHED: Duration = Duration::from_secs(20);
    let mut cluster = Cluster::direct(3);
    fill(&cluster.client(0), shards, 0..1, 10);
    cluster.settle();
    // The logs are purged some seconds after the last write.
    sleep(Duration::from_secs(15));
    let used = || cluster.nodes.iter().filter_map(|node| node.process_id()).map(processor_seconds).sum::<f64>();
    let before = used();
    sleep(WATCHED);
    println!("shards={shards} cpu={:.1}% of one core", 100.0 * (used() - before) / WATCHED.as_secs_f64());
}

fn processor_seconds(process: u32) -> f64 {
    let stat = std::fs::read_to_string(format!("/proc/{process}/stat")).expect("the process's figures");
    // After the program's name, the twelfth and thirteenth fields are its ticks in user and kernel mode.
    let fields = stat.rsplit(')').next().unwrap_or_default().split_whitespace();
    let ticks: u64 = fields.skip(11).take(2).map(|ticks| ticks.parse::<u64>().expect("a number")).sum();
    ticks as f64 / rustix::param::clock_ticks_per_second() as f64
}

fn traffic() {
    const SHARDS: usize = 14;
    const QUERIES: u64 = 50;
    let cluster = Cluster::start(5);
    let (client, sent) = (cluster.client(0), || cluster.network.bytes(|_, _| true));
    println!("{:>9} {:>7} {:>12}", "objects", "groups", "bytes/query");
    // A write's number is its group, and sending it again with more records only adds records.
    for (groups, records) in [(10, 10), (10, 100), (10, 1000), (10, 5000), (100, 10)] {
        fill(&client, SHARDS, 0..groups, records);
        sleep(Duration::from_secs(2));
        let ask = |query| calls::aggregate(&client, query, None, false).expect("an answer");
        let (started, before) = (Instant::now(), sent());
        for _ in 0..QUERIES {
            assert_eq!(ask(json!({"metrics": "COUNT(*)", "groups": "write", "limit": 0})).rows.len() as u64, groups);
        }
        let (busy, elapsed) = (sent() - before, started.elapsed());
        // Heartbeats go on regardless.
        let before = sent();
        sleep(Duration::from_secs(2));
        let heartbeats = (sent() - before) as f64 * elapsed.as_secs_f64() / 2.0;
        let objects = ask(json!({"metrics": "COUNT(*)"})).rows_scanned;
        println!("{objects:>9} {groups:>7} {:>12.0}", (busy as f64 - heartbeats) / QUERIES as f64);
    }
}
