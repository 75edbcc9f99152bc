//! What the HTTP layer adds to `/_metrics`.

use std::fmt;
use std::time::Duration;

use actix_web::http::StatusCode;
use prometheus_client::encoding::text::encode_registry;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

pub(super) struct Metrics {
    registry: Registry,
    responses: Family<[(&'static str, u16); 1], Counter>,
    seconds: Histogram,
    in_flight: Gauge,
    panics: Counter,
}

/// Counts a request until it is dropped.
pub(super) struct InFlight(Gauge);

impl Metrics {
    pub(super) fn new() -> Self {
        let mut metrics = Self {
            registry: Registry::with_prefix("volans_http"),
            responses: Family::default(),
            seconds: Histogram::new(exponential_buckets(0.00025, 4.0, 10)),
            in_flight: Gauge::default(),
            panics: Counter::default(),
        };
        let registry = &mut metrics.registry;
        registry.register("responses", "Responses, by status", metrics.responses.clone());
        registry.register("response_seconds", "Time from a request's head to its response's", metrics.seconds.clone());
        registry.register("requests_in_flight", "Requests that await their response", metrics.in_flight.clone());
        registry.register("panics", "Requests that met a bug", metrics.panics.clone());
        metrics
    }

    pub(super) fn in_flight(&self) -> InFlight {
        self.in_flight.inc();
        InFlight(self.in_flight.clone())
    }

    pub(super) fn count(&self, status: StatusCode, elapsed: Duration) {
        self.responses.get_or_create(&[("status", status.as_u16())]).inc();
        self.seconds.observe(elapsed.as_secs_f64());
    }

    pub(super) fn count_panic(&self) {
        self.panics.inc();
    }
}

impl Drop for InFlight {
    fn drop(&mut self) {
        self.0.dec();
    }
}

/// Prometheus text, without its closing line.
impl fmt::Display for Metrics {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        encode_registry(out, &self.registry)
    }
}
