//! Raft snapshots: a copy of a whole replica, for one that lags past the start of its leader's log.
//!
//! The sender lists its data files, and the receiver names those that it lacks. The rows of the state file follow, and
//! then those files. All of it streams in pieces through the disk, so memory stays bounded.

use std::io::{BufReader, Read};
use std::sync::Arc;

use bytes::Bytes;
use volans_raft::Applied;
use volans_raft::peers::{receive, send, send_all};
use volans_raft::task::produce;
use volans_raft::transport::Stream;
use volans_shared::{Error, ErrorKind, Result};
use volans_store::redb::ReadTransaction;
use volans_store::{
    DataFile, FileId, Incoming, Rows, collection_of, distrusting, documents, read_rows, remove_tables, write_rows,
};

use super::transfer::{receive_file, receive_pieces, send_file};
use super::{Machine, ROWS, State};

/// A replica at one moment: its rows, and a hold on the files that they name.
pub(crate) struct Snapshot {
    rows: SnapshotRows,
    files: Vec<Arc<DataFile>>,
}

enum SnapshotRows {
    Local(ReadTransaction),
    /// Encoded runs of rows, each after its length.
    Received(Incoming),
}

impl Machine {
    pub(super) fn take_snapshot(&self) -> Result<(Applied, Snapshot)> {
        let _writing = self.writing.lock();
        let state = self.state().clone();
        let files = state.files_needed(|file| self.has(file)).into_iter().filter_map(|file| self.files.get(file));
        let snapshot = Snapshot { files: files.collect(), rows: SnapshotRows::Local(self.file.begin_read()?) };
        Ok((state.applied, snapshot))
    }

    /// Replaces every row in one transaction. The snapshot's files are in place already.
    pub(super) fn install_snapshot(&self, snapshot: Snapshot) -> Result<()> {
        let mut progress = self.writing.lock();
        self.file.write(|transaction| {
            distrusting(|| remove_tables(transaction, ""))?;
            snapshot.rows.for_each(|rows| write_rows(transaction, "", &rows))
        })?;
        self.collections.forget_cached();
        let state = State::load(&self.file.begin_read()?)?;
        self.sync(&mut progress, &state.applied)?;
        self.publish(state);
        self.request_cleanup();
        Ok(())
    }
}

impl Snapshot {
    pub(super) async fn send(self, machine: Arc<Machine>, stream: &mut Stream) -> Result<()> {
        let Self { rows, files } = self;
        send(stream, Ok(Vec::from_iter(files.iter().map(|file| file.id())))).await?;
        let lacking: Vec<FileId> = receive(stream).await?;
        // The rows go first: while their transaction is open, redb cannot reuse pages.
        let runs = produce(move |emit| {
            machine.damage.note(distrusting(|| rows.for_each(|run| emit(Bytes::from(ROWS.encode(&run)?)))))
        });
        send_all(stream, runs).await?;
        for file in files.into_iter().filter(|file| lacking.binary_search(&file.id()).is_ok()) {
            send_file(stream, file).await?;
        }
        Ok(())
    }

    pub(super) async fn receive(machine: &Arc<Machine>, stream: &mut Stream) -> Result<Self> {
        let (mut files, mut lacking) = (Vec::new(), Vec::new());
        for id in receive::<Vec<FileId>>(stream).await? {
            match machine.files.get(id) {
                Some(file) => files.push(file),
                None => lacking.push(id),
            }
        }
        send(stream, Ok(&lacking)).await?;
        let rows = SnapshotRows::Received(receive_pieces(stream, machine, SnapshotRows::spool).await?);
        for id in lacking {
            match receive_file(stream, machine, id).await {
                // The leader's copy is bad. The shard's owner will look for a good one, as for any missing file.
                Err(error) if error.kind == ErrorKind::Damaged => {
                    tracing::warn!(%error, "a snapshot has a damaged file")
                }
                file => files.push(file?),
            }
        }
        Ok(Self { rows, files })
    }
}

impl SnapshotRows {
    fn spool(spool: &mut Incoming, encoded: &[u8]) -> Result<()> {
        spool.append(&(encoded.len() as u64).to_le_bytes())?;
        spool.append(encoded)
    }

    /// Checks each document on the way, on both ends, so that damage does not spread from one replica to another.
    fn for_each(&self, mut take: impl FnMut(Rows) -> Result<()>) -> Result<()> {
        let mut take = |run: Rows| {
            if collection_of(&run.table).is_some() {
                documents::verify_rows(&run)?;
            }
            take(run)
        };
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
