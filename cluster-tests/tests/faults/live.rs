//! Live queries across nodes.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use serde_json::{Value, json};
use volans_cluster_tests::load::{APP, calls};
use volans_cluster_tests::{Cluster, PATIENCE, eventually};
use volans_shared::ErrorKind;
use volans_shared::client::{Client, Event, Method, Over, Reply, Windows};

const STREAM: &str = "visits";

fn follow(client: &Client, name: &str, over: Over, query: &Value) -> Windows {
    // The limit covers the whole stream.
    client.with_timeout(10 * PATIENCE).follow(APP, name, &query.to_string(), over).expect("the query starts")
}

fn additive(aggregation: Value) -> Value {
    json!({"aggregation": aggregation, "window": {"emit": {"type": "TIME", "every": 1000}, "include": {"type": "ALL"}}})
}

fn counting() -> Value {
    additive(json!({"type": "GROUP", "attributes": {"operations": [{"type": "COUNT"}]}}))
}

fn results(windows: &mut Windows) -> impl Iterator<Item = Value> {
    windows.filter_map(|event| match event.expect("the query goes on") {
        Event::Window(window) => Some(json!(window)),
        Event::Idle => None,
    })
}

fn first_where(windows: &mut Windows, holds: impl Fn(&Value) -> bool) -> Value {
    results(windows).take(100).find(holds).expect("such a window")
}

/// Waits for the count, and checks that it goes no further.
fn await_count(windows: &mut Windows, count: u64) -> Value {
    first_where(windows, |result| result["records"][0]["COUNT"].as_u64() >= Some(count));
    let result = first_where(windows, |_| true);
    assert_eq!(result["records"][0]["COUNT"], count);
    result
}

fn insert(client: &Client, collection: &str) {
    let call = client.call(Method::POST, &format!("/_jql/{APP}/{collection}"));
    call.send_bytes("application/json", b"{}").and_then(Reply::text).expect("the document is stored");
}

#[test]
fn each_arrival_counts_once_and_records_keep_their_order() {
    let cluster = Cluster::start(3);
    let clients: Vec<Client> = (0..3).map(|node| cluster.client(node)).collect();
    calls::define(&clients[0]).unwrap();
    clients.iter().for_each(|client| insert(client, "notes"));

    let by_fours = json!({"aggregation": {"size": 3}, "window": {"emit": {"type": "RECORD", "every": 4}}});
    let mut records = follow(&clients[1], STREAM, Over::Live, &by_fours);
    let mut objects = follow(&clients[2], "Event", Over::Live, &counting());
    let mut documents = follow(&clients[0], "notes", Over::Both, &counting());
    for turn in 0..6 {
        let client = &clients[turn % 3];
        let lines: String = (turn * 6..turn * 6 + 6).map(|n| format!("{{\"n\":{n}}}\n")).collect();
        client.publish(APP, STREAM, lines.as_bytes()).unwrap();
        let batch = json!({"batch": {"docs": [{"doc": {"_table": "Event", "_ID": turn.to_string()}}]}});
        client.call(Method::POST, &format!("/{APP}/s0")).send_json(&batch).unwrap().text().unwrap();
        insert(client, "notes");
    }

    for (first, result) in (0..36).step_by(4).zip(results(&mut records)) {
        assert_eq!(result["records"], json!([{"n": first}, {"n": first + 1}, {"n": first + 2}]));
    }
    await_count(&mut objects, 6);
    assert_eq!(await_count(&mut documents, 9)["meta"].get("Missing Nodes"), None);

    // A peer that answers late is left out of a list, and of a cancellation's reply.
    let owner = cluster.nodes[1].id();
    let own = |client: &Client| client.queries().unwrap().into_iter().find(|query| query.live && query.node == owner);
    let listed = eventually("another node to list it", || own(&clients[0]).ok_or("it is not listed"));
    eventually("a third node to cancel it", || {
        clients[2].cancel(&listed.id).or_else(|error| own(&clients[1]).map_or(Ok(()), |_| Err(error)))
    });
    assert_eq!(records.find_map(Result::err).unwrap().kind, ErrorKind::Cancelled);
}

#[test]
fn a_new_node_picks_a_query_up_and_a_dead_one_is_named() {
    let mut cluster = Cluster::start(2);
    let mut windows = follow(&cluster.client(0), STREAM, Over::Live, &counting());
    let publish = |cluster: &Cluster, node| cluster.client(node).publish(APP, STREAM, b"{}").unwrap();

    let newcomer = cluster.add_node();
    (0..3).for_each(|node| publish(&cluster, node));
    await_count(&mut windows, 3);

    cluster.settle();
    let id = cluster.nodes[newcomer].id();
    cluster.nodes[newcomer].kill();
    publish(&cluster, 1);
    let names_it =
        |result: &Value| result["meta"]["Missing Nodes"].as_array().is_some_and(|nodes| nodes.contains(&json!(id)));
    first_where(&mut windows, names_it);
    await_count(&mut windows, 4);

    cluster.nodes[newcomer].start();
    cluster.nodes[newcomer].await_health();
    publish(&cluster, newcomer);
    await_count(&mut windows, 5);
}

#[test]
fn writers_outlive_a_coordinator_that_hangs() {
    let cluster = Cluster::start(3);
    let query = json!({"window": {"emit": {"type": "RECORD", "every": 1}}});
    let mut windows = follow(&cluster.client(0), STREAM, Over::Live, &query);
    cluster.nodes[0].pause();
    cluster.client(1).publish(APP, STREAM, br#"{"n": 1}"#).unwrap();
    cluster.nodes[0].resume();

    // The coordinator puts its listener back, and says that it was away.
    let id = json!(cluster.nodes[1].id());
    eventually("the node to be named", || {
        cluster.client(1).publish(APP, STREAM, br#"{"n": 2}"#).unwrap();
        let Event::Window(window) = windows.next().unwrap().unwrap() else { return Err(Value::Null) };
        let result = json!(window);
        let is_named = result["meta"]["Missing Nodes"].as_array().is_some_and(|nodes| nodes.contains(&id));
        if is_named { Ok(()) } else { Err(result) }
    });
}

#[test]
fn estimates_hold_over_millions_of_skewed_records() {
    const RECORDS: u64 = 2_100_000;
    const REQUEST: u64 = 35_000;
    let cluster = Cluster::direct(3);
    let published = Arc::new(AtomicU64::new(u64::MAX));
    // Windows are read as they come, or the node would cut their client off.
    let start = |node, aggregation| {
        let mut windows = follow(&cluster.client(node), STREAM, Over::Live, &additive(aggregation));
        let published = published.clone();
        // A window that is due after the last request has collected from every node since.
        let is_last = move |result: &Value| {
            result["meta"]["Window"]["Expected Emit Time"].as_u64() > Some(published.load(Ordering::SeqCst))
        };
        thread::spawn(move || results(&mut windows).find(is_last).unwrap())
    };
    let operations = json!({"operations": [{"type": "COUNT"}]});
    let points = json!({"type": "CDF", "points": [10, 1000, 100_000]});
    let groups = start(0, json!({"type": "GROUP", "fields": {"k": ""}, "attributes": operations}));
    let distinct = start(1, json!({"type": "COUNT DISTINCT", "fields": {"k": ""}}));
    let top = start(2, json!({"type": "TOP K", "size": 5, "fields": {"k": ""}}));
    let ranges = start(0, json!({"type": "DISTRIBUTION", "fields": {"k": ""}, "attributes": points}));

    // Key `k` is about as likely as `1/k`.
    let (mut random, mut exact) = (fastrand::Rng::with_seed(5), HashMap::<u64, u64>::new());
    for request in 0..RECORDS / REQUEST {
        let keys = (0..REQUEST).map(|_| 1e6_f64.powf(random.f64()) as u64);
        let lines: String =
            keys.inspect(|&key| *exact.entry(key).or_default() += 1).map(|key| format!("{{\"k\":{key}}}\n")).collect();
        cluster.client(request as usize % 3).publish(APP, STREAM, lines.as_bytes()).unwrap();
    }
    published.store(std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64, Ordering::SeqCst);
    let last = |reader: thread::JoinHandle<Value>| {
        let result = reader.join().unwrap();
        assert_eq!(result["meta"]["Sketch"]["Was Estimated"], true);
        (result["records"].as_array().unwrap().clone(), result["meta"]["Sketch"].clone())
    };
    let number = |value: &Value| value.as_f64().unwrap();
    let rows_of = |record: &Value| exact[&record["k"].as_str().unwrap().parse().unwrap()] as f64;
    let bounds_hold = |sketch: &Value| {
        let bounds = &sketch["Standard Deviations"]["3"];
        (number(&bounds["lowerBound"])..=number(&bounds["upperBound"])).contains(&(exact.len() as f64))
    };

    let (records, sketch) = last(groups);
    assert!(bounds_hold(&sketch) && records.len() == 500, "{sketch}");
    records.iter().for_each(|group| assert_eq!(number(&group["COUNT"]), rows_of(group)));

    let (records, sketch) = last(distinct);
    assert!(bounds_hold(&sketch), "{sketch}");
    assert!((number(&records[0]["COUNT DISTINCT"]) / exact.len() as f64 - 1.0).abs() < 0.023);

    let (records, sketch) = last(top);
    let error = number(&sketch["Maximum Count Error"]);
    assert!(sketch["Items Seen"] == RECORDS && error <= RECORDS as f64 * 3.5 / 1024.0, "{sketch}");
    assert_eq!(records.iter().map(|record| &record["k"]).collect::<Vec<_>>(), ["1", "2", "3", "4", "5"]);
    records.iter().for_each(|record| assert!((0.0..=error).contains(&(number(&record["COUNT"]) - rows_of(record)))));

    let (records, _) = last(ranges);
    for (point, range) in [10, 1000, 100_000].into_iter().zip(records) {
        let below: u64 = exact.iter().filter(|(key, _)| **key < point).map(|(_, rows)| rows).sum();
        assert!((number(&range["Probability"]) - below as f64 / RECORDS as f64).abs() < 0.0024, "{range}");
    }
}
