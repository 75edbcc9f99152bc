//! The owner of a shard on one replica. It takes the shard's versions in order, and runs one [`Job`] at a time.
//! Beside that, on the leader, it keeps the shard's runs [compacted](super::compact).
//!
//! A merge, a repair and any number of queries may all want a file that is not here yet. With one job at a time, the
//! first builds or fetches it and the rest find it done.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, Message, SpawnHandle, WrapFuture};
use tokio::sync::oneshot;
use tokio::time::Instant;
use volans_shared::Result;
use volans_store::{DataFile, FileId};

use super::compact::Compactor;
use super::jobs::{Circumstances, Decision, Job, next_job};
use super::{Owned, Stop};
use crate::shard::Version;

/// How long an owner starts no job of its own accord after one has failed.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub(super) struct ShardOwner {
    shard: Owned,
    version: Arc<Version>,
    is_busy: bool,
    /// Readers that need a file, the oldest first.
    waiters: VecDeque<Obtain>,
    paused_until: Option<Instant>,
    timer: Option<SpawnHandle>,
    compactor: Compactor,
    has_compaction_timer: bool,
}

#[derive(Message)]
#[rtype(result = "()")]
pub(super) struct NewVersion(pub(super) Arc<Version>);

/// Something other than the shard has changed, such as who leads its group.
#[derive(Message)]
#[rtype(result = "()")]
pub(super) struct Reconsider;

#[derive(Message)]
#[rtype(result = "()")]
pub(super) struct Obtain {
    /// The reader's own, which has the recipe and the inputs even if the shard has moved on.
    pub(super) version: Arc<Version>,
    pub(super) file: FileId,
    pub(super) reply: oneshot::Sender<Result<Arc<DataFile>>>,
}

impl ShardOwner {
    pub(super) fn new(shard: Owned) -> Self {
        Self {
            shard,
            version: Arc::default(),
            is_busy: false,
            waiters: VecDeque::new(),
            paused_until: None,
            timer: None,
            compactor: Compactor::default(),
            has_compaction_timer: false,
        }
    }

    fn decide(&mut self, context: &mut Context<Self>) {
        self.answer_waiters();
        self.compact(context);
        if self.is_busy {
            return;
        }
        if let Some(timer) = self.timer.take() {
            context.cancel_future(timer);
        }
        if let Some(Obtain { version, file, reply }) = self.waiters.pop_front() {
            let shard = self.shard.clone();
            let obtain = async move {
                reply.send(shard.obtain(&version, file).await).ok();
                Ok(())
            };
            return self.run(obtain, context);
        }
        let raft = &self.shard.replica.raft;
        let circumstances = Circumstances { leads: raft.is_leader(), has_peers: !raft.is_alone() };
        let pause = self.paused_until.map(|until| until - Instant::now()).filter(|pause| !pause.is_zero());
        match pause.map_or_else(|| next_job(&self.version, circumstances), Decision::WakeIn) {
            Decision::Run(job) => self.run(Job::run(job, self.shard.clone(), self.version.clone()), context),
            Decision::WakeIn(time) => self.timer = Some(context.run_later(time, Self::decide)),
            Decision::Idle => {}
        }
    }

    fn compact(&mut self, context: &mut Context<Self>) {
        if !self.shard.replica.raft.is_leader() {
            return;
        }
        while let Some(started) = self.compactor.start_next(&self.version) {
            let work =
                self.shard.router.env.tasks.attached(self.shard.clone().compact(self.version.clone(), started.clone()));
            context.spawn(work.into_actor(self).map(move |outcome, owner, context| {
                owner.compactor.ended(&started, outcome, &owner.shard);
                owner.version = owner.shard.replica.machine.state().version(owner.shard.id);
                owner.decide(context);
            }));
        }
        if let Some(time) = self.compactor.wake_in(&self.version).filter(|_| !self.has_compaction_timer) {
            self.has_compaction_timer = true;
            context.run_later(time, |owner, context| {
                owner.has_compaction_timer = false;
                owner.compact(context);
            });
        }
    }

    /// Answers those whose file has turned up, and forgets those that have left.
    fn answer_waiters(&mut self) {
        for waiter in std::mem::take(&mut self.waiters).into_iter().filter(|waiter| !waiter.reply.is_closed()) {
            match self.shard.replica.machine.files.get(waiter.file) {
                Some(file) => drop(waiter.reply.send(Ok(file))),
                None => self.waiters.push_back(waiter),
            }
        }
    }

    /// The work runs on the node's runtime, and is dropped if the owner stops.
    fn run(&mut self, work: impl Future<Output = Result<()>> + Send + 'static, context: &mut Context<Self>) {
        self.is_busy = true;
        let work = self.shard.router.env.tasks.attached(work);
        context.spawn(work.into_actor(self).map(|outcome, owner, context| owner.finished(outcome, context)));
    }

    fn finished(&mut self, outcome: Result<()>, context: &mut Context<Self>) {
        let Owned { replica, id, .. } = &self.shard;
        if let Err(error) = outcome {
            self.shard.task_failed("building or repairing a file", error);
            self.paused_until = Some(Instant::now() + PAUSE_AFTER_FAILURE);
        }
        // The version that the job led to may still be in the mailbox, and the old one would call for the same job.
        self.version = replica.machine.state().version(*id);
        self.is_busy = false;
        self.decide(context);
    }
}

impl Actor for ShardOwner {
    type Context = Context<Self>;
}

impl Handler<NewVersion> for ShardOwner {
    type Result = ();

    fn handle(&mut self, NewVersion(version): NewVersion, context: &mut Context<Self>) {
        if version.is_newer_than(&self.version) {
            self.version = version;
            self.decide(context);
        }
    }
}

impl Handler<Reconsider> for ShardOwner {
    type Result = ();

    fn handle(&mut self, _: Reconsider, context: &mut Context<Self>) {
        self.decide(context);
    }
}

impl Handler<Obtain> for ShardOwner {
    type Result = ();

    fn handle(&mut self, waiter: Obtain, context: &mut Context<Self>) {
        self.waiters.push_back(waiter);
        self.decide(context);
    }
}

impl Handler<Stop> for ShardOwner {
    type Result = ();

    fn handle(&mut self, _: Stop, context: &mut Context<Self>) {
        context.terminate();
    }
}
