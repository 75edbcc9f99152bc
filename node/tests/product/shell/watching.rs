//! What an operator sees of a cluster: its logs, its metrics, its status and its tables.

use std::net::UdpSocket;

use serde_json::json;

use crate::harness::{Output, Server, eventually, volans};

fn run(server: &Server, words: &[&str]) -> Output {
    Output::of(volans().args(words).args(["--url", server.url()]))
}

fn metric(server: &Server, name: &str) -> Vec<i64> {
    let page = server.send("GET", "/_metrics", "").ok().text();
    let samples = page.lines().filter_map(|line| line.strip_prefix("volans_")?.rsplit_once(' '));
    samples
        .filter(|(known, _)| known.split('{').next() == Some(name))
        .map(|(_, value)| value.parse().expect("a whole number"))
        .collect()
}

fn await_log(server: &Server, message: &str) {
    eventually(message, || server.log().contains(message).then_some(()));
}

#[test]
fn a_node_that_goes_down_or_is_removed_shows_in_the_logs_the_metrics_and_the_status() {
    let folder = tempfile::tempdir().unwrap();
    let secret = folder.path().join("secret");
    std::fs::write(&secret, Output::of(volans().args(["cluster", "secret"])).stdout).unwrap();
    let ports =
        [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap()).map(|port| port.local_addr().unwrap().to_string());
    let start = |listen: &str| {
        Server::with(&[
            "--replicas=2",
            "--secret",
            secret.to_str().unwrap(),
            "--peer-listen",
            listen,
            "--join",
            &ports[0],
        ])
    };
    let (first, mut second) = (start(&ports[0]), start(&ports[1]));
    let passes_check = || run(&first, &["cluster", "status", "--check"]).success.then_some(());
    eventually("the check to pass", passes_check);
    eventually("the gauges", || (metric(&first, "cluster_settled") == [1]).then_some(()));

    second.kill();
    await_log(&first, "a node is down");
    await_log(&first, "a group has lost its quorum");
    let gauges = ["cluster_nodes", "cluster_nodes_up", "cluster_settled", "groups_under_replicated"];
    assert_eq!(gauges.map(|name| metric(&first, name)[0]), [2, 1, 0, 5]);
    assert_eq!(metric(&first, "raft_leader"), [0; 5]);
    let failed = run(&first, &["cluster", "status", "--check", "--format", "json"]);
    assert!(!failed.success && failed.stderr.contains("node 2 is down"), "{}", failed.stderr);
    assert_eq!(serde_json::from_str::<serde_json::Value>(&failed.stdout).unwrap()["nodes"][1]["up"], false);

    second.restart();
    await_log(&first, "a node is up again");
    eventually("the check to pass again", passes_check);
    let removed = run(&first, &["cluster", "remove", "2"]);
    assert!(removed.success && removed.stderr.contains("keeps only 1 copy"), "{}", removed.stderr);
    assert!(run(&first, &["cluster", "status"]).stdout.contains("5 of 5 groups have fewer than 2 replicas: add nodes"));
    assert_eq!(passes_check(), None);
}

#[test]
fn the_alerts_and_the_manual_name_only_metrics_that_exist() {
    let server = Server::start();
    server.send("GET", "/_backup", "").ok();
    assert!(metric(&server, "last_backup_timestamp_seconds")[0] > 0);
    assert!(run(&server, &["cluster", "status", "--check"]).success, "a local node needs no second copy");
    let page = server.send("GET", "/_metrics", "").text();
    let words = |text: &'static str| text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let in_alerts =
        words(include_str!("../../../../configs/alerts.yml")).filter_map(|word| word.strip_prefix("volans_"));
    let manual = include_str!("../../../../docs/operating.md");
    let table = &manual[manual.find("## Metrics").unwrap()..manual.find("## Alerts").unwrap()];
    for name in in_alerts.chain(words(table).filter(|word| word.trim_matches('_').contains('_'))) {
        assert!(page.contains(&format!("\nvolans_{name}")), "there is no metric volans_{name}");
    }
}

#[test]
fn tables_are_listed_with_their_sizes_and_their_columns() {
    let server = Server::start();
    server
        .send("POST", "/_import/Shop/Sale?shard-by=day:day&keep=100y", "day,item\n2025-01-01,tea\n2025-01-02,jam\n")
        .ok();
    server.send("POST", "/_jql/Shop/notes", "{}").ok();
    let listed = |target: &str| {
        let output = run(&server, &["tables", target, "--format", "json"]);
        serde_json::from_str::<serde_json::Value>(&output.stdout).unwrap_or_else(|_| panic!("{}", output.stderr))
    };
    let shop = listed("Shop");
    let facts = |at: usize| json!(["name", "kind", "rows", "shards", "placement", "keep"].map(|key| &shop[at][key]));
    assert_eq!(facts(0), json!(["Sale", "table", 2, 2, "day:day", "100y"]));
    assert_eq!(facts(1), json!(["notes", "collection", 1, null, null, null]));
    assert_eq!(
        listed("Shop.Sale")[1],
        json!({"column": "item", "type": "TEXT", "key": false, "required": false, "default": null})
    );
    assert!(run(&server, &["tables", "Shop.Sales"]).stderr.contains("Sale"));
}
