//! Calls between the nodes of a cluster.
//!
//! A call is a stream of its own: a [`Header`], the call, and then replies that each hold a `Result`. No call has a
//! fixed timeout. It may take as long as its peer goes on answering pings, so a large message on a thin link arrives,
//! and a dead peer is given up on in about a second.

mod frames;
mod monitor;
mod serve;
mod starts;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};
use volans_store::Folder;

pub(crate) use self::frames::encode;
pub use self::frames::{decode, frame, next_frame, receive, send, send_all};
use self::monitor::Health;
pub(crate) use self::serve::GroupService;
pub use self::serve::Incoming;
use self::starts::{Start, Starts};
use crate::pace::Pace;
use crate::transport::{Lane, Stream, Transport};
use crate::{GroupId, NodeId};

/// The longest that a live peer takes over a question that needs no work.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(1);

#[derive(Serialize, Deserialize)]
struct Header {
    /// Absent while the sender is joining.
    route: Option<Route>,
    service: Service,
}

/// A machine that lost its disk comes back under a new id, and so refuses what was meant for its former self.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Route {
    cluster: u64,
    from: NodeId,
    to: NodeId,
}

/// Who a call is for. Sent by position: add new services at the end.
#[derive(Clone, Copy, Serialize, Deserialize)]
enum Service {
    Ping,
    Introduce,
    /// With the starts of both nodes, as the sender knows them.
    Group {
        group: GroupId,
        from: Start,
        to: Start,
    },
    Application,
}

type IsRemoved = Box<dyn Fn(NodeId) -> bool + Send + Sync>;

/// This node's view of the other nodes, and its way to them.
pub struct Peers {
    /// Absent in local mode, and once closed.
    transport: RwLock<Option<Arc<dyn Transport>>>,
    /// Absent in local mode.
    starts: Option<Starts>,
    cluster: u64,
    me: NodeId,
    addresses: RwLock<BTreeMap<NodeId, String>>,
    is_removed: RwLock<IsRemoved>,
    health: Mutex<BTreeMap<NodeId, Health>>,
    groups: RwLock<BTreeMap<GroupId, Weak<dyn GroupService>>>,
    pace: Arc<Pace>,
    has_port_failed: AtomicBool,
    bytes_received: AtomicU64,
}

impl Peers {
    /// Records this start in the folder, which blocks. The `known` addresses serve until [`learn`](Self::learn).
    pub fn new(
        transport: Option<Arc<dyn Transport>>,
        cluster: u64,
        me: NodeId,
        known: Vec<(NodeId, String)>,
        folder: Arc<Folder>,
    ) -> Result<Arc<Self>> {
        Ok(Arc::new(Self {
            starts: transport.is_some().then(|| Starts::begin(folder)).transpose()?,
            transport: RwLock::new(transport),
            cluster,
            me,
            addresses: RwLock::new(known.into_iter().collect()),
            is_removed: RwLock::new(Box::new(|_| false)),
            health: Mutex::default(),
            groups: RwLock::default(),
            pace: Arc::new(Pace::new()),
            has_port_failed: AtomicBool::new(false),
            bytes_received: AtomicU64::new(0),
        }))
    }

    pub fn me(&self) -> NodeId {
        self.me
    }

    pub fn cluster(&self) -> u64 {
        self.cluster
    }

    /// Takes in the members' addresses. Nodes that were removed from the cluster are forgotten, and their calls refused.
    pub fn learn(
        &self,
        addresses: impl IntoIterator<Item = (NodeId, String)>,
        is_removed: impl Fn(NodeId) -> bool + Send + Sync + 'static,
    ) {
        let mut known = self.addresses.write();
        known.retain(|&node, _| !is_removed(node));
        known.extend(addresses);
        *self.is_removed.write() = Box::new(is_removed);
    }

    /// The nodes whose addresses are known, which may include this one.
    pub fn known(&self) -> Vec<NodeId> {
        self.addresses.read().keys().copied().collect()
    }

    /// Stretches a timeout that suits a fast network and fast disks to suit the measured ones.
    pub fn patience(&self, base: Duration) -> Duration {
        base.saturating_mul(self.pace.slowdown())
    }

    /// The bytes of replies to [`call`](Self::call) and [`ask`](Self::ask), and to Raft's calls.
    pub fn bytes_received(&self) -> u64 {
        self.bytes_received.load(Ordering::Relaxed)
    }

    /// Why this node cannot take part in its cluster, if it cannot.
    pub fn fault(&self) -> Option<Error> {
        if self.has_port_failed.load(Ordering::SeqCst) {
            return Some(Error::unavailable("the peer port has failed: restart this node"));
        }
        self.check_folder().err()
    }

    /// Releases the peer port, even if handles to this live on.
    pub async fn close(&self) {
        let transport = self.transport.write().take();
        if let Some(transport) = transport {
            transport.close().await;
        }
    }

    /// Sends a call, and returns the stream for its replies.
    ///
    /// Any error of a call is `Unavailable`, since whatever is wrong between nodes is not the client's doing.
    pub async fn open(&self, to: NodeId, lane: Lane, call: &impl Serialize) -> Result<Stream> {
        self.watched(to, self.open_service(to, lane, Service::Application, encode(call)?)).await
    }

    /// A call with one reply, which may take as long as the peer is alive.
    pub async fn call<T>(&self, to: NodeId, lane: Lane, call: &impl Serialize) -> Result<T>
    where
        T: DeserializeOwned + Send + 'static,
    {
        self.watched(to, self.exchange(to, lane, Service::Application, encode(call)?)).await
    }

    /// A call that a live peer answers at once.
    pub async fn ask<T: DeserializeOwned + Send + 'static>(&self, to: NodeId, call: &impl Serialize) -> Result<T> {
        self.promptly(to, self.exchange(to, Lane::Control, Service::Application, encode(call)?)).await
    }

    pub(crate) fn pace(&self) -> &Arc<Pace> {
        &self.pace
    }

    /// Fails if this node's folder is known to be an older copy.
    pub(crate) fn check_folder(&self) -> Result<()> {
        self.starts.as_ref().map_or(Ok(()), Starts::check)
    }

    pub(crate) fn register(&self, group: GroupId, service: Weak<dyn GroupService>) {
        self.groups.write().insert(group, service);
    }

    pub(crate) async fn open_group(&self, to: NodeId, lane: Lane, group: GroupId, call: Bytes) -> Result<Stream> {
        self.open_service(to, lane, self.group_service(to, group)?, call).await
    }

    pub(crate) async fn call_group<T>(&self, to: NodeId, lane: Lane, group: GroupId, call: Bytes) -> Result<T>
    where
        T: DeserializeOwned + Send + 'static,
    {
        self.watched(to, self.exchange(to, lane, self.group_service(to, group)?, call)).await
    }

    fn group_service(&self, to: NodeId, group: GroupId) -> Result<Service> {
        let starts = self.starts()?;
        starts.check()?;
        let last_start = starts.last_start_of(to).ok_or_else(|| not_introduced(to))?;
        Ok(Service::Group { group, from: starts.current(), to: last_start })
    }

    fn starts(&self) -> Result<&Starts> {
        self.starts.as_ref().ok_or_else(no_port)
    }

    async fn promptly<T>(&self, to: NodeId, work: impl Future<Output = Result<T>>) -> Result<T> {
        let reply = tokio::time::timeout(self.patience(ANSWER_TIMEOUT), work).await;
        reply.unwrap_or_else(|_| Err(self.failed(to, "it does not answer")))
    }

    async fn open_service(&self, to: NodeId, lane: Lane, service: Service, call: Bytes) -> Result<Stream> {
        let (transport, address) = (self.transport.read().clone(), self.addresses.read().get(&to).cloned());
        let opened = async {
            let transport = transport.ok_or_else(no_port)?;
            let address = address.ok_or_else(|| Error::unavailable("its address is not known"))?;
            let route = Some(Route { cluster: self.cluster, from: self.me, to });
            open(&*transport, &address, lane, Header { route, service }, call).await
        };
        opened.await.map_err(|error| self.failed(to, error))
    }

    async fn exchange<T>(&self, to: NodeId, lane: Lane, service: Service, call: Bytes) -> Result<T>
    where
        T: DeserializeOwned + Send + 'static,
    {
        let mut stream = self.open_service(to, lane, service, call).await?;
        let frame = next_frame(&mut stream).await.map_err(|error| self.failed(to, error))?;
        if matches!(service, Service::Application | Service::Group { .. }) {
            self.bytes_received.fetch_add(frame.len() as u64, Ordering::Relaxed);
        }
        let reply: Result<Result<T>> = decode(frame).await;
        reply.flatten().map_err(|error| Error::unavailable(format!("node {to}: {error}")))
    }
}

/// A call from a node that is not a member yet. Its errors keep their kinds.
pub async fn call_unjoined<T>(transport: &dyn Transport, address: &str, call: &impl Serialize) -> Result<T>
where
    T: DeserializeOwned + Send + 'static,
{
    let header = Header { route: None, service: Service::Application };
    receive(&mut open(transport, address, Lane::Control, header, encode(call)?).await?).await
}

async fn open(transport: &dyn Transport, address: &str, lane: Lane, header: Header, call: Bytes) -> Result<Stream> {
    let mut stream = transport.open(address, lane).await?;
    stream.send(encode(&header)?).await?;
    stream.send(call).await?;
    Ok(stream)
}

fn no_port() -> Error {
    Error::unavailable("this node has no peer port")
}

fn not_introduced(peer: NodeId) -> Error {
    Error::unavailable(format!("the latest start of node {peer} is not confirmed yet"))
}
