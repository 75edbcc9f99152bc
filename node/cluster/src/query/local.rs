//! One node's share of a read: what it is asked, and the pinned shards and collections that it answers from.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures::future::try_join_all;
use serde::{Deserialize, Serialize};
use volans_shared::{Error, Result};

use super::Reads;
use super::pin::{LeaseId, Pin};
use super::view::CatalogView;
use crate::base::{GroupId, Request, Target};

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Share {
    pub(super) targets: Vec<Target>,
    /// Whether no other node has a share.
    pub(super) is_whole: bool,
    /// The groups that the snapshot has pinned on this node already. The others are pinned for this read alone.
    pub(super) leases: BTreeMap<GroupId, LeaseId>,
    pub(super) view: Arc<CatalogView>,
    pub(super) is_stale: bool,
    pub(super) time_left: Duration,
}

impl Share {
    /// For a question that reads no shard.
    pub(super) fn empty(request: &Request) -> Self {
        Self { is_stale: request.is_stale(), time_left: request.time_left(), ..Self::default() }
    }

    pub(super) fn groups(&self) -> BTreeSet<GroupId> {
        self.targets.iter().map(|target| target.place.group).collect()
    }

    /// The request as the node that is asked sees it.
    pub(super) fn request(&self) -> Request {
        Request::new(self.time_left).stale(self.is_stale)
    }
}

#[derive(Clone)]
pub(crate) struct LocalShards {
    pub(super) reads: Arc<Reads>,
    pub(super) request: Request,
    pub(super) targets: Vec<(Target, Arc<Pin>)>,
    pub(super) view: Arc<CatalogView>,
    pub(super) is_whole: bool,
}

impl LocalShards {
    /// Passes one read barrier for each group that is not leased.
    pub(super) async fn pin(reads: &Arc<Reads>, share: Share, request: &Request) -> Result<Self> {
        let pin = |group: GroupId| {
            let lease = share.leases.get(&group).copied();
            async move {
                let pin = match lease {
                    Some(lease) => reads.leases.pin(lease, group)?,
                    None => Pin::take(&reads.router, group, request).await?,
                };
                Result::<_>::Ok((group, pin))
            }
        };
        let pins = BTreeMap::from_iter(try_join_all(share.groups().into_iter().map(pin)).await?);
        let with_pin = |target: Target| pins.get(&target.place.group).map(|pin| (target, pin.clone()));
        let targets = Vec::from_iter(share.targets.into_iter().filter_map(with_pin));
        targets.iter().try_for_each(|(target, pin)| share.view.check(target, &pin.state, request.is_stale()))?;
        Ok(Self { reads: reads.clone(), request: request.clone(), targets, view: share.view, is_whole: share.is_whole })
    }

    pub(super) fn pins(&self) -> BTreeMap<GroupId, Arc<Pin>> {
        self.targets.iter().map(|(target, pin)| (target.place.group, pin.clone())).collect()
    }

    /// For a question about one shard or collection.
    pub(crate) fn only(&self) -> Result<(Target, Arc<Pin>)> {
        self.targets.first().cloned().ok_or_else(|| Error::internal("a question has no target"))
    }
}
