//! A set of row numbers, such as the rows of a run that have been deleted.

use std::ops::Range;

use serde::{Deserialize, Serialize};

/// One bit for each row up to the last member.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct RowSet {
    words: Vec<u64>,
}

impl RowSet {
    /// Returns whether the row is new to the set.
    pub fn insert(&mut self, row: u32) -> bool {
        let (word, is_new) = (row as usize / 64, !self.contains(row));
        if word >= self.words.len() {
            self.words.resize(word + 1, 0);
        }
        self.words[word] |= 1 << (row % 64);
        is_new
    }

    #[inline]
    pub fn contains(&self, row: u32) -> bool {
        self.words.get(row as usize / 64).is_some_and(|word| word >> (row % 64) & 1 == 1)
    }

    pub fn len(&self) -> usize {
        self.words.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn is_empty(&self) -> bool {
        self.words.iter().all(|&word| word == 0)
    }

    /// The members, ascending.
    pub fn iter(&self) -> impl Iterator<Item = u32> {
        self.within(0..self.words.len() * 64)
    }

    /// The members in a range, ascending.
    pub fn within(&self, rows: Range<usize>) -> impl Iterator<Item = u32> {
        let nonzero = |word: u64| Some(word).filter(|&word| word != 0);
        let members = move |(at, &word): (usize, &u64)| {
            let remainders = std::iter::successors(nonzero(word), move |word| nonzero(word & (word - 1)));
            remainders.map(move |word| at as u32 * 64 + word.trailing_zeros())
        };
        let words = self.words.iter().enumerate().take(rows.end.div_ceil(64)).skip(rows.start / 64);
        words.flat_map(members).filter(move |&row| rows.contains(&(row as usize)))
    }

    pub fn union_with(&mut self, other: &Self) {
        self.words.resize(self.words.len().max(other.words.len()), 0);
        self.words.iter_mut().zip(&other.words).for_each(|(own, other)| *own |= other);
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.words[..])
    }
}

impl Extend<u32> for RowSet {
    fn extend<I: IntoIterator<Item = u32>>(&mut self, rows: I) {
        for row in rows {
            self.insert(row);
        }
    }
}

impl FromIterator<u32> for RowSet {
    fn from_iter<I: IntoIterator<Item = u32>>(rows: I) -> Self {
        let mut set = Self::default();
        set.extend(rows);
        set
    }
}
