//! A node's page for Prometheus.

use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::ConstCounter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::{ConstGauge, Gauge};
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::Registry;
use volans_raft::Status;
use volans_shared::Error;

use super::Node;
use crate::base::memory::resident_bytes;
use crate::shard::Partition;
use crate::shard::Shard;

impl Node {
    /// In Prometheus's text format.
    pub fn metrics(&self) -> String {
        let (env, router, mut registry) = (&self.0.env, &self.0.router, Registry::with_prefix("volans"));
        let meters = &env.meters;
        let snapshots = router.replicas.all().iter().map(|replica| replica.raft.snapshots_installed()).sum();
        for (name, help, count) in [
            ("queries", "Queries that this node took", meters.queries.get()),
            ("objects_written", "Objects and documents that this node took", meters.objects_written.get()),
            ("segments_built", "Segments that this node built", meters.segments_built.get()),
            ("compactions", "Flushes and compactions that this node built", meters.compactions.get()),
            ("files_repaired", "Missing or damaged files that were copied from a peer", meters.files_repaired.get()),
            ("replicas_replaced", "Damaged replicas that this node gave up", meters.replicas_replaced.get()),
            ("partitions_merged", "Partitions of large groupings merged here", meters.partitions_merged.get()),
            ("slow_queries", "Queries that took ten seconds or more", meters.slow_queries.get()),
            ("spilled_bytes", "Bytes that queries spilled to the disk", meters.spilled_bytes.get()),
            ("tasks_failed", "Background tasks that failed", meters.tasks_failed.get()),
            ("snapshots_installed", "Snapshots that this node caught up by", snapshots),
            ("peer_reply_bytes", "Bytes of replies from peers", router.peers.bytes_received()),
        ] {
            registry.register(name, help, ConstCounter::new(count));
        }
        registry.register("query_duration_seconds", "How long queries took", meters.query_durations.clone());
        for (name, help, value) in [
            ("running_queries", "Queries that are running", self.0.reads.running.list_own().len() as u64),
            (
                "runs_waiting",
                "Runs on this node that are not full",
                self.sum_partitions(|held| held.small_runs() as u64),
            ),
            ("tail_bytes", "Appends on this node that are not yet flushed", self.sum_partitions(Partition::tail_bytes)),
            ("memory_budget_bytes", "The node's memory setting", env.settings.memory),
            ("query_memory_bytes", "Memory that running queries hold", env.memory.queries.used() as u64),
            ("reply_memory_bytes", "Memory of replies that wait for their clients", env.memory.replies.used() as u64),
            ("live_memory_bytes", "Memory that live queries hold", env.memory.live.used() as u64),
            ("cache_bytes", "Decoded columns in memory", volans_columns::cache::used_bytes()),
            ("resident_bytes", "Memory of the process", resident_bytes()),
            ("disk_free_bytes", "Room on the data folder's disk", env.folder.free_bytes().unwrap_or(0)),
        ] {
            registry.register(name, help, ConstGauge::new(value as i64));
        }
        let version = [("version", env!("CARGO_PKG_VERSION"))];
        registry.register("build", "The release that this node runs", Info::new(version));
        self.register_cluster(&mut registry);
        self.register_shards(&mut registry);
        self.register_groups(&mut registry);
        let mut page = String::new();
        // Writing to a string cannot fail.
        encode(&mut page, &registry).ok();
        page
    }

    fn sum_partitions(&self, measure: fn(&Partition) -> u64) -> u64 {
        let states = Vec::from_iter(self.0.router.replicas.all().iter().map(|replica| replica.machine.state().clone()));
        let shards = states.iter().flat_map(|state| state.shards.values());
        shards.flat_map(|shard| shard.partitions.values()).map(|partition| measure(partition)).sum()
    }

    /// Logs and counts the failure of background work, which has no client to tell.
    pub fn task_failed(&self, task: &str, error: &Error) {
        self.0.env.task_failed(task, error);
    }

    pub fn count_spill(&self, bytes: u64) {
        self.0.env.meters.spilled_bytes.inc_by(bytes);
    }

    /// Notes that this node has just sent the last byte of a backup.
    pub fn count_backup(&self) {
        self.0.env.meters.last_backup.set(self.now() / 1000);
    }

    fn register_cluster(&self, registry: &mut Registry) {
        let (meters, cluster) = (&self.0.env.meters, &self.0.env.meters.cluster);
        for (name, help, gauge) in [
            ("cluster_nodes", "Members of the cluster", &cluster.nodes),
            ("cluster_nodes_up", "Members that answer this node", &cluster.nodes_up),
            ("cluster_settled", "Whether every group has a leader and its voters, all caught up", &cluster.settled),
            ("groups_under_replicated", "Groups that are short of replicas at work", &cluster.groups_under_replicated),
            ("groups_without_quorum", "Groups that have no leader with a quorum", &cluster.groups_without_quorum),
            ("replica_lag_entries", "How far this node's slowest replica is behind", &cluster.replica_lag),
            ("last_backup_timestamp_seconds", "When this node last sent a whole backup, or 0", &meters.last_backup),
        ] {
            registry.register(name, help, gauge.clone());
        }
    }

    fn register_shards(&self, registry: &mut Registry) {
        let replicas = self.0.router.replicas.all();
        let groups: Vec<_> = replicas.iter().map(|replica| replica.machine.state().shards.clone()).collect();
        let mut register = |name: &str, help: &str, count: fn(&Shard) -> usize| {
            let total: usize = groups.iter().flat_map(|shards| shards.values()).map(|shard| count(shard)).sum();
            registry.register(name, help, ConstGauge::new(total as i64));
        };
        register("shards", "Shards that this node has a replica of", |_| 1);
        register("unmerged_batches", "Batches on this node that wait for a merge", |shard| shard.batches.len());
    }

    fn register_groups(&self, registry: &mut Registry) {
        let replicas = self.0.router.replicas.all();
        let statuses: Vec<_> = replicas.iter().map(|replica| (replica.group, replica.raft.status())).collect();
        let mut register = |name: &str, help: &str, read: fn(&Status) -> u64| {
            let gauges = Family::<[(&str, u64); 1], Gauge>::default();
            for (group, status) in &statuses {
                gauges.get_or_create(&[("group", *group)]).set(read(status) as i64);
            }
            registry.register(name, help, gauges);
        };
        register("raft_leader", "Whether this node leads the group with a quorum", |status| status.has_quorum.into());
        register("raft_term", "The group's term", |status| status.term);
        register("raft_applied_index", "The last entry applied", |status| status.applied);
        register("raft_log_entries", "Entries not yet purged", |status| status.log_entries);
    }
}
