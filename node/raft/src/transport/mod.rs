//! Streams of frames between nodes. What the frames mean, and how long to wait for one, is the caller's concern.

mod quic;
mod secret;

use async_trait::async_trait;
use bytes::Bytes;
use volans_shared::Result;

pub use self::quic::Quic;
pub use self::secret::Secret;

/// Each lane is a connection of its own, with its own congestion window, so that bulk cannot delay a heartbeat.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Lane {
    /// Votes, heartbeats and pings.
    Control,
    /// Queries and small appends.
    Calls,
    /// Batches and snapshots.
    Bulk,
}

/// A node's connection to the network: [`Quic`], or a simulated one.
#[async_trait]
pub trait Transport: Send + Sync {
    fn local_address(&self) -> String;

    /// Opens a stream to the peer at `host:port`, which sees it with its first frame.
    ///
    /// The error is `Forbidden` if the peer has another secret or protocol, and otherwise `Unavailable`.
    async fn open(&self, address: &str, lane: Lane) -> Result<Stream>;

    /// The next stream that any peer opens, on any lane. `None` once the transport is closed or has failed.
    async fn accept(&self) -> Option<Stream>;

    async fn close(&self);
}

/// One end of a conversation. Frames arrive whole and in order, even after their sender is dropped.
#[async_trait]
pub trait Channel: Send + Sync {
    /// Waits while the peer is behind in reading.
    async fn send(&mut self, frame: Bytes) -> Result<()>;

    /// The next frame, or `None` after the last. Dropping the future loses nothing.
    async fn receive(&mut self) -> Result<Option<Bytes>>;

    /// Resolves once the other end has been dropped, or the connection has died.
    async fn abandoned(&mut self);
}

/// A [`Channel`] of any transport.
pub struct Stream(Box<dyn Channel>);

impl Stream {
    pub fn new(channel: impl Channel + 'static) -> Self {
        Self(Box::new(channel))
    }

    pub async fn send(&mut self, frame: Bytes) -> Result<()> {
        self.0.send(frame).await
    }

    pub async fn receive(&mut self) -> Result<Option<Bytes>> {
        self.0.receive().await
    }

    pub async fn abandoned(&mut self) {
        self.0.abandoned().await;
    }
}
