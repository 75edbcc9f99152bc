//! SQL, through `/_query` and `volans sql`.

mod command;
mod limits;
mod live;
mod plans;
mod pushdown;
mod writes;

use serde_json::{Value, json};
use volans_shared::Error;
use volans_shared::api::{Language, QueryReply, QueryRequest};

use crate::harness::Server;

fn request(sql: &str) -> QueryRequest {
    QueryRequest { language: Language::Sql, query: sql.into(), ..QueryRequest::default() }
}

fn attempt(server: &Server, sql: &str) -> Result<QueryReply, Error> {
    server.client().query(&request(sql))
}

/// The rows of the last statement.
#[track_caller]
fn rows(server: &Server, sql: &str) -> Value {
    match attempt(server, sql) {
        Ok(reply) => json!(reply.rows),
        Err(error) => panic!("{sql}: {error}"),
    }
}

#[track_caller]
fn refused(server: &Server, sql: &str, sqlstate: &str) -> Error {
    let error = attempt(server, sql).expect_err(sql);
    assert!(error.message.contains(&format!("SQLSTATE {sqlstate}")), "{sql}: {error}");
    error
}

#[test]
fn parameters_take_their_types_from_their_places() {
    let server = Server::start();
    rows(&server, "CREATE TABLE t (n bigint, at timestamptz, tags text[], doc jsonb)");
    let ask = |sql, params| server.client().query(&QueryRequest { params: Some(params), ..request(sql) });
    let values = json!([7, "2024-05-01 12:00:00+02", ["a\"b", null], {"k": [1]}]);
    assert_eq!(ask("INSERT INTO t VALUES ($1, $2, $3, $4)", values).unwrap().matched, Some(1));
    let reply = ask("SELECT n + $1, at, tags, doc FROM t WHERE at < $2", json!([1, "2025-01-01"])).unwrap();
    assert_eq!(json!(reply.rows), json!([[8, "2024-05-01 10:00:00", ["a\"b", null], {"k": [1]}]]));
    assert!(ask("SELECT $2::int", json!([1])).unwrap_err().message.contains("$"));
}

#[test]
fn an_error_has_its_place_and_suggests_a_name() {
    let server = Server::start();
    rows(&server, "CREATE TABLE rides (minutes int)");
    let error = refused(&server, "SELECT 1;\nSELECT minuts FROM rides", "42703");
    assert_eq!((error.position, error.message.contains("\"minutes\"")), (Some(17), true));
    assert!(refused(&server, "DELETE FROM ride", "42P01").message.contains("\"rides\""));
}

#[test]
fn tables_links_and_collections_are_read_and_joined() {
    let server = Server::start();
    let schema = json!({"Mail": {"tables": {
        "Person": {"fields": {"Name": {"type": "TEXT"}, "Sent": {"type": "LINK", "table": "Message", "inverse": "Sender"}}},
        "Message": {"fields": {"Size": {"type": "INTEGER"}, "Sender": {"type": "LINK", "table": "Person", "inverse": "Sent"}}},
    }}});
    let post = |path, body: Value| {
        server.send_with("POST", path, &[("Content-Type", "application/json")], body.to_string()).ok()
    };
    post("/_applications", schema);
    let message =
        |id, size: i64| json!({"doc": {"_table": "Message", "_ID": id, "Size": size, "Sender": {"add": ["ann"]}}});
    let person = json!({"doc": {"_table": "Person", "_ID": "ann", "Name": "Ann"}});
    post("/Mail/s1", json!({"batch": {"docs": [person, message("m1", 5_000_000_000), message("m2", 2)]}}));
    server.send("POST", "/Mail/_shards/s1", "").ok();
    server.send("POST", "/_jql/Mail/notes", r#"{"about": {"who": "Ann", "rank": 3}}"#).ok();

    let sql = "SELECT p.name, sum(m.size), min(n.doc -> 'about' ->> 'rank'), min(m._shard)
        FROM person p JOIN message m ON p._id = ANY (m.sender) JOIN notes n ON n.doc -> 'about' ->> 'who' = p.name
        GROUP BY p.name";
    assert_eq!(rows(&server, sql), json!([["Ann", 5_000_000_002_i64, "3", "s1"]]));
    assert!(refused(&server, "DELETE FROM message", "0A000").message.contains("batches"));
}

#[test]
fn the_other_languages_read_a_table_that_sql_made() {
    let server = Server::start();
    rows(
        &server,
        "CREATE TABLE sales (id int PRIMARY KEY, day date, price numeric(6, 2));
        INSERT INTO sales VALUES (1, '2024-01-02', 0.10), (2, '2024-01-02', 0.20)",
    );
    let query = json!({"table": "sales", "metrics": "SUM(price)", "groups": "day"});
    let reply =
        server.client().query(&QueryRequest { app: "volans".into(), query, ..QueryRequest::default() }).unwrap();
    assert_eq!(serde_json::to_string(&reply.rows).unwrap(), r#"[["2024-01-02 00:00:00",0.30]]"#);
}
