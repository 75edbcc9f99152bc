//! Detects a node whose folder was put back from an older copy.
//!
//! Such a node has forgotten votes and acknowledged entries, so it could help elect a leader that lacks a write. Each
//! start of a node therefore gets a number and a random id, which the node records in its folder. Two nodes exchange
//! Raft's messages only after each has durably recorded the other's current start. If a peer remembers a start that is
//! missing from a node's own history, the folder is an older copy, and the node stays out of Raft for good.
//!
//! This cannot detect a copy that was taken during the node's last run, or one whose later runs no live peer has seen.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::Folder;

use crate::NodeId;

const FORMAT: Format = Format { name: "the file `starts`", version: 1 };
/// How many of its own starts a node remembers.
const HISTORY: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Start {
    number: u64,
    /// Tells this start from one with the same number in a copy of the folder.
    id: u64,
}

/// What two nodes tell each other when either has started.
#[derive(Serialize, Deserialize)]
pub(super) struct Introduction {
    history: Vec<Start>,
    your_last_start: Option<Start>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Record {
    history: Vec<Start>,
    peers: BTreeMap<NodeId, Start>,
    is_restored: bool,
}

pub(super) struct Starts {
    folder: Arc<Folder>,
    current: Start,
    record: Mutex<Record>,
    /// Held while the record is saved, so that its readers need not wait for the disk.
    saving: Mutex<()>,
}

impl Starts {
    /// Records a new start. It blocks.
    pub(super) fn begin(folder: Arc<Folder>) -> Result<Self> {
        let mut record: Record =
            folder.starts()?.map_or_else(|| Ok(Record::default()), |bytes| FORMAT.decode(&bytes))?;
        let current = Start { number: record.history.last().map_or(1, |last| last.number + 1), id: fastrand::u64(..) };
        record.history.push(current);
        record.history.drain(..record.history.len().saturating_sub(HISTORY));
        folder.save_starts(&FORMAT.encode(&record)?)?;
        Ok(Self { folder, current, record: Mutex::new(record), saving: Mutex::default() })
    }

    pub(super) fn current(&self) -> Start {
        self.current
    }

    pub(super) fn last_start_of(&self, peer: NodeId) -> Option<Start> {
        self.record.lock().peers.get(&peer).copied()
    }

    /// Fails if this node's folder is known to be an older copy.
    pub(super) fn check(&self) -> Result<()> {
        if !self.record.lock().is_restored {
            return Ok(());
        }
        Err(Error::unavailable(
            "this node's folder was put back from an older copy, and may lack acknowledged writes: \
             stop the node, empty its folder, and --join the cluster again",
        ))
    }

    pub(super) fn introduction_for(&self, peer: NodeId) -> Introduction {
        let record = self.record.lock();
        Introduction { history: record.history.clone(), your_last_start: record.peers.get(&peer).copied() }
    }

    /// Checks both nodes' histories, and records the peer's start if its history is whole. It blocks.
    pub(super) fn meet(&self, peer: NodeId, introduction: &Introduction) -> Result<()> {
        let _saving = self.saving.lock();
        let mut record = self.record.lock().clone();
        let (known, start) = (record.peers.get(&peer).copied(), introduction.history.last().copied());
        if !record.is_restored && !includes(&record.history, introduction.your_last_start) {
            record.is_restored = true;
            // This takes effect even if it cannot be saved.
            self.record.lock().is_restored = true;
            tracing::error!(
                peer,
                "a peer remembers a start of this node that its folder does not: it is an older copy"
            );
        } else if start != known && includes(&introduction.history, known) {
            record.peers.extend(start.map(|start| (peer, start)));
        } else {
            return Ok(());
        }
        self.folder.save_starts(&FORMAT.encode(&record)?)?;
        *self.record.lock() = record;
        Ok(())
    }
}

/// A start from before the history begins cannot be checked, and passes.
fn includes(history: &[Start], start: Option<Start>) -> bool {
    start.is_none_or(|start| {
        history.contains(&start) || history.first().is_some_and(|first| start.number < first.number)
    })
}

#[cfg(test)]
mod tests {
    use volans_store::RealDisk;

    use super::*;

    /// Whether each then knows the other's current start.
    fn meet(one: &Starts, two: &Starts) -> [bool; 2] {
        two.meet(1, &one.introduction_for(2)).unwrap();
        one.meet(2, &two.introduction_for(1)).unwrap();
        [one.last_start_of(2) == Some(two.current()), two.last_start_of(1) == Some(one.current())]
    }

    #[test]
    fn a_copy_is_detected_however_often_it_is_started() {
        for starts_of_the_copy in 1..=3 {
            let root = tempfile::tempdir().unwrap();
            let [first, second] =
                ["1", "2"].map(|name| Arc::new(Folder::open(&root.path().join(name), Arc::new(RealDisk)).unwrap()));
            let (start, peer) = (|| Starts::begin(first.clone()).unwrap(), Starts::begin(second).unwrap());
            assert_eq!(meet(&start(), &peer), [true; 2]);
            let copy = first.starts().unwrap().unwrap();
            drop(start());
            assert_eq!(meet(&start(), &peer), [true; 2], "a start that no peer saw is no fault");

            first.save_starts(&copy).unwrap();
            let restored = (0..starts_of_the_copy).map(|_| start()).reduce(|_, last| last).unwrap();
            assert_eq!(meet(&restored, &peer), [true, false]);
            assert!(restored.check().is_err() && start().check().is_err() && peer.check().is_ok());
        }
    }
}
