//! SQL that keeps answering.

use std::io::{BufRead, BufReader};

use serde_json::{Value, json};
use volans_shared::Result;
use volans_shared::client::Method;

use super::{request, rows};
use crate::harness::Server;

/// A test that waits for a row fails after so many pages, which come five times a second.
const MOST_PAGES: usize = 300;

/// The rows of all pages, as they come.
#[cfg(test)]
fn follow(server: &Server, over: &str, sql: &str) -> Result<Box<dyn Iterator<Item = Value>>> {
    let client = server.client();
    let reply = client.call(Method::POST, "/_query").param("over", over).param("every", "200ms");
    let pages = BufReader::new(reply.send_json(&request(sql))?).lines().take(MOST_PAGES);
    Ok(Box::new(pages.flat_map(|line| {
        let page: Value = serde_json::from_str(&line.unwrap()).unwrap();
        assert!(page["rows"].is_array(), "{page}");
        page["rows"].as_array().unwrap().clone()
    })))
}

#[test]
fn a_tail_shows_the_rows_that_arrive_and_pass() {
    let server = Server::start();
    rows(&server, "CREATE TABLE t (n int, word text, price numeric(9, 2)); INSERT INTO t VALUES (5, 'old', 1)");
    let tail = follow(&server, "live", "SELECT n + 1, upper(word), price::text FROM t WHERE n > 1").unwrap();
    rows(&server, "INSERT INTO t VALUES (1, 'a', 1), (2, 'b', 2.5); INSERT INTO t VALUES (3, NULL, NULL)");
    assert_eq!(tail.take(2).collect::<Vec<_>>(), [json!([3, "B", "2.50"]), json!([4, null, null])]);
}

#[test]
fn a_burst_on_a_stream_is_tailed_and_counted_whole() {
    const LINES: usize = 100_000;
    let server = Server::start();
    rows(&server, "CREATE TABLE other (n int)");
    let tail = follow(&server, "live", "SELECT doc->>'n' FROM clicks").unwrap();
    let counts = follow(&server, "live", "SELECT count(*) FROM clicks").unwrap();
    let burst: Vec<String> = (0..LINES).map(|n| json!({"n": n}).to_string()).collect();
    server.client().publish("volans", "clicks", burst.join("\n").as_bytes()).unwrap();
    let mut total = 0;
    let mut totals = counts.map(|row| {
        total += row[1].as_u64().unwrap();
        total
    });
    assert_eq!(totals.find(|total| *total >= LINES as u64), Some(LINES as u64));
    assert_eq!(tail.take(LINES).count(), LINES);
}

#[test]
fn a_running_total_begins_with_what_is_stored_and_follows_deletes() {
    let server = Server::start();
    rows(&server, "CREATE TABLE t (n int); INSERT INTO t VALUES (1), (2)");
    let mut sums = follow(&server, "both", "SELECT sum(n) FROM t").unwrap().map(|row| row[1].clone());
    assert_eq!(sums.next(), Some(json!(3)));
    rows(&server, "INSERT INTO t VALUES (10)");
    assert_eq!(sums.find(|sum| *sum != json!(3)), Some(json!(13)));
    rows(&server, "DELETE FROM t WHERE n = 1");
    assert_eq!(sums.find(|sum| *sum != json!(13)), Some(json!(12)));
}

#[test]
fn what_cannot_run_live_is_refused_with_the_reason() {
    let server = Server::start();
    rows(&server, "CREATE TABLE t (n int, tags text[])");
    for (over, sql, reason) in [
        ("live", "DELETE FROM t", "not a SELECT"),
        ("live", "SELECT n FROM t ORDER BY n", "a tail has no end"),
        ("live", "SELECT a.n FROM t a JOIN t b USING (n)", "one table"),
        ("live", "SELECT tags FROM t", "is a list"),
        ("both", "SELECT n FROM t", "only an aggregate"),
    ] {
        let error = follow(&server, over, sql).err().expect(sql);
        assert!(error.message.contains(reason), "{sql}: {error}");
    }
}
