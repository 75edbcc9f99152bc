//! The coordinator: the actor that owns running queries.
//!
//! It admits a query, and from then on holds its snapshot's pins and the tasks that gather its partials. When the query
//! finishes, is cancelled or passes its deadline, the coordinator stops those tasks and releases those pins, whatever the
//! client is doing. It only waits: the computing is done in the pools, here and on other nodes.

use std::collections::{BTreeMap, VecDeque};
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use futures::FutureExt;
use futures::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use volans_raft::task::{panicked, stopping};
use volans_shared::plan::{Outcome, Plan};
use volans_shared::{Error, Result};

use super::snapshot::PinnedGroups;
use super::{Reads, Snapshot};
use crate::base::{Env, Request};

/// Past this many, new queries wait for a place until their deadline.
const MOST_QUERIES: usize = 1024;
/// A query reports the end of its time itself, and names what it was waiting for. It gets this long to do so.
const GRACE: Duration = Duration::from_secs(1);

/// A node has one. A thread that serves clients may start its own, which saves each query two changes of thread.
#[derive(Clone)]
pub struct Coordinator(Addr<CoordinatorActor>);

type QueryId = u64;

#[derive(Default)]
struct CoordinatorActor {
    last_id: QueryId,
    /// Both those that are admitted and those that wait.
    queries: BTreeMap<QueryId, Query>,
    admitted: usize,
    /// The oldest first. An id may have ended since.
    waiting: VecDeque<QueryId>,
}

struct Query {
    /// Present until the query is admitted.
    start: Option<Start>,
    pinned: Arc<Mutex<PinnedGroups>>,
    /// Dropping them stops them.
    tasks: JoinSet<()>,
    streams: Streams,
}

/// The tasks that feed a query's streams. Absent once the query has ended.
type Streams = Arc<Mutex<Option<JoinSet<()>>>>;

type Start = Box<dyn FnOnce(Ticket) -> BoxFuture<'static, ()> + Send>;

/// An admitted query's tie to its coordinator. The query ends when the last clone is dropped.
#[derive(Clone)]
pub(super) struct Ticket {
    pub(super) pinned: Arc<Mutex<PinnedGroups>>,
    streams: Streams,
    _admission: Arc<Admission>,
}

impl Ticket {
    /// Runs a task on the node's runtime, until it is done or the query ends.
    pub(super) fn spawn(&self, env: &Env, task: impl Future<Output = ()> + Send + 'static) {
        if let Some(tasks) = &mut *self.streams.lock() {
            while tasks.try_join_next().is_some() {}
            tasks.spawn_on(task, env.tasks.runtime());
        }
    }
}

struct Admission {
    id: QueryId,
    coordinator: Addr<CoordinatorActor>,
}

#[derive(Message)]
#[rtype(result = "()")]
struct Submit {
    request: Request,
    start: Start,
}

#[derive(Message)]
#[rtype(result = "()")]
struct End(QueryId);

impl Coordinator {
    /// On this thread, which must be running an actix runtime.
    pub fn start() -> Self {
        Self(CoordinatorActor::default().start())
    }

    pub(crate) async fn run_plan(&self, reads: &Arc<Reads>, plan: Plan, request: &Request) -> Result<Outcome> {
        let (reads, own) = (reads.clone(), request.clone());
        self.submit(request, move |ticket| reads.run_plan(plan, own, ticket)).await
    }

    pub(crate) async fn snapshot(&self, reads: &Arc<Reads>, app: &str, request: &Request) -> Result<Snapshot> {
        let (reads, app, own) = (reads.clone(), app.to_owned(), request.clone());
        let take = move |ticket| async move {
            let catalog = reads.router.catalog_about(&app, &own).await?;
            Ok(Snapshot::new(reads, &app, catalog, &own, Some(ticket)))
        };
        self.submit(request, take).await
    }

    /// Does the work once the query is admitted. Dropping the future cancels the request.
    async fn submit<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        request: &Request,
        work: impl FnOnce(Ticket) -> F + Send + 'static,
    ) -> Result<T> {
        let (reply, result) = oneshot::channel();
        let start = move |ticket| {
            let work = AssertUnwindSafe(work(ticket)).catch_unwind();
            work.map(|result| drop(reply.send(result.unwrap_or_else(|_| Err(panicked()))))).boxed()
        };
        self.0.do_send(Submit { request: request.clone(), start: Box::new(start) });
        request.guard(async { result.await.map_err(|_| why_ended(request))? }).await
    }
}

/// Why the coordinator has dropped a query's work.
pub(super) fn why_ended(request: &Request) -> Error {
    request.check().err().unwrap_or_else(stopping)
}

impl CoordinatorActor {
    fn admit_waiting(&mut self, context: &mut Context<Self>) {
        while self.admitted < MOST_QUERIES
            && let Some(id) = self.waiting.pop_front()
        {
            let Some(query) = self.queries.get_mut(&id) else { continue };
            let Some(start) = query.start.take() else { continue };
            self.admitted += 1;
            let admission = Arc::new(Admission { id, coordinator: context.address() });
            let (pinned, streams) = (query.pinned.clone(), query.streams.clone());
            query.tasks.spawn_local(start(Ticket { pinned, streams, _admission: admission }));
        }
    }
}

impl Actor for CoordinatorActor {
    type Context = Context<Self>;
}

impl Handler<Submit> for CoordinatorActor {
    type Result = ();

    fn handle(&mut self, Submit { request, start }: Submit, context: &mut Context<Self>) {
        self.last_id += 1;
        let (id, coordinator, mut tasks) = (self.last_id, context.address(), JoinSet::new());
        tasks.spawn_local(async move {
            tokio::time::timeout_at(request.deadline() + GRACE, request.cancelled()).await.ok();
            coordinator.do_send(End(id));
        });
        let streams = Arc::new(Mutex::new(Some(JoinSet::new())));
        self.queries.insert(id, Query { start: Some(start), pinned: Arc::default(), tasks, streams });
        self.waiting.push_back(id);
        self.admit_waiting(context);
    }
}

impl Handler<End> for CoordinatorActor {
    type Result = ();

    fn handle(&mut self, End(id): End, context: &mut Context<Self>) {
        let Some(query) = self.queries.remove(&id) else { return };
        query.streams.lock().take();
        query.pinned.lock().release();
        self.admitted -= usize::from(query.start.is_none());
        self.admit_waiting(context);
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        self.coordinator.do_send(End(self.id));
    }
}
