//! Follows a SQL query: as a running total if it can be one, and otherwise over the rows that arrive.

use std::io::{self, BufRead, BufReader};

use volans_shared::api::{ErrorReply, Over, QueryReply, QueryRequest};
use volans_shared::client::{Client, Method, Reply};
use volans_shared::{Error, Result};

pub(super) fn open(client: &Client, request: &QueryRequest) -> Result<Reply> {
    let ask = |over: Over| client.call(Method::POST, "/_query").param("over", over.name()).send_json(request);
    ask(Over::Both).or_else(|_| ask(Over::Live))
}

/// `receive` is given `None` for a sign of life, and says whether to go on.
pub(super) fn read(reply: Reply, receive: &mut dyn FnMut(Option<QueryReply>) -> bool) -> Result<()> {
    for line in BufReader::new(reply).lines().map_while(io::Result::ok) {
        if !line.starts_with(r#"{"columns""#) {
            return serde_json::from_str::<ErrorReply>(&line).map_or(Ok(()), |failure| Err(failure.into()));
        }
        let page: QueryReply = serde_json::from_str(&line).map_err(Error::internal)?;
        if !receive(Some(page).filter(|page| !page.rows.is_empty() || !page.notices.is_empty())) {
            return Ok(());
        }
    }
    Err(Error::unavailable("the connection was lost before the query ended"))
}
