//! A client that sends any bytes, for what drivers never send.

use std::io::{Read, Write};
use std::net::TcpStream;

use crate::harness::{PATIENCE, Server};

pub(super) struct Raw(TcpStream);

pub(super) fn message(kind: char, body: &[u8]) -> Vec<u8> {
    [&[kind as u8][..], &(body.len() as u32 + 4).to_be_bytes(), body].concat()
}

pub(super) fn query(sql: &str) -> Vec<u8> {
    message('Q', format!("{sql}\0").as_bytes())
}

/// A first message: a version or a request's code, and what follows it.
pub(super) fn startup(code: u32, rest: &[u8]) -> Vec<u8> {
    message('_', &[&code.to_be_bytes(), rest].concat()).split_off(1)
}

impl Raw {
    pub(super) fn open(server: &Server) -> Self {
        let socket = TcpStream::connect(server.postgres()).expect("the server listens");
        socket.set_read_timeout(Some(PATIENCE)).expect("an open socket");
        Self(socket)
    }

    pub(super) fn session(server: &Server) -> Self {
        let mut raw = Self::open(server);
        assert_eq!(raw.ask(&startup(3 << 16, b"user\0tester\0\0")).last().map(String::as_str), Some("Z I"));
        raw
    }

    pub(super) fn send(&mut self, bytes: &[u8]) {
        self.0.write_all(bytes).expect("an open socket");
    }

    /// The replies up to ReadyForQuery, CopyInResponse or the end of the connection. Each is its type, with the
    /// SQLSTATE of an error, or the text of a tag or a status.
    pub(super) fn ask(&mut self, bytes: &[u8]) -> Vec<String> {
        self.send(bytes);
        let (mut replies, mut head) = (Vec::new(), [0; 5]);
        while self.0.read_exact(&mut head).is_ok() {
            let [kind, length @ ..] = head;
            let mut body = vec![0; u32::from_be_bytes(length) as usize - 4];
            self.0.read_exact(&mut body).expect("a whole message");
            let text = String::from_utf8_lossy(&body);
            replies.push(match kind {
                b'E' | b'N' => {
                    let code = text.split('\0').find_map(|field| field.strip_prefix('C'));
                    format!("{} {}", kind as char, code.unwrap_or_default())
                }
                b'C' | b'Z' | b'S' => format!("{} {}", kind as char, text.trim_end_matches('\0').replace('\0', "=")),
                _ => char::from(kind).to_string(),
            });
            if b"ZG".contains(&kind) {
                break;
            }
        }
        replies
    }

    pub(super) fn into_socket(self) -> TcpStream {
        self.0
    }
}
