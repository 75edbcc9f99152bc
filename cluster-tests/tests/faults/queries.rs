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

/// A line of the HTTP layer's metrics. The request for them is itself in flight.
fn metric(client: &Client, name: &str) -> Option<String> {
    let metrics = client.call(Method::GET, "/_metrics").send().ok()?.text().ok()?;
    metrics.lines().find(|line| line.starts_with(&format!("volans_http_{name}"))).map(str::to_owned)
}

#[test]
fn a_running_query_is_listed_holds_its_slot_and_can_be_ended() {
    let mut cluster = Cluster::start(2);
    let client = cluster.client(0);
    eventually("the application", || calls::define(&client));
    eventually("a merge", || calls::merge(&client, "s0"));
    cluster.nodes.iter_mut().for_each(|node| node.kill());
    cluster.nodes[0].flags.push("--max-queries=1".into());
    cluster.nodes[0].start();
    await_running(&client, 0);
    let query = json!({"table": "Event", "metrics": "COUNT(*)"});
    let request = QueryRequest { app: APP.into(), query, id: Some("mine".into()), ..QueryRequest::default() };

    // On a slow machine the query may give up before the test is done with it, so it is asked until it is cancelled.
    let (asker, asked) = (client.clone(), request.clone());
    let first = thread::spawn(move || {
        eventually("the cancellation", || match asker.query(&asked) {
            Err(error) if error.kind == ErrorKind::Cancelled => Ok(()),
            outcome => Err(outcome.err()),
        });
    });
    await_running(&client, 1);
    eventually("overload", || match client.query(&QueryRequest { id: None, ..request.clone() }) {
        Err(error) if error.kind == ErrorKind::Unavailable && error.message.contains("--max-queries") => Ok(()),
        outcome => Err(outcome.err()),
    });
    eventually("the query to end", || if first.is_finished() { Ok(()) } else { Err(client.cancel("mine")) });
    first.join().unwrap();

    let refusals = || metric(&client, "responses_total{status=\"503\"}").unwrap();
    let before = refusals();
    let mut socket = TcpStream::connect(client.url().trim_start_matches("http://")).unwrap();
    let body = serde_json::to_string(&request).unwrap();
    write!(socket, "POST /_query HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}", body.len()).unwrap();
    eventually("the query to begin", || {
        metric(&client, "requests_in_flight").filter(|line| line.ends_with(" 2")).ok_or(0)
    });
    drop(socket);
    await_running(&client, 0);
    assert_eq!(refusals(), before, "the query ran to its end after its client had left");
}
