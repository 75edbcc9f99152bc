//! A UDP relay that stands between the nodes.
//!
//! Each node advertises a *front*: a port of the relay. A packet from node A to B's front is passed to B from A's
//! front. So nodes see only fronts, and the relay knows both ends of every packet, in either direction.

use std::collections::{BTreeMap, HashMap};
use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use socket2::SockRef;

/// How often an idle front looks whether the network is gone.
const IDLE_WAIT: Duration = Duration::from_millis(100);
const SOCKET_BUFFER: usize = 4 << 20;

/// What befalls the packets from one node to another.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Link {
    /// The share that is lost.
    pub loss: f64,
    /// The others wait between half of this and all of it, and so overtake each other.
    pub delay: Duration,
}

impl Link {
    pub const CUT: Self = Self { loss: 1.0, delay: Duration::ZERO };
}

/// Nodes are numbered from 0, in the order in which they were attached.
#[derive(Default)]
pub struct Network(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    nodes: Vec<Attachment>,
    links: HashMap<(usize, usize), Link>,
    bytes: HashMap<(usize, usize), u64>,
}

struct Attachment {
    address: SocketAddr,
    front: Arc<UdpSocket>,
}

impl Network {
    /// Gives the front of the node that listens at `address`.
    pub(crate) fn attach(&self, address: SocketAddr) -> SocketAddr {
        let front = Arc::new(UdpSocket::bind("127.0.0.1:0").expect("a free port"));
        SockRef::from(&*front).set_recv_buffer_size(SOCKET_BUFFER).ok();
        let mut state = self.0.lock();
        let (network, node) = (Arc::downgrade(&self.0), state.nodes.len());
        state.nodes.push(Attachment { address, front: front.clone() });
        let advertised = front.local_addr().expect("a bound socket");
        thread::spawn(move || relay(&network, node, address, &front));
        advertised
    }

    /// Sets one direction of one link.
    pub fn set(&self, from: usize, to: usize, link: Link) {
        self.0.lock().links.insert((from, to), link);
    }

    /// Sets the links that `chosen(from, to)` picks.
    pub fn set_where(&self, link: Link, chosen: impl Fn(usize, usize) -> bool) {
        let nodes = self.0.lock().nodes.len();
        let pairs = (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to)));
        pairs.filter(|&(from, to)| from != to && chosen(from, to)).for_each(|(from, to)| self.set(from, to, link));
    }

    /// Cuts these nodes off from the others, both ways. Clients still reach them.
    pub fn isolate(&self, side: &[usize]) {
        self.set_where(Link::CUT, |from, to| side.contains(&from) != side.contains(&to));
    }

    pub fn heal(&self) {
        self.0.lock().links.clear();
    }

    /// The bytes passed on so far, over the links that `chosen(from, to)` picks.
    pub fn bytes(&self, chosen: impl Fn(usize, usize) -> bool) -> u64 {
        self.0.lock().bytes.iter().filter(|((from, to), _)| chosen(*from, *to)).map(|(_, bytes)| bytes).sum()
    }
}

impl State {
    /// The front to send a packet from and how long to hold it, unless it is lost.
    fn admit(&mut self, source: SocketAddr, to: usize, bytes: usize, random: &mut fastrand::Rng) -> Option<Passage> {
        let from = self.nodes.iter().position(|node| node.address == source)?;
        let link = self.links.get(&(from, to)).copied().unwrap_or_default();
        if random.f64() < link.loss {
            return None;
        }
        *self.bytes.entry((from, to)).or_default() += bytes as u64;
        Some((self.nodes[from].front.clone(), link.delay.mul_f64(0.5 + random.f64() / 2.0)))
    }
}

type Passage = (Arc<UdpSocket>, Duration);

/// Passes on what arrives at one node's front, for as long as the network exists.
fn relay(network: &Weak<Mutex<State>>, node: usize, address: SocketAddr, front: &UdpSocket) {
    let mut random = fastrand::Rng::with_seed(node as u64);
    let mut held: BTreeMap<Instant, Vec<_>> = BTreeMap::new();
    let mut buffer = vec![0; 1 << 16];
    while let Some(network) = network.upgrade() {
        let wait = held.keys().next().map_or(IDLE_WAIT, |due| due.saturating_duration_since(Instant::now()));
        front.set_read_timeout(Some(wait.clamp(Duration::from_millis(1), IDLE_WAIT))).expect("a timeout above zero");
        if let Ok((length, source)) = front.recv_from(&mut buffer)
            && let Some((sender, delay)) = network.lock().admit(source, node, length, &mut random)
        {
            held.entry(Instant::now() + delay).or_default().push((sender, buffer[..length].to_vec()));
        }
        while let Some(due) = held.first_entry().filter(|due| *due.key() <= Instant::now()) {
            for (sender, packet) in due.remove() {
                // A packet to a dead node is lost like any other.
                sender.send_to(&packet, address).ok();
            }
        }
    }
}
