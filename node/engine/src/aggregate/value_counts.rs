//! How often each group has each value, which gives distinct counts, percentiles and histograms.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use volans_columns::{Code, Coded, Codes, Domain, kernels, unify};
use volans_shared::Value;

use super::state::{Moved, add_up};
use super::table::occupied;
use crate::slots::Ranking;

/// Sorted by group and then by value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct ValueCounts {
    pub(super) groups: Vec<u32>,
    pub(super) values: Coded<'static>,
    pub(super) counts: Vec<u64>,
}

/// Counts pairs of a slot and a code that are too many for an array. They must be sorted in the end anyway, so they are
/// only listed, and sorted whenever the list has doubled.
#[derive(Default)]
pub(super) struct SparseCounts {
    /// Each is a slot, a code and a count, from the high bits down.
    entries: Vec<u128>,
    sorted: usize,
}

const COUNT_BITS: u32 = 32;
const SLOT_SHIFT: u32 = COUNT_BITS + u64::BITS;
/// A list of up to this many entries is sorted only once.
const FEW_ENTRIES: usize = 1 << 20;

impl SparseCounts {
    pub(super) fn add<C: Code>(&mut self, slots: &[u32], codes: &[C]) {
        let mut end = self.entries.len();
        self.entries.resize(end + codes.len(), 0);
        let pairs = slots.iter().zip(codes).filter(|&(&slot, &code)| slot != 0 && code != C::NULL);
        let (mut last, mut count) = (0, 0);
        for pair in pairs.map(|(&slot, code)| u128::from(slot) << SLOT_SHIFT | u128::from(code.wide()) << COUNT_BITS) {
            // Equal pairs often follow each other, and then share an entry.
            end += usize::from(pair != last);
            count = if pair == last { count + 1 } else { 1 };
            (self.entries[end - 1], last) = (pair | count, pair);
        }
        self.entries.truncate(end);
        if end > FEW_ENTRIES + 2 * self.sorted {
            self.sort();
        }
    }

    fn sort(&mut self) {
        self.entries.sort_unstable();
        self.entries.dedup_by(|next, kept| {
            let count = u128::from(*next as u32);
            let joins =
                (*kept + count) >> COUNT_BITS == *kept >> COUNT_BITS && *next >> COUNT_BITS == *kept >> COUNT_BITS;
            *kept += if joins { count } else { 0 };
            joins
        });
        self.sorted = self.entries.len();
    }

    pub(super) fn bytes(&self) -> usize {
        size_of::<u128>() * self.entries.capacity()
    }

    /// `group_of` has each slot's group.
    pub(super) fn finish(mut self, domain: &Domain, group_of: &[u32]) -> ValueCounts {
        for entry in &mut self.entries {
            let group = group_of[(*entry >> SLOT_SHIFT) as usize];
            *entry = u128::from(group) << SLOT_SHIFT | *entry & ((1 << SLOT_SHIFT) - 1);
        }
        self.sort();
        let pairs = || self.entries.chunk_by(|a, b| a >> COUNT_BITS == b >> COUNT_BITS);
        let codes = Codes::collect(domain.max_code(), pairs().map(|same| (same[0] >> COUNT_BITS) as u64));
        ValueCounts {
            groups: pairs().map(|same| (same[0] >> SLOT_SHIFT) as u32).collect(),
            counts: pairs().map(|same| same.iter().map(|&entry| u64::from(entry as u32)).sum()).collect(),
            values: Coded { domain: domain.clone(), codes },
        }
    }
}

impl ValueCounts {
    /// From each group's counts by code, null first.
    pub(super) fn of_arrays<'a>(domain: &Domain, arrays: impl Iterator<Item = &'a [u64]>) -> Self {
        let (mut groups, mut codes, mut counts) = (Vec::new(), Vec::new(), Vec::new());
        for (group, array) in (0..).zip(arrays) {
            let found = occupied(array);
            groups.resize(groups.len() + found.len(), group);
            counts.extend(found.iter().map(|&code| array[code as usize]));
            codes.extend(found);
        }
        Self { groups, counts, values: Coded { domain: domain.clone(), codes: codes.into() } }
    }

    pub(super) fn merge(parts: &[Moved<'_, Self>], groups: usize) -> Self {
        let (domain, codes) = unify(&parts.iter().map(|(own, _)| own.values.borrowed()).collect::<Vec<_>>());
        let keys_of = |((own, moves), codes): (&Moved<'_, Self>, _)| {
            (vec![kernels::gather(moves, &own.groups).into(), codes], own.groups.len())
        };
        let lists: Vec<_> = parts.iter().zip(codes).map(keys_of).collect();
        let max_codes = [groups.saturating_sub(1) as u64, domain.max_code()];
        let Ranking { len: entries, mut keys, ranks: moves } = Ranking::new(max_codes.into_iter(), &lists);
        let counts =
            add_up(parts.iter().zip(&moves).map(|((own, _), moves)| (&own.counts[..], &moves[..])), entries, 0);
        let codes = keys.pop().unwrap_or_default();
        Self { groups: keys[0].to_u32().into_owned(), values: Coded { domain, codes }, counts }
    }

    pub(super) fn span(&self, group: usize) -> Range<usize> {
        let end_of = |group: usize| self.groups.partition_point(|&own| (own as usize) < group);
        end_of(group)..end_of(group + 1)
    }

    pub(super) fn percentile(&self, group: usize, fraction: f64) -> Value {
        let numbers: Vec<(f64, u64)> =
            self.span(group).filter_map(|at| Some((self.values.value(at).as_number()?, self.counts[at]))).collect();
        let at_rank = |rank: f64| {
            let mut seen = 0;
            let reaches = |&&(_, count): &&(f64, u64)| {
                seen += count;
                seen as f64 > rank
            };
            numbers.iter().find(reaches).map(|&(number, _)| number)
        };
        let total: u64 = numbers.iter().map(|(_, count)| count).sum();
        let rank = fraction.clamp(0.0, 1.0) * total.saturating_sub(1) as f64;
        let between = |(low, high): (f64, f64)| if low == high { low } else { low + (high - low) * rank.fract() };
        at_rank(rank.floor()).zip(at_rank(rank.ceil())).map(between).into()
    }
}
