//! Applies log entries. That depends on nothing outside the group, so every replica ends the same.
//!
//! A refusal, which every replica would give, is the entry's result. A fault of this replica's disk is an error, and
//! stops the replica until it can be opened again: to go on would set it apart from the others.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use openraft::EntryPayload;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::redb::WriteTransaction;
use volans_store::{collection_table, discard_tables, write_rows};

use super::requests::Requests;
use super::{Machine, ROWS, ShardChange, State};
use crate::compute::panicked;
use crate::raft::{Command, Entry, Membership, Output, Proposal};

/// Applies a write to the collection with this id.
type WriteDocuments<'a> = &'a dyn Fn(&WriteTransaction, u64, &[u8]) -> Result<Result<Vec<u8>>>;

struct Attempt<'a> {
    machine: &'a Machine,
    transaction: &'a WriteTransaction,
    write_documents: WriteDocuments<'a>,
    state: State,
    /// The entries that failed half done in an earlier attempt, by index.
    poisoned: &'a mut BTreeMap<u64, Error>,
}

/// Commits the entries in one transaction, and gives the new state and their results.
///
/// A write to a collection runs a user's filter and patch. If one meets a bug, the transaction is done again with that
/// write refused: replaying it for ever would stop every replica of the group. So is one that meets a damaged document,
/// where there is no other replica to differ from. redb panics on a damaged page, which looks like a bug: so among
/// others, a replica verifies its file before it refuses.
pub(super) fn apply(
    machine: &Machine,
    old: &State,
    entries: &[Entry],
    write_documents: WriteDocuments,
) -> Result<(State, Vec<Result<Output>>)> {
    let mut poisoned = BTreeMap::new();
    loop {
        let known = poisoned.len();
        let applied = machine.file.write(|transaction| {
            let mut requests = Requests::open(transaction)?;
            let mut attempt =
                Attempt { machine, transaction, write_documents, state: old.clone(), poisoned: &mut poisoned };
            let outputs =
                entries.iter().map(|entry| attempt.apply(&mut requests, entry)).collect::<Result<Vec<_>>>()?;
            attempt.state.save(old, transaction)?;
            Ok((attempt.state, outputs))
        });
        if poisoned.len() == known {
            return applied;
        }
        machine.collections.reset();
        if has_company(old, entries) {
            machine.files.sync()?;
            machine.file.verify()?;
        }
    }
}

fn has_company(state: &State, entries: &[Entry]) -> bool {
    let changes_members = |entry: &Entry| matches!(entry.payload, EntryPayload::Membership(_));
    state.membership.nodes().count() > 1 || entries.iter().any(changes_members)
}

impl Attempt<'_> {
    fn apply(&mut self, requests: &mut Requests, entry: &Entry) -> Result<Result<Output>> {
        self.state.applied = Some(entry.log_id);
        match &entry.payload {
            EntryPayload::Blank => {}
            EntryPayload::Membership(members) => {
                self.state.membership = Arc::new(Membership::new(Some(entry.log_id), members.clone()));
            }
            EntryPayload::Normal(proposal) => {
                return requests.once(proposal.id, || self.obey(entry.log_id.index, proposal));
            }
        }
        Ok(Ok(Output::Done))
    }

    fn obey(&mut self, index: u64, Proposal { command, payload, .. }: &Proposal) -> Result<Result<Output>> {
        if let Command::Documents(id) | Command::RestoreRows(id) = command
            && !self.state.collections.contains(id)
        {
            Arc::make_mut(&mut self.state.collections).insert(*id);
        }
        Ok(match command.clone() {
            Command::Members(change) => Arc::make_mut(&mut self.state.catalog).change_members(change),
            Command::Applications(change) => Arc::make_mut(&mut self.state.catalog).change_applications(change),
            Command::Shard { id, change } => {
                if matches!(change, ShardChange::AddBatch { .. }) {
                    self.machine.files.add_batch(index, payload)?;
                }
                self.state.shard_mut(id).change(index, change)
            }
            Command::Documents(id) => self.write(index, id, payload)?.map(|bytes| Output::Bytes(bytes.into())),
            Command::RestoreRows(id) => match ROWS.decode(payload) {
                Ok(rows) => {
                    write_rows(self.transaction, &collection_table(id, ""), &rows).map(|()| Ok(Output::Done))?
                }
                Err(refusal) => Err(refusal),
            },
            Command::Collect { deleted, abandoned } => Ok(self.collect(index, &deleted, &abandoned)?),
        })
    }

    fn write(&mut self, index: u64, collection: u64, write: &[u8]) -> Result<Result<Vec<u8>>> {
        if let Some(refusal) = self.poisoned.get(&index) {
            return Ok(Err(refusal.clone()));
        }
        let written = catch_unwind(AssertUnwindSafe(|| (self.write_documents)(self.transaction, collection, write)));
        let is_alone = self.state.membership.nodes().count() == 1;
        written.unwrap_or_else(|_| Err(panicked())).inspect_err(|error| {
            if error.kind == ErrorKind::Internal || (error.kind == ErrorKind::Damaged && is_alone) {
                self.poisoned.insert(index, error.clone());
            }
        })
    }

    fn collect(&mut self, index: u64, deleted: &BTreeSet<u64>, abandoned: &BTreeSet<u64>) -> Result<Output> {
        for id in Arc::make_mut(&mut self.state.collections).extract_if(.., |id| deleted.contains(id)) {
            discard_tables(self.transaction, &collection_table(id, ""), index)?;
            self.machine.collections.reset();
        }
        let shards = Arc::make_mut(&mut self.state.shards);
        shards.retain(|id, _| !deleted.contains(id));
        let is_abandoned = |load: Option<u64>| load.is_some_and(|load| abandoned.contains(&load));
        for shard in shards.values_mut().filter(|shard| shard.batches.iter().any(|batch| is_abandoned(batch.load))) {
            Arc::make_mut(shard).batches.retain(|batch| !is_abandoned(batch.load));
        }
        Ok(Output::Done)
    }
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use openraft::impls::leader_id_adv::LeaderId;
    use volans_store::{Folder, RealDisk, Rows, table_names};

    use super::*;
    use crate::raft::{LogId, RequestId};

    fn write_to(collection: u64) -> Entry {
        let id = RequestId { node: 1, run: 1, number: collection, oldest_awaited: 1 };
        let proposal = Proposal { id, command: Command::Documents(collection), payload: Bytes::new() };
        let log_id = LogId::new(LeaderId { term: 1, node_id: 1 }, collection);
        Entry { log_id, payload: EntryPayload::Normal(proposal) }
    }

    #[test]
    fn a_write_that_meets_a_bug_is_undone_and_refused_alone() {
        let root = tempfile::tempdir().unwrap();
        let folder = Folder::open(root.path(), Arc::new(RealDisk)).unwrap();
        let (_, state, files) = folder.open_group(1, 1 << 20).unwrap();
        let machine = Machine::open(state, files).unwrap();
        let write = |transaction: &WriteTransaction, id: u64, _: &[u8]| -> Result<Result<Vec<u8>>> {
            write_rows(transaction, &collection_table(id, ""), &Rows::default())?;
            assert_ne!(id, 2, "on purpose");
            match id {
                4 => Err(Error::internal("on purpose")),
                5 => Err(Error::unavailable("the disk cannot be used")),
                _ => Ok(Ok(Vec::new())),
            }
        };
        let (_, outputs) = apply(&machine, &State::default(), &[1, 2, 3, 4].map(write_to), &write).unwrap();
        assert_eq!(outputs.iter().map(Result::is_ok).collect::<Vec<_>>(), [true, false, true, false]);
        assert!(apply(&machine, &State::default(), &[write_to(5)], &write).is_err(), "a fault stops the replica");
        let tables = table_names(&machine.file.begin_read().unwrap(), "collection").unwrap();
        assert_eq!(tables, [1, 3].map(|id| collection_table(id, "")));
    }
}
