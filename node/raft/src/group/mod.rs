//! One replica of a Raft group: openraft, given a log, a state machine and a network. None of openraft's types leave
//! this module.

mod adapter;
mod compact;
mod consensus;
mod joining;
mod log;
mod machine;
mod members;
mod network;
mod runtime;
mod serve;
mod status;
mod stored;
#[cfg(test)]
mod tests;
mod types;

use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use volans_shared::{Error, Result};
use volans_store::{LogFile, LogMark};

use self::adapter::{Adapter, downcast};
pub use self::consensus::{Consensus, Declined};
pub use self::joining::create_group;
pub use self::machine::{Applied, Entry, Proposal, StateMachine};
pub use self::members::{Change, Step, Target};
pub use self::status::{Follower, Status};
use self::types::RawProposal;
use crate::{GroupId, Peers};

/// This node's replica of a group whose state is an `M`. Most of its calls are those of [`Consensus`].
pub struct Group<M> {
    consensus: Arc<Consensus>,
    machine: PhantomData<M>,
}

impl<M: StateMachine> Group<M> {
    /// Starts the replica, and has the peers pass it its group's calls. If it is the only voter, it leads on return.
    pub async fn open(id: GroupId, log: LogFile, machine: Arc<M>, peers: &Arc<Peers>) -> Result<Self> {
        let consensus = Consensus::open(id, log, Adapter::new(machine), peers.clone()).await?;
        Ok(Self { consensus, machine: PhantomData })
    }

    /// Has a quorum store the command, applies it here, and returns its index and its output.
    pub async fn propose(&self, command: &M::Command, payload: Bytes) -> Result<(u64, M::Output), Declined> {
        let command = stored::encode_command(command).map_err(Declined::Stopped)?;
        let (index, output) = self.consensus.write(RawProposal { command, payload }).await?;
        Ok((index, downcast(output.value).map_err(Declined::Stopped)?))
    }
}

impl<M> Deref for Group<M> {
    type Target = Consensus;

    fn deref(&self) -> &Consensus {
        &self.consensus
    }
}

/// Reads and decodes every entry of a log that no replica is using. It blocks.
pub fn check_log<C: DeserializeOwned>(log: &LogFile) -> Result<()> {
    for index in log.indexes()? {
        let record = log.read(index..index + 1, 0)?.pop();
        let record = record.ok_or_else(|| Error::damaged(format!("its log lacks entry {index}")))?;
        Entry::<C>::decode(stored::decode_entry(record)?)?;
    }
    Ok(())
}

/// The last index that was purged from a log. A state that has applied less cannot be brought up to date. It blocks.
pub fn purged_index(log: &LogFile) -> Result<Option<u64>> {
    log.mark(LogMark::Purged)?.map(|bytes| stored::decode_log_id(&bytes).map(|id| id.index)).transpose()
}
