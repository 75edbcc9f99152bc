//! Segments of one table, as runs are. Such a table may have row numbers in place of blocks of IDs.

use std::sync::Arc;

use rayon::prelude::*;
use volans_shared::schema::ID_FIELD;
use volans_shared::{Error, Result};

use super::format::{Contents, FieldEntry, ID_BLOCK, TableEntry};
use super::{ColumnStatistics, Segment};
use crate::run::ids_as_text;
use crate::{Coded, Column, Dictionary, Domain, Source, cache, codec};

/// The field that holds a table's [row numbers](crate::run::RowNumber). No other field can have this name.
pub(crate) const NUMBER_FIELD: &str = ID_FIELD;
/// Below this, handing columns to other threads takes longer than encoding them.
const PARALLEL_ROWS: usize = 4096;

/// The bytes of a segment of one table whose `ids` ascend. `column` is asked for each of `columns`, by its name and
/// whether it holds sets. A column of nulls is kept, since a missing one may read as something else.
pub(crate) fn write_table(
    table: &str,
    ids: &Column,
    columns: &[(&str, bool)],
    column: impl Fn(&str, bool) -> Result<Arc<Column>> + Sync,
) -> Result<Vec<u8>> {
    let rows = ids.vector.rows() - 1;
    let at_once = if rows < PARALLEL_ROWS { usize::MAX / 2 } else { 1 };
    let entry = |name: &str, is_set, column: &Column| {
        let statistics = ColumnStatistics::of(column);
        Ok(FieldEntry { name: name.to_owned(), is_set, statistics, column: codec::encode_column(column)? })
    };
    let fields =
        columns.par_iter().with_min_len(at_once).map(|&(name, is_set)| entry(name, is_set, &*column(name, is_set)?));
    let mut fields: Vec<_> = fields.collect::<Result<_>>()?;
    let ids = match &ids.domain {
        Domain::Text(texts) => {
            let block = |block: usize| texts.subset(block * ID_BLOCK + 1..=rows.min((block + 1) * ID_BLOCK));
            let blocks = (0..rows.div_ceil(ID_BLOCK)).into_par_iter().with_min_len(at_once);
            blocks.map(|number| codec::encode_dictionary(&block(number))).collect::<Result<_>>()?
        }
        _ => {
            fields.push(entry(NUMBER_FIELD, false, ids)?);
            Vec::new()
        }
    };
    Contents { tables: vec![TableEntry { name: table.to_owned(), rows, ids, fields }], links: Vec::new() }.write()
}

impl Segment {
    /// Its table of contents and its footer, as they are stored.
    pub fn contents_bytes(&self) -> Result<Vec<u8>> {
        let start = self.contents.extents().map(|extent| extent.offset.saturating_add(extent.len)).max().unwrap_or(0);
        let len = self.size().checked_sub(start).ok_or_else(|| Error::damaged("the segment is cut short"))?;
        self.bytes.read(start, len as usize)
    }

    pub(crate) fn is_numbered(&self, table: &str) -> bool {
        self.table(table).is_some_and(|table| table.ids.is_empty())
    }

    /// The texts of all of a numbered table's IDs.
    pub(super) fn numbered_ids(&self, table: &TableEntry) -> Result<Arc<Column>> {
        cache::get_or_load(self.ids_key(table), || Ok(Column::single(ids_as_text(&self.numbers(table)?.coded()))))
    }

    pub(super) fn numbered_ids_of(&self, table: &TableEntry, rows: &[u32]) -> Result<Coded<'static>> {
        Ok(ids_as_text(&self.numbers(table)?.coded().gather(&rows.into())))
    }

    fn numbers(&self, table: &TableEntry) -> Result<Arc<Column>> {
        let numbers = self.field(&table.name, NUMBER_FIELD)?.filter(|numbers| numbers.vector.offsets.is_none());
        numbers.ok_or_else(|| Error::damaged("a table has no IDs"))
    }

    pub(crate) fn id_block(&self, table: &str, block: usize) -> Result<Arc<Dictionary>> {
        let found = self.table(table).and_then(|table| Some((table, *table.ids.get(block)?)));
        let (table, extent) = found.ok_or_else(|| Error::damaged("a table has the wrong number of IDs"))?;
        cache::get_or_load(self.key(extent), || self.decode_id_block(table, block))
    }

    pub(crate) fn uncached_field(&self, table: &str, name: &str) -> Result<Option<Arc<Column>>> {
        let field = self.field_entry(table, name);
        field.map(|field| self.decode_column(table, field.column, false).map(Arc::new)).transpose()
    }
}
