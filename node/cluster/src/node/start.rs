//! Opens a node's folder, wires its layers together, and takes them apart again.

use std::sync::Arc;

use futures::future::join_all;
use parking_lot::Mutex;
use volans_raft::Peers;
use volans_raft::transport::Transport;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::Folder;

use super::{Layers, Node};
use crate::base::{Env, Settings, TICK};
use crate::catalog::{Addresses, CATALOG, MemberChange};
use crate::live::Live;
use crate::membership::identity::{FOUNDER, Identity, Phase};
use crate::membership::{Reconciler, balancer, monitor};
use crate::owner::Owners;
use crate::query::{Coordinator, Reads};
use crate::replica::Replica;
use crate::routing::Router;
use crate::write::{TableWrites, Writes};

const AFTER_DAMAGE: &str =
    "start on an empty folder, and restore a backup or, if other nodes hold the data, --join their cluster again";

impl Node {
    /// Like [`start_in_zone`](Self::start_in_zone), but on the caller's runtime and over any transport, as a simulation needs. It must
    /// be called inside a `LocalSet`, which then runs the node's actors.
    pub async fn open(settings: Settings, zone: Option<String>, transport: Option<Arc<dyn Transport>>) -> Result<Self> {
        let folder = Arc::new(Folder::open(&settings.data, settings.disk.clone())?);
        Self::open_in(settings, zone, folder, transport).await
    }

    /// Ends a node that was [opened](Self::open), and releases its folder.
    pub async fn close(&self) {
        self.shut_down().await;
        self.0.env.folder.unlock().ok();
    }

    pub(super) async fn open_in(
        settings: Settings,
        zone: Option<String>,
        folder: Arc<Folder>,
        transport: Option<Arc<dyn Transport>>,
    ) -> Result<Self> {
        let advertised = settings.peers.as_ref().and_then(|peers| peers.advertise.clone());
        let peer = transport.as_ref().map(|transport| advertised.unwrap_or_else(|| transport.local_address()));
        let addresses = Addresses { http: settings.http.clone(), peer };
        let opened = async {
            let member = transport.as_deref().zip(member_to_join(&settings, &addresses));
            let identity =
                Identity::establish(&folder, member, &addresses, zone.as_deref(), (settings.clock)()).await?;
            let node = Self::wire(settings, folder, transport, &identity)?;
            if let Err(error) = node.recover(identity, addresses, zone).await {
                node.shut_down().await;
                return Err(error);
            }
            Ok(node)
        };
        opened.await.map_err(|error: Error| match error.kind {
            ErrorKind::Damaged => Error::damaged(format!("{error}; {AFTER_DAMAGE}")),
            _ => error,
        })
    }

    fn wire(
        settings: Settings,
        folder: Arc<Folder>,
        transport: Option<Arc<dyn Transport>>,
        identity: &Identity,
    ) -> Result<Self> {
        let peers = Peers::new(transport, identity.cluster, identity.node, identity.peers.clone(), folder.clone())?;
        let env = Arc::new(Env::new(identity.node, identity.run, settings, folder));
        volans_columns::cache::set_capacity(env.memory.cache_bytes);
        let router = Arc::new(Router::new(env.clone(), peers));
        let reads = Arc::new(Reads::new(router.clone(), Arc::new(Owners::new(router.clone()))));
        let live = Arc::new(Live::new(reads.clone()));
        let writes = Arc::new(Writes::new(reads.clone(), live.clone()));
        let tables = Arc::new(TableWrites::new(writes.clone()));
        let (coordinator, background, thread) = (Coordinator::start(), Mutex::default(), Mutex::default());
        Ok(Self(Arc::new(Layers { env, router, reads, coordinator, live, writes, tables, background, thread })))
    }

    /// Opens the replicas, founds the cluster if it is new, and starts the background work.
    async fn recover(&self, mut identity: Identity, addresses: Addresses, zone: Option<String>) -> Result<()> {
        let Layers { env, router, reads, .. } = &*self.0;
        let mut groups = env.folder.groups()?;
        if !groups.contains(&CATALOG) {
            if !groups.is_empty() || identity.phase == Phase::Member {
                return Err(Error::damaged("the data folder has lost its catalog, groups/0"));
            }
            groups.push(CATALOG);
        }
        let mut reconciler = Reconciler::new(router.clone(), reads.owners.clone());
        reconciler.open_stored(&groups).await?;
        if identity.phase == Phase::Founding {
            router.replicas.get(CATALOG)?.raft.found().await?;
            router.change_members(MemberChange::Join { token: identity.token, addresses: addresses.clone() }).await?;
            identity.phase = Phase::Member;
            identity.save(&env.folder)?;
        }
        let is_alone = router.replicas.get(CATALOG)?.raft.is_alone();
        check_mode(router, is_alone, &addresses)?;
        for group in reconciler.find_lost() {
            tracing::error!(group, "the folder of this node's replica is missing: {AFTER_DAMAGE}");
        }
        router.learn_addresses();
        let has_peer_port = addresses.peer.is_some();
        let returned = MemberChange::Return { node: env.id, run: env.run, addresses };
        if is_alone {
            announce(router, &returned, &zone).await?;
            reconciler.found_new_groups().await?;
        } else {
            self.spawn(keep_announcing(router.clone(), returned, zone));
        }
        reconciler.start_all();
        self.spawn(reconciler.run());
        self.spawn(monitor::run(router.clone()));
        self.spawn(self.0.tables.clone().settle_abandoned());
        self.spawn(self.0.tables.clone().enforce_retention());
        if has_peer_port {
            let (node, peers) = (self.clone(), router.peers.clone());
            let has_failed = env.has_failed.clone();
            self.spawn(async move {
                peers.serve(move |call| node.clone().answer(call)).await;
                has_failed.cancel();
            });
            self.spawn(balancer::run(router.clone()));
            self.spawn(self.0.tables.clone().even_out_disks());
        }
        Ok(())
    }

    fn spawn(&self, work: impl Future<Output = ()> + Send + 'static) {
        self.0.background.lock().spawn(work);
    }

    pub(super) async fn shut_down(&self) {
        let router = &self.0.router;
        join_all(router.replicas.all().iter().map(|replica| replica.raft.resign())).await;
        let mut background = std::mem::take(&mut *self.0.background.lock());
        background.shutdown().await;
        join_all(router.replicas.all().iter().map(|replica| close(replica))).await;
        router.peers.close().await;
        router.replicas.clear();
    }
}

/// A node that is told to join itself is the first, so that all nodes can be given the same `--join`.
fn member_to_join<'a>(settings: &'a Settings, addresses: &Addresses) -> Option<&'a str> {
    settings.peers.as_ref()?.join.as_deref().filter(|&member| Some(member) != addresses.peer.as_deref())
}

fn check_mode(router: &Router, is_alone: bool, addresses: &Addresses) -> Result<()> {
    let settings = &router.env.settings;
    let (id, folder) = (router.id(), settings.data.display());
    if !is_alone && addresses.peer.is_none() {
        return Err(Error::invalid(format!(
            "{folder} belongs to node {id} of a cluster: serve it with --peer-listen and --secret, and reach it by --url"
        )));
    }
    let has_had_peers = id != FOUNDER || router.catalog().has_removed(FOUNDER + 1);
    if is_alone && !has_had_peers && member_to_join(settings, addresses).is_some() {
        return Err(Error::invalid(format!(
            "{folder} is a cluster of its own, and cannot join another: join with an empty folder, or drop --join"
        )));
    }
    Ok(())
}

/// Tells the catalog that this node has started, and where.
async fn announce(router: &Arc<Router>, returned: &MemberChange, zone: &Option<String>) -> Result<()> {
    router.change_members(returned.clone()).await?;
    if router.catalog().zones.get(&router.id()) != zone.as_ref() {
        router.change_members(MemberChange::SetZone { node: router.id(), zone: zone.clone() }).await?;
    }
    Ok(())
}

async fn keep_announcing(router: Arc<Router>, returned: MemberChange, zone: Option<String>) {
    while let Err(error) = announce(&router, &returned, &zone).await {
        tracing::warn!(%error, "waiting for the cluster");
        tokio::time::sleep(TICK).await;
    }
}

/// A lone replica leaves no log behind. Others keep theirs, for a peer that lags.
async fn close(replica: &Replica) {
    if replica.raft.is_alone()
        && replica.raft.fault().is_none()
        && let Err(error) = replica.checkpoint(u64::MAX).await
    {
        tracing::warn!(group = replica.group, %error, "cannot checkpoint a replica");
    }
    replica.close().await;
}
