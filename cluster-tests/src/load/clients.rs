//! The clients of a load: one writer for each shard and collection, a reader of all shards, and one of collections.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use fastrand::Rng;
use parking_lot::Mutex;
use volans_shared::client::Client;
use volans_shared::{Error, ErrorKind, Result};

use super::ledger::{Ledger, Seen};
use super::{COLLECTIONS, SHARDS, Tally, calls};

/// A client gives up on a node that is paused or cut off, and tries another.
const CALL_TIMEOUT: Duration = Duration::from_secs(4);
const READERS: usize = 2;

pub(super) struct Clients {
    /// The shards, and then the collections.
    pub(super) places: Vec<Place>,
    /// For each client: the writers by place, and then the readers.
    pub(super) successes: Vec<AtomicU64>,
    pub(super) violations: Mutex<Vec<String>>,
    pub(super) last_refusal: Mutex<Option<Error>>,
    pub(super) is_stopping: AtomicBool,
    reads: AtomicU64,
    members: Arc<Mutex<Vec<Client>>>,
    pace: Duration,
}

/// A shard or a collection.
pub(super) struct Place {
    pub(super) name: &'static str,
    is_shard: bool,
    ledger: Mutex<Ledger>,
    merges: AtomicU64,
}

impl Clients {
    pub(super) fn new(members: Arc<Mutex<Vec<Client>>>, pace: Duration) -> Self {
        let place = |name| Place { name, is_shard: SHARDS.contains(&name), ledger: Mutex::default(), merges: 0.into() };
        let places: Vec<_> = SHARDS.into_iter().chain(COLLECTIONS).map(place).collect();
        Self {
            successes: (0..places.len() + READERS).map(|_| 0.into()).collect(),
            places,
            violations: Mutex::default(),
            last_refusal: Mutex::default(),
            is_stopping: false.into(),
            reads: 0.into(),
            members,
            pace,
        }
    }

    pub(super) fn run(&self, number: usize, mut random: Rng) {
        let (shards, collections) = self.places.split_at(SHARDS.len());
        while !self.is_stopping.load(Ordering::SeqCst) {
            let client = random.choice(self.members.lock().iter()).expect("a member").with_timeout(CALL_TIMEOUT);
            let outcome = match self.places.get(number) {
                Some(place) => place.write(&client, &mut random),
                None if number == self.places.len() => self.check(&client, shards),
                None => self.check(&client, &collections[random.usize(..collections.len())..][..1]),
            };
            match outcome {
                Ok(()) => drop(self.successes[number].fetch_add(1, Ordering::SeqCst)),
                // A conflict is a merge that went on after its client gave up.
                Err(error) if matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Conflict) => {
                    *self.last_refusal.lock() = Some(error);
                }
                Err(error) => self.violations.lock().push(format!("client {number} at {}: {error:?}", client.url())),
            }
            std::thread::sleep(self.pace.mul_f64(2.0 * random.f64()));
        }
    }

    /// Reads some shards, or one collection, in one query, and judges the answer.
    pub(super) fn check(&self, client: &Client, places: &[Place]) -> Result<()> {
        let due: Vec<_> = places.iter().map(|place| place.ledger.lock().due()).collect();
        let seen = match places {
            [place] => vec![place.read(client, false)?],
            _ => calls::read_shards(client, &places.iter().map(|place| place.name).collect::<Vec<_>>(), false)?,
        };
        for ((place, due), seen) in places.iter().zip(due).zip(seen) {
            if let Err(fault) = place.ledger.lock().judge(&due, &seen) {
                self.violations.lock().push(format!("{} at {}: {fault}", place.name, client.url()));
            }
        }
        self.reads.fetch_add(1, Ordering::Relaxed);
        Ok(())
    }

    pub(super) fn tally(&self) -> Tally {
        let mut tally = Tally { reads: self.reads.load(Ordering::Relaxed), ..Tally::default() };
        for place in &self.places {
            let (acknowledged, unanswered) = place.ledger.lock().counts();
            tally.acknowledged_writes += acknowledged;
            tally.unanswered_writes += unanswered;
            tally.merges += place.merges.load(Ordering::Relaxed);
        }
        tally
    }
}

impl Place {
    /// Half of a shard's batches are left unmerged for a while, so that faults meet those too.
    fn write(&self, client: &Client, random: &mut Rng) -> Result<()> {
        let records = if self.is_shard { random.u64(2..10) } else { 1 };
        let write = self.ledger.lock().send(records);
        if self.is_shard {
            calls::add_batch(client, self.name, write, records)?;
        } else {
            calls::insert(client, self.name, write)?;
        }
        self.ledger.lock().acknowledge(write);
        if self.is_shard && random.bool() { Ok(()) } else { self.publish(client) }
    }

    /// Makes all acknowledged writes visible: a collection's already are.
    pub(super) fn publish(&self, client: &Client) -> Result<()> {
        if self.is_shard {
            calls::merge(client, self.name)?;
            self.merges.fetch_add(1, Ordering::Relaxed);
        }
        self.ledger.lock().publish();
        Ok(())
    }

    pub(super) fn read(&self, client: &Client, stale: bool) -> Result<Seen> {
        if self.is_shard {
            Ok(calls::read_shards(client, &[self.name], stale)?.swap_remove(0))
        } else {
            calls::read_collection(client, self.name, stale)
        }
    }
}
