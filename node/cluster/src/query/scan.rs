//! Runs one stage over a node's share of the shards, or over a collection, in one call of the engine.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use volans_engine::{Budget, Finished, Inputs, Partial, execute};
use volans_shared::plan::{Answer, Output, Stage, Statistics};
use volans_shared::{Error, Result, Value};

use super::LocalShards;
use super::parts::Sources;
use super::question::Question;
use crate::base::compute::Class;
use crate::base::memory::Reservation;

/// Rows up to this size are not counted while they wait. The limit on queries at once bounds those.
const SMALL_ANSWER_BYTES: usize = 64 << 10;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Scan {
    pub(super) stage: Arc<Stage>,
    pub(super) inputs: Arc<Inputs>,
    /// Whether a node that has all of the rows may give the answer itself, which saves a hop and is smaller to send.
    pub(super) may_finish: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Scanned {
    pub(super) result: Progress,
    pub(super) statistics: Statistics,
    /// Keeps an answer's rows in the queries' memory until the coordinator takes them. Otherwise answers would pile up
    /// uncounted while it is busy.
    #[serde(skip)]
    _memory: Option<Reservation>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Progress {
    Partial(Partial),
    Answer(Answer),
}

impl Progress {
    fn row_bytes(&self) -> usize {
        match self {
            Self::Answer(Answer::Page(page)) => page.rows.iter().flatten().map(Value::weight).sum(),
            _ => 0,
        }
    }
}

impl Question for Scan {
    type Answer = Scanned;

    async fn answer(self, local: LocalShards) -> Result<Scanned> {
        let sources = Arc::new(local.sources().await?);
        let (rows, finishes) = (sources.rows, self.may_finish && local.is_whole);
        let scan = Self { inputs: local.reads.inputs(Inputs::clone(&self.inputs)), ..self };
        let run = move |budget: Budget| {
            scan.run(&sources, &budget, finishes).map(|(result, statistics)| (result.row_bytes(), result, statistics))
        };
        let (bytes, result, statistics) = local.compute(Class::for_rows(rows), run).await?;
        let pool = &local.reads.env().memory.queries;
        let mut memory = pool.reservation();
        // An answer that fitted its budget must not be refused merely because a small query runs beside it.
        if bytes > SMALL_ANSWER_BYTES && !memory.try_resize(bytes.min(pool.limit() / 2)) {
            return Err(Error::unavailable("the node's memory for queries is full (--memory): retry shortly"));
        }
        Ok(Scanned { result, statistics, _memory: Some(memory) })
    }
}

impl Scan {
    fn run(&self, sources: &Sources, budget: &Budget, finishes: bool) -> Result<(Progress, Statistics)> {
        let (parts, statistics) = sources.open(&self.stage)?;
        let partial = execute(&self.stage, &self.inputs, &parts, budget).map_err(|error| sources.blame(error))?;
        if !finishes || matches!(self.stage.output, Output::Pairs { .. }) {
            return Ok((Progress::Partial(partial), statistics));
        }
        match partial.finish(&self.stage, budget)? {
            Finished::Answer(answer) => Ok((Progress::Answer(answer), statistics)),
            Finished::Pairs(_) => Err(Error::internal("a stage gave pairs that it was not asked for")),
        }
    }
}

impl LocalShards {
    /// Runs work on the compute pool, under the request's budget. It may be cut short once, and run again.
    pub(super) async fn compute<T: Send + 'static>(
        &self,
        class: Class,
        work: impl FnOnce(Budget) -> Result<T> + Clone + Send + 'static,
    ) -> Result<T> {
        let env = self.reads.env();
        env.compute.run_query(class, &self.request, &env.memory.queries, work).await
    }
}
