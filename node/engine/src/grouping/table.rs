//! A table of groups: a slot for each, and the accumulators that keep a cell for each slot.

use rayon::prelude::*;
use volans_columns::{Array, Codes, Vector, kernels};
use volans_shared::Result;

use super::Aggregation;
use super::accumulators::{self, AnyAccumulator};
use super::bound::BoundPart;
use crate::budget::Reservation;
use crate::run::Node;
use crate::scan::Selection;
use crate::slots::{Places, Slots};

pub(super) struct Table {
    pub(super) slots: Slots,
    accumulators: Vec<Box<dyn AnyAccumulator>>,
    reserved: Reservation,
}

impl Table {
    pub(super) fn new(aggregation: &Aggregation, slots: Slots) -> Result<Self> {
        let dense_slots = slots.is_dense().then(|| slots.len());
        let new = |&state| accumulators::new(state, &aggregation.bound, dense_slots);
        let accumulators = aggregation.layout.states.iter().map(new).collect::<Result<_>>()?;
        Ok(Self { slots, accumulators, reserved: aggregation.query.budget.reserve(0)? })
    }

    /// What it takes once every slot has its cells.
    pub(super) fn bytes(&self) -> usize {
        self.slots.bytes() + self.accumulators.iter().map(|state| state.bytes(self.slots.len())).sum::<usize>()
    }

    pub(super) fn reserve(&mut self) -> Result<()> {
        self.reserved.resize(self.bytes())
    }

    pub(super) fn add_block(
        &mut self,
        aggregation: &Aggregation,
        part: &BoundPart,
        selection: Selection,
    ) -> Result<()> {
        // Masking costs little for each row, and the less, the less that is done with the rows afterwards.
        let sparse = match (&part.keys[..], &part.inputs[..]) {
            ([], []) => usize::MAX,
            ([], _) => 24,
            _ if self.slots.is_dense() => 2,
            _ => 1,
        };
        let selection = selection.picked_if_below(sparse);
        match self.try_block(aggregation, part, &selection) {
            // The row that failed may be one that the mask leaves out.
            Err(_) if selection.mask.is_some() => self.try_block(aggregation, part, &selection.picked_if_below(1)),
            result => result,
        }
    }

    /// If it fails, it has added nothing.
    fn try_block(&mut self, aggregation: &Aggregation, part: &BoundPart, selection: &Selection) -> Result<()> {
        let (Selection { rows, mask, count }, budget) = (selection, &*aggregation.query.budget);
        let Some(slot) = self.slots.only_slot(&part.keys, rows) else {
            let (keys, inputs) = (part.read_keys(rows, budget)?, part.read_inputs(rows, budget)?);
            let places = self.slots.place(keys, mask.as_deref());
            self.add(&places, &inputs);
            return Ok(());
        };
        let mut inputs = Vec::new();
        for (at, input) in part.inputs.iter().enumerate() {
            let is_stored = matches!(input, Node::Column(_) | Node::Rescale(..));
            let zone =
                (mask.is_none() && is_stored && aggregation.layout.needs_only_extremes(at)).then(|| input.zone(rows));
            inputs.push(match zone.flatten() {
                Some(zone) => Vector::single(vec![zone.least, zone.most]),
                None => input.read(rows, budget)?,
            });
        }
        self.add(&Places::Together { slot, count: *count, mask: mask.clone() }, &inputs);
        Ok(())
    }

    pub(super) fn add(&mut self, places: &Places<'_>, inputs: &[Vector<'_>]) {
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.add(places, inputs, self.slots.len()));
    }

    /// Gives back what memory it can.
    pub(super) fn shrink(&mut self) {
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.shrink(self.slots.len()));
    }

    pub(super) fn merge(mut self, other: Self) -> Result<Self> {
        let moves = self.slots.absorb(&other.slots);
        let slots = self.slots.len();
        let pairs = self.accumulators.par_iter_mut().zip(other.accumulators).with_min_len(at_once(slots));
        pairs.for_each(|(own, other)| own.merge(other, moves.as_deref(), slots));
        drop(other.reserved);
        self.reserve()?;
        Ok(self)
    }

    /// Ends the adding and merging. Only then can groups be read.
    pub(super) fn seal(&mut self) {
        self.accumulators.iter_mut().for_each(|accumulator| accumulator.seal(self.slots.len()));
    }

    /// The slots in a range that hold a group.
    pub(super) fn groups(&self, aggregation: &Aggregation, slots: std::ops::Range<usize>) -> Vec<u32> {
        if !self.slots.is_dense() || aggregation.layout.keys.is_empty() {
            return (slots.start as u32..slots.end as u32).collect();
        }
        let rows = &self.accumulators[aggregation.row_counter].rows()[slots.clone()];
        kernels::map(&kernels::positions(&kernels::in_range(rows, 1, u64::MAX)), |at| at + slots.start as u32)
    }

    /// A column of the result, for these groups. `None` if there is no such column.
    pub(super) fn column(&self, aggregation: &Aggregation, at: usize, groups: &[u32]) -> Option<Result<Array>> {
        if let Some(key) = aggregation.bound.keys.get(at) {
            let codes: Codes<'static> = self.slots.codes(at, groups);
            return Some(Ok(key.values(codes).into()));
        }
        let &(state, statistic) = aggregation.layout.measures.get(at - aggregation.bound.keys.len())?;
        Some(self.accumulators[state.unwrap_or(aggregation.row_counter)].column(statistic, groups))
    }
}

/// For rayon's `with_min_len`: the accumulators of a small table are merged on one thread.
fn at_once(slots: usize) -> usize {
    volans_columns::spread::lists_at_once([slots].into_iter())
}
