//! A query's open window, and the queue of closed ones that its client has yet to read.
//!
//! Nothing here waits: a writer's matches are dealt with at once, and a client that falls behind is cut off.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc, watch};
use volans_engine::{Budget, Finished, Partial};
use volans_shared::plan::live::{LivePlan, Window, Windowing};
use volans_shared::plan::sketch::Estimate;
use volans_shared::plan::{Answer, Output, Page, Stage};
use volans_shared::{Error, Result, Value};

use super::Limits;
use super::coordinator::FOREVER;
use super::memory::{QUERY_BYTES, resize, rows_bytes, sketch_bytes};
use super::message::Verdict;
use crate::base::memory::{MemoryPool, Reservation};

const RATE_SPAN: Duration = Duration::from_millis(100);
/// What a window weighs apart from its rows.
const WINDOW_BYTES: usize = 4 << 10;

/// A closed window, with the room that it takes in the backlog and in the node's memory.
pub(super) struct Unread {
    pub(super) window: Result<Window>,
    _room: Option<(OwnedSemaphorePermit, Reservation)>,
}

pub(super) struct Windows {
    stage: Stage,
    windowing: Windowing,
    limits: Limits,
    clock: Box<dyn Fn() -> i64 + Send + Sync>,
    outbox: mpsc::UnboundedSender<Unread>,
    backlog: Arc<Semaphore>,
    has_ended: watch::Sender<bool>,
    open: Mutex<Open>,
    memory: MemoryPool,
    /// For the query itself, and for what the open window holds.
    held: Mutex<Reservation>,
}

#[derive(Default)]
struct Open {
    closed_before: u64,
    page: Page,
    sketch: Option<Partial>,
    /// When the clock is to close it, also in milliseconds since 1970.
    due: Option<(Instant, i64)>,
    /// The nodes that do not listen now, and those that have not at some time in this window.
    absent: BTreeSet<u64>,
    missing: BTreeSet<u64>,
    /// When the windows of the last [`RATE_SPAN`] were closed.
    recent: VecDeque<Instant>,
}

impl Windows {
    pub(super) fn new(
        plan: &LivePlan,
        limits: Limits,
        outbox: mpsc::UnboundedSender<Unread>,
        clock: Box<dyn Fn() -> i64 + Send + Sync>,
        memory: MemoryPool,
    ) -> Result<Self> {
        let mut held = memory.reservation();
        resize(&mut held, QUERY_BYTES)?;
        let backlog = Arc::new(Semaphore::new(limits.backlog_bytes as usize));
        let (stage, windowing, has_ended) = (plan.stage.clone(), plan.windowing, watch::Sender::new(false));
        let (open, held) = (Mutex::default(), Mutex::new(held));
        Ok(Self { stage, windowing, limits, clock, outbox, backlog, has_ended, open, memory, held })
    }

    pub(super) fn start_clock(&self) {
        let mut open = self.open.lock();
        open.due = self.next_due((Instant::now(), (self.clock)()));
    }

    pub(super) fn due(&self) -> Option<Instant> {
        self.open.lock().due.map(|(due, _)| due)
    }

    /// Resolves once the last window or an error is in the queue.
    pub(super) async fn ended(&self) {
        self.has_ended.subscribe().wait_for(|has_ended| *has_ended).await.ok();
    }

    pub(super) fn is_absent(&self, node: u64) -> bool {
        self.open.lock().absent.contains(&node)
    }

    pub(super) fn set_absent(&self, node: u64, is_absent: bool) {
        let mut open = self.open.lock();
        if is_absent {
            open.absent.insert(node);
            open.missing.insert(node);
        } else {
            open.absent.remove(&node);
        }
    }

    /// Names a node as missing from the open window alone.
    pub(super) fn miss(&self, node: u64) {
        self.open.lock().missing.insert(node);
    }

    /// Adds what a listener has gathered. Its failure ends the query.
    pub(super) fn add(&self, gathered: Result<Option<Partial>>) {
        let open = &mut *self.open.lock();
        let add = |sketch: Option<Partial>| {
            let Some(sketch) = sketch else { return Ok(()) };
            open.sketch = Some(self.merged(open.sketch.take(), Some(sketch))?);
            self.count_sketch(open).inspect_err(|_| open.sketch = None)
        };
        if let Err(error) = gathered.and_then(add) {
            self.end_with(error);
        }
    }

    /// Adds the first rows of `matches`, of which there are `total`.
    pub(super) fn offer(&self, Page { rows, total }: Page) -> Verdict {
        let open = &mut *self.open.lock();
        let size = if let Output::Select(select) = &self.stage.output { select.limit.unwrap_or(u64::MAX) } else { 0 };
        let every = if let Windowing::Rows(every) = self.windowing { every } else { u64::MAX };
        let mut taken = 0;
        while taken < total && !*self.has_ended.borrow() {
            let span = (total - taken).min(every - open.page.total);
            let wanted = span.min(size - open.page.rows.len() as u64) as usize;
            let Some(shown) = rows.get(taken as usize..).unwrap_or_default().get(..wanted) else { break };
            let bytes = self.held.lock().bytes() + rows_bytes(shown);
            if let Err(error) = resize(&mut self.held.lock(), bytes) {
                open.page = Page::default();
                self.end_with(error);
                break;
            }
            open.page.rows.extend_from_slice(shown);
            open.page.total += span;
            taken += span;
            if open.page.total == every {
                self.close_open(open, false);
            }
        }
        // These arrived at one time, however long it would take to fetch them.
        if (total - taken) / every > self.limits.burst.into() {
            self.end_with(self.too_fast());
        }
        let is_full = open.page.rows.len() as u64 == size;
        if is_full && self.windowing == Windowing::Whole {
            self.close_open(open, true);
        }
        match open.due {
            _ if *self.has_ended.borrow() => Verdict::ENOUGH,
            Some((due, _)) if is_full => Verdict::Rest(due.saturating_duration_since(Instant::now())),
            _ => Verdict::Took(taken),
        }
    }

    pub(super) fn close(&self, is_last: bool) {
        self.close_open(&mut self.open.lock(), is_last);
    }

    pub(super) fn fail(&self, error: Error) {
        let _in_order = self.open.lock();
        self.end_with(error);
    }

    fn close_open(&self, open: &mut Open, is_last: bool) {
        if *self.has_ended.borrow() {
            return;
        }
        match self.take_window(open, is_last).and_then(|window| self.admit(window, &mut open.recent)) {
            Ok(unread) => drop(self.outbox.send(unread)),
            Err(error) => self.end_with(error),
        }
        if is_last {
            self.has_ended.send_replace(true);
        }
    }

    /// Leaves the next window open.
    fn take_window(&self, open: &mut Open, is_last: bool) -> Result<Window> {
        let (sketch, missing) = match self.windowing {
            Windowing::Additive(_) => (open.sketch.clone(), open.missing.clone()),
            _ => (open.sketch.take(), std::mem::replace(&mut open.missing, open.absent.clone())),
        };
        let answer = match &self.stage.output {
            Output::Select(_) => Answer::Page(std::mem::take(&mut open.page)),
            _ => match self.merged(sketch, None)?.finish(&self.stage, &Budget::unlimited())? {
                Finished::Answer(answer) => answer,
                Finished::Pairs(_) => return Err(Error::internal("a live stage must give an answer")),
            },
        };
        self.count_sketch(open)?;
        let due = open.due.map(|(_, due)| due);
        open.due = open.due.and_then(|due| self.next_due(due));
        open.closed_before += 1;
        let (number, closed) = (open.closed_before, (self.clock)());
        Ok(Window { number, answer, closed, due, is_last, missing_nodes: missing.into_iter().collect() })
    }

    /// Windows keep to their grid. One whose time has passed already is left to the next.
    fn next_due(&self, (instant, millis): (Instant, i64)) -> Option<(Instant, i64)> {
        let period = self.windowing.period()?.clamp(Duration::from_millis(1), FOREVER);
        let wait = period * (instant.elapsed().div_duration_f64(period) as u32).saturating_add(1);
        Some((instant + wait, millis.saturating_add(wait.as_millis() as i64)))
    }

    /// For an open window that holds no rows.
    fn count_sketch(&self, open: &Open) -> Result<()> {
        resize(&mut self.held.lock(), QUERY_BYTES + sketch_bytes(&self.stage, open.sketch.as_ref())?)
    }

    fn merged(&self, held: Option<Partial>, more: Option<Partial>) -> Result<Partial> {
        Partial::merge(&self.stage, held.into_iter().chain(more).collect(), &Budget::unlimited())
    }

    fn admit(&self, window: Window, recent: &mut VecDeque<Instant>) -> Result<Unread> {
        recent.retain(|closed| closed.elapsed() < RATE_SPAN);
        recent.push_back(Instant::now());
        if recent.len() > self.limits.burst as usize && !window.is_last {
            return Err(self.too_fast());
        }
        let most = self.limits.backlog_bytes;
        let room = self.backlog.clone().try_acquire_many_owned(weight(&window.answer).min(most as usize) as u32);
        let behind = format!("the client is over {most} bytes behind in reading (--live-backlog)");
        let (room, mut memory) = (room.map_err(|_| Error::limit(behind))?, self.memory.reservation());
        resize(&mut memory, weight(&window.answer))?;
        Ok(Unread { window: Ok(window), _room: Some((room, memory)) })
    }

    fn too_fast(&self) -> Error {
        Error::limit(format!(
            "the query gives over {} results in 100 ms (--live-burst): widen its window",
            self.limits.burst
        ))
    }

    fn end_with(&self, error: Error) {
        if !self.has_ended.send_replace(true) {
            self.outbox.send(Unread { window: Err(error), _room: None }).ok();
        }
    }
}

fn weight(answer: &Answer) -> usize {
    WINDOW_BYTES
        + match answer {
            Answer::Page(Page { rows, .. }) | Answer::Estimate(Estimate::Sample { groups: rows, .. }) => {
                rows_bytes(rows)
            }
            Answer::Estimate(Estimate::Frequent(found)) => {
                found.groups.iter().flat_map(|(keys, _)| keys).map(|key| size_of::<Value>() + key.len()).sum()
            }
            _ => 0,
        }
}

#[cfg(test)]
mod tests;
