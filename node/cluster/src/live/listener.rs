//! One query's share of one node's arrivals.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot, watch};
use volans_columns::Source;
use volans_engine::{Budget, Finished, Inputs, Part, Partial, execute};
use volans_shared::plan::{Answer, Output, Page, Stage};
use volans_shared::{Error, Result};

use super::Live;
use super::memory::{resize, rows_bytes, sketch_bytes};
use super::message::{Subscription, Verdict};
use super::windows::Windows;
use crate::base::memory::{MemoryPool, Reservation};

/// A query that needs longer for one block is ended, so that it cannot hold up the writers.
const BLOCK_TIME: Duration = Duration::from_secs(10);

pub(super) struct Listener {
    pub(super) subscription: Subscription,
    /// See [`Subscription::has_floor`]. Closed if the query ends before it is known.
    floor: watch::Receiver<Option<i64>>,
    outlet: Outlet,
    gathered: Mutex<Gathered>,
    memory: MemoryPool,
}

/// Rows of a page that are on their way to the coordinator, with the memory that they take.
pub(super) struct Matches {
    pub(super) page: Page,
    _memory: Reservation,
}

/// Where the rows of a page go.
pub(super) enum Outlet {
    Here(Arc<Windows>),
    /// To the task that has the coordinator's stream.
    Away(mpsc::Sender<(Page, oneshot::Sender<Verdict>)>),
}

#[derive(Default)]
struct Gathered {
    sketch: Option<(Partial, Reservation)>,
    failure: Option<Error>,
    /// The open window is full until then.
    rests_until: Option<Instant>,
}

/// A listener that sees the node's arrivals, until this is dropped.
pub(super) struct Listening {
    live: Arc<Live>,
    pub(super) listener: Arc<Listener>,
    pub(super) floor: watch::Sender<Option<i64>>,
}

impl Listening {
    /// Takes the place of any listener of the same query, whose stream has broken unnoticed.
    pub(super) fn start(live: &Arc<Live>, subscription: Subscription, outlet: Outlet) -> Self {
        let (floor, memory) = (watch::Sender::new(None), live.router.env.memory.live.clone());
        let listener =
            Arc::new(Listener { subscription, floor: floor.subscribe(), outlet, gathered: Mutex::default(), memory });
        let mut listeners = live.listeners.write();
        listeners.retain(|other| other.subscription.query != listener.subscription.query);
        listeners.push(listener.clone());
        Self { live: live.clone(), listener, floor }
    }
}

impl Drop for Listening {
    fn drop(&mut self) {
        self.live.listeners.write().retain(|other| !Arc::ptr_eq(other, &self.listener));
    }
}

impl Listener {
    pub(super) fn hears(&self, application: &str, name: &str) -> bool {
        self.subscription.stage.scan.name() == name && self.subscription.application == application
    }

    /// Whether an arrival counts. `new_id` is its first id, if it is new documents: those of one write are stored
    /// together, so they all lie on one side of the floor.
    pub(super) async fn counts(&self, new_id: Option<i64>) -> bool {
        match new_id {
            _ if !self.subscription.has_floor => true,
            Some(id) => self.floor.clone().wait_for(Option::is_some).await.is_ok_and(|floor| *floor < Some(id)),
            None => false,
        }
    }

    /// Runs the stage over a block, leaving out its first `skip` matches, and gives the matches that there are to
    /// send. It blocks. A failure is the query's, and never that of the request which brought the block.
    pub(super) fn read(&self, block: &Arc<dyn Source>, skip: u64, memory: usize) -> Option<Matches> {
        if !self.is_attentive() {
            return None;
        }
        let budget = Budget::new(memory, Some(Instant::now() + BLOCK_TIME), Arc::default());
        self.run(block, skip, &budget).unwrap_or_else(|failure| {
            *self.gathered.lock() = Gathered { failure: Some(failure), ..Gathered::default() };
            None
        })
    }

    fn run(&self, block: &Arc<dyn Source>, skip: u64, budget: &Budget) -> Result<Option<Matches>> {
        let stage = skipping(&self.subscription.stage, skip);
        let part = Part::new(stage.scan.name().to_owned(), block.clone());
        let partial = execute(&stage, &Inputs::default(), &[part], budget)?;
        if let Output::Sketch(_) = stage.output {
            let sketch = &mut self.gathered.lock().sketch;
            let (held, memory) = sketch.take().unzip();
            let merged = Partial::merge(&stage, held.into_iter().chain([partial]).collect(), budget)?;
            let mut memory = memory.unwrap_or_else(|| self.memory.reservation());
            resize(&mut memory, sketch_bytes(&stage, Some(&merged))?)?;
            *sketch = Some((merged, memory));
            return Ok(None);
        }
        match partial.finish(&stage, budget)? {
            Finished::Answer(Answer::Page(Page { rows, total })) => {
                let mut memory = self.memory.reservation();
                resize(&mut memory, rows_bytes(&rows))?;
                Ok((total > skip).then(|| Matches { page: Page { rows, total: total - skip }, _memory: memory }))
            }
            _ => Err(Error::internal("a live stage must give a sketch or a page")),
        }
    }

    /// Sends matches to the coordinator. Gives how many it has dealt with, unless it wants no more of them.
    pub(super) async fn offer(&self, Matches { page: matches, _memory }: Matches) -> Option<u64> {
        if !self.is_attentive() {
            return None;
        }
        let sent = Instant::now();
        let verdict = match &self.outlet {
            Outlet::Here(windows) => windows.offer(matches),
            Outlet::Away(offers) => {
                let (answer, verdict) = oneshot::channel();
                offers.send((matches, answer)).await.ok()?;
                verdict.await.ok()?
            }
        };
        match verdict {
            Verdict::Took(count) => Some(count).filter(|&count| count > 0),
            // Counted from before the offer, the rest ends before the next window opens.
            Verdict::Rest(time) => {
                self.gathered.lock().rests_until = sent.checked_add(time);
                None
            }
        }
    }

    /// Hands over the sketch of what has arrived since the last call.
    pub(super) fn collect(&self) -> Result<Option<Partial>> {
        let mut gathered = self.gathered.lock();
        gathered.failure.clone().map_or_else(|| Ok(gathered.sketch.take().map(|(sketch, _)| sketch)), Err)
    }

    fn is_attentive(&self) -> bool {
        let gathered = self.gathered.lock();
        gathered.failure.is_none() && gathered.rests_until.is_none_or(|until| until <= Instant::now())
    }
}

fn skipping(stage: &Stage, skip: u64) -> Cow<'_, Stage> {
    let mut stage = Cow::Borrowed(stage);
    if skip > 0
        && let Output::Select(select) = &mut stage.to_mut().output
    {
        select.skip = skip;
    }
    stage
}
