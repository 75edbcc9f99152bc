//! Exact percentiles. Codes ascend with their values, so a group's are selected among its codes, with no sort.

use rayon::prelude::*;
use volans_columns::{Array, Vector};
use volans_shared::Result;

use super::super::numbering::Numbering;
use super::pairs::{Lists, Pairs};
use super::{Accumulator, Merge, Statistic, float_column};
use crate::run::Decoder;
use crate::slots::Places;

pub(super) struct Percentiles {
    input: usize,
    values: Numbering,
    decode: Decoder<f64>,
    pairs: Pairs,
    sealed: Lists,
}

impl Percentiles {
    pub(super) fn new(input: usize, values: Numbering, decode: Decoder<f64>) -> Self {
        Self { input, values, decode, pairs: Pairs::default(), sealed: Lists::default() }
    }
}

impl Accumulator for Percentiles {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], _: usize) {
        self.pairs.add(places, &inputs[self.input], false);
    }

    fn seal(&mut self, slots: usize) {
        self.sealed = std::mem::take(&mut self.pairs).into_lists(slots);
    }

    fn column(&self, statistic: Statistic, groups: &[u32]) -> Result<Array> {
        let Statistic::Percentile(fraction) = statistic else { return self.sealed.column(&self.values, groups) };
        let found: Vec<_> = groups.par_iter().map(|&slot| neighbours(self.sealed.codes(slot), fraction)).collect();
        let floats = (self.decode)(&found.iter().flat_map(|(codes, _)| *codes).collect::<Vec<_>>().into());
        let between = |(&[low, high], &(codes, weight)): (&[f64; 2], &([u64; 2], f64))| {
            (codes[0] != 0).then_some(if low == high { low } else { low + (high - low) * weight })
        };
        Ok(float_column(floats.as_chunks().0.iter().zip(&found).map(between)))
    }

    fn bytes(&self, slots: usize) -> usize {
        self.pairs.bytes() + 4 * slots
    }
}

impl Merge for Percentiles {
    fn merge(&mut self, other: Self, moves: Option<&[u32]>, _: usize) {
        self.pairs.append(other.pairs, moves);
    }
}

/// The codes on either side of a rank, null if there are none, and how far it lies from the first to the second.
fn neighbours(mut codes: Vec<u64>, fraction: f64) -> ([u64; 2], f64) {
    let Some(last) = codes.len().checked_sub(1) else { return ([0; 2], 0.0) };
    let rank = fraction.clamp(0.0, 1.0) * last as f64;
    let (_, &mut low, above) = codes.select_nth_unstable(rank as usize);
    ([low, if rank.fract() > 0.0 { volans_columns::kernels::min(above) } else { low }], rank.fract())
}
