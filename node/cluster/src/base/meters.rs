//! What a node counts.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};

pub(crate) struct Meters {
    pub(crate) objects_written: Counter,
    pub(crate) segments_built: Counter,
    pub(crate) compactions: Counter,
    pub(crate) files_repaired: Counter,
    pub(crate) replicas_replaced: Counter,
    pub(crate) partitions_merged: Counter,
    pub(crate) tasks_failed: Counter,
    pub(crate) spilled_bytes: Counter,
    pub(crate) slow_queries: Counter,
    /// Seconds since 1970.
    pub(crate) last_backup: Gauge,
    pub(crate) cluster: ClusterGauges,
    pub(crate) queries: Counter,
    pub(crate) query_seconds: Counter<f64, AtomicU64>,
    pub(crate) query_durations: Histogram,
}

/// The cluster as this node last saw it.
#[derive(Default)]
pub(crate) struct ClusterGauges {
    pub(crate) nodes: Gauge,
    pub(crate) nodes_up: Gauge,
    pub(crate) settled: Gauge,
    pub(crate) groups_under_replicated: Gauge,
    pub(crate) groups_without_quorum: Gauge,
    /// Of this node's replica that is furthest behind, in log entries.
    pub(crate) replica_lag: Gauge,
}

impl Default for Meters {
    fn default() -> Self {
        Self {
            objects_written: Counter::default(),
            segments_built: Counter::default(),
            compactions: Counter::default(),
            files_repaired: Counter::default(),
            replicas_replaced: Counter::default(),
            partitions_merged: Counter::default(),
            tasks_failed: Counter::default(),
            spilled_bytes: Counter::default(),
            slow_queries: Counter::default(),
            last_backup: Gauge::default(),
            cluster: ClusterGauges::default(),
            queries: Counter::default(),
            query_seconds: Counter::default(),
            query_durations: Histogram::new(exponential_buckets(0.000_25, 4.0, 10)),
        }
    }
}

impl Meters {
    pub(crate) fn query_ended(&self, took: Duration) {
        self.queries.inc();
        self.query_seconds.inc_by(took.as_secs_f64());
        self.query_durations.observe(took.as_secs_f64());
    }
}
