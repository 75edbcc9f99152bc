//! The sample's stream: mail as it is delivered, for live queries to watch.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use fastrand::Rng;
use serde_json::json;
use volans_shared::client::Client;

use super::documents::ndjson;
use super::people::{DEPARTMENTS, OFFICES, People};
use super::{APP, long_tailed, pick};

pub(super) const STREAM: &str = "deliveries";

const TICK: Duration = Duration::from_millis(200);

/// Publishes until the other end of `stop` is dropped.
pub(super) fn publish(client: &Client, people: &People, stop: Receiver<()>) {
    let rng = &mut Rng::with_seed(4);
    let mut seconds = 0.0;
    while stop.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
        seconds += TICK.as_secs_f64();
        let mut records = Vec::new();
        for (place, relay) in (0..).map(f64::from).zip(&OFFICES[..4]) {
            // Each relay's traffic swells and ebbs at a pace of its own.
            let tide = 1.0 + 0.45 * (seconds / (3.0 + place) + 2.0 * place).sin();
            for _ in 0..(tide * 36.0 / (1.0 + place) + rng.f64() * 2.0) as usize {
                let sender = people.sender(rng);
                records.push(json!({
                    "relay": relay,
                    "status": if rng.u8(..12) == 0 { pick(rng, &["deferred", "bounced"]) } else { "delivered" },
                    "delay_ms": long_tailed(rng, 80.0 * tide * tide, 0.6).round(),
                    "sender": sender.id,
                    "bytes": long_tailed(rng, DEPARTMENTS[sender.department].size, 0.9) as i64,
                }));
            }
        }
        // A stream promises no delivery, and the next tick tries again.
        let _ = client.publish(APP, STREAM, &ndjson(records.into_iter()));
    }
}
