//! The coordinator: the actor that takes a plan stage by stage, resolves its shards, scatters it, and has the partials
//! merged and finished. It only waits: the computing is done in the pools, here and on other nodes.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use actix::{Actor, Addr, Context, Handler, Message, ResponseFuture};
use futures::FutureExt;
use volans_engine::{Budget, Finished, Inputs, Partial};
use volans_shared::plan::{self, Outcome, Plan, Shards, Stage, Statistics};
use volans_shared::{Error, Result};

use super::Target;
use super::scan::{Progress, Scan};
use crate::catalog::{Catalog, Holding};
use crate::compute::{panicked, stopping};
use crate::{Node, Request};

/// A node has one, and a thread that serves clients may start its own, which saves each query two changes of thread.
#[derive(Clone)]
pub struct Coordinator(Addr<Coordinating>);

struct Coordinating;

struct Run {
    node: Node,
    plan: Plan,
    request: Request,
}

impl Message for Run {
    type Result = Result<Outcome>;
}

impl Actor for Coordinating {
    type Context = Context<Self>;
}

impl Handler<Run> for Coordinating {
    type Result = ResponseFuture<Result<Outcome>>;

    fn handle(&mut self, Run { node, plan, request }: Run, _: &mut Context<Self>) -> Self::Result {
        Box::pin(async move {
            let outcome = AssertUnwindSafe(request.guard(coordinate(&node, plan, &request))).catch_unwind();
            outcome.await.unwrap_or_else(|_| Err(panicked()))
        })
    }
}

impl Coordinator {
    /// On this thread, which must be running an actix runtime.
    pub fn start() -> Self {
        Self(Coordinating.start())
    }

    /// Gives the whole answer, or an error. Dropping the future cancels the request.
    pub async fn run(&self, node: &Node, plan: Plan, request: &Request) -> Result<Outcome> {
        let outcome = self.0.send(Run { node: node.clone(), plan, request: request.clone() });
        request.guard(async { outcome.await.map_err(|_| stopping())? }).await
    }
}

impl Node {
    /// [`Coordinator::run`], on the node's own coordinator.
    pub async fn run(&self, plan: Plan, request: &Request) -> Result<Outcome> {
        self.coordinator().run(self, plan, request).await
    }

    /// One stage's result, left open for more rows to be merged in.
    pub(crate) async fn partial(&self, app: &str, stage: Stage, request: &Request) -> Result<Partial> {
        let (node, app, request) = (self.clone(), app.to_owned(), request.clone());
        self.attached(async move {
            let scan = Scan { stage: Arc::new(stage), inputs: Arc::default(), may_finish: false };
            let results = gather(&node, &app, &scan, &request, &mut Statistics::default()).await?;
            let budget = request.budget(&node);
            node.compute(0, move || merge(&scan.stage, results, &budget)).await
        })
        .await
    }
}

async fn coordinate(node: &Node, plan: Plan, request: &Request) -> Result<Outcome> {
    let mut outcome = Outcome { answers: Vec::new(), statistics: Statistics::default() };
    let mut inputs = Arc::new(Inputs::default());
    for (at, stage) in plan.stages.into_iter().enumerate() {
        let scan = Scan { stage: Arc::new(stage), inputs: inputs.clone(), may_finish: true };
        let mut results = gather(node, &plan.application, &scan, request, &mut outcome.statistics).await?;
        let finished = match results.pop_if(|last| matches!(last, Progress::Answer(_))) {
            Some(Progress::Answer(answer)) => Finished::Answer(answer),
            _ => {
                let (stage, budget) = (scan.stage.clone(), request.budget(node));
                node.compute(0, move || merge(&stage, results, &budget)?.finish(&stage, &budget)).await?
            }
        };
        drop(scan);
        match finished {
            Finished::Answer(answer) => outcome.answers.push(answer),
            Finished::Pairs(pairs) => Arc::make_mut(&mut inputs).insert(at, pairs),
        }
    }
    Ok(outcome)
}

async fn gather(
    node: &Node,
    app: &str,
    scan: &Scan,
    request: &Request,
    statistics: &mut Statistics,
) -> Result<Vec<Progress>> {
    let catalog = node.catalog_about(app, request).await?;
    let scanned = node.scatter(scan.clone(), resolve(&catalog, app, &scan.stage.scan)?, request).await?;
    let results = scanned.into_iter().map(|scanned| {
        statistics.add(scanned.statistics);
        scanned.result
    });
    Ok(results.collect())
}

fn resolve(catalog: &Catalog, app: &str, scan: &plan::Scan) -> Result<Vec<Target>> {
    Ok(match scan {
        plan::Scan::Table { shards, .. } => {
            let all = &catalog.app(app)?.shards;
            let mut chosen: Vec<_> = match shards {
                Shards::Named(names) => names.iter().filter_map(|name| all.get_key_value(name)).collect(),
                _ => all.iter().filter(|(name, _)| shards.contains(name)).collect(),
            };
            chosen.sort_by_key(|(name, _)| *name);
            chosen.dedup();
            chosen.into_iter().map(|(name, &place)| Target::new(Holding::Shard, name, place)).collect()
        }
        plan::Scan::Collection { name, .. } => {
            let place = catalog.applications.get(app).and_then(|app| app.collections.get(name));
            Vec::from_iter(place.map(|&place| Target::new(Holding::Collection, name, place)))
        }
        plan::Scan::Stream { name } => {
            return Err(Error::invalid(format!(
                "{name} is a stream, which is not stored: only a live query can read it"
            )));
        }
    })
}

fn merge(stage: &Stage, results: Vec<Progress>, budget: &Budget) -> Result<Partial> {
    let partial = |result| match result {
        Progress::Partial(partial) => Ok(partial),
        Progress::Answer(_) => Err(Error::internal("a node finished an answer of which it had only a part")),
    };
    Partial::merge(stage, results.into_iter().map(partial).collect::<Result<_>>()?, budget)
}
