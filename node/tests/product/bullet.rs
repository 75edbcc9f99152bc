//! Bullet against one node: what a query sees, how it ends, and what is refused.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};
use volans_shared::ErrorKind;
use volans_shared::client::{Event, Over, Window, Windows};

use crate::harness::{Server, eventually};

const TRAMS: &str = r#"{"id": 1, "line": "T4", "delay": 95, "load": 0.5, "seats": 40, "riders": 20, "stops": ["Mill", "Quay"]}
{"id": 2, "line": "N11", "delay": 12, "load": 1.25, "seats": 40, "riders": 50, "crew": {"driver": {"shift": "late"}}}
{"id": 3, "line": "T4", "delay": "30", "load": 2.0, "seats": 64, "stops": [], "night": true}
{"id": 4, "line": "～", "delay": null, "load": 2, "night": false}
{"id": 5, "line": "🚋", "delay": -7}
"#;

fn with_trams() -> Server {
    let server = Server::start();
    store(&server, TRAMS);
    server
}

fn store(server: &Server, lines: &str) {
    server.send_with("POST", "/_jql/city/trams", &[("Content-Type", "application/x-ndjson")], lines).ok();
}

fn stored(server: &Server, query: Value) -> Value {
    server.send("POST", "/_bullet/city/trams/query?over=stored", query.to_string()).ok().json()
}

fn follow(server: &Server, over: Over, query: Value) -> Windows {
    server.client().follow("city", "trams", &query.to_string(), over).expect("the query starts")
}

fn next(windows: &mut Windows) -> volans_shared::Result<Window> {
    let window = |event| match event {
        Ok(Event::Window(window)) => Some(Ok(window)),
        Ok(Event::Idle) => None,
        Err(error) => Some(Err(error)),
    };
    windows.take(120).find_map(window).expect("no window within a minute")
}

fn next_records(windows: &mut Windows) -> Value {
    json!(next(windows).expect("the query goes on").records)
}

fn running_count() -> Value {
    let aggregation = json!({"type": "GROUP", "attributes": {"operations": [{"type": "COUNT"}]}});
    json!({"aggregation": aggregation, "window": {"emit": {"type": "TIME", "every": 1000}, "include": {"type": "ALL"}}})
}

#[test]
fn a_value_is_read_as_the_type_of_each_records_field() {
    let server = with_trams();
    let field = |path: &str, ty: Value| json!([{"kind": "FIELD", "value": path, "type": ty}]);
    let clauses = [
        ("delay", "<", json!(["4"]), vec![3, 5]),
        ("load", "==", json!(["2"]), vec![3, 4]),
        ("load", ">=", json!(["1.25"]), vec![2, 3]),
        ("delay", "==", json!(["Null", 12]), vec![2, 4]),
        ("night", "!=", json!(["null"]), vec![3, 4]),
        ("line", ">", json!(["🚋"]), vec![4]),
        ("line", "RLIKE", json!([r"(?!T)\w(\d)\1", "["]), vec![2]),
        ("stops", "SIZEIS", json!(["0"]), vec![3]),
        ("stops.1", "==", json!(["Quay"]), vec![1]),
        ("crew", "CONTAINSKEY", json!(["shift"]), vec![2]),
        ("stops", "CONTAINSVALUE", json!(["Mill"]), vec![1]),
        ("seats", "<", field("riders", Value::Null), vec![2]),
        ("seats", "!=", field("delay", json!("LONG")), vec![1, 2, 3, 5]),
        ("id", "!=", json!([{"kind": "VALUE", "value": "one", "type": "LONG"}]), vec![]),
    ];
    for (field, operation, values, ids) in clauses {
        let clause = json!({"field": field, "operation": operation, "values": values});
        let result = stored(&server, json!({"filters": [clause], "projection": {"fields": {"id": "id"}}}));
        assert_eq!(result["records"], ids.iter().map(|id| json!({"id": id})).collect::<Value>(), "{clause}");
    }
}

#[test]
fn each_step_sees_what_the_one_before_gave() {
    let server = with_trams();
    let tenths = json!({
        "operation": "*",
        "left": {"value": {"kind": "FIELD", "value": "n"}},
        "right": {"value": {"kind": "VALUE", "value": "0.1", "type": "FLOAT"}},
    });
    let operations =
        json!([{"type": "COUNT", "newName": "n"}, {"type": "AVG", "field": "late"}, {"type": "MAX", "field": "load"}]);
    let query = json!({
        "filters": [{"field": "id", "operation": "<=", "values": [3]}],
        "projection": {"fields": {"line": "route", "delay": "late"}},
        "aggregation": {"type": "GROUP", "fields": {"route": ""}, "attributes": {"operations": operations}},
        "postAggregations": [
            {"type": "COMPUTATION", "expression": tenths, "newName": "tenths"},
            {"type": "ORDERBY", "fields": ["tenths"], "direction": "DESC"},
        ],
    });
    let result = stored(&server, query);
    let expected = json!([
        {"route": "T4", "n": 2, "AVG_late": 62.5, "MAX_load": null, "tenths": 0.2},
        {"route": "N11", "n": 1, "AVG_late": 12.0, "MAX_load": null, "tenths": 0.1},
    ]);
    assert_eq!(result["records"], expected);
    assert_eq!(result["meta"]["Sketch"]["Was Estimated"], false);
}

#[test]
fn steps_land_on_the_end_of_their_range() {
    let attributes = json!({"type": "PMF", "start": 0.1, "end": 0.3, "increment": 0.1});
    let aggregation = json!({"type": "DISTRIBUTION", "fields": {"delay": ""}, "attributes": attributes});
    let result = stored(&with_trams(), json!({"aggregation": aggregation}));
    assert_eq!(result["records"][3], json!({"Range": "[0.3 to +∞)", "Count": 3.0, "Probability": 0.75}));
}

#[test]
fn a_query_sees_records_and_documents_in_their_order() {
    let server = with_trams();
    let query = json!({"projection": {"fields": {"id": "id"}}, "aggregation": {"size": 4}});
    let mut windows = follow(&server, Over::Live, query);
    server.client().publish("city", "trams", br#"{"id": 10}"#).unwrap();
    server.client().publish("town", "trams", br#"{"id": 0}"#).unwrap();
    store(&server, r#"{"id": 11}"#);
    server.send("PUT", "/_jql/city/trams/1", r#"{"id": 12}"#).ok();
    server.send("PATCH", "/_jql/city/trams/2", r#"{"id": 13}"#).ok();
    assert_eq!(next_records(&mut windows), json!([{"id": 10}, {"id": 11}, {"id": 12}, {"id": 13}]));
    assert!(windows.next().is_none());
}

#[test]
fn a_table_reads_alike_as_it_arrives_and_once_stored() {
    let server = Server::start();
    let filters = json!([
        {"field": "left", "operation": ">=", "values": ["2031-05-02"]},
        {"field": "stops", "operation": "CONTAINSVALUE", "values": ["Quay"]},
    ]);
    let query = json!({"filters": filters, "aggregation": {"size": 1}});
    // The table does not exist yet.
    let mut windows = follow(&server, Over::Live, query.clone());

    let post =
        |path, body: Value| server.send_with("POST", path, &[("Content-Type", "application/json")], body.to_string());
    let fields = json!({"left": {"type": "TIMESTAMP"}, "stops": {"type": "TEXT", "collection": "true"}});
    post("/_applications", json!({"city": {"tables": {"trams": {"fields": fields}}}})).ok();
    let tram = |id, left| json!({"doc": {"_table": "trams", "_ID": id, "left": left, "stops": {"add": ["Quay"]}}});
    let trams = [tram("a", "2031-05-01 23:59:59"), tram("b", "2031-05-02 06:00:00")];
    post("/city/may", json!({"batch": {"docs": trams}})).ok();
    server.send("POST", "/city/_shards/may", "").ok();

    let expected = json!([{"_ID": "b", "left": "2031-05-02 06:00:00", "stops": ["Quay"]}]);
    assert_eq!(next_records(&mut windows), expected);
    assert_eq!(stored(&server, query)["records"], expected);
    let refusal = server.client().follow("city", "trams", &running_count().to_string(), Over::Both);
    assert!(refusal.err().unwrap().message.contains("trams is a table"));
}

#[test]
fn stored_and_arriving_documents_add_up_exactly() {
    let server = with_trams();
    let mut queries = Vec::new();
    std::thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| (0..60).for_each(|_| store(&server, "{}\n{}")));
        }
        queries.extend((0..8).map(|_| follow(&server, Over::Both, running_count())));
    });
    server.send("PUT", "/_jql/city/trams/1", "{}").ok();
    server.client().publish("city", "trams", b"{}").unwrap();
    for mut windows in queries {
        let mut count = || next_records(&mut windows)[0]["COUNT"].as_u64().unwrap();
        eventually("all inserts", || (count() >= 365).then_some(()));
        assert_eq!(count(), 365);
    }
}

#[test]
fn a_bad_line_refuses_its_whole_request() {
    let server = Server::start();
    let mut windows = follow(&server, Over::Live, json!({"aggregation": {"size": 1}}));
    let refused = server.send("POST", "/_bullet/city/trams/records", "{\"id\": 1}\n\n{\"id\": }\n");
    assert_eq!(refused.status, 400);
    let error = &refused.json()["meta"]["errors"][0];
    assert!(error["error"].as_str().unwrap().starts_with("line 3: bad JSON at column 8"), "{error}");
    assert!(error["resolutions"][0].as_str().unwrap().starts_with("No record was consumed"), "{error}");

    assert_eq!(server.send("POST", "/_bullet/city/trams/records", r#"{"id": 2}"#).json(), json!({"consumed": 1}));
    assert_eq!(next_records(&mut windows), json!([{"id": 2}]));
}

#[test]
fn a_feed_is_seen_before_it_ends() {
    let server = Server::start();
    let mut windows = follow(&server, Over::Live, json!({"window": {"emit": {"type": "RECORD", "every": 1}}}));
    let mut feed = TcpStream::connect(server.address()).unwrap();
    let head = format!("Host: {}\r\nTransfer-Encoding: chunked", server.address());
    write!(feed, "POST /_bullet/city/trams/records HTTP/1.1\r\n{head}\r\n\r\n").unwrap();
    for (chunk, id) in [("{\"id\": 1}\n{\"id\"", 1), (": 2}\n", 2)] {
        write!(feed, "{:x}\r\n{chunk}\r\n", chunk.len()).unwrap();
        assert_eq!(next_records(&mut windows), json!([{"id": id}]));
    }
}

#[test]
fn a_query_ends_when_it_is_cancelled_its_client_leaves_or_its_node_stops() {
    let mut server = Server::start();
    let client = server.client();
    let mut cancelled = follow(&server, Over::Live, json!({}));
    let listed = client.queries().unwrap();
    assert!(matches!(&listed[..], [query] if query.live && query.language == "bullet"), "{listed:?}");
    client.cancel(&listed[0].id).unwrap();
    assert_eq!(next(&mut cancelled).unwrap_err().kind, ErrorKind::Cancelled);

    drop(follow(&server, Over::Live, json!({})));
    eventually("no query to be left", || client.queries().unwrap().is_empty().then_some(()));

    let mut stopped = follow(&server, Over::Live, json!({}));
    server.stop();
    assert!(next(&mut stopped).unwrap_err().message.starts_with("the node is stopping"));
}

#[test]
fn a_client_that_does_not_read_is_cut_off() {
    let server = Server::with(&["--live-backlog=2MiB", "--live-burst=100000"]);
    let client = server.client();

    let query = r#"{"window": {"emit": {"type": "RECORD", "every": 1}}}"#;
    let mut idle = TcpStream::connect(server.address()).unwrap();
    let head = format!("Host: {}\r\nConnection: close\r\nContent-Length: {}", server.address(), query.len());
    write!(idle, "POST /_bullet/city/trams/sse-query HTTP/1.1\r\n{head}\r\n\r\n{query}").unwrap();
    eventually("the query to listen", || client.queries().unwrap().pop());

    let record = json!({"notes": "x".repeat(500_000)}).to_string();
    eventually("the query to be ended", || {
        client.publish("city", "trams", record.as_bytes()).unwrap();
        client.queries().unwrap().is_empty().then_some(())
    });
    let mut reply = String::new();
    idle.read_to_string(&mut reply).unwrap();
    assert!(reply.rsplit("data:").next().unwrap().contains("--live-backlog"));
}
