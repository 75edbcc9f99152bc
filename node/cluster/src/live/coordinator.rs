//! Starts a live query, keeps its clock, and ends it.

use std::collections::HashMap;
use std::ops::Bound::{Included, Unbounded};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until};
use volans_shared::plan::live::{LivePlan, Window};
use volans_shared::plan::write::Access;
use volans_shared::plan::{Expr, Filter, Scan, Stage, Test};
use volans_shared::{Collation, Error, ErrorKind, Result};

use super::Limits;
use super::link::{Link, Shared};
use super::listener::{Listening, Outlet};
use super::message::Subscription;
use super::windows::{Unread, Windows};
use crate::compute::stopping;
use crate::{Node, Request, Tracked};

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

impl Node {
    /// Starts a live query, which is listed under `language` and `text`. Returns once every node listens or has been
    /// found missing. `opening` bounds the reading of what is stored.
    pub async fn follow(
        &self,
        plan: LivePlan,
        (language, text): (&str, &str),
        limits: Limits,
        opening: &Request,
    ) -> Result<Following> {
        if self.live().listeners.read().len() >= limits.queries as usize {
            let most = limits.queries;
            return Err(Error::limit(format!("the cluster is at its limit of {most} live queries (--live-queries)")));
        }
        let request = Request::new(FOREVER);
        let tracked = self.track_query(&plan.application, language, text, true, &request);
        let (outbox, windows) = mpsc::unbounded_channel();
        let following = Following { id: tracked.id().to_owned(), windows };
        let coordinator = Coordinator::new(self, plan, limits, outbox, tracked);
        let (started, start) = oneshot::channel();
        self.runtime().spawn(coordinator.run(request, opening.clone(), started));
        start.await.unwrap_or_else(|_| Err(stopping()))?;
        Ok(following)
    }

    /// Ends the live queries that this node coordinates, and any that it is still sent. They would otherwise hold up
    /// a server that waits for its requests to finish.
    pub fn end_live_queries(&self) {
        self.live().is_stopping.send_replace(true);
    }
}

struct Coordinator {
    plan: LivePlan,
    shared: Shared,
    own: Listening,
    links: HashMap<u64, Link>,
    outbox: mpsc::UnboundedSender<Unread>,
    _listed: Tracked,
}

impl Coordinator {
    fn new(
        node: &Node,
        plan: LivePlan,
        limits: Limits,
        outbox: mpsc::UnboundedSender<Unread>,
        listed: Tracked,
    ) -> Self {
        let clock = node.clone();
        let windows = Arc::new(Windows::new(&plan, limits, outbox.clone(), Box::new(move || clock.now())));
        let subscription = Subscription {
            query: listed.id().to_owned(),
            coordinator: node.id(),
            application: plan.application.clone(),
            stage: plan.stage.clone(),
            has_floor: plan.from_stored,
        };
        let own = Listening::start(node, subscription.clone(), Outlet::Here(windows.clone()));
        let floor = own.floor.subscribe();
        let shared = Shared { node: node.clone(), subscription: Arc::new(subscription), windows, floor };
        Self { plan, shared, own, links: HashMap::new(), outbox, _listed: listed }
    }

    async fn run(mut self, request: Request, opening: Request, started: oneshot::Sender<Result<()>>) {
        let (windows, outbox) = (self.shared.windows.clone(), self.outbox.clone());
        let mut interrupted = pin!(interruption(request, self.shared.node.live().is_stopping.subscribe()));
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
            let (node, LivePlan { application, stage, .. }) = (&self.shared.node, &self.plan);
            let floor = node.last_id(application, stage.scan.name(), request).await?;
            self.own.floor.send_replace(Some(floor));
            if floor > 0 {
                self.shared.windows.add(Ok(Some(node.partial(application, stored(stage, floor), request).await?)));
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
        for peer in self.shared.node.peers() {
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
