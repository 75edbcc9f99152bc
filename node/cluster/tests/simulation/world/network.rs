//! A network with delays, limited bandwidth, lost connections and partitions.
//!
//! It behaves as QUIC does from above: a stream's frames arrive in order, a short outage only delays them, and a longer
//! one ends the stream. Frames of different streams overtake each other.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, sleep_until};
use volans_raft::transport::{Channel, Lane, Stream, Transport};
use volans_shared::{Error, Result};

use super::Power;

const IDLE_TIMEOUT: Duration = Duration::from_secs(3);
const RETRANSMISSION: Duration = Duration::from_millis(100);

/// A machine, by its number.
pub(crate) type Address = usize;

#[derive(Clone, Copy, Default)]
pub(crate) struct NetworkFaults {
    /// One way.
    pub(crate) delay: Duration,
    /// Each frame is delayed by up to this much more.
    pub(crate) jitter: Duration,
    /// Of each lane between two machines.
    pub(crate) bytes_per_second: Option<u64>,
    /// The share of frames that are lost together with their stream.
    pub(crate) reset_rate: f64,
}

#[derive(Default)]
pub(crate) struct Network {
    pub(crate) faults: Mutex<NetworkFaults>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    ports: BTreeMap<Address, Port>,
    /// Since when nothing has passed from one machine to another, and how many faults say so.
    cuts: BTreeMap<(Address, Address), (Instant, usize)>,
    /// When each lane will have sent all that it was given.
    busy_until: BTreeMap<(Address, Address, Lane), Instant>,
}

#[derive(Clone)]
struct Port {
    power: Arc<Power>,
    arrivals: mpsc::UnboundedSender<Stream>,
}

impl Network {
    pub(crate) fn name_of(address: Address) -> String {
        format!("machine-{address}:1124")
    }

    pub(super) fn attach(self: &Arc<Self>, address: Address, power: Arc<Power>) -> Arc<dyn Transport> {
        let (sender, arrivals) = mpsc::unbounded_channel();
        self.state.lock().ports.insert(address, Port { power: power.clone(), arrivals: sender });
        Arc::new(Endpoint { network: self.clone(), address, power, arrivals: arrivals.into() })
    }

    /// Blocks one direction, until it has been healed as often as it was cut.
    pub(crate) fn cut(&self, from: Address, to: Address) {
        self.state.lock().cuts.entry((from, to)).or_insert((Instant::now(), 0)).1 += 1;
    }

    pub(crate) fn heal(&self, from: Address, to: Address) {
        let cuts = &mut self.state.lock().cuts;
        cuts.entry((from, to)).and_modify(|(_, count)| *count -= 1);
        cuts.retain(|_, (_, count)| *count > 0);
    }

    fn cut_since(&self, from: Address, to: Address) -> Option<Instant> {
        self.state.lock().cuts.get(&(from, to)).map(|(since, _)| *since)
    }

    fn arrival(&self, from: Address, to: Address, lane: Lane, bytes: usize) -> Arrival {
        let (faults, now) = (*self.faults.lock(), Instant::now());
        let earliest = now + faults.delay + Duration::from_millis(fastrand::u64(..=faults.jitter.as_millis() as u64));
        let (mut state, mut queued_until) = (self.state.lock(), now);
        match faults.bytes_per_second {
            // Small frames pass at once, as under fair queueing.
            Some(rate) if bytes > 2000 => {
                let busy_until = state.busy_until.entry((from, to, lane)).or_insert(now);
                queued_until = now.max(*busy_until) + Duration::from_millis(bytes as u64 / 1000 * 1_000_000 / rate);
                *busy_until = queued_until;
            }
            Some(_) => {}
            None => state.busy_until.clear(),
        }
        Arrival { earliest, queued_until }
    }

    fn is_thin(&self) -> bool {
        self.faults.lock().bytes_per_second.is_some()
    }
}

#[derive(Clone, Copy)]
struct Arrival {
    earliest: Instant,
    /// This counts only while bandwidth is limited. The queues empty at once when the limit ends.
    queued_until: Instant,
}

struct Endpoint {
    network: Arc<Network>,
    address: Address,
    power: Arc<Power>,
    arrivals: tokio::sync::Mutex<mpsc::UnboundedReceiver<Stream>>,
}

impl Endpoint {
    fn reachable_port(&self, to: Address) -> Option<Port> {
        let is_cut = self.network.cut_since(self.address, to).or(self.network.cut_since(to, self.address));
        let port = self.network.state.lock().ports.get(&to).cloned()?;
        let is_up = !self.power.is_cut() && !port.power.is_cut() && !port.arrivals.is_closed();
        // A connection outlives the start of a partition.
        (is_up && is_cut.is_none_or(|since| since.elapsed() < IDLE_TIMEOUT)).then_some(port)
    }
}

#[async_trait]
impl Transport for Endpoint {
    fn local_address(&self) -> String {
        Network::name_of(self.address)
    }

    async fn open(&self, address: &str, lane: Lane) -> Result<Stream> {
        let to = address.strip_prefix("machine-").and_then(|rest| rest.strip_suffix(":1124")?.parse().ok()).unwrap();
        let deadline = Instant::now() + IDLE_TIMEOUT;
        let port = loop {
            match self.reachable_port(to) {
                Some(port) => break port,
                None if Instant::now() < deadline => sleep(RETRANSMISSION).await,
                None => return Err(lost()),
            }
        };
        let ((to_far, from_near), (to_near, from_far)) = (mpsc::unbounded_channel(), mpsc::unbounded_channel());
        let end = |local, remote, power: &Arc<Power>, remote_power: &Arc<Power>, outbox, inbox| {
            let (network, power, remote_power) = (self.network.clone(), power.clone(), remote_power.clone());
            let link = Link { network, local, remote, lane, power, remote_power };
            Stream::new(End { link, outbox, inbox, next: None, is_broken: false })
        };
        port.arrivals.send(end(to, self.address, &port.power, &self.power, to_near, from_near)).map_err(|_| lost())?;
        Ok(end(self.address, to, &self.power, &port.power, to_far, from_far))
    }

    async fn accept(&self) -> Option<Stream> {
        self.arrivals.lock().await.recv().await
    }

    async fn close(&self) {
        // The machine may have crashed, and started again with a new port.
        let ports = &mut self.network.state.lock().ports;
        ports.retain(|address, port| *address != self.address || !Arc::ptr_eq(&port.power, &self.power));
    }
}

struct Link {
    network: Arc<Network>,
    local: Address,
    remote: Address,
    lane: Lane,
    power: Arc<Power>,
    remote_power: Arc<Power>,
}

impl Link {
    fn is_dead(&self) -> bool {
        let cuts = [self.network.cut_since(self.local, self.remote), self.network.cut_since(self.remote, self.local)];
        let is_silent = cuts.into_iter().chain([self.remote_power.cut_at()]).flatten();
        self.power.is_cut() || is_silent.min().is_some_and(|since| since.elapsed() >= IDLE_TIMEOUT)
    }

    async fn dies(&self) {
        while !self.is_dead() {
            sleep(IDLE_TIMEOUT / 3).await;
        }
    }

    async fn delivers(&self, at: Arrival) {
        sleep_until(at.earliest).await;
        let is_queued = || Instant::now() < at.queued_until && self.network.is_thin();
        while is_queued() || self.network.cut_since(self.remote, self.local).is_some() {
            sleep(RETRANSMISSION).await;
        }
    }
}

/// A frame or a reset, and when it arrives.
type Packet = (Arrival, Result<Bytes>);

struct End {
    link: Link,
    outbox: mpsc::UnboundedSender<Packet>,
    inbox: mpsc::UnboundedReceiver<Packet>,
    next: Option<Packet>,
    is_broken: bool,
}

#[async_trait]
impl Channel for End {
    async fn send(&mut self, frame: Bytes) -> Result<()> {
        let Link { network, local, remote, lane, .. } = &self.link;
        if self.is_broken || self.link.is_dead() {
            return Err(lost());
        }
        self.is_broken = fastrand::f64() < network.faults.lock().reset_rate;
        let at = network.arrival(*local, *remote, *lane, frame.len());
        self.outbox.send((at, if self.is_broken { Err(lost()) } else { Ok(frame) })).map_err(|_| lost())
    }

    async fn receive(&mut self) -> Result<Option<Bytes>> {
        let Self { link, inbox, next, is_broken, .. } = self;
        if *is_broken {
            return Err(lost());
        }
        let arrives = async {
            if next.is_none() {
                *next = inbox.recv().await;
            }
            match next {
                Some((at, _)) => link.delivers(*at).await,
                // A machine that has crashed cannot hang up.
                None if link.remote_power.is_cut() => std::future::pending().await,
                None => {}
            }
            next.take().map(|(_, frame)| frame).transpose()
        };
        let received = tokio::select! {
            biased;
            frame = arrives => frame,
            () = link.dies() => Err(lost()),
        };
        *is_broken = received.is_err();
        received
    }

    async fn abandoned(&mut self) {
        tokio::select! {
            biased;
            () = self.outbox.closed() => {}
            () = self.link.dies() => {}
        }
    }
}

fn lost() -> Error {
    Error::unavailable("the connection was lost")
}
