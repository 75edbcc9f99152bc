//! Adapts timeouts to the measured network and disks.
//!
//! All timeouts are chosen for a fast network and fast disks, and are multiplied by one *slowdown*. A node derives the
//! slowdown that it needs from its round trips and its syncs, and tells its peers in each ping. It then uses the
//! greatest that any live node needs, so leaders and followers agree on it.
//!
//! openraft's timeouts are fixed once a group is open. So it is given a clock that runs slower by the same factor,
//! which stretches heartbeats, leases and elections together. No safety property depends on that clock.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::NodeId;

/// The longest round trip and the longest sync that the unstretched timeouts allow for.
const FAST_ROUND_TRIP: Duration = Duration::from_millis(150);
const FAST_SYNC: Duration = Duration::from_millis(100);
const MAX_SLOWDOWN: u32 = 40;
/// A delay counts once this many measurements in a row have had it, so that one stall does not slow a failover.
const SAMPLES: usize = 3;
/// An idle disk is not measured, and is assumed to have recovered after this long.
const SYNC_MEMORY: Duration = Duration::from_secs(60);

pub(crate) struct Pace {
    measurements: Mutex<Measurements>,
    clock: Mutex<Clock>,
}

#[derive(Default)]
struct Measurements {
    syncs: Samples,
    last_sync_at: Option<Instant>,
    peers: BTreeMap<NodeId, PeerMeasurements>,
}

#[derive(Default)]
struct PeerMeasurements {
    round_trips: Samples,
    needed_slowdown: u32,
}

#[derive(Default)]
struct Samples(VecDeque<Duration>);

/// The slowed clock showed `slowed` at the real time `real`, and has run `slowdown` times slower since.
#[derive(Clone, Copy)]
struct Clock {
    real: Instant,
    slowed: Instant,
    slowdown: u32,
}

impl Pace {
    pub(crate) fn new() -> Self {
        let now = Instant::now();
        Self { measurements: Mutex::default(), clock: Mutex::new(Clock { real: now, slowed: now, slowdown: 1 }) }
    }

    pub(crate) fn slowdown(&self) -> u32 {
        self.clock.lock().slowdown
    }

    /// What this node's own measurements call for. Passing on its peers' figures would keep a slowdown alive for ever.
    pub(crate) fn needed_slowdown(&self) -> u32 {
        self.measurements.lock().needed_slowdown()
    }

    /// The time on the slowed clock.
    pub(crate) fn now(&self) -> Instant {
        self.clock.lock().slowed_at(Instant::now())
    }

    /// When the slowed clock will show this time, if the slowdown stays as it is.
    pub(crate) fn real_time_of(&self, slowed: Instant) -> Instant {
        let clock = *self.clock.lock();
        clock.real + slowed.saturating_duration_since(clock.slowed) * clock.slowdown
    }

    pub(crate) fn record_sync(&self, took: Duration) {
        self.update(|measurements| {
            measurements.syncs.push(took);
            measurements.last_sync_at = Some(Instant::now());
        });
    }

    pub(crate) fn record_ping(&self, peer: NodeId, round_trip: Duration, needed_slowdown: u32) {
        self.update(|measurements| {
            let peer = measurements.peers.entry(peer).or_default();
            peer.round_trips.push(round_trip);
            peer.needed_slowdown = needed_slowdown;
        });
    }

    pub(crate) fn forget(&self, peer: NodeId) {
        self.update(|measurements| drop(measurements.peers.remove(&peer)));
    }

    fn update(&self, change: impl FnOnce(&mut Measurements)) {
        let mut measurements = self.measurements.lock();
        change(&mut measurements);
        let needed_by_peers = measurements.peers.values().map(|peer| peer.needed_slowdown);
        let slowdown = needed_by_peers.fold(measurements.needed_slowdown(), u32::max).min(MAX_SLOWDOWN);
        let mut clock = self.clock.lock();
        if slowdown != clock.slowdown {
            tracing::debug!(slowdown, "adapting timeouts to the network and the disks");
            let real = Instant::now();
            *clock = Clock { real, slowed: clock.slowed_at(real), slowdown };
        }
    }
}

impl Measurements {
    fn needed_slowdown(&self) -> u32 {
        let is_recent = self.last_sync_at.is_some_and(|at| at.elapsed() < SYNC_MEMORY);
        let for_disk = if is_recent { self.syncs.slowdown(FAST_SYNC) } else { 1 };
        self.peers.values().map(|peer| peer.round_trips.slowdown(FAST_ROUND_TRIP)).fold(for_disk, u32::max)
    }
}

impl Samples {
    fn push(&mut self, sample: Duration) {
        if self.0.len() == SAMPLES {
            self.0.pop_front();
        }
        self.0.push_back(sample);
    }

    /// How many times `allowed` the shortest sample is, rounded up.
    fn slowdown(&self, allowed: Duration) -> u32 {
        let shortest = self.0.iter().min().filter(|_| self.0.len() == SAMPLES).copied().unwrap_or_default();
        shortest.as_micros().div_ceil(allowed.as_micros()).clamp(1, MAX_SLOWDOWN.into()) as u32
    }
}

impl Clock {
    fn slowed_at(self, real: Instant) -> Instant {
        self.slowed + real.saturating_duration_since(self.real) / self.slowdown
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::advance;

    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[tokio::test(start_paused = true)]
    async fn only_a_lasting_delay_slows_the_clock() {
        let pace = Pace::new();
        for (round_trip, slowdown) in [(9000, 1), (1, 1), (600, 1), (700, 1), (9000, 4), (1, 1)] {
            pace.record_ping(2, Duration::from_millis(round_trip), 1);
            assert_eq!(pace.slowdown(), slowdown, "after {round_trip} ms");
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_slowdown_ends_with_its_cause() {
        let pace = Pace::new();
        (0..SAMPLES).for_each(|_| pace.record_sync(3 * FAST_SYNC));
        pace.record_ping(2, Duration::ZERO, 7);
        assert_eq!((pace.slowdown(), pace.needed_slowdown()), (7, 3));
        pace.forget(2);
        assert_eq!(pace.slowdown(), 3);
        advance(SYNC_MEMORY).await;
        pace.record_ping(2, Duration::ZERO, 1);
        assert_eq!(pace.slowdown(), 1);
    }

    #[tokio::test(start_paused = true)]
    async fn the_clock_never_jumps() {
        let pace = Pace::new();
        let start = pace.now();
        advance(SECOND).await;
        pace.record_ping(2, Duration::ZERO, 4);
        assert_eq!(pace.real_time_of(start + 2 * SECOND), Instant::now() + 4 * SECOND);
        advance(4 * SECOND).await;
        pace.forget(2);
        advance(SECOND).await;
        assert_eq!(pace.now(), start + 3 * SECOND);
    }
}
