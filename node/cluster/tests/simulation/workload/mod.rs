//! Clients that read and write a few objects through random nodes, and record what they see.

mod batches;
pub(crate) mod documents;
pub(crate) mod tables;

use std::cell::Cell;
use std::rc::Rc;

use tokio::time::sleep;
use volans_cluster::Node;
use volans_shared::Result;

use self::tables::Part;
use crate::history::{Action, History, Reply};
use crate::world::{Machine, World, millis, until};

/// An object takes no more writes once this many have an unknown outcome, which bounds the time of the check.
const MAX_UNKNOWN_WRITES: usize = 6;

#[derive(Clone, Copy)]
enum Object {
    Document(&'static str),
    Shard(&'static str),
    Table(&'static str, Part),
}

/// More than there are groups, so that each group holds some.
const OBJECTS: [Object; 8] = [
    Object::Document("document-1"),
    Object::Document("document-2"),
    Object::Document("document-3"),
    Object::Document("document-4"),
    Object::Shard("shard"),
    Object::Table("events", Part::Events),
    Object::Table("singles", Part::Singles),
    Object::Table("pairs", Part::Pairs),
];

impl Object {
    fn name(self) -> &'static str {
        let (Self::Document(name) | Self::Shard(name) | Self::Table(name, _)) = self;
        name
    }

    fn choose_write(self, unique: i64) -> Action {
        match self {
            Self::Document(_) => documents::choose_write(unique),
            Self::Shard(_) => batches::choose_write(unique),
            Self::Table(_, part) => tables::choose_write(part, unique),
        }
    }

    async fn perform(self, node: &Node, action: &Action) -> Result<Reply> {
        match self {
            Self::Document(name) => documents::perform(node, name, action).await,
            Self::Shard(name) => batches::perform(node, name, action).await,
            Self::Table(_, part) => tables::perform(node, part, action).await,
        }
    }
}

pub(crate) struct Workload {
    pub(crate) history: History,
    pub(crate) is_over: Cell<bool>,
    world: Rc<World>,
    last_unique: Cell<i64>,
}

impl Workload {
    pub(crate) async fn set_up(world: &Rc<World>) -> Self {
        until("the schemas", async || world.any_machine().call(batches::set_up).await.is_ok()).await;
        until("the tables", async || world.any_machine().call(tables::set_up).await.is_ok()).await;
        Self { history: History::default(), is_over: Cell::new(false), world: world.clone(), last_unique: Cell::new(0) }
    }

    /// One client. It often reads through one node what it has just written through another.
    pub(crate) async fn run_client(&self) {
        while !self.is_over.get() {
            // Tables have the most that can go wrong, so they get two calls in three.
            let is_table = |object: &Object| matches!(object, Object::Table(..));
            let any = || fastrand::choice(OBJECTS).unwrap();
            let object = [any(), any()].into_iter().find(is_table).unwrap_or_else(any);
            if fastrand::u8(..3) > 0 && self.history.unknown_writes(object.name()) < MAX_UNKNOWN_WRITES {
                self.call(&self.world.any_machine(), object, self.choose_write(object)).await;
            }
            if fastrand::bool() {
                self.call(&self.world.any_machine(), object, Action::Read).await;
            }
            sleep(millis(0..500)).await;
        }
    }

    /// Requires every object to show its contents and to take a write, and every node to serve.
    pub(crate) async fn assert_progress(&self) {
        for (object, machine) in OBJECTS.into_iter().zip(self.world.machines().iter().cycle()) {
            until("a read", async || self.call(machine, object, Action::Read).await).await;
            until("a write", async || self.call(machine, object, self.choose_write(object)).await).await;
            until("a read", async || self.call(&self.world.any_machine(), object, Action::Read).await).await;
        }
    }

    fn choose_write(&self, object: Object) -> Action {
        self.last_unique.update(|last| last + 1);
        object.choose_write(self.last_unique.get())
    }

    /// Returns whether the call was answered.
    async fn call(&self, machine: &Machine, object: Object, action: Action) -> bool {
        let call = machine.call(async |node| object.perform(node, &action).await);
        machine.node().is_some() && self.history.record(&self.world, object.name(), action.clone(), call).await
    }
}
