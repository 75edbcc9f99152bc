//! The term index of a domain. It is made when queries show a need for it, and is then cached and stored
//! beside its segment. Writes do not pay for it, since most columns are never searched.
//!
//! A stored index is the versioned bincode of its two [columns](crate::codec), followed by their CRC-32.

use std::sync::Arc;

use serde_bytes::ByteBuf;
use volans_shared::wire::Format;
use volans_shared::{Collation, text};

use crate::cache::{self, Key, Weigh};
use crate::interner::Interner;
use crate::{Codes, Column, DerivedFiles, Dictionary, Domain, Ints, Vector, codec, kernels};

const FORMAT: Format = Format { name: "a term index", version: 2 };
/// The index of fewer texts is built in less time than a file takes to write.
const FEWEST_TEXTS_STORED: usize = 1000;

#[derive(Debug)]
pub struct TermIndex {
    /// All terms. They are in lower case, so that both collations agree on their order.
    pub dictionary: Arc<Dictionary>,
    /// The terms of each value. Its rows are the domain's codes.
    pub terms: Arc<Column>,
    /// The values that have each term. Its rows are the terms' codes.
    pub postings: Vector<'static>,
}

impl TermIndex {
    /// The domain must be small enough to list.
    pub fn of(domain: &Domain) -> Arc<Self> {
        match domain {
            Domain::Text(texts) => {
                let identity = texts.identity();
                let build = || {
                    let index = Self::build(texts.iter(), identity.is_some());
                    TermFile::of(texts).and_then(|file| file.write(&index, texts));
                    index
                };
                Self::existing(texts).unwrap_or_else(|| cache::get_or_make(identity.map(Key::Terms), build))
            }
            _ => Arc::new(Self::build((1..=domain.max_code()).map(|code| domain.value(code).to_string()), false)),
        }
    }

    /// `None` if one search is better served by reading the texts. Building takes as long as many such searches, so it
    /// is kept for a stored dictionary that is searched a second time.
    pub fn for_search(texts: &Arc<Dictionary>) -> Option<Arc<Self>> {
        texts.identity()?;
        Self::existing(texts).or_else(|| texts.note_search().then(|| Self::of(&Domain::Text(texts.clone()))))
    }

    fn existing(texts: &Dictionary) -> Option<Arc<Self>> {
        let key = Key::Terms(texts.identity()?);
        cache::get(&key).or_else(|| Some(cache::insert(key, TermFile::of(texts)?.read(texts)?)))
    }

    fn build(texts: impl Iterator<Item = impl AsRef<str>>, is_cacheable: bool) -> Self {
        let mut interner = Interner::default();
        let (mut offsets, mut numbers) = (vec![0, 0], Vec::new());
        for value in texts {
            numbers.extend(text::terms(value.as_ref()).map(|term| interner.intern(&term)));
            offsets.push(numbers.len() as u32);
        }
        let (dictionary, code_of) = interner.texts.sorted(Collation::Folded);
        let dictionary = Arc::new(if is_cacheable { dictionary.cacheable() } else { dictionary });
        let codes = Codes::from(kernels::gather(&code_of, &numbers)).narrowed(dictionary.len() as u64);
        let terms = Vector::lists(offsets, codes).into_sets();
        let postings = terms.invert(dictionary.len());
        Self { terms: Arc::new(Column::new(Domain::Text(dictionary.clone()), terms)), dictionary, postings }
    }
}

impl Weigh for TermIndex {
    fn weight(&self) -> usize {
        self.terms.weight() + self.postings.bytes()
    }
}

/// Where the index of a stored dictionary is kept.
pub(crate) struct TermFile {
    files: Arc<dyn DerivedFiles>,
    name: String,
}

impl TermFile {
    pub(crate) fn assign(texts: &Dictionary, files: Arc<dyn DerivedFiles>, name: String) {
        if let Some(identity) = texts.identity().filter(|_| texts.len() >= FEWEST_TEXTS_STORED) {
            cache::insert(Key::TermFile(identity), Self { files, name });
        }
    }

    fn of(texts: &Dictionary) -> Option<Arc<Self>> {
        cache::get(&Key::TermFile(texts.identity()?))
    }

    fn write(&self, index: &TermIndex, texts: &Dictionary) -> Option<()> {
        let postings = Column::new(Domain::Ints(Ints::counting(texts.len() as u64)), index.postings.clone());
        let encode = |column| codec::encode_column(column).map(ByteBuf::from).ok();
        let mut bytes = FORMAT.encode(&(encode(&index.terms)?, encode(&postings)?)).ok()?;
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        self.files.write(&self.name, &bytes);
        Some(())
    }

    /// `None` if there is no such file, or none that can be used.
    fn read(&self, texts: &Dictionary) -> Option<TermIndex> {
        let bytes = self.files.read(&self.name)?;
        let (body, _) = bytes.split_last_chunk().filter(|(body, sum)| crc32fast::hash(body).to_le_bytes() == **sum)?;
        let (terms, postings): (ByteBuf, ByteBuf) = FORMAT.decode(body).ok()?;
        let terms = codec::decode_column(&terms, texts.len(), true).ok()?;
        let Domain::Text(dictionary) = terms.domain.clone() else { return None };
        let postings = codec::decode_column(&postings, dictionary.len(), false).ok()?;
        let fits = postings.domain.max_code() == texts.len() as u64;
        fits.then(|| TermIndex { dictionary, terms: Arc::new(terms), postings: postings.vector })
    }
}

impl Weigh for TermFile {
    fn weight(&self) -> usize {
        self.name.len()
    }
}

#[cfg(test)]
mod tests {
    use parking_lot::Mutex;

    use super::*;

    impl DerivedFiles for Mutex<Vec<u8>> {
        fn read(&self, _: &str) -> Option<Vec<u8>> {
            Some(self.lock().clone())
        }

        fn write(&self, _: &str, bytes: &[u8]) {
            *self.lock() = bytes.to_vec();
        }
    }

    #[test]
    fn a_stored_index_serves_the_first_search_after_a_restart_unless_it_is_damaged() {
        let file = Arc::new(Mutex::new(Vec::new()));
        let open = || {
            let mut texts = Dictionary::new(Collation::Folded);
            (0..FEWEST_TEXTS_STORED).for_each(|number| texts.push(&format!("{number:04} word{}", number % 7)));
            let texts = Arc::new(texts.cacheable());
            TermFile::assign(&texts, file.clone(), String::new());
            texts
        };
        let texts = open();
        assert!(TermIndex::for_search(&texts).is_none());
        let built = TermIndex::for_search(&texts).unwrap();
        let read = TermIndex::for_search(&open()).unwrap();
        assert!(read.dictionary.iter().eq(built.dictionary.iter()));
        assert!(read.postings == built.postings && read.terms.vector == built.terms.vector);
        file.lock()[40] ^= 1;
        assert!(TermIndex::for_search(&open()).is_none());
    }
}
