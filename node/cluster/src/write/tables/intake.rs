//! Makes a batch ready to be stored: checks it against its table, names its columns by their ids, and gives rows IDs.

use std::collections::BTreeMap;
use std::sync::Arc;

use volans_columns::run::Frame;
use volans_columns::{Batch, Column};
use volans_shared::table::{Refusal, SHARD_FIELD, TableDefinition, TableError};
use volans_shared::{Error, suggest};

/// Rows of a write, with their numbers in it for errors to name.
#[derive(Clone)]
pub(super) struct Piece {
    pub(super) frame: Frame,
    /// Whether its IDs come from the writer or from a key, so that other rows may have them.
    pub(super) has_given_ids: bool,
    /// How many rows of the write came before its batch.
    before: u64,
    /// Its rows' numbers in the batch, unless it is the whole batch.
    rows: Option<Vec<u32>>,
}

/// The shard of each row, if its batch names them.
pub(super) type GivenShards = Option<Arc<Column>>;

impl Piece {
    pub(super) fn of(
        batch: &Batch,
        table: &TableDefinition,
        before: u64,
    ) -> Result<Option<(Self, GivenShards)>, TableError> {
        let Some(mut frame) = Frame::of_batch(batch)? else { return Ok(None) };
        let shards = frame.remove(SHARD_FIELD);
        let required = table.columns.iter().filter(|column| column.not_null);
        if let Some((row, column)) =
            required.filter_map(|column| Some((frame.first_null(&column.name)?, &column.name))).min()
        {
            let (row, table) = (before + row as u64, &table.name);
            return Err(
                Refusal::NotNull.because(format!("row {row}: column {column} of table {table} must not be null"))
            );
        }
        // A batch for a merge is renamed as it is stored, links and all.
        let keeps_names = table.has_links();
        let by_name = BTreeMap::from_iter(table.columns.iter().map(|column| (column.name.as_str(), column)));
        frame.convert(|name| {
            let unknown = || Error::invalid(suggest::unknown("column", name, by_name.keys().copied()));
            let column = by_name.get(name).ok_or_else(unknown)?;
            let stored = if keeps_names { &column.name } else { &column.id };
            Ok((stored.clone(), column.shape.scalar().map(|(ty, _)| ty.kind())))
        })?;
        table.columns.iter().filter(|column| !column.backfill.is_null()).for_each(|column| frame.ensure(&column.id));
        let key = table.primary_key.iter().filter_map(|name| Some(by_name.get(name.as_str())?.id.as_str()));
        frame.key_by(&Vec::from_iter(key));
        Ok(Some((Self { has_given_ids: frame.has_ids(), frame, before, rows: None }, shards)))
    }

    pub(super) fn rows(&self) -> usize {
        self.frame.rows()
    }

    /// These of its rows, which ascend.
    pub(super) fn take(&self, rows: Vec<u32>) -> Result<Self, Error> {
        if rows.len() == self.rows() {
            return Ok(self.clone());
        }
        let frame = self.frame.take(&rows)?;
        let rows = Some(rows.into_iter().map(|row| self.in_batch(row)).collect());
        Ok(Self { frame, rows, has_given_ids: self.has_given_ids, before: self.before })
    }

    /// The number in the write of its last row with this ID.
    pub(super) fn row_with(&self, id: &str) -> Option<u64> {
        let ids = self.frame.id_texts();
        let row = (1..=self.rows()).rev().find(|&row| ids.value(row).as_text() == Some(id))?;
        Some(self.before + u64::from(self.in_batch(row as u32)))
    }

    fn in_batch(&self, row: u32) -> u32 {
        self.rows.as_ref().map_or(row, |rows| rows[row as usize - 1])
    }
}

/// The refusal of a key that is taken. It names the row if that is among the pieces.
pub(super) fn duplicate(table: &TableDefinition, id: &str, pieces: &[Piece]) -> TableError {
    let row =
        pieces.iter().rev().find_map(|piece| piece.row_with(id)).map(|row| format!("row {row}: ")).unwrap_or_default();
    let key = if table.primary_key.is_empty() { "_ID".to_owned() } else { table.primary_key.join(", ") };
    Refusal::DuplicateKey.because(format!("{row}duplicate key in table {}: ({key})=({id}) already exists", table.name))
}
