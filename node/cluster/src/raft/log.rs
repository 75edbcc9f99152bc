//! The Raft log, as openraft sees it.
//!
//! openraft's core must never wait for the disk to append. So new entries are readable at once from memory, and one
//! thread writes whatever has queued in a single durable transaction: concurrent writes share their syncs.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::{Arc, mpsc};

use futures::{Stream, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogIdOptionExt, LogState, RaftLogReader};
use parking_lot::Mutex;
use tokio::sync::oneshot;
use volans_shared::{Error, Result};
use volans_store::{LogChange, LogFile, LogMark};

use super::{Entry, LogId, Types, Vote, entry_bytes, stored};
use crate::compute::{blocking, stopping};
use crate::replica::Damage;

/// Bounds an append to a peer, and what is applied at a time.
const READ_BYTES: usize = 4 << 20;
/// Entries that are on the disk stay in memory too, up to this.
const RECENT_BYTES: usize = 8 << 20;

#[derive(Clone)]
pub(crate) struct Log {
    shared: Arc<Shared>,
    writer: mpsc::Sender<Write>,
}

struct Shared {
    file: LogFile,
    joined_at: u64,
    memory: Mutex<Memory>,
    damage: Damage,
}

#[derive(Default)]
struct Memory {
    vote: Option<Vote>,
    purged: Option<LogId>,
    /// The end of the log, with every entry that is not yet on the disk.
    recent: BTreeMap<u64, Entry>,
    recent_bytes: usize,
}

impl Memory {
    fn forget(&mut self, range: impl RangeBounds<u64>) {
        self.recent_bytes -=
            self.recent.extract_if(range, |_, _| true).map(|(_, entry)| entry_bytes(&entry)).sum::<usize>();
    }

    fn trim(&mut self, flushed: u64) {
        while let Some(&first) = self.recent.keys().next().filter(|&&first| first <= flushed)
            && self.recent_bytes > RECENT_BYTES
        {
            self.forget(..=first);
        }
    }
}

struct Write {
    changes: Vec<LogChange>,
    done: Box<dyn FnOnce(Result<()>) + Send>,
}

impl Log {
    /// Blocks.
    pub(crate) fn open(file: LogFile) -> Result<Self> {
        let vote = file.mark(LogMark::Vote)?.map(|bytes| stored::decode_vote(&bytes)).transpose()?;
        let purged = file.mark(LogMark::Purged)?.map(|bytes| stored::decode_log_id(&bytes)).transpose()?;
        let joined_at = file.mark(LogMark::Joined)?.map_or(Ok(0), |bytes| stored::decode_index(&bytes))?;
        let memory = Mutex::new(Memory { vote, purged, ..Memory::default() });
        let shared = Arc::new(Shared { file, joined_at, memory, damage: Damage::default() });
        let (writer, writes) = mpsc::channel();
        let writing = shared.clone();
        let thread = std::thread::Builder::new().name("log".to_owned()).spawn(move || writing.write_all(&writes));
        thread.map_err(|error| Error::unavailable(format!("cannot start a thread: {error}")))?;
        Ok(Self { shared, writer })
    }

    /// The first change to the log of a replica that joins its group at this index.
    pub(crate) fn joining_at(index: u64) -> Result<LogChange> {
        Ok(LogChange::Mark(LogMark::Joined, stored::encode_index(index)?))
    }

    /// Zero for a founder.
    pub(crate) fn joined_at(&self) -> u64 {
        self.shared.joined_at
    }

    pub(crate) fn file(&self) -> &LogFile {
        &self.shared.file
    }

    pub(crate) fn damage(&self) -> &Damage {
        &self.shared.damage
    }

    /// Waits until these changes, and all before them, are durable.
    pub(crate) async fn write(&self, changes: Vec<LogChange>) -> Result<()> {
        let (sender, written) = oneshot::channel();
        self.enqueue(changes, |result| drop(sender.send(result)))?;
        written.await.map_err(|_| stopping())?
    }

    fn enqueue(&self, changes: Vec<LogChange>, done: impl FnOnce(Result<()>) + Send + 'static) -> Result<()> {
        self.writer.send(Write { changes, done: Box::new(done) }).map_err(|_| stopping())
    }

    /// The first entries of the range: at least one, if it has any.
    async fn read_some(&self, range: Range<u64>) -> Result<Vec<Entry>> {
        let on_disk = {
            let memory = self.shared.memory.lock();
            let start = range.start.max(memory.purged.next_index());
            let first_recent = memory.recent.keys().next().copied().unwrap_or(u64::MAX);
            if start >= range.end {
                return Ok(Vec::new());
            }
            if start >= first_recent {
                return Ok(take_bytes(memory.recent.range(start..range.end).map(|(_, entry)| entry)));
            }
            start..range.end.min(first_recent)
        };
        let (shared, rest) = (self.shared.clone(), on_disk.end..range.end);
        let read = move || shared.file.read(on_disk, READ_BYTES)?.into_iter().map(stored::decode_entry).collect();
        let entries: Vec<Entry> = self.damage().note(blocking(read).await)?;
        if entries.is_empty() {
            return Ok(take_bytes(self.shared.memory.lock().recent.range(rest).map(|(_, entry)| entry)));
        }
        Ok(entries)
    }

    /// All entries of the range, with only a bounded part in memory at a time.
    fn stream(&self, range: Range<u64>) -> impl Stream<Item = io::Result<Entry>> + Send + use<> {
        let runs = stream::try_unfold((self.clone(), range), |(log, range)| async move {
            let entries = log.read_some(range.clone()).await.map_err(io::Error::other)?;
            let rest = entries.last().map(|last| last.log_id.index + 1..range.end);
            io::Result::Ok(rest.map(|rest| (stream::iter(entries.into_iter().map(Ok)), (log, rest))))
        });
        runs.try_flatten()
    }
}

impl Shared {
    fn write_all(&self, writes: &mpsc::Receiver<Write>) {
        // A write that follows a failed one would leave a hole in the log.
        let mut result = Ok(());
        while let Ok(first) = writes.recv() {
            let (changes, waiters): (Vec<_>, Vec<_>) =
                std::iter::once(first).chain(writes.try_iter()).map(|write| (write.changes, write.done)).unzip();
            let changes: Vec<LogChange> = changes.into_iter().flatten().collect();
            result = result.and_then(|()| self.damage.note(self.file.write(&changes)));
            waiters.into_iter().for_each(|done| done(result.clone()));
        }
    }
}

fn take_bytes<'a>(entries: impl Iterator<Item = &'a Entry>) -> Vec<Entry> {
    let mut bytes = 0;
    let has_room = |entry: &&Entry| {
        let before = bytes;
        bytes += entry_bytes(entry);
        before <= READ_BYTES
    };
    entries.take_while(has_room).cloned().collect()
}

fn half_open(range: &impl RangeBounds<u64>) -> Range<u64> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&before) => before + 1,
        Bound::Unbounded => 0,
    };
    match range.end_bound() {
        Bound::Included(&last) => start..last.saturating_add(1),
        Bound::Excluded(&end) => start..end,
        Bound::Unbounded => start..u64::MAX,
    }
}

impl RaftLogReader<Types> for Log {
    async fn try_get_log_entries<R: RangeBounds<u64> + Clone + Debug + Send>(
        &mut self,
        range: R,
    ) -> io::Result<Vec<Entry>> {
        self.stream(half_open(&range)).try_collect().await
    }

    async fn entries_stream<R>(&mut self, range: R) -> impl Stream<Item = io::Result<Entry>> + Send
    where
        R: RangeBounds<u64> + Clone + Debug + Send,
    {
        self.stream(half_open(&range))
    }

    async fn limited_get_log_entries(&mut self, start: u64, end: u64) -> io::Result<Vec<Entry>> {
        self.read_some(start..end).await.map_err(io::Error::other)
    }

    async fn read_vote(&mut self) -> io::Result<Option<Vote>> {
        Ok(self.shared.memory.lock().vote)
    }
}

impl RaftLogStorage<Types> for Log {
    type LogReader = Self;

    async fn get_log_state(&mut self) -> io::Result<LogState<Types>> {
        let last_recent = self.shared.memory.lock().recent.keys().next_back().copied();
        let shared = self.shared.clone();
        let on_disk = blocking(move || shared.file.indexes()).await.map_err(io::Error::other)?;
        let last = last_recent.unwrap_or(on_disk.end.saturating_sub(1));
        let last_log_id = self.limited_get_log_entries(last, last + 1).await?.pop().map(|entry| entry.log_id);
        let last_purged_log_id = self.shared.memory.lock().purged;
        Ok(LogState { last_purged_log_id, last_log_id: last_log_id.or(last_purged_log_id) })
    }

    async fn get_log_reader(&mut self) -> Self {
        self.clone()
    }

    async fn save_vote(&mut self, vote: &Vote) -> io::Result<()> {
        let bytes = stored::encode_vote(vote).map_err(io::Error::other)?;
        self.write(vec![LogChange::Mark(LogMark::Vote, bytes)]).await.map_err(io::Error::other)?;
        self.shared.memory.lock().vote = Some(*vote);
        Ok(())
    }

    async fn append<I: IntoIterator<Item = Entry> + Send>(
        &mut self,
        entries: I,
        flushed: IOFlushed<Types>,
    ) -> io::Result<()> {
        let (mut changes, mut last) = (Vec::new(), 0);
        let mut memory = self.shared.memory.lock();
        for entry in entries {
            changes.push(LogChange::Append(stored::encode_entry(&entry).map_err(io::Error::other)?));
            last = entry.log_id.index;
            memory.recent_bytes += entry_bytes(&entry);
            memory.recent.insert(last, entry);
        }
        drop(memory);
        let shared = self.shared.clone();
        let done = move |result: Result<()>| {
            if result.is_ok() {
                shared.memory.lock().trim(last);
            }
            flushed.io_completed(result.map_err(io::Error::other));
        };
        self.enqueue(changes, done).map_err(io::Error::other)
    }

    async fn truncate_after(&mut self, last_kept: Option<LogId>) -> io::Result<()> {
        let first = last_kept.next_index();
        self.write(vec![LogChange::Remove(first..u64::MAX)]).await.map_err(io::Error::other)?;
        self.shared.memory.lock().forget(first..);
        Ok(())
    }

    /// Does not wait: a purge that a crash undoes is done again, and one that fails fails the next append.
    async fn purge(&mut self, last: LogId) -> io::Result<()> {
        let mark = LogChange::Mark(LogMark::Purged, stored::encode_log_id(last).map_err(io::Error::other)?);
        let mut memory = self.shared.memory.lock();
        memory.purged = memory.purged.max(Some(last));
        memory.forget(..=last.index);
        self.enqueue(vec![LogChange::Remove(0..last.index + 1), mark], drop).map_err(io::Error::other)
    }
}
