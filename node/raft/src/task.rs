//! Runs blocking work: on tokio's blocking threads, or on the [`Executor`] that a simulation has set for its thread.

use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::rc::Rc;

use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::task::{JoinError, JoinHandle};
use volans_shared::{Error, Result};

pub type Work = Box<dyn FnOnce() + Send>;

/// Takes the place of the blocking threads in a simulation.
pub trait Executor {
    /// Starts a task that runs the work on this thread. Dropping the work instead is a failure to start a thread.
    fn spawn(&self, work: Work) -> JoinHandle<()>;
}

thread_local! {
    static EXECUTOR: RefCell<Option<Rc<dyn Executor>>> = const { RefCell::new(None) };
}

/// Sends the blocking work that this thread starts to an executor, or with `None` to real threads.
pub fn set_executor(executor: Option<Rc<dyn Executor>>) {
    EXECUTOR.set(executor);
}

/// Whether this thread runs a simulation, in which no other thread may be used.
pub fn is_simulated() -> bool {
    EXECUTOR.with_borrow(Option::is_some)
}

/// Runs work that waits for the disk, off the async threads. Once started, it finishes even if the future is dropped.
pub async fn blocking<T: Send + 'static>(work: impl FnOnce() -> Result<T> + Send + 'static) -> Result<T> {
    let (sender, mut result) = oneshot::channel();
    let task = spawn(Box::new(move || drop(sender.send(work()))))?;
    joined(task.await.map(|()| result.try_recv().unwrap_or_else(|_| Err(no_thread()))))
}

fn spawn(work: Work) -> Result<JoinHandle<()>> {
    match EXECUTOR.with_borrow(Clone::clone) {
        Some(executor) => Ok(executor.spawn(work)),
        // tokio panics if it has no blocking thread and the system refuses it one.
        None => catch_unwind(AssertUnwindSafe(|| tokio::task::spawn_blocking(work))).map_err(|_| no_thread()),
    }
}

/// Runs a blocking producer that stays at most one item ahead of the receiver. An error is the last item.
pub fn produce<T: Send + 'static>(
    producer: impl FnOnce(&dyn Fn(T) -> Result<()>) -> Result<()> + Send + 'static,
) -> mpsc::Receiver<Result<T>> {
    // A simulation has one thread, so its producer cannot wait for the receiver.
    let may_wait = !is_simulated();
    let (sender, items) = mpsc::channel(if may_wait { 1 } else { Semaphore::MAX_PERMITS });
    let emitter = sender.clone();
    let emit = move |item| {
        let is_sent =
            if may_wait { emitter.blocking_send(Ok(item)).is_ok() } else { emitter.try_send(Ok(item)).is_ok() };
        if is_sent { Ok(()) } else { Err(stopping()) }
    };
    tokio::spawn(async move {
        if let Err(error) = blocking(move || producer(&emit)).await {
            sender.send(Err(error)).await.ok();
        }
    });
    items
}

/// The result of a task, or why it has none.
pub fn joined<T>(result: Result<Result<T>, JoinError>) -> Result<T> {
    result.unwrap_or_else(|error| Err(if error.is_panic() { panicked() } else { stopping() }))
}

pub fn stopping() -> Error {
    Error::unavailable("the node is stopping")
}

pub fn panicked() -> Error {
    Error::internal("the request met a fault in Volans; the node's log says where")
}

fn no_thread() -> Error {
    Error::unavailable("cannot start a thread")
}
