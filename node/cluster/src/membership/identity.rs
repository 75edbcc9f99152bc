//! Which node of which cluster a data folder is, and how it comes to be one.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::time::Instant;
use volans_raft::peers::call_unjoined;
use volans_raft::transport::Transport;
use volans_shared::wire::Format;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::Folder;

use super::join::Welcome;
use crate::base::NodeId;
use crate::calls::{Applicant, Call};
use crate::catalog::{Addresses, CATALOG};

const FORMAT: Format = Format { name: "the node's identity", version: 1 };
pub(crate) const FOUNDER: NodeId = 1;
/// Nodes are often started together, so the member may not be up yet.
const JOIN_PATIENCE: Duration = Duration::from_secs(60);
const JOIN_ATTEMPT: Duration = Duration::from_secs(10);
const JOIN_PAUSE: Duration = Duration::from_millis(200);

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) phase: Phase,
    pub(crate) token: u64,
    pub(crate) cluster: u64,
    pub(crate) node: NodeId,
    /// Grows with each start, even if the folder is put back from a copy.
    pub(crate) run: u64,
    /// The members that it was told of when it joined.
    pub(crate) peers: Vec<(NodeId, String)>,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Phase {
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

    pub(crate) fn save(&self, folder: &Folder) -> Result<()> {
        folder.save_identity(&FORMAT.encode(self)?)
    }

    /// Reads the identity, or gets one by joining through `member` or by founding a cluster.
    pub(crate) async fn establish(
        folder: &Folder,
        member: Option<(&dyn Transport, &str)>,
        addresses: &Addresses,
        zone: Option<&str>,
        now: i64,
    ) -> Result<Self> {
        let mut identity = match Self::read(folder)? {
            Some(identity) => identity,
            None if folder.groups()?.is_empty() => Self::new(),
            None => return Err(Error::damaged("the data folder has replicas, and its file `identity` is missing")),
        };
        identity.run = u64::try_from(now).unwrap_or(0).max(identity.run + 1);
        match member {
            _ if identity.phase != Phase::Joining => {}
            None => identity.phase = Phase::Founding,
            Some((transport, member)) => {
                // With the token on the disk, asking again after a crash gives the same id.
                identity.save(folder)?;
                let (addresses, zone) = (addresses.clone(), zone.map(str::to_owned));
                let joined =
                    identity.join(transport, member, Applicant { token: identity.token, addresses, zone }).await;
                joined.map_err(|error| error.context(format!("cannot join {member}")))?;
                // From here on, a member without this folder has lost it, and its votes with it.
                volans_raft::create_group(folder, CATALOG, 0)?;
            }
        }
        identity.save(folder)?;
        Ok(identity)
    }

    fn new() -> Self {
        let (token, cluster) = (fastrand::u64(..), fastrand::u64(..));
        Self { phase: Phase::Joining, token, cluster, node: FOUNDER, run: 0, peers: Vec::new() }
    }

    async fn join(&mut self, transport: &dyn Transport, member: &str, applicant: Applicant) -> Result<()> {
        let began = Instant::now();
        let call = Call::Join(applicant);
        let welcome: Welcome = loop {
            let asked = tokio::time::timeout(JOIN_ATTEMPT, call_unjoined(transport, member, &call));
            match asked.await.map_err(Error::unavailable).flatten() {
                Err(error) if error.kind == ErrorKind::Unavailable && began.elapsed() < JOIN_PATIENCE => {
                    tracing::info!(member, %error, "waiting to join; --join takes a member's peer address, not its HTTP port");
                    tokio::time::sleep(JOIN_PAUSE.max(began.elapsed() / 10)).await;
                }
                reply => break reply?,
            }
        };
        (self.phase, self.cluster, self.node, self.peers) =
            (Phase::Member, welcome.cluster, welcome.node, welcome.peers);
        Ok(())
    }
}
