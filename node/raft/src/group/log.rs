//! The Raft log, as openraft sees it.
//!
//! openraft's core must never wait for the disk to append. So new entries are readable at once from memory, and one
//! task writes whatever has queued in a single durable transaction. This is group commit: concurrent writes share their
//! syncs.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::io;
use std::ops::{Bound, Range, RangeBounds};
use std::sync::Arc;

use futures::{Stream, TryStreamExt, stream};
use openraft::storage::{IOFlushed, RaftLogStorage};
use openraft::{LogIdOptionExt, LogState, RaftLogReader};
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};
use tokio::time::Instant;
use volans_shared::Result;
use volans_store::{LogChange, LogFile, LogMark};

use super::stored;
use super::types::{LogId, RaftEntry as Entry, Types, Vote, entry_bytes};
use crate::Damage;
use crate::pace::Pace;
use crate::task::{blocking, stopping};

/// Bounds an append to a peer, and what is applied at a time.
const READ_BYTES: usize = 4 << 20;
/// Entries that are on the disk stay in memory too, up to this.
const RECENT_BYTES: usize = 8 << 20;
/// The time of a larger write says more about the disk's bandwidth than about its syncs.
const MAX_TIMED_BYTES: usize = 1 << 20;

#[derive(Clone)]
pub(super) struct Log {
    shared: Arc<Shared>,
    writer: mpsc::UnboundedSender<Write>,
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
    recent: BTreeMap<u64, Recent>,
    recent_bytes: usize,
}

struct Recent {
    entry: Entry,
    appended_at: Instant,
}

impl Memory {
    fn forget(&mut self, range: impl RangeBounds<u64>) {
        self.recent_bytes -=
            self.recent.extract_if(range, |_, _| true).map(|(_, recent)| entry_bytes(&recent.entry)).sum::<usize>();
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
    pub(super) async fn open(file: LogFile, pace: Arc<Pace>) -> Result<Self> {
        let shared = Arc::new(blocking(move || Shared::read(file)).await?);
        let (writer, writes) = mpsc::unbounded_channel();
        tokio::spawn(shared.clone().write_all(writes, pace));
        Ok(Self { shared, writer })
    }

    /// The first change to the log of a replica that joins its group at this index.
    pub(super) fn joining_at(index: u64) -> Result<LogChange> {
        Ok(LogChange::Mark(LogMark::Joined, stored::encode_index(index)?))
    }

    /// Zero for a founder.
    pub(super) fn joined_at(&self) -> u64 {
        self.shared.joined_at
    }

    /// The last vote that reached the disk.
    pub(super) fn vote(&self) -> Option<Vote> {
        self.shared.memory.lock().vote
    }

    /// When an entry was appended, if it is recent.
    pub(super) fn appended_at(&self, index: u64) -> Option<Instant> {
        self.shared.memory.lock().recent.get(&index).map(|recent| recent.appended_at)
    }

    pub(super) fn file(&self) -> &LogFile {
        &self.shared.file
    }

    pub(super) fn damage(&self) -> &Damage {
        &self.shared.damage
    }

    /// Waits until these changes, and all before them, are durable.
    pub(super) async fn write(&self, changes: Vec<LogChange>) -> Result<()> {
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
                return Ok(take_bytes(memory.recent.range(start..range.end).map(|(_, recent)| &recent.entry)));
            }
            start..range.end.min(first_recent)
        };
        let (shared, rest) = (self.shared.clone(), on_disk.end..range.end);
        let read = move || shared.file.read(on_disk, READ_BYTES)?.into_iter().map(stored::decode_entry).collect();
        let entries: Vec<Entry> = self.damage().note(blocking(read).await)?;
        if entries.is_empty() {
            return Ok(take_bytes(self.shared.memory.lock().recent.range(rest).map(|(_, recent)| &recent.entry)));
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
    fn read(file: LogFile) -> Result<Self> {
        let vote = file.mark(LogMark::Vote)?.map(|bytes| stored::decode_vote(&bytes)).transpose()?;
        let purged = file.mark(LogMark::Purged)?.map(|bytes| stored::decode_log_id(&bytes)).transpose()?;
        let joined_at = file.mark(LogMark::Joined)?.map_or(Ok(0), |bytes| stored::decode_index(&bytes))?;
        let memory = Mutex::new(Memory { vote, purged, ..Memory::default() });
        Ok(Self { file, joined_at, memory, damage: Damage::default() })
    }

    async fn write_all(self: Arc<Self>, mut queue: mpsc::UnboundedReceiver<Write>, pace: Arc<Pace>) {
        let (mut writes, mut result) = (Vec::new(), Ok(()));
        while queue.recv_many(&mut writes, usize::MAX).await > 0 {
            let changes = writes.iter_mut().flat_map(|write| std::mem::take(&mut write.changes)).collect();
            // A write that follows a failed one would leave a hole in the log.
            if result.is_ok() {
                result = self.damage.note(self.clone().write(changes, &pace).await);
            }
            writes.drain(..).for_each(|write| (write.done)(result.clone()));
        }
    }

    async fn write(self: Arc<Self>, changes: Vec<LogChange>, pace: &Pace) -> Result<()> {
        let bytes: usize = changes.iter().map(LogChange::bytes).sum();
        let (syncs, began) = (LogFile::syncs_for(&changes), Instant::now());
        blocking(move || self.file.write(&changes)).await?;
        if bytes <= MAX_TIMED_BYTES {
            pace.record_sync(began.elapsed() / syncs);
        }
        Ok(())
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
        Ok(self.vote())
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
            memory.recent.insert(last, Recent { entry, appended_at: Instant::now() });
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
