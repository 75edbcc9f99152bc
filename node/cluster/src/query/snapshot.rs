//! A snapshot: one catalog, and one pinned state of each group, for all the reads of a query.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use volans_shared::api::Application;
use volans_shared::plan::{self, Shards, Statistics};
use volans_shared::table::Database;
use volans_shared::{Error, ErrorKind, Result};

use super::Reads;
use super::coordinator::Ticket;
use super::pin::LeaseId;
use super::question::LeaseHolder;
use crate::base::{GroupId, Holding, NodeId, Request, Target};
use crate::catalog::Catalog;

/// What a query sees. Clones are the same snapshot, and it ends with the last of them or with its request.
///
/// A group is pinned when it is first read or [included](Self::include), with every write acknowledged before then.
/// An error of the kind `Conflict` means that the snapshot cannot be served, and a new one may succeed.
#[derive(Clone)]
pub struct Snapshot(pub(super) Arc<Inner>);

pub(super) struct Inner {
    pub(super) reads: Arc<Reads>,
    pub(super) app: String,
    /// It is replaced only before any group is pinned, and by one with the same definitions.
    catalog: Mutex<Arc<Catalog>>,
    pub(super) request: Request,
    /// Absent if it serves a single read, which then pins its groups for itself and saves a round trip.
    pub(super) ticket: Option<Ticket>,
    pub(super) statistics: Mutex<Statistics>,
}

/// Where each group of a snapshot is pinned.
#[derive(Default)]
pub(super) struct PinnedGroups {
    groups: BTreeMap<GroupId, PinnedGroup>,
    /// Whether a replica has failed after it was read, so that the snapshot cannot be read again.
    pub(super) is_lost: bool,
}

struct PinnedGroup {
    node: NodeId,
    lease: Arc<LeaseHolder>,
    /// The reads that have succeeded or are under way. While there are none, the group may be pinned elsewhere.
    reads: usize,
}

impl Snapshot {
    pub(super) fn new(
        reads: Arc<Reads>,
        app: &str,
        catalog: Arc<Catalog>,
        request: &Request,
        ticket: Option<Ticket>,
    ) -> Self {
        let (app, request, statistics) = (app.to_owned(), request.clone(), Mutex::default());
        Self(Arc::new(Inner { reads, app, catalog: catalog.into(), request, ticket, statistics }))
    }

    /// `None` if there is no such application.
    pub fn application(&self) -> Option<Arc<Application>> {
        self.catalog().applications.get(&self.0.app).map(|app| app.description.clone())
    }

    /// `None` if there is no such application.
    pub fn database(&self) -> Option<Arc<Database>> {
        self.catalog().applications.get(&self.0.app).map(|app| app.database())
    }

    /// The same catalog and pins, for reading another application.
    pub(crate) fn of_application(&self, app: &str) -> Self {
        Self::new(self.0.reads.clone(), app, self.catalog(), &self.0.request, self.0.ticket.clone())
    }

    pub(crate) fn catalog(&self) -> Arc<Catalog> {
        self.0.catalog.lock().clone()
    }

    pub fn request(&self) -> &Request {
        &self.0.request
    }

    /// What its stages have read so far.
    pub fn statistics(&self) -> Statistics {
        self.0.statistics.lock().clone()
    }

    /// Pins the groups of all of these scans now, and in parallel.
    pub async fn include(&self, scans: &[&plan::Scan]) -> Result<()> {
        let (snapshot, scans) = (self.clone(), Vec::from_iter(scans.iter().map(|&scan| scan.clone())));
        self.0.reads.env().tasks.attached(async move { snapshot.pin_scans(&scans).await }).await
    }

    /// A transaction may have committed since the catalog was read. If nothing is pinned yet, and no definition that the
    /// caller has seen has changed, the snapshot moves on to a later catalog and the caller need not start again.
    pub(super) async fn pin_scans(&self, scans: &[plan::Scan]) -> Result<()> {
        let (router, request) = (&self.0.reads.router, &self.0.request);
        let pinned =
            self.0.ticket.as_ref().map(|ticket| &ticket.pinned).filter(|pinned| pinned.lock().groups.is_empty());
        let give_up_at = request.within(router.patience());
        loop {
            let targets = scans.iter().map(|scan| self.resolve(scan)).collect::<Result<Vec<_>>>()?.concat();
            let (error, pinned) = match (self.pin(targets).await, pinned) {
                (Err(error), Some(pinned)) if error.kind == ErrorKind::Conflict => (error, pinned),
                (outcome, _) => return outcome,
            };
            let (old, new) = (self.database(), router.refresh_catalog(request).await?);
            let revision = new.applications.get(&self.0.app).map(|app| app.database().revision);
            if revision != old.map(|old| old.revision) || tokio::time::Instant::now() > give_up_at {
                return Err(error);
            }
            pinned.lock().groups.clear();
            *self.0.catalog.lock() = new;
        }
    }

    /// The shards or the collection that a scan reads.
    pub(super) fn resolve(&self, scan: &plan::Scan) -> Result<Vec<Target>> {
        let (catalog, app) = (self.catalog(), &self.0.app);
        Ok(match scan {
            plan::Scan::Table { name, shards } => {
                let (app, table) = (catalog.app(app)?, Arc::from(name.as_str()));
                let all = &app.shards;
                let chosen: BTreeMap<_, _> = match shards {
                    Shards::Named(names) => names.iter().filter_map(|name| all.get_key_value(name)).collect(),
                    _ => all.iter().filter(|(name, _)| shards.contains(name)).collect(),
                };
                chosen.into_iter().filter_map(|(name, &place)| app.scan_target(&table, name, place)).collect()
            }
            plan::Scan::Collection { name, .. } => Vec::from_iter(catalog.find(app, Holding::Collection, name)),
            plan::Scan::Stream { name } => {
                let cause = format!("{name} is a stream, which is not stored: only a live query can read it");
                return Err(Error::invalid(cause));
            }
        })
    }
}

impl PinnedGroups {
    pub(super) fn node_of(&self, group: GroupId) -> Option<NodeId> {
        self.groups.get(&group).map(|pinned| pinned.node)
    }

    /// A group that another read has pinned meanwhile stays as it is.
    pub(super) fn insert(&mut self, groups: &BTreeSet<GroupId>, node: NodeId, lease: LeaseHolder) {
        let lease = Arc::new(lease);
        for &group in groups {
            self.groups.entry(group).or_insert_with(|| PinnedGroup { node, lease: lease.clone(), reads: 0 });
        }
    }

    /// The lease of each group. `None` unless all of them are pinned on this node.
    pub(super) fn leases(&self, groups: &BTreeSet<GroupId>, node: NodeId) -> Option<BTreeMap<GroupId, LeaseId>> {
        let lease = |&group| Some((group, self.groups.get(&group).filter(|pinned| pinned.node == node)?.lease.id));
        groups.iter().map(lease).collect()
    }

    pub(super) fn read_began(&mut self, groups: &BTreeSet<GroupId>) {
        for &group in groups {
            self.groups.entry(group).and_modify(|pinned| pinned.reads += 1);
        }
    }

    pub(super) fn read_failed(&mut self, groups: &BTreeSet<GroupId>) {
        for group in groups {
            match self.groups.get_mut(group) {
                Some(pinned) if pinned.reads > 1 => (pinned.reads, self.is_lost) = (pinned.reads - 1, true),
                _ => drop(self.groups.remove(group)),
            }
        }
    }

    /// Releases every pin for good.
    pub(super) fn release(&mut self) {
        *self = Self { groups: BTreeMap::new(), is_lost: true };
    }
}
