//! Looks up the IDs that a write deletes or adds, and works out the masks that its log entry will carry.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use volans_columns::run::{BuiltRun, RunBuilder, RunInput, StoredTable};
use volans_columns::{Dictionary, RowSet, Segment};
use volans_shared::table::OnConflict;
use volans_shared::{Error, Result, Value};
use volans_store::FileId;

use super::Shard;
use super::edit::{Address, Basis, Location, RowList};
use super::partition::{Mask, OpenFile, PartitionId, RunId, RunShape, TransactionId, Visibility};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Lookup {
    pub(crate) address: Address,
    /// If there is one, it holds the partition's lock.
    pub(crate) transaction: Option<TransactionId>,
    /// The first and the last of the transaction's runs whose own IDs are yet to be looked up.
    pub(crate) unchecked: Option<(RunId, RunId)>,
    pub(crate) deletes: Option<Deletes>,
    pub(crate) adds: Option<(Adds, OnConflict)>,
    /// By column, what the rows of a run that lacks it have.
    pub(crate) backfills: Vec<(String, Value)>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Deletes {
    Ids(Arc<Dictionary>),
    All,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Adds {
    /// The bytes of the run that the entry will add first.
    New(Bytes),
    Staged(RunId),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Finding {
    Ready(Masks),
    /// A transaction or a merge must end first.
    Wait,
    /// A row that the write had read, or a key that it had found free, has changed since its snapshot.
    Changed,
    Duplicate(String),
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Masks {
    pub(crate) basis: Basis,
    pub(crate) deletions: Vec<(Location, RowList)>,
    pub(crate) deleted: u64,
    pub(crate) skipped: u64,
    /// A run of the rows that were merged with older ones. It stands for both.
    pub(crate) merged: Option<EncodedRun>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct EncodedRun {
    pub(crate) rows: u32,
    pub(crate) is_numbered: bool,
    pub(crate) bytes: Bytes,
}

/// A shard at one version, as a lookup reads it.
pub(crate) struct ShardView<'a> {
    pub(crate) shard: &'a Shard,
    pub(crate) open: OpenFile<'a>,
}

/// The table's rows in the segment, or a run.
struct Piece {
    location: Location,
    /// Tells one segment from the next.
    file: Option<FileId>,
    is_staged: bool,
    table: StoredTable,
    deleted: Arc<RowSet>,
    pending: Option<Arc<RowSet>>,
}

/// A row that has one of the IDs looked for.
#[derive(Clone, Copy)]
struct Hit {
    /// The ID's code among those.
    id: u32,
    piece: usize,
    row: u32,
}

impl EncodedRun {
    pub(crate) fn shape(&self, max_inline_bytes: u64) -> RunShape {
        let bytes = self.bytes.len() as u64;
        RunShape { rows: self.rows, bytes, is_numbered: self.is_numbered, is_file: bytes > max_inline_bytes }
    }
}

impl From<BuiltRun> for EncodedRun {
    fn from(BuiltRun { bytes, rows, is_numbered, .. }: BuiltRun) -> Self {
        Self { rows, is_numbered, bytes: bytes.into() }
    }
}

impl ShardView<'_> {
    fn pieces(&self, id: &PartitionId, visibility: &Visibility) -> Result<Vec<Piece>> {
        let absent = Arc::default();
        let partition = self.shard.partitions.get(id).unwrap_or(&absent);
        let shows_pending = partition.shows_pending(visibility);
        let piece = |location, file, is_staged, segment, mask: &Mask| Piece {
            location,
            file,
            is_staged,
            table: StoredTable::new(segment, &id.table),
            deleted: mask.deleted.clone(),
            pending: mask.pending.clone().filter(|_| shows_pending),
        };
        let mut pieces = Vec::new();
        if let Some(file) = self.shard.segment.map(|segment| FileId::Segment(segment.index)) {
            pieces.push(piece(Location::Segment, Some(file), false, (self.open)(file)?, &partition.segment_mask));
        }
        for (run_id, run) in partition.runs.iter().filter(|(_, run)| run.is_visible(visibility)) {
            pieces.push(piece(
                Location::Run(*run_id),
                None,
                run.staged_by.is_some(),
                run.open(*run_id, self.open)?,
                &run.mask,
            ));
        }
        Ok(pieces)
    }
}

impl Piece {
    fn is_pending(&self, row: u32) -> bool {
        self.pending.as_ref().is_some_and(|pending| pending.contains(row))
    }

    fn is_same(&self, other: &Self) -> bool {
        (self.location, self.file) == (other.location, other.file)
    }

    fn delete_pending(&mut self, row: u32) {
        Arc::make_mut(self.pending.get_or_insert_default()).insert(row);
    }
}

/// The rows with these IDs, with those that only a pending deletion masks.
fn find_all(pieces: &[Piece], ids: &Dictionary) -> Result<Vec<Hit>> {
    let mut hits = Vec::new();
    for (at, piece) in pieces.iter().enumerate() {
        let found = piece.table.find(ids)?.into_iter().filter(|(_, row)| !piece.deleted.contains(*row));
        hits.extend(found.map(|(id, row)| Hit { id, piece: at, row }));
    }
    Ok(hits)
}

fn find(pieces: &[Piece], ids: &Dictionary) -> Result<Vec<Hit>> {
    let mut hits = find_all(pieces, ids)?;
    hits.retain(|hit| !pieces[hit.piece].is_pending(hit.row));
    Ok(hits)
}

impl Lookup {
    /// `read` is the shard as the write's snapshot has it, if it has a snapshot.
    pub(crate) fn run(&self, now: &ShardView<'_>, read: Option<(&ShardView<'_>, &Visibility)>) -> Result<Finding> {
        let (id, absent) = (&*self.address.1, Arc::default());
        let partition = now.shard.partitions.get(id).unwrap_or(&absent);
        // The snapshot may count a committed transaction that this group has yet to finish.
        let is_unfinished = read.is_some_and(|(_, visibility)| !partition.transactions().is_disjoint(&visibility.0));
        if partition.head.lock.map(|lock| lock.holder) != self.transaction || now.shard.merge.is_some() || is_unfinished
        {
            return Ok(Finding::Wait);
        }
        let mut pieces = now.pieces(id, &Visibility(self.transaction.into_iter().collect()))?;
        let staged = match &self.adds {
            Some((Adds::Staged(run), _)) => pieces.iter().find(|piece| piece.location == Location::Run(*run)),
            _ => None,
        };
        let staged = staged.map(|piece| piece.table.clone());
        pieces.retain(|piece| match (piece.location, self.unchecked) {
            (Location::Run(run), Some((first, last))) => !(first..=last).contains(&run) || !piece.is_staged,
            _ => true,
        });
        let read = read.map(|(view, visibility)| view.pieces(id, visibility)).transpose()?;
        let mut search = Search { lookup: self, pieces, read, deletions: BTreeMap::new() };
        let mut masks =
            Masks { basis: now.shard.basis(partition), deletions: Vec::new(), deleted: 0, skipped: 0, merged: None };
        if let Some(deletes) = &self.deletes {
            let Some(deleted) = search.delete(deletes)? else { return Ok(Finding::Changed) };
            masks.deleted = deleted;
        }
        if let Some((adds, rule)) = &self.adds {
            let (location, added) = match adds {
                Adds::New(bytes) => {
                    (Location::New, StoredTable::new(Arc::new(Segment::open(Box::new(bytes.to_vec()))?), &id.table))
                }
                Adds::Staged(run) => {
                    (Location::Run(*run), staged.ok_or_else(|| Error::conflict("the write's shard was deleted"))?)
                }
            };
            if let Some(refusal) = search.add(location, &added, *rule, &mut masks)? {
                return Ok(refusal);
            }
        }
        masks.deletions =
            search.deletions.into_iter().map(|(location, rows)| (location, rows.into_iter().collect())).collect();
        Ok(Finding::Ready(masks))
    }
}

struct Search<'a> {
    lookup: &'a Lookup,
    pieces: Vec<Piece>,
    /// As the write's snapshot has them.
    read: Option<Vec<Piece>>,
    deletions: BTreeMap<Location, Vec<u32>>,
}

impl Search<'_> {
    fn mask(&mut self, piece: usize, row: u32) {
        self.pieces[piece].delete_pending(row);
        self.deletions.entry(self.pieces[piece].location).or_default().push(row);
    }

    /// How many rows it deletes, or `None` if one has changed since it was read.
    fn delete(&mut self, deletes: &Deletes) -> Result<Option<u64>> {
        let hits = match deletes {
            Deletes::Ids(ids) => {
                let hits = find_all(&self.pieces, ids)?;
                if !self.are_unchanged(ids, &hits)? {
                    return Ok(None);
                }
                hits
            }
            Deletes::All => {
                let rows = |(at, piece): (usize, &Piece)| {
                    let live = (1..=piece.table.rows()).filter(|&row| !piece.deleted.contains(row));
                    Vec::from_iter(live.map(|row| Hit { id: 0, piece: at, row }))
                };
                self.pieces.iter().enumerate().flat_map(rows).collect()
            }
        };
        let mut deleted = 0;
        for hit in hits {
            if !self.pieces[hit.piece].is_pending(hit.row) {
                self.mask(hit.piece, hit.row);
                deleted += 1;
            }
        }
        Ok(Some(deleted))
    }

    /// A row that is where it was has not changed. One that a compaction or a merge has moved is compared by its values.
    fn are_unchanged(&self, ids: &Dictionary, hits: &[Hit]) -> Result<bool> {
        let Some(read) = &self.read else { return Ok(true) };
        if BTreeSet::from_iter(hits.iter().map(|hit| hit.id)).len() < ids.len() {
            return Ok(false);
        }
        let is_old = Vec::from_iter(self.pieces.iter().map(|piece| read.iter().any(|old| old.is_same(piece))));
        if hits.iter().all(|hit| is_old[hit.piece]) {
            return Ok(true);
        }
        let before = BTreeMap::from_iter(find(read, ids)?.into_iter().map(|hit| (hit.id, hit)));
        let mut pairs: BTreeMap<(usize, usize), (Vec<u32>, Vec<u32>)> = BTreeMap::new();
        for hit in hits.iter().filter(|hit| !is_old[hit.piece]) {
            let Some(old) = before.get(&hit.id) else { return Ok(false) };
            let rows = pairs.entry((old.piece, hit.piece)).or_default();
            rows.0.push(old.row);
            rows.1.push(hit.row);
        }
        for ((old, new), (old_rows, new_rows)) in pairs {
            let (old, new) = (&read[old].table, &self.pieces[new].table);
            for column in BTreeSet::from_iter(old.columns().into_iter().chain(new.columns()).map(|(name, _)| name)) {
                if self.values(old, column, &old_rows)? != self.values(new, column, &new_rows)? {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    fn values(&self, table: &StoredTable, column: &str, rows: &[u32]) -> Result<Vec<Value>> {
        let backfill = self.lookup.backfills.iter().find(|(id, _)| id == column).map(|(_, value)| value.clone());
        Ok(table.values(column, rows)?.unwrap_or_else(|| vec![backfill.unwrap_or_default(); rows.len()]))
    }

    /// Applies the rule to the added rows whose IDs are taken. Gives a finding if that ends the write.
    fn add(
        &mut self,
        location: Location,
        added: &StoredTable,
        rule: OnConflict,
        masks: &mut Masks,
    ) -> Result<Option<Finding>> {
        let (ids, _) = added.id_texts()?;
        // A write has removed its own repeats from the run, so an ID's code is its row.
        let mut hits = find(&self.pieces, &ids)?;
        let Some(first) = hits.first() else { return Ok(None) };
        match rule {
            OnConflict::Refuse => return self.refuse(ids.get(first.id as usize), first.piece).map(Some),
            OnConflict::Skip => {
                let skipped = BTreeSet::from_iter(hits.iter().map(|hit| hit.id));
                masks.skipped = skipped.len() as u64;
                self.deletions.insert(location, skipped.into_iter().collect());
                return Ok(None);
            }
            OnConflict::Replace | OnConflict::Merge => hits.iter().for_each(|hit| self.mask(hit.piece, hit.row)),
        }
        let keeps_values = Vec::from_iter(self.pieces.iter().map(|piece| !self.is_covered(&piece.table, added)));
        hits.retain(|hit| rule == OnConflict::Merge && keeps_values[hit.piece]);
        if !hits.is_empty() {
            let mut merged = RunBuilder::new(&self.lookup.address.1.table);
            for same in hits.chunk_by(|a, b| a.piece == b.piece) {
                merged.add_rows(&self.pieces[same[0].piece].table, same.iter().map(|hit| hit.row));
            }
            let rows = Vec::from_iter(BTreeSet::from_iter(hits.iter().map(|hit| hit.id)));
            merged.add_rows(added, rows.iter().copied());
            self.lookup.backfills.iter().for_each(|(column, value)| merged.backfill(column, value));
            masks.merged = Some(merged.build(Some(OnConflict::Merge)).map_err(Error::from)?.into());
            self.deletions.insert(location, rows);
        }
        Ok(None)
    }

    fn is_covered(&self, older: &StoredTable, added: &StoredTable) -> bool {
        self.lookup.backfills.is_empty() && added.covers(older)
    }

    /// A key that was free in the snapshot is no fault of the statement's, which may do otherwise when it sees the row.
    fn refuse(&self, id: &str, piece: usize) -> Result<Finding> {
        Ok(match &self.read {
            Some(read) if !self.pieces[piece].is_staged && find(read, &Dictionary::of_ids(&[id]))?.is_empty() => {
                Finding::Changed
            }
            _ => Finding::Duplicate(id.to_owned()),
        })
    }
}
