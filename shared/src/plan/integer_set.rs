//! Large sets of integers, such as the keys that one side of a join hands to the scan of the other.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// A bitmap is kept up to this many bits for each member. At that size it is four times the sorted list, and still
/// much quicker to test.
const BITS_PER_MEMBER: u64 = 256;
/// A bitmap of this many bits is small however few members it has.
const SMALL_BITMAP: u64 = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum IntegerSet {
    /// Bit `i % 64` of word `i / 64` stands for `first + i`.
    Bitmap { first: i64, bits: Vec<u64> },
    /// Ascending.
    Sorted(Vec<i64>),
}

impl IntegerSet {
    pub fn new(first: i64, bits: Vec<u64>) -> Self {
        Self::Bitmap { first, bits }
    }

    /// Of members in any order, which may repeat.
    pub fn of(members: &[i64]) -> Self {
        let (Some(&first), Some(&last)) = (members.iter().min(), members.iter().max()) else {
            return Self::Sorted(Vec::new());
        };
        let span = last.abs_diff(first);
        if span > SMALL_BITMAP.max(members.len() as u64 * BITS_PER_MEMBER) {
            let mut sorted = members.to_vec();
            sorted.sort_unstable();
            sorted.dedup();
            return Self::Sorted(sorted);
        }
        let mut bits = vec![0; (span / 64 + 1) as usize];
        for offset in members.iter().map(|member| member.abs_diff(first)) {
            bits[(offset / 64) as usize] |= 1 << (offset % 64);
        }
        Self::Bitmap { first, bits }
    }

    pub fn contains(&self, number: i64) -> bool {
        self.within(number..=number).next().is_some()
    }

    /// The members in a range, ascending.
    pub fn within(&self, range: RangeInclusive<i64>) -> Box<dyn Iterator<Item = i64> + '_> {
        let (low, high) = range.into_inner();
        match self {
            Self::Sorted(sorted) => {
                let from_low = &sorted[sorted.partition_point(|&member| member < low)..];
                Box::new(from_low.iter().copied().take_while(move |&member| member <= high))
            }
            Self::Bitmap { first, bits } => {
                let word_of = |number: i64| (number.max(*first).abs_diff(*first) / 64) as usize;
                let words = bits.iter().enumerate().take(word_of(high) + 1).skip(word_of(low));
                let offsets = words.flat_map(|(at, &word)| set_bits(word).map(move |bit| at as u64 * 64 + bit));
                let members = offsets.map_while(|offset| first.checked_add_unsigned(offset));
                Box::new(members.filter(move |member| (low..=high).contains(member)))
            }
        }
    }
}

fn set_bits(word: u64) -> impl Iterator<Item = u64> {
    let nonzero = |word: u64| Some(word).filter(|&word| word != 0);
    std::iter::successors(nonzero(word), move |word| nonzero(word & (word - 1)))
        .map(|word| word.trailing_zeros().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_hold_just_their_members() {
        for members in [&[-70, -1, 0, 63, 64, 500][..], &[i64::MIN, -1, 64, i64::MAX], &[i64::MAX], &[]] {
            let set = IntegerSet::of(members);
            assert_eq!(set.within(i64::MIN..=i64::MAX).collect::<Vec<_>>(), members);
            for number in (-200..600).chain([i64::MIN, i64::MAX]) {
                assert_eq!(set.contains(number), members.contains(&number), "{number} in {members:?}");
            }
        }
    }
}
