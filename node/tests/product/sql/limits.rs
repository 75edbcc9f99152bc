//! Queries that would run away, and SQL that reaches for the node's files.

use serde_json::json;
use volans_shared::api::QueryRequest;

use super::{attempt, refused, request, rows};
use crate::harness::{Server, eventually};

const ENDLESS: &str = "WITH RECURSIVE r AS (SELECT 1 AS n UNION ALL SELECT n FROM r) SELECT count(*) FROM r";

#[test]
fn a_runaway_query_ends_at_its_time_limit_or_cancel() {
    let server = Server::start();
    let cross = "SELECT max(a * b + c) FROM generate_series(1, 20000) a, generate_series(1, 20000) b, generate_series(1, 20000) c";
    for sql in [ENDLESS, cross] {
        let error = server.client().query(&QueryRequest { timeout_ms: Some(300), ..request(sql) }).unwrap_err();
        assert!(error.message.contains("time limit") && error.message.contains("57014"), "{error}");
    }
    std::thread::scope(|scope| {
        let running = scope.spawn(|| refused(&server, ENDLESS, "57014"));
        let listed = eventually("the query is listed", || server.client().queries().unwrap().pop());
        assert_eq!(listed.language, "sql");
        server.client().cancel(&listed.id).unwrap();
        running.join().unwrap();
    });
}

#[test]
fn a_join_that_does_not_fit_in_memory_spills() {
    let server = Server::with(&["--memory", "128MB"]);
    let side = "(SELECT n, repeat('x', 400) || n AS pad FROM generate_series(1, 100000) n)";
    let sql = format!("SELECT count(*) FROM {side} a JOIN {side} b USING (n) WHERE a.pad >= b.pad");
    assert_eq!(rows(&server, &sql), json!([[100_000]]));
    eventually("the spill is counted", || {
        let metrics = server.send("GET", "/_metrics", "").text();
        metrics.lines().any(|line| line.starts_with("volans_spilled_bytes") && !line.ends_with(" 0")).then_some(())
    });
}

#[test]
fn sql_on_a_node_touches_no_file_and_no_setting() {
    let server = Server::start();
    let path = server.data().join("rows.csv");
    std::fs::write(&path, "a\n1\n").unwrap();
    let path = path.display();
    let reaching = [
        format!("SELECT * FROM '{path}'"),
        format!("CREATE EXTERNAL TABLE t (a int) STORED AS CSV LOCATION '{path}'"),
        format!("COPY (SELECT 2) TO '{path}'"),
        "SET datafusion.execution.batch_size = 1".to_owned(),
    ];
    for sql in reaching {
        assert!(attempt(&server, &sql).is_err(), "{sql}");
    }
    assert_eq!(std::fs::read_to_string(server.data().join("rows.csv")).unwrap(), "a\n1\n");
}
