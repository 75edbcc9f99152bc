//! Reading an answer of any size, a page at a time.

use std::io::{BufRead, BufReader};

use serde::Deserialize;

use super::{Client, Method, Reply};
use crate::api::{ErrorReply, PAGES_MEDIA_TYPE, QueryReply, QueryRequest};
use crate::{Error, Result};

/// The pages of one answer, which all see the same snapshot. There is at least one. Dropping this ends the query.
pub struct Pages {
    client: Client,
    /// `None` once the answer has ended.
    body: Option<BufReader<Reply>>,
    /// False if the node has sent the whole answer as one plain reply.
    is_paged: bool,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum LastLine {
    Failure(ErrorReply),
    End { end: bool },
}

impl Client {
    pub fn query_pages(&self, request: &QueryRequest) -> Result<Pages> {
        let reply = self.call(Method::POST, "/_query").header("Accept", PAGES_MEDIA_TYPE).send_json(request)?;
        let is_paged = reply.header("Content-Type").is_some_and(|media| media.starts_with(PAGES_MEDIA_TYPE));
        Ok(Pages { client: self.clone(), body: Some(BufReader::with_capacity(1 << 16, reply)), is_paged })
    }
}

impl Pages {
    fn read(&self, body: &mut BufReader<Reply>) -> Result<Option<QueryReply>> {
        let mut line = Vec::new();
        let is_whole = body.read_until(b'\n', &mut line).is_ok() && (line.ends_with(b"\n") || !self.is_paged);
        if !is_whole {
            let url = self.client.url();
            return Err(Error::unavailable(format!("the connection to {url} was lost before the answer ended")));
        }
        if line.starts_with(br#"{"columns""#) {
            return serde_json::from_slice(&line).map(Some).map_err(|error| self.client.bad_reply(error));
        }
        match serde_json::from_slice(&line).map_err(|error| self.client.bad_reply(error))? {
            LastLine::Failure(error) => Err(error.into()),
            LastLine::End { end: true } => Ok(None),
            LastLine::End { end: false } => Err(self.client.bad_reply("its last line is no end")),
        }
    }
}

impl Iterator for Pages {
    type Item = Result<QueryReply>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut body = self.body.take()?;
        let page = self.read(&mut body).transpose();
        self.body = (self.is_paged && matches!(page, Some(Ok(_)))).then_some(body);
        page
    }
}
