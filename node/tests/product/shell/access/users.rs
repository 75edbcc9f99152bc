//! Named users: their rights on each route and in SQL, their removal, and the audit log.

use serde_json::{Value, json};
use tempfile::TempDir;
use volans_shared::client::{Client, Credentials, Over};

use super::{READER, WRITER, assert_all, guarded, reads, writes};
use crate::harness::{Output, Server, eventually, volans};
use crate::jql::socket::{CLOSE, Socket};
use crate::postgres::{code, log_in, rows};
use crate::shell::{SCHEMA, sum_by_item};

/// A server with the applications `Shop` and `Yard`.
fn two_applications(flags: &[&str]) -> (Server, TempDir) {
    let (server, files) = guarded(&[&["--pg-listen", "127.0.0.1:0"], flags].concat());
    server.send_with("POST", "/_jql/Yard/tools", WRITER, r#"{"n": 1}"#).ok();
    (server, files)
}

fn user(server: &Server, words: &str) -> Output {
    Output::of(volans().arg("user").args(words.split(' ')).arg("--data").arg(server.data()))
}

/// Gives the token.
fn add(server: &Server, words: &str) -> String {
    let added = user(server, &format!("add {words}"));
    assert!(added.success && added.stdout.lines().count() == 1, "{added:?}");
    added.stdout.trim().to_owned()
}

fn client(server: &Server, token: &str) -> Client {
    Client::new(server.url(), &Credentials { token: Some(token.to_owned()), ..Credentials::default() })
        .expect("a client")
}

fn header(token: &str) -> [(&str, &str); 1] {
    [("X-Access-Token", token)]
}

/// The routes that list what the node holds, and name no application.
fn is_listing(path: &str) -> bool {
    ["/_catalog", "/_shards", "/_cluster", "/_queries", "/_applications", "/_tasks", "/_olapp"].contains(&path)
}

#[test]
fn users_are_added_listed_and_removed_and_kept_hashed() {
    let (mut server, _files) = two_applications(&[]);
    let token = add(&server, "ann --read Yard --write Shop");
    for (words, cause) in [
        ("add ann", "exists"),
        ("add bob --read Shoq", "\"Shoq\"; did you mean \"Shop\""),
        ("add bob\n", "cannot name a user"),
        ("remove anne", "unknown user \"anne\""),
    ] {
        let refused = user(&server, words);
        assert!(!refused.success && refused.stdout.is_empty() && refused.stderr.contains(cause), "{refused:?}");
    }
    server.restart();
    assert_eq!(user(&server, "list").stdout, "ann  reads Yard; writes Shop\n");
    assert_eq!(client(&server, &token).catalog().unwrap().len(), 2);
    let search = std::process::Command::new("grep").args(["-rq", &token]).arg(server.data()).status();
    assert_eq!(search.unwrap().code(), Some(1));
    assert!(user(&server, "remove ann").success);
    assert_eq!(client(&server, &token).catalog().unwrap_err().http_status(), 403);
}

#[test]
fn no_route_serves_a_user_without_the_right() {
    let (server, _files) = two_applications(&[]);
    let [stranger, reader, writer] =
        ["eve --write Yard", "rob --read Shop", "wendy --write Shop"].map(|words| add(&server, words));
    let state =
        || ["/_catalog", "/_shards", "/_jql/Shop/notes/1"].map(|path| server.send_with("GET", path, WRITER, "").text());
    let before = state();
    let reads = || Vec::from_iter(reads().into_iter().filter(|(_, path, _)| *path != "/_metrics"));

    let (listings, others) = reads().into_iter().partition::<Vec<_>, _>(|(_, path, _)| is_listing(path));
    assert_all(&server, &header(&stranger), others, 403);
    let narrowed = ["/_shards?app=Shop", "/_applications/Shop", "/_tasks/Shop", "/Shop/_shards", "/Shop/_shards/day1"];
    assert_all(&server, &header(&stranger), narrowed.map(|path| ("GET", path, String::new())).into(), 403);
    let _watched = client(&server, &reader).follow("Shop", "ticks", "{}", Over::Live).unwrap();
    for (method, path, body) in listings {
        assert!(!server.send_with(method, path, &header(&stranger), body).ok().text().contains("Shop"), "{path}");
    }
    assert!(!server.send_with("GET", "/_olapp?app=Shop&table=Sale", &header(&stranger), "").text().contains("jam"));
    assert_all(&server, &header(&reader), reads(), 200);
    for token in [&stranger, &reader] {
        assert_all(&server, &header(token), writes(), 403);
    }
    let managing = [
        ("GET", "/_users", String::new()),
        ("POST", "/_users", json!({"name": "mallory", "write": ["Shop"]}).to_string()),
        ("DELETE", "/_users/rob", String::new()),
        ("DELETE", "/_cluster/nodes/1", String::new()),
        ("GET", "/_backup?app=Shop", String::new()),
        ("POST", "/_restore", String::new()),
    ];
    for headers in [&header(&writer)[..], READER] {
        assert_all(&server, headers, managing.to_vec(), 403);
    }
    assert_eq!(server.send_with("GET", "/_metrics", &header(&writer), "").status, 403);
    assert_eq!(state(), before);

    for (method, path, body) in [("POST", "/_applications", SCHEMA), ("POST", "/_import/Shop/More", "a\n1\n")] {
        server.send_with(method, path, &header(&writer), body).ok();
    }
    // With her own application gone, no error may offer her the name of another.
    server.send_with("DELETE", "/_applications/Shop", &header(&writer), "").ok();
    let lookups = ["/_shards?app=Shop", "/Shop/_shards", "/_tasks/Shop"].map(|path| ("GET", path, String::new()));
    for (method, path, body) in [reads(), writes(), lookups.into()].concat() {
        let reply = server.send_with(method, path, &header(&writer), &body).text();
        assert!(!reply.contains("Yard"), "{method} {path}: {reply}");
    }
}

#[tokio::test]
async fn no_statement_serves_a_user_without_the_right() {
    let (server, _files) = two_applications(&[]);
    let admin = log_in(&server, "admin:the-writing-token", "Shop").await.unwrap();
    rows(&admin, "CREATE TABLE t (n int PRIMARY KEY); INSERT INTO t VALUES (1); CREATE VIEW v AS SELECT * FROM t")
        .await;
    let [stranger, reader] = ["eve --write Yard", "rob --read Shop"].map(|words| add(&server, words));
    let changes = [
        "INSERT INTO t VALUES (2)",
        "INSERT INTO t VALUES (1) ON CONFLICT (n) DO UPDATE SET n = 3",
        "UPDATE t SET n = 2",
        "DELETE FROM t",
        "TRUNCATE t",
        "COPY t FROM STDIN",
        "COPY (DELETE FROM t RETURNING n) TO STDOUT",
        "EXPLAIN ANALYZE DELETE FROM t",
        "WITH gone AS (DELETE FROM t RETURNING n) SELECT * FROM gone",
        "PREPARE p AS DELETE FROM t; EXECUTE p",
        "SELECT * INTO u FROM t",
        "CREATE TABLE u (n int)",
        "CREATE TABLE u AS SELECT 1",
        "ALTER TABLE t ADD COLUMN m int",
        "ALTER TABLE t RENAME TO u",
        "ALTER TABLE t SET (keep = '1s')",
        "DROP TABLE t CASCADE",
        "CREATE VIEW w AS SELECT 1",
        "DROP VIEW v",
        "CREATE DATABASE other",
        "DROP DATABASE \"Shop\"",
    ];
    for token in [reader.as_str(), "the-reading-token"] {
        let client = log_in(&server, &format!("rob:{token}"), "Shop").await.unwrap();
        assert_eq!(rows(&client, "SELECT * FROM v; SELECT has_table_privilege('t', 'insert')").await, ["1", "f"]);
        for sql in changes {
            let state = code(client.simple_query(sql).await);
            assert!(
                state == "42501" || state == "0A000" && !sql.starts_with(['I', 'U', 'D', 'T', 'A']),
                "{sql}: {state}"
            );
            let over_http = json!({"app": "Shop", "language": "sql", "query": sql}).to_string();
            assert!(
                server.send_with("POST", "/_query", &[("X-Access-Token", token)], over_http).status >= 400,
                "{sql}"
            );
        }
    }
    assert_eq!(
        rows(&admin, "SELECT * FROM v; SELECT count(*) FROM pg_tables WHERE schemaname = 'public'").await,
        ["1", "3"]
    );

    assert_eq!(code(log_in(&server, &format!("rob:{stranger}"), "Yard").await), "28P01");
    let login = format!("eve:{stranger}");
    let refusal =
        async |database| format!("{:?}", log_in(&server, &login, database).await.unwrap_err()).replace(database, "");
    assert_eq!(refusal("Shop").await, refusal("Shoq").await);
    rows(&log_in(&server, "admin:the-writing-token", "volans").await.unwrap(), "CREATE TABLE private (n int)").await;
    for database in ["Yard", "volans"] {
        let eve = log_in(&server, &login, database).await.unwrap();
        let listings = "SELECT datname FROM pg_database; SELECT * FROM volans_tables; SELECT * FROM volans_shards;
            SELECT relname FROM pg_class; SELECT table_name FROM information_schema.columns";
        let seen = rows(&eve, listings).await.join("\n");
        assert!(
            seen.contains("tools") && !["Shop", "Sale", "private"].iter().any(|name| seen.contains(name)),
            "{seen}"
        );
        for sql in [
            "SELECT * FROM \"Shop\".public.t",
            "SELECT * FROM private",
            "SELECT pg_database_size('Shop')",
            "DROP DATABASE shop",
        ] {
            code(eve.simple_query(sql).await);
        }
    }
}

#[tokio::test]
async fn removing_a_user_ends_its_sessions_sockets_and_live_queries() {
    let (server, _files) = two_applications(&[]);
    let token = add(&server, "ann --read Shop");
    let session = log_in(&server, &format!("ann:{token}"), "Shop").await.unwrap();
    let mut socket = Socket::open(server.address(), "/_jql/Shop", &format!("X-Access-Token: {token}\r\n"));
    assert!(socket.ask("del notes 1").contains("may only read"));
    let mut windows = client(&server, &token).follow("Shop", "ticks", r#"{"duration": 600000}"#, Over::Live).unwrap();
    assert!(user(&server, "remove ann").success);
    // A new user of the same name is another one.
    add(&server, "ann --read Shop");
    assert!(session.simple_query("SELECT * FROM notes").await.is_err());
    assert_eq!(socket.receive().0, CLOSE);
    assert!(eventually("the live query to end", || windows.next()?.err()).message.contains("removed"));
}

#[tokio::test]
async fn the_log_says_who_destroyed_what_and_shows_no_key_or_token() {
    let (server, _files) = two_applications(&["--log-format", "json", "--log", "debug"]);
    let token = add(&server, "ann --write Shop");
    let ann = &[("X-Access-Token", token.as_str())];
    server.send_with("POST", "/_query", ann, sum_by_item().to_string()).ok();
    server.send_with("POST", "/_jql/Shop", ann, "@notes/[n = 1] | del").ok();
    server.send_with("DELETE", "/Shop/_shards/day1", ann, "").ok();
    let session = log_in(&server, &format!("ann:{token}"), "Shop").await.unwrap();
    rows(&session, "CREATE TABLE t AS SELECT 1 AS n; DELETE FROM t WHERE n = 1; TRUNCATE t; DROP TABLE t").await;
    server.send_with("POST", "/_applications", WRITER, r#"{"Safe": {"key": "hidden-key"}}"#).ok();
    let backup = server.send_with("GET", "/_backup?app=Safe", WRITER, "").ok().body;
    assert_eq!(server.send_with("DELETE", "/_applications/Safe/hidden-key", ann, "").status, 403);
    server.send_with("DELETE", "/_applications/Safe/hidden-key", WRITER, "").ok();
    server.send_with("POST", "/_restore", WRITER, backup).ok();
    server.send_with("DELETE", "/_users/ann", WRITER, "").ok();

    let log = server.log();
    let lines = log.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    let entries = lines.filter(|line| line["target"] == "volans::audit");
    let entries = Vec::from_iter(entries.map(|line| format!("{}: {}", line["who"], line["action"]).replace('"', "")));
    let expected = [
        "the folder's owner: add user",
        "user ann: delete documents",
        "user ann: delete shard",
        "user ann: delete rows",
        "user ann: truncate table",
        "user ann: drop table",
        "the full token: delete application",
        "the full token: restore",
        "the full token: remove user",
    ];
    assert_eq!(entries, expected);
    assert!(!log.contains("hidden-key") && !log.contains(&token));
}
