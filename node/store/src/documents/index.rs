//! Building, removing and walking indexes.

use std::collections::HashMap;

use volans_shared::plan::write::{Index, IndexKind, pointer};
use volans_shared::{Error, Result, Value};

use super::entry::{self, Entries, MISSING, NULL, Section};
use super::{Collection, ENTRIES, Rows, Spans, StoredIndex, Writer, directed, id_of};
use crate::{distrusting, fault};

const MAX_INDEXES: u8 = 64;

/// The ids that a walk over an index found. A document that is there under several members comes as often.
pub enum Walked {
    All(Vec<i64>),
    /// The first ones, and with the last of them all that tie with it.
    Leading(Vec<i64>),
    TooMany,
}

impl<T: Rows> Collection<T> {
    /// Walks the index that is at position `index` in the status, until it has `wanted` ids and has passed their ties.
    /// It gives up past `most`.
    pub fn walk(&self, index: usize, spans: &Spans, descending: bool, wanted: usize, most: usize) -> Result<Walked> {
        let number = self.header.indexes[index].number;
        let mut ids = Vec::new();
        let mut last_wanted = None;
        distrusting(|| {
            for span in directed(spans.0.iter(), descending) {
                for row in directed(self.range(&key(number, &span.start), &key(number, &span.end))?, descending) {
                    let (key, _) = row.map_err(fault)?;
                    let (id, rank) = (id_of(key.value())?, rank(key.value()));
                    if last_wanted.as_deref().is_some_and(|last| last != rank) {
                        return Ok(Walked::Leading(ids));
                    } else if ids.len() == most {
                        return Ok(Walked::TooMany);
                    }
                    ids.push(id);
                    if ids.len() == wanted {
                        last_wanted = Some(rank.to_vec());
                    }
                }
            }
            Ok(Walked::All(ids))
        })
    }

    /// The document that has this value in a unique index.
    pub(super) fn holder(&self, number: u8, value: &Value) -> Result<Option<i64>> {
        for section in [Section::Whole, Section::Converted] {
            let start = key(number, &entry::encode(section, value));
            if let Some(row) = self.range(&start, &[&start[..], &[u8::MAX]].concat())?.next() {
                return id_of(row.map_err(fault)?.0.value()).map(Some);
            }
        }
        Ok(None)
    }
}

impl Writer<'_> {
    pub fn add_index(&mut self, index: Index) -> Result<Result<()>> {
        if let Some(at) = self.find_index(&index.keys, index.kind) {
            let uniqueness = if index.unique { "is not unique" } else { "is unique" };
            let clash = format!("the index of this type on {} {uniqueness}: remove it first", pointer(&index.keys));
            return Ok(if self.header.indexes[at].index == index { Ok(()) } else { Err(Error::conflict(clash)) });
        }
        let is_free = |number: &u8| self.header.indexes.iter().all(|stored| stored.number != *number);
        let Some(number) = (0..MAX_INDEXES).find(is_free) else {
            return Ok(Err(Error::limit(format!("a collection may have at most {MAX_INDEXES} indexes"))));
        };
        let (mut keys, mut scalars) = (Vec::new(), 0);
        let (mut holders, mut duplicate) = (HashMap::new(), None);
        self.each_document(0..u64::MAX, |id, text| {
            let document = Value::from_json(text.as_bytes())?;
            if let Some(value) = entry::unique_value(&index, &document)
                && let Some(holder) = holders.insert(value.clone(), id)
            {
                duplicate
                    .get_or_insert_with(|| violation(&index, &value, holder).context(format_args!("document {id}")));
            }
            let entries = Entries::of(&index, &document);
            keys.extend(entries.all.iter().map(|entry| entry_key(number, entry, id)));
            scalars += entries.scalars;
            Ok(())
        })?;
        if let Some(refusal) = duplicate {
            return Ok(Err(refusal));
        }
        keys.sort_unstable();
        keys.iter().try_for_each(|key| self.put(key, &[]))?;
        self.header.indexes.push(StoredIndex { index, number, scalars });
        self.save_header().map(Ok)
    }

    pub fn remove_index(&mut self, keys: &[String], kind: IndexKind) -> Result<Result<()>> {
        let Some(at) = self.find_index(keys, kind) else {
            return Ok(Err(Error::not_found(format!("there is no index of this type on {}", pointer(keys)))));
        };
        let number = self.header.indexes.remove(at).number;
        self.rows.retain_in(&key(number, &[])[..]..&key(number + 1, &[])[..], |_, _| false).map_err(fault)?;
        self.save_header().map(Ok)
    }

    fn find_index(&self, keys: &[String], kind: IndexKind) -> Option<usize> {
        self.header.indexes.iter().position(|stored| stored.index.keys == keys && stored.index.kind == kind)
    }

    /// Brings every index up to date with one document.
    pub(super) fn reindex(&mut self, id: i64, old: Option<&str>, new: Option<&str>) -> Result<()> {
        if self.header.indexes.is_empty() {
            return Ok(());
        }
        let parse = |text: Option<&str>| text.map(|text| Value::from_json(text.as_bytes())).transpose();
        let documents = [parse(old)?, parse(new)?];
        for StoredIndex { index, number, scalars } in &mut self.header.indexes {
            let entries = |document: &Option<Value>| document.as_ref().map(|document| Entries::of(index, document));
            let [old, new] = documents.each_ref().map(|document| entries(document).unwrap_or_default());
            *scalars = *scalars + new.scalars - old.scalars;
            for entry in old.all.iter().filter(|entry| new.all.binary_search(entry).is_err()) {
                self.rows.remove(&entry_key(*number, entry, id)[..]).map_err(fault)?;
            }
            for entry in new.all.iter().filter(|entry| old.all.binary_search(entry).is_err()) {
                self.rows.insert(&entry_key(*number, entry, id)[..], &[][..]).map_err(fault)?;
            }
        }
        Ok(())
    }
}

pub(super) fn violation(index: &Index, value: &Value, holder: i64) -> Error {
    let shown: String = value.to_json().chars().take(100).collect();
    Error::conflict(format!("the unique index on {} already has {shown}, for document {holder}", pointer(&index.keys)))
}

fn key(number: u8, entry: &[u8]) -> Vec<u8> {
    [&[ENTRIES, number], entry].concat()
}

fn entry_key(number: u8, entry: &[u8], id: i64) -> Vec<u8> {
    [&[ENTRIES, number], entry, &id.to_be_bytes()].concat()
}

/// The part of a key by which documents tie in a sort, where missing and null are one.
fn rank(key: &[u8]) -> &[u8] {
    match key.get(2..key.len().saturating_sub(8)) {
        Some([MISSING]) | None => &[NULL],
        Some(entry) => entry,
    }
}
