//! Exact counts of distinct values: by a bitmap for each group where that is small, and else by hashing pairs.

use std::sync::OnceLock;

use rayon::prelude::*;
use volans_columns::{Array, Code, Codes, Vector, kernels, with_codes};
use volans_shared::Result;

use super::super::numbering::Numbering;
use super::pairs::{PairBatch, Pairs, list_column};
use super::{Accumulator, Merge, Statistic, count_column, slots_of_codes, together};
use crate::run::BATCH_ROWS;
use crate::slots::{KeyTable, Packing, Partitioned, Places, Words};

/// A bit for each code, for each slot of a dense table. Null has one too, which is never counted.
pub(super) struct DistinctBits {
    input: usize,
    values: Numbering,
    words_per_slot: usize,
    bits: Vec<u64>,
}

impl DistinctBits {
    /// Whether the bitmaps are smaller than the pairs would be.
    pub(super) fn suits(slots: usize, max_code: u64, rows: usize) -> bool {
        (max_code / 64 + 1).saturating_mul(slots as u64) <= (rows as u64 / 2).clamp(1 << 12, 1 << 23)
    }

    pub(super) fn new(input: usize, values: Numbering) -> Self {
        Self { input, words_per_slot: values.max_code() as usize / 64 + 1, values, bits: Vec::new() }
    }

    fn words(&self, slot: u32) -> &[u64] {
        &self.bits[slot as usize * self.words_per_slot..][..self.words_per_slot]
    }
}

#[inline(always)]
fn set(bits: &mut [u64], first_word: usize, code: usize) {
    bits[first_word + code / 64] |= 1 << (code % 64);
}

impl Accumulator for DistinctBits {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], slots: usize) {
        self.seal(slots);
        let (input, bits, stride) = (&inputs[self.input], &mut self.bits[..], self.words_per_slot);
        match together(places, input) {
            Some((slot, codes)) => {
                with_codes!(codes, |codes| codes.iter().for_each(|code| set(bits, slot * stride, code.index())))
            }
            None => with_codes!(&input.codes, |codes| {
                let pairs = slots_of_codes(places, input).into_iter().zip(codes);
                pairs.for_each(|(slot, code)| set(bits, slot as usize * stride, code.index()));
            }),
        }
    }

    fn seal(&mut self, slots: usize) {
        self.bits.resize(slots * self.words_per_slot, 0);
    }

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array> {
        if statistic != Statistic::Partial {
            let count = |&slot: &u32| {
                let words = self.words(slot);
                words.iter().map(|word| u64::from(word.count_ones())).sum::<u64>() - (words[0] & 1)
            };
            return Ok(count_column(&groups.iter().map(count).collect::<Vec<_>>()));
        }
        let (mut offsets, mut codes) = (vec![0], Vec::new());
        for words in groups.iter().map(|&slot| self.words(slot)) {
            let filled = (0..).zip(words).filter(|(_, word)| **word != 0);
            let members = filled
                .flat_map(|(at, word)| (0..64).filter(move |bit| word >> bit & 1 == 1).map(move |bit| at * 64 + bit));
            codes.extend(members.filter(|&code: &u32| code != 0));
            offsets.push(codes.len() as u32);
        }
        Ok(list_column(&self.values, Vector::lists(offsets, codes)))
    }

    fn bytes(&self, slots: usize) -> usize {
        8 * slots * self.words_per_slot
    }
}

impl Merge for DistinctBits {
    fn merge(&mut self, other: Self, _: Option<&[u32]>, slots: usize) {
        self.seal(slots);
        kernels::update(&mut self.bits, &other.bits, |own, other| own | other);
    }
}

pub(super) struct DistinctPairs {
    input: usize,
    values: Numbering,
    pairs: Pairs,
    /// Of each slot, once it is sealed.
    counts: Vec<u64>,
    lists: OnceLock<Vector<'static>>,
}

impl DistinctPairs {
    pub(super) fn new(input: usize, values: Numbering) -> Self {
        Self { input, values, pairs: Pairs::default(), counts: Vec::new(), lists: OnceLock::new() }
    }

    fn all_lists(&self) -> Vector<'static> {
        let batches = || self.pairs.batches.iter();
        let slots: Vec<u32> = batches().flat_map(|batch| &batch.slots).copied().collect();
        let codes = Codes::collect(self.values.max_code(), batches().flat_map(|batch| &batch.codes).copied());
        Vector::group(self.counts.len(), &slots, &codes)
    }
}

impl Accumulator for DistinctPairs {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], _: usize) {
        self.pairs.add(places, &inputs[self.input], true);
    }

    /// Drops the pairs that repeat. Many are partitioned by hash first, so that each table fits the processor's cache.
    fn shrink(&mut self, slots: usize) {
        let packing = Packing::new([slots.saturating_sub(2) as u64, self.values.max_code()].into_iter());
        let pack =
            |PairBatch { slots, codes }| packing.pack(&[kernels::map(&slots, |slot| slot - 1).into(), codes.into()]);
        let distinct = |batches: &mut dyn Iterator<Item = Words>| {
            let mut table = KeyTable::new(packing.width());
            batches.for_each(|words| drop(table.assign(&words)));
            let all: Vec<u32> = (1..table.len() as u32).collect();
            let slots = kernels::map(&table.codes(&packing, 0, &all).to_u32(), |slot| slot + 1);
            PairBatch { slots, codes: with_codes!(table.codes(&packing, 1, &all), |codes| kernels::convert(codes)) }
        };
        let (len, batches) = (self.pairs.len(), std::mem::take(&mut self.pairs.batches));
        self.pairs.batches = if len <= BATCH_ROWS {
            vec![distinct(&mut batches.into_iter().map(pack))]
        } else {
            let count = Partitioned::count_for(len);
            let scatter = |batch| Partitioned::new(&pack(batch), count, &(0..count)).0;
            let batches: Vec<Partitioned> = batches.into_par_iter().map(scatter).collect();
            let partition = |at| distinct(&mut [Partitioned::concat(batches.iter(), at, packing.width())].into_iter());
            (0..count).into_par_iter().map(partition).collect()
        };
    }

    fn seal(&mut self, slots: usize) {
        self.shrink(slots);
        self.counts = vec![0; slots];
        for batch in &self.pairs.batches {
            match slots {
                2 => self.counts[1] += batch.slots.len() as u64,
                _ => kernels::count_by_slot(&mut self.counts, &batch.slots),
            }
        }
    }

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array> {
        if statistic != Statistic::Partial {
            return Ok(count_column(&kernels::gather(&self.counts, groups)));
        }
        let lists = self.lists.get_or_init(|| self.all_lists()).read(&volans_columns::Rows::List(groups.into()))?;
        Ok(list_column(&self.values, lists.into_owned()))
    }

    fn bytes(&self, slots: usize) -> usize {
        self.pairs.bytes() + 8 * slots
    }
}

impl Merge for DistinctPairs {
    fn merge(&mut self, other: Self, moves: Option<&[u32]>, _: usize) {
        self.pairs.append(other.pairs, moves);
    }
}
