//! Collections and JQL, through HTTP and the WebSocket.
#![cfg(test)]

mod corrections;
mod indexes;
mod language;
mod protocol;
pub(crate) mod socket;
mod tables;

use serde_json::Value;

use crate::harness::Server;
use socket::Socket;

const APP: &str = "/_jql/port";

/// A node, and a WebSocket to one of its applications.
struct Port {
    server: Server,
    socket: Socket,
}

impl Port {
    fn start() -> Self {
        let server = Server::start();
        Self { socket: Socket::open(server.address(), APP, ""), server }
    }

    /// Replaces the collection `c` with these documents, which get the ids 1, 2 and so on.
    fn load(&mut self, documents: &[&str]) {
        self.order("rmc c");
        let headers = [("Content-Type", "application/x-ndjson")];
        self.server.send_with("POST", &format!("{APP}/c"), &headers, documents.join("\n")).ok();
    }

    /// A command that must succeed, and its one reply without the key.
    fn order(&mut self, command: &str) -> String {
        let reply = self.socket.ask(command);
        assert!(!reply.starts_with("ERROR"), "{command}: {reply}");
        reply
    }

    /// A command that must fail, and its message.
    fn refusal(&mut self, command: &str) -> String {
        let reply = self.socket.ask(command);
        assert!(reply.starts_with("ERROR: "), "{command}: {reply}");
        reply
    }

    /// The replies to a query on `c`.
    fn rows(&mut self, query: &str) -> Vec<String> {
        let mut rows = vec![self.order(&format!("query c {query}"))];
        while rows.last().is_some_and(|row| !row.is_empty()) {
            rows.push(self.socket.reply());
        }
        rows.pop();
        rows
    }

    fn ids(&mut self, query: &str) -> Vec<i64> {
        self.rows(query).iter().map(|row| row.split('\t').next().unwrap().parse().unwrap()).collect()
    }

    fn documents(&mut self, query: &str) -> Vec<String> {
        self.rows(query).iter().map(|row| row.split_once('\t').unwrap().1.to_owned()).collect()
    }

    fn plan(&mut self, query: &str) -> String {
        let plan = self.order(&format!("explain c {query}"));
        while !self.socket.reply().is_empty() {}
        plan
    }

    fn collections(&mut self) -> Value {
        serde_json::from_str::<Value>(&self.order("info")).unwrap()["collections"].take()
    }
}
