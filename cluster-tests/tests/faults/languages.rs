//! Answers that span nodes are exact.

use serde_json::{Value, json};
use volans_cluster_tests::load::{APP, calls};
use volans_cluster_tests::{Cluster, eventually};
use volans_shared::client::Method;

#[test]
fn percentiles_and_cardinalities_are_exact_through_every_node() {
    // With more nodes than replicas, no node can answer from its own disk alone.
    let mut cluster = Cluster::start(4);
    let client = cluster.client(0);
    eventually("the application", || calls::define(&client));
    // The shards share some values and differ in size, so no mean of their own answers comes out right.
    let mut all = Vec::new();
    for shard in 0..8_u64 {
        for (write, records) in [(shard * shard, 1 + 3 * shard), (100 + shard % 3, 2)] {
            eventually("a batch", || calls::add_batch(&client, &format!("s{shard}"), write, records));
            all.extend((0..records).map(|_| write));
        }
        eventually("a merge", || calls::merge(&client, &format!("s{shard}")));
    }
    all.sort_unstable();
    let median = (all[(all.len() - 1) / 2] + all[all.len() / 2]) as f64 / 2.0;
    all.dedup();

    let select =
        ["median", "cardinality", "union"].map(|name| json!({"name": name, "value": "write", "aggregate": name}));
    let query = json!({"from": "Event", "select": select, "format": "list"});
    let ask = |cluster: &Cluster| {
        for node in cluster.running() {
            let client = cluster.client(node);
            let reply = eventually("an answer", || client.call(Method::POST, &format!("/_jx/{APP}")).send_json(&query));
            let expected = json!({"median": median, "cardinality": all.len(), "union": all});
            assert_eq!(reply.json::<Value>().unwrap()["data"], expected, "through node {node}");
        }
    };
    ask(&cluster);
    cluster.nodes[0].kill();
    ask(&cluster);
}
