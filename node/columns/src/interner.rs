//! Numbers texts in the order in which they are first seen.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use volans_shared::Collation;

use crate::{Coded, Codes, Dictionary, Domain};

/// Texts end to end, each known by its number from 0.
#[derive(Debug, Default)]
pub(crate) struct Texts {
    text: String,
    ends: Vec<usize>,
}

impl Texts {
    pub(crate) fn reserve(&mut self, bytes: usize) {
        self.text.reserve(bytes);
    }

    #[inline]
    pub(crate) fn push(&mut self, text: &str) -> u32 {
        self.text.push_str(text);
        self.ends.push(self.text.len());
        self.ends.len() as u32 - 1
    }

    #[inline]
    pub(crate) fn get(&self, number: u32) -> &str {
        let start = number.checked_sub(1).map_or(0, |before| self.ends[before as usize]);
        &self.text[start..self.ends[number as usize]]
    }

    pub(crate) fn bytes(&self) -> usize {
        self.text.len() + size_of_val(&self.ends[..])
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.ends.len()
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &str> {
        [0].iter().chain(&self.ends).zip(&self.ends).map(|(&start, &end)| &self.text[start..end])
    }

    /// The dictionary, and the code of each number.
    pub(crate) fn sorted(&self, collation: Collation) -> (Dictionary, Vec<u32>) {
        Dictionary::build(&self.iter().collect::<Vec<_>>(), collation)
    }
}

/// Gives equal texts one number.
#[derive(Debug, Default)]
pub struct Interner {
    pub(crate) texts: Texts,
    /// Each text's head and number. The head alone tells short texts apart, with no look at `texts`.
    numbers: HashTable<(u64, u32)>,
    hasher: RandomState,
}

/// Texts up to this long are whole in their head.
const SHORT: usize = 7;

impl Interner {
    /// Codes for the texts that have these numbers.
    pub fn encode(&self, numbers: Vec<u32>, collation: Collation) -> Coded<'static> {
        let (dictionary, code_of) = self.texts.sorted(collation);
        let codes = Codes::from(code_of).narrowed(dictionary.len() as u64).gather(&numbers.into());
        Coded { domain: Domain::Text(Arc::new(dictionary)), codes }
    }

    /// The text's number, from 0.
    #[inline]
    pub fn intern(&mut self, text: &str) -> u32 {
        let Self { texts, numbers, hasher } = self;
        let bytes = text.as_bytes();
        let is_short = bytes.len() <= SHORT;
        // A short text's head is its bytes under a marker bit; a long one's is its hash, with the top bit set.
        let head = match is_short {
            true => bytes.iter().fold(1, |head, &byte| head << 8 | u64::from(byte)),
            false => hasher.hash_one(bytes) | 1 << 63,
        };
        let hash = hasher.hash_one(head);
        let is_same = |&(other, number): &(u64, u32)| other == head && (is_short || texts.get(number) == text);
        if let Some(&(_, number)) = numbers.find(hash, is_same) {
            return number;
        }
        let number = texts.push(text);
        numbers.insert_unique(hash, (head, number), |(head, _)| hasher.hash_one(head));
        number
    }
}
