//! Passwords, TLS, limits and malformed messages.

use std::fs;
use std::io::{Read, Write};
use std::sync::Arc;

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tokio_postgres::NoTls;

use super::raw::{Raw, message, query, startup};
use super::{code, connect, log_in, rows, server};
use crate::harness::{eventually, issue};

const SSL_REQUEST: u32 = 80_877_103;

#[tokio::test]
async fn a_token_is_the_password_of_any_name_until_it_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let [full, read] = ["full", "read"].map(|name| folder.path().join(name).display().to_string());
    fs::write(&full, "sesame").and_then(|()| fs::write(&read, "peek")).unwrap();
    let server = server(&["--token-file", &full, "--read-token-file", &read, "--anonymous-read", "--log", "debug"]);
    assert_eq!(code(log_in(&server, "ann:sesam", "volans").await), "28P01");
    let writer = log_in(&server, "ann:sesame", "volans").await.unwrap();
    rows(&writer, "CREATE TABLE t AS SELECT 1 AS n").await;
    for login in ["ann:peek", "anonymous"] {
        let reader = log_in(&server, login, "volans").await.unwrap();
        assert_eq!(rows(&reader, "SELECT n FROM t").await, ["1"]);
        assert_eq!(code(reader.simple_query("DELETE FROM t").await), "42501");
    }
    fs::write(&full, "renewed").unwrap();
    server.hang_up("reloaded the tokens");
    assert!(writer.simple_query("SELECT 1").await.is_err());
    log_in(&server, "ann:renewed", "volans").await.unwrap();
    assert!(!server.log().contains("sesam"));
}

#[test]
fn a_node_with_a_certificate_takes_only_tls() {
    let folder = tempfile::tempdir().unwrap();
    let [authority, certificate, key] = issue(folder.path(), "node").unwrap();
    let server = server(&["--tls-cert", &certificate, "--tls-key", &key]);
    let hello = startup(3 << 16, b"user\0tester\0\0");
    assert_eq!(Raw::open(&server).ask(&hello), ["E 28000"]);
    // What is sent before the handshake must not count as sent under it.
    assert!(Raw::open(&server).ask(&[startup(SSL_REQUEST, b""), hello.clone()].concat()).is_empty());

    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(authority).unwrap()).unwrap();
    let config = ClientConfig::builder_with_provider(volans_shared::client::cryptography());
    let config = Arc::new(
        config.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots).with_no_client_auth(),
    );
    for asks_first in [true, false] {
        let (mut socket, mut reply) = (Raw::open(&server).into_socket(), [0; 9]);
        if asks_first {
            socket.write_all(&startup(SSL_REQUEST, b"")).and_then(|()| socket.read_exact(&mut reply[..1])).unwrap();
            assert_eq!(reply[0], b'S');
        }
        let tls = ClientConnection::new(config.clone(), "127.0.0.1".try_into().unwrap()).unwrap();
        let mut socket = StreamOwned::new(tls, socket);
        socket.write_all(&hello).and_then(|()| socket.read_exact(&mut reply)).unwrap();
        assert_eq!(reply[..], message('R', &[0; 4]));
    }
}

#[tokio::test]
async fn a_malformed_or_oversized_message_ends_its_own_connection_alone() {
    let server = server(&["--max-body", "100KiB"]);
    let bystander = connect(&server).await;
    for bytes in [
        message('?', b""),
        b"Q\0\0\0\x02".to_vec(),
        b"Q\xff\xff\xff\xff".to_vec(),
        b"d\0\x02\0\0".to_vec(),
        message('Q', b"SELECT 1"),
        message('Q', b"SELECT 1\0 WHERE false\0"),
        message('B', b"\0\0\0\0\0\x01\0\0\0\x09"),
        message('D', b"?\0"),
    ] {
        assert_eq!(Raw::session(&server).ask(&bytes), ["E 08P01"], "{bytes:?}");
    }
    for bytes in [b"GET / HTTP/1.1\r\n\r\n".to_vec(), startup(2 << 16, b"user\0old\0\0"), startup(7, b"")] {
        assert_eq!(Raw::open(&server).ask(&bytes), ["E 08P01"], "{bytes:?}");
    }
    assert_eq!(Raw::session(&server).ask(&message('Q', b"SELECT '\xff'\0")), ["E 22021", "Z I"]);
    assert_eq!(rows(&bystander, "SELECT 1").await, ["1"]);
    assert!(!server.log().contains("ERROR"), "{}", server.log());
}

#[test]
fn a_client_may_be_idle_but_may_not_stall() {
    let server = server(&["--client-timeout", "1s"]);
    let (mut idle, mut halting, mut copying) = (Raw::session(&server), Raw::session(&server), Raw::session(&server));
    assert_eq!(copying.ask(&query("CREATE TABLE t (n int); COPY t FROM STDIN")), ["C CREATE TABLE", "G"]);
    let mut silent = Raw::open(&server);
    assert_eq!(halting.ask(&query("SELECT 1")[..7]), ["E 08P01"]);
    assert_eq!(copying.ask(b""), ["E 08P01"]);
    assert!(silent.ask(b"").is_empty());
    assert_eq!(idle.ask(&query("SELECT * FROM t")), ["T", "C SELECT 0", "Z I"]);
}

#[tokio::test]
async fn connections_statements_and_cursors_are_limited() {
    let server = server(&["--max-connections", "2"]);
    let (client, second) = (connect(&server).await, Raw::session(&server));
    assert_eq!(code(log_in(&server, "third", "volans").await), "53300");
    client.cancel_token().cancel_query(NoTls).await.unwrap();
    drop(second);
    let hello = startup(3 << 16, b"user\0tester\0\0");
    let mut raw = eventually("a free connection", || {
        let mut raw = Raw::open(&server);
        raw.ask(&hello).contains(&"Z I".to_owned()).then_some(raw)
    });
    let statements = (0..=2000).flat_map(|n| message('P', format!("s{n}\0\0\0\0").as_bytes()));
    let replies = raw.ask(&Vec::from_iter(statements.chain(message('S', b""))));
    assert_eq!(replies[1999..], ["1", "E 54000", "Z I"]);
    let portals = (0..=100).flat_map(|n| message('B', format!("p{n}\0s0\0\0\0\0\0\0\0").as_bytes()));
    assert_eq!(raw.ask(&Vec::from_iter(portals.chain(message('S', b""))))[99..], ["2", "E 54000", "Z I"]);
}

#[test]
fn a_stopping_node_tells_its_sessions() {
    let mut server = server(&[]);
    let mut session = Raw::session(&server);
    assert!(server.stop().success());
    assert_eq!(session.ask(b""), ["E 57P01"]);
}
