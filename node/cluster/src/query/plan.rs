//! Runs a plan under a snapshot: scatters each stage in turn, and merges and finishes its partials.

use std::sync::Arc;

use tokio::time::Instant;
use volans_engine::{Budget, Finished, Inputs, Partial};
use volans_shared::plan::{Outcome, Plan, Stage, Statistics};
use volans_shared::{Error, ErrorKind, Result};

use super::coordinator::Ticket;
use super::scan::{Progress, Scan};
use super::scatter::is_worth_retrying;
use super::{Reads, Snapshot};
use crate::base::Request;
use crate::base::compute::Class;
use crate::routing::RETRY_PAUSE;

impl Reads {
    /// Runs a plan under a snapshot of its own, and starts over with a new one if that cannot be served to the end.
    pub(super) async fn run_plan(self: Arc<Self>, plan: Plan, request: Request, ticket: Ticket) -> Result<Outcome> {
        let (router, app) = (&self.router, &plan.application);
        let stages: Vec<Arc<Stage>> = plan.stages.into_iter().map(Arc::new).collect();
        let (mut catalog, mut give_up_at) = (router.catalog_about(app, &request).await?, None);
        loop {
            let pins = (stages.len() > 1).then(|| ticket.clone());
            let snapshot = Snapshot::new(self.clone(), app, catalog, &request, pins);
            let error = match snapshot.run_all(&stages).await {
                Err(error)
                    if error.kind == ErrorKind::Conflict || (snapshot.is_lost() && is_worth_retrying(&error)) =>
                {
                    error
                }
                outcome => return outcome,
            };
            let give_up_at = *give_up_at.get_or_insert_with(|| request.within(router.patience()));
            if Instant::now() >= give_up_at || (error.kind != ErrorKind::Conflict && router.other_members().is_empty())
            {
                return Err(error);
            }
            *ticket.pinned.lock() = Default::default();
            if error.kind != ErrorKind::Conflict || request.is_stale() {
                tokio::time::sleep(RETRY_PAUSE).await;
            }
            catalog = if request.is_stale() { router.catalog() } else { router.refresh_catalog(&request).await? };
        }
    }

    /// One stage's result, left open for more rows to be merged in.
    pub(crate) async fn partial(self: &Arc<Self>, app: &str, stage: Stage, request: &Request) -> Result<Partial> {
        let catalog = self.router.catalog_about(app, request).await?;
        let snapshot = Snapshot::new(self.clone(), app, catalog, request, None);
        let scan = Scan { stage: Arc::new(stage), inputs: Arc::default(), may_finish: false };
        let (results, _) = snapshot.gather(&scan).await?;
        let budget = self.env().budget(request);
        self.env().compute.run(Class::SmallQuery, move || merge(&scan.stage, results, &budget)).await
    }
}

impl Snapshot {
    /// Gives the whole answer of a plan, whose application must be the snapshot's.
    pub async fn run(&self, plan: Plan) -> Result<Outcome> {
        let (snapshot, stages) = (self.clone(), Vec::from_iter(plan.stages.into_iter().map(Arc::new)));
        let outcome = self.0.reads.env().tasks.attached(async move { snapshot.run_all(&stages).await });
        self.0.request.guard(outcome).await
    }

    async fn run_all(&self, stages: &[Arc<Stage>]) -> Result<Outcome> {
        self.pin_stages(stages).await?;
        Ok(self.run_stages(stages).await?.0)
    }

    /// Pins the groups of all stages at one time. A snapshot of a single read does that as it reads.
    pub(super) async fn pin_stages(&self, stages: &[Arc<Stage>]) -> Result<()> {
        if self.0.ticket.is_none() {
            return Ok(());
        }
        self.pin_scans(&Vec::from_iter(stages.iter().map(|stage| stage.scan.clone()))).await
    }

    /// Also gives the join tables that the stages have made, for a stage that follows.
    pub(super) async fn run_stages(&self, stages: &[Arc<Stage>]) -> Result<(Outcome, Arc<Inputs>)> {
        let mut outcome = Outcome { answers: Vec::new(), statistics: Statistics::default() };
        let mut inputs = Arc::new(Inputs::default());
        for (at, stage) in stages.iter().enumerate() {
            let (results, statistics) =
                self.gather(&Scan { stage: stage.clone(), inputs: inputs.clone(), may_finish: true }).await?;
            match self.finish(stage, results, statistics.rows_scanned).await? {
                Finished::Answer(answer) => outcome.answers.push(answer),
                Finished::Pairs(pairs) => Arc::make_mut(&mut inputs).insert(at, pairs),
            }
            outcome.statistics.add(statistics);
        }
        self.0.statistics.lock().add(outcome.statistics.clone());
        Ok((outcome, inputs))
    }

    async fn gather(&self, scan: &Scan) -> Result<(Vec<Progress>, Statistics)> {
        let (mut results, mut statistics) = (Vec::new(), Statistics::default());
        for scanned in self.ask(scan.clone(), self.resolve(&scan.stage.scan)?).await? {
            results.push(scanned.result);
            statistics.add(scanned.statistics);
        }
        Ok((results, statistics))
    }

    async fn finish(&self, stage: &Arc<Stage>, mut results: Vec<Progress>, rows: u64) -> Result<Finished> {
        if let Some(Progress::Answer(answer)) = results.pop_if(|last| matches!(last, Progress::Answer(_))) {
            return Ok(Finished::Answer(answer));
        }
        let env = self.0.reads.env();
        let (stage, budget) = (stage.clone(), env.budget(&self.0.request));
        env.compute.run(Class::for_step(rows), move || merge(&stage, results, &budget)?.finish(&stage, &budget)).await
    }
}

fn merge(stage: &Stage, results: Vec<Progress>, budget: &Budget) -> Result<Partial> {
    let partial = |result| match result {
        Progress::Partial(partial) => Ok(partial),
        Progress::Answer(_) => Err(Error::internal("a node finished an answer of which it had only a part")),
    };
    Partial::merge(stage, results.into_iter().map(partial).collect::<Result<_>>()?, budget)
}
