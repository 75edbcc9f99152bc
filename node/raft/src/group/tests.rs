//! Single replicas, on real files. Whole clusters are tested by the simulator of `volans-cluster`.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use openraft::impls::leader_id_adv::LeaderId;
use openraft::raft::{AppendEntriesRequest, VoteRequest};
use openraft::testing::log::{StoreBuilder, Suite};
use openraft::{EntryPayload, StorageError};
use parking_lot::Mutex;
use tempfile::TempDir;
use volans_shared::wire::Format;
use volans_store::{Folder, RealDisk, Record};

use super::log::Log;
use super::network::Call;
use super::types::{LogId, RaftEntry, Types, Vote};
use super::*;
use crate::NodeId;
use crate::pace::Pace;
use crate::peers::{receive, send};
use crate::transport::Stream;

/// Adds up its commands, in memory.
#[derive(Default)]
struct Sum(Mutex<(Applied, u64)>);

impl StateMachine for Sum {
    type Command = u64;
    type Output = u64;
    type Snapshot = (Vec<u8>, u64);

    fn applied(&self) -> Applied {
        self.0.lock().0.clone()
    }

    fn apply(&self, entries: Vec<Entry<u64>>) -> Result<Vec<u64>> {
        let (applied, sum) = &mut *self.0.lock();
        let add = |entry: Entry<u64>| {
            applied.advance(&entry);
            *sum += entry.proposal.map_or(0, |proposal| proposal.command);
            *sum
        };
        Ok(entries.into_iter().map(add).collect())
    }

    fn checkpoint(&self) -> Result<()> {
        Ok(())
    }

    fn snapshot(&self) -> Result<(Applied, Self::Snapshot)> {
        let (applied, sum) = self.0.lock().clone();
        Ok((applied.clone(), (applied.encode()?, sum)))
    }

    fn install(&self, (applied, sum): Self::Snapshot) -> Result<()> {
        *self.0.lock() = (Applied::decode(&applied)?, sum);
        Ok(())
    }

    async fn send_snapshot(self: Arc<Self>, snapshot: Self::Snapshot, stream: &mut Stream) -> Result<()> {
        send(stream, Ok(snapshot)).await
    }

    async fn receive_snapshot(self: Arc<Self>, stream: &mut Stream) -> Result<Self::Snapshot> {
        receive(stream).await
    }
}

fn folder() -> (TempDir, Arc<Folder>) {
    let root = tempfile::tempdir().unwrap();
    let folder = Folder::open(root.path(), Arc::new(RealDisk)).unwrap();
    (root, Arc::new(folder))
}

/// Node 1's replica, which is created with this mark if it is new.
async fn open(folder: &Arc<Folder>, id: GroupId, since: u64) -> Group<Sum> {
    create_group(folder, id, since).unwrap();
    let peers = Peers::new(None, 7, 1, Vec::new(), folder.clone()).unwrap();
    Group::open(id, folder.open_group(id, 1 << 20).unwrap().0, Arc::default(), &peers).await.unwrap()
}

struct Builder;

impl StoreBuilder<Types, Log, Adapter, TempDir> for Builder {
    async fn build(&self) -> Result<(TempDir, Log, Adapter), StorageError<Types>> {
        let (root, folder) = folder();
        let log = Log::open(folder.open_group(1, 1 << 20).unwrap().0, Arc::new(Pace::new())).await.unwrap();
        Ok((root, log, Adapter::new(Arc::new(Sum::default()))))
    }
}

#[tokio::test(start_paused = true)]
async fn the_stores_pass_the_suite_of_openraft() {
    Suite::test_all(Builder).await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_lone_replica_replays_its_log() {
    let (_root, folder) = folder();
    for expected in [5, 10] {
        let group = open(&folder, 1, 0).await;
        group.found().await.unwrap();
        assert!(group.is_alone());
        let (index, sum) = group.propose(&5, Bytes::new()).await.unwrap();
        assert_eq!((sum, group.read_index().await.unwrap()), (expected, index));
        group.close().await;
    }
    check_log::<u64>(&folder.open_group(1, 1 << 20).unwrap().0).unwrap();
}

#[test]
fn a_command_is_stored_inline_as_in_format_1() {
    let (position, proposal_tag, command) = ((3_u64, 2_u64, 700_u64), 2_u32, (1_u64, "text".to_owned()));
    let header = Format { name: "a record", version: 1 }.encode(&(position, proposal_tag, &command)).unwrap();
    let record = Record { index: 700, header: header.into(), payload: "bulk".into() };
    let entry = stored::decode_entry(record.clone()).unwrap();
    assert_eq!(stored::encode_entry(&entry).unwrap(), record);
    let proposal = Entry::<(u64, String)>::decode(entry).unwrap().proposal.unwrap();
    assert_eq!((proposal.command, proposal.payload), (command, record.payload));
}

const LEFT_AT: u64 = 20;

/// Node 1 founds the group, hands it to node 2, and at last has it to itself again.
fn entry(index: u64) -> RaftEntry {
    let alone = |node: NodeId| {
        EntryPayload::Membership(openraft::Membership::new_with_defaults(vec![BTreeSet::from([node])], [1, 2]))
    };
    let payload = match index {
        0 | 30 => alone(1),
        LEFT_AT => alone(2),
        _ => EntryPayload::Blank,
    };
    let leader = if index < LEFT_AT { 1 } else { 2 };
    RaftEntry { log_id: LogId::new(LeaderId { term: leader, node_id: leader }, index), payload }
}

fn append(indexes: Range<u64>, committed: u64) -> AppendEntriesRequest<Types> {
    AppendEntriesRequest {
        vote: Vote::new_committed(2, 2),
        prev_log_id: indexes.start.checked_sub(1).map(|index| entry(index).log_id),
        entries: indexes.map(entry).collect(),
        leader_commit: Some(entry(committed).log_id),
    }
}

async fn replicate(group: &Consensus, indexes: Range<u64>, committed: u64) {
    group.admit(&Call::Append(append(indexes.clone(), committed))).unwrap();
    assert!(group.raft.append_entries(append(indexes, committed)).await.unwrap().is_success());
}

/// Whether it would hear a candidate, and a leader from before it left.
fn admits(group: &Consensus) -> [bool; 2] {
    let calls = [Call::Vote(VoteRequest::new(Vote::new(9, 2), None)), Call::Append(append(8..8, 7))];
    calls.map(|call| group.admit(&call).is_ok())
}

async fn leads(group: &Consensus) {
    group.raft.wait(Some(Duration::from_secs(90))).current_leader(1, "lead").await.unwrap();
}

#[tokio::test(start_paused = true)]
async fn a_founder_that_returns_does_not_lead_on_the_strength_of_its_past() {
    let (_root, folder) = folder();
    let mut group = open(&folder, 100, LEFT_AT).await;
    replicate(&group, 0..8, LEFT_AT).await;
    for id in [101, 102] {
        // A replica with no mark believes the same entries, which shows that there was time to campaign.
        let unmarked = open(&folder, id, 0).await;
        replicate(&unmarked, 0..8, 7).await;
        leads(&unmarked).await;
        unmarked.close().await;
        assert_eq!(group.metrics(|metrics| metrics.vote), Vote::new_committed(2, 2));
        assert_eq!((admits(&group), group.is_alone()), ([false; 2], false));
        group.close().await;
        group = open(&folder, 100, 0).await;
    }
    replicate(&group, 8..31, LEFT_AT).await;
    leads(&group).await;
    assert_eq!(admits(&group), [true; 2]);
    group.close().await;
}
