//! Enough of a WebSocket client to send commands under the key `k`.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

pub(crate) const TEXT: u8 = 1;
pub(crate) const CLOSE: u8 = 8;
pub(crate) const PING: u8 = 9;
pub(crate) const PONG: u8 = 10;

pub(crate) struct Socket(BufReader<TcpStream>);

impl Socket {
    /// Each of `headers` ends in `\r\n`.
    pub(crate) fn open(address: &str, path: &str, headers: &str) -> Self {
        let mut stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        let upgrade = "Upgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Version: 13\r\n\
                       Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n";
        stream
            .write_all(format!("GET {path} HTTP/1.1\r\nHost: {address}\r\n{upgrade}{headers}\r\n").as_bytes())
            .unwrap();
        let mut reader = BufReader::new(stream);
        let head: Vec<String> = (&mut reader).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        assert!(head[0].contains(" 101 "), "{head:?}");
        Self(reader)
    }

    /// A mask of zeros leaves the payload as it is.
    pub(crate) fn send(&mut self, opcode: u8, payload: &str) {
        let length = (payload.len() as u64).to_be_bytes();
        let frame = [&[0x80 | opcode, 0xff], &length[..], &[0; 4], payload.as_bytes()].concat();
        self.0.get_mut().write_all(&frame).unwrap();
    }

    pub(crate) fn receive(&mut self) -> (u8, String) {
        let head = self.read(2);
        let length = match head[1] {
            126 => self.read(2),
            127 => self.read(8),
            short => vec![short],
        };
        let payload = self.read(length.iter().fold(0, |length, byte| length << 8 | usize::from(*byte)));
        (head[0] & 0x0f, String::from_utf8_lossy(&payload).into_owned())
    }

    fn read(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    /// The next message, without its key.
    pub(crate) fn reply(&mut self) -> String {
        self.receive().1.strip_prefix('k').unwrap().trim_start().to_owned()
    }

    pub(crate) fn ask(&mut self, command: &str) -> String {
        self.send(TEXT, &format!("k {command}"));
        self.reply()
    }
}
