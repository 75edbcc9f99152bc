//! Tokens, and requests from other sites' pages.

mod users;

use serde_json::json;
use tempfile::TempDir;

use super::{SCHEMA, batch, file, stock, sum_by_item};
use crate::harness::{Output, Server, volans};

const WRITER: &[(&str, &str)] = &[("Authorization", "Bearer the-writing-token")];
const READER: &[(&str, &str)] = &[("X-Access-Token", "the-reading-token")];

type Call = (&'static str, &'static str, String);

/// A server with both tokens, a table and a collection; and the folder of the token files.
fn guarded(flags: &[&str]) -> (Server, TempDir) {
    let folder = tempfile::tempdir().expect("a temporary folder");
    let write = file(folder.path(), "write", "the-writing-token\n");
    let read = file(folder.path(), "read", "the-reading-token\n");
    let server = Server::with(&[&["--token-file", &write, "--read-token-file", &read], flags].concat());
    stock(&server, WRITER);
    server.send_with("POST", "/_jql/Shop/notes", WRITER, r#"{"n": 1}"#).ok();
    (server, folder)
}

fn reads() -> Vec<Call> {
    let plain =
        ["/_catalog", "/_shards", "/_cluster", "/_queries", "/_metrics", "/_applications", "/_tasks", "/_olapp"];
    let mut reads = Vec::from(plain.map(|path| ("GET", path, String::new())));
    reads.extend([
        ("GET", "/Shop/Sale/_query?q=*&shards=day1", String::new()),
        ("GET", "/_jql/Shop/notes/1", String::new()),
        ("POST", "/_query", sum_by_item().to_string()),
        ("POST", "/_jql/Shop", "@notes/*".into()),
        ("POST", "/_jx/Shop", json!({"from": "notes"}).to_string()),
        ("POST", "/_qbj/Shop", json!({"id": 1, "function": {"name": "ping"}}).to_string()),
        ("POST", "/_bullet/Shop/notes/query?over=stored", "{}".into()),
    ]);
    reads
}

fn writes() -> Vec<Call> {
    let deletion = json!({"app": "Shop", "language": "jql", "query": "@notes/* | del"});
    vec![
        ("POST", "/_applications", SCHEMA.replace("Shop", "Shed")),
        ("PUT", "/_applications/Shop", SCHEMA.replace("item", "thing")),
        ("DELETE", "/_applications/Shop", String::new()),
        ("POST", "/Shop/day1", batch("9", "tea", 9)),
        ("PUT", "/Shop/day1", batch("9", "tea", 9)),
        ("DELETE", "/Shop/day1", batch("1", "tea", 3)),
        ("POST", "/Shop/_shards/day2", String::new()),
        ("PUT", "/Shop/_shards/day1?expire-date=2001-01-01", String::new()),
        ("DELETE", "/Shop/_shards/day1", String::new()),
        ("POST", "/_import/Shop/Other", "a,b\n1,2\n".into()),
        ("POST", "/_restore", String::new()),
        ("POST", "/_jql/Shop/notes", "{}".into()),
        ("PUT", "/_jql/Shop/notes/1", "{}".into()),
        ("PATCH", "/_jql/Shop/notes/1", r#"{"n": 2}"#.into()),
        ("DELETE", "/_jql/Shop/notes/1", String::new()),
        ("DELETE", "/_jql/Shop", String::new()),
        ("POST", "/_jql/Shop", r#"@notes/* | apply {"n": 2}"#.into()),
        ("POST", "/_query", deletion.to_string()),
        ("POST", "/_bullet/Shop/ticks/records", "{}".into()),
        ("DELETE", "/_queries/1-1", String::new()),
        ("DELETE", "/_cluster/nodes/1", String::new()),
    ]
}

#[track_caller]
fn assert_all(server: &Server, headers: &[(&str, &str)], calls: Vec<Call>, status: u16) {
    for (method, path, body) in calls {
        let reply = server.send_with(method, path, headers, body);
        assert_eq!(reply.status, status, "{method} {path}: {}", reply.text());
    }
}

#[test]
fn every_route_but_health_needs_the_token_and_the_log_never_shows_it() {
    let (server, _files) = guarded(&["--log", "debug"]);
    let others = || ["/_backup", "/no/such/route/at/all", "/_health/_shards"].map(|path| ("GET", path, String::new()));
    let all = || [reads(), writes(), others().into()].concat();
    assert_all(&server, &[], all(), 401);
    assert_all(&server, &[("Authorization", "Bearer the-writing-toke")], all(), 403);
    assert_all(&server, WRITER, reads(), 200);
    let upgrade = [("Connection", "Upgrade"), ("Upgrade", "websocket"), ("Sec-WebSocket-Version", "13")];
    assert_eq!(server.send_with("GET", "/_jql/Shop", &upgrade, "").status, 401);
    server.send("GET", "/_health", "").ok();
    // A browser's form of it: `any:the-reading-token`.
    server.send_with("GET", "/_olapp", &[("Authorization", "Basic YW55OnRoZS1yZWFkaW5nLXRva2Vu")], "").ok();
    assert!(server.log().contains("/_catalog") && !server.log().contains("ing-toke"));
}

#[test]
fn the_read_token_and_anonymous_requests_change_nothing() {
    let (server, _files) = guarded(&["--anonymous-read"]);
    let state = || ["/_catalog", "/_shards", "/_jql/Shop/notes/1"].map(|path| server.send("GET", path, "").text());
    let before = state();
    for headers in [READER, &[]] {
        assert_all(&server, headers, reads(), 200);
        assert_all(&server, headers, writes(), 403);
        let arguments = json!([{"type": "literal", "value": "jql"}, {"type": "literal", "value": "@notes/* | del"}]);
        let call = json!({"id": 1, "function": {"name": "query", "args": arguments}});
        assert!(server.send_with("POST", "/_qbj/Shop", headers, call.to_string()).text().contains("may only read"));
    }
    assert_eq!(state(), before);
}

#[test]
fn the_second_port_needs_the_token_too() {
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let (server, _files) = guarded(&["--jql-listen", &address]);
    assert_eq!(server.client().at(&address).get::<serde_json::Value>("/notes/1").unwrap_err().http_status(), 401);
}

#[test]
fn commands_show_the_token() {
    let (server, files) = guarded(&[]);
    let status = || {
        let mut command = volans();
        command.args(["cluster", "status", "--url", server.url()]);
        command
    };
    assert!(Output::of(&mut status()).stderr.contains("--token-file"));
    assert!(Output::of(status().arg("--token-file").arg(files.path().join("read"))).success);
}

#[test]
fn a_page_of_another_site_is_refused_unless_it_is_allowed() {
    let server = Server::with(&["--allow-origin", "https://charts.example/"]);
    let status = |headers: &[(&str, &str)]| server.send_with("GET", "/_catalog", headers, "").status;
    for origin in ["https://other.example", "null", "http://127.0.0.1:1", "https://charts.example.other.example"] {
        assert_eq!(status(&[("Origin", origin)]), 403, "{origin}");
    }
    assert_eq!(status(&[("Origin", server.url())]), 200);
    assert_eq!(status(&[("Sec-Fetch-Site", "cross-site"), ("Sec-Fetch-Dest", "script")]), 403);
    assert_eq!(status(&[("Sec-Fetch-Site", "cross-site"), ("Sec-Fetch-Dest", "document")]), 200);

    let asking = [("Origin", "https://charts.example"), ("Access-Control-Request-Method", "POST")];
    let preflight = server.send_with("OPTIONS", "/_query", &asking, "").ok();
    assert_eq!(preflight.header("access-control-allow-methods"), Some("POST"));
    let reply = server.send_with("GET", "/_catalog", &asking[..1], "").ok();
    assert_eq!(reply.header("access-control-allow-origin"), Some("https://charts.example"));
}

#[test]
fn an_open_node_on_loopback_answers_to_loopback_names_alone() {
    let open = Server::start();
    for (host, status) in [("localhost:1", 200), ("[::1]:1", 200), ("other.example", 403), ("127.0.0.1.example", 403)] {
        assert_eq!(open.send_with("GET", "/_catalog", &[("Host", host)], "").status, status, "{host}");
    }
    let (guarded, _files) = guarded(&[]);
    guarded.send_with("GET", "/_catalog", &[("Host", "other.example"), WRITER[0]], "").ok();
}

#[test]
fn sighup_replaces_the_tokens_unless_the_new_ones_are_unusable() {
    let (server, files) = guarded(&[]);
    let status = |headers| server.send_with("GET", "/_catalog", headers, "").status;
    let renewed: &[_] = &[("Authorization", "Bearer renewed")];
    file(files.path(), "write", "renewed");
    server.hang_up("reloaded the tokens");
    assert_eq!([WRITER, renewed, READER].map(status), [403, 200, 200]);
    file(files.path(), "write", "");
    server.hang_up("cannot reload the tokens");
    assert_eq!([&[], renewed].map(status), [401, 200]);
}
