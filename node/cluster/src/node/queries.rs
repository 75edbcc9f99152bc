//! The calls that run, list and cancel queries, both of stored data and live.

use std::sync::Arc;

use volans_engine::Functions;
use volans_shared::Result;
use volans_shared::api::RunningQuery;
use volans_shared::plan::live::LivePlan;
use volans_shared::plan::{Outcome, Plan};

use super::Node;
use crate::base::Request;
use crate::live::{Following, Limits};
use crate::query::{Coordinator, Snapshot, Tracked};

impl Coordinator {
    /// Gives the whole answer, or an error. Dropping the future cancels the request.
    pub async fn run(&self, node: &Node, plan: Plan, request: &Request) -> Result<Outcome> {
        self.run_plan(&node.0.reads, plan, request).await
    }
}

impl Node {
    /// [`Coordinator::run`], on the node's own coordinator.
    pub async fn run(&self, plan: Plan, request: &Request) -> Result<Outcome> {
        self.0.coordinator.run(self, plan, request).await
    }

    /// Fixes what a query of several reads sees of an application.
    pub async fn snapshot(&self, app: &str, request: &Request) -> Result<Snapshot> {
        self.0.coordinator.snapshot(&self.0.reads, app, request).await
    }

    /// Sets what evaluates the calls in plans that the engine does not know itself. Every node needs the same.
    pub fn set_functions(&self, functions: Arc<dyn Functions>) {
        *self.0.reads.functions.write() = Some(functions);
    }

    /// Lists a query, counts it in the metrics, and lets [`cancel_query`](Self::cancel_query) cancel its request.
    pub fn track_query(&self, app: &str, language: &str, text: &str, live: bool, request: &Request) -> Tracked {
        self.0.reads.running.track(app, language, text, live, request)
    }

    /// Those of every node that answers, the oldest first.
    pub async fn running_queries(&self) -> Vec<RunningQuery> {
        self.0.reads.running.list_all().await
    }

    pub async fn cancel_query(&self, id: &str) -> Result<()> {
        self.0.reads.running.cancel(id).await
    }

    /// Starts a live query, which is listed under `language` and `text`. Returns once every node listens or has been
    /// found missing. `opening` bounds the reading of what is stored.
    pub async fn follow(
        &self,
        plan: LivePlan,
        (language, text): (&str, &str),
        limits: Limits,
        opening: &Request,
    ) -> Result<Following> {
        self.0.live.follow(plan, (language, text), limits, opening).await
    }

    /// Shows records, a JSON object a line, to the queries that listen to a stream, and gives their number.
    /// If one is bad, none is shown; the error counts lines from `first_line`.
    pub async fn publish(&self, application: &str, stream: &str, text: Vec<u8>, first_line: u64) -> Result<u64> {
        self.0.live.publish(application, stream, text, first_line).await
    }

    /// Ends the live queries that this node coordinates, and any that it is still sent. They would otherwise hold up
    /// a server that waits for its requests to finish.
    pub fn end_live_queries(&self) {
        self.0.live.end_all();
    }
}
