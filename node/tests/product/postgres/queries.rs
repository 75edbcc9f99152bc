//! Simple and extended queries, portals, cursors and cancelling.

use tokio_postgres::NoTls;
use tokio_postgres::error::ErrorPosition;
use tokio_postgres::types::Type;

use super::raw::{Raw, message, query, startup};
use super::{ENDLESS, code, connect, library, rows, server};
use crate::harness::{Server, eventually};

fn await_queries(server: &Server, count: usize) {
    eventually("the queries to start or end", || (server.client().queries().ok()?.len() == count).then_some(()));
}

#[tokio::test]
async fn statements_run_in_turn_up_to_the_first_that_fails() {
    let (server, client) = library().await;
    let mut raw = Raw::session(&server);
    let script = "DELETE FROM books WHERE id = 3; SELECT id FROM books; SELECT nothing; DELETE FROM books";
    assert_eq!(raw.ask(&query(script)), ["C DELETE 1", "T", "D", "D", "C SELECT 2", "E 42703", "Z I"]);
    assert_eq!(raw.ask(&query("DELETE FROM books; SELEC")), ["E 42601", "Z I"]);
    assert_eq!(raw.ask(&query(" ; -- nothing")), ["I", "Z I"]);
    assert_eq!(raw.ask(&query("DROP TABLE IF EXISTS gone")), ["N 00000", "C DROP TABLE", "Z I"]);
    assert_eq!(raw.ask(&query("BEGIN; SELECT nothing")), ["C BEGIN", "E 42703", "Z E"]);
    assert_eq!(raw.ask(&query("CLOSE ALL")), ["E 25P02", "Z E"]);
    assert_eq!(raw.ask(&query("ROLLBACK")), ["C ROLLBACK", "Z I"]);
    let error = client.simple_query("SELECT 'é';\nSELECT titel FROM books").await.unwrap_err();
    assert_eq!(error.as_db_error().unwrap().position(), Some(&ErrorPosition::Original(20)));
    assert_eq!(rows(&client, "SELECT count(*) FROM books").await, ["2"]);
}

#[tokio::test]
async fn a_prepared_statement_infers_its_parameters_and_follows_its_table() {
    let (_server, client) = library().await;
    let select = client.prepare("SELECT * FROM books WHERE id = ANY($1) AND title <> $2 LIMIT $3").await.unwrap();
    assert_eq!(select.params(), [Type::INT4_ARRAY, Type::TEXT, Type::INT8]);
    let ask = async || client.query(&select, &[&vec![2, 3, 4], &"", &10_i64]).await;
    assert_eq!(ask().await.unwrap().len(), 1);
    assert_eq!(client.execute("INSERT INTO books (id, title) VALUES ($1, $2)", &[&4, &"Later"]).await.unwrap(), 1);
    assert_eq!(ask().await.unwrap().len(), 2);
    rows(&client, "ALTER TABLE books DROP COLUMN tags").await;
    assert_eq!(code(ask().await), "0A000");
}

#[test]
fn an_error_skips_the_rest_of_a_pipeline() {
    let server = server(&[]);
    let mut raw = Raw::session(&server);
    let (parse, sync) = (message('P', b"\0SELECT 1 / $1::int\0\0\0"), message('S', b""));
    let run = |value: u8| [message('B', &[0, 0, 0, 0, 0, 1, 0, 0, 0, 1, value, 0, 0]), message('E', &[0; 5])].concat();
    let pipeline = [parse, run(b'1'), run(b'x'), run(b'1'), query("SELECT 1"), sync.clone()].concat();
    assert_eq!(raw.ask(&pipeline), ["1", "2", "D", "C SELECT 1", "E 22P02", "Z I"]);
    assert_eq!(raw.ask(&[run(b'0'), sync.clone()].concat()), ["2", "E 22012", "Z I"]);
    assert_eq!(raw.ask(&[message('B', &[0; 8]), sync].concat()), ["E 08P01", "Z I"]);
}

#[tokio::test]
async fn portals_and_cursors_are_read_in_pieces() {
    let server = server(&[]);
    let mut client = connect(&server).await;
    let transaction = client.transaction().await.unwrap();
    let portal = transaction.bind("SELECT x FROM generate_series(1, 20000) t (x) ORDER BY x", &[]).await.unwrap();
    for (asked, last) in [(3, Some(3)), (9000, Some(9003)), (50_000, Some(20_000)), (1, None)] {
        assert_eq!(
            transaction.query_portal(&portal, asked).await.unwrap().last().map(|row| row.get::<_, i32>(0)),
            last
        );
    }
    transaction.commit().await.unwrap();

    let declare =
        |name, hold| format!("DECLARE {name} CURSOR {hold} FOR SELECT * FROM generate_series(1, 9) ORDER BY 1");
    assert_eq!(code(client.simple_query(&declare("brief", "")).await), "25P01");
    rows(&client, &format!("BEGIN; {}; {}", declare("brief", ""), declare("held", "WITH HOLD"))).await;
    assert_eq!(
        rows(&client, "FETCH brief; MOVE 5 IN brief; FETCH FORWARD 2 FROM brief; COMMIT").await,
        ["1", "7", "8"]
    );
    assert_eq!(code(client.simple_query("FETCH brief").await), "34000");
    assert_eq!(code(client.simple_query("FETCH PRIOR FROM held").await), "0A000");
    assert_eq!(client.query_one("FETCH 1 FROM held", &[]).await.unwrap().get::<_, i32>(0), 1);
    assert_eq!(rows(&client, "FETCH ALL held; FETCH held; CLOSE held").await.len(), 8);
}

#[tokio::test]
async fn sql_prepares_executes_and_discards() {
    let (_server, client) = library().await;
    rows(&client, "PREPARE cheap (numeric(8, 2)) AS SELECT id FROM books WHERE price < $1 AND id > $2").await;
    assert_eq!(rows(&client, "EXECUTE cheap (5 + 5, 0)").await, ["2"]);
    assert_eq!(code(client.simple_query("EXECUTE cheap (1)").await), "42601");
    assert_eq!(code(client.simple_query("PREPARE cheap AS SELECT 1").await), "42P05");
    assert_eq!(rows(&client, "SET TIME ZONE 'Asia/Tokyo'; DISCARD ALL; SHOW timezone").await, ["UTC"]);
    assert_eq!(code(client.simple_query("DEALLOCATE cheap").await), "26000");
}

#[test]
fn settings_come_from_the_startup_message_and_are_reported() {
    let server = server(&[]);
    let mut raw = Raw::open(&server);
    let greeting =
        raw.ask(&startup(3 << 16 | 2, b"user\0a\0options\0-c timezone=Asia/Tokyo --application-name=a\\ b\0\0"));
    for reply in ["v", "S TimeZone=Asia/Tokyo", "S application_name=a b", "K"] {
        assert!(greeting.iter().any(|sent| sent == reply), "{reply} in {greeting:?}");
    }
    assert_eq!(raw.ask(&query("SET timezone = 'UTC'")), ["C SET", "S TimeZone=UTC", "Z I"]);
    assert_eq!(raw.ask(&query("RESET ALL")), ["C RESET", "S TimeZone=Asia/Tokyo", "Z I"]);
    assert_eq!(Raw::open(&server).ask(&startup(3 << 16, b"user\0a\0database\0gone\0\0")), ["R", "E 3D000"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_query_ends_when_it_is_cancelled_runs_out_of_time_or_loses_its_client() {
    let server = server(&["--query-timeout", "1h"]);
    let client = connect(&server).await;
    let cancel = client.cancel_token();
    let running = tokio::spawn(async move {
        let outcome = client.simple_query(ENDLESS).await;
        (outcome, client)
    });
    await_queries(&server, 1);
    cancel.cancel_query(NoTls).await.unwrap();
    let (outcome, client) = running.await.unwrap();
    assert_eq!(code(outcome), "57014");
    assert_eq!(rows(&client, "SELECT 1; SET statement_timeout = 50").await, ["1"]);
    assert_eq!(code(client.simple_query(ENDLESS).await), "57014");
    await_queries(&server, 0);

    let mut leaver = Raw::session(&server);
    leaver.send(&query(ENDLESS));
    await_queries(&server, 1);
    drop(leaver);
    await_queries(&server, 0);

    // More joins than there are threads, each of which finds no pair and so never gives way by itself.
    for _ in 0..=std::thread::available_parallelism().unwrap().get() {
        assert_eq!(code(client.simple_query(&ENDLESS.replace("= 0", "= 9")).await), "57014");
    }
    assert_eq!(rows(&client, "RESET statement_timeout; SELECT count(*) FROM pg_am").await, ["2"]);
}

#[test]
fn a_client_that_takes_no_rows_holds_its_query_up_and_is_dropped() {
    let server = server(&["--query-timeout", "1h", "--client-timeout", "1s"]);
    let mut stalled = Raw::session(&server);
    stalled.send(&query("SELECT x, repeat('x', 100) FROM generate_series(1, 2000000000) t (x)"));
    await_queries(&server, 1);
    await_queries(&server, 0);
    let received = std::io::copy(&mut stalled.into_socket(), &mut std::io::sink()).unwrap_or_default();
    assert!(received < 64 << 20, "{received} bytes were sent ahead");
}
