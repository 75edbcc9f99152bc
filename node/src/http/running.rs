//! A query while it runs: what a front end sees of the database.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;
use volans_cluster::Tracked;
use volans_engine::Compiled;
use volans_lang::Database;
use volans_lang::bullet::Caps;
use volans_shared::api::{Application, Language};
use volans_shared::plan::write::{Action, Route, Write, Written};
use volans_shared::plan::{Formula, Outcome, Plan, Stage, Statistics};
use volans_shared::{Error, Result, Value};

use super::Context;

/// How long a query waits for a slot before the node counts as overloaded.
const SLOT_WAIT: Duration = Duration::from_secs(1);

/// Holds a slot and an entry in `/_queries` until it is dropped.
pub(super) struct Query {
    context: Context,
    arrived: i64,
    statistics: RefCell<Statistics>,
    /// The plans that were run, if they are wanted.
    plans: Option<RefCell<Vec<Plan>>>,
    entry: Tracked,
    _slot: OwnedSemaphorePermit,
}

impl Context {
    /// Lets a query in, unless the node is overloaded.
    pub(super) async fn query(&self, app: &str, language: Language, text: &str) -> Result<Query> {
        let context = self.about(app)?;
        let Ok(Ok(slot)) = timeout(SLOT_WAIT, self.state.query_slots.clone().acquire_owned()).await else {
            let limit = self.config().max_queries;
            return Err(Error::unavailable(format!(
                "the node is at its limit of {limit} queries at once (--max-queries): retry shortly"
            )));
        };
        Ok(Query {
            context,
            arrived: self.node().now(),
            statistics: RefCell::default(),
            plans: None,
            entry: self.node().track_query(app, language.name(), text, false, self.request()),
            _slot: slot,
        })
    }
}

impl Query {
    /// As in `/_queries`.
    pub(super) fn id(&self) -> &str {
        self.entry.id()
    }

    /// The work of all its plans so far.
    pub(super) fn statistics(&self) -> Statistics {
        self.statistics.borrow().clone()
    }

    pub(super) fn keep_plans(&mut self) {
        self.plans = Some(RefCell::default());
    }

    pub(super) fn into_plans(self) -> Option<Vec<Plan>> {
        self.plans.map(RefCell::into_inner)
    }
}

impl Database for Query {
    async fn application(&self, name: &str) -> Result<Option<Arc<Application>>> {
        self.context.caller.check_read(name)?;
        self.context.node().application(name, self.context.request()).await
    }

    async fn run(&self, plan: Plan) -> Result<Outcome> {
        if let Some(plans) = &self.plans {
            plans.borrow_mut().push(plan.clone());
        }
        let outcome = self.context.run(plan).await?;
        self.statistics.borrow_mut().add(outcome.statistics.clone());
        Ok(outcome)
    }

    async fn write(&self, application: &str, collection: &str, write: Write) -> Result<Written> {
        let context = self.context.about(application)?;
        let deletes = matches!(&write, Write::Edit(edit) if edit.action == Action::Delete);
        let writing = context.writable()?.write_documents(application, collection, write);
        if deletes { context.audited("delete documents", collection, writing).await } else { writing.await }
    }

    async fn route(&self, application: &str, stage: &Stage) -> Result<Route> {
        self.context.caller.check_read(application)?;
        self.context.node().route(application, stage, self.context.request()).await
    }

    fn evaluate(&self, formula: &Formula, args: &[Value]) -> Result<Value> {
        Ok(Compiled::new(formula)?.eval(args))
    }

    async fn pause(&self) -> Result<()> {
        tokio::task::yield_now().await;
        self.context.request().check()
    }

    fn bullet_caps(&self) -> Caps {
        self.context.config().live.caps()
    }

    fn now(&self) -> i64 {
        self.arrived
    }
}
