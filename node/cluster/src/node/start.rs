//! Starts and stops a node.
//!
//! One thread owns the node's runtime and runs its actors. Raft and QUIC run on the runtime's workers, so that nothing
//! an actor or a client does can hold up a heartbeat.

use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;

use actix::System;
use futures::future::{join_all, try_join_all};
use parking_lot::Mutex;
use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::Folder;

use super::identity::{FOUNDER, Identity, Standing};
use super::renewal::Renewals;
use super::route::Writes;
use super::{Node, Shared, keeper, steward};
use crate::api::RunningQueries;
use crate::catalog::{Addresses, CATALOG, MemberChange, Placement};
use crate::compute::{Compute, STACK_BYTES, cores, stopping};
use crate::peers::{self, Peers};
use crate::query::Coordinator;
use crate::replica::{Replica, TICK};
use crate::transport::Transport;
use crate::{GroupId, PeerSettings, Settings};

const AFTER_DAMAGE: &str =
    "start on an empty folder, and restore a backup or, if other nodes hold the data, --join their cluster again";

pub(super) struct Running {
    stop: oneshot::Sender<()>,
    thread: JoinHandle<()>,
}

impl Node {
    /// Opens the folder, creating it if need be. It blocks. A node with no peers is then ready to serve; any other is
    /// once [`health`](Self::health) says so.
    pub fn start(settings: Settings) -> Result<Self> {
        let folder = Arc::new(Folder::open(&settings.data, settings.disk.clone())?);
        volans_columns::cache::set_capacity(settings.cache_bytes());
        let mut runtime = runtime::Builder::new_multi_thread();
        runtime.worker_threads(cores().clamp(2, 8)).thread_name("cluster").thread_stack_size(STACK_BYTES).enable_all();
        let no_threads = |error| Error::unavailable(format!("cannot start threads: {error}"));
        let runtime = runtime.build().map_err(no_threads)?;
        let ((started, outcome), (stop, stopped)) = (mpsc::channel(), oneshot::channel());
        let run = move || {
            System::with_tokio_rt(|| runtime).block_on(live(settings, folder.clone(), &started, stopped));
            folder.unlock().ok();
        };
        let thread = std::thread::Builder::new().name("actors".to_owned()).stack_size(STACK_BYTES).spawn(run);
        let running = Running { stop, thread: thread.map_err(no_threads)? };
        match outcome.recv().map_err(|_| stopping()).flatten() {
            Ok(node) => {
                *node.0.running.lock() = Some(running);
                Ok(node)
            }
            Err(error) => {
                running.end();
                let is_damage = error.kind == ErrorKind::Damaged;
                Err(if is_damage { Error::damaged(format!("{error}; {AFTER_DAMAGE}")) } else { error })
            }
        }
    }

    /// Closes the node's files and releases its folder. It blocks. Calls that come later fail.
    pub fn stop(&self) {
        if let Some(running) = self.0.running.lock().take() {
            running.end();
        }
    }
}

impl Running {
    fn end(self) {
        self.stop.send(()).ok();
        self.thread.join().ok();
    }
}

/// A node's whole life.
async fn live(
    settings: Settings,
    folder: Arc<Folder>,
    started: &mpsc::Sender<Result<Node>>,
    stopped: oneshot::Receiver<()>,
) {
    let (node, identity, addresses) = match create(settings, folder).await {
        Ok(created) => created,
        Err(error) => return drop(started.send(Err(error))),
    };
    let mut chores = JoinSet::new();
    let opened = open(&node, identity, addresses, &mut chores).await;
    started.send(opened.map(|()| node.clone())).ok();
    stopped.await.ok();
    join_all(node.replicas().iter().map(|replica| replica.resign())).await;
    chores.shutdown().await;
    join_all(node.replicas().iter().map(|replica| close(replica))).await;
    node.network().close().await;
    node.0.replicas.write().clear();
}

async fn create(settings: Settings, folder: Arc<Folder>) -> Result<(Node, Identity, Addresses)> {
    let bound = settings.peers.as_ref().map(bind).transpose()?;
    let (transport, peer) = bound.unzip();
    let addresses = Addresses { http: settings.http.clone(), peer };
    let identity =
        Identity::establish(&folder, transport.as_ref().zip(member_to_join(&settings, &addresses)), &addresses).await?;
    let node = Node(Arc::new(Shared {
        id: identity.node,
        folder,
        replicas: Default::default(),
        peers: Arc::new(Peers::new(transport, identity.cluster, identity.node, identity.peers.clone())),
        writes: Writes::new(identity.run, settings.write_bytes()),
        pools: Compute::new(settings.merge_bytes()),
        runtime: Handle::current(),
        actors: System::current().arbiter().clone(),
        coordinator: Coordinator::start(),
        queries: RunningQueries::default(),
        meters: Default::default(),
        live: Default::default(),
        running: Mutex::new(None),
        settings,
    }));
    Ok((node, identity, addresses))
}

/// Gives the address that peers are to use.
fn bind(settings: &PeerSettings) -> Result<(Transport, String)> {
    if settings.advertise.is_none() && settings.listen.ip().is_unspecified() {
        return Err(Error::invalid(format!(
            "peers cannot reach {}: say where they can with --advertise",
            settings.listen
        )));
    }
    let transport = Transport::bind(settings.listen, &settings.secret)?;
    let address = settings.advertise.clone().unwrap_or_else(|| transport.local_address().to_string());
    Ok((transport, address))
}

/// A node that is told to join itself is the first, so that all nodes can be given the same `--join`.
fn member_to_join<'a>(settings: &'a Settings, addresses: &Addresses) -> Option<&'a str> {
    settings.peers.as_ref()?.join.as_deref().filter(|&member| Some(member) != addresses.peer.as_deref())
}

async fn open(node: &Node, mut identity: Identity, addresses: Addresses, chores: &mut JoinSet<()>) -> Result<()> {
    let mut groups = node.folder().groups()?;
    if !groups.contains(&CATALOG) {
        if !groups.is_empty() || identity.standing == Standing::Member {
            return Err(Error::damaged("the data folder has lost its catalog, groups/0"));
        }
        groups.push(CATALOG);
    }
    let mut renewals = open_replicas(node, &groups).await?;
    if identity.standing == Standing::Founding {
        node.replica(CATALOG)?.found().await?;
        node.change_members(MemberChange::Join { token: identity.token, addresses: addresses.clone() }).await?;
        identity.standing = Standing::Member;
        identity.save(node.folder())?;
    }
    let is_alone = node.replica(CATALOG)?.is_alone();
    check_mode(node, is_alone, &addresses)?;
    report_lost_replicas(node, &mut renewals);
    node.network().learn(&node.catalog());
    let returned = MemberChange::Return { node: node.id(), run: identity.run, addresses };
    if is_alone {
        node.change_members(returned).await?;
        found_groups(node).await?;
    } else {
        chores.spawn(announce(node.clone(), returned));
    }
    node.replicas().iter().for_each(|replica| replica.start_chores(node));
    chores.spawn(keeper::keep_replicas(node.clone(), renewals));
    if let Some(transport) = node.network().transport() {
        chores.spawn(peers::serve(node.clone(), transport));
        chores.spawn(steward::steer(node.clone()));
    }
    Ok(())
}

/// Damage refuses the start, unless other nodes have that group too.
async fn open_replicas(node: &Node, groups: &[GroupId]) -> Result<Renewals> {
    let opened = join_all(groups.iter().map(|&group| Replica::open(node, group))).await;
    node.0.replicas.write().extend(opened.iter().flatten().map(|replica| (replica.group, replica.clone())));
    let (catalog, mut renewals) = (node.catalog(), Renewals::default());
    let is_shared =
        |group| catalog.groups.get(group).is_some_and(|at| at.voters.iter().any(|&voter| voter != node.id()));
    for (group, opened) in groups.iter().zip(opened) {
        match opened {
            Err(error) if error.kind == ErrorKind::Damaged && is_shared(group) => {
                tracing::error!(group, %error, "cannot open a replica");
                renewals.want(*group);
            }
            opened => drop(opened?),
        }
    }
    Ok(renewals)
}

fn check_mode(node: &Node, is_alone: bool, addresses: &Addresses) -> Result<()> {
    let (id, folder) = (node.id(), node.settings().data.display());
    if !is_alone && addresses.peer.is_none() {
        return Err(Error::invalid(format!(
            "{folder} belongs to node {id} of a cluster: serve it with --peer-listen and --secret, and reach it by --url"
        )));
    }
    let catalog = node.catalog();
    let has_had_peers = id != FOUNDER || catalog.has_removed(FOUNDER + 1);
    if is_alone && !has_had_peers && member_to_join(node.settings(), addresses).is_some() {
        return Err(Error::invalid(format!(
            "{folder} is a cluster of its own, and cannot join another: join with an empty folder, or drop --join"
        )));
    }
    Ok(())
}

/// The node serves its other groups all the same.
fn report_lost_replicas(node: &Node, renewals: &mut Renewals) {
    for (&group, placement) in &node.catalog().groups {
        if placement.voters.contains(&node.id()) && node.replica(group).is_err() {
            if placement.voters.len() == 1 {
                tracing::error!(group, "the folder of this node's replica is missing: {AFTER_DAMAGE}");
            } else {
                renewals.want(group);
            }
        }
    }
}

/// Does for a lone node's new groups, at once, what the keeper and each leader would do in time.
async fn found_groups(node: &Node) -> Result<()> {
    let catalog = node.catalog();
    let found = async |(&group, placement): (&u64, &Placement)| {
        let replica = match node.replica(group) {
            Ok(replica) => replica,
            Err(_) => Replica::open(node, group).await?,
        };
        node.0.replicas.write().insert(group, replica.clone());
        replica.found().await?;
        node.change_members(MemberChange::Moved { group, version: placement.version, index: 0 }).await
    };
    try_join_all(catalog.groups.iter().filter(|(_, placement)| placement.voters.is_empty()).map(found)).await.map(drop)
}

async fn announce(node: Node, returned: MemberChange) {
    while let Err(error) = node.change_members(returned.clone()).await {
        tracing::warn!(%error, "waiting for the cluster");
        tokio::time::sleep(TICK).await;
    }
}

/// A lone replica leaves no log behind. Others keep theirs, for a peer that lags.
async fn close(replica: &Replica) {
    if replica.is_alone()
        && replica.fault().is_none()
        && let Err(error) = replica.compact(u64::MAX).await
    {
        tracing::warn!(group = replica.group, %error, "cannot tidy a replica");
    }
    replica.close().await;
}
