//! The catalog: the members, where each group lives, the applications, and where each shard and collection lives.
//!
//! It is the state of group 0, and every node holds a replica. Ids are never reused, so deleting something only takes
//! it out of the catalog: its group's leader later finds an id that the catalog has passed and lacks, and drops it.

mod applications;
pub(crate) mod balance;
mod members;
mod rows;
mod tables;
mod users;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use imbl::OrdMap;
use serde::{Deserialize, Serialize};
use volans_shared::api::{Application, User};
use volans_shared::{Error, Result};

pub(crate) use self::applications::AppChange;
pub(crate) use self::members::{Addresses, MemberChange};
pub(crate) use self::tables::{Commit, Draft, Hashing, Redefinition, Relocated, Tables, TablesChange, Transaction};
pub(crate) use self::users::UserChange;
use crate::base::{GroupId, Holding, NodeId, Place, Target};

pub(crate) const CATALOG: GroupId = 0;

/// Cheap to clone. Format 1 stored it whole, by position, so a new field needs `#[serde(skip)]` and its own [`rows`].
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
pub(crate) struct Catalog {
    pub(crate) members: BTreeMap<NodeId, Member>,
    last_node: NodeId,
    pub(crate) groups: BTreeMap<GroupId, Placement>,
    pub(crate) applications: OrdMap<String, Arc<App>>,
    /// The last id that was given to a shard, a collection or a revision of an application.
    last_id: u64,
    pub(crate) loads: Loads,
    #[serde(skip)]
    pub(crate) users: OrdMap<String, Arc<User>>,
    /// The index of the last log entry that was a change to it.
    #[serde(skip)]
    pub(crate) index: u64,
    /// The rack or room of each member that has named one.
    #[serde(skip)]
    pub(crate) zones: BTreeMap<NodeId, String>,
    #[serde(skip)]
    pub(crate) transactions: OrdMap<u64, Transaction>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Member {
    /// Drawn by the node before it asks to join, so that asking twice gives one id.
    token: u64,
    pub(crate) addresses: Addresses,
    pub(crate) draining: bool,
}

/// Where a group is, and where it is to be. The balancer sets the target, and the group's leader moves it there.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Placement {
    /// As its leader last reported. Empty until the group is founded.
    pub(crate) voters: BTreeSet<NodeId>,
    /// The index in the group's log at which those were its voters.
    pub(crate) since: u64,
    pub(crate) target: BTreeSet<NodeId>,
    /// Counts changes of the target, so that a report on an old one is ignored.
    pub(crate) version: u64,
    /// The nodes that must keep their replica: the voters, and those of every target since.
    pub(crate) holders: BTreeSet<NodeId>,
    pub(crate) preferred_leader: Option<NodeId>,
}

/// Log entries hold it by position, so a new field needs `#[serde(skip)]` and its own [`rows`].
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct App {
    pub(crate) description: Arc<Application>,
    /// Changes with the schema, for compare-and-set.
    pub(crate) revision: u64,
    /// Whether a document's write made it, so that it goes with its last collection.
    pub(crate) implicit: bool,
    pub(crate) shards: OrdMap<String, Place>,
    pub(crate) collections: OrdMap<String, Place>,
    pub(crate) tasks: OrdMap<String, String>,
    #[serde(skip)]
    pub(crate) tables: Tables,
}

/// Imports and restores. One that has an id, and is neither open nor abandoned, is complete.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Loads {
    pub(crate) last: u64,
    open: BTreeMap<u64, OpenLoad>,
    pub(crate) abandoned: BTreeSet<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct OpenLoad {
    /// The load ends with this run of this node.
    node: NodeId,
    run: u64,
    /// What a restore is filling, and no application has yet.
    reserved: Vec<Place>,
}

/// Which loads were complete at one moment.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct CompleteLoads {
    up_to: u64,
    except: BTreeSet<u64>,
}

impl CompleteLoads {
    /// A batch that belongs to no load is complete by itself.
    pub(crate) fn contains(&self, load: Option<u64>) -> bool {
        load.is_none_or(|load| load <= self.up_to && !self.except.contains(&load))
    }
}

impl Loads {
    pub(crate) fn complete(&self) -> CompleteLoads {
        CompleteLoads { up_to: self.last, except: self.open.keys().chain(&self.abandoned).copied().collect() }
    }

    fn abandon_where(&mut self, is_dead: impl Fn(&OpenLoad) -> bool) {
        self.abandoned.extend(self.open.extract_if(.., |_, load| is_dead(load)).map(|(id, _)| id));
    }
}

impl Placement {
    pub(crate) fn is_at_rest(&self) -> bool {
        self.voters == self.target && self.holders == self.target
    }
}

impl Catalog {
    /// The error suggests no other name, since the user who gets it may have no right to see one.
    pub(crate) fn app(&self, name: &str) -> Result<&Arc<App>> {
        self.applications.get(name).ok_or_else(|| Error::not_found(format!("unknown application {name:?}")))
    }

    /// A shard or a collection, if both it and its application exist.
    pub(crate) fn find(&self, app: &str, kind: Holding, name: &str) -> Option<Target> {
        Some(Target::new(kind, name, *self.applications.get(app)?.holdings(kind).get(name)?))
    }

    pub(crate) fn peer_addresses(&self) -> impl Iterator<Item = (NodeId, String)> {
        self.members.iter().filter_map(|(&node, member)| Some((node, member.addresses.peer.clone()?)))
    }

    /// Whether the node was a member, and is one no longer.
    pub(crate) fn has_removed(&self, node: NodeId) -> bool {
        (1..=self.last_node).contains(&node) && !self.members.contains_key(&node)
    }

    /// Those of the ids that were deleted. An id that is newer than this catalog is not among them.
    pub(crate) fn deleted_among(&self, ids: impl Iterator<Item = u64>) -> BTreeSet<u64> {
        let mut deleted: BTreeSet<u64> = ids.filter(|&id| id <= self.last_id).collect();
        for place in self.places() {
            deleted.remove(&place.id);
        }
        deleted
    }

    fn places(&self) -> impl Iterator<Item = &Place> {
        let reserved = self.loads.open.values().flat_map(|load| &load.reserved);
        let destinations = self.transactions.values().filter_map(|transaction| transaction.destination.as_ref());
        self.applications.values().flat_map(|app| app.places()).chain(reserved).chain(destinations)
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}

impl App {
    fn places(&self) -> impl Iterator<Item = &Place> {
        self.shards.values().chain(self.collections.values())
    }

    pub(crate) fn holdings(&self, kind: Holding) -> &OrdMap<String, Place> {
        match kind {
            Holding::Shard => &self.shards,
            Holding::Collection => &self.collections,
        }
    }
}

/// How many of the places each group has.
fn count_by_group<'a>(places: impl Iterator<Item = &'a Place>) -> BTreeMap<GroupId, usize> {
    let mut counts = BTreeMap::new();
    places.for_each(|place| *counts.entry(place.group).or_default() += 1);
    counts
}
