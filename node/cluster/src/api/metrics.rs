//! What a node counts, and its page for Prometheus.

use std::sync::atomic::AtomicU64;
use std::time::Duration;

use openraft::LogIdOptionExt;
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;

use crate::Node;
use crate::raft::Metrics;
use crate::settings::kernel_figure;

pub(crate) struct Meters {
    pub(crate) objects_written: Counter,
    pub(crate) segments_built: Counter,
    pub(crate) files_repaired: Counter,
    pub(crate) replicas_replaced: Counter,
    pub(crate) snapshots_installed: Counter,
    pub(super) queries: Counter,
    pub(super) query_seconds: Counter<f64, AtomicU64>,
    query_durations: Histogram,
}

impl Default for Meters {
    fn default() -> Self {
        Self {
            objects_written: Counter::default(),
            segments_built: Counter::default(),
            files_repaired: Counter::default(),
            replicas_replaced: Counter::default(),
            snapshots_installed: Counter::default(),
            queries: Counter::default(),
            query_seconds: Counter::default(),
            query_durations: Histogram::new(exponential_buckets(0.000_25, 4.0, 10)),
        }
    }
}

impl Meters {
    pub(super) fn query_ended(&self, took: Duration) {
        self.queries.inc();
        self.query_seconds.inc_by(took.as_secs_f64());
        self.query_durations.observe(took.as_secs_f64());
    }
}

pub(super) fn resident_bytes() -> u64 {
    kernel_figure("/proc/self/status", "VmRSS:").unwrap_or(0)
}

impl Node {
    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        let (meters, mut registry) = (self.meters(), Registry::with_prefix("volans"));
        for (name, help, counter) in [
            ("queries", "Queries that this node took", &meters.queries),
            ("objects_written", "Objects and documents that this node took", &meters.objects_written),
            ("segments_built", "Segments that this node built", &meters.segments_built),
            ("files_repaired", "Missing or damaged files that were copied from a peer", &meters.files_repaired),
            ("replicas_replaced", "Damaged replicas that this node gave up for new ones", &meters.replicas_replaced),
            ("snapshots_installed", "Snapshots that this node caught up by", &meters.snapshots_installed),
            ("peer_reply_bytes", "Bytes of replies from peers", &self.network().bytes_received),
        ] {
            registry.register(name, help, counter.clone());
        }
        registry.register("query_duration_seconds", "How long queries took", meters.query_durations.clone());
        for (name, help, value) in [
            ("running_queries", "Queries that are running", self.running().list().len() as u64),
            ("cache_bytes", "Decoded columns in memory", volans_columns::cache::used_bytes()),
            ("resident_bytes", "Memory of the process", resident_bytes()),
            ("disk_free_bytes", "Room on the data folder's disk", self.folder().free_bytes().unwrap_or(0)),
        ] {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
        self.register_groups(&mut registry);
        let mut page = String::new();
        // Writing to a string cannot fail.
        encode(&mut page, &registry).ok();
        page
    }

    fn register_groups(&self, registry: &mut Registry) {
        let mut register = |name: &str, help: &str, read: fn(&Metrics) -> u64| {
            let gauges = Family::<[(&str, u64); 1], Gauge>::default();
            for replica in self.replicas() {
                gauges.get_or_create(&[("group", replica.group)]).set(replica.metrics(read) as i64);
            }
            registry.register(name, help, gauges);
        };
        register("raft_leader", "Whether this node leads the group", |metrics| metrics.state.is_leader().into());
        register("raft_term", "The group's term", |metrics| metrics.current_term);
        register("raft_applied_index", "The last entry applied", |metrics| metrics.last_applied.index().unwrap_or(0));
        register("raft_log_entries", "Entries not yet purged", |metrics| {
            metrics.last_log_index.map_or(0, |last| last + 1).saturating_sub(metrics.purged.next_index())
        });
    }
}
