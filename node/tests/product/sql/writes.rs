//! Writes and changes of schema.

use serde_json::json;

use super::{attempt, refused, rows};
use crate::harness::Server;

#[test]
fn a_statement_is_stored_whole_or_not_at_all() {
    let mut server = Server::start();
    rows(&server, "CREATE TABLE bins (id int PRIMARY KEY, held smallint NOT NULL DEFAULT 5, label varchar(3))");
    assert_eq!(rows(&server, "INSERT INTO bins (id) VALUES (1), (2) RETURNING held * id"), json!([[5], [10]]));
    refused(&server, "INSERT INTO bins VALUES (3, 1, 'a'), (1, 1, 'b')", "23505");
    refused(&server, "INSERT INTO bins VALUES (3, 1, 'a'), (4, NULL, 'b')", "23502");
    refused(&server, "INSERT INTO bins VALUES (3, 1, 'long')", "22001");
    refused(&server, "UPDATE bins SET held = 20000 * id", "22003");
    refused(&server, "UPDATE bins SET id = 1", "23505");
    refused(&server, "DELETE FROM bins RETURNING 1 / (id - 2)", "22012");
    server.restart();
    assert_eq!(rows(&server, "SELECT * FROM bins ORDER BY id"), json!([[1, 5, null], [2, 5, null]]));
}

#[test]
fn conflicts_are_skipped_or_merged() {
    let server = Server::start();
    rows(&server, "CREATE TABLE seen (site text, day date, hits int, PRIMARY KEY (site, day))");
    let skip =
        "INSERT INTO seen VALUES ('a', '2024-01-01', 1), ('a', '2024-01-01', 2) ON CONFLICT DO NOTHING RETURNING hits";
    assert_eq!([rows(&server, skip), rows(&server, skip)], [json!([[1]]), json!([])]);
    let merge = |values: &str| {
        format!(
            "INSERT INTO seen AS s VALUES {values} ON CONFLICT (day, site)
            DO UPDATE SET hits = s.hits + excluded.hits WHERE excluded.hits > 0"
        )
    };
    assert_eq!(attempt(&server, &merge("('a', '2024-01-01', 4), ('b', '2024-01-01', 9)")).unwrap().matched, Some(2));
    assert_eq!(attempt(&server, &merge("('a', '2024-01-01', -1)")).unwrap().matched, Some(0));
    refused(&server, &merge("('c', '2024-01-01', 1), ('c', '2024-01-01', 1)"), "21000");
    assert_eq!(rows(&server, "SELECT site, hits FROM seen ORDER BY site"), json!([["a", 5], ["b", 9]]));
}

#[test]
fn racing_clients_lose_no_update() {
    const CLIENTS: usize = 6;
    const ROUNDS: usize = 10;
    let server = Server::start();
    rows(&server, "CREATE TABLE keyed (id int PRIMARY KEY, n int); CREATE TABLE plain AS SELECT 0 AS n");
    std::thread::scope(|scope| {
        for _ in 0..CLIENTS {
            scope.spawn(|| {
                for _ in 0..ROUNDS {
                    rows(&server, "INSERT INTO keyed VALUES (1, 1) ON CONFLICT (id) DO UPDATE SET n = keyed.n + 1");
                    rows(&server, "UPDATE plain SET n = n + 1");
                }
            });
        }
    });
    assert_eq!(
        rows(&server, "SELECT keyed.n, plain.n FROM keyed, plain"),
        json!([[CLIENTS * ROUNDS, CLIENTS * ROUNDS]])
    );
}

#[test]
fn a_row_that_a_join_finds_twice_is_changed_once_and_keeps_its_id() {
    let server = Server::start();
    rows(&server, "CREATE TABLE t AS SELECT n FROM generate_series(1, 3) n; CREATE TABLE u AS VALUES (2), (2)");
    let ids = rows(&server, "SELECT _ID FROM t ORDER BY n");
    assert_eq!(rows(&server, "UPDATE t SET n = n * 1 FROM u WHERE u.column1 = t.n RETURNING n"), json!([[2]]));
    assert_eq!(rows(&server, "SELECT _ID FROM t ORDER BY n"), ids);
    assert_eq!(attempt(&server, "DELETE FROM t USING u WHERE u.column1 <= t.n").unwrap().matched, Some(2));
}

#[test]
fn columns_are_retyped_with_or_without_a_rewrite() {
    let server = Server::start();
    rows(&server, "CREATE TABLE t (id bigint, code text); INSERT INTO t VALUES (1, '10'), (70000, '020')");
    refused(&server, "ALTER TABLE t ALTER id TYPE smallint", "22003");
    refused(&server, "ALTER TABLE t ALTER code TYPE int", "42804");
    rows(
        &server,
        "ALTER TABLE t ALTER code TYPE int USING code::int, ADD PRIMARY KEY (id), ADD token uuid DEFAULT gen_random_uuid()",
    );
    rows(&server, "ALTER TABLE t ALTER code TYPE bigint, ADD kind text NOT NULL DEFAULT 'old'");
    assert_eq!(rows(&server, "SELECT sum(code), count(DISTINCT token), min(kind) FROM t"), json!([[30, 2, "old"]]));
    refused(&server, "INSERT INTO t (id) VALUES (1)", "23505");
}

#[test]
fn a_view_keeps_its_meaning() {
    let server = Server::start();
    rows(
        &server,
        "CREATE TABLE t AS SELECT 1 AS a, 2 AS b; CREATE VIEW v (x) AS SELECT * FROM t; CREATE VIEW w AS SELECT x FROM v",
    );
    rows(&server, "ALTER TABLE t ADD c int");
    assert_eq!(rows(&server, "SELECT * FROM v, w"), json!([[1, 2, 1]]));
    for change in ["ALTER TABLE t DROP a", "ALTER TABLE t RENAME TO u", "DROP TABLE t", "DROP VIEW v"] {
        refused(&server, change, "2BP01");
    }
    rows(&server, "DROP TABLE t CASCADE");
    refused(&server, "SELECT * FROM w", "42P01");
}

#[test]
fn a_rollback_never_pretends() {
    let server = Server::start();
    rows(&server, "CREATE TABLE t (n int); BEGIN; SELECT * FROM t; ROLLBACK");
    refused(&server, "BEGIN READ ONLY; INSERT INTO t VALUES (1)", "25006");
    assert!(refused(&server, "BEGIN; INSERT INTO t VALUES (2); ROLLBACK", "0A000").message.contains("stays"));
    assert_eq!(rows(&server, "SELECT n FROM t"), json!([[2]]));
}

#[test]
fn rows_are_placed_by_the_tables_options() {
    let server = Server::start();
    rows(
        &server,
        "CREATE TABLE log (ts timestamp, line text) WITH (shard_by = 'TS:day');
        INSERT INTO log VALUES ('2124-01-01 23:59', 'a'), ('2124-01-02 00:00', 'b');
        ALTER TABLE log SET (keep = '7d');
        UPDATE log SET ts = ts + interval '2 days' WHERE line = 'a'",
    );
    assert_eq!(rows(&server, "SELECT _shard FROM log ORDER BY line"), json!([["2124-01-03"], ["2124-01-02"]]));
    refused(&server, "ALTER TABLE log SET (keep = 'soon')", "22023");
}
