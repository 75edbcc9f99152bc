//! Partitions as rows of the state file, so that an append writes one run and a delete one mask.
//!
//! Every key begins with the shard's id.
//!
//! | rest of the key | value |
//! | --- | --- |
//! | `0`, partition, `0` | its id and its head |
//! | `0`, partition, `1` | its mask of the segment |
//! | `0`, partition, `2`, run, `0` | the run's shape and mask |
//! | `0`, partition, `2`, run, `1` | the bytes of a run of the tail |
//! | `1`, the index of a merge | what the merge may take in |
//!
//! A partition is its generation and then its table's id after that id's length. Numbers are big-endian.

use std::sync::Arc;

use imbl::OrdMap;
use volans_shared::wire::Format;
use volans_shared::{Error, Result};
use volans_store::redb::{ReadTransaction, WriteTransaction};

use super::Shard;
use super::partition::{InlineRun, Partition, PartitionId, RunId};
use crate::base::rows::{RowWriter, changes, for_each_row};

const FORMAT: Format = Format { name: "a row of a partition", version: 2 };
const TABLE: &str = "partitions";

const PARTITION: u8 = 0;
const FOLDS: u8 = 1;

const HEAD: u8 = 0;
const SEGMENT_MASK: u8 = 1;
const RUN: u8 = 2;

const RUN_STATE: u8 = 0;
const RUN_BYTES: u8 = 1;

/// Gives shards that were loaded without them their partitions.
pub(crate) fn load_partitions(transaction: &ReadTransaction, shards: &mut OrdMap<u64, Arc<Shard>>) -> Result<()> {
    // Rows come in the order of their keys, so a partition's head comes before its other rows.
    let mut current: Option<Arc<PartitionId>> = None;
    for_each_row(transaction, TABLE, |key, value| {
        let (shard, key) = key.split_first_chunk().ok_or_else(malformed_key)?;
        let shard = Arc::make_mut(shards.get_mut(&u64::from_be_bytes(*shard)).ok_or_else(malformed_key)?);
        let part = match key {
            [PARTITION, rest @ ..] => after_partition(rest).ok_or_else(malformed_key)?,
            [FOLDS, index @ ..] => {
                let recipe = index.try_into().ok().and_then(|index| shard.recipes.get_mut(&u64::from_be_bytes(index)));
                recipe.ok_or_else(malformed_key)?.folds = FORMAT.decode(value)?;
                return Ok(());
            }
            _ => return Err(malformed_key()),
        };
        if part == [HEAD] {
            let (id, head): (Arc<PartitionId>, _) = FORMAT.decode(value)?;
            shard.partitions.insert(id.clone(), Arc::new(Partition { head, ..Partition::default() }));
            current = Some(id);
            return Ok(());
        }
        let partition = current.as_ref().and_then(|id| shard.partitions.get_mut(id)).ok_or_else(malformed_key)?;
        Arc::make_mut(partition).load_row(part, value)
    })
}

/// Writes the rows that differ from those of `old`.
pub(crate) fn save_partitions(
    old: &OrdMap<u64, Arc<Shard>>,
    new: &OrdMap<u64, Arc<Shard>>,
    transaction: &WriteTransaction,
) -> Result<()> {
    let (mut rows, absent) = (RowWriter::open(transaction, TABLE, FORMAT)?, Arc::default());
    for (shard, old, new) in changes(old, new) {
        let (old, new) = (old.unwrap_or(&absent), new.unwrap_or(&absent));
        for (id, old, new) in changes(&old.partitions, &new.partitions) {
            save_partition(&mut rows, *shard, id, old.map(Arc::as_ref), new.map(Arc::as_ref))?;
        }
        let key = |index: &u64| [&shard.to_be_bytes()[..], &[FOLDS], &index.to_be_bytes()].concat();
        for index in old.recipes.keys().filter(|index| !new.recipes.contains_key(index)) {
            rows.remove(&key(index))?;
        }
        for (index, recipe) in new.recipes.iter().filter(|(index, _)| !old.recipes.contains_key(index)) {
            rows.put(&key(index), &recipe.folds)?;
        }
    }
    Ok(())
}

fn save_partition(
    rows: &mut RowWriter,
    shard: u64,
    id: &PartitionId,
    old: Option<&Partition>,
    new: Option<&Partition>,
) -> Result<()> {
    let (generation, length) = (id.generation.to_be_bytes(), (id.table.len() as u32).to_be_bytes());
    let key = |part: &[u8]| {
        [&shard.to_be_bytes()[..], &[PARTITION], &generation, &length, id.table.as_bytes(), part].concat()
    };
    let absent = Partition::default();
    match new {
        Some(new) => {
            if old.map(|old| old.head) != Some(new.head) {
                rows.put(&key(&[HEAD]), &(id, new.head))?;
            }
            rows.save(&key(&[SEGMENT_MASK]), &old.unwrap_or(&absent).segment_mask, &new.segment_mask)?;
        }
        None => [HEAD, SEGMENT_MASK].into_iter().try_for_each(|part| rows.remove(&key(&[part])).map(drop))?,
    }
    for (run, old, new) in changes(&old.unwrap_or(&absent).runs, &new.unwrap_or(&absent).runs) {
        let key = |part| key(&[&[RUN][..], &run.index.to_be_bytes(), &run.position.to_be_bytes(), &[part]].concat());
        let Some(new) = new else {
            [RUN_STATE, RUN_BYTES].into_iter().try_for_each(|part| rows.remove(&key(part)).map(drop))?;
            continue;
        };
        rows.put(&key(RUN_STATE), new)?;
        if let Some(inline) = new.inline.as_ref().filter(|_| old.is_none()) {
            rows.put_encoded(&key(RUN_BYTES), inline.bytes())?;
        }
    }
    Ok(())
}

impl Partition {
    fn load_row(&mut self, part: &[u8], value: &[u8]) -> Result<()> {
        match part {
            [SEGMENT_MASK] => self.segment_mask = FORMAT.decode(value)?,
            [RUN, id @ .., RUN_STATE] => drop(self.runs.insert(run_id(id)?, FORMAT.decode(value)?)),
            [RUN, id @ .., RUN_BYTES] => {
                self.runs.get_mut(&run_id(id)?).ok_or_else(malformed_key)?.inline = Some(InlineRun::new(value));
            }
            _ => return Err(malformed_key()),
        }
        Ok(())
    }
}

fn after_partition(key: &[u8]) -> Option<&[u8]> {
    let (length, rest) = key.get(size_of::<u64>()..)?.split_first_chunk()?;
    rest.get(u32::from_be_bytes(*length) as usize..)
}

fn run_id(key: &[u8]) -> Result<RunId> {
    let (index, position) = key.split_first_chunk().ok_or_else(malformed_key)?;
    let position = position.try_into().map_err(|_| malformed_key())?;
    Ok(RunId { index: u64::from_be_bytes(*index), position: u32::from_be_bytes(position) })
}

fn malformed_key() -> Error {
    Error::damaged("a key of a partition is malformed")
}
