//! Bounds the memory of replies that wait for their clients.
//!
//! A large reply counts against the node's share for replies until its last byte is handed to the socket. When a new
//! one does not fit, those whose clients have stopped reading are cut off. If that is not enough, it is refused.

use std::pin::Pin;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use actix_web::body::{BodySize, BoxBody, MessageBody};
use bytes::Bytes;
use parking_lot::Mutex;
use volans_cluster::{MemoryPool, Reservation};
use volans_shared::{Error, Result};

/// A reply up to this size is not counted. The limit on connections bounds those.
const SMALL_BYTES: usize = 64 << 10;
/// actix copies whatever it is given into its own buffer, so it is given this much at a time.
const PIECE_BYTES: usize = 64 << 10;
/// A client that has taken nothing for this long gives way to others.
const STALL: Duration = Duration::from_secs(2);

pub(super) struct Replies {
    pool: MemoryPool,
    waiting: Mutex<Vec<Weak<Mutex<Option<Unsent>>>>>,
}

struct Unsent {
    bytes: Bytes,
    last_taken: Instant,
    _memory: Reservation,
}

/// The body of a large reply. What is unsent is absent once it has been cut off.
struct CountedBody {
    size: u64,
    unsent: Arc<Mutex<Option<Unsent>>>,
}

impl Replies {
    pub(super) fn new(pool: MemoryPool) -> Self {
        Self { pool, waiting: Mutex::default() }
    }

    /// Counts this many bytes, or the whole share if they are more, so that a reply of any size can be sent alone.
    pub(super) fn resize(&self, memory: &mut Reservation, bytes: usize) -> Result<()> {
        let bytes = if bytes <= SMALL_BYTES { 0 } else { bytes.min(self.pool.limit()) };
        while !memory.try_resize(bytes) {
            if !self.cut_off_stalled() {
                return Err(Error::unavailable("the node's memory for replies is full (--memory): retry shortly"));
            }
        }
        Ok(())
    }

    /// Drops the reply whose client has stalled for the longest. False if none has stalled.
    fn cut_off_stalled(&self) -> bool {
        let waiting: Vec<_> = self.waiting.lock().iter().filter_map(Weak::upgrade).collect();
        let stalled_for = |reply: &Arc<Mutex<Option<Unsent>>>| Some(reply.lock().as_ref()?.last_taken.elapsed());
        let longest = waiting.into_iter().max_by_key(stalled_for).filter(|reply| stalled_for(reply) >= Some(STALL));
        longest.is_some_and(|reply| reply.lock().take().is_some())
    }

    /// Counts a body that is held whole. One that is streamed counts its own pages.
    pub(super) fn count(&self, body: BoxBody) -> Result<BoxBody> {
        if !matches!(body.size(), BodySize::Sized(size) if size > SMALL_BYTES as u64) {
            return Ok(body);
        }
        let bytes = match body.try_into_bytes() {
            Ok(bytes) => bytes,
            Err(body) => return Ok(body),
        };
        let (size, mut memory) = (bytes.len() as u64, self.pool.reservation());
        self.resize(&mut memory, bytes.len())?;
        let unsent = Arc::new(Mutex::new(Some(Unsent { bytes, last_taken: Instant::now(), _memory: memory })));
        let mut waiting = self.waiting.lock();
        waiting.retain(|reply| reply.strong_count() > 0);
        waiting.push(Arc::downgrade(&unsent));
        Ok(CountedBody { size, unsent }.boxed())
    }
}

impl MessageBody for CountedBody {
    type Error = Error;

    fn size(&self) -> BodySize {
        BodySize::Sized(self.size)
    }

    fn poll_next(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        Poll::Ready(match &mut *self.unsent.lock() {
            None => Some(Err(Error::unavailable("the client took its reply too slowly"))),
            Some(Unsent { bytes, .. }) if bytes.is_empty() => None,
            Some(Unsent { bytes, last_taken, .. }) => {
                *last_taken = Instant::now();
                // A slice would keep the whole reply alive in an HTTP/2 connection's queue.
                Some(Ok(Bytes::copy_from_slice(&bytes.split_to(bytes.len().min(PIECE_BYTES)))))
            }
        })
    }
}
