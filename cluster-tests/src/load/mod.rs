//! Clients that write and read through random nodes while faults go on, and hold every answer to the promises:
//! no acknowledged write is lost or applied twice, no read is stale or partial, and the replicas end equal.

pub mod calls;
mod clients;
mod ledger;

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use volans_shared::api::ClusterStatus;

pub use calls::APP;
use clients::{Clients, Place};
pub use ledger::Seen;

use crate::{Cluster, Link, eventually};

/// As many as there are data groups at first, so that every leader has some.
pub const SHARDS: [&str; 4] = ["s0", "s1", "s2", "s3"];
const COLLECTIONS: [&str; 2] = ["c0", "c1"];

/// Stops when it is dropped.
pub struct Load {
    clients: Arc<Clients>,
    threads: Vec<JoinHandle<()>>,
}

/// What a load did, and checked.
#[derive(Debug, Default)]
pub struct Tally {
    pub acknowledged_writes: usize,
    /// Those that got a 503, or no reply.
    pub unanswered_writes: usize,
    pub merges: u64,
    pub reads: u64,
}

impl Load {
    /// Returns once every client has had an answer.
    pub fn start(cluster: &Cluster, seed: u64) -> Self {
        Self::paced(cluster, seed, Duration::from_millis(200))
    }

    /// Each client rests for up to twice `pace` between its requests.
    pub fn paced(cluster: &Cluster, seed: u64, pace: Duration) -> Self {
        eventually("the application", || calls::define(&cluster.client(cluster.running()[0])));
        let clients = Arc::new(Clients::new(cluster.members.clone(), pace));
        let mut seeds = fastrand::Rng::with_seed(seed);
        let spawn = |client| {
            let (clients, random) = (clients.clone(), seeds.fork());
            thread::spawn(move || clients.run(client, random))
        };
        let load = Self { threads: (0..clients.successes.len()).map(spawn).collect(), clients };
        load.await_progress();
        load
    }

    /// Waits until every writer and reader has had a success with a request that it began after this call.
    #[track_caller]
    pub fn await_progress(&self) {
        let counts = || self.clients.successes.iter().map(|count| count.load(Ordering::SeqCst)).collect::<Vec<_>>();
        let before = counts();
        eventually("every client to make progress", || {
            self.assert_sound();
            let stuck = counts().iter().zip(&before).position(|(now, before)| *now < before + 2);
            stuck.map_or(Ok(()), |client| Err((client, self.clients.last_refusal.lock().clone())))
        });
    }

    /// Panics if an answer so far broke a promise.
    #[track_caller]
    fn assert_sound(&self) {
        let violations = self.clients.violations.lock();
        assert!(violations.is_empty(), "{:#?}", &violations[..violations.len().min(10)]);
    }

    /// Stops the clients, and checks all that they wrote. Nodes that are down must have been restarted or removed.
    pub fn finish(mut self, cluster: &mut Cluster) -> Tally {
        cluster.network.heal();
        cluster.settle();
        self.await_progress();
        self.stop();
        let client = cluster.client(cluster.running()[0]);
        for place in &self.clients.places {
            eventually("a last merge", || place.publish(&client));
        }
        for place in &self.clients.places {
            eventually("a last read", || self.clients.check(&client, std::slice::from_ref(place)));
        }
        self.assert_sound();
        self.compare_replicas(cluster);
        let panicked = cluster.nodes.iter().position(|node| node.log().contains("a bug in Volans"));
        assert_eq!(panicked, None, "a node panicked");
        self.clients.tally()
    }

    /// With every link cut, a stale read can only come from the node's own replica.
    fn compare_replicas(&self, cluster: &mut Cluster) {
        let is_level = |status: &ClusterStatus| {
            status.groups.iter().flat_map(|group| &group.replicas).all(|replica| replica.lag == Some(0))
        };
        let status = eventually("no lag", || Some(cluster.settle()).filter(is_level).ok_or("a replica lags"));
        let copies = status.groups[0].voters.len();
        let client = cluster.client(cluster.running()[0]);
        let read = |place: &Place| eventually("a read", || place.read(&client, false));
        let truths: Vec<_> = self.clients.places.iter().map(read).collect();

        cluster.network.set_where(Link::CUT, |_, _| true);
        let clients: Vec<_> = cluster.running().into_iter().map(|node| cluster.client(node)).collect();
        thread::scope(|scope| {
            let clients = &clients;
            for (place, truth) in self.clients.places.iter().zip(&truths) {
                scope.spawn(move || {
                    let reads: Vec<_> = clients.iter().map(|at| scope.spawn(move || place.read(at, true))).collect();
                    let reads: Vec<_> = reads.into_iter().map(|read| read.join().expect("a read")).collect();
                    let (answers, refusals): (Vec<_>, Vec<_>) = reads.into_iter().partition(Result::is_ok);
                    assert!(answers.len() >= copies, "{} has too few replicas: {refusals:?}", place.name);
                    assert!(answers.iter().flatten().all(|seen| seen == truth), "replicas of {} differ", place.name);
                });
            }
        });
        cluster.network.heal();
    }

    fn stop(&mut self) {
        self.clients.is_stopping.store(true, Ordering::SeqCst);
        for thread in self.threads.drain(..) {
            thread.join().expect("a client ends well");
        }
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.clients.is_stopping.store(true, Ordering::SeqCst);
    }
}
