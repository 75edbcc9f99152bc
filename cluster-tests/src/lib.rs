//! Real `volans` processes on loopback, and the means to mistreat them with no need for root.
//!
//! A [`Cluster`] starts, kills and pauses nodes. Their packets pass through a [`Network`] of our own, which can lose,
//! delay or cut them. A [`Load`] writes and reads meanwhile, and checks every answer against what was acknowledged.
//! Everything here panics on failure, as a test does.

mod binary;
mod cluster;
pub mod load;
mod network;
mod node;

use std::time::{Duration, Instant};

pub use binary::volans;
pub use cluster::Cluster;
pub use load::Load;
pub use network::{Link, Network};
pub use node::Node;

/// Only a test that fails waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// Tries until `attempt` succeeds. Past [`PATIENCE`], panics with its last error.
#[track_caller]
pub fn eventually<T, E: std::fmt::Debug>(what: &str, mut attempt: impl FnMut() -> Result<T, E>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match attempt() {
            Ok(found) => return found,
            Err(error) => assert!(Instant::now() < deadline, "gave up waiting for {what}: {error:?}"),
        }
        std::thread::sleep(Duration::from_millis(50));
    }
}
