//! A block of JSON documents. The paths that queries ask for are turned into columns, like a table's fields.

mod scan;

use std::sync::{Arc, OnceLock};

use hashbrown::HashMap;
use parking_lot::Mutex;
use volans_shared::plan::DocumentPath;
use volans_shared::{Collation, Error, Kind, Result, Value};

use crate::cache::{self, Identity, Key, Weigh};
use crate::interner::{Interner, Texts};
use crate::{Coded, Column, Domain, Ids, Ints, Source};

/// The documents in the order in which they were pushed, from row 1. Push them all before reading a path.
#[derive(Debug)]
pub struct Documents {
    ids: Vec<i64>,
    id_column: OnceLock<Arc<Column>>,
    texts: Texts,
    columns: Keeping,
}

/// Where a block's columns are kept.
#[derive(Debug)]
enum Keeping {
    InCache(Identity),
    /// By path, and whether it is the path's presence.
    InBlock(Mutex<HashMap<(DocumentPath, bool), Arc<Column>>>),
}

impl Documents {
    /// A block that later queries will read again. Its columns go to the cache.
    pub fn lasting() -> Self {
        Self {
            ids: Vec::new(),
            id_column: OnceLock::new(),
            texts: Texts::default(),
            columns: Keeping::InCache(Identity::fresh()),
        }
    }

    /// A block that is read now and then dropped, together with its columns.
    pub fn passing() -> Self {
        Self {
            ids: Vec::new(),
            id_column: OnceLock::new(),
            texts: Texts::default(),
            columns: Keeping::InBlock(Mutex::default()),
        }
    }

    /// The text must be valid JSON, nested no deeper than serde_json reads.
    pub fn push(&mut self, id: i64, json: &str) {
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
            Keeping::InCache(identity) => cache::get_or_load(Key::Path(*identity, path.clone(), is_presence), make)?,
            Keeping::InBlock(columns) => {
                let key = (path.clone(), is_presence);
                let known = columns.lock().get(&key).cloned();
                let column = known.map_or_else(|| make().map(Arc::new), Ok)?;
                columns.lock().entry(key).or_insert(column).clone()
            }
        };
        Ok(Some(column))
    }

    /// Parses each different text once.
    fn extract(&self, path: &DocumentPath) -> Result<Column> {
        let mut interner = Interner::default();
        let mut numbers = vec![interner.intern("null")];
        for document in self.texts.iter() {
            numbers.push(scan::find(document, &path.keys, path.arrays).map_or(0, |found| interner.intern(&found)));
        }
        let values = interner.texts.iter().map(|text| Value::from_json(text.as_bytes())).collect::<Result<Vec<_>>>();
        let values = values.map_err(|error| Error::damaged(format!("a stored document holds {error}")))?;
        Ok(Column::single(Domain::encode(&values, Collation::Folded).gather(&numbers.into())))
    }

    fn extract_presence(&self, path: &DocumentPath) -> Column {
        let found = self.texts.iter().map(|document| scan::find(document, &path.keys, path.arrays).is_some());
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
mod tests {
    use volans_shared::plan::Arrays;

    use super::*;

    fn read(documents: &[&str], keys: &str, arrays: Arrays) -> Vec<String> {
        let mut block = Documents::passing();
        documents.iter().for_each(|document| block.push(1, document));
        let path = DocumentPath { keys: keys.split_terminator('.').map(str::to_owned).collect(), arrays };
        let (values, presence) = (block.path(&path).unwrap().unwrap(), block.presence(&path).unwrap().unwrap());
        let show =
            |row| if presence.coded().value(row).is_true() { values.coded().value(row).to_json() } else { "-".into() };
        (1..=documents.len()).map(show).collect()
    }

    #[test]
    fn paths_tell_null_from_missing() {
        let documents =
            [r#"{"x":"}\"", "a" : {"b":1}}"#, r#"{"\u0061":{"b":null}}"#, r#"{"a":7}"#, "[]", r#"{"a":{"b":"é"}}"#];
        assert_eq!(read(&documents, "a.b", Arrays::Index), ["1", "null", "-", "-", r#""é""#]);
    }

    #[test]
    fn arrays_are_indexed_or_spread() {
        let documents = [r#"{"a":[{"b":1},{"b":[2,null]},{},5]}"#];
        assert_eq!(read(&documents, "a.1.b", Arrays::Index), ["[2,null]"]);
        assert_eq!(read(&documents, "a.01.b", Arrays::Index), ["-"]);
        assert_eq!(read(&documents, "a.b", Arrays::Spread), ["[1,2]"]);
    }
}
