//! Values of every type, as text and in binary, against the bytes that PostgreSQL 15 sends for them.

use std::error::Error;

use bytes::BytesMut;
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use super::{code, connect, rows, server};

/// A type, a value's text, and its binary form in hexadecimal.
const SAMPLES: &[(&str, &str, &str)] = &[
    ("boolean", "t", "01"),
    ("smallint", "-32768", "8000"),
    ("integer", "2147483647", "7fffffff"),
    ("bigint", "-9223372036854775808", "8000000000000000"),
    ("real", "1.5", "3fc00000"),
    ("double precision", "0.30000000000000004", "3fd3333333333334"),
    ("double precision", "NaN", "7ff8000000000000"),
    (
        "numeric(38,10)",
        "-1234567890123456789012345678.0000000001",
        "000a00064000000a04d2162e23340d801ed204d2162e000000000064",
    ),
    ("numeric(8,2)", "0.00", "0000000000000002"),
    ("numeric(8,2)", "10000.00", "00010001000000020001"),
    ("numeric(9,7)", "0.0000050", "0001fffe0000000701f4"),
    ("numeric", "12.5", "0002000000000001000c1388"),
    ("text", "東京\n", "e69db1e4baac0a"),
    ("varchar(3)", "", ""),
    ("bytea", "\\x00ff", "00ff"),
    ("uuid", "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "a0eebc999c0b4ef8bb6d6bb9bd380a11"),
    ("json", "{\"a\": [1]}", "7b2261223a205b315d7d"),
    ("date", "1969-07-20", "ffffd48e"),
    ("time", "23:59:59.999999", "000000141dd75fff"),
    ("interval", "1 year 2 mons -3 days +04:05:06.5", "000000036c9361a0fffffffd0000000e"),
    ("timestamp", "1999-12-31 23:59:59.999999", "ffffffffffffffff"),
    ("timestamptz", "2024-02-29 12:00:00.000001+00", "0002b582c4781001"),
    ("integer[]", "{3,NULL}", "00000001000000010000001700000002000000010000000400000003ffffffff"),
    ("text[]", "{}", "000000000000000000000019"),
];

/// A value's binary form, whatever its type.
#[derive(Debug)]
struct Binary(String);

impl FromSql<'_> for Binary {
    fn from_sql(_: &Type, bytes: &[u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(bytes.iter().map(|byte| format!("{byte:02x}")).collect()))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

impl ToSql for Binary {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        for at in (0..self.0.len()).step_by(2) {
            out.extend([u8::from_str_radix(&self.0[at..at + 2], 16)?]);
        }
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

#[tokio::test]
async fn every_type_is_stored_from_binary_and_read_back_both_ways() {
    let server = server(&[]);
    let client = connect(&server).await;
    let columns = Vec::from_iter(SAMPLES.iter().zip(1..).map(|((ty, ..), n)| format!("c{n} {ty}")));
    rows(&client, &format!("CREATE TABLE samples ({})", columns.join(", "))).await;
    let places = Vec::from_iter((1..=SAMPLES.len()).map(|n| format!("${n}"))).join(", ");
    let insert = client.prepare(&format!("INSERT INTO samples VALUES ({places})")).await.unwrap();
    client.execute_raw(&insert, SAMPLES.iter().map(|(.., hex)| Binary((*hex).to_owned()))).await.unwrap();
    client.execute_raw(&insert, SAMPLES.iter().map(|_| None::<Binary>)).await.unwrap();

    let stored = client.query("SELECT * FROM samples ORDER BY c1", &[]).await.unwrap();
    let texts = rows(&client, "SELECT * FROM samples ORDER BY c1").await;
    for (index, ((ty, text, hex), shown)) in SAMPLES.iter().zip(texts[0].split('|')).enumerate() {
        assert_eq!((shown, stored[0].get::<_, Binary>(index).0.as_str()), (*text, *hex), "{ty}");
        assert!(stored[1].get::<_, Option<Binary>>(index).is_none(), "{ty}");
    }
}

#[tokio::test]
async fn a_value_that_its_type_cannot_hold_is_refused() {
    let server = server(&[]);
    let client = connect(&server).await;
    for (ty, hex, state) in [
        ("integer", "0001", "22P03"),
        ("text", "61ff", "22021"),
        ("text", "6100", "22021"),
        ("date", "7fffffff", "22008"),
        ("time", "ffffffffffffffff", "22008"),
        ("numeric", "00010000000000002710", "22P03"),
        ("json", "7b", "22P02"),
        ("integer[]", "0000000100000000000000177fffffff00000001", "22P03"),
        ("integer[]", "000000000000000000000019", "42804"),
    ] {
        assert_eq!(code(client.query(&format!("SELECT $1::{ty}"), &[&Binary(hex.into())]).await), state, "{ty} {hex}");
    }
}

#[tokio::test]
async fn a_numeric_parameter_keeps_all_of_its_digits() {
    let server = server(&[]);
    let client = connect(&server).await;
    // 1 and 10^-24.
    let tiny_excess = Binary("00070000000000180001000000000000000000000001".into());
    assert!(client.query_one("SELECT $1 > 1.0", &[&tiny_excess]).await.unwrap().get::<_, bool>(0));
}
