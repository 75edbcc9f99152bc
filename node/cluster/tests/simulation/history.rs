//! What the clients asked and saw, and the check that it all fits one order.
//!
//! Every object that they use, be it a document, a shard or a table, is modelled as a map from keys to numbers.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use porcupine_rs::{CheckResult, Model, Operation};
use volans_shared::{ErrorKind, Result};

use crate::world::World;

pub(crate) type Rows = BTreeMap<i64, i64>;

const CHECK_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Action {
    Read,
    /// Stores all of the rows, in place of any with their keys.
    Put(Rows),
    /// Stores all of the rows, or none if one of their keys is taken.
    Insert(Rows),
    /// Adds each amount to the row with its key, where there is one.
    Add(Rows),
    Delete(BTreeSet<i64>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    Rows(Rows),
    Done,
    Duplicate,
    /// The write was refused, and must never take effect.
    Refused,
}

#[derive(Clone, Debug)]
struct Step {
    object: String,
    action: Action,
    /// Absent if the call failed, so that it may take effect at any later time, or never.
    reply: Option<Reply>,
}

#[derive(Clone)]
struct Maps;

impl Model for Maps {
    type State = Rows;
    type Op = Step;
    type Metadata = ();

    fn init() -> Rows {
        Rows::new()
    }

    fn step(old: &Rows, step: &Step) -> (bool, Rows) {
        let (mut new, mut expected) = (old.clone(), Reply::Done);
        match &step.action {
            Action::Read => expected = Reply::Rows(old.clone()),
            Action::Insert(rows) if rows.keys().any(|key| old.contains_key(key)) => expected = Reply::Duplicate,
            Action::Put(rows) | Action::Insert(rows) => new.extend(rows),
            Action::Add(amounts) => new.iter_mut().for_each(|(key, value)| *value += amounts.get(key).unwrap_or(&0)),
            Action::Delete(keys) => new.retain(|key, _| !keys.contains(key)),
        }
        (step.reply.as_ref().is_none_or(|reply| *reply == expected), new)
    }
}

#[derive(Default)]
pub(crate) struct History {
    /// Counts calls and returns. Many happen at one instant of simulated time, and their order matters.
    clock: Cell<i64>,
    operations: RefCell<Vec<Operation<Maps>>>,
}

impl History {
    /// Makes a call and records it. Returns whether it was answered.
    pub(crate) async fn record(
        &self,
        world: &World,
        object: &str,
        action: Action,
        call: impl Future<Output = Result<Reply>>,
    ) -> bool {
        let call_time = self.tick();
        world.note(format_args!("call {call_time}: {object} {action:?}"));
        let result = call.await;
        let return_time = if result.is_ok() { self.tick() } else { i64::MAX };
        world.note(format_args!("call {call_time} gives {:?}", result.as_ref().map_err(|error| error.kind)));
        if let Err(error) = &result {
            tracing::info!(target: "simulation", %error);
            // An injected panic is an internal error. No fault excuses any other kind.
            assert!(matches!(error.kind, ErrorKind::Unavailable | ErrorKind::Internal), "{object}: {error:?}");
        }
        let (reply, is_answered) = (result.as_ref().ok().cloned(), result.is_ok());
        if reply != Some(Reply::Refused) && (is_answered || action != Action::Read) {
            let op = Step { object: object.to_owned(), action, reply };
            self.operations.borrow_mut().push(Operation {
                client_id: None,
                call_time,
                return_time,
                op,
                metadata: None,
            });
        }
        is_answered
    }

    /// How many writes to an object have an unknown outcome. Each may double the work of the check.
    pub(crate) fn unknown_writes(&self, object: &str) -> usize {
        self.operations.borrow().iter().filter(|done| done.op.object == object && done.op.reply.is_none()).count()
    }

    pub(crate) fn answered_calls(&self) -> usize {
        self.operations.borrow().iter().filter(|done| done.op.reply.is_some()).count()
    }

    pub(crate) fn assert_linearizable(&self) {
        let mut by_object: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for operation in self.operations.borrow().iter() {
            by_object.entry(operation.op.object.clone()).or_default().push(operation.clone());
        }
        for (object, operations) in by_object {
            let verdict = porcupine_rs::check_operations_timeout(&operations, CHECK_TIMEOUT);
            assert_eq!(verdict, CheckResult::Ok, "the history of {object} is not linearizable");
        }
    }

    fn tick(&self) -> i64 {
        self.clock.replace(self.clock.get() + 1)
    }
}

#[test]
fn the_check_refuses_a_stale_read_and_allows_a_write_of_unknown_outcome() {
    let is_linearizable = |write_returns: Option<i64>, seen: &[i64]| {
        let operation = |action, reply, call_time, return_time| {
            let op = Step { object: String::new(), action, reply };
            Operation::<Maps> { client_id: None, call_time, return_time, op, metadata: None }
        };
        let put = Action::Put(Rows::from([(1, 7)]));
        let mut history =
            vec![operation(put, write_returns.map(|_| Reply::Done), 0, write_returns.unwrap_or(i64::MAX))];
        for (time, &rows) in (10..).step_by(2).zip(seen) {
            history.push(operation(
                Action::Read,
                Some(Reply::Rows((0..rows).map(|_| (1, 7)).collect())),
                time,
                time + 1,
            ));
        }
        porcupine_rs::check_operations(&history)
    };
    assert!(is_linearizable(Some(1), &[1]) && !is_linearizable(Some(1), &[0]));
    assert!(is_linearizable(None, &[0, 0]) && is_linearizable(None, &[0, 1]) && !is_linearizable(None, &[1, 0]));
}
