//! Storing and deleting documents. All that could refuse a write is checked before any row changes, since the
//! transaction is shared with other writes and cannot be rolled back for one.

use std::collections::HashMap;

use volans_shared::plan::write::JsonText;
use volans_shared::{Error, Result, Value};

use super::{Block, DOCUMENTS, Writer, checksum, entry, id_key, index, text_of};
use crate::fault;

pub struct Change {
    /// Positive.
    pub id: i64,
    /// `None` deletes the document.
    pub document: Option<JsonText>,
}

impl Writer<'_> {
    /// Makes all of the changes, or none. No id may come twice.
    pub fn change(&mut self, mut changes: Vec<Change>) -> Result<Result<()>> {
        changes.sort_unstable_by_key(|change| change.id);
        if let Some(refusal) = self.first_duplicate(&changes)? {
            return Ok(Err(refusal));
        }
        self.header.version += 1;
        let mut rest = &changes[..];
        while let Some(first) = rest.first() {
            let mut block = self.block_of(first.id)?;
            let inside;
            (inside, rest) = rest.split_at(rest.partition_point(|change| change.id.cast_unsigned() < block.ids.end));
            inside.iter().try_for_each(|change| self.store(change, &mut block))?;
            self.save_block(block)?;
        }
        self.save_header().map(Ok)
    }

    /// Judges the collection as it would be after all of the changes, so that documents may exchange values.
    fn first_duplicate(&self, changes: &[Change]) -> Result<Option<Error>> {
        let unique: Vec<_> = self.header.indexes.iter().filter(|stored| stored.index.unique).collect();
        if unique.is_empty() {
            return Ok(None);
        }
        let is_untouched = |id: &i64| changes.binary_search_by_key(id, |change| change.id).is_err();
        let mut claimed = HashMap::new();
        for Change { id, document } in changes {
            let Some(document) = document else { continue };
            let document = Value::from_json(document.as_str().as_bytes())?;
            for stored in &unique {
                let Some(value) = entry::unique_value(&stored.index, &document) else { continue };
                let holder = self.holder(stored.number, &value)?.filter(is_untouched);
                if let Some(holder) = holder.or_else(|| claimed.insert((stored.number, value.clone()), *id)) {
                    return Ok(Some(index::violation(&stored.index, &value, holder)));
                }
            }
        }
        Ok(None)
    }

    fn store(&mut self, change: &Change, block: &mut Block) -> Result<()> {
        let (id, new) = (change.id, change.document.as_ref().map(JsonText::as_str));
        let key = id_key(DOCUMENTS, id.cast_unsigned());
        let old = match new.map(str::as_bytes) {
            Some(text) => self.rows.insert(&key[..], &[&checksum(id, text), text].concat()[..]),
            None => self.rows.remove(&key[..]),
        };
        let old = old.map_err(fault)?.map(|row| text_of(id, row.value()).map(str::to_owned)).transpose()?;
        let old = old.as_deref();
        for (documents, bytes) in
            [(&mut block.documents, &mut block.bytes), (&mut self.header.documents, &mut self.header.bytes)]
        {
            *documents = *documents + u64::from(new.is_some()) - u64::from(old.is_some());
            *bytes = *bytes + new.map_or(0, str::len) as u64 - old.map_or(0, str::len) as u64;
        }
        self.header.last_id = self.header.last_id.max(id);
        self.reindex(id, old, new)
    }
}
