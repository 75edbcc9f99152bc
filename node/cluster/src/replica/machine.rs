//! A replica's state machine: applies entries, takes and installs snapshots, and removes files that it has outgrown.
//!
//! Everything here blocks, except for reading the state.

use std::io::{BufReader, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;
use tokio::sync::watch;
use volans_shared::wire::Format;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::redb::{ReadTransaction, WriteTransaction};
use volans_store::{
    DataFile, DataFiles, FileId, Incoming, Rows, StateFile, distrusting, read_rows, remove_tables, write_rows,
};

use super::{Damage, State, apply};
use crate::collections::Collections;
use crate::raft::{Entry, LogId, Membership, Output, SnapshotMeta};

pub(crate) const ROWS: Format = Format { name: "a run of rows", version: 1 };

pub(crate) struct Machine {
    pub(crate) file: StateFile,
    pub(crate) files: DataFiles,
    pub(crate) collections: Collections,
    pub(crate) damage: Damage,
    /// A reader that takes hold of files while it borrows this can count on them.
    state: watch::Sender<State>,
    /// Held by whoever changes the state.
    writing: Mutex<Progress>,
    may_have_litter: AtomicBool,
}

struct Progress {
    synced: Option<LogId>,
    had_collections: bool,
    /// Whether a dropped collection has a damaged page, and so cannot be deleted.
    has_stuck_trash: bool,
}

/// A replica at one moment: its rows, and a hold on the files that they name.
pub(crate) struct Snapshot {
    pub(crate) rows: SnapshotRows,
    pub(crate) files: Vec<Arc<DataFile>>,
}

pub(crate) enum SnapshotRows {
    Local(ReadTransaction),
    /// Encoded runs, each after its length.
    Received(Incoming),
}

impl Machine {
    pub(crate) fn open(file: StateFile, files: DataFiles) -> Result<Self> {
        let state = distrusting(|| State::load(&file.begin_read()?))?;
        Ok(Self {
            file,
            files,
            collections: Collections::default(),
            damage: Damage::default(),
            writing: Mutex::new(Progress { synced: state.applied, had_collections: false, has_stuck_trash: false }),
            state: watch::Sender::new(state),
            may_have_litter: AtomicBool::new(true),
        })
    }

    pub(crate) fn state(&self) -> watch::Ref<'_, State> {
        self.state.borrow()
    }

    pub(crate) fn subscribe(&self) -> watch::Receiver<State> {
        self.state.subscribe()
    }

    pub(crate) fn has(&self, file: FileId) -> bool {
        self.files.get(file).is_some()
    }

    /// Reads the rows as they are now, and notes any damage that is met.
    pub(crate) fn read<T>(&self, read: impl FnOnce(&ReadTransaction) -> Result<T>) -> Result<T> {
        self.damage.note(self.file.begin_read().and_then(|transaction| read(&transaction)))
    }

    /// Applies the entries in one transaction.
    pub(crate) fn apply(&self, entries: Vec<Entry>) -> Result<Vec<Result<Output>>> {
        let mut progress = self.writing.lock();
        let old = self.state().clone();
        let write = |transaction: &WriteTransaction, id, write: &[u8]| self.collections.apply(transaction, id, write);
        let (state, outputs) = apply::apply(self, &old, &entries, &write)?;
        // After a restart, a node needs its peers' addresses before it can learn what else was committed.
        if state.catalog.members != old.catalog.members {
            self.sync(&mut progress, state.applied)?;
        }
        if !Arc::ptr_eq(&state.shards, &old.shards) || !Arc::ptr_eq(&state.collections, &old.collections) {
            progress.had_collections |= !old.collections.is_empty();
            self.expect_litter();
        }
        self.state.send_replace(state);
        Ok(outputs)
    }

    /// Makes all that was applied durable, so that its entries can be purged.
    pub(crate) fn checkpoint(&self) -> Result<()> {
        let mut progress = self.writing.lock();
        let applied = self.state().applied;
        self.sync(&mut progress, applied)
    }

    fn sync(&self, progress: &mut Progress, applied: Option<LogId>) -> Result<()> {
        if progress.synced != applied {
            self.files.sync()?;
            self.file.sync()?;
            progress.synced = applied;
        }
        Ok(())
    }

    pub(crate) fn expect_litter(&self) {
        self.may_have_litter.store(true, Ordering::SeqCst);
    }

    pub(crate) fn may_have_litter(&self) -> bool {
        self.may_have_litter.load(Ordering::SeqCst)
    }

    /// Removes what the state no longer needs: only once that state is durable, since a crash would bring back the last
    /// one that is.
    pub(crate) fn tidy(&self) -> Result<()> {
        let mut progress = self.writing.lock();
        self.may_have_litter.store(false, Ordering::SeqCst);
        let (old, held) = (self.state().clone(), self.files.ids());
        let (mut state, has) = (old.clone(), |file| held.contains(&file));
        for (&id, shard) in old.shards.iter().filter(|(_, shard)| !shard.recipes.is_empty()) {
            for spent in shard.spent_recipes(has) {
                state.shard_mut(id).recipes.remove(&spent);
            }
        }
        if !Arc::ptr_eq(&state.shards, &old.shards) {
            self.file.write(|transaction| state.save(&old, transaction))?;
            self.state.send_replace(state.clone());
        }
        self.sync(&mut progress, state.applied)?;
        // A file that is newer than the state is from before a crash, and replaying the log will call for it.
        let needed = state.files_needed(has);
        if !self.files.sweep(|file| needed.contains(&file) || file.index() > state.applied_index())? {
            self.expect_litter();
        }
        self.reclaim(&mut progress, &state)
    }

    /// Frees the pages of dropped collections. Once no collection is left, the file shrinks too.
    fn reclaim(&self, progress: &mut Progress, state: &State) -> Result<()> {
        if progress.has_stuck_trash {
            return Ok(());
        }
        match self.damage.note(self.file.empty_trash()) {
            Err(error) if error.kind == ErrorKind::Damaged => {
                tracing::error!(%error, "a dropped collection is damaged, and keeps its space");
                progress.has_stuck_trash = true;
                return Ok(());
            }
            emptied => emptied?,
        }
        if state.collections.is_empty() && progress.had_collections {
            progress.had_collections = !self.file.shrink()?;
            if progress.had_collections {
                self.expect_litter();
            }
        }
        Ok(())
    }

    pub(crate) fn snapshot(&self) -> Result<(SnapshotMeta, Snapshot)> {
        let _writing = self.writing.lock();
        let state = self.state().clone();
        let files =
            state.files_needed(|file| self.has(file)).into_iter().filter_map(|file| self.files.get(file)).collect();
        let meta = SnapshotMeta { last_log_id: state.applied, last_membership: Membership::clone(&state.membership) };
        Ok((meta, Snapshot { rows: SnapshotRows::Local(self.file.begin_read()?), files }))
    }

    /// Replaces every row in one transaction. The snapshot's files are in place already.
    pub(crate) fn install(&self, snapshot: Snapshot) -> Result<()> {
        let mut progress = self.writing.lock();
        self.file.write(|transaction| {
            distrusting(|| remove_tables(transaction, ""))?;
            snapshot.rows.for_each(|rows| write_rows(transaction, "", &rows))
        })?;
        self.collections.reset();
        let state = State::load(&self.file.begin_read()?)?;
        self.sync(&mut progress, state.applied)?;
        self.state.send_replace(state);
        self.expect_litter();
        Ok(())
    }

    /// Segments can still be read afterwards.
    pub(crate) fn close(&self) {
        let _writing = self.writing.lock();
        // Closing redb makes its last commit durable, so the batches that it names must be.
        if let Err(error) = self.files.sync() {
            tracing::warn!(%error, "cannot sync a replica's files");
        }
        self.files.close();
        self.file.close();
    }
}

impl SnapshotRows {
    pub(crate) fn spool(spool: &mut Incoming, encoded: &[u8]) -> Result<()> {
        spool.append(&(encoded.len() as u64).to_le_bytes())?;
        spool.append(encoded)
    }

    pub(crate) fn for_each(&self, mut take: impl FnMut(Rows) -> Result<()>) -> Result<()> {
        let mut spool = match self {
            Self::Local(transaction) => return read_rows(transaction, "", take),
            Self::Received(spool) => BufReader::new(spool.reader()?),
        };
        let mut read = |len: u64| {
            let mut bytes = Vec::new();
            let read = spool.by_ref().take(len).read_to_end(&mut bytes);
            read.map(|_| bytes).map_err(|error| Error::unavailable(format!("cannot read a received snapshot: {error}")))
        };
        while let Ok(len) = read(8)?.try_into() {
            take(ROWS.decode(&read(u64::from_le_bytes(len))?)?)?;
        }
        Ok(())
    }
}
