//! Numbering the combinations of some keys' codes, which is the heart of grouping.

use hashbrown::HashMap;
use rayon::prelude::*;
use volans_columns::spread::lists_at_once;
use volans_columns::{Code, Codes, kernels, with_codes};

/// Gives each combination a slot from 1, to index plain arrays with. Slot 0 is for rows that are filtered out.
#[derive(Debug)]
pub(crate) enum Slots {
    /// The codes are the digits of a number, so a slot is computed and not looked up. Holds each key's radix.
    Dense(Vec<u32>),
    /// One table for each key, which numbers the pairs of a slot of the keys before it and a code.
    Hashed(Vec<Level>),
}

#[derive(Debug, Default)]
pub(crate) struct Level {
    max_code: u64,
    slots: HashMap<(u32, u64), u32>,
    /// The pair of each slot from 1.
    pairs: Vec<(u32, u64)>,
}

impl Slots {
    /// For keys with these greatest codes. Dense arrays are used unless they would dwarf the rows that fill them.
    pub(crate) fn new(max_codes: impl Iterator<Item = u64> + Clone, rows: usize) -> Self {
        let most = (rows as u64 * 4).clamp(1 << 10, 1 << 24);
        let combinations = max_codes.clone().try_fold(1_u64, |product, max| product.checked_mul(max.checked_add(1)?));
        if combinations.is_some_and(|combinations| combinations <= most) {
            Self::Dense(max_codes.map(|max| max as u32 + 1).collect())
        } else {
            Self::Hashed(max_codes.map(|max_code| Level { max_code, ..Level::default() }).collect())
        }
    }

    pub(crate) fn is_dense(&self) -> bool {
        matches!(self, Self::Dense(_))
    }

    /// One more than the greatest slot so far.
    pub(crate) fn len(&self) -> usize {
        1 + match self {
            Self::Dense(radices) => radices.iter().product::<u32>() as usize,
            Self::Hashed(levels) => levels.last().map_or(0, |level| level.pairs.len()),
        }
    }

    pub(crate) fn bytes(&self) -> usize {
        match self {
            Self::Dense(_) => 0,
            Self::Hashed(levels) => levels.iter().map(|level| level.slots.capacity() * 48).sum(),
        }
    }

    /// The slot of each of `rows` rows, whose codes are in `keys`.
    pub(crate) fn assign(&mut self, keys: &[Codes<'_>], rows: usize) -> Vec<u32> {
        match self {
            Self::Dense(_) if keys.is_empty() => vec![1; rows],
            Self::Dense(radices) => dense(keys, radices),
            Self::Hashed(levels) => {
                let mut slots = vec![0; rows];
                for (key, level) in keys.iter().zip(levels) {
                    with_codes!(key, |codes| level.assign(&mut slots, codes));
                }
                slots
            }
        }
    }

    /// [`assign`](Self::assign) for each list of keys and its number of rows.
    pub(crate) fn assign_all(&mut self, lists: &[(Vec<Codes<'_>>, usize)]) -> Vec<Vec<u32>> {
        match self {
            Self::Dense(radices) if !radices.is_empty() => {
                let at_once = lists_at_once(lists.iter().map(|(_, rows)| *rows));
                lists.par_iter().with_min_len(at_once).map(|(keys, _)| dense(keys, radices)).collect()
            }
            _ => lists.iter().map(|(keys, rows)| self.assign(keys, *rows)).collect(),
        }
    }

    /// Like [`assign`](Self::assign) for one key or more, in narrower numbers where they fit.
    pub(crate) fn assign_narrow(&mut self, keys: &[Codes<'_>]) -> Codes<'static> {
        match self {
            Self::Dense(radices) if radices.iter().product::<u32>() <= u16::MAX.into() => {
                dense::<u16>(keys, radices).into()
            }
            _ => self.assign(keys, keys[0].len()).into(),
        }
    }

    /// Sorts `slots` by their codes, and gives each key's code for each of them. Dense ones must ascend already.
    pub(crate) fn keys(&self, slots: &mut Vec<u32>) -> Vec<Codes<'static>> {
        let levels = match self {
            Self::Dense(radices) => return digits(slots, radices),
            Self::Hashed(levels) => levels,
        };
        let mut parents = slots.clone();
        let step_up = |level: &Level| {
            let pairs = parents.iter_mut().map(|slot| {
                let (parent, code) = level.pairs[*slot as usize - 1];
                *slot = parent;
                code
            });
            pairs.collect::<Vec<u64>>()
        };
        let mut keys: Vec<Vec<u64>> = levels.iter().rev().map(step_up).collect();
        keys.reverse();
        let mut order: Vec<(u64, u32)> = keys[0].iter().copied().zip(0..).collect();
        let inner = |at: u32| keys[1..].iter().map(move |key| key[at as usize]);
        order.sort_unstable_by(|a, b| a.0.cmp(&b.0).then_with(|| inner(a.1).cmp(inner(b.1))));
        *slots = order.iter().map(|&(_, at)| slots[at as usize]).collect();
        let sorted = |(key, level): (&Vec<u64>, &Level)| {
            Codes::collect(level.max_code, order.iter().map(|&(_, at)| key[at as usize]))
        };
        keys.iter().zip(levels).map(sorted).collect()
    }

    /// Replaces each slot by its rank from 0 among those that occur. Returns how many do, and their codes.
    /// With no keys there is always one.
    pub(crate) fn renumber(&self, lists: &mut [&mut [u32]]) -> (usize, Vec<Codes<'static>>) {
        if matches!(self, Self::Dense(radices) if radices.is_empty()) {
            lists.iter_mut().for_each(|list| list.fill(0));
            return (1, Vec::new());
        }
        let mut occurs = vec![false; self.len()];
        lists.iter().for_each(|list| list.iter().for_each(|&slot| occurs[slot as usize] = true));
        let mut used = kernels::positions(&occurs);
        let keys = self.keys(&mut used);
        let rank_of = ranks(&used, self.len());
        let rank = |slots: &mut [u32]| slots.iter_mut().for_each(|slot| *slot = rank_of[*slot as usize]);
        let at_once = lists_at_once(lists.iter().map(|list| list.len()));
        lists.par_iter_mut().with_min_len(at_once).for_each(|list| rank(list));
        (used.len(), keys)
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

fn digits(slots: &[u32], radices: &[u32]) -> Vec<Codes<'static>> {
    let mut place: u32 = radices.iter().product();
    let digit = |&radix: &u32| {
        place /= radix;
        let numbers = slots.iter().map(|slot| slot - 1);
        match radices.len() {
            1 => Codes::collect(u64::from(radix - 1), numbers.map(u64::from)),
            _ => Codes::collect(u64::from(radix - 1), numbers.map(|number| u64::from(number / place % radix))),
        }
    };
    radices.iter().map(digit).collect()
}

impl Level {
    fn assign<C: Code>(&mut self, slots: &mut [u32], codes: &[C]) {
        for (slot, code) in slots.iter_mut().zip(codes) {
            *slot = *self.slots.entry((*slot, code.wide())).or_insert_with_key(|&pair| {
                self.pairs.push(pair);
                self.pairs.len() as u32
            });
        }
    }
}
