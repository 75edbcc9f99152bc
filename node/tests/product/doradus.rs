//! DQL and the Doradus routes, on a small made-up library.

mod client;
mod language;
mod literals;
mod routes;

use serde_json::{Value, json};
use volans_shared::client::segment;

use crate::harness::{Response, Server};

const SCHEMA: &str = r#"{"Library": {"key": "shelf", "tables": {
    "Book": {
        "fields": {
            "Title": {"type": "text"},
            "Pages": {"type": "integer"},
            "Published": {"type": "timestamp"},
            "Tags": {"type": "text", "collection": TRUE},
            "Cover": {"type": "binary", "encoding": "Base64"},
            "People": {"fields": {
                "Authors": {"type": "link", "table": "Person", "inverse": "Wrote"},
                "Editors": {"type": "link", "table": "Person", "inverse": "Edited"}
            }},
            "SequelOf": {"type": "text"},
            "Prequel": {"type": "xlink", "inverse": "Sequels", "junction": "SequelOf"},
            "Sequels": {"type": "xlink", "inverse": "Prequel"}
        },
        "aliases": {"$Long": {"expression": "WHERE(Pages>300)"}}
    },
    "Person": {"fields": {
        "Name": {"type": "text"},
        "City": {"type": "text"},
        "Wrote": {"type": "link", "table": "Book", "inverse": "Authors"},
        "Edited": {"type": "link", "table": "Book", "inverse": "Editors"},
        "Friends": {"type": "link", "inverse": "Friends"}
    }}
}}}"#;

/// Person `p4` exists only because a link names it, and `p1` is in both shards.
fn library() -> Server {
    let server = Server::start();
    server.send("POST", "/_applications", SCHEMA).ok();
    let first = json!([
        {"_table": "Book", "_ID": "b1", "Title": "The Salt Road", "Pages": 120, "Published": "2020-01-31 23:45:10",
         "Tags": ["travel", "Sea"], "Authors": ["p1", "p2"], "Editors": "p3", "Cover": "AQID"},
        {"_table": "Book", "_ID": "b2", "Title": "Salt and Stars", "Pages": 340, "Published": "2021-06-15 08:00:05",
         "Tags": ["sea"], "Authors": ["p1", "p4"], "SequelOf": "b1"},
        {"_table": "Book", "_ID": "b3", "Title": "Why?", "Published": "1970"},
        {"_table": "Person", "_ID": "p1", "Name": "Ada", "City": "Oslo", "Friends": "p2"},
        {"_table": "Person", "_ID": "p2", "Name": "Bo", "City": "Lima"},
        {"_table": "Person", "_ID": "p3", "Name": "Cy", "City": "Oslo"},
    ]);
    let second = json!([
        {"_table": "Book", "_ID": "b4", "Title": "Stars Again", "Pages": 500, "Published": "2022-03-01",
         "Tags": ["sea", "space"], "Authors": "p1", "SequelOf": "b2"},
        {"_table": "Person", "_ID": "p1", "Name": "Ada", "City": "Rome"},
    ]);
    for (shard, docs) in [("a", first), ("b", second)] {
        load(&server, shard, &docs);
    }
    server
}

fn batch(docs: &Value) -> String {
    let docs: Vec<_> = docs.as_array().into_iter().flatten().map(|doc| json!({"doc": doc})).collect();
    json!({"batch": {"docs": docs}}).to_string()
}

fn load(server: &Server, shard: &str, docs: &Value) {
    server.send("POST", &format!("/Library/{shard}"), batch(docs)).ok();
    server.send("POST", &format!("/Library/_shards/{shard}"), "").ok();
}

/// A Doradus query over all shards, such as `Book/_query`, answered in JSON.
fn get(server: &Server, route: &str, parameters: &[(&str, &str)]) -> Response {
    let parameters: String = parameters.iter().map(|(name, value)| format!("&{name}={}", segment(value))).collect();
    server.send("GET", &format!("/Library/{route}?format=json&range={parameters}"), "")
}

/// The rows of a query through `/_query`. It reads `Book` unless it names a table.
#[track_caller]
fn rows(server: &Server, query: Value) -> Value {
    let request = json!({"app": "Library", "name": "Book", "query": query}).to_string();
    server.send("POST", "/_query", request).ok().json()["rows"].take()
}

/// The IDs that a query finds, with spaces between.
#[track_caller]
fn ids(server: &Server, query: Value) -> String {
    let rows = rows(server, query);
    Vec::from_iter(rows.as_array().into_iter().flatten().filter_map(|row| row[0].as_str())).join(" ")
}
