//! Queries that are still running. A node with no quorum holds one for seconds, however fast the machine is.

use std::io::Write;
use std::net::TcpStream;
use std::thread;

use serde_json::json;
use volans_cluster_tests::load::{APP, calls};
use volans_cluster_tests::{Cluster, eventually};
use volans_shared::ErrorKind;
use volans_shared::api::QueryRequest;
use volans_shared::client::{Client, Method};

fn await_running(client: &Client, count: usize) {
    eventually("the list of queries", || client.queries().ok().filter(|running| running.len() == count).ok_or(count));
}

#[test]
fn a_running_query_is_listed_holds_its_slot_and_can_be_ended() {
    let mut cluster = Cluster::start(2);
    let client = cluster.client(0);
    calls::define(&client).unwrap();
    calls::merge(&client, "s0").unwrap();
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.nodes[0].flags.push("--max-queries=1".into());
    cluster.nodes[0].start();
    await_running(&client, 0);
    let query = json!({"table": "Event", "metrics": "COUNT(*)"});
    let request = QueryRequest { app: APP.into(), query, id: Some("mine".into()), ..QueryRequest::default() };

    thread::scope(|scope| {
        let first = scope.spawn(|| client.query(&request));
        await_running(&client, 1);
        let overload = client.query(&QueryRequest { id: None, ..request.clone() }).unwrap_err();
        assert!(overload.kind == ErrorKind::Unavailable && overload.message.contains("--max-queries"), "{overload}");
        client.cancel("mine").unwrap();
        assert_eq!(first.join().unwrap().unwrap_err().kind, ErrorKind::Cancelled);
    });

    let mut socket = TcpStream::connect(client.url().trim_start_matches("http://")).unwrap();
    let body = serde_json::to_string(&request).unwrap();
    write!(socket, "POST /_query HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    await_running(&client, 1);
    drop(socket);
    await_running(&client, 0);
    // Had the query run to its end, it would have been a second 503.
    let metrics = client.call(Method::GET, "/_metrics").send().unwrap().text().unwrap();
    assert!(metrics.contains("volans_http_responses_total{status=\"503\"} 1\n"), "{metrics}");
}
