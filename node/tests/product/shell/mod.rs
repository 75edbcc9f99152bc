//! What stands around the languages: starting and stopping, settings, access, limits, and Volans's own routes.

mod access;
mod limits;
mod routes;
mod serve;
mod tls;
mod watching;

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::harness::Server;

const SCHEMA: &str =
    r#"{"Shop": {"tables": {"Sale": {"fields": {"item": {"type": "TEXT"}, "price": {"type": "LONG"}}}}}}"#;

fn batch(id: &str, item: &str, price: i64) -> String {
    json!({"batch": {"docs": [{"doc": {"_table": "Sale", "_ID": id, "item": item, "price": price}}]}}).to_string()
}

/// Fills the shard `day1` of `Shop.Sale` with three sales.
fn stock(server: &Server, headers: &[(&str, &str)]) {
    server.send_with("POST", "/_applications", headers, SCHEMA).ok();
    for (id, item, price) in [("1", "tea", 3), ("2", "tea", 4), ("3", "jam", 5)] {
        server.send_with("POST", "/Shop/day1", headers, batch(id, item, price)).ok();
    }
    server.send_with("POST", "/Shop/_shards/day1", headers, "").ok();
}

/// A body for `/_query`.
fn sum_by_item() -> serde_json::Value {
    json!({"app": "Shop", "language": "dql", "query": {"table": "Sale", "metrics": "SUM(price)", "groups": "item"}})
}

/// Writes a file, and gives its path.
fn file(folder: &Path, name: &str, text: &str) -> String {
    let path = folder.join(name);
    fs::write(&path, text).expect("a writable folder");
    path.display().to_string()
}
