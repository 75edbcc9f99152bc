//! JSON Expressions and QBJ, and that the languages agree with each other.

mod collections;
mod languages;
mod qbj;
mod tables;

use serde_json::{Value, json};

use crate::harness::{Response, Server};

const APP: &str = "Harbor";

fn insert(server: &Server, collection: &str, documents: &Value) {
    let lines: String = documents.as_array().expect("a list").iter().map(|document| format!("{document}\n")).collect();
    let path = format!("/_jql/{APP}/{collection}");
    server.send_with("POST", &path, &[("Content-Type", "application/x-ndjson")], lines).ok();
}

fn post(server: &Server, path: &str, body: &Value) -> Response {
    server.send_with("POST", path, &[("Content-Type", "application/json")], body.to_string())
}

fn create_tables(server: &Server, tables: &Value) {
    post(server, "/_applications", &json!({APP: {"tables": tables}})).ok();
}

/// Loads and merges objects, each of which names its `_table`.
fn load_shard(server: &Server, shard: &str, objects: impl IntoIterator<Item = Value>) {
    let docs: Vec<_> = objects.into_iter().map(|object| json!({"doc": object})).collect();
    post(server, &format!("/{APP}/{shard}"), &json!({"batch": {"docs": docs}})).ok();
    server.send("POST", &format!("/{APP}/_shards/{shard}"), "").ok();
}

fn jx(server: &Server, query: &Value) -> Response {
    post(server, &format!("/_jx/{APP}"), query)
}

/// The `data` of a query's reply, in the list format unless it names another.
fn data(server: &Server, mut query: Value) -> Value {
    query.as_object_mut().expect("an object").entry("format").or_insert(json!("list"));
    jx(server, &query).ok().json()["data"].take()
}
