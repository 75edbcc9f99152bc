//! The runtime that openraft sees: tokio, with the node's [slowed clock](crate::pace) and a generator that can be seeded.

use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::sync::Arc;
use std::time::Duration;

use openraft::{AsyncRuntime, TokioRuntime};
use rand::SeedableRng;
use rand::rngs::SmallRng;
use tokio::time::{self, Instant};

use crate::pace::Pace;

/// openraft waits only one heartbeat interval for a heartbeat's reply, and one election timeout for a vote. A late
/// reply is still of use, and dead peers are found by pings, so it is made to wait this many times longer.
const REPLY_PATIENCE: u32 = 3;

tokio::task_local! {
    static PACE: Arc<Pace>;
}

/// Runs a future, and the tasks that openraft spawns from it, on a node's slowed clock.
pub(super) async fn paced<F: Future>(pace: &Arc<Pace>, future: F) -> F::Output {
    PACE.scope(pace.clone(), future).await
}

fn stretch(duration: Duration) -> Duration {
    duration.saturating_mul(PACE.try_with(|pace| pace.slowdown()).unwrap_or(1))
}

/// A time on the slowed clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PacedInstant(pub(super) Instant);

impl PacedInstant {
    fn real_time(self) -> Instant {
        PACE.try_with(|pace| pace.real_time_of(self.0)).unwrap_or(self.0)
    }
}

impl openraft::Instant for PacedInstant {
    fn now() -> Self {
        Self(PACE.try_with(|pace| pace.now()).unwrap_or_else(|_| Instant::now()))
    }
}

impl Add<Duration> for PacedInstant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self(self.0 + duration)
    }
}

impl AddAssign<Duration> for PacedInstant {
    fn add_assign(&mut self, duration: Duration) {
        self.0 += duration;
    }
}

impl Sub<Duration> for PacedInstant {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self(self.0 - duration)
    }
}

impl SubAssign<Duration> for PacedInstant {
    fn sub_assign(&mut self, duration: Duration) {
        self.0 -= duration;
    }
}

impl Sub for PacedInstant {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        self.0 - earlier.0
    }
}

#[derive(Debug)]
pub(super) struct PacedRuntime(TokioRuntime);

impl AsyncRuntime for PacedRuntime {
    type JoinError = tokio::task::JoinError;
    type JoinHandle<T: openraft::OptionalSend + 'static> = tokio::task::JoinHandle<T>;
    type Sleep = time::Sleep;
    type Instant = PacedInstant;
    type TimeoutError = time::error::Elapsed;
    type Timeout<R, T: Future<Output = R> + openraft::OptionalSend> = time::Timeout<T>;
    type ThreadLocalRng = SmallRng;
    type Mpsc = <TokioRuntime as AsyncRuntime>::Mpsc;
    type Watch = <TokioRuntime as AsyncRuntime>::Watch;
    type Oneshot = <TokioRuntime as AsyncRuntime>::Oneshot;
    type Mutex<T: openraft::OptionalSend + 'static> = <TokioRuntime as AsyncRuntime>::Mutex<T>;

    fn spawn<T>(future: T) -> Self::JoinHandle<T::Output>
    where
        T: Future + openraft::OptionalSend + 'static,
        T::Output: openraft::OptionalSend + 'static,
    {
        match PACE.try_with(Arc::clone) {
            Ok(pace) => tokio::spawn(PACE.scope(pace, future)),
            Err(_) => tokio::spawn(future),
        }
    }

    fn sleep(duration: Duration) -> Self::Sleep {
        time::sleep(stretch(duration))
    }

    fn sleep_until(deadline: PacedInstant) -> Self::Sleep {
        time::sleep_until(deadline.real_time())
    }

    fn timeout<R, F: Future<Output = R> + openraft::OptionalSend>(duration: Duration, future: F) -> time::Timeout<F> {
        time::timeout(stretch(duration).saturating_mul(REPLY_PATIENCE), future)
    }

    fn timeout_at<R, F: Future<Output = R> + openraft::OptionalSend>(at: PacedInstant, future: F) -> time::Timeout<F> {
        time::timeout_at(at.real_time(), future)
    }

    fn is_panic(error: &Self::JoinError) -> bool {
        error.is_panic()
    }

    fn thread_rng() -> SmallRng {
        SmallRng::seed_from_u64(fastrand::u64(..))
    }

    fn new(threads: usize) -> Self {
        Self(TokioRuntime::new(threads))
    }

    fn block_on<F: Future<Output = T>, T>(&mut self, future: F) -> T {
        self.0.block_on(future)
    }
}
