//! `records`: a body of any length, shown to the listening queries piece by piece.
//!
//! A piece is checked whole before any of it is shown, so a request of one piece is taken or refused whole.

use std::time::Duration;

use actix_web::http::header::CONTENT_LENGTH;
use actix_web::{HttpRequest, HttpResponse, web};
use bytes::Bytes;
use futures::{Stream, StreamExt};
use tokio::time::{Instant, timeout_at};
use volans_lang::bullet::Refusal;
use volans_shared::{Error, ErrorKind, Result};

use super::{Names, Refused};
use crate::http::Context;
use crate::http::body::Body;

const PIECE_BYTES: usize = 16 << 20;
/// A body of unknown length may be a feed that never ends. Its records wait no longer than this.
const PIECE_TIME: Duration = Duration::from_millis(500);

pub(super) async fn publish(
    context: Context,
    http: HttpRequest,
    names: Names,
    body: web::Payload,
) -> Result<HttpResponse, Refused> {
    let (node, (app, stream)) = (context.writable()?, names.into_inner());
    let is_feed = !http.headers().contains_key(CONTENT_LENGTH);
    let body = context.stream(body)?.fuse();
    let mut pieces = Pieces { context: &context, body, held: Vec::new(), share: Body::default(), line: 1, is_feed };
    let (mut consumed, mut next) = (0, pieces.next().await);
    while let Some((first_line, text)) = next.map_err(|error| refusal(error, consumed, pieces.line))? {
        // The next piece arrives while this one is read, but a bad one is answered without waiting for it.
        let shown = node.publish(&app, &stream, text, first_line);
        let both = futures::try_join!(shown, async { Ok(pieces.next().await) });
        let (count, following) = both.map_err(|error| refusal(error, consumed, first_line))?;
        (consumed, next) = (consumed + count, following);
    }
    Ok(HttpResponse::Ok().json(serde_json::json!({ "consumed": consumed })))
}

/// Says what became of the lines before the fault.
fn refusal(error: Error, consumed: u64, first_unread: u64) -> Refusal {
    let resolution = match consumed {
        _ if !matches!(error.kind, ErrorKind::Invalid | ErrorKind::Limit) && consumed == 0 => return error.into(),
        0 => "No record was consumed. Send one JSON object a line.".to_owned(),
        _ => format!("The {consumed} records before line {first_unread} were consumed. Send the rest again."),
    };
    Refusal::new(error, resolution)
}

/// Cuts a body into runs of whole lines.
struct Pieces<'a, S> {
    context: &'a Context,
    body: S,
    /// What has arrived after the last piece.
    held: Vec<u8>,
    /// The memory of two pieces: one that arrives, and one that is being read.
    share: Body,
    /// The number of the first line in `held`.
    line: u64,
    is_feed: bool,
}

impl<S: Stream<Item = Result<Bytes>> + Unpin> Pieces<'_, S> {
    /// The next piece, after the number of its first line.
    async fn next(&mut self) -> Result<Option<(u64, Vec<u8>)>> {
        let mut due = None;
        while self.held.len() <= PIECE_BYTES {
            let arrival = match due {
                Some(due) => timeout_at(due, self.body.next()).await,
                None => Ok(self.body.next().await),
            };
            let Ok(arrival) = arrival else { break };
            let Some(chunk) = arrival.transpose()? else {
                return Ok((!self.held.is_empty()).then(|| self.take(self.held.len())));
            };
            if self.is_feed && due.is_none() && chunk.contains(&b'\n') {
                due = Some(Instant::now() + PIECE_TIME);
            }
            self.context.cover(&mut self.share, 2 * (self.held.len() + chunk.len())).await?;
            self.held.extend_from_slice(&chunk);
        }
        let too_long =
            || Error::limit(format!("line {}: a record may take at most {} MiB", self.line, PIECE_BYTES >> 20));
        let end = memchr::memrchr(b'\n', &self.held).ok_or_else(too_long)?;
        Ok(Some(self.take(end + 1)))
    }

    fn take(&mut self, bytes: usize) -> (u64, Vec<u8>) {
        let mut rest = self.held.split_off(bytes);
        // After a full piece another is likely, and growing to its size would copy it twice over.
        if bytes + rest.len() > PIECE_BYTES {
            rest.reserve_exact(PIECE_BYTES + PIECE_BYTES / 8);
        }
        let (piece, first_line) = (std::mem::replace(&mut self.held, rest), self.line);
        self.line += memchr::memchr_iter(b'\n', &piece).count() as u64;
        (first_line, piece)
    }
}
