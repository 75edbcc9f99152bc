//! One application's aging task: its record in the catalog, and the run that deletes expired shards.

use serde::{Deserialize, Serialize};
use volans_cluster::{Node, Request};
use volans_lang::dql::schema::{AGING_TASK, Timetable};
use volans_shared::time::MINUTE;
use volans_shared::{Error, Result};

const RECORD_VERSION: u32 = 1;

/// A run that began this long ago is taken to have died with its node. If it has not, two runs do no harm.
const LONGEST_RUN: i64 = 10 * MINUTE;

/// How far ahead of this node's clock that of an earlier leader may have been, without being wrong.
const CLOCK_SKEW: i64 = 5 * MINUTE;

/// Stored as JSON. Times are milliseconds since 1970.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Record {
    version: u32,
    pub state: State,
    pub suspended: bool,
    pub error: Option<String>,
    pub scheduled: Option<i64>,
    pub started: Option<i64>,
    pub finished: Option<i64>,
    /// The timetable that the scheduler last saw, and the time up to which it has dealt with it.
    timetable: String,
    handled_until: i64,
}

/// The names are those of the API.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum State {
    #[default]
    Undefined,
    Started,
    Interrupted,
    Succeeded,
    Failed,
}

impl Record {
    /// Claims a run, unless one is going on.
    fn begin(&mut self, now: i64) -> bool {
        if self.state == State::Started && self.started.is_some_and(|started| (now - started).abs() < LONGEST_RUN) {
            return false;
        }
        (self.state, self.started, self.error) = (State::Started, Some(now), None);
        true
    }
}

pub(crate) struct Task {
    node: Node,
    app: String,
}

impl Task {
    pub(crate) fn new(node: &Node, app: &str) -> Self {
        Self { node: node.clone(), app: app.to_owned() }
    }

    pub(crate) async fn record(&self, request: &Request) -> Result<Record> {
        Ok(self.read(request).await?.1)
    }

    /// Runs the task to its end, unless it is running already.
    pub(crate) async fn start(&self) -> Result<()> {
        if self.update(|record| record.begin(self.node.trusted_now())).await? { self.run().await } else { Ok(()) }
    }

    /// A run stops before its next shard.
    pub(crate) async fn interrupt(&self) -> Result<()> {
        self.update(|record| {
            if record.state == State::Started {
                record.state = State::Interrupted;
            }
        })
        .await
    }

    pub(crate) async fn suspend(&self, suspended: bool) -> Result<()> {
        self.update(|record| record.suspended = suspended).await
    }

    /// A run that fell due while no node was up is made up for, once. A new timetable counts from `previous`, which
    /// is when the scheduler last looked.
    pub(super) async fn run_if_due(&self, timetable: &Timetable, previous: i64, now: i64) -> Result<()> {
        let due = timetable.last_due(now);
        // With no shard there is no run to miss, so many empty applications cost no writes.
        if due.is_none_or(|due| due <= previous)
            && self.node.shards(Some(&self.app), &Request::default()).await?.is_empty()
        {
            return Ok(());
        }
        let claim = |record: &mut Record| {
            // A record from the future was written by a clock that was ahead, and would put off every run until then.
            if record.timetable != timetable.as_str() || record.handled_until > now + CLOCK_SKEW {
                (record.timetable, record.handled_until) = (timetable.as_str().to_owned(), previous);
            }
            let Some(due) = due.filter(|due| *due > record.handled_until) else { return false };
            record.handled_until = due;
            let is_claimed = !record.suspended && record.begin(now);
            record.scheduled = if is_claimed { Some(due) } else { record.scheduled };
            is_claimed
        };
        if self.update(claim).await? { self.run().await } else { Ok(()) }
    }

    async fn run(&self) -> Result<()> {
        let outcome = self.delete_expired_shards().await;
        let finish = |record: &mut Record| {
            record.finished = Some(self.node.trusted_now());
            record.error = outcome.as_ref().err().map(Error::to_string);
            if record.state == State::Started {
                record.state = if outcome.is_ok() { State::Succeeded } else { State::Failed };
            }
        };
        self.update(finish).await?;
        outcome
    }

    /// The shards are listed anew each time, since an expiry may be put off during the run.
    async fn delete_expired_shards(&self) -> Result<()> {
        while self.record(&Request::default()).await?.state == State::Started {
            let shards = self.node.shards(Some(&self.app), &Request::default()).await?;
            let now = self.node.trusted_now();
            let Some(shard) = shards.iter().find(|shard| shard.expires.is_some_and(|expires| expires <= now)) else {
                break;
            };
            self.node.delete_shard(&self.app, &shard.name).await?;
            tracing::info!(application = self.app, shard = shard.name, "deleted an expired shard");
        }
        Ok(())
    }

    /// The record as it is stored, and as it reads.
    async fn read(&self, request: &Request) -> Result<(Option<String>, Record)> {
        let text = self.node.task_records(&self.app, request).await?.remove(AGING_TASK);
        let record: Record = serde_json::from_str(text.as_deref().unwrap_or("{}")).map_err(Error::damaged)?;
        if record.version > RECORD_VERSION {
            return Err(Error::unavailable("the aging task's record is from a newer Volans: upgrade this node"));
        }
        Ok((text, record))
    }

    /// Applies `change` to the record, and again if another node changed it meanwhile.
    async fn update<T>(&self, change: impl Fn(&mut Record) -> T) -> Result<T> {
        loop {
            let (stored, old) = self.read(&Request::default()).await?;
            let mut record = old.clone();
            let outcome = change(&mut record);
            if record == old {
                return Ok(outcome);
            }
            let text = serde_json::to_string(&Record { version: RECORD_VERSION, ..record }).map_err(Error::internal)?;
            if self.node.swap_task_record(&self.app, AGING_TASK, stored.as_deref(), Some(&text)).await? {
                return Ok(outcome);
            }
        }
    }
}
