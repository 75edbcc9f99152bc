//! The work that a shard can need, and the rules that choose it. The rules are a pure function, so tests need no node.

use std::sync::Arc;
use std::time::Duration;

use volans_raft::task::blocking;
use volans_shared::{Error, Result};
use volans_store::FileId;

use super::Owned;
use crate::machine::Command;
use crate::shard::{Merged, ShardChange, Version};

/// How often a lone replica that has lost a file looks whether a peer has joined.
const PEER_POLL: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub(super) struct Circumstances {
    /// Whether this replica leads its group.
    pub(super) leads: bool,
    pub(super) has_peers: bool,
}

#[derive(Debug, PartialEq)]
pub(super) enum Decision {
    Run(Job),
    WakeIn(Duration),
    /// Nothing is due until the shard or its leader changes.
    Idle,
}

#[derive(Debug, PartialEq)]
pub(super) enum Job {
    /// Builds the segment of the merge that began at this index, and proposes the outcome.
    FinishMerge(u64),
    /// Builds a missing file, or fetches it from a peer.
    Obtain(FileId),
}

/// A merge is finished by whoever leads, so a new leader takes over one that has begun.
pub(super) fn next_job(version: &Version, Circumstances { leads, has_peers }: Circumstances) -> Decision {
    let shard = &version.shard;
    match shard.merge {
        Some(merge) if leads => return Decision::Run(Job::FinishMerge(merge.index)),
        // Building the new segment also obtains the inputs that it needs.
        Some(merge) if version.file(FileId::Segment(merge.index)).is_none() => {
            return Decision::Run(Job::Obtain(FileId::Segment(merge.index)));
        }
        Some(_) => return Decision::Idle,
        None => {}
    }
    match version.missing_files().find(|&file| has_peers || shard.recipe(file).is_some()) {
        Some(file) => Decision::Run(Job::Obtain(file)),
        None if version.missing_files().next().is_some() => Decision::WakeIn(PEER_POLL),
        None => Decision::Idle,
    }
}

impl Job {
    pub(super) async fn run(self, shard: Owned, version: Arc<Version>) -> Result<()> {
        match self {
            Self::FinishMerge(index) => finish_merge(&shard, &version, index).await,
            Self::Obtain(file) => shard.obtain(&version, file).await.map(drop),
        }
    }
}

async fn finish_merge(shard: &Owned, version: &Version, index: u64) -> Result<()> {
    let built = async {
        let file = shard.obtain(version, FileId::Segment(index)).await?;
        let segment = blocking(move || file.segment()).await?;
        let merged = Merged { index, objects: segment.objects(), bytes: segment.size() };
        let recipe =
            version.shard.recipe(FileId::Segment(index)).ok_or_else(|| Error::internal("a merge has no recipe"))?;
        Ok(ShardChange::PublishWithRuns(merged, shard.tables_to_fold(version, recipe).await?))
    };
    let built = built.await;
    if !shard.replica.raft.is_leader() {
        return built.map(drop);
    }
    let change = built.unwrap_or_else(|error| ShardChange::FailMerge { index, error });
    shard.router.propose(shard.replica.group, Command::Shard { id: shard.id, change }).await.map(drop)
}

#[cfg(test)]
mod tests {
    use volans_store::{Folder, RealDisk};

    use super::*;
    use crate::catalog::CompleteLoads;
    use crate::shard::{Expiry, Method, Shard};

    #[test]
    fn the_leader_finishes_a_merge_and_each_replica_gets_the_files_that_it_can() {
        let root = tempfile::tempdir().unwrap();
        let (_, _, files) = Folder::open(root.path(), Arc::new(RealDisk)).unwrap().open_group(1, 1 << 20).unwrap();
        let decide = |shard: &Shard, leads, has_peers| {
            next_job(&Version::new(Arc::new(shard.clone()), &files), Circumstances { leads, has_peers })
        };
        let mut shard = Shard::default();
        assert_eq!(decide(&shard, true, true), Decision::Idle);

        shard.change(1, ShardChange::AddBatch { load: None }).unwrap();
        assert_eq!(decide(&shard, false, true), Decision::Run(Job::Obtain(FileId::Batch(1))));
        assert_eq!(decide(&shard, true, false), Decision::WakeIn(PEER_POLL));
        files.add_batch(1, b"batch").unwrap();
        assert_eq!(decide(&shard, true, true), Decision::Idle);

        let (method, loads, expiry) = (Method::Merge, CompleteLoads::default(), Expiry::Keep);
        shard.change(2, ShardChange::BeginMerge { method, loads, expiry }).unwrap();
        assert_eq!(decide(&shard, true, true), Decision::Run(Job::FinishMerge(2)));
        assert_eq!(decide(&shard, false, true), Decision::Run(Job::Obtain(FileId::Segment(2))));
    }
}
