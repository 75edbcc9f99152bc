//! A block of JSON documents. The paths that queries ask for are turned into columns, like a table's fields.

mod extract;
mod lines;
mod path;

use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use parking_lot::Mutex;
use volans_shared::plan::DocumentPath;
use volans_shared::{Kind, Result};

use self::lines::{Members, Place};
use crate::cache::{self, Identity, Key, Weigh};
use crate::interner::Texts;
use crate::{Coded, Column, Domain, Ids, Ints, Source};

/// The documents in the order in which they were pushed, from row 1. Push them all before reading a path.
#[derive(Debug)]
pub struct Documents {
    ids: Vec<i64>,
    id_column: OnceLock<Arc<Column>>,
    texts: Texts,
    /// Known if the block was made of lines.
    members: Option<Members>,
    columns: ColumnCache,
}

/// Where a block's columns are kept.
#[derive(Debug)]
enum ColumnCache {
    InCache(Identity),
    /// By path, and whether it is the path's presence.
    InBlock(Mutex<HashMap<(DocumentPath, bool), Arc<Column>>>),
}

impl Documents {
    /// A block that later queries will read again. Its columns go to the cache.
    pub fn cacheable() -> Self {
        Self::new(ColumnCache::InCache(Identity::fresh()))
    }

    /// A block that is read now and then dropped, together with its columns.
    pub fn temporary() -> Self {
        Self::new(ColumnCache::InBlock(Mutex::default()))
    }

    fn new(columns: ColumnCache) -> Self {
        Self { ids: Vec::new(), id_column: OnceLock::new(), texts: Texts::default(), members: None, columns }
    }

    /// A passing block of text that has a JSON object on each line that is not blank. Ids count from 1.
    /// An error is the offset of the first bad line, and what is wrong with it.
    pub fn of_lines(text: &str) -> Result<Self, (usize, String)> {
        let (mut block, mut members, mut start) = (Self::temporary(), Members::default(), 0);
        block.texts.reserve(text.len());
        for end in memchr::memchr_iter(b'\n', text.as_bytes()).chain([text.len()]) {
            let line = text[start..end].trim_ascii();
            if !line.is_empty() {
                members.add(block.len() as u32, line).map_err(|cause| (start, cause))?;
                block.push(block.len() as i64 + 1, line);
            }
            start = end + 1;
        }
        Ok(Self { members: Some(members), ..block })
    }

    /// The text must be valid JSON, nested no deeper than serde_json reads.
    pub fn push(&mut self, id: i64, json: &str) {
        self.members = None;
        self.ids.push(id);
        self.texts.push(json.trim_ascii());
    }

    pub fn len(&self) -> usize {
        self.ids.len()
    }

    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    /// Each document's id and text.
    pub fn iter(&self) -> impl Iterator<Item = (i64, &str)> {
        self.ids.iter().copied().zip(self.texts.iter())
    }

    fn column(&self, path: &DocumentPath, is_presence: bool) -> Result<Option<Arc<Column>>> {
        let make = || if is_presence { Ok(self.extract_presence(path)) } else { self.extract(path) };
        let column = match &self.columns {
            ColumnCache::InCache(identity) => {
                cache::get_or_load(Key::Path(*identity, path.clone(), is_presence), make)?
            }
            ColumnCache::InBlock(columns) => {
                let key = (path.clone(), is_presence);
                let known = columns.lock().get(&key).cloned();
                let column = known.map_or_else(|| make().map(Arc::new), Ok)?;
                columns.lock().entry(key).or_insert(column).clone()
            }
        };
        Ok(Some(column))
    }

    fn extract(&self, path: &DocumentPath) -> Result<Column> {
        let indexed = |(key, rest): (&String, _)| Some((self.members.as_ref()?.places(key)?, rest));
        let find = |document: u32, text, keys| Some((document + 1, path::find(text, keys, path.arrays)?));
        match path.keys.split_first().and_then(indexed) {
            Some((places, rest)) => {
                let found = places.iter().filter_map(|&Place { document, start, end }| {
                    find(document, &self.texts.get(document)[start as usize..end as usize], rest)
                });
                extract::column(self.len(), found)
            }
            None => {
                let found =
                    (0..).zip(self.texts.iter()).filter_map(|(document, text)| find(document, text, &path.keys));
                extract::column(self.len(), found)
            }
        }
    }

    fn extract_presence(&self, path: &DocumentPath) -> Column {
        let found = self.texts.iter().map(|document| path::find(document, &path.keys, path.arrays).is_some());
        let codes: Vec<u8> = [false].into_iter().chain(found).map(u8::from).collect();
        let only_true = Ints { kind: Kind::Bool, base: 1, step: 1, len: 1 };
        Column::single(Coded { domain: Domain::Ints(only_true), codes: codes.into() })
    }
}

/// A block is one table, whatever it is called.
impl Source for Documents {
    fn rows(&self, _table: &str) -> usize {
        self.len()
    }

    fn ids(&self, _table: &str) -> Result<Ids> {
        let make = || {
            let rows: Vec<u32> = (1..=self.len() as u32).collect();
            Arc::new(Column::of_sets(self.len(), &rows, Domain::encode_ints(Kind::Int, &self.ids)))
        };
        Ok(Ids::Column(self.id_column.get_or_init(make).clone()))
    }

    fn path(&self, path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        self.column(path, false)
    }

    fn presence(&self, path: &DocumentPath) -> Result<Option<Arc<Column>>> {
        self.column(path, true)
    }

    fn document(&self, row: usize) -> Result<Option<(i64, &str)>> {
        Ok((1..=self.len()).contains(&row).then(|| (self.ids[row - 1], self.texts.get(row as u32 - 1))))
    }
}

impl Weigh for Documents {
    fn weight(&self) -> usize {
        self.texts.bytes() + size_of_val(&self.ids[..])
    }
}

#[cfg(test)]
mod tests;
