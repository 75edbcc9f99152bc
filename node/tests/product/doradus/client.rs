//! What Doradus's Java client needs of the routes.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use super::{batch, library};
use crate::harness::Server;

fn shards(server: &Server) -> Value {
    server.send("GET", "/Library/_shards/?format=json", "").ok().json()["result"]["Library"]["shards"].take()
}

#[test]
fn every_described_command_has_its_route() {
    let server = library();
    let described = server.send("GET", "/_commands?format=json", "").ok().json();
    let commands = ["OLAPService", "_system"].map(|owner| described["commands"][owner].as_object().unwrap());
    assert_eq!(commands[0]["Query"]["parameters"]["search"]["query"]["_required"], "true");
    for (name, command) in commands.into_iter().flatten() {
        let values =
            [("{application}", "Library"), ("{table}", "Book"), ("{shard}", "b"), ("{key}", "x"), ("{params}", "")];
        let uri = command["uri"].as_str().unwrap().to_owned();
        let path = values.iter().fold(uri, |uri, (variable, value)| uri.replace(variable, value));
        for method in command["methods"].as_str().unwrap().split(',') {
            let reply = server.send(method, &path, "");
            let is_routed = reply.status != 405 && !reply.text().contains("there is no route");
            assert!(is_routed, "{name}: {}", reply.text());
        }
    }
}

#[test]
fn a_plus_in_a_path_is_a_space_unless_a_shard_has_it() {
    let server = library();
    let book = batch(&json!([{"_table": "Book", "_ID": "b9"}]));
    for shard in ["c%2Bd", "c+d", "May+2031"] {
        server.send("POST", &format!("/Library/{shard}?overwrite%3Dfalse"), &book).ok();
        server.send("POST", &format!("/Library/_shards/{shard}"), "").ok();
    }
    server.send("POST", "/Library/_shards/mistyped", "").ok();
    assert_eq!(shards(&server), json!(["May 2031", "a", "b", "c+d"]));
    for shard in ["c+d", "May+2031"] {
        server.send("GET", &format!("/Library/_shards/{shard}"), "").ok();
        server.send("DELETE", &format!("/Library/_shards/{shard}"), "").ok();
    }
    assert_eq!(shards(&server), json!(["a", "b"]));
}

#[test]
fn a_compressed_reply_states_its_length() {
    let server = library();
    // Our own client would undo the compression, and hide the headers.
    let (mut socket, mut reply) = (TcpStream::connect(server.address()).unwrap(), Vec::new());
    socket
        .write_all(
            b"GET /_applications/ HTTP/1.1\r\nHost: localhost\r\nAccept-Encoding: gzip\r\nConnection: close\r\n\r\n",
        )
        .unwrap();
    socket.read_to_end(&mut reply).unwrap();
    let (head, body) = reply.split_at(reply.windows(4).position(|bytes| bytes == b"\r\n\r\n").unwrap() + 4);
    assert!(String::from_utf8_lossy(head).contains(&format!("content-length: {}\r", body.len())));
    let mut text = String::new();
    flate2::read::GzDecoder::new(body).read_to_string(&mut text).unwrap();
    assert!(text.contains("Library"), "{text}");
}

#[test]
fn grouped_metrics_over_no_objects_have_summaries() {
    let path = "/Library/Book/_aggregate?range=&format=json&m=COUNT(*),SUM(Pages)&f=Title&q=Pages=1";
    let first = library().send("GET", path, "").ok().json()["results"]["groupsets"][0]["groupset"].take();
    assert_eq!(first, json!({"group": "Title", "metric": "COUNT(*)", "summary": "0", "totalgroups": "0"}));
}
