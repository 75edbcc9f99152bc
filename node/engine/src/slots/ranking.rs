//! Numbering the keys of several lists together, in the order of the keys.

use rayon::prelude::*;
use volans_columns::spread::lists_at_once;
use volans_columns::{Codes, kernels};

use super::hashing::Words;
use super::{Packing, Slots, ranks};

/// The distinct combinations of keys in some lists of rows.
pub(crate) struct Ranking {
    pub(crate) len: usize,
    /// Each key's code for each combination, ascending.
    pub(crate) keys: Vec<Codes<'static>>,
    /// For each list, the position of each row's combination.
    pub(crate) ranks: Vec<Vec<u32>>,
}

impl Ranking {
    /// Each list has its keys and its number of rows. With no keys there is always one combination.
    pub(crate) fn new(max_codes: impl Iterator<Item = u64> + Clone, lists: &[(Vec<Codes<'_>>, usize)]) -> Self {
        let at_once = lists_at_once(lists.iter().map(|(_, rows)| *rows));
        let mut slots = Slots::new(max_codes, lists.iter().map(|(_, rows)| rows).sum());
        let mut assigned: Vec<Vec<u32>> = match &slots {
            Slots::Dense(radices) if radices.is_empty() => {
                return Self {
                    len: 1,
                    keys: Vec::new(),
                    ranks: lists.iter().map(|(_, rows)| vec![0; *rows]).collect(),
                };
            }
            Slots::Dense(radices) => {
                lists.par_iter().with_min_len(at_once).map(|(keys, _)| super::dense(keys, radices)).collect()
            }
            Slots::Hashed(packing, _) => {
                let words: Vec<Words> =
                    lists.par_iter().with_min_len(at_once).map(|(keys, _)| packing.pack(keys)).collect();
                match packing.width() {
                    1 if words.iter().all(|words| words[0].is_sorted()) => {
                        return Self::by_merging::<1>(packing, &words);
                    }
                    2 if words.iter().all(|words| words[0].is_sorted()) => {
                        return Self::by_merging::<2>(packing, &words);
                    }
                    _ => words.iter().map(|words| slots.assign_packed(words)).collect(),
                }
            }
        };
        let mut occurs = vec![false; slots.len()];
        assigned.iter().for_each(|list| list.iter().for_each(|&slot| occurs[slot as usize] = true));
        let mut used = kernels::positions(&occurs);
        let keys = slots.keys(&mut used);
        let rank_of = ranks(&used, slots.len());
        assigned.par_iter_mut().with_min_len(at_once).for_each(|list| *list = kernels::gather(&rank_of, list));
        Self { len: used.len(), keys, ranks: assigned }
    }

    /// Tables of groups are sorted already, and a stable sort merges such runs on all cores.
    fn by_merging<const WIDTH: usize>(packing: &Packing, lists: &[Words]) -> Self {
        let keys =
            lists.iter().flat_map(|words| (0..words[0].len()).map(|row| std::array::from_fn(|at| words[at][row])));
        let mut rows: Vec<([u64; WIDTH], u32)> = keys.zip(0..).collect();
        rows.par_sort_by_key(|(key, _)| *key);
        let (mut distinct, mut all_ranks) = (Vec::with_capacity(rows.len()), vec![0; rows.len()]);
        for (key, row) in rows {
            if distinct.last() != Some(&key) {
                distinct.push(key);
            }
            all_ranks[row as usize] = distinct.len() as u32 - 1;
        }
        let mut rest = &all_ranks[..];
        Self {
            len: distinct.len(),
            keys: (0..packing.keys()).map(|key| packing.unpack(key, &distinct, |words, at| words[at])).collect(),
            ranks: lists.iter().map(|words| rest.split_off(..words[0].len()).unwrap_or_default().to_vec()).collect(),
        }
    }
}
