//! The values of all groups, as pairs of a slot and a code, for the measures that must see them all.

use rayon::prelude::*;
use volans_columns::{Array, Code, Codes, Rows, Vector, kernels, with_codes};
use volans_shared::Result;

use super::super::numbering::Numbering;
use super::slots_of_codes;
use crate::run::BATCH_ROWS;
use crate::slots::Places;

/// No pair has slot 0 or a null code.
#[derive(Default)]
pub(super) struct Pairs {
    pub(super) batches: Vec<PairBatch>,
}

#[derive(Default)]
pub(super) struct PairBatch {
    pub(super) slots: Vec<u32>,
    pub(super) codes: Vec<u64>,
}

/// The codes of each slot, in a few pieces.
#[derive(Default)]
pub(super) struct Lists(Vec<Vector<'static>>);

impl Pairs {
    /// With `skips_repeats` it leaves out a pair that equals the one before it, which in sorted rows most do.
    pub(super) fn add(&mut self, places: &Places<'_>, input: &Vector<'_>, skips_repeats: bool) {
        let slots = slots_of_codes(places, input);
        if self.batches.last().is_none_or(|batch| batch.slots.len() + slots.len() > BATCH_ROWS) {
            self.batches.push(PairBatch::default());
        }
        let last = self.batches.len() - 1;
        with_codes!(&input.codes, |codes| self.batches[last].add(&slots, codes, skips_repeats));
    }

    pub(super) fn len(&self) -> usize {
        self.batches.iter().map(|batch| batch.slots.len()).sum()
    }

    /// With the copy that is made of them in the end.
    pub(super) fn bytes(&self) -> usize {
        20 * self.len()
    }

    pub(super) fn append(&mut self, mut other: Self, moves: Option<&[u32]>) {
        if let Some(moves) = moves {
            other.batches.par_iter_mut().for_each(|batch| batch.slots = kernels::gather(moves, &batch.slots));
        }
        self.batches.extend(other.batches);
    }

    /// Sorts the pairs by slot, on all cores. Each piece has an offset for every slot, so it takes many pairs.
    pub(super) fn into_lists(self, slots: usize) -> Lists {
        let batches_at_once = (4 * slots).div_ceil(BATCH_ROWS).max(4);
        let group = |batches: Vec<PairBatch>| {
            let (owners, codes): (Vec<_>, Vec<_>) = batches.into_iter().map(|batch| (batch.slots, batch.codes)).unzip();
            Vector::group(slots, &owners.concat(), &codes.concat().into())
        };
        Lists(self.batches.into_par_iter().chunks(batches_at_once).map(group).collect())
    }
}

impl PairBatch {
    fn add<C: Code>(&mut self, slots: &[u32], codes: &[C], skips_repeats: bool) {
        let mut is_kept = kernels::zip(slots, codes, |slot, code| (slot != 0) & (code != C::NULL));
        if skips_repeats && !slots.is_empty() {
            let mut differs = kernels::zip(slots, &slots[1..], |a, b| a != b);
            kernels::or(&mut differs, &kernels::zip(codes, &codes[1..], |a, b| a != b));
            kernels::and(&mut is_kept[1..], &differs);
        }
        let kept = kernels::positions(&is_kept);
        self.slots.extend(kept.iter().map(|&at| slots[at as usize]));
        self.codes.extend(kept.iter().map(|&at| codes[at as usize].wide()));
    }
}

impl Lists {
    pub(super) fn codes(&self, slot: u32) -> Vec<u64> {
        let mut all = Vec::new();
        for piece in &self.0 {
            with_codes!(piece.codes.slice(piece.span(slot as usize)), |codes| all
                .extend(codes.iter().map(|code| code.wide())));
        }
        all
    }

    pub(super) fn column(&self, values: &Numbering, groups: &[u32]) -> Result<Array> {
        let rows = Rows::List(groups.into());
        let pieces = self.0.iter().map(|piece| piece.read(&rows)).collect::<Result<Vec<_>>>()?;
        let owners: Vec<u32> = pieces.iter().flat_map(Vector::owners).collect();
        let codes: Vec<Codes<'_>> = pieces.iter().map(|piece| piece.codes.borrowed()).collect();
        Ok(list_column(values, Vector::group(groups.len(), &owners, &Codes::concat(values.max_code(), &codes))))
    }
}

pub(super) fn list_column(values: &Numbering, Vector { offsets, codes }: Vector<'static>) -> Array {
    let values = values.values(codes);
    Array { domain: values.domain, vector: Vector { offsets, codes: values.codes } }
}
