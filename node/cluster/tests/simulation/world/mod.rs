//! The simulated world that real nodes run in: machines, disks, a network and threads, all on tokio's paused clock.

mod disk;
mod durability;
mod machine;
mod network;
mod power;
mod run;
mod threads;

use std::cell::{Cell, RefCell};
use std::fmt::Display;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep};
use volans_cluster::Request;
use volans_shared::api::ClusterStatus;

pub(crate) use self::disk::{DiskFaults, SimulatedDisk};
pub(crate) use self::machine::Machine;
pub(crate) use self::network::{Address, Network, NetworkFaults};
use self::power::Power;
pub(crate) use self::run::{simulate, try_simulate};
use self::threads::Threads;

/// How long anything may take once nothing stands in its way.
const PATIENCE: Duration = Duration::from_secs(120);

pub(crate) struct World {
    pub(crate) network: Arc<Network>,
    pub(crate) threads: Rc<Threads>,
    /// The machines that are in the cluster, or on their way in or out.
    machines: RefCell<Vec<Rc<Machine>>>,
    next_address: Cell<Address>,
    began: Instant,
    /// What the faults did and what the clients saw, with the times.
    trace: Rc<RefCell<Vec<String>>>,
}

impl World {
    fn new(threads: Rc<Threads>, trace: Rc<RefCell<Vec<String>>>) -> Self {
        let (network, machines, next_address) = <(Arc<Network>, _, _)>::default();
        network.faults.lock().jitter = Duration::from_millis(2);
        Self { network, threads, machines, next_address, began: Instant::now(), trace }
    }

    pub(crate) fn note(&self, event: impl Display) {
        let line = format!("{:8.3} {event}", self.began.elapsed().as_secs_f64());
        tracing::warn!(target: "simulation", "{line}");
        self.trace.borrow_mut().push(line);
    }

    pub(crate) fn machines(&self) -> Vec<Rc<Machine>> {
        self.machines.borrow().clone()
    }

    pub(crate) fn any_machine(&self) -> Rc<Machine> {
        fastrand::choice(self.machines()).unwrap()
    }

    /// Starts a node that joins the cluster, or founds it if it is the first.
    pub(crate) fn add_machine(&self, zone: Option<&str>) -> Rc<Machine> {
        let address = self.next_address.replace(self.next_address.get() + 1);
        let join = self.machines().first().map(|first| first.address);
        let machine = Machine::start(address, join, zone.map(str::to_owned), self.network.clone(), self.began);
        self.machines.borrow_mut().push(machine.clone());
        machine
    }

    /// Starts a cluster, and waits until it has settled.
    pub(crate) async fn cluster_of(&self, size: usize) -> Vec<Rc<Machine>> {
        let machines = (0..size).map(|_| self.add_machine(None)).collect();
        self.settle().await;
        machines
    }

    /// Removes a machine's node from the cluster, through any other, and then turns the machine off.
    pub(crate) async fn remove(&self, machine: &Rc<Machine>, id: u64) {
        let is_removed = async || {
            let other = fastrand::choice(self.others_than(machine)).unwrap();
            let removed = other.call(async |node| node.remove_node(id, &Request::new(Duration::from_secs(5))).await);
            match removed.await {
                Ok(()) => true,
                Err(error) => error.kind == volans_shared::ErrorKind::NotFound,
            }
        };
        until("a node to be removed", is_removed).await;
        self.machines.replace(self.others_than(machine));
        machine.crash();
    }

    pub(crate) fn others_than(&self, machine: &Machine) -> Vec<Rc<Machine>> {
        self.machines().into_iter().filter(|other| other.address != machine.address).collect()
    }

    /// The cluster's status, if it has settled with a node on each machine and no other.
    pub(crate) async fn settled_status(&self) -> Option<ClusterStatus> {
        let status = self.any_machine().call(async |node| Ok(node.status().await)).await.ok()?;
        let mut ids: Vec<u64> =
            self.machines().iter().map(|machine| Some(machine.node()?.id())).collect::<Option<_>>()?;
        ids.sort_unstable();
        let has_all = status.nodes.iter().filter(|node| node.up).map(|node| node.id).eq(ids.iter().copied());
        (status.settled && has_all && status.nodes.len() == ids.len()).then_some(status)
    }

    pub(crate) async fn settle(&self) -> ClusterStatus {
        let deadline = Instant::now() + PATIENCE;
        while Instant::now() < deadline {
            if let Some(status) = self.settled_status().await {
                return status;
            }
            sleep(Duration::from_millis(250)).await;
        }
        let mut report = String::new();
        for machine in self.machines() {
            let status = machine.call(async |node| Ok((node.health().await, node.status().await))).await;
            let view = status.map(|(health, status)| (status.node, health, status.groups));
            report += &format!("\nmachine {}: {view:?} {:?}", machine.address, machine.last_start_error.borrow());
        }
        panic!("the cluster does not settle:{report}");
    }
}

/// Waits for a condition, and fails the simulation if it does not come to hold.
pub(crate) async fn until(what: &str, mut holds: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds().await {
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        sleep(Duration::from_millis(50)).await;
    }
}

/// A random time in a range of milliseconds.
pub(crate) fn millis(range: std::ops::Range<u64>) -> Duration {
    Duration::from_millis(fastrand::u64(range))
}
