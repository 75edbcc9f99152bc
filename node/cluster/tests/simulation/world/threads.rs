//! Runs the nodes' blocking work on the simulation's thread, and lets simulated time pass for it.

use std::cell::Cell;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio::time::sleep;
use volans_raft::task::{Executor, Work};

thread_local! {
    /// How long the work that is running has waited for its disk.
    static WAITED: Cell<Duration> = const { Cell::new(Duration::ZERO) };
}

/// Makes the work that is running take this much longer.
pub(super) fn wait(time: Duration) {
    WAITED.set(WAITED.get() + time);
}

#[derive(Default)]
pub(crate) struct Threads {
    /// The share of work that finds no thread, or panics.
    pub(crate) failure_rate: Cell<f64>,
}

impl Executor for Threads {
    fn spawn(&self, work: Work) -> JoinHandle<()> {
        let fails = fastrand::f64() < self.failure_rate.get();
        tokio::spawn(async move {
            // A thread may be slow to start, which reorders work and leaves time for a crash before it.
            let delay = fastrand::u64(0..8).saturating_sub(4);
            if delay > 0 {
                sleep(Duration::from_millis(delay)).await;
            }
            if fails {
                if fastrand::bool() {
                    // This skips the panic hook, which fails the simulation.
                    std::panic::resume_unwind(Box::new("an injected panic"));
                }
                return;
            }
            WAITED.take();
            work();
            let waited = WAITED.take();
            if !waited.is_zero() {
                sleep(waited).await;
            }
        })
    }
}
