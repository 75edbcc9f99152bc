//! Saves in-memory state as rows of a redb table, writing only the rows that differ from what was saved before.

use std::borrow::Borrow;

use imbl::OrdMap;
use imbl::ordmap::DiffItem;
use serde::Serialize;
use volans_shared::Result;
use volans_shared::wire::Format;
use volans_store::redb::{ReadTransaction, Table, TableDefinition, WriteTransaction};
use volans_store::{fault, read_rows};

pub(crate) struct RowWriter<'a> {
    table: Table<'a, &'static [u8], &'static [u8]>,
    format: Format,
}

impl<'a> RowWriter<'a> {
    pub(crate) fn open(transaction: &'a WriteTransaction, table: &str, format: Format) -> Result<Self> {
        Ok(Self { table: transaction.open_table(TableDefinition::new(table)).map_err(fault)?, format })
    }

    pub(crate) fn put(&mut self, key: &[u8], value: &impl Serialize) -> Result<()> {
        self.put_encoded(key, &self.format.encode(value)?)
    }

    pub(crate) fn put_encoded(&mut self, key: &[u8], value: &[u8]) -> Result<()> {
        self.table.insert(key, value).map(drop).map_err(fault)
    }

    /// True if there was such a row.
    pub(crate) fn remove(&mut self, key: &[u8]) -> Result<bool> {
        self.table.remove(key).map(|old| old.is_some()).map_err(fault)
    }

    /// Saves one value as one row.
    pub(crate) fn save<T: Serialize + PartialEq>(&mut self, key: &[u8], old: T, new: T) -> Result<()> {
        if old == new { Ok(()) } else { self.put(key, &new) }
    }

    /// Saves a map as one row for each entry.
    pub(crate) fn save_map<K: Ord, V: Serialize + PartialEq, R: Borrow<[u8]>>(
        &mut self,
        row_key: impl Fn(&K) -> R,
        old: &OrdMap<K, V>,
        new: &OrdMap<K, V>,
    ) -> Result<()> {
        changes(old, new).try_for_each(|(key, _, value)| match value {
            Some(value) => self.put(row_key(key).borrow(), value),
            None => self.remove(row_key(key).borrow()).map(drop),
        })
    }
}

/// Each key whose value differs, with its old and new value. If one map is a changed clone of the other, this takes
/// time in proportion to the changes and not to the maps.
pub(crate) fn changes<'a, K: Ord, V: PartialEq>(
    old: &'a OrdMap<K, V>,
    new: &'a OrdMap<K, V>,
) -> impl Iterator<Item = (&'a K, Option<&'a V>, Option<&'a V>)> {
    old.diff(new).map(|change| match change {
        DiffItem::Add(key, new) => (key, None, Some(new)),
        DiffItem::Update { old: (_, old), new: (key, new) } => (key, Some(old), Some(new)),
        DiffItem::Remove(key, old) => (key, Some(old), None),
    })
}

/// Visits the rows of a table in the order of their keys.
pub(crate) fn for_each_row(
    transaction: &ReadTransaction,
    table: &str,
    mut visit: impl FnMut(&[u8], &[u8]) -> Result<()>,
) -> Result<()> {
    read_rows(transaction, table, |run| run.rows.iter().try_for_each(|(key, value)| visit(key, value)))
}
