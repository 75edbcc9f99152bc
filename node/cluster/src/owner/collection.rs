//! The owner of a collection, on the leader of its group. It orders the collection's writes on their way to the log.
//!
//! Inserts and puts go straight on, and share their syncs. An edit is evaluated first, while other writes go on. If one
//! of them changes what the edit read, the log turns the edit down, and the owner evaluates it again with the collection
//! to itself. So a slow edit that meets no other write holds none up, and none is starved by a stream of them.

use std::collections::VecDeque;

use actix::{Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, Message, WrapFuture};
use bytes::Bytes;
use tokio::sync::oneshot;
use volans_shared::Result;

use super::{Owned, Stop};
use crate::base::compute::Class;
use crate::base::{Output, Request};
use crate::calls::{DocumentsWrite, LeaderReply};
use crate::machine::{Command, Submission};

/// The documents of an edit are copied several times on their way through the log, so they get this part of the
/// queries' memory, up to what a log entry may hold.
const EDIT_MEMORY_DIVISOR: usize = 2;
const MAX_EDITED_BYTES: usize = 500 << 20;

pub(super) struct CollectionOwner {
    collection: Owned,
    /// The writes that are being evaluated or replicated.
    in_flight: usize,
    /// Whether the one write in flight has the collection to itself.
    is_exclusive: bool,
    queue: VecDeque<Pending>,
}

#[derive(Message)]
#[rtype(result = "()")]
pub(super) struct Submit {
    pub(super) write: DocumentsWrite,
    pub(super) reply: oneshot::Sender<LeaderReply>,
}

struct Pending {
    write: DocumentsWrite,
    /// For an edit: bounds all of its evaluations together.
    request: Option<Request>,
    needs_exclusive: bool,
    reply: oneshot::Sender<LeaderReply>,
}

impl CollectionOwner {
    pub(super) fn new(collection: Owned) -> Self {
        Self { collection, in_flight: 0, is_exclusive: false, queue: VecDeque::new() }
    }

    fn start_what_may_run(&mut self, context: &mut Context<Self>) {
        while !self.is_exclusive
            && let Some(pending) = self.queue.pop_front_if(|next| !next.needs_exclusive || self.in_flight == 0)
        {
            (self.in_flight, self.is_exclusive) = (self.in_flight + 1, pending.needs_exclusive);
            let attempt = attempt(self.collection.clone(), pending.write.clone(), pending.request.clone());
            let attempt = self.collection.router.env.tasks.attached(attempt).into_actor(self);
            context.spawn(attempt.map(|reply, owner, context| owner.finished(pending, reply, context)));
        }
    }

    fn finished(&mut self, pending: Pending, reply: Result<LeaderReply>, context: &mut Context<Self>) {
        (self.in_flight, self.is_exclusive) = (self.in_flight - 1, false);
        match reply.unwrap_or_else(LeaderReply::refused) {
            LeaderReply::Done { result: Ok(Output::Unchanged), .. } if !pending.reply.is_closed() => {
                self.queue.push_back(Pending { needs_exclusive: true, ..pending });
            }
            reply => drop(pending.reply.send(reply)),
        }
        self.start_what_may_run(context);
    }
}

async fn attempt(collection: Owned, write: DocumentsWrite, request: Option<Request>) -> Result<LeaderReply> {
    let (command, payload) = match request {
        None => (Command::Documents(collection.id), write.write),
        Some(request) => (Command::EditDocuments(collection.id), evaluate(&collection, write.write, &request).await?),
    };
    Ok(collection.replica.propose(&Submission { id: write.id, command }, payload).await)
}

/// It needs no read barrier: an edit that has read an old state is turned down by the log.
async fn evaluate(collection: &Owned, edit: Bytes, request: &Request) -> Result<Bytes> {
    let (env, machine, id) = (&collection.router.env, collection.replica.machine.clone(), collection.id);
    let budget = env.budget(request);
    let most_bytes = (env.memory.queries.limit() / EDIT_MEMORY_DIVISOR).min(MAX_EDITED_BYTES);
    let evaluate = move || machine.read(|rows| machine.collections.evaluate_edit(rows, id, &edit, &budget, most_bytes));
    env.compute.run(Class::Edit, evaluate).await.map(Bytes::from)
}

impl Actor for CollectionOwner {
    type Context = Context<Self>;
}

impl Handler<Submit> for CollectionOwner {
    type Result = ();

    fn handle(&mut self, Submit { write, reply }: Submit, context: &mut Context<Self>) {
        let request = write.time_to_evaluate.map(Request::new);
        self.queue.push_back(Pending { write, request, needs_exclusive: false, reply });
        self.start_what_may_run(context);
    }
}

impl Handler<Stop> for CollectionOwner {
    type Result = ();

    fn handle(&mut self, _: Stop, context: &mut Context<Self>) {
        context.terminate();
    }
}
