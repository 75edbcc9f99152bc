//! Reading a request's body, within bounds on its size, on its slowness, and on the memory of all bodies together.

use std::io::Write;
use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Decompress;
use actix_web::error::PayloadError;
use actix_web::http::header::ContentEncoding;
use actix_web::web::Payload;
use bytes::Bytes;
use flate2::write::MultiGzDecoder;
use futures::{Stream, StreamExt, TryStreamExt, stream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};
use volans_shared::{Error, Result};

use super::Context;
use crate::config::{Config, format_bytes};

/// A query is parsed into a tree many times its size, so its limit is far below that of data.
const MAX_QUERY_BYTES: usize = 8 << 20;

/// A body that is held in memory must arrive at least this fast, beyond the client's allowance of time.
const MIN_BYTES_PER_SECOND: f64 = 16_384.0;

/// A body up to this size is not counted, so that queries get through while batches fill the memory.
/// The limit on connections bounds these.
const SMALL_BYTES: usize = 64 << 10;

/// A decoder inflates all that it is given in one piece, which may be a thousand times as large.
const PACKED_PIECE_BYTES: usize = 8 << 10;

/// How long a body waits for memory before the node counts as overloaded.
const MEMORY_WAIT: Duration = Duration::from_secs(2);

/// The memory for all bodies, as one permit a KiB.
pub(super) struct Memory(Arc<Semaphore>);

/// A whole body, which counts against the [`Memory`] until it is dropped.
#[derive(Default)]
pub(super) struct Body {
    bytes: Vec<u8>,
    share: Option<OwnedSemaphorePermit>,
}

impl Deref for Body {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes
    }
}

impl Memory {
    /// A quarter of `--memory` if that is set, or else four of the largest bodies; and always room for one.
    pub(super) fn new(config: &Config) -> Self {
        let bytes = config.memory.map_or(4 * config.max_body, |memory| memory / 4).max(config.max_body);
        Self(Semaphore::new(bytes.div_ceil(1024)).into())
    }

    /// Raises the body's share to `bytes`.
    async fn cover(&self, body: &mut Body, bytes: usize) -> Result<()> {
        let held = body.share.as_ref().map_or(0, OwnedSemaphorePermit::num_permits);
        let more = bytes.div_ceil(1024).saturating_sub(held);
        if bytes <= SMALL_BYTES || more == 0 {
            return Ok(());
        }
        let more = self.0.clone().acquire_many_owned(u32::try_from(more).unwrap_or(u32::MAX));
        let Ok(Ok(more)) = timeout(MEMORY_WAIT, more).await else {
            return Err(Error::unavailable("the node's memory for request bodies is full: retry shortly"));
        };
        match &mut body.share {
            Some(share) => share.merge(more),
            None => body.share = Some(more),
        }
        Ok(())
    }
}

impl Context {
    /// A batch or a document.
    pub(super) async fn body(&self, payload: Payload) -> Result<Body> {
        self.read(payload, self.config().max_body, "(--max-body): send it in smaller parts").await
    }

    /// A query or a schema.
    pub(super) async fn query_body(&self, payload: Payload) -> Result<Body> {
        self.read(payload, MAX_QUERY_BYTES.min(self.config().max_body), "for a query or a schema").await
    }

    /// A body of any size, piece by piece.
    pub(super) fn stream(&self, payload: Payload) -> Result<impl Stream<Item = Result<Bytes>> + Unpin + use<>> {
        let patience = self.config().client_timeout;
        let pieces = decoded(payload, self.content_encoding()?).map_err(unreadable);
        Ok(Box::pin(stream::try_unfold(pieces, move |mut pieces| async move {
            let piece = timeout(patience, pieces.try_next()).await.map_err(|_| too_slow(patience))??;
            Ok(piece.map(|piece| (piece, pieces)))
        })))
    }

    /// Counts `bytes` that the caller keeps of a [stream](Self::stream), for as long as it holds `share`.
    pub(super) async fn cover(&self, share: &mut Body, bytes: usize) -> Result<()> {
        self.state.body_memory.cover(share, bytes.min(self.config().max_body)).await
    }

    async fn read(&self, payload: Payload, limit: usize, advice: &str) -> Result<Body> {
        let too_large =
            || Error::limit(format!("the body is past the limit of {} {advice}", format_bytes(limit as u64)));
        let length = self.length.unwrap_or(0);
        if length > limit {
            return Err(too_large());
        }
        let mut pieces = decoded(payload, self.content_encoding()?);
        // Memory is taken at once where the size is known, so that bodies do not starve each other half read.
        let mut body = Body::default();
        self.state.body_memory.cover(&mut body, length).await?;
        body.bytes.reserve_exact(length);

        let (started, patience) = (Instant::now(), self.config().client_timeout);
        loop {
            let earned = Duration::from_secs_f64(body.len() as f64 / MIN_BYTES_PER_SECOND);
            let deadline = (started + earned).min(Instant::now()) + patience;
            let piece = match timeout_at(deadline, pieces.next()).await.map_err(|_| too_slow(patience))? {
                None => return Ok(body),
                Some(Ok(piece)) if body.len() + piece.len() <= limit => piece,
                Some(Ok(_) | Err(PayloadError::Overflow)) => return Err(too_large()),
                Some(Err(error)) => return Err(unreadable(error)),
            };
            let size = body.len() + piece.len();
            self.state.body_memory.cover(&mut body, size).await?;
            body.bytes.extend_from_slice(&piece);
        }
    }

    /// actix would pass an encoding that it does not know through, undecoded.
    fn content_encoding(&self) -> Result<ContentEncoding> {
        let Some(name) = &self.encoding else { return Ok(ContentEncoding::Identity) };
        match String::from_utf8_lossy(name.as_bytes()).trim().to_ascii_lowercase().as_str() {
            "" | "identity" => Ok(ContentEncoding::Identity),
            "gzip" | "x-gzip" => Ok(ContentEncoding::Gzip),
            "deflate" => Ok(ContentEncoding::Deflate),
            other => Err(Error::invalid(format!("the Content-Encoding '{other}' is not supported: use gzip, or none"))),
        }
    }
}

fn decoded(
    body: impl Stream<Item = Result<Bytes, PayloadError>> + Unpin,
    encoding: ContentEncoding,
) -> impl Stream<Item = Result<Bytes, PayloadError>> + Unpin {
    let most = if encoding == ContentEncoding::Identity { usize::MAX } else { PACKED_PIECE_BYTES };
    let cut = move |mut bytes: Bytes| {
        let next = move || (!bytes.is_empty()).then(|| Ok::<_, PayloadError>(bytes.split_to(most.min(bytes.len()))));
        stream::iter(std::iter::from_fn(next))
    };
    let pieces = body.map_ok(cut).try_flatten();
    match encoding {
        ContentEncoding::Gzip => gunzipped(pieces).left_stream(),
        _ => Decompress::new(pieces, encoding).right_stream(),
    }
}

/// actix's decoder stops after the first gzip member, and log shippers send several in one body.
fn gunzipped(
    pieces: impl Stream<Item = Result<Bytes, PayloadError>> + Unpin,
) -> impl Stream<Item = Result<Bytes, PayloadError>> + Unpin {
    let mut decoder = MultiGzDecoder::new(Vec::new());
    pieces.map_ok(Some).chain(stream::iter([Ok(None)])).map(move |piece| {
        match piece? {
            Some(bytes) => decoder.write_all(&bytes)?,
            None => decoder.try_finish()?,
        }
        Ok(std::mem::take(decoder.get_mut()).into())
    })
}

fn too_slow(patience: Duration) -> Error {
    Error::limit(format!("the body stalled, past the limit of {patience:?} for a slow client (--client-timeout)"))
}

fn unreadable(error: PayloadError) -> Error {
    let cause = match error {
        PayloadError::Incomplete(Some(cause)) => cause.to_string(),
        PayloadError::Incomplete(None) => "it is cut short".to_owned(),
        error => error.to_string(),
    };
    Error::invalid(format!("cannot read the body: {cause}; check its length and Content-Encoding"))
}

#[cfg(test)]
mod tests {
    use flate2::Compression;
    use flate2::write::GzEncoder;

    use super::*;

    #[actix_web::test]
    async fn every_gzip_member_is_read_and_a_cut_one_is_refused() {
        let member = |text: &str| {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            encoder.write_all(text.as_bytes()).unwrap();
            encoder.finish().unwrap()
        };
        let packed = [member("one "), member(""), member("two")].concat();
        let read = async |bytes: &[u8], size| {
            let pieces = stream::iter(bytes.chunks(size).map(|piece| Ok(Bytes::copy_from_slice(piece))));
            decoded(pieces, ContentEncoding::Gzip).map_ok(Vec::from).try_concat().await.ok()
        };
        for size in 1..=packed.len() {
            assert_eq!(read(&packed, size).await.as_deref(), Some(&b"one two"[..]));
        }
        for missing in 1..member("two").len() {
            assert_eq!(read(&packed[..packed.len() - missing], 7).await, None, "{missing}");
        }
    }

    #[actix_web::test]
    async fn a_body_is_inflated_a_little_at_a_time() {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
        let mut mebibyte = || {
            encoder.write_all(&vec![b'x'; 1 << 20]).and_then(|()| encoder.flush()).unwrap();
            std::mem::take(encoder.get_mut())
        };
        // A flushed block refers only to the letters before it, so it can be repeated.
        let packed = Bytes::from([mebibyte(), mebibyte().repeat(64)].concat());
        let first = decoded(stream::iter([Ok(packed)]), ContentEncoding::Gzip).try_next().await.unwrap().unwrap();
        assert!(first.len() < 16 << 20, "{}", first.len());
    }
}
