//! The owner of a shard on this replica: an actor that orders the work of getting the shard's files.
//!
//! A merge, a repair and any number of queries may all want a segment that is not here yet. The owner takes their
//! messages one at a time, so the first builds or fetches it and the rest find it done. An owner lives while it has
//! work; a file that is here is read without asking it.

use std::collections::HashMap;
use std::sync::Arc;

use actix::{Actor, AtomicResponse, Context, Handler, Message, WeakAddr, WrapFuture};
use parking_lot::Mutex;
use volans_shared::Result;
use volans_store::{DataFile, FileId};

use super::{Replica, builder};
use crate::Node;
use crate::compute::stopping;

#[derive(Default)]
pub(super) struct Owners(Mutex<HashMap<u64, WeakAddr<Owner>>>);

struct Owner {
    node: Node,
    replica: Arc<Replica>,
    shard: u64,
}

struct Obtain(FileId);

impl Message for Obtain {
    type Result = Result<Arc<DataFile>>;
}

impl Actor for Owner {
    type Context = Context<Self>;

    fn stopped(&mut self, _: &mut Context<Self>) {
        self.replica.owners.0.lock().retain(|_, owner| owner.upgrade().is_some());
    }
}

impl Handler<Obtain> for Owner {
    type Result = AtomicResponse<Self, Result<Arc<DataFile>>>;

    fn handle(&mut self, Obtain(file): Obtain, _: &mut Context<Self>) -> Self::Result {
        let (node, replica, shard) = (self.node.clone(), self.replica.clone(), self.shard);
        let work = self.node.detached(async move { builder::obtain(&node, &replica, shard, file).await });
        AtomicResponse::new(Box::pin(work.into_actor(self)))
    }
}

impl Replica {
    /// One of a shard's files, which is built or fetched if it is not here.
    pub(crate) async fn obtain(self: &Arc<Self>, node: &Node, shard: u64, file: FileId) -> Result<Arc<DataFile>> {
        if let Some(file) = self.machine.files.get(file) {
            return Ok(file);
        }
        let owner = {
            let mut owners = self.owners.0.lock();
            let owner = owners.get(&shard).and_then(WeakAddr::upgrade).unwrap_or_else(|| {
                let owner = Owner { node: node.clone(), replica: self.clone(), shard };
                Owner::start_in_arbiter(node.actors(), |_| owner)
            });
            owners.insert(shard, owner.downgrade());
            owner
        };
        owner.send(Obtain(file)).await.map_err(|_| stopping())?
    }
}
