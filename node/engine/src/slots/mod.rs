//! Numbering the combinations of some keys' codes, which is the heart of grouping.

mod hashing;
mod places;
mod ranking;

use rayon::prelude::*;
use volans_columns::{Code, Codes, kernels, with_codes};

pub(crate) use self::hashing::{KeyTable, Packing, Partitioned, Words, mix};
pub(crate) use self::places::Places;
pub(crate) use self::ranking::Ranking;

const MOST_DENSE: u64 = 1 << 24;

/// Gives each combination a slot from 1, to index plain arrays with. Slot 0 is for rows that are filtered out.
#[derive(Debug)]
pub(crate) enum Slots {
    /// The codes are the digits of a number, so a slot is computed and not looked up. Holds each key's radix.
    Dense(Vec<u32>),
    Hashed(Packing, KeyTable),
}

impl Slots {
    /// For keys with these greatest codes. Dense arrays are used unless they would dwarf the rows that fill them.
    pub(crate) fn new(max_codes: impl Iterator<Item = u64> + Clone, rows: usize) -> Self {
        Self::dense_up_to(max_codes, (rows as u64 * 4).clamp(1 << 10, MOST_DENSE))
    }

    pub(crate) fn dense_up_to(max_codes: impl Iterator<Item = u64> + Clone, most: u64) -> Self {
        if combinations(max_codes.clone()) <= most.min(MOST_DENSE) {
            return Self::Dense(max_codes.map(|max| max as u32 + 1).collect());
        }
        let packing = Packing::new(max_codes);
        let table = KeyTable::new(packing.width());
        Self::Hashed(packing, table)
    }

    pub(crate) fn is_dense(&self) -> bool {
        matches!(self, Self::Dense(_))
    }

    /// One more than the greatest slot so far.
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Dense(radices) => 1 + radices.iter().product::<u32>() as usize,
            Self::Hashed(_, table) => table.len(),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Dense(_) => 0,
            Self::Hashed(_, table) => table.bytes(),
        }
    }

    /// The slot of each of `rows` rows, whose codes are in `keys`.
    pub(crate) fn assign(&mut self, keys: &[Codes<'_>], rows: usize) -> Vec<u32> {
        match self {
            Self::Dense(_) if keys.is_empty() => vec![1; rows],
            Self::Dense(radices) => dense(keys, radices),
            Self::Hashed(packing, table) => table.assign(&packing.pack(keys)),
        }
    }

    /// The slot of each row of a hashed numbering, whose keys are packed already.
    pub(crate) fn assign_packed(&mut self, words: &Words) -> Vec<u32> {
        match self {
            Self::Hashed(_, table) => table.assign(words),
            Self::Dense(_) => Vec::new(),
        }
    }

    /// Like [`assign`](Self::assign) for one key or more, in narrower numbers where they fit.
    fn assign_narrow(&mut self, keys: &[Codes<'_>]) -> Codes<'static> {
        match self {
            Self::Dense(radices) if radices.iter().product::<u32>() <= u16::MAX.into() => {
                dense::<u16>(keys, radices).into()
            }
            _ => self.assign(keys, keys[0].len()).into(),
        }
    }

    /// Takes in the combinations of a numbering of the same keys. Returns the new slot of each of its slots, from 0,
    /// unless they all stay as they are.
    pub(crate) fn absorb(&mut self, other: &Self) -> Option<Vec<u32>> {
        let (Self::Hashed(_, table), Self::Hashed(_, other)) = (self, other) else { return None };
        Some([vec![0], table.assign(&other.words())].concat())
    }

    /// One key's code for each of `slots`.
    pub(crate) fn codes(&self, key: usize, slots: &[u32]) -> Codes<'static> {
        match self {
            Self::Hashed(packing, table) => table.codes(packing, key, slots),
            Self::Dense(radices) => {
                let (radix, place) = (radices[key], radices[key + 1..].iter().product::<u32>());
                let numbers = slots.iter().map(|slot| slot - 1);
                match radices.len() {
                    1 => Codes::collect(u64::from(radix - 1), numbers.map(u64::from)),
                    _ => Codes::collect(u64::from(radix - 1), numbers.map(|number| u64::from(number / place % radix))),
                }
            }
        }
    }

    /// Sorts `slots` by their codes, and gives each key's code for each of them. Dense ones must ascend already.
    pub(crate) fn keys(&self, slots: &mut [u32]) -> Vec<Codes<'static>> {
        let keys = match self {
            Self::Dense(radices) => radices.len(),
            Self::Hashed(packing, table) => {
                let mut order: Vec<(u64, u32)> = slots.iter().map(|&slot| (table.key(slot)[0], slot)).collect();
                order.par_sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| table.key(a.1).cmp(table.key(b.1))));
                slots.iter_mut().zip(order).for_each(|(place, (_, slot))| *place = slot);
                packing.keys()
            }
        };
        (0..keys).map(|key| self.codes(key, slots)).collect()
    }
}

/// For each of `len` slots, its position in `used`.
pub(crate) fn ranks(used: &[u32], len: usize) -> Vec<u32> {
    let mut rank_of = vec![0; len];
    (0..).zip(used).for_each(|(rank, &slot)| rank_of[slot as usize] = rank);
    rank_of
}

fn dense<N: Code>(keys: &[Codes<'_>], radices: &[u32]) -> Vec<N> {
    let place = |key: usize| radices[key + 1..].iter().product();
    let mut slots = with_codes!(&keys[0], |codes| kernels::scale(codes, place(0), 1));
    for (at, key) in keys.iter().enumerate().skip(1) {
        with_codes!(key, |codes| kernels::add_scaled(&mut slots, codes, place(at)));
    }
    slots
}

/// How many combinations the keys' codes have, null included. It saturates.
pub(crate) fn combinations(max_codes: impl Iterator<Item = u64>) -> u64 {
    max_codes.fold(1, |product, max| product.saturating_mul(max.saturating_add(1)))
}
