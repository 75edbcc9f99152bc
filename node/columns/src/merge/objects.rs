//! Which objects a table has after a merge, and the row of each.

use std::sync::Arc;

use hashbrown::HashMap;
use volans_shared::{Collation, Error, Result};

use super::{Inputs, OLD_SEQUENCE};
use crate::batch::Role;
use crate::{Column, Dictionary, Domain, kernels, with_codes};

/// Where some IDs come from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Origin {
    /// The old segment's rows.
    Old,
    /// The rows of the batch with this sequence number.
    Added(u32),
    Deleted(u32),
    /// The codes of a link in that batch, by the table and field that lead here.
    Linked(u32, String, String),
}

pub(super) struct Objects {
    pub(super) ids: Arc<Dictionary>,
    /// For each origin, the new row of each of its rows or codes. It is 0 where a deletion voids what they say.
    moves: HashMap<Origin, Vec<u32>>,
    /// Whether the table has just the objects that it had, with nothing deleted.
    pub(super) are_unchanged: bool,
}

/// One origin's IDs, and the column of codes that use them, if not all are in use as they stand.
struct Mention<'a> {
    origin: Origin,
    ids: &'a Dictionary,
    column: Option<&'a Column>,
}

impl Origin {
    fn sequence(&self) -> u32 {
        match self {
            Self::Old => OLD_SEQUENCE,
            Self::Added(sequence) | Self::Deleted(sequence) | Self::Linked(sequence, ..) => *sequence,
        }
    }
}

impl<'a> Mention<'a> {
    fn of_column(origin: Origin, column: &'a Column) -> Result<Self> {
        match &column.domain {
            Domain::Text(ids) => Ok(Self { origin, ids, column: Some(column) }),
            _ => Err(Error::damaged("a batch has IDs that are no text")),
        }
    }
}

impl Objects {
    pub(super) fn resolve(inputs: &Inputs<'_>, name: &str) -> Result<Self> {
        let old_ids = inputs.old.and_then(|old| Some(old.decode_ids(old.table(name)?))).transpose()?;
        let old_ids = old_ids.unwrap_or_else(|| Dictionary::new(Collation::Bytes));
        let mentions = mentions(inputs, name, &old_ids)?;
        let union =
            Dictionary::union(&mentions.iter().map(|mention| mention.ids).collect::<Vec<_>>(), Collation::Bytes);
        let mut moves: Vec<Vec<u32>> = union.recodings.iter().map(|codes| codes.to_u32().into_owned()).collect();
        let has_deletions = void_deleted(&mentions, &mut moves, union.dictionary.len());

        let mut is_alive = vec![false; union.dictionary.len() + 1];
        for (mention, moves) in mentions.iter().zip(&moves) {
            match mention.column {
                Some(column) => {
                    with_codes!(&column.vector.codes, |codes| mark(&mut is_alive, &kernels::gather(moves, codes)))
                }
                None => mark(&mut is_alive, moves),
            }
        }
        is_alive[0] = false;
        let ids = drop_deleted(union.dictionary, &is_alive, &mut moves);

        let by_row = |(mention, moves): (Mention<'_>, Vec<u32>)| match (&mention.origin, mention.column) {
            (Origin::Added(_), Some(ids)) => {
                (mention.origin, with_codes!(&ids.vector.codes, |codes| kernels::gather(&moves, codes)))
            }
            _ => (mention.origin, moves),
        };
        let are_unchanged = !has_deletions && ids.len() == old_ids.len();
        Ok(Self { ids, moves: mentions.into_iter().zip(moves).map(by_row).collect(), are_unchanged })
    }

    pub(super) fn rows(&self) -> usize {
        self.ids.len()
    }

    pub(super) fn moves(&self, origin: &Origin) -> &[u32] {
        self.moves.get(origin).map_or(&[0], Vec::as_slice)
    }

    /// The new row of each of a column's codes.
    pub(super) fn owners(&self, origin: &Origin, column: &Column) -> Vec<u32> {
        match &column.vector.offsets {
            Some(offsets) => kernels::gather(self.moves(origin), &kernels::owners(offsets)),
            None => self.moves(origin).to_vec(),
        }
    }
}

fn mentions<'a>(inputs: &'a Inputs<'_>, name: &str, old_ids: &'a Dictionary) -> Result<Vec<Mention<'a>>> {
    let mut mentions = vec![Mention { origin: Origin::Old, ids: old_ids, column: None }];
    for (sequence, batch) in inputs.numbered() {
        for table in &batch.tables {
            if table.name == name {
                mentions.push(Mention::of_column(Origin::Added(sequence), &table.ids)?);
                mentions.push(Mention { origin: Origin::Deleted(sequence), ids: &table.deleted, column: None });
            }
            for (field, role, column) in &table.fields {
                if matches!(role, Role::Link { table, .. } if table == name) {
                    mentions
                        .push(Mention::of_column(Origin::Linked(sequence, table.name.clone(), field.clone()), column)?);
                }
            }
        }
    }
    Ok(mentions)
}

/// Zeroes each mention of an object that is deleted in the same batch or a later one. Returns whether any is deleted.
fn void_deleted(mentions: &[Mention<'_>], moves: &mut [Vec<u32>], ids: usize) -> bool {
    let is_deletion = |mention: &Mention<'_>| matches!(mention.origin, Origin::Deleted(_)) && !mention.ids.is_empty();
    if !mentions.iter().any(is_deletion) {
        return false;
    }
    let mut last_deleted = vec![0; ids + 1];
    for (mention, moves) in mentions.iter().zip(&*moves).filter(|(mention, _)| is_deletion(mention)) {
        moves.iter().for_each(|&id| last_deleted[id as usize] = mention.origin.sequence());
    }
    for (mention, moves) in mentions.iter().zip(moves) {
        let sequence = mention.origin.sequence();
        moves.iter_mut().filter(|id| last_deleted[**id as usize] >= sequence).for_each(|id| *id = 0);
    }
    true
}

fn mark(flags: &mut [bool], positions: &[u32]) {
    positions.iter().for_each(|&at| flags[at as usize] = true);
}

/// Renumbers the objects that remain, so that their rows have no gaps.
fn drop_deleted(ids: Arc<Dictionary>, is_alive: &[bool], moves: &mut [Vec<u32>]) -> Arc<Dictionary> {
    if kernels::count(is_alive) == ids.len() {
        return ids;
    }
    let alive = kernels::positions(is_alive);
    let mut row_of = vec![0; is_alive.len()];
    (1..).zip(&alive).for_each(|(row, &id)| row_of[id as usize] = row);
    moves.iter_mut().for_each(|moves| *moves = kernels::gather(&row_of, moves));
    Arc::new(ids.subset(alive.into_iter().map(|id| id as usize)))
}
