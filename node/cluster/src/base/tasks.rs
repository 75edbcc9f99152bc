//! Starts tasks on the node's runtime, and actors on its actor thread, from any thread.

use std::time::Duration;

use actix::dev::channel::channel;
use actix::{Actor, Addr, Context};
use tokio::runtime::Handle;
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, JoinSet};
use volans_raft::task::{joined, stopping};
use volans_shared::Result;

/// An actix mailbox does not hold senders back, so its size only sets how many messages are taken at a time.
const MAILBOX: usize = 64;

type Starter = Box<dyn FnOnce() + Send>;

pub(crate) struct Tasks {
    runtime: Handle,
    actors: mpsc::UnboundedSender<Starter>,
}

impl Tasks {
    pub(super) fn on_current_thread() -> Self {
        let (actors, mut starters) = mpsc::unbounded_channel::<Starter>();
        tokio::task::spawn_local(async move {
            while let Some(start) = starters.recv().await {
                start();
            }
        });
        Self { runtime: Handle::current(), actors }
    }

    pub(crate) fn runtime(&self) -> &Handle {
        &self.runtime
    }

    /// The actor can be sent messages at once.
    pub(crate) fn start_actor<A: Actor<Context = Context<A>> + Send>(&self, actor: A) -> Addr<A> {
        let (sender, mailbox) = channel(MAILBOX);
        self.actors.send(Box::new(move || drop(Context::with_receiver(mailbox).run(actor)))).ok();
        Addr::new(sender)
    }

    pub(crate) fn spawn<T: Send + 'static>(&self, work: impl Future<Output = T> + Send + 'static) -> JoinHandle<T> {
        self.runtime.spawn(work)
    }

    /// Starts work, and lets it finish whatever becomes of the returned future.
    pub(crate) fn detached<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let task = self.spawn(work);
        async { joined(task.await) }
    }

    /// Starts work, and stops it if the returned future is dropped.
    pub(crate) fn attached<T: Send + 'static, F: Future<Output = Result<T>> + Send + 'static>(
        &self,
        work: F,
    ) -> impl Future<Output = Result<T>> + use<T, F> {
        let mut task = JoinSet::new();
        task.spawn_on(work, &self.runtime);
        async move { joined(task.join_next().await.ok_or_else(stopping)?) }
    }

    /// A pause for a caller whose own executor may have no timers.
    pub(crate) async fn sleep(&self, time: Duration) {
        self.spawn(async move { tokio::time::sleep(time).await }).await.ok();
    }
}
