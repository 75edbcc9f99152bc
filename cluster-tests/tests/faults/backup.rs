//! A backup that is taken under load.

use std::ffi::OsStr;
use std::path::Path;

use volans_cluster_tests::load::{SHARDS, Seen, calls};
use volans_cluster_tests::{Cluster, Load, eventually, volans};
use volans_shared::client::Client;

fn run(command: &str, file: &Path, url: &str) {
    let output = volans()
        .args([OsStr::new(command), file.as_os_str(), OsStr::new("--url"), OsStr::new(url)])
        .output()
        .expect("the binary starts");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

/// Every shard and collection of a load.
fn read_all(client: &Client) -> Vec<Seen> {
    eventually("a read", || {
        let collections = ["c0", "c1"].map(|name| calls::read_collection(client, name, false));
        calls::read_shards(client, &SHARDS, false)?.into_iter().map(Ok).chain(collections).collect()
    })
}

fn restored(file: &Path) -> Vec<Seen> {
    let lone = Cluster::local();
    run("restore", file, &lone.nodes[0].url());
    read_all(&lone.client(0))
}

fn holds(later: &[Seen], earlier: &[Seen]) -> bool {
    later
        .iter()
        .zip(earlier)
        .all(|(later, earlier)| earlier.iter().all(|(write, records)| later.get(write) == Some(records)))
}

#[test]
fn a_backup_of_three_busy_nodes_restores_to_one() {
    let mut cluster = Cluster::start(3);
    let load = Load::start(&cluster, 9);
    let (busy, quiet) = (cluster.folder().join("busy.backup"), cluster.folder().join("quiet.backup"));
    load.await_progress();
    let before = read_all(&cluster.client(0));
    assert!(before.iter().any(|seen| !seen.is_empty()));
    run("backup", &busy, &cluster.nodes[1].url());
    let after = read_all(&cluster.client(2));
    load.finish(&mut cluster);

    let found = restored(&busy);
    assert!(holds(&found, &before), "it has every write that showed before it began, whole");
    assert!(holds(&after, &found), "it has nothing that did not show after it ended");
    run("backup", &quiet, &cluster.nodes[0].url());
    assert_eq!(restored(&quiet), read_all(&cluster.client(0)));
}
