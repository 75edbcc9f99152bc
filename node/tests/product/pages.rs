//! Answers that are larger than the node's memory, and clients that are slow to take theirs.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::json;
use volans_shared::api::{Language, QueryReply, QueryRequest};
use volans_shared::{ErrorKind, Json, Value};

use crate::harness::{Output, Server, eventually, volans};

const DOCUMENTS: i64 = 6000;

/// `d.c` holds 6 MB of documents, numbered in `n` from 1.
fn stocked(memory: &str) -> Server {
    let server = Server::with(&["--memory", memory]);
    let text = "x".repeat(1000);
    let lines: String = (1..=DOCUMENTS).map(|n| format!("{}\n", json!({"n": n, "text": text}))).collect();
    server.send_with("POST", "/_jql/d/c", &[("Content-Type", "application/x-ndjson")], lines).ok();
    server
}

fn request(language: Language, query: serde_json::Value) -> QueryRequest {
    QueryRequest { app: "d".into(), name: Some("c".into()), language, query, ..QueryRequest::default() }
}

fn numbers(page: QueryReply, column: &str) -> Vec<i64> {
    let at = page.columns.iter().position(|known| known.name == column).expect("the column");
    page.rows.iter().map(|row| if let Json(Value::Int(number)) = row[at] { number } else { -1 }).collect()
}

#[test]
fn a_listing_that_is_too_large_for_one_reply_comes_in_pages_of_one_snapshot() {
    let server = stocked("16MB");
    let ascending = Vec::from_iter(1..=DOCUMENTS);
    let descending = Vec::from_iter((1..=DOCUMENTS).rev());
    for (request, column, expected) in [
        (request(Language::Dql, json!({"limit": 0})), "n", &ascending[..]),
        (request(Language::Dql, json!({"limit": 5000, "skip": 7, "order": "n DESC"})), "n", &descending[7..5007]),
        (request(Language::Jql, json!("/*")), "id", &descending),
        (request(Language::Jx, json!({"select": ["n", "text"], "sort": "n", "limit": 9000})), "n", &ascending),
    ] {
        assert_eq!(server.client().query(&request).unwrap_err().kind, ErrorKind::Limit);
        let mut pages = server.client().query_pages(&request).unwrap();
        let mut listed = numbers(pages.next().unwrap().unwrap(), column);
        let middle = server.send("GET", "/_jql/d/c/3000", "").ok().body;
        server.send("DELETE", "/_jql/d/c/3000", "").ok();
        listed.extend(pages.flat_map(|page| numbers(page.unwrap(), column)));
        assert!(listed == expected, "{} rows for {}", listed.len(), request.query);
        server.send("PUT", "/_jql/d/c/3000", middle).ok();
    }
    assert_eq!(server.send("POST", "/_jql/d", "@c/*").ok().text().lines().skip(1).count(), DOCUMENTS as usize);
    let export = Output::of(volans().args(["query", "d.c", "--format", "csv", "--url", server.url()]));
    assert_eq!(export.stdout.lines().count(), 1 + DOCUMENTS as usize, "{}", export.stderr);
}

#[test]
fn replies_that_wait_for_their_clients_keep_to_their_share_of_the_memory() {
    const SHARE: u64 = 24_000_000;
    let server = stocked("96MB");
    let body = json!({"app": "d", "language": "jql", "query": "@c/*"}).to_string();
    let held = || {
        let page = server.send("GET", "/_metrics", "").text();
        page.lines().find_map(|line| line.strip_prefix("volans_reply_memory_bytes ")?.parse::<u64>().ok()).unwrap()
    };
    let begin_and_stall = || {
        let (mut socket, mut status) = (TcpStream::connect(server.address()).unwrap(), [0; 12]);
        let (host, length) = (server.address(), body.len());
        write!(socket, "POST /_query HTTP/1.1\r\nHost: {host}\r\nContent-Length: {length}\r\n\r\n{body}").unwrap();
        socket.read_exact(&mut status).unwrap();
        assert!(status.ends_with(b"200") || status.ends_with(b"503"));
        socket
    };
    let stalled: Vec<TcpStream> = (0..6).map(|_| begin_and_stall()).collect();
    assert!((1..=SHARE).contains(&held()));
    // A client that reads is served, at the cost of one that has stalled.
    eventually("a whole reply", || Some(server.send("POST", "/_query", &body)).filter(|reply| reply.status == 200));
    drop(stalled);
    eventually("the memory to be given back", || (held() == 0).then_some(()));
}
