//! Which node of which cluster a data folder is, and how it comes to be one.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};
use volans_shared::wire::Format;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::Folder;

use crate::catalog::{Addresses, CATALOG};
use crate::raft::Log;
use crate::settings::system_millis;
use crate::transport::Transport;
use crate::{NodeId, peers};

const FORMAT: Format = Format { name: "the node's identity", version: 1 };
pub(super) const FOUNDER: NodeId = 1;
/// Nodes are often started together, so the member may not be up yet.
const JOIN_PATIENCE: Duration = Duration::from_secs(60);
const JOIN_ATTEMPT: Duration = Duration::from_secs(10);
const JOIN_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(super) standing: Standing,
    pub(super) token: u64,
    pub(super) cluster: u64,
    pub(crate) node: NodeId,
    /// Grows with each start, even if the folder is put back from a copy.
    pub(super) run: u64,
    /// The members that it was told of when it joined.
    pub(super) peers: Vec<(NodeId, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Standing {
    /// It has asked to join, and holds nothing.
    Joining,
    /// It is making a new cluster, and holds nothing.
    Founding,
    Member,
}

impl Identity {
    pub(crate) fn read(folder: &Folder) -> Result<Option<Self>> {
        folder.identity()?.map(|bytes| FORMAT.decode(&bytes)).transpose()
    }

    pub(super) fn save(&self, folder: &Folder) -> Result<()> {
        folder.save_identity(&FORMAT.encode(self)?)
    }

    /// Reads the identity, or gets one by joining through `member` or by founding a cluster.
    pub(super) async fn establish(
        folder: &Folder,
        member: Option<(&Transport, &str)>,
        addresses: &Addresses,
    ) -> Result<Self> {
        let mut identity = match Self::read(folder)? {
            Some(identity) => identity,
            None if folder.groups()?.is_empty() => Self::new(),
            None => return Err(Error::damaged("the data folder has replicas, and its file `identity` is missing")),
        };
        identity.run = system_millis().max(identity.run + 1);
        match member {
            _ if identity.standing != Standing::Joining => {}
            None => identity.standing = Standing::Founding,
            Some((transport, member)) => {
                // With the token on the disk, asking again after a crash gives the same id.
                identity.save(folder)?;
                identity
                    .join(transport, member, addresses)
                    .await
                    .map_err(|error| error.context(format!("cannot join {member}")))?;
                // From here on, a member without this folder has lost it, and its votes with it.
                folder.create_group(CATALOG, Log::joining_at(0)?)?;
            }
        }
        identity.save(folder)?;
        Ok(identity)
    }

    fn new() -> Self {
        let (token, cluster) = (fastrand::u64(..), fastrand::u64(..));
        Self { standing: Standing::Joining, token, cluster, node: FOUNDER, run: 0, peers: Vec::new() }
    }

    async fn join(&mut self, transport: &Transport, member: &str, addresses: &Addresses) -> Result<()> {
        let began = Instant::now();
        let welcome = loop {
            let asked =
                tokio::time::timeout(JOIN_ATTEMPT, peers::join(transport, member, self.token, addresses.clone()));
            match asked.await.map_err(Error::unavailable).flatten() {
                Err(error) if error.kind == ErrorKind::Unavailable && began.elapsed() < JOIN_PATIENCE => {
                    tracing::info!(member, %error, "waiting to join");
                    tokio::time::sleep(JOIN_PAUSE.max(began.elapsed() / 10)).await;
                }
                reply => break reply?,
            }
        };
        (self.standing, self.cluster, self.node, self.peers) =
            (Standing::Member, welcome.cluster, welcome.node, welcome.peers);
        Ok(())
    }
}
