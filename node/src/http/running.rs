//! A query while it runs: what a front end sees of the database.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::{self, LocalBoxStream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::timeout;
use volans_cluster::{Request, Reservation, Snapshot, Tracked};
use volans_engine::Compiled;
use volans_lang::bullet::Caps;
use volans_lang::{Database, RowOrder};
use volans_shared::api::{Application, Language};
use volans_shared::plan::write::{Action, Route, Write, Written};
use volans_shared::plan::{Answer, Formula, Outcome, Page, Plan, Stage, Statistics};
use volans_shared::{Error, ErrorKind, Result, Value};

use super::Context;
use super::pages::{self, Listing, PAGE_BYTES};

/// How long a query waits for a slot before the node counts as overloaded.
const SLOT_WAIT: Duration = Duration::from_secs(1);

/// Rows are held this many times over on their way out: as a page, as a reply, and as its bytes.
const COPIES_OF_ROWS: usize = 3;
/// How often a listing takes a new snapshot because writes have overtaken the last.
const SNAPSHOT_TRIES: usize = 5;

/// Holds a slot and an entry in `/_queries` until it is dropped.
pub(super) struct Query {
    context: Context,
    arrived: i64,
    statistics: RefCell<Statistics>,
    /// The plans that were run, if they are wanted.
    plans: Option<RefCell<Vec<Plan>>>,
    entry: Tracked,
    /// Given back once only the client's pace holds the query up.
    slot: Option<OwnedSemaphorePermit>,
    /// For the rows that it has been given.
    memory: RefCell<Reservation>,
    has_written: Cell<bool>,
    first_page_bytes: usize,
    /// Both are set once it has begun to list its rows in pages.
    snapshot: RefCell<Option<Snapshot>>,
    listing: RefCell<Option<Listing>>,
}

impl Context {
    /// Lets a query in, unless the node is overloaded.
    pub(super) async fn query_slot(&self) -> Result<OwnedSemaphorePermit> {
        let Ok(Ok(slot)) = timeout(SLOT_WAIT, self.state.query_slots.clone().acquire_owned()).await else {
            let limit = self.config().max_queries;
            return Err(Error::unavailable(format!(
                "the node is at its limit of {limit} queries at once (--max-queries): retry shortly"
            )));
        };
        Ok(slot)
    }

    pub(super) async fn query(&self, app: &str, language: Language, text: &str) -> Result<Query> {
        let context = self.about(app)?;
        let slot = self.query_slot().await?;
        Ok(Query {
            context,
            arrived: self.node().now(),
            statistics: RefCell::default(),
            plans: None,
            entry: self.node().track_query(app, language.name(), text, false, self.request()),
            slot: Some(slot),
            memory: self.node().reply_memory().reservation().into(),
            has_written: Cell::new(false),
            first_page_bytes: PAGE_BYTES,
            snapshot: RefCell::default(),
            listing: RefCell::default(),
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
        let mut statistics = self.statistics.borrow().clone();
        self.snapshot.borrow().iter().for_each(|snapshot| statistics.add(snapshot.statistics()));
        statistics
    }

    pub(super) fn keep_plans(&mut self) {
        self.plans = Some(RefCell::default());
    }

    pub(super) fn take_plans(&mut self) -> Option<Vec<Plan>> {
        self.plans.take().map(RefCell::into_inner)
    }

    /// For a client that takes the columns and their types from the first page.
    pub(super) fn widen_first_page(&mut self) {
        self.first_page_bytes = (self.context.node().reply_memory().limit() / 16).clamp(PAGE_BYTES, 64 << 20);
    }

    /// Does the work for one page within its time limit. An answer that is not paged has that of its request.
    pub(super) async fn one_page<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let Some(limit) = self.context.page_time.map(Request::new) else { return work.await };
        tokio::pin!(work);
        tokio::select! {
            biased;
            result = &mut work => result,
            // A write keeps to the limit by itself, and only it can tell whether it has taken effect.
            late = limit.ended() => if self.has_written.get() { work.await } else { Err(late) },
        }
    }

    /// The pages after the first, each of which `answer` gives by running the front end again.
    pub(super) fn later_pages<T: 'static>(
        mut self,
        answer: impl AsyncFn(&Self) -> Result<T> + 'static,
    ) -> Option<LocalBoxStream<'static, Result<T>>> {
        if !self.has_more() {
            return None;
        }
        self.slot.take();
        let next = |(query, answer): (Self, _)| async move {
            if !query.has_more() {
                return Ok(None);
            }
            query.context.state.access.confirm(&query.context.caller).await?;
            let page = query.next_page(&answer).await?;
            Ok(Some((page, (query, answer))))
        };
        Some(stream::try_unfold((self, answer), next).boxed_local())
    }

    async fn next_page<T>(&self, answer: &impl AsyncFn(&Self) -> Result<T>) -> Result<T> {
        self.one_page(answer(self)).await
    }

    fn has_more(&self) -> bool {
        self.listing.borrow().as_ref().is_some_and(Listing::has_more)
    }

    fn snapshot_of(&self, app: &str) -> Option<Snapshot> {
        self.snapshot.borrow().clone().filter(|_| self.context.app() == Some(app))
    }

    async fn open_listing(&self, plan: Plan, order: RowOrder) -> Result<Listing> {
        self.context.caller.check_read(&plan.application)?;
        let mut tries = 1..;
        loop {
            let snapshot = self.context.node().snapshot(&plan.application, self.context.request()).await?;
            match Listing::open(&snapshot, plan.clone(), order, self.first_page_bytes).await {
                Err(error) if error.kind == ErrorKind::Conflict && tries.next() < Some(SNAPSHOT_TRIES) => {}
                listing => {
                    self.snapshot.replace(Some(snapshot));
                    return listing;
                }
            }
        }
    }

    fn hold(&self, bytes: usize) -> Result<()> {
        self.context.state.replies.resize(&mut self.memory.borrow_mut(), bytes * COPIES_OF_ROWS)
    }
}

impl Database for Query {
    async fn application(&self, name: &str) -> Result<Option<Arc<Application>>> {
        self.context.caller.check_read(name)?;
        match self.snapshot_of(name) {
            Some(snapshot) => Ok(snapshot.application()),
            None => self.context.node().application(name, self.context.request()).await,
        }
    }

    async fn run(&self, plan: Plan) -> Result<Outcome> {
        if let Some(plans) = &self.plans {
            plans.borrow_mut().push(plan.clone());
        }
        if let Some(snapshot) = self.snapshot_of(&plan.application) {
            return snapshot.run(plan).await;
        }
        let outcome = self.context.run(plan).await?;
        let bytes = |answer: &Answer| if let Answer::Page(page) = answer { pages::weight(&page.rows) } else { 0 };
        self.hold(outcome.answers.iter().map(bytes).sum())?;
        self.statistics.borrow_mut().add(outcome.statistics.clone());
        Ok(outcome)
    }

    async fn list(&self, plan: Plan, order: RowOrder) -> Result<Page> {
        let (mut listing, is_first) = match self.listing.take() {
            Some(listing) => (listing, false),
            None if self.context.page_time.is_some() && self.plans.is_none() && Listing::is_worth_paging(&plan) => {
                (self.open_listing(plan, order).await?, true)
            }
            None => return self.run(plan).await?.into_page(),
        };
        let page = listing.next().await?;
        // Two more pages are read ahead. An answer that has begun goes on even if a later page is larger than the first.
        let held = self.hold(pages::weight(&page.rows) + if listing.has_more() { PAGE_BYTES } else { 0 });
        self.listing.replace(Some(listing));
        if is_first { held.map(|()| page) } else { Ok(page) }
    }

    async fn write(&self, application: &str, collection: &str, write: Write) -> Result<Written> {
        let context = self.context.about(application)?;
        self.has_written.set(true);
        let deletes = matches!(&write, Write::Edit(edit) if edit.action == Action::Delete);
        let request = context.page_time.map_or_else(|| context.request().clone(), Request::new);
        let writing = context.writable()?.write_documents_within(application, collection, write, &request);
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
