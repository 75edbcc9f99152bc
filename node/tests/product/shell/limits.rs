//! Past a limit, a request gets an error that names it, and the node goes on.

use std::io::{Read, Write};
use std::net::TcpStream;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::{batch, stock, sum_by_item};
use crate::harness::{PATIENCE, Server, eventually};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).and_then(|()| encoder.finish()).expect("memory takes it")
}

/// A connection on which `text` has been sent.
fn begin(server: &Server, text: &str) -> TcpStream {
    let mut socket = TcpStream::connect(server.address()).expect("the server listens");
    socket.set_read_timeout(Some(PATIENCE)).and_then(|()| socket.write_all(text.as_bytes())).expect("an open socket");
    socket
}

fn head(path: &str, length: usize) -> String {
    format!("POST {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n")
}

/// All that the server sends before it closes the connection.
fn rest(mut socket: TcpStream) -> String {
    let mut reply = String::new();
    socket.read_to_string(&mut reply).expect("the server closes the connection");
    reply
}

#[test]
fn a_body_is_bounded_before_and_after_gunzip() {
    let server = Server::with(&["--max-body", "100KiB"]);
    stock(&server, &[]);
    let mut status_line = [0; 12];
    begin(&server, &head("/Shop/day1", 1 << 40)).read_exact(&mut status_line).unwrap();
    assert_eq!(&status_line, b"HTTP/1.1 413");

    let gzipped = &[("Content-Encoding", "gzip")];
    let padded = |spaces| gzip((batch("4", "tea", 1) + &" ".repeat(spaces)).as_bytes());
    server.send_with("POST", "/Shop/day1", gzipped, padded(90_000)).ok();
    assert_eq!(server.send_with("POST", "/Shop/day1", gzipped, padded(5_000_000)).status, 413);
    assert_eq!(server.send_with("POST", "/Shop/day1", gzipped, "no gzip, though it says so").status, 400);
    assert!(server.send_with("POST", "/Shop/day1", &[("Content-Encoding", "br")], "x").text().contains("'br'"));

    // A client that sends it all before it reads must get the reason too.
    let eager = server.send("POST", "/Shop/day1", vec![b' '; 20 << 20]);
    assert!(eager.status == 413 && eager.text().contains("100 KiB (--max-body)"));
}

#[test]
fn an_upload_that_is_cut_short_leaves_nothing() {
    let server = Server::start();
    let rows = format!("a,b\n{}", "1,2\n".repeat(1000));
    let packed = gzip(rows.as_bytes());
    let cut = &packed[..packed.len() - 12];
    let refusal = server.send_with("POST", "/_import/Shop/Sale", &[("Content-Encoding", "gzip")], cut);
    assert!(refusal.status == 400 && !refusal.text().contains("Some("), "{}", refusal.text());
    let socket = begin(&server, &(head("/_import/Shop/Sale", 2 * rows.len()) + &rows));
    socket.shutdown(std::net::Shutdown::Write).unwrap();
    assert!(!rest(socket).starts_with("HTTP/1.1 200"));
    assert!(server.client().shards(None).unwrap().is_empty());
}

#[test]
fn bodies_that_fill_their_memory_are_turned_away_while_queries_go_on() {
    let server = Server::with(&["--max-body", "100KiB", "--client-timeout", "10m"]);
    stock(&server, &[]);
    let large = batch("4", "tea", 1) + &" ".repeat(90_000);
    let holders: Vec<_> = (0..4).map(|_| begin(&server, &head("/Shop/day1", 100 << 10))).collect();
    let refusal =
        eventually("overload", || Some(server.send("POST", "/Shop/day1", &large)).filter(|reply| reply.status == 503));
    assert_eq!(refusal.header("retry-after"), Some("1"));
    server.send("POST", "/_query", sum_by_item().to_string()).ok();
    drop(holders);
    eventually("room", || (server.send("POST", "/Shop/day1", &large).status == 201).then_some(()));
}

#[test]
fn a_client_that_stalls_is_cut_off() {
    let server = Server::with(&["--client-timeout", "500ms"]);
    let silent = begin(&server, "");
    let in_head = begin(&server, "GET /_health HTTP/1.1\r\nHo");
    let in_second_head = begin(&server, "GET /_health HTTP/1.1\r\nHost: localhost\r\n\r\nGET /_health HTTP/1.1\r\nHo");
    let in_body = begin(&server, &(head("/_query", 100) + "{"));
    let in_stream = begin(&server, &(head("/_import/Shop/Sale", 100) + "a,b\n"));
    for socket in [silent, in_head] {
        assert!(rest(socket).starts_with("HTTP/1.1 408"));
    }
    for socket in [in_body, in_stream] {
        assert!(rest(socket).contains("--client-timeout"));
    }
    assert!(rest(in_second_head).starts_with("HTTP/1.1 200"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_client_that_never_reads_its_reply_gives_up_its_connection() {
    let server = Server::with(&["--client-timeout", "2s", "--max-connections", "1"]);
    server.send("POST", "/_jql/Shop/notes", json!({"text": "x".repeat(12 << 20)}).to_string()).ok();
    let mut stalled = begin(&server, "GET /_jql/Shop/notes/1 HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
    stalled.read_exact(&mut [0; 12]).unwrap();
    server.send("GET", "/_health", "").ok();
    assert!(stalled.read_exact(&mut vec![0; 12 << 20]).is_err());
}

#[test]
fn a_connection_past_the_limit_waits_for_its_turn() {
    let server = Server::with(&["--max-connections", "1"]);
    let mut first = begin(&server, "GET /_health HTTP/1.1\r\nHost: localhost\r\n\r\n");
    first.read_exact(&mut [0; 12]).unwrap();
    let mut second = begin(&server, "GET /_health HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n");
    second.set_read_timeout(Some(std::time::Duration::from_millis(300))).unwrap();
    assert!(second.read(&mut [0]).is_err());
    drop(first);
    second.set_read_timeout(Some(PATIENCE)).unwrap();
    assert!(rest(second).starts_with("HTTP/1.1 200"));
}

#[test]
fn a_query_past_its_time_is_ended() {
    let server = Server::start();
    stock(&server, &[]);
    let mut request = sum_by_item();
    request["timeout_ms"] = 0.into();
    let reply = server.send("POST", "/_query", request.to_string());
    assert!(reply.status == 413 && reply.text().contains("time"), "{} {}", reply.status, reply.text());
}

#[test]
fn a_query_past_its_memory_is_ended() {
    let server = Server::with(&["--memory", "8MB"]);
    let list: Vec<_> = (0..500).collect();
    let (longs, values) = (json!({"type": "LONG", "collection": "true"}), json!({"add": list}));
    let fields = json!({"a": longs, "b": longs, "c": longs, "d": longs});
    server.send("POST", "/_applications", json!({"Shop": {"tables": {"Grid": {"fields": fields}}}}).to_string()).ok();
    let doc = json!({"doc": {"_table": "Grid", "_ID": "1", "a": values, "b": values, "c": values, "d": values}});
    server.send("POST", "/Shop/day1", json!({"batch": {"docs": [doc]}}).to_string()).ok();
    server.send("POST", "/Shop/_shards/day1", "").ok();
    let group_by = |groups: &str| {
        let query = json!({"table": "Grid", "metrics": "COUNT(*)", "groups": groups, "limit": 0});
        server.send("POST", "/_query", json!({"app": "Shop", "query": query}).to_string())
    };
    for refusal in ["a,b", "a,b,c,d"].map(group_by) {
        assert!(refusal.status == 413 && refusal.text().contains("memory limit"), "{}", refusal.status);
    }
    assert_eq!(group_by("a").json()["rows"].as_array().unwrap().len(), list.len());
}

#[test]
fn deep_nesting_is_refused_in_every_language() {
    const DEPTH: usize = 20_000;
    let server = Server::start();
    stock(&server, &[]);
    server.send("POST", "/_jql/Shop/notes", "{}").ok();
    let nest = |open: &str, core: &str, close: &str| format!("{}{core}{}", open.repeat(DEPTH), close.repeat(DEPTH));
    let dql = |query| json!({"app": "Shop", "name": "Sale", "query": query}).to_string();
    let calls = [
        ("/_query", format!(r#"{{"app": "Shop", "query": {}}}"#, nest("[", "", "]"))),
        ("/_query", dql(json!(nest("(", "price=1", ")")))),
        ("/_query", dql(json!(nest("NOT (", "price=1", ")")))),
        ("/_query", dql(json!({"metrics": nest("(", "COUNT(*)", ")")}))),
        ("/_query", dql(json!({"metrics": nest("", "COUNT(*)", "+1")}))),
        ("/_applications", nest("<application>", "", "</application>")),
        ("/_applications", nest(r#"{"a":"#, "1", "}")),
        ("/Shop/day1", nest("<batch>", "", "</batch>")),
        ("/Shop/day1", format!(r#"{{"batch": {{"docs": [{{"doc": {}}}]}}}}"#, nest(r#"{"a":"#, "1", "}"))),
        ("/_jql/Shop", format!("@notes{}", nest("(", "/*", ")"))),
        ("/_jql/Shop/notes", nest(r#"{"a":"#, "1", "}")),
        ("/_jx/Shop", format!(r#"{{"from": "notes", "where": {}}}"#, nest(r#"{"not":"#, "true", "}"))),
        ("/_bullet/Shop/notes/query", nest(r#"{"filters":["#, "", "]}")),
    ];
    for (path, body) in calls {
        let reply = server.send("POST", path, &body);
        assert!([400, 413].contains(&reply.status), "{path} {}: {} {}", &body[..80], reply.status, reply.text());
    }
    assert_eq!(server.send("POST", "/_qbj/Shop", nest(r#"{"function":"#, "1", "}")).json()["error"], true);
    server.send("POST", "/_query", sum_by_item().to_string()).ok();
}

#[test]
fn an_entity_declaration_is_refused() {
    let server = Server::start();
    stock(&server, &[]);
    let declaration = r#"<!DOCTYPE x [<!ENTITY e "tea">]>"#;
    let batch = r#"<batch><docs><doc _table="Sale" _ID="7"><field name="item">tea</field></doc></docs></batch>"#;
    for (path, body) in [("/Shop/day1", batch), ("/_applications", r#"<application name="Shed"/>"#)] {
        let xml = &[("Content-Type", "text/xml")];
        assert_eq!(server.send_with("POST", path, xml, format!("{declaration}{body}")).status, 400);
        server.send_with("POST", path, xml, body).ok();
    }
}

#[test]
fn a_sum_does_not_wrap() {
    let server = Server::start();
    stock(&server, &[]);
    server.send("POST", "/Shop/day2", batch("4", "tea", i64::MAX)).ok();
    server.send("POST", "/Shop/_shards/day2", "").ok();
    let reply = server.send("POST", "/_query", sum_by_item().to_string());
    let is_right = || reply.json()["rows"][1][1].as_f64().is_some_and(|sum| sum >= i64::MAX as f64);
    assert!((400..500).contains(&reply.status) || is_right(), "{}", reply.text());
}

#[cfg(target_os = "linux")]
#[test]
fn idle_clients_cannot_take_the_descriptors_that_writes_need() {
    use rustix::process::{Resource, Rlimit, prlimit};
    let server = Server::with(&["--client-timeout", "10m"]);
    let mut writer = begin(&server, &head("/_jql/Shop/notes", 2));
    server.send("GET", "/_health", "").ok();
    prlimit(Some(server.pid()), Resource::Nofile, Rlimit { current: Some(256), maximum: Some(256) }).unwrap();
    let is_served = |socket: &mut TcpStream| socket.read(&mut [0; 256]).is_ok_and(|bytes| bytes > 0);
    let mut idle: Vec<_> = (0..256).map(|_| TcpStream::connect(server.address()).unwrap()).collect();
    let request = b"GET /_health HTTP/1.1\r\nHost: localhost\r\n\r\n";
    idle.retain_mut(|socket| socket.write_all(request).is_ok() && is_served(socket));
    assert!((1..=128).contains(&idle.len()), "{} connections were kept", idle.len());
    writer.write_all(b"{}").unwrap();
    assert!(rest(writer).starts_with("HTTP/1.1 200"));
}
