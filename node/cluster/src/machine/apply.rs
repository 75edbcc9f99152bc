//! Applies log entries. That depends on nothing outside the group, so every replica ends the same.
//!
//! Functions here return `Result<Result<_>>`. The inner error is a refusal: it depends only on the entry and the state,
//! so every replica gives it, and it is the entry's result. The outer error is a failure of this replica (its disk,
//! memory or threads, or a panic). That is never a result: the replica stops, and applies the entry again once it is
//! reopened.

use std::collections::{BTreeMap, BTreeSet};
use std::panic::{AssertUnwindSafe, catch_unwind};

use volans_raft::task::panicked;
use volans_raft::{Entry, Proposal};
use volans_shared::{Error, ErrorKind, Result};
use volans_store::redb::WriteTransaction;
use volans_store::{collection_table, discard_tables, write_rows};

use super::requests::Requests;
use super::{Command, Machine, ROWS, State, Submission};
use crate::base::Output;
use crate::shard::ShardChange;

struct Applying<'a> {
    machine: &'a Machine,
    transaction: &'a WriteTransaction,
    state: State,
    /// The entries that failed half done in an earlier attempt, by index. Only a group's sole replica has any.
    failed: &'a mut BTreeMap<u64, Error>,
}

/// Commits the entries in one transaction, and gives the new state and their results.
///
/// A group's sole replica has no other to differ from, and none to be replaced from. If a write meets a damaged document
/// there, stopping would take every other shard and collection of the group down for good. So the transaction is done
/// again with that write refused, and is made durable at once, so that a restart cannot decide otherwise.
pub(super) fn apply(
    machine: &Machine,
    old: &State,
    entries: &[Entry<Submission>],
) -> Result<(State, Vec<Result<Output>>)> {
    let is_sole_replica = old.applied.nodes().count() == 1 && !entries.iter().any(Entry::changes_members);
    let mut failed = BTreeMap::new();
    loop {
        let known = failed.len();
        let applied = machine.file.write(|transaction| {
            let mut requests = Requests::open(transaction)?;
            let mut applying = Applying { machine, transaction, state: old.clone(), failed: &mut failed };
            let outputs = entries.iter().map(|entry| applying.entry(&mut requests, entry)).collect::<Result<_>>()?;
            applying.state.save(old, transaction)?;
            Ok((applying.state, outputs))
        });
        if failed.len() == known {
            if known > 0 {
                machine.sync_files()?;
            }
            return applied;
        }
        machine.collections.forget_cached();
        if !is_sole_replica {
            // redb panics on a damaged page. Finding the damage has this replica replaced, and not merely reopened.
            machine.files.sync()?;
            return machine.file.verify().and(applied);
        }
    }
}

impl Applying<'_> {
    fn entry(&mut self, requests: &mut Requests, entry: &Entry<Submission>) -> Result<Result<Output>> {
        self.state.applied.advance(entry);
        let Some(Proposal { command: Submission { id, command }, payload }) = &entry.proposal else {
            return Ok(Ok(Output::Done));
        };
        let is_edit = matches!(command, Command::EditDocuments(_));
        let is_final = |result: &Result<Output>| !(is_edit && *result == Ok(Output::Unchanged));
        requests.once(*id, || self.command(entry.index(), command, payload), is_final)
    }

    fn command(&mut self, index: u64, command: &Command, payload: &[u8]) -> Result<Result<Output>> {
        if let Some(id) = command.collection().filter(|id| !self.state.collections.contains(id)) {
            self.state.collections.insert(id);
        }
        let (collections, transaction) = (&self.machine.collections, self.transaction);
        Ok(match command.clone() {
            Command::Members(change) => self.state.catalog_mut().change_members(change),
            Command::Applications(change) => self.state.catalog_mut().change_applications(change),
            Command::Users(change) => self.state.catalog_mut().change_users(change),
            Command::Tables(change) => self.state.catalog_mut().change_tables(change),
            Command::Partitions(change) => {
                let output = change.apply(index, payload, &mut self.state.shards);
                if output != Output::Unchanged && change.has_file() {
                    self.machine.files.add_run(index, payload)?;
                }
                Ok(output)
            }
            Command::Shard { id, change } => {
                if matches!(change, ShardChange::AddBatch { .. }) {
                    self.machine.files.add_batch(index, payload)?;
                }
                self.state.shard_mut(id).change(index, change)
            }
            Command::Documents(id) => self.documents(index, || collections.apply_write(transaction, id, payload))?,
            Command::EditDocuments(id) => self.documents(index, || collections.apply_edit(transaction, id, payload))?,
            Command::RestoreRows(id) => match ROWS.decode(payload) {
                Ok(rows) => write_rows(transaction, &collection_table(id, ""), &rows).map(|()| Ok(Output::Done))?,
                Err(refusal) => Err(refusal),
            },
            Command::Collect { deleted, abandoned } => Ok(self.collect(index, &deleted, &abandoned)?),
        })
    }

    fn documents(&mut self, index: u64, write: impl FnOnce() -> Result<Result<Output>>) -> Result<Result<Output>> {
        if let Some(failure) = self.failed.get(&index) {
            return Ok(Err(failure.clone()));
        }
        catch_unwind(AssertUnwindSafe(write)).unwrap_or_else(|_| Err(panicked())).inspect_err(|failure| {
            if matches!(failure.kind, ErrorKind::Damaged | ErrorKind::Internal) {
                self.failed.insert(index, failure.clone());
            }
        })
    }

    fn collect(&mut self, index: u64, deleted: &BTreeSet<u64>, abandoned: &BTreeSet<u64>) -> Result<Output> {
        for id in deleted {
            self.state.shards.remove(id);
            if self.state.collections.remove(id).is_some() {
                discard_tables(self.transaction, &collection_table(*id, ""), index)?;
                self.machine.collections.forget_cached();
            }
        }
        let is_abandoned = |load: Option<u64>| load.is_some_and(|load| abandoned.contains(&load));
        for (id, shard) in &self.state.shards.clone() {
            if shard.batches.iter().any(|batch| is_abandoned(batch.load)) {
                self.state.shard_mut(*id).batches.retain(|batch| !is_abandoned(batch.load));
            }
        }
        Ok(Output::Done)
    }
}
