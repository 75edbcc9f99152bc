//! The transport of real nodes: QUIC.
//!
//! One UDP socket serves both directions. Both ends of a connection prove that they hold the cluster's [`Secret`] and
//! speak the same version of the protocol.

mod endpoint;
mod stream;
#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::fmt::Display;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::future::{BoxFuture, FutureExt, Shared};
use quinn::{Connection, ConnectionError, Endpoint, TransportErrorCode};
use rustls::AlertDescription;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::timeout;
use volans_shared::{Error, ErrorKind, Result};

use self::stream::QuicChannel;
use super::{Lane, Secret, Stream, Transport};

/// Agreed on in the handshake. A change to the framing, or to a message, needs a new name.
const PROTOCOL: &[u8] = b"volans/2";

/// How long a stopping node waits for its peers to hear of it.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(200);

/// Streams that have arrived and are yet to be accepted. Past it, QUIC's flow control holds the peers back.
const BACKLOG: usize = 256;

/// Anyone can begin a handshake. Past half of these, a caller must first show that the address is its own.
const MAX_HANDSHAKES: usize = 1024;

/// A connection that is being made, or was. All callers share one attempt.
type Dial = Shared<BoxFuture<'static, Result<Connection>>>;

pub struct Quic {
    endpoint: Endpoint,
    address: SocketAddr,
    dials: parking_lot::Mutex<HashMap<(String, Lane), Dial>>,
    arrivals: tokio::sync::Mutex<mpsc::Receiver<Stream>>,
}

impl Quic {
    /// Must be called inside the tokio runtime that is to drive the connections.
    pub fn bind(listen: SocketAddr, secret: &Secret) -> Result<Self> {
        Self::bind_speaking(listen, secret, PROTOCOL)
    }

    fn bind_speaking(listen: SocketAddr, secret: &Secret, protocol: &[u8]) -> Result<Self> {
        let endpoint = endpoint::bind(listen, secret, protocol)?;
        let address = endpoint.local_addr().map_err(Error::internal)?;
        let (sender, arrivals) = mpsc::channel(BACKLOG);
        tokio::spawn(accept_connections(endpoint.clone(), sender));
        Ok(Self { endpoint, address, dials: Default::default(), arrivals: arrivals.into() })
    }

    fn dial(&self, address: &str, lane: Lane) -> Dial {
        let key = (address.to_owned(), lane);
        let mut dials = self.dials.lock();
        if let Some(dial) = dials.get(&key).filter(|dial| is_usable(dial)) {
            return dial.clone();
        }
        // The attempt is driven by a task, since every caller may give up sooner than a handshake takes.
        let dial = connect(self.endpoint.clone(), address.to_owned()).boxed().shared();
        tokio::spawn(dial.clone());
        dials.insert(key, dial.clone());
        dial
    }
}

#[async_trait]
impl Transport for Quic {
    fn local_address(&self) -> String {
        self.address.to_string()
    }

    async fn open(&self, address: &str, lane: Lane) -> Result<Stream> {
        let connection = self.dial(address, lane).await?;
        let halves = connection.open_bi().await.map_err(|error| unreachable(address, error))?;
        Ok(QuicChannel::stream(halves, connection.remote_address()))
    }

    async fn accept(&self) -> Option<Stream> {
        self.arrivals.lock().await.recv().await
    }

    async fn close(&self) {
        self.endpoint.close(0u32.into(), b"the node is stopping");
        // A peer that misses the notice finds out by its idle timeout.
        timeout(CLOSE_TIMEOUT, self.endpoint.wait_idle()).await.ok();
    }
}

fn is_usable(dial: &Dial) -> bool {
    match dial.peek() {
        None => true,
        Some(Ok(connection)) => connection.close_reason().is_none(),
        Some(Err(_)) => false,
    }
}

/// Resolves the name on every attempt, so that a peer may move to another IP address.
async fn connect(endpoint: Endpoint, address: String) -> Result<Connection> {
    let dual_stack = endpoint.local_addr().is_ok_and(|local| local.is_ipv6());
    let mut found = tokio::net::lookup_host(&address).await.map_err(|error| unreachable(&address, error))?;
    let target = found.find(|target| dual_stack || target.is_ipv4());
    let target = target.ok_or_else(|| unreachable(&address, "it has no IPv4 address"))?;
    let handshake = endpoint.connect(target, endpoint::PEER_NAME).map_err(|error| unreachable(&address, error))?;
    handshake.await.map_err(|error| match refusal(&error) {
        Some(cause) => Error::new(ErrorKind::Forbidden, format!("the peer at {address} {cause}")),
        None => unreachable(&address, error),
    })
}

/// Why a handshake was refused, if it was.
fn refusal(error: &ConnectionError) -> Option<&'static str> {
    let code = match error {
        ConnectionError::TransportError(error) => error.code,
        ConnectionError::ConnectionClosed(close) => close.error_code,
        _ => return None,
    };
    if code == TransportErrorCode::crypto(AlertDescription::NoApplicationProtocol.into()) {
        return Some("speaks another version of the peer protocol: run the same release of Volans on every node");
    }
    if code == TransportErrorCode::crypto(AlertDescription::CertificateExpired.into()) {
        return Some("or this node has a clock that is before 1975: set it");
    }
    let is_tls_alert = (0..=u8::MAX).any(|alert| code == TransportErrorCode::crypto(alert));
    is_tls_alert.then_some("has another cluster secret: give every node the same --secret file")
}

fn unreachable(address: impl Display, cause: impl Display) -> Error {
    Error::unavailable(format!("cannot reach the peer at {address}: {cause}"))
}

async fn accept_connections(endpoint: Endpoint, arrivals: mpsc::Sender<Stream>) {
    let handshakes = Arc::new(Semaphore::new(MAX_HANDSHAKES));
    while let Some(incoming) = endpoint.accept().await {
        if handshakes.available_permits() < MAX_HANDSHAKES / 2 && !incoming.remote_address_validated() {
            incoming.retry().ok();
        } else if let Ok(turn) = handshakes.clone().try_acquire_owned() {
            tokio::spawn(accept_streams(incoming, turn, arrivals.clone()));
        } else {
            incoming.refuse();
        }
    }
}

async fn accept_streams(incoming: quinn::Incoming, turn: OwnedSemaphorePermit, arrivals: mpsc::Sender<Stream>) {
    let peer = incoming.remote_address();
    let connection = match incoming.await {
        Ok(connection) => connection,
        Err(error) => {
            if let Some(cause) = refusal(&error) {
                tracing::warn!(%peer, "refused a peer that {cause}");
            }
            return;
        }
    };
    drop(turn);
    connection.set_max_concurrent_bi_streams(endpoint::MAX_STREAMS.into());
    while let Ok(halves) = connection.accept_bi().await {
        if arrivals.send(QuicChannel::stream(halves, peer)).await.is_err() {
            return;
        }
    }
}
