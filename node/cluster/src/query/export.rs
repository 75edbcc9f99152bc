//! Reads shards and collections as they are stored, for a backup.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use futures::{StreamExt, stream};
use serde::{Deserialize, Serialize};
use volans_columns::{RowSet, Segment};
use volans_raft::task::{blocking, produce};
use volans_shared::{Error, Result};
use volans_store::{DataFile, FileId, Rows, collection_table, read_rows};

use super::parts::{Piece, PieceBytes};
use super::pin::Pin;
use super::question::Question;
use super::stream::{Items, Opened, StreamQuestion};
use super::{LocalShards, Snapshot};
use crate::base::{Holding, Target};
use crate::catalog::CompleteLoads;
use crate::collection::Collections;

/// A piece of a segment becomes a log entry when it is restored.
const PIECE_BYTES: u64 = 4 << 20;

/// The SHA-256 of a segment's or a run's table of contents, which has the length and the checksum of every column.
pub type Fingerprint = [u8; 32];

pub(crate) fn fingerprint(segment: &Segment) -> Result<Fingerprint> {
    let digest = ring::digest::digest(&ring::digest::SHA256, &segment.contents_bytes()?);
    digest.as_ref().try_into().map_err(Error::internal)
}

/// In the order in which a restore needs them: a shard's segment comes before its partitions.
#[derive(Serialize, Deserialize)]
pub(crate) enum Exported {
    /// The file's pieces follow, unless the reader has them.
    File {
        fingerprint: Fingerprint,
        size: u64,
        is_run: bool,
    },
    Piece(Bytes),
    SegmentEnd,
    Batch(Bytes),
    Expires(i64),
    Rows(Rows),
    /// The runs that follow are this table's. The rows are those of it that are deleted in the segment.
    Partition(String, Arc<RowSet>),
    /// Ends a run's file, or has the bytes of a run of the tail.
    Run {
        deleted: Arc<RowSet>,
        tail: Option<Bytes>,
    },
}

/// Makes sure that the snapshot can serve these targets, and fixes what it sees of the collections among them. With
/// `true`, it gives the fingerprints of each shard's files.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct HoldForBackup(pub(crate) bool);

impl Question for HoldForBackup {
    type Answer = BTreeMap<u64, Vec<Fingerprint>>;

    async fn answer(self, local: LocalShards) -> Result<Self::Answer> {
        let (mut shards, mut collections) = (BTreeMap::new(), Vec::new());
        for (target, pin) in &local.targets {
            if target.kind == Holding::Collection {
                collections.push(pin.clone());
            } else if self.0 && !shards.contains_key(&target.place.id) {
                // The export meets the same failure, and names the shard.
                shards.insert(target.place.id, local.all_pieces(target, pin).await.unwrap_or_default());
            }
        }
        blocking(move || {
            collections.iter().try_for_each(|pin| pin.rows().map(drop))?;
            let of = |pieces: Vec<Piece>| {
                pieces.iter().filter_map(|piece| fingerprint(&*piece.segment().ok()?).ok()).collect()
            };
            Ok(shards.into_iter().map(|(id, pieces)| (id, of(pieces))).collect())
        })
        .await
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Export {
    /// The table and the generation of each partition that the catalog lists in the shard.
    pub(crate) partitions: Vec<(String, u64)>,
    pub(crate) loads: CompleteLoads,
    /// The files whose bytes the reader has.
    pub(crate) known: BTreeSet<Fingerprint>,
}

impl Snapshot {
    /// It must be polled on the node's runtime, and so must its items.
    pub(crate) async fn export(&self, target: Target, export: Export) -> Result<Items<Exported>> {
        let (reads, request) = (&self.0.reads, &self.0.request);
        let opened =
            self.read(vec![target], |node, share| reads.open(node, share, export.clone(), request)).await?.pop();
        Ok(opened.ok_or_else(|| Error::internal("a question went unanswered"))?.into_items())
    }
}

impl StreamQuestion for Export {
    type Head = ();
    type Item = Exported;

    async fn open(self, local: LocalShards) -> Result<Opened<(), Exported>> {
        let (target, pin) = local.only()?;
        let mut items = match target.kind {
            Holding::Collection => produce(move |emit| export_collection(&pin, target.place.id, emit)),
            Holding::Shard => {
                let shard = self.gather(&local, &target, &pin).await?;
                produce(move |emit| shard.export(&self.known, emit))
            }
        };
        Ok(Opened {
            head: (),
            first: Vec::new(),
            rest: Some(stream::poll_fn(move |task| items.poll_recv(task)).boxed()),
        })
    }
}

/// All that a backup takes of one shard, with its files at hand.
struct ShardFiles {
    pin: Arc<Pin>,
    id: u64,
    segment: Option<Piece>,
    batches: Vec<Arc<DataFile>>,
    expires: Option<i64>,
    /// Each table, its mask of the segment, and its runs.
    partitions: Vec<(String, Arc<RowSet>, Vec<Piece>)>,
}

impl Export {
    async fn gather(&self, local: &LocalShards, target: &Target, pin: &Arc<Pin>) -> Result<ShardFiles> {
        let (id, version) = (target.place.id, pin.state.version(target.place.id));
        let segment = local.pieces(target, pin, &version, &[]).await?.pop();
        let (mut batches, mut partitions) = (Vec::new(), Vec::new());
        for batch in Vec::from_iter(version.shard.batches_of(&self.loads)) {
            batches.push(local.reads.owners.obtain(&pin.replica, id, &version, FileId::Batch(batch)).await?);
        }
        for (table, generation) in &self.partitions {
            let partition = version.shard.partition(table, *generation);
            let partition = partition.ok_or_else(|| Error::conflict("a table of it was dropped meanwhile"))?;
            let mut runs = local.pieces(target, pin, &version, &[(table, partition)]).await?;
            let runs = runs.split_off(usize::from(segment.is_some()));
            partitions.push((table.clone(), partition.visible_segment_mask(&local.view.visibility), runs));
        }
        Ok(ShardFiles { pin: pin.clone(), id, segment, batches, expires: version.shard.expires, partitions })
    }
}

type Emit<'a> = &'a dyn Fn(Exported) -> Result<()>;

impl ShardFiles {
    /// Each file is verified first, so that damage does not go into a backup under a fresh checksum.
    fn export(&self, known: &BTreeSet<Fingerprint>, emit: Emit<'_>) -> Result<()> {
        if let Some(segment) = &self.segment {
            self.export_piece(segment, known, emit)?;
            emit(Exported::SegmentEnd)?;
        }
        for batch in &self.batches {
            self.pin.replica.verify_file(self.id, batch)?;
            emit(Exported::Batch(batch.batch()?.into()))?;
        }
        for (table, segment_deleted, runs) in &self.partitions {
            emit(Exported::Partition(table.clone(), segment_deleted.clone()))?;
            for run in runs {
                let deleted = run.deleted.first().map(|(_, rows)| rows.clone()).unwrap_or_default();
                emit(Exported::Run { deleted, tail: self.export_piece(run, known, emit)? })?;
            }
        }
        self.expires.map_or(Ok(()), |expires| emit(Exported::Expires(expires)))
    }

    /// Emits a file, and gives the bytes of a run of the tail.
    fn export_piece(&self, piece: &Piece, known: &BTreeSet<Fingerprint>, emit: Emit<'_>) -> Result<Option<Bytes>> {
        let file = match &piece.bytes {
            PieceBytes::Inline(inline) => return piece.verify().map(|()| Some(Bytes::copy_from_slice(inline.bytes()))),
            PieceBytes::File(file) => file,
        };
        let segment = piece.segment()?;
        let (fingerprint, size) = (fingerprint(&segment)?, segment.size());
        let announcement = Exported::File { fingerprint, size, is_run: matches!(file.id(), FileId::Run(_)) };
        if known.contains(&fingerprint) {
            return emit(announcement).map(|()| None);
        }
        self.pin.replica.verify_file(self.id, file)?;
        emit(announcement)?;
        let bytes = file.segment_bytes()?;
        for offset in (0..size).step_by(PIECE_BYTES as usize) {
            emit(Exported::Piece(bytes.read(offset, PIECE_BYTES.min(size - offset) as usize)?.into()))?;
        }
        Ok(None)
    }
}

fn export_collection(pin: &Pin, id: u64, emit: Emit<'_>) -> Result<()> {
    let exported = pin.rows().and_then(|transaction| {
        // A backup that holds a damaged document would be found out only when it is needed.
        Collections::verify(transaction, id)?;
        read_rows(transaction, &collection_table(id, ""), |rows| emit(Exported::Rows(rows)))
    });
    pin.replica.machine.damage.note(exported)
}
