//! The term index of a domain. It is made when queries show a need for it, and then cached.

use std::sync::Arc;

use volans_shared::{Collation, text};

use crate::cache::{self, Key, Weigh};
use crate::interner::Interner;
use crate::{Codes, Column, Dictionary, Domain, Vector, kernels};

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
                cache::get_or_make(identity.map(Key::Terms), || Self::build(texts.iter(), identity.is_some()))
            }
            _ => Arc::new(Self::build((1..=domain.max_code()).map(|code| domain.value(code).to_string()), false)),
        }
    }

    /// `None` if one search is better served by reading the texts. Building takes as long as many such searches, so it
    /// is kept for a stored dictionary that is searched a second time.
    pub fn for_search(texts: &Arc<Dictionary>) -> Option<Arc<Self>> {
        let key = Key::Terms(texts.identity()?);
        cache::get(&key).or_else(|| texts.note_search().then(|| Self::of(&Domain::Text(texts.clone()))))
    }

    fn build(texts: impl Iterator<Item = impl AsRef<str>>, is_lasting: bool) -> Self {
        let mut interner = Interner::default();
        let (mut offsets, mut numbers) = (vec![0, 0], Vec::new());
        for value in texts {
            numbers.extend(text::terms(value.as_ref()).map(|term| interner.intern(&term)));
            offsets.push(numbers.len() as u32);
        }
        let (dictionary, code_of) = interner.texts.sorted(Collation::Folded);
        let dictionary = Arc::new(if is_lasting { dictionary.lasting() } else { dictionary });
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
