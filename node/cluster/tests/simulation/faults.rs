//! The faults that a seed injects. They overlap, and each undoes itself after a while.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use futures::future::join_all;
use tokio::task::spawn_local;
use tokio::time::sleep;

use crate::world::{Address, Machine, NetworkFaults, SimulatedDisk, World, millis, until};

const YEAR_MILLIS: i64 = 365 * 24 * 3600 * 1000;
const MAX_MACHINES: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fault {
    Crash,
    /// The power is cut between two steps of the disk's work, and perhaps again while the node recovers.
    CrashMidWrite,
    /// Every machine loses its power at once.
    Blackout,
    Restart,
    /// The machines are split into two sides.
    Partition,
    /// Two machines cannot talk, though both can talk to the rest.
    BrokenLink,
    /// A machine can send and not hear, or hear and not send.
    OneWay,
    Delay,
    ThinLinks,
    LostConnections,
    SlowDisk,
    FullDisk,
    DiskErrors,
    /// Blocking work, such as applying entries, finds no thread or panics.
    FailingThreads,
    ClockJump,
    Join,
    Drain,
    /// A machine comes back with an empty disk.
    Replacement,
    /// A node joins and is drained again while a link is broken, so groups return to nodes that they have just left.
    Visit,
}

impl Fault {
    pub(crate) const ALL: [Self; 19] = [
        Self::Crash,
        Self::CrashMidWrite,
        Self::Blackout,
        Self::Restart,
        Self::Partition,
        Self::BrokenLink,
        Self::OneWay,
        Self::Delay,
        Self::ThinLinks,
        Self::LostConnections,
        Self::SlowDisk,
        Self::FullDisk,
        Self::DiskErrors,
        Self::FailingThreads,
        Self::ClockJump,
        Self::Join,
        Self::Drain,
        Self::Replacement,
        Self::Visit,
    ];
}

/// Injects this many faults, and returns them once all have ended.
///
/// Each seed draws from a few kinds only. That finds more than mixing all kinds, some of which hide others' effects.
pub(crate) async fn inject(world: &Rc<World>, count: usize) -> Vec<Fault> {
    let nemesis = Rc::new(Nemesis { world: world.clone(), is_changing_members: Cell::new(false) });
    let mut kinds = fastrand::choose_multiple(Fault::ALL, fastrand::usize(3..8));
    kinds.push(fastrand::choice([Fault::Crash, Fault::Partition, Fault::BrokenLink]).unwrap());
    let (mut injected, mut running) = (Vec::new(), Vec::new());
    while injected.len() < count {
        let (fault, machine) = (kinds[fastrand::usize(..kinds.len())], world.any_machine());
        if nemesis.prepare(fault).await {
            injected.push(fault);
            running.push(spawn_local(nemesis.clone().run(fault, machine)));
            sleep(millis(50..1300)).await;
        }
    }
    join_all(running).await.into_iter().for_each(Result::unwrap);
    injected
}

struct Nemesis {
    world: Rc<World>,
    /// Members change one at a time, as a careful operator would have it.
    is_changing_members: Cell<bool>,
}

impl Nemesis {
    /// False if the fault would be more than the cluster promises to survive.
    async fn prepare(&self, fault: Fault) -> bool {
        let size = self.world.machines().len();
        let fits = match fault {
            Fault::Join | Fault::Visit => size < MAX_MACHINES,
            Fault::Drain | Fault::Replacement => size >= 3,
            _ => return true,
        };
        // A disk may be lost only while every group has all of its copies.
        let is_allowed = fits
            && !self.is_changing_members.get()
            && (fault != Fault::Replacement || self.world.settled_status().await.is_some());
        self.is_changing_members.update(|is_changing| is_changing || is_allowed);
        is_allowed
    }

    async fn run(self: Rc<Self>, fault: Fault, machine: Rc<Machine>) {
        let (world, a_while) = (&self.world, sleep(millis(300..4500)));
        let others = world.others_than(&machine);
        world.note(format_args!("{fault:?} begins at machine {}", machine.address));
        match fault {
            Fault::Crash => crash_for(std::slice::from_ref(&machine), millis(0..4000)).await,
            Fault::Blackout => crash_for(&world.machines(), millis(0..1000)).await,
            Fault::CrashMidWrite => {
                for _ in 0..fastrand::u32(1..=2) {
                    machine.change_disk_faults(|faults| faults.steps_to_crash = Some(fastrand::u32(..30)));
                    let power = machine.disk().power.clone();
                    tokio::time::timeout(Duration::from_secs(3), power.until_cut()).await.ok();
                }
                crash_if_armed(&machine);
            }
            Fault::Restart => {
                machine.stop().await;
                sleep(millis(0..2000)).await;
                machine.release();
            }
            Fault::Partition => {
                let (near, far): (Vec<_>, Vec<_>) =
                    others.iter().map(|other| other.address).partition(|_| fastrand::u8(..4) == 0);
                self.cut_during(both_ways(&[near, vec![machine.address]].concat(), &far), a_while).await;
            }
            Fault::BrokenLink => self.cut_during(self.any_link(), sleep(millis(1000..8000))).await,
            Fault::OneWay => {
                let (me, is_deaf) = (machine.address, fastrand::bool());
                let links = others.iter().map(|other| if is_deaf { (other.address, me) } else { (me, other.address) });
                self.cut_during(links.collect(), a_while).await;
            }
            Fault::Delay => {
                let (delay, jitter) = (millis(0..250), millis(1..300));
                self.degrade_during(|faults| (faults.delay, faults.jitter) = (delay, jitter), a_while).await;
            }
            Fault::ThinLinks => self.degrade_during(|faults| faults.bytes_per_second = Some(20_000), a_while).await,
            Fault::LostConnections => self.degrade_during(|faults| faults.reset_rate = 0.1, a_while).await,
            Fault::SlowDisk => {
                let slow = if fastrand::bool() { world.machines() } else { vec![machine.clone()] };
                let set = |time| slow.iter().for_each(|slow| slow.change_disk_faults(|faults| faults.sync_time = time));
                set(millis(10..400));
                a_while.await;
                set(Duration::ZERO);
            }
            Fault::FullDisk => {
                let capacity = machine.disk().used_bytes() + fastrand::choice([0, 64 << 10, 8 << 20]).unwrap();
                machine.change_disk_faults(|faults| faults.capacity = Some(capacity));
                a_while.await;
                machine.change_disk_faults(|faults| faults.capacity = None);
            }
            Fault::DiskErrors => {
                machine.change_disk_faults(|faults| faults.error_rate = 0.02);
                a_while.await;
                machine.change_disk_faults(|faults| faults.error_rate = 0.0);
            }
            Fault::FailingThreads => {
                world.threads.failure_rate.set(0.03);
                a_while.await;
                world.threads.failure_rate.set(0.0);
            }
            Fault::ClockJump => {
                machine.clock_error.store(fastrand::i64(-YEAR_MILLIS..YEAR_MILLIS), Ordering::Relaxed);
                a_while.await;
                machine.clock_error.store(0, Ordering::Relaxed);
            }
            Fault::Join | Fault::Drain | Fault::Replacement | Fault::Visit => {
                self.change_members(fault, &machine).await;
                self.is_changing_members.set(false);
            }
        }
        world.note(format_args!("{fault:?} ends at machine {}", machine.address));
    }

    async fn change_members(&self, fault: Fault, machine: &Rc<Machine>) {
        let world = &self.world;
        match fault {
            Fault::Join => drop(id_of(&world.add_machine(None)).await),
            Fault::Drain => world.remove(machine, id_of(machine).await).await,
            Fault::Replacement => {
                machine.join.set(Some(world.others_than(machine)[0].address));
                machine.replace_disk(SimulatedDisk::empty());
                world.settle().await;
            }
            _ => {
                let link = self.any_link();
                let visit = async {
                    sleep(millis(500..3000)).await;
                    let visitor = world.add_machine(None);
                    let id = id_of(&visitor).await;
                    sleep(millis(1000..4000)).await;
                    world.remove(&visitor, id).await;
                };
                tokio::join!(biased; visit, self.cut_during(link, sleep(Duration::from_secs(10))));
            }
        }
    }

    fn any_link(&self) -> Vec<(Address, Address)> {
        let ends = fastrand::choose_multiple(self.world.machines(), 2);
        both_ways(&[ends[0].address], &[ends[1].address])
    }

    async fn cut_during(&self, links: Vec<(Address, Address)>, time: impl Future<Output = ()>) {
        self.world.note(format_args!("the links {links:?} are cut"));
        links.iter().for_each(|&(from, to)| self.world.network.cut(from, to));
        time.await;
        links.iter().for_each(|&(from, to)| self.world.network.heal(from, to));
    }

    async fn degrade_during(&self, degrade: impl FnOnce(&mut NetworkFaults), time: impl Future<Output = ()>) {
        degrade(&mut self.world.network.faults.lock());
        time.await;
        *self.world.network.faults.lock() = NetworkFaults { jitter: millis(1..4), ..NetworkFaults::default() };
    }
}

fn both_ways(near: &[Address], far: &[Address]) -> Vec<(Address, Address)> {
    near.iter().flat_map(|&one| far.iter().flat_map(move |&other| [(one, other), (other, one)])).collect()
}

async fn crash_for(machines: &[Rc<Machine>], time: Duration) {
    machines.iter().for_each(|machine| machine.crash());
    sleep(time).await;
    machines.iter().for_each(|machine| machine.release());
}

/// A node that wrote too little to reach its crash has it now.
fn crash_if_armed(machine: &Machine) {
    let disk = machine.disk();
    if disk.faults.lock().steps_to_crash.take().is_some() {
        disk.crash();
    }
}

/// Waits until the machine's node is a member.
async fn id_of(machine: &Machine) -> u64 {
    let mut id = None;
    until("a node to join", async || {
        id = machine.node().map(|node| node.id());
        id.is_some()
    })
    .await;
    id.unwrap()
}
