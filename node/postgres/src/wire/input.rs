//! What a client sends.

use std::sync::Arc;
use std::time::Duration;

use bytes::BytesMut;
use pgwire::messages::PgWireFrontendMessage;
use tokio::io::{AsyncReadExt, ReadHalf};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{sleep, timeout};
use volans_sql::error::SqlError;

use super::{Failure, Phase, Result, Socket, frame};
use crate::state;

const MIN_READ_BYTES: usize = 8 << 10;
/// A message up to this size is not counted, since the limit on connections bounds those. It is also how far the input
/// is read ahead while a statement runs.
const UNCOUNTED_BYTES: usize = 256 << 10;
/// How long a statement runs on after the end of the input. A client may send its last statements and close at once.
const GRACE: Duration = Duration::from_millis(500);

/// The memory for the large messages of all connections, as one permit a KiB.
#[derive(Clone)]
pub(crate) struct MessageMemory(Arc<Semaphore>);

impl MessageMemory {
    /// Room for four of the largest.
    pub(crate) fn new(max_message_bytes: usize) -> Self {
        Self(Semaphore::new(4 * max_message_bytes.div_ceil(1024)).into())
    }
}

pub(crate) struct Input {
    socket: ReadHalf<Box<dyn Socket>>,
    bytes: BytesMut,
    pub(crate) phase: Phase,
    /// How long the client may stall.
    patience: Duration,
    memory: MessageMemory,
    /// The memory of the last message, if it was large.
    reserved: Option<OwnedSemaphorePermit>,
    /// The type byte of the last message.
    kind: u8,
}

impl Input {
    pub(crate) fn new(socket: ReadHalf<Box<dyn Socket>>, patience: Duration, memory: MessageMemory) -> Self {
        Self { socket, bytes: BytesMut::new(), phase: Phase::Startup, patience, memory, reserved: None, kind: 0 }
    }

    /// Whether the last message was a simple query, even if it could not be decoded.
    pub(crate) fn was_simple_query(&self) -> bool {
        self.kind == b'Q'
    }

    /// The socket, unless bytes were read from it that no message has taken.
    pub(crate) fn into_socket(self) -> Option<ReadHalf<Box<dyn Socket>>> {
        self.bytes.is_empty().then_some(self.socket)
    }

    /// Waits, for as long as it takes, until the next message has begun.
    pub(crate) async fn ready(&mut self) -> Result<()> {
        if self.reserved.take().is_some() {
            // Lets go of the large message's buffer.
            self.bytes = BytesMut::from(&self.bytes[..]);
        }
        if self.bytes.is_empty() { self.read(MIN_READ_BYTES).await } else { Ok(()) }
    }

    /// The next message, unless the client stalls.
    pub(crate) async fn next(&mut self) -> Result<PgWireFrontendMessage> {
        self.reserved = None;
        loop {
            self.kind = self.bytes.first().copied().unwrap_or_default();
            if let Some(message) = frame::decode(&mut self.bytes, self.phase)? {
                return Ok(message);
            }
            let length = frame::length(&self.bytes, self.phase)?.unwrap_or_default();
            if length > UNCOUNTED_BYTES && self.reserved.is_none() {
                self.reserve(length).await?;
            }
            let stalled = |_| Failure::protocol("the client stalled for longer than --client-timeout");
            timeout(self.patience, self.read(length.saturating_sub(self.bytes.len()))).await.map_err(stalled)??;
        }
    }

    /// Does the work, and drops it if the client leaves meanwhile.
    pub(crate) async fn while_connected<T, E: Into<Failure>>(
        &mut self,
        work: impl Future<Output = Result<T, E>>,
    ) -> Result<T> {
        let left = async {
            while self.bytes.len() < UNCOUNTED_BYTES {
                if self.read(0).await.is_err() {
                    return sleep(GRACE).await;
                }
            }
            std::future::pending().await
        };
        tokio::select! {
            biased;
            done = work => done.map_err(Into::into),
            () = left => Err(Failure::Disconnected),
        }
    }

    async fn reserve(&mut self, bytes: usize) -> Result<()> {
        let permits = u32::try_from(bytes.div_ceil(1024)).unwrap_or(u32::MAX);
        let Ok(Ok(reserved)) = timeout(self.patience, self.memory.0.clone().acquire_many_owned(permits)).await else {
            let full = "the node's memory for large messages is full: retry shortly";
            return Err(Failure::Fatal(SqlError::new(state::OUT_OF_MEMORY, full)));
        };
        self.reserved = Some(reserved);
        Ok(())
    }

    async fn read(&mut self, expected: usize) -> Result<()> {
        self.bytes.reserve(expected.max(MIN_READ_BYTES));
        if self.socket.read_buf(&mut self.bytes).await? == 0 { Err(Failure::Disconnected) } else { Ok(()) }
    }
}
