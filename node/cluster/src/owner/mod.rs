//! The owners: an actor for each shard and each collection of a replica, which decides what work it needs and when.
//!
//! An owner does no heavy work itself. It starts jobs on the node's runtime and compute pools, and hears how they end.
//! Readers do not ask it anything: they pin the versions in the replica's published state.

mod build;
mod collection;
mod compact;
mod garbage;
mod jobs;
pub(crate) mod scrub;
mod shard;

use std::collections::BTreeMap;
use std::sync::Arc;

use actix::{Addr, Message};
use imbl::{OrdMap, OrdSet};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use volans_raft::task::stopping;
use volans_shared::{Error, Result};
use volans_store::{DataFile, FileId};

pub(crate) use self::build::serve_file;
use self::collection::{CollectionOwner, Submit};
use self::shard::{NewVersion, Obtain, Reconsider, ShardOwner};
use crate::base::rows::changes;
use crate::base::{GroupId, TICK};
use crate::calls::{DocumentsWrite, LeaderReply};
use crate::replica::Replica;
use crate::routing::Router;
use crate::shard::Version;

/// The owners of all of this node's replicas.
pub(crate) struct Owners {
    router: Arc<Router>,
    groups: Mutex<BTreeMap<GroupId, Arc<GroupOwners>>>,
}

/// A shard or a collection on one replica, as the jobs of its owner need it.
#[derive(Clone)]
struct Owned {
    router: Arc<Router>,
    replica: Arc<Replica>,
    id: u64,
}

impl Owned {
    fn task_failed(&self, task: &str, error: Error) {
        self.router
            .env
            .task_failed(task, &error.context(format_args!("shard {} of group {}", self.id, self.replica.group)));
    }
}

#[derive(Message)]
#[rtype(result = "()")]
struct Stop;

impl Owners {
    pub(crate) fn new(router: Arc<Router>) -> Self {
        Self { router, groups: Mutex::default() }
    }

    /// Starts the owners and the background work of a replica. They end when it is closed.
    pub(crate) fn start(self: &Arc<Self>, replica: &Arc<Replica>) {
        let (router, actors) = (self.router.clone(), Mutex::new(Some(Actors::default())));
        let group = Arc::new(GroupOwners { router: router.clone(), replica: replica.clone(), actors });
        self.groups.lock().insert(replica.group, group.clone());
        replica.spawn(Dispatcher { owners: self.clone(), group }.run());
        replica.spawn(garbage::collect_regularly(router.clone(), replica.clone()));
        replica.spawn(scrub::scrub_regularly(router, replica.clone()));
    }

    fn of(&self, group: GroupId) -> Option<Arc<GroupOwners>> {
        self.groups.lock().get(&group).cloned()
    }

    /// A file that a version of a shard needs. The shard's owner builds or fetches it if it is not here.
    pub(crate) async fn obtain(
        &self,
        replica: &Replica,
        shard: u64,
        version: &Arc<Version>,
        file: FileId,
    ) -> Result<Arc<DataFile>> {
        if let Some(file) = version.file(file).cloned().or_else(|| replica.machine.files.get(file)) {
            return Ok(file);
        }
        let owner = self.of(replica.group).and_then(|group| group.shard(shard)).ok_or_else(stopping)?;
        let (reply, obtained) = oneshot::channel();
        owner.do_send(Obtain { version: version.clone(), file, reply });
        obtained.await.map_err(|_| stopping())?
    }

    /// Hands a write to its collection's owner, if this node leads the group.
    pub(crate) async fn write_documents(&self, group: GroupId, write: DocumentsWrite) -> LeaderReply {
        let Some(group) = self.of(group) else { return LeaderReply::NotLeader(None) };
        if let Some(fault) = group.replica.raft.fault().filter(|_| group.replica.raft.is_alone()) {
            return LeaderReply::refused(fault);
        }
        if !group.replica.raft.is_leader() {
            return LeaderReply::NotLeader(group.replica.raft.leader());
        }
        let (reply, written) = oneshot::channel();
        if let Some(owner) = group.collection(write.collection) {
            owner.do_send(Submit { write, reply });
        } else {
            drop(reply);
        }
        written.await.unwrap_or(LeaderReply::NotLeader(None))
    }
}

/// The owners of one replica. Each is started when it is first needed.
struct GroupOwners {
    router: Arc<Router>,
    replica: Arc<Replica>,
    /// Absent once the replica is closed.
    actors: Mutex<Option<Actors>>,
}

#[derive(Default)]
struct Actors {
    shards: BTreeMap<u64, Addr<ShardOwner>>,
    collections: BTreeMap<u64, Addr<CollectionOwner>>,
}

impl GroupOwners {
    fn owned(&self, id: u64) -> Owned {
        Owned { router: self.router.clone(), replica: self.replica.clone(), id }
    }

    fn shard(&self, id: u64) -> Option<Addr<ShardOwner>> {
        let start = || self.router.env.tasks.start_actor(ShardOwner::new(self.owned(id)));
        Some(self.actors.lock().as_mut()?.shards.entry(id).or_insert_with(start).clone())
    }

    fn collection(&self, id: u64) -> Option<Addr<CollectionOwner>> {
        let start = || self.router.env.tasks.start_actor(CollectionOwner::new(self.owned(id)));
        Some(self.actors.lock().as_mut()?.collections.entry(id).or_insert_with(start).clone())
    }

    fn stop(&self, id: u64) {
        if let Some(actors) = &mut *self.actors.lock() {
            actors.shards.remove(&id).inspect(|owner| owner.do_send(Stop));
            actors.collections.remove(&id).inspect(|owner| owner.do_send(Stop));
        }
    }
}

/// Tells a replica's owners, in the order of the log, what has been applied to their shards and who leads.
struct Dispatcher {
    owners: Arc<Owners>,
    group: Arc<GroupOwners>,
}

impl Dispatcher {
    async fn run(self) {
        let (group, mut states) = (&self.group, self.group.replica.machine.subscribe());
        let (mut versions, mut collections, mut leads) = (OrdMap::new(), OrdSet::new(), false);
        loop {
            let state = states.borrow_and_update().clone();
            for (&id, _, version) in changes(&versions, &state.versions) {
                match version {
                    Some(version) => drop(group.shard(id).inspect(|owner| owner.do_send(NewVersion(version.clone())))),
                    None => group.stop(id),
                }
            }
            if !collections.ptr_eq(&state.collections) {
                collections.iter().filter(|id| !state.collections.contains(*id)).for_each(|&id| group.stop(id));
            }
            (versions, collections) = (state.versions, state.collections);
            if std::mem::replace(&mut leads, group.replica.raft.is_leader()) != leads {
                let actors = group.actors.lock();
                actors.iter().flat_map(|actors| actors.shards.values()).for_each(|owner| owner.do_send(Reconsider));
            }
            tokio::time::timeout(TICK, states.changed()).await.ok();
        }
    }
}

impl Drop for Dispatcher {
    fn drop(&mut self) {
        self.owners.groups.lock().retain(|_, group| !Arc::ptr_eq(group, &self.group));
        let actors = self.group.actors.lock().take().unwrap_or_default();
        actors.shards.values().for_each(|owner| owner.do_send(Stop));
        actors.collections.values().for_each(|owner| owner.do_send(Stop));
    }
}
