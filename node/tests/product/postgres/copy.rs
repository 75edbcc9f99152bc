//! COPY in and out.

use bytes::Bytes;
use futures::{SinkExt, TryStreamExt};
use tokio_postgres::{Client, Error};

use super::raw::{Raw, message, query};
use super::{code, library, rows};

const ALL: &str = "SELECT * FROM books ORDER BY id";

async fn copy_in(client: &Client, sql: &str, data: &[u8]) -> Result<u64, Error> {
    let mut sink = Box::pin(client.copy_in::<_, Bytes>(sql).await?);
    sink.send(Bytes::copy_from_slice(data)).await?;
    sink.as_mut().finish().await
}

async fn copy_out(client: &Client, options: &str) -> Vec<u8> {
    let stream = client.copy_out(&format!("COPY ({ALL}) TO STDOUT {options}")).await.expect("a copy");
    stream.try_collect::<Vec<_>>().await.expect("a whole copy").concat()
}

#[tokio::test]
async fn what_is_copied_out_in_any_format_is_copied_back_in() {
    let (_server, client) = library().await;
    let csv = "id,title,price,tags\n1,Tides,12.50,\"{sea,\"\"moon light\"\"}\"\n2,\"Été, \"\"encore\"\"\",7.05,{}\n3,\"\",,\n";
    assert_eq!(copy_out(&client, "CSV HEADER").await, csv.as_bytes());
    assert!(copy_out(&client, "").await.ends_with(b"\n3\t\t\\N\t\\N\n"));

    let mut random = fastrand::Rng::with_seed(1);
    let pieces = ["\n", "\r", "\t", "\\", "\"", "'", ",", ";", "\\N", "\\.", "nil", "é", " "];
    for id in 4..40 {
        let title = String::from_iter((0..random.u8(..5)).map(|_| random.choice(pieces).unwrap()));
        client.execute("INSERT INTO books VALUES ($1, $2, NULL, $3)", &[&id, &title, &vec![&title]]).await.unwrap();
    }
    let before = rows(&client, ALL).await;
    for options in [
        "",
        "(HEADER, DELIMITER ';', NULL 'nil')",
        "(FORMAT csv)",
        "WITH CSV DELIMITER AS ';' NULL AS 'nil' QUOTE '''' ESCAPE '\\'",
        "(FORMAT 'binary')",
    ] {
        let data = copy_out(&client, options).await;
        rows(&client, "TRUNCATE books").await;
        assert_eq!(copy_in(&client, &format!("COPY books FROM STDIN {options}"), &data).await.unwrap(), 39);
        assert_eq!(rows(&client, ALL).await, before, "{options}");
    }
}

#[tokio::test]
async fn escapes_nulls_and_defaults_are_read_as_postgresql_reads_them() {
    let (_server, client) = library().await;
    copy_in(&client, "COPY books (title, id) FROM STDIN", b"\\x41\\102\\C\t4\r\n\\.\nignored").await.unwrap();
    let forced = "COPY books (id, title, price) FROM STDIN (FORMAT csv, FORCE_NOT_NULL (title), FORCE_NULL (price))";
    copy_in(&client, forced, b"5,,\"\"\n6,a\"b,c\"d,2").await.unwrap();
    assert_eq!(rows(&client, ALL).await[3..], ["4|ABC|1.00|NULL", "5||NULL|NULL", "6|ab,cd|2.00|NULL"]);
}

#[tokio::test]
async fn a_copy_that_fails_or_breaks_off_stores_nothing() {
    let (server, client) = library().await;
    let into = |options| format!("COPY books (id, title) FROM STDIN {options}");
    for (options, data, state) in [
        ("", &b"4\tGood\n5\n"[..], "22P04"),
        ("", b"4\tGood\n5\tOne\ttoo many\n", "22P04"),
        ("", b"4\tGood\n5\t\xff\n", "22021"),
        ("", b"4\tGood\n5\t\\N\n", "23502"),
        ("", b"4\tGood\n1\tAgain\n", "23505"),
        ("CSV", b"4,Good\n5,\"open", "22P04"),
        ("BINARY", b"4\tNo signature here at all", "22P04"),
    ] {
        assert_eq!(code(copy_in(&client, &into(options), data).await), state, "{data:?}");
    }
    // It is longer than one batch.
    let long = String::from_iter((4..5004).map(|id| format!("{id},{}\n", "x".repeat(1000)))) + "last,Bad\n";
    let error = copy_in(&client, &into("CSV"), long.as_bytes()).await.unwrap_err();
    assert_eq!(error.as_db_error().unwrap().detail(), Some("It is on line 5001 of the data, in column \"id\"."));

    let mut raw = Raw::session(&server);
    assert_eq!(raw.ask(&query(&into(""))), ["G"]);
    assert_eq!(raw.ask(&[message('d', b"4\tGood\n"), message('f', b"no more\0")].concat()), ["E 57014", "Z I"]);
    assert_eq!(raw.ask(&query(&into(""))), ["G"]);
    assert_eq!(raw.ask(&[message('d', b"4\tGood\n"), message('X', b"")].concat()), ["E 08P01"]);
    assert_eq!(rows(&client, "SELECT count(*) FROM books").await, ["3"]);
}

#[tokio::test]
async fn copy_never_touches_the_servers_files() {
    let (server, client) = library().await;
    let path = server.data().join("copied");
    for end in ["TO '{}'", "FROM '{}'", "TO PROGRAM 'touch {}'"] {
        let sql = format!("COPY books {}", end.replace("{}", path.to_str().unwrap()));
        assert_eq!(code(client.simple_query(&sql).await), "42501");
    }
    assert!(!path.exists());
}
