//! Following a Bullet query, and publishing records for such queries to see.

use std::io::{BufRead, BufReader, Lines};

use super::{Client, Method, Reply, segment};
pub use crate::api::{Over, Window};
use crate::{Error, Result};

/// The results of a running query. Dropping this ends the query.
pub struct Windows {
    client: Client,
    /// `None` once the query has ended.
    lines: Option<Lines<BufReader<Reply>>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Window(Window),
    /// Comes about twice a second, so that a reader is never blocked for long.
    Idle,
}

impl Client {
    /// Returns once the query listens on every node.
    pub fn follow(&self, app: &str, name: &str, query: &str, over: Over) -> Result<Windows> {
        let call = self.call(Method::POST, &route(app, name, "sse-query")).param("over", over.name());
        let reply = call.header("Accept", "text/event-stream").send_bytes("application/json", query.as_bytes())?;
        Ok(Windows { client: self.clone(), lines: Some(BufReader::new(reply).lines()) })
    }

    /// Returns once the listening queries have seen the records, which are a JSON object a line.
    pub fn publish(&self, app: &str, stream: &str, records: &[u8]) -> Result<()> {
        let call = self.call(Method::POST, &route(app, stream, "records"));
        call.send_bytes("application/x-ndjson", records)?.text().map(drop)
    }
}

fn route(app: &str, name: &str, action: &str) -> String {
    format!("/_bullet/{}/{}/{action}", segment(app), segment(name))
}

impl Windows {
    fn read(&self, lines: &mut Lines<BufReader<Reply>>) -> Result<Event> {
        let Some(Ok(line)) = lines.find(|line| !line.as_ref().is_ok_and(String::is_empty)) else {
            let url = self.client.url();
            return Err(Error::unavailable(format!("the connection to {url} was lost before the query ended")));
        };
        let Some(data) = line.strip_prefix("data:") else { return Ok(Event::Idle) };
        let window: Window = serde_json::from_str(data).map_err(|error| self.client.bad_reply(error))?;
        window.error().map_or(Ok(Event::Window(window)), Err)
    }
}

impl Iterator for Windows {
    type Item = Result<Event>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut lines = self.lines.take()?;
        let event = self.read(&mut lines);
        let goes_on = match &event {
            Ok(Event::Window(window)) => !window.is_last(),
            Ok(Event::Idle) => true,
            Err(_) => false,
        };
        self.lines = goes_on.then_some(lines);
        Some(event)
    }
}
