//! The routes and the WebSocket.

use std::net::TcpListener;

use serde_json::json;

use super::socket::{CLOSE, PING, PONG, Socket, TEXT};
use super::{APP, Port};
use crate::harness::Server;

#[test]
fn a_document_lives_through_the_routes() {
    let server = Server::start();
    let send = |method, path: &str, body| server.send(method, &format!("{APP}{path}"), body);
    assert_eq!(send("PUT", "/boats/6", r#"{ "name" : "Vega" }"#).ok().text(), "");
    assert_eq!(send("POST", "/boats", "[1]").ok().text(), "7");
    send("PATCH", "/boats/6", r#"{"tons":3}"#).ok();
    assert_eq!(send("GET", "/boats/6", "").ok().text(), r#"{"name":"Vega","tons":3}"#);
    assert_eq!(send("POST", "", "@boats/* | - /name").ok().text(), "\r\n7\t[1]\r\n6\t{\"tons\":3}");
    let explained = server.send_with("POST", APP, &[("X-Hints", "explain")], "@boats/=6 | count").ok().text();
    assert!(explained.starts_with("[INDEX] PK") && explained.ends_with("--------------------\n1"), "{explained}");
    send("DELETE", "/boats/7", "").ok();
    let statuses = [("GET", "/boats/7"), ("GET", "/boats/0"), ("GET", "/boats"), ("GET", "/boats/6/7")];
    assert_eq!(statuses.map(|(method, path)| send(method, path, "").status), [404, 400, 400, 400]);
    assert_eq!(send("POST", &format!("/{}", "n".repeat(256)), "{}").status, 400);
    assert_eq!(send("OPTIONS", "", "").json()["collections"][0]["rnum"], 1);
    send("DELETE", "", "").ok();
    assert!(server.client().catalog().unwrap().is_empty());
}

#[test]
fn ids_end_without_wrapping() {
    let mut port = Port::start();
    port.order(&format!("set c {} {{}}", i64::MAX));
    assert!(port.refusal("add c {}").contains("used up its ids"));
    assert_eq!(port.ids("/*"), [i64::MAX]);
}

#[test]
fn a_bulk_load_with_a_bad_line_stores_nothing() {
    let mut port = Port::start();
    let load =
        |body| port.server.send_with("POST", &format!("{APP}/c"), &[("Content-Type", "application/x-ndjson")], body);
    assert_eq!(load("{}\r\n\n[1]\n").json(), json!({"inserted": 2, "first_id": 1, "last_id": 2}));
    let refused = load("{}\n{}\n{oops}\n");
    assert!(refused.status == 400 && refused.text().starts_with("line 3: bad JSON"), "{}", refused.text());
    assert_eq!(port.ids("/*"), [2, 1]);
}

#[test]
fn the_socket_outlives_errors_but_not_a_bad_key() {
    let mut port = Port::start();
    port.refusal("get c 1");
    port.socket.send(TEXT, "  ");
    port.socket.send(PING, "here?");
    assert_eq!(port.socket.receive(), (PONG, "here?".to_owned()));
    let large = format!(r#"["{}"]"#, "x".repeat(2 << 20));
    assert_eq!(port.order(&format!("add c {large}")), "1");
    assert_eq!(port.documents("/*"), [large]);
    port.socket.send(TEXT, &format!("{} info", "k".repeat(37)));
    assert_eq!(port.socket.receive().0, CLOSE);
}

#[test]
fn the_second_port_serves_the_default_application_at_its_root() {
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let server = Server::with(&["--jql-listen", &address]);
    assert_eq!(Socket::open(&address, "/", "").ask(r#"add c {"n":1}"#), "1");
    assert_eq!(server.send("GET", "/_jql/default/c/1", "").ok().text(), r#"{"n":1}"#);
}

#[test]
fn a_read_token_may_query_but_not_write() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| {
        std::fs::write(folder.path().join(name), format!("the-token-to-{name}-with")).unwrap();
        folder.path().join(name).display().to_string()
    };
    let server = Server::with(&["--token-file", &file("write"), "--read-token-file", &file("read")]);
    let send = |right: &str, method, path: &str, body| {
        let token = format!("the-token-to-{right}-with");
        server.send_with(method, &format!("{APP}{path}"), &[("X-Access-Token", &token)], body)
    };
    send("write", "POST", "/c", "{}").ok();
    assert_eq!(server.send("POST", APP, "@c/*").status, 401);
    let writes = [("POST", "", "@c/* | del"), ("POST", "/c", "{}"), ("PUT", "/c/1", "[]"), ("DELETE", "/c/1", "")];
    for (method, path, body) in writes.into_iter().chain([("PATCH", "/c/1", "{}"), ("DELETE", "", "")]) {
        assert_eq!(send("read", method, path, body).status, 403, "{method} {path}");
    }
    let mut socket = Socket::open(server.address(), APP, "X-Access-Token: the-token-to-read-with\r\n");
    for command in ["add c {}", "del c 1", "idx c 4 /a", "rmi c 4 /a", "rmc c", "query c /* | apply {}"] {
        assert!(socket.ask(command).contains("may only read"), "{command}");
    }
    assert_eq!(socket.ask("get c 1"), "1\t{}");
    assert_eq!(send("read", "POST", "", "@c/* | count").ok().text(), "1");
}

#[test]
fn a_socket_that_answers_no_ping_gives_up_its_connection() {
    let server = Server::with(&["--client-timeout", "1s", "--max-connections", "1"]);
    let mut socket = Socket::open(server.address(), "/_jql/Shop", "");
    for _ in 0..2 {
        assert_eq!(socket.receive().0, PING);
        socket.send(PONG, "");
    }
    assert_eq!([socket.receive().0, socket.receive().0], [PING, CLOSE]);
    server.send("GET", "/_health", "").ok();
}

#[test]
fn a_stopping_node_closes_its_sockets_with_a_reason() {
    let mut server = Server::start();
    let mut socket = Socket::open(server.address(), "/_jql/Shop", "");
    let reader = std::thread::spawn(move || socket.receive());
    assert!(server.stop().success());
    let (opcode, reason) = reader.join().unwrap();
    assert!(opcode == CLOSE && reason.ends_with("the node is stopping"), "{opcode} {reason}");
}
