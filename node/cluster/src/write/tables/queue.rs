//! Group commit. A table's small writes through one node wait in one queue, and those that arrive while one is being
//! committed go together into the next run and the next log entry.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::oneshot;
use volans_raft::task::stopping;
use volans_shared::table::{Refusal, Written};

use super::pending::{Counts, MAX_SMALL_BYTES, PendingWrite};
use super::{Result, TableWrites};

/// An application's name and a table's id.
type Key = (String, String);

/// A table has a queue while a task is working through it.
#[derive(Default)]
pub(super) struct Queues(Mutex<BTreeMap<Key, VecDeque<Waiting>>>);

struct Waiting {
    write: PendingWrite,
    reply: oneshot::Sender<(PendingWrite, Result<Counts>)>,
}

/// Removes the queue of a task that has panicked, which fails the writes in it and lets later ones start another.
struct Working<'a>(&'a Queues, Option<&'a Key>);

impl Drop for Working<'_> {
    fn drop(&mut self) {
        self.1.and_then(|key| self.0.0.lock().remove(key));
    }
}

impl Queues {
    pub(super) async fn submit(&self, service: &Arc<TableWrites>, write: PendingWrite) -> Result<Written> {
        let (key, (reply, outcome)) =
            ((write.definition.app.clone(), write.definition.table.id.clone()), oneshot::channel());
        let is_idle = {
            let mut queues = self.0.lock();
            let is_idle = !queues.contains_key(&key);
            queues.entry(key.clone()).or_default().push_back(Waiting { write, reply });
            is_idle
        };
        if is_idle {
            let worker = service.clone();
            service.router.env.tasks.spawn(async move { worker.queues.work_through(&worker, &key).await });
        }
        let (write, counts) = outcome.await.map_err(|_| stopping())?;
        Ok(write.conclude(service, counts?).await)
    }

    async fn work_through(&self, service: &Arc<TableWrites>, key: &Key) {
        let mut working = Working(self, Some(key));
        while let Some(group) = self.next_group(key) {
            let mut joined = None;
            if let [first, rest @ ..] = &group[..]
                && !rest.is_empty()
            {
                let mut write = first.write.clone();
                write.request = Default::default();
                rest.iter().for_each(|other| write.buffers.extend(&other.write.buffers));
                // A repeated key is one write's fault, so each is then tried by itself.
                joined = Some(write.commit_small(service).await)
                    .filter(|outcome| !matches!(outcome, Err(error) if error.refusal == Some(Refusal::DuplicateKey)));
            }
            for Waiting { write, reply } in group {
                let outcome = match joined.clone() {
                    Some(outcome) => outcome,
                    None => write.commit_small(service).await,
                };
                reply.send((write, outcome)).ok();
            }
        }
        working.1 = None;
    }

    /// The oldest write and those after it that can join it. If there is none, the queue is removed.
    fn next_group(&self, key: &Key) -> Option<Vec<Waiting>> {
        let mut queues = self.0.lock();
        let queue = queues.get_mut(key)?;
        let Some(first) = queue.pop_front() else {
            queues.remove(key);
            return None;
        };
        let (mut bytes, mut group) = (first.write.buffers.bytes, vec![first]);
        while let Some(next) = queue.pop_front_if(|next| {
            bytes + next.write.buffers.bytes <= MAX_SMALL_BYTES && group[0].write.can_join(&next.write)
        }) {
            bytes += next.write.buffers.bytes;
            group.push(next);
        }
        Some(group)
    }
}
