//! A machine: a disk, a clock, an address, and a supervisor that keeps a node running on them.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use tokio::task::spawn_local;
use tokio::time::{Instant, sleep, timeout};
use volans_cluster::transport::Secret;
use volans_cluster::{Node, PeerSettings, Settings};
use volans_shared::{Error, Result};

use super::{Address, DiskFaults, Network, Power, SimulatedDisk, until};

/// The wall clock's time when a simulation begins: the start of 2030.
const EPOCH_MILLIS: i64 = 1_893_456_000_000;
const RESTART_PAUSE: Duration = Duration::from_millis(300);
const CALL_TIMEOUT: Duration = Duration::from_secs(200);

pub(crate) struct Machine {
    pub(crate) address: Address,
    /// The machine that it joins through, while its folder is empty.
    pub(crate) join: Cell<Option<Address>>,
    /// How many milliseconds its wall clock is ahead.
    pub(crate) clock_error: Arc<AtomicI64>,
    pub(crate) last_start_error: RefCell<Option<Error>>,
    disk: RefCell<Arc<SimulatedDisk>>,
    node: RefCell<Option<(Node, Arc<Power>)>>,
    /// How many faults want it stopped.
    holds: Cell<usize>,
    is_running: Cell<bool>,
    zone: Option<String>,
    settings: Settings,
    network: Arc<Network>,
}

impl Machine {
    pub(super) fn start(
        address: Address,
        join: Option<Address>,
        zone: Option<String>,
        network: Arc<Network>,
        began: Instant,
    ) -> Rc<Self> {
        let clock_error = Arc::new(AtomicI64::new(0));
        let error = clock_error.clone();
        let clock = Arc::new(move || EPOCH_MILLIS + began.elapsed().as_millis() as i64 + error.load(Ordering::Relaxed));
        let settings = Settings { memory: 256 << 20, clock, ..Settings::new("") };
        let (disk, join) = (RefCell::new(SimulatedDisk::empty()), Cell::new(join));
        let (last_start_error, node, holds, is_running) = Default::default();
        let machine = Rc::new(Self {
            address,
            join,
            clock_error,
            last_start_error,
            disk,
            node,
            holds,
            is_running,
            zone,
            settings,
            network,
        });
        spawn_local(machine.clone().supervise());
        machine
    }

    /// Its disk as it is now, which after a crash is what the crash has left.
    pub(crate) fn disk(&self) -> Arc<SimulatedDisk> {
        let mut disk = self.disk.borrow_mut();
        if disk.power.is_cut() {
            let remains = disk.crash();
            *remains.faults.lock() = DiskFaults { steps_to_crash: None, ..*disk.faults.lock() };
            *disk = remains;
        }
        disk.clone()
    }

    pub(crate) fn change_disk_faults(&self, change: impl FnOnce(&mut DiskFaults)) {
        change(&mut self.disk().faults.lock());
    }

    /// Cuts the power, and puts another disk in.
    pub(crate) fn replace_disk(&self, disk: Arc<SimulatedDisk>) {
        self.disk.replace(disk).crash();
    }

    pub(crate) fn node(&self) -> Option<Node> {
        self.node.borrow().as_ref().filter(|(_, power)| !power.is_cut()).map(|(node, _)| node.clone())
    }

    /// A client's call. If the node stops or crashes first, the client never learns the outcome.
    pub(crate) async fn call<T>(&self, call: impl AsyncFnOnce(&Node) -> Result<T>) -> Result<T> {
        let (node, power) = self.node.borrow().clone().ok_or_else(|| Error::unavailable("the node is down"))?;
        let result = tokio::select! {
            biased;
            () = power.until_cut() => None,
            result = timeout(CALL_TIMEOUT, call(&node)) => result.ok().filter(|_| !power.is_cut()),
        };
        result.unwrap_or_else(|| Err(Error::unavailable("the node gave no answer")))
    }

    /// Cuts the power, and keeps the node down until it is released.
    pub(crate) fn crash(&self) {
        self.holds.update(|holds| holds + 1);
        self.disk().crash();
    }

    /// Stops the node in good order, and keeps it down until it is released.
    pub(crate) async fn stop(&self) {
        self.holds.update(|holds| holds + 1);
        until("a node to stop", async || !self.is_running.get()).await;
    }

    pub(crate) fn release(&self) {
        self.holds.update(|holds| holds - 1);
    }

    async fn supervise(self: Rc<Self>) {
        loop {
            if self.holds.get() == 0 {
                self.is_running.set(true);
                let power = self.disk().power.clone();
                // A node that has crashed is cut off from its disk and the network, and left to wind down by itself.
                tokio::select! {
                    biased;
                    () = power.until_cut() => {}
                    ended = spawn_local(self.clone().run_node(self.disk())) => ended.unwrap(),
                }
                self.node.take();
                self.is_running.set(false);
            }
            sleep(RESTART_PAUSE).await;
        }
    }

    async fn run_node(self: Rc<Self>, disk: Arc<SimulatedDisk>) {
        let (power, join) = (disk.power.clone(), self.join.get().map(Network::name_of));
        if power.is_cut() {
            return;
        }
        let secret = Secret::parse(&"unused".repeat(6)).unwrap();
        let peers = Some(PeerSettings { listen: ([127, 0, 0, 1], 0).into(), advertise: None, secret, join });
        let settings = Settings { data: disk.folder(), disk: disk.clone(), peers, ..self.settings.clone() };
        let transport = self.network.attach(self.address, power.clone());
        let node = match Node::open(settings, self.zone.clone(), Some(transport)).await {
            Ok(node) => node,
            Err(_) if power.is_cut() => return,
            Err(error) => return drop(self.last_start_error.replace(Some(error))),
        };
        if !power.is_cut() {
            self.last_start_error.take();
            self.node.replace(Some((node.clone(), power.clone())));
        }
        while self.holds.get() == 0 && !power.is_cut() {
            sleep(RESTART_PAUSE / 3).await;
        }
        node.close().await;
    }
}
