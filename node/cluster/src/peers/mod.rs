//! Calls to other nodes. A call is a stream of its own: an [`Envelope`], then frames that each hold a `Result`.

mod serve;
pub(crate) mod transfer;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use prometheus_client::metrics::counter::Counter;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::mpsc;
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::FileId;

pub(crate) use self::serve::serve;
use crate::catalog::{Addresses, Catalog};
use crate::compute::blocking;
use crate::query::{AnyQuestion, Job, Target};
use crate::raft::RaftCall;
use crate::replica::LeaderCall;
use crate::transport::{Lane, Stream, Transport};
use crate::{GroupId, NodeId};

const FORMAT: Format = Format { name: "a peer's message", version: 1 };
/// A larger frame is decoded off the async threads.
const SMALL_FRAME_BYTES: usize = 64 << 10;
/// While a call is under way, its peer is pinged this often, so that a dead or paused one is given up on.
const PING_EVERY: Duration = Duration::from_millis(300);
const PING_TIMEOUT: Duration = Duration::from_millis(1000);
/// How long a peer that failed is asked only if no other can be.
const SUSPICION: Duration = Duration::from_secs(3);

#[derive(Serialize, Deserialize)]
struct Envelope {
    /// Absent while the sender is joining.
    route: Option<Route>,
    call: Call,
}

/// A machine that lost its disk comes back under a new id, and so refuses what was meant for its old self.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Route {
    cluster: u64,
    from: NodeId,
    to: NodeId,
}

/// Sent by position: add new calls at the end.
#[derive(Serialize, Deserialize)]
pub(crate) enum Call {
    Join { token: u64, addresses: Addresses },
    Ping,
    Raft(GroupId, RaftCall),
    Snapshot(GroupId, Box<transfer::Manifest>),
    Lead(GroupId, LeaderCall),
    Ask(Job, AnyQuestion),
    Fetch(GroupId, FileId),
    Report,
    Queries,
    Cancel(String),
    Live,
    Export(Target),
}

/// What a new member is told.
#[derive(Serialize, Deserialize)]
pub(crate) struct Welcome {
    pub(crate) cluster: u64,
    pub(crate) node: NodeId,
    pub(crate) peers: Vec<(NodeId, String)>,
}

pub(crate) struct Peers {
    /// Absent in local mode, and once closed.
    transport: RwLock<Option<Transport>>,
    cluster: u64,
    me: NodeId,
    addresses: RwLock<HashMap<NodeId, String>>,
    failed_at: Mutex<HashMap<NodeId, Instant>>,
    pub(crate) bytes_received: Counter,
}

impl Peers {
    /// `known` serves until the catalog has arrived.
    pub(crate) fn new(transport: Option<Transport>, cluster: u64, me: NodeId, known: Vec<(NodeId, String)>) -> Self {
        let (transport, addresses) = (RwLock::new(transport), RwLock::new(known.into_iter().collect()));
        Self { transport, cluster, me, addresses, failed_at: Mutex::default(), bytes_received: Counter::default() }
    }

    pub(crate) fn transport(&self) -> Option<Transport> {
        self.transport.read().clone()
    }

    /// Lets go of the peer port, though handles to the node may live on.
    pub(crate) async fn close(&self) {
        let transport = self.transport.write().take();
        if let Some(transport) = transport {
            transport.close().await;
        }
    }

    pub(crate) fn learn(&self, catalog: &Catalog) {
        let mut addresses = self.addresses.write();
        addresses.retain(|&node, _| !catalog.has_removed(node));
        addresses.extend(catalog.peer_addresses());
    }

    pub(crate) fn known(&self) -> Vec<NodeId> {
        self.addresses.read().keys().copied().collect()
    }

    pub(crate) fn is_suspect(&self, node: NodeId) -> bool {
        self.failed_at.lock().get(&node).is_some_and(|at| at.elapsed() < SUSPICION)
    }

    fn note_health(&self, node: NodeId, is_well: bool) {
        let mut failed_at = self.failed_at.lock();
        if is_well {
            failed_at.remove(&node)
        } else {
            failed_at.insert(node, Instant::now())
        };
    }

    /// Any error is `Unavailable`: whatever is wrong between nodes is not the client's doing.
    pub(crate) async fn open(&self, to: NodeId, lane: Lane, call: Call) -> Result<Stream> {
        let address = self.addresses.read().get(&to).cloned();
        let opened = async {
            let transport = self.transport().ok_or_else(|| Error::unavailable("this node has no peer port"))?;
            let address = address.ok_or_else(|| Error::unavailable("its address is not known"))?;
            let route = Some(Route { cluster: self.cluster, from: self.me, to });
            open(&transport, &address, lane, Envelope { route, call }).await
        };
        opened.await.map_err(|error| self.failed(to, &error))
    }

    fn failed(&self, node: NodeId, error: &Error) -> Error {
        self.note_health(node, false);
        Error::unavailable(format!("node {node}: {error}"))
    }

    /// A call with one reply, which may take as long as the peer is alive.
    pub(crate) async fn call<T: DeserializeOwned + Send + 'static>(
        &self,
        to: NodeId,
        lane: Lane,
        call: Call,
    ) -> Result<T> {
        self.watched(to, self.exchange(to, lane, call)).await
    }

    /// A call that a live peer answers at once.
    pub(crate) async fn ask<T: DeserializeOwned + Send + 'static>(&self, to: NodeId, call: Call) -> Result<T> {
        let reply = tokio::time::timeout(PING_TIMEOUT, self.exchange(to, Lane::Control, call)).await;
        reply.unwrap_or_else(|_| Err(self.failed(to, &Error::unavailable("it does not answer"))))
    }

    async fn exchange<T: DeserializeOwned + Send + 'static>(&self, to: NodeId, lane: Lane, call: Call) -> Result<T> {
        let mut stream = self.open(to, lane, call).await?;
        let frame = next_frame(&mut stream).await.map_err(|error| self.failed(to, &error))?;
        self.bytes_received.inc_by(frame.len() as u64);
        let reply: Result<Result<T>> = decode(frame).await;
        reply.flatten().map_err(|error| Error::unavailable(format!("node {to}: {error}")))
    }

    /// Does work with a peer, unless the peer stops answering.
    pub(crate) async fn watched<T>(&self, peer: NodeId, work: impl Future<Output = Result<T>>) -> Result<T> {
        let watch = async {
            loop {
                tokio::time::sleep(PING_EVERY).await;
                self.ask::<()>(peer, Call::Ping).await?;
            }
        };
        tokio::select! {
            biased;
            result = work => result,
            silence = watch => silence,
        }
    }
}

/// Asks the member at this address to let this node in.
pub(crate) async fn join(transport: &Transport, member: &str, token: u64, addresses: Addresses) -> Result<Welcome> {
    let envelope = Envelope { route: None, call: Call::Join { token, addresses } };
    receive(&mut open(transport, member, Lane::Control, envelope).await?).await
}

async fn open(transport: &Transport, address: &str, lane: Lane, envelope: Envelope) -> Result<Stream> {
    let mut stream = transport.open(address, lane).await?;
    stream.send(FORMAT.encode(&envelope)?.into()).await?;
    Ok(stream)
}

pub(crate) fn frame<T: Serialize>(reply: &Result<T>) -> Result<Bytes> {
    FORMAT.encode(reply).map(Bytes::from)
}

pub(crate) async fn send<T: Serialize>(stream: &mut Stream, reply: Result<T>) -> Result<()> {
    let frame = frame(&reply)?;
    drop(reply);
    stream.send(frame).await
}

/// Each item as `Some`, and then `None` or an error.
pub(crate) async fn send_all<T: Serialize>(stream: &mut Stream, mut items: mpsc::Receiver<Result<T>>) -> Result<()> {
    loop {
        let item = items.recv().await.transpose();
        let is_last = !matches!(item, Ok(Some(_)));
        send(stream, item).await?;
        if is_last {
            return Ok(());
        }
    }
}

pub(crate) async fn receive<T: DeserializeOwned + Send + 'static>(stream: &mut Stream) -> Result<T> {
    decode(next_frame(stream).await?).await?
}

async fn next_frame(stream: &mut Stream) -> Result<Bytes> {
    stream.receive().await?.ok_or_else(|| Error::unavailable("the peer hung up"))
}

async fn decode<T: DeserializeOwned + Send + 'static>(frame: Bytes) -> Result<T> {
    if frame.len() <= SMALL_FRAME_BYTES { FORMAT.decode(&frame) } else { blocking(move || FORMAT.decode(&frame)).await }
}
