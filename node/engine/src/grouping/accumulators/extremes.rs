//! Least and greatest values, by their codes.

use volans_columns::{Array, Code, Codes, Vector, kernels, with_codes};
use volans_shared::Result;

use super::super::numbering::Numbering;
use super::{Accumulator, Merge, Statistic, slots_of_codes, together};
use crate::slots::Places;

pub(super) struct Extremes {
    input: usize,
    values: Numbering,
    is_least: bool,
    codes: Vec<u64>,
}

impl Extremes {
    pub(super) fn new(input: usize, values: Numbering, is_least: bool) -> Self {
        Self { input, values, is_least, codes: Vec::new() }
    }

    fn offer<C: Code>(&mut self, slots: &[u32], codes: &[C]) {
        match self.is_least {
            true => kernels::min_by_slot(&mut self.codes, slots, codes),
            false => kernels::max_by_slot(&mut self.codes, slots, codes),
        }
    }
}

impl Accumulator for Extremes {
    fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>], slots: usize) {
        self.seal(slots);
        let input = &inputs[self.input];
        match together(places, input) {
            Some((slot, codes)) => {
                let extreme =
                    with_codes!(codes, |codes| if self.is_least { kernels::min(codes) } else { kernels::max(codes) });
                self.offer(&[slot as u32], &[extreme]);
            }
            None => with_codes!(&input.codes, |codes| self.offer(&slots_of_codes(places, input), codes)),
        }
    }

    fn seal(&mut self, slots: usize) {
        self.codes.resize(slots, 0);
    }

    fn column(&self, _: Statistic, groups: &[u32]) -> Result<Array> {
        let codes = Codes::collect(self.values.max_code(), groups.iter().map(|&slot| self.codes[slot as usize]));
        Ok(self.values.values(codes).into())
    }

    fn bytes(&self, slots: usize) -> usize {
        8 * slots
    }
}

impl Merge for Extremes {
    fn merge(&mut self, other: Self, moves: Option<&[u32]>, slots: usize) {
        self.seal(slots);
        match moves {
            Some(moves) => self.offer(moves, &other.codes),
            None => self.offer(&Vec::from_iter(0..slots as u32), &other.codes),
        }
    }
}
