//! Starts a live query, keeps its clock, and ends it.

use std::collections::BTreeMap;
use std::ops::Bound::{Included, Unbounded};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};
use volans_raft::task::stopping;
use volans_shared::plan::live::{LivePlan, Window};
use volans_shared::plan::write::Access;
use volans_shared::plan::{Expr, Filter, Scan, Stage, Test};
use volans_shared::{Collation, Error, ErrorKind, Result};

use super::link::{Link, Shared};
use super::listener::{Listening, Outlet};
use super::message::Subscription;
use super::windows::{Unread, Windows};
use super::{Limits, Live};
use crate::base::{Holding, Request};
use crate::query::{DescribeCollection, Tracked};

/// How often sketches are collected and new members are looked for, so how much a node's failure can lose.
const ROUND: Duration = Duration::from_secs(1);
/// The end of a query that has none: far off, yet safe to add to an instant.
pub(super) const FOREVER: Duration = Duration::from_secs(100 * 365 * 24 * 3600);

/// The windows of a live query. Dropping this ends the query.
pub struct Following {
    id: String,
    windows: mpsc::UnboundedReceiver<Unread>,
}

impl Following {
    /// As in the list of running queries.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The last item is the last window, or an error. Dropping the future loses nothing.
    pub async fn next(&mut self) -> Option<Result<Window>> {
        Some(self.windows.recv().await?.window)
    }
}

impl Live {
    pub(crate) async fn follow(
        self: &Arc<Self>,
        plan: LivePlan,
        (language, text): (&str, &str),
        limits: Limits,
        opening: &Request,
    ) -> Result<Following> {
        if self.listeners.read().len() >= limits.queries as usize {
            let most = limits.queries;
            return Err(Error::limit(format!("the cluster is at its limit of {most} live queries (--live-queries)")));
        }
        let request = Request::new(FOREVER);
        let tracked = self.reads.running.track(&plan.application, language, text, true, &request);
        let (outbox, windows) = mpsc::unbounded_channel();
        let following = Following { id: tracked.id().to_owned(), windows };
        let coordinator = Coordinator::new(self, plan, limits, outbox, tracked)?;
        let (started, start) = oneshot::channel();
        self.router.env.tasks.spawn(coordinator.run(request, opening.clone(), started));
        start.await.unwrap_or_else(|_| Err(stopping()))?;
        Ok(following)
    }
}

struct Coordinator {
    plan: LivePlan,
    shared: Shared,
    own: Listening,
    links: BTreeMap<u64, Link>,
    outbox: mpsc::UnboundedSender<Unread>,
    _listed: Tracked,
}

impl Coordinator {
    fn new(
        live: &Arc<Live>,
        plan: LivePlan,
        limits: Limits,
        outbox: mpsc::UnboundedSender<Unread>,
        listed: Tracked,
    ) -> Result<Self> {
        let (clock, memory) = (live.router.env.clone(), live.router.env.memory.live.clone());
        let windows = Arc::new(Windows::new(&plan, limits, outbox.clone(), Box::new(move || clock.now()), memory)?);
        let subscription = Subscription {
            query: listed.id().to_owned(),
            coordinator: live.router.id(),
            application: plan.application.clone(),
            stage: plan.stage.clone(),
            has_floor: plan.from_stored,
        };
        let own = Listening::start(live, subscription.clone(), Outlet::Here(windows.clone()));
        let floor = own.floor.subscribe();
        let shared = Shared { live: live.clone(), subscription: Arc::new(subscription), windows, floor };
        Ok(Self { plan, shared, own, links: BTreeMap::new(), outbox, _listed: listed })
    }

    async fn run(mut self, request: Request, opening: Request, started: oneshot::Sender<Result<()>>) {
        let (windows, outbox) = (self.shared.windows.clone(), self.outbox.clone());
        let mut interrupted = pin!(interruption(request, self.shared.live.is_stopping.subscribe()));
        let opened = tokio::select! {
            opened = self.open(&opening) => opened,
            error = &mut interrupted => Err(error),
            () = outbox.closed() => return,
        };
        let is_open = opened.is_ok();
        if started.send(opened).is_ok() && is_open {
            tokio::select! {
                () = self.keep_time() => {}
                () = windows.ended() => {}
                error = interrupted => windows.fail(error),
                () = outbox.closed() => {}
            }
        }
    }

    /// With a collection to start from, the order matters. All nodes listen before the floor is read, so each insert
    /// above it is heard; and the scan comes after, so it finds each insert up to it.
    async fn open(&mut self, request: &Request) -> Result<()> {
        join_all(self.link_new_members()).await;
        if self.plan.from_stored {
            let (reads, LivePlan { application, stage, .. }) = (&self.shared.live.reads, &self.plan);
            let status =
                reads.inspect_named(DescribeCollection, application, Holding::Collection, stage.scan.name(), request);
            let floor = status.await?.last_id;
            self.own.floor.send_replace(Some(floor));
            if floor > 0 {
                self.shared.windows.add(Ok(Some(reads.partial(application, stored(stage, floor), request).await?)));
            }
        }
        Ok(())
    }

    async fn keep_time(&mut self) {
        let windows = self.shared.windows.clone();
        let end = Instant::now() + self.plan.duration.map_or(FOREVER, |duration| duration.min(FOREVER));
        // Read after the end is, so that a window which is due with the end is the last one.
        windows.start_clock();
        loop {
            let due = windows.due().map_or(end, |due| end.min(due.into()));
            // A round just before a window closes would only hold that window up.
            let round = Some(Instant::now() + ROUND).filter(|&round| round + ROUND / 2 < due);
            sleep_until(round.unwrap_or(due)).await;
            self.link_new_members();
            windows.add(self.own.listener.collect());
            join_all(self.links.values().map(Link::collect)).await;
            match round {
                Some(_) => {}
                None if due < end => windows.close(false),
                None => return windows.close(true),
            }
        }
    }

    /// Gives something to wait on for each new link's first try.
    fn link_new_members(&mut self) -> Vec<oneshot::Receiver<()>> {
        self.links.retain(|_, link| !link.is_finished());
        let mut tries = Vec::new();
        for peer in self.shared.live.router.other_members() {
            self.links.entry(peer).or_insert_with(|| {
                let (link, tried) = Link::open(&self.shared, peer);
                tries.push(tried);
                link
            });
        }
        tries
    }
}

async fn interruption(request: Request, mut is_stopping: watch::Receiver<bool>) -> Error {
    tokio::select! {
        () = request.cancelled() => Error::new(ErrorKind::Cancelled, "the query was cancelled"),
        _ = is_stopping.wait_for(|is_stopping| *is_stopping) => stopping(),
    }
}

/// The stage over the collection of its stream's name, up to an id.
fn stored(stage: &Stage, floor: i64) -> Stage {
    let up_to_floor = Test::Range { low: Unbounded, high: Included(floor.into()), collation: Collation::Bytes };
    Stage {
        scan: Scan::Collection { name: stage.scan.name().to_owned(), access: Access::All },
        filter: Filter::And(vec![stage.filter.clone(), Filter::any(Expr::Id, up_to_floor)]),
        ..stage.clone()
    }
}
