//! Flushes and compacts a shard's runs. The leader builds each new run and sends it through the log, so that every
//! replica has a run's bytes as soon as it has the run.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use volans_shared::{ErrorKind, Result};

use super::Owned;
use crate::base::Output;
use crate::base::compute::Class;
use crate::shard::{Compaction, Partition, PartitionChange, PartitionId, RunId, Version};

/// The tail is flushed once nothing has been written to the shard for this long.
const IDLE: Duration = Duration::from_secs(10);
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);
/// Two quick ones, so that the lowest tier goes on while the next is joined.
const QUICK_AT_ONCE: usize = 2;
/// About how much memory a compaction takes for each compressed byte. It holds only a few columns decoded at a time.
const EXPANSION: u64 = 6;

pub(super) type Started = (Arc<PartitionId>, Compaction);

/// Decides when a shard's compactions run.
#[derive(Default)]
pub(super) struct Compactor {
    running: Vec<Started>,
    /// The shard's last write, and when this first saw it.
    written: Option<(u64, Instant)>,
    paused_until: Option<Instant>,
}

impl Compactor {
    /// The next compaction that may run beside those that are running. It counts as running from then on.
    pub(super) fn start_next(&mut self, version: &Version) -> Option<Started> {
        let (shard, now) = (&version.shard, Instant::now());
        let written_at = shard.partitions.values().map(|partition| partition.head.written_at).max()?;
        let since = self.written.filter(|(index, _)| *index == written_at).map_or(now, |(_, since)| since);
        self.written = Some((written_at, since));
        if shard.merge.is_some() || self.paused_until.is_some_and(|until| now < until) {
            return None;
        }
        let has_room = |compaction: &Compaction| {
            let alike = self.running.iter().filter(|(_, running)| running.is_quick == compaction.is_quick);
            alike.count() < if compaction.is_quick { QUICK_AT_ONCE } else { 1 }
        };
        let next = shard.partitions.iter().find_map(|(id, partition)| {
            let due = partition.compactions(now >= since + IDLE, |run| self.is_free(version, partition, run));
            Some((id.clone(), due.into_iter().find(has_room)?))
        })?;
        self.running.push(next.clone());
        Some(next)
    }

    /// A run whose file is damaged is left until that is repaired.
    fn is_free(&self, version: &Version, partition: &Partition, id: &RunId) -> bool {
        let file = partition.runs.get(id).and_then(|run| run.file(*id));
        file.is_none_or(|file| version.file(file).is_some())
            && self.running.iter().all(|(_, running)| !running.inputs.contains(id))
    }

    /// When a compaction may be due even though the shard has not changed.
    pub(super) fn wake_in(&self, version: &Version) -> Option<Duration> {
        let has_tail = version.shard.partitions.values().any(|partition| partition.tail_bytes() > 0);
        let idle_at = self.written.filter(|_| has_tail).map(|(_, since)| since + IDLE);
        let times = self.paused_until.into_iter().chain(idle_at).map(|at| at.saturating_duration_since(Instant::now()));
        times.filter(|time| !time.is_zero()).min()
    }

    /// `Ok(false)` if the catalog does not list the partition: it is being restored, or is about to be dropped.
    pub(super) fn ended(&mut self, started: &Started, outcome: Result<bool>, shard: &Owned) {
        self.running.retain(|running| running != started);
        if let Err(error) = &outcome {
            shard.task_failed("compaction", error.clone());
        }
        if outcome != Ok(true) {
            self.paused_until = Some(Instant::now() + PAUSE_AFTER_FAILURE);
        }
    }
}

impl Owned {
    pub(super) async fn compact(self, version: Arc<Version>, (id, compaction): Started) -> Result<bool> {
        let (env, group) = (&self.router.env, self.replica.group);
        // An older catalog might not know what old rows have in a column that the newest run has.
        let catalog = self.router.latest_catalog().await?;
        let app =
            catalog.applications.get(&id.app).filter(|app| app.generation(&id.table, &id.shard) == Some(id.generation));
        let Some((app, partition)) = app.zip(version.shard.partitions.get(&id).cloned()) else { return Ok(false) };
        let rules = app.tables.layout.rewriting_rules(&id.table);
        let bytes: u64 =
            compaction.inputs.iter().filter_map(|run| partition.runs.get(run)).map(|run| run.shape.bytes).sum();
        let (class, memory) = match compaction.is_quick {
            true => (Class::Edit, None),
            false => (Class::Background, Some(env.memory.merges.take(EXPANSION * bytes).await?)),
        };
        let (owned, built_id) = (self.clone(), id.clone());
        let build = move || {
            let open = |file| version.open(file, &owned.replica.machine.files);
            compaction.build((&built_id, &partition), &rules, &open).inspect_err(|error| {
                if error.kind == ErrorKind::Damaged {
                    let files = partition.files().filter_map(|file| version.file(file));
                    files.for_each(|file| drop(owned.replica.verify_file(owned.id, file)));
                }
            })
        };
        let (compacted, run) = env.compute.run(class, build).await?;
        drop(memory);
        let output =
            self.router.change_partitions(group, PartitionChange::Compact((self.id, id), compacted), run).await?;
        env.meters.compactions.inc_by((output == Output::Done).into());
        Ok(true)
    }
}
